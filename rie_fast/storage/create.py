"""Take a store for a run: create its cube, or check that it holds this study and make it whole.

The root file is written first and replaced last, in one piece, and all else follows from it. So a run that is
killed at any moment leaves a cube that the next run knows and can finish.
"""

import json
import math
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from rie_fast.errors import RunError, StudyError
from rie_fast.model.identity import could_have, differences
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.study import Study
from rie_fast.storage import arrays, contents
from rie_fast.storage.chunks import Chunks, block_counts, owner
from rie_fast.storage.frame import (
    ROOT,
    Frame,
    blanked_error,
    describe_arrays,
    describe_root,
    dump,
    is_array_name,
    is_blank,
    is_blanked,
)
from rie_fast.storage.location import DRAFT, Location

MAX_BLOCKS = 10**8


def inspect(location: Location, study: Study, overwrite: bool) -> Frame | None:
    """The cube that is there, if any. Refuses a store that this run may not use, and changes nothing."""
    location.check_writable()
    frame = Frame.find(location)
    if frame is None and location.is_vacant():
        return None
    frame = frame or Frame.find(location)  # another run may just have made it
    if frame is None and is_blanked(location):
        if not overwrite:
            raise blanked_error(location)
        return Frame(location, {})
    if frame and not overwrite and frame.stored is None and owner(location) == study.fingerprint:
        return frame  # the root file is damaged, or an append by xarray has wiped its attributes
    if frame is None or (frame.root and not contents.is_cube(frame.attrs)):
        raise StudyError(
            f"{location} exists and is not a rie-fast cube, so it is left alone, even with overwrite. "
            "Choose another store, or remove it yourself."
        )
    if overwrite:
        return frame
    stored = frame.study()
    if (found := differences(stored, study)) and not could_have(study, stored.fingerprint):
        raise StudyError(
            f"{location} holds another study: {'; '.join(found[:4])}. "
            "Choose another store, or replace this one with --overwrite (overwrite=True in Python)."
        )
    return frame


@contextmanager
def claim(location: Location, study: Study, sizes: Sequence[int], overwrite: bool) -> Iterator[Chunks]:
    """The blocks of the study's cube. A cube that is there keeps its own `sizes`."""
    if (blocks := math.prod(block_counts(study.shape, sizes))) > MAX_BLOCKS:
        raise StudyError(
            f"The cube's {blocks:,} blocks are past the limit of {MAX_BLOCKS:,}. Use fewer points or steps."
        )
    fresh = dump(describe_root(contents.cube_attrs(study), describe_arrays(study, sizes)))
    for name in (name for name in (*contents.coordinates(study), *study.variables) if name.startswith("__")):
        warnings.warn(f"Zarr reserves names that begin with __, so other programs may not read {name}.", stacklevel=2)
    location.check_writable()
    if not location.has(ROOT):  # before the lock, which makes the folder
        inspect(location, study, overwrite)
    with location.lock() as alone:
        frame = inspect(location, study, overwrite)
        if frame is None or overwrite:
            if frame:
                _clear(frame, study.variables)
            location.write(ROOT, fresh, exclusive=frame is None)
            frame = _reopen(location, study)  # where there is no lock, another run may have been first
        stored = frame.stored or study
        chunks = frame.chunks(stored)
        if alone:  # first, as they may be what fills the disk
            for key in [key for key in location.files() if DRAFT.search(key)]:
                location.delete(key)
        if faults := frame.faults(stored, chunks.sizes):
            for key, data in faults.items():
                location.write(key, data)
            frame = _reopen(location, study)
            if faults := frame.faults(stored, chunks.sizes):
                raise RunError(
                    f"{location} does not keep what is written to {next(iter(faults))}. If two names in the "
                    "study differ only in case, which this file system may ignore, rename one."
                )
        _update_attrs(frame, study.title, chunks)
        yield chunks
        if not alone:
            _reopen(location, study)


def _reopen(location: Location, study: Study) -> Frame:
    if (frame := inspect(location, study, False)) is None:
        raise RunError(f"{location} was removed during the run. Run the study again.")
    return frame


def _clear(frame: Frame, coming: Collection[str]) -> None:
    """Remove a cube's arrays, `status` first. Whatever else someone has put in its folder stays."""
    location = frame.location
    names = set(frame.listed)
    for name, _, rest in (key.partition("/") for key in location.files()):
        if rest == ROOT:
            own = location.read(f"{name}/{ROOT}")
            if is_blank(own) or arrays.parse(own).get("node_type") == "array":
                names.add(name)
        elif (name in OUTPUTS or name in coming) and rest.startswith(
            "c/"
        ):  # left there, they would pass for the next study's
            names.add(name)
    for name in ("status", *filter(is_array_name, sorted(names))):
        location.delete(name)
    location.sync()  # or a power cut could bring the old chunks back under the new root file


def _update_attrs(frame: Frame, title: str, chunks: Chunks) -> None:
    """Follow a new title, and record it if other versions now compute a part of the cube."""
    attrs = dict(frame.attrs)
    if attrs.get("title") != title:
        attrs |= {"title": title, "study": json.dumps(json.loads(attrs["study"]) | {"title": title})}
    (first, *later), now = contents.stored_versions(attrs), json.loads(contents.versions())
    if now not in (first, *later) and not chunks.present().all():
        attrs["resumed_with"] = json.dumps([*later, now])
        if first.get("rie-fast", now["rie-fast"]) != now["rie-fast"]:
            warnings.warn(
                f"{frame.location} was begun by rie-fast {first['rie-fast']}, and {now['rie-fast']} finishes "
                "it. Check it with `rie verify`, or compute all of it again with overwrite.",
                stacklevel=2,
            )
    if attrs != frame.attrs:
        frame.location.write(ROOT, dump(frame.root | {"attributes": attrs}))
