"""Take a store for a run: create its cube, or check that it holds this study and make it whole.

The root file is written first and replaced last, in one piece, and all else follows from it. So a run that is
killed at any moment leaves a cube that the next run knows and can finish.
"""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rie_fast.errors import StudyError
from rie_fast.model.identity import differences
from rie_fast.model.study import Study
from rie_fast.storage import contents
from rie_fast.storage.chunks import Chunks
from rie_fast.storage.frame import ROOT, Frame, build
from rie_fast.storage.location import DRAFT, Location


def inspect(location: Location, study: Study, overwrite: bool) -> Frame | None:
    """The cube that is there, if any. Refuses a store that this run may not use, and changes nothing."""
    frame = Frame.find(location)
    if frame is None and not location.is_vacant() and (frame := Frame.find(location)) is None:
        raise StudyError(
            f"{location} exists and is not a rie-fast cube, so it is left alone, even with overwrite. "
            "Choose another store, or remove it yourself."
        )
    if frame and not overwrite and (found := differences(frame.study(), study)):
        raise StudyError(
            f"{location} holds another study: {'; '.join(found[:4])}. "
            "Choose another store, or replace this one with --overwrite (overwrite=True in Python)."
        )
    return frame


@contextmanager
def claim(location: Location, study: Study, sizes: Sequence[int], overwrite: bool) -> Iterator[Chunks]:
    """The blocks of the study's cube. A cube that is there keeps its own `sizes`."""
    inspect(location, study, overwrite)
    with location.lock() as alone:
        fresh = build(study, sizes)
        old = inspect(location, study, overwrite)
        if old and overwrite:
            for name in sorted(old.arrays, key=lambda name: name != "status"):
                if name.strip(".") and not {"/", "\\"} & set(name):
                    location.delete(name)
        if old is None or overwrite:
            location.write(ROOT, fresh[ROOT], exclusive=old is None)
        frame = inspect(location, study, False)  # where there is no lock, another run may have been first
        assert frame is not None
        chunks = frame.chunks(study)
        for key, data in frame.faults(study, fresh).items():
            location.write(key, data)
        _update_attrs(frame, study, chunks)
        if alone:
            for key in [key for key in location.files() if key.endswith(DRAFT)]:
                if key.startswith("zarr.") or key.split("/")[0] in frame.arrays:
                    location.delete(key)
        yield chunks


def _update_attrs(frame: Frame, study: Study, chunks: Chunks) -> None:
    """Follow a new title, and record it if other versions now compute a part of the cube."""
    attrs = dict(frame.attrs)
    if attrs["title"] != study.title:
        attrs |= {key: contents.cube_attrs(study)[key] for key in ("title", "study")}
    first, now = json.loads(attrs["versions"]), json.loads(contents.versions())
    later = json.loads(attrs.get("resumed_with", "[]"))
    if now not in (first, *later) and not chunks.present().all():
        attrs["resumed_with"] = json.dumps([*later, now])
        if now["rie-fast"] != first["rie-fast"]:
            warnings.warn(
                f"{frame.location} was begun by rie-fast {first['rie-fast']}, and {now['rie-fast']} finishes "
                "it. Check it with `rie verify`, or compute all of it again with overwrite.",
                stacklevel=2,
            )
    if attrs != frame.attrs:
        frame.location.write(ROOT, json.dumps(frame.root | {"attributes": attrs}, indent=2).encode())
