"""The files of a cube that are not blocks: its metadata and its coordinates.

Each array is described twice, in the root file and in a file of its own. Damage strikes one of the two, and is
repaired. Where neither fits the study, another program has saved the data, and it is left alone.
"""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from rie_fast.errors import RunError, StudyError
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.study import Study
from rie_fast.storage import arrays, contents
from rie_fast.storage.arrays import Metadata, lookup
from rie_fast.storage.chunks import Chunks, owner
from rie_fast.storage.location import DRAFT, Location

ROOT = "zarr.json"


def is_array_name(name: str) -> bool:
    return bool(re.fullmatch(r"\w[^/\\\0]{0,99}", name)) and name != ROOT


def describe_arrays(study: Study, sizes: Sequence[int]) -> dict[str, Metadata]:
    """The coordinates and then the outputs of a cube whose blocks have these sizes."""
    found, riding = {}, []
    for name, (dims, values, attrs) in contents.coordinates(study).items():
        if not is_array_name(name):
            raise StudyError(f"parameters: '{name}' cannot name a folder of a store. Rename that dimension.")
        fill = "" if values.dtype.kind == "U" else 0
        found[name] = arrays.describe(dims, values.shape, values.shape, values.dtype, fill, attrs)
        riding += [name] if dims != (name,) else []
    for name, (kind, *_) in study.variables.items():
        further, dims = study.further_shape(name), contents.variable_dims(study, name)
        labels = contents.variable_attrs(study, name) | ({"coordinates": " ".join(riding)} if riding else {})
        found[name] = arrays.describe(dims, study.shape + further, (*sizes, *further), kind.dtype, kind.fill, labels)
    return found


def describe_root(attrs: Mapping[str, Any], described: Mapping[str, Metadata]) -> Metadata:
    # xarray looks for consolidated metadata, and warns if there is none.
    consolidated = {"kind": "inline", "must_understand": False, "metadata": described}
    return {"zarr_format": 3, "node_type": "group", "attributes": attrs, "consolidated_metadata": consolidated}


def dump(metadata: Metadata) -> bytes:
    return json.dumps(metadata, indent=2).encode()


def is_blank(data: bytes | None) -> bool:
    """Whether this is what a power cut leaves of a file that had not reached the disk."""
    return data is not None and not data.strip(b"\0")


def is_blanked(location: Location) -> bool:
    """Whether both files that name a cube's study are lost, and the rest is shaped like a cube or holds no data."""
    if not is_blank(location.read(ROOT)):
        return False
    if is_blank(location.read(f"status/{ROOT}")) and any(
        location.has(f"{name}/{ROOT}") for name in OUTPUTS if name != "status"
    ):
        return True
    return all(DRAFT.search(key) or (key.endswith(ROOT) and is_blank(location.read(key))) for key in location.files())


def blanked_error(location: Location) -> RunError:
    return RunError(
        f"{location}/{ROOT} is empty, as after a power cut, and no other file says which study the cube holds. "
        "Compute it again with --overwrite (overwrite=True in Python)."
    )


@dataclass
class Frame:
    """A stored cube."""

    location: Location
    root: Metadata

    @classmethod
    def find(cls, location: Location) -> "Frame | None":
        """None if neither the root file nor that of `status` says that there is a cube of ours here."""
        frame = cls(location, arrays.parse(location.read(ROOT)))
        if not contents.is_cube(frame.attrs):
            return frame if owner(location) else None
        contents.check_version(frame.attrs, location)
        return frame

    @classmethod
    def open(cls, location: Location) -> "Frame":
        if (frame := cls.find(location)) is None:
            if is_blanked(location):
                raise blanked_error(location)
            cause = "nothing there" if location.is_vacant() else "no rie-fast cube there"
            raise StudyError(f"{location}: there is {cause}. Check the path, or make a cube with `rie run`.")
        return frame

    @property
    def attrs(self) -> dict[str, Any]:
        return found if isinstance(found := self.root.get("attributes"), dict) else {}

    @property
    def listed(self) -> dict[str, Metadata]:
        """The arrays as the root file describes them."""
        return found if isinstance(found := lookup(self.root, "consolidated_metadata", "metadata"), dict) else {}

    @cached_property
    def stored(self) -> Study | None:
        """None if the root file is too damaged to say."""
        try:
            return contents.stored_study(self.attrs, self.location)
        except StudyError:
            return None

    def study(self) -> Study:
        if self.stored is None:
            raise RunError(
                f"{self.location}/{ROOT} is missing, damaged or edited. `rie run` with the cube's own study "
                "repairs it. Any other study needs --overwrite (overwrite=True in Python)."
            )
        return self.stored

    def _own(self, name: str) -> Metadata:
        return arrays.parse(self.location.read(f"{name}/{ROOT}"))

    def chunks(self, study: Study) -> Chunks:
        """The blocks. Refuses a store whose numbers may not lie where the study puts them."""
        if owner(self.location) not in (None, study.fingerprint):
            raise RunError(
                f"{self.location} is mixed: status/{ROOT} names another study than {ROOT} does. "
                "Compute it again with --overwrite (overwrite=True in Python)."
            )
        for status in (self.listed.get("status"), self._own("status")):
            sizes = lookup(status, "chunk_grid", "configuration", "chunk_shape")
            if not isinstance(sizes, list) or [type(n) is int and n > 0 for n in sizes] != [True] * len(study.dims):
                continue
            described = describe_arrays(study, sizes)
            if all(
                arrays.same_layout(self.listed.get(name), wanted) or arrays.same_layout(self._own(name), wanted)
                for name, wanted in described.items()
            ):
                self._lost_coordinates(study, described)
                return Chunks(self.location, study.fingerprint, {name: described[name] for name in study.variables})
        self._refuse_copy()

    def _refuse_copy(self) -> NoReturn:
        raise StudyError(
            f"{self.location} is not laid out as its study's cube: it is a slice or a copy that another program "
            "saved. Read it with xarray.open_zarr, and give a run another store."
        )

    def _lost_coordinates(self, study: Study, described: Mapping[str, Metadata]) -> dict[str, Any]:
        lost = {}
        for name, (_, values, _) in contents.coordinates(study).items():
            key = f"{name}/{arrays.chunk_key([0] * values.ndim)}"
            data = self.location.read(key)
            stored = None if data is None else arrays.decode(described[name], data, values.shape)
            if stored is None:
                lost[key] = described[name], values
            elif not (stored == values).all():  # a sound checksum on other values: the axis was sorted, say
                self._refuse_copy()
        return lost

    def faults(self, study: Study, sizes: Sequence[int]) -> dict[str, bytes]:
        """The files that are missing or damaged, with what they should hold. The root file comes first."""
        described, wrong = describe_arrays(study, sizes), {}
        listed = dict(self.listed)
        for name, wanted in described.items():
            own = self._own(name)
            # Two descriptions that agree stay, though another version may have worded them.
            fitting = arrays.same_layout(own, wanted) and arrays.same_layout(listed.get(name), wanted)
            if not (fitting and all(own.get(key) == listed[name].get(key) for key in ("attributes", "codecs"))):
                listed[name] = wanted
                if own != wanted:
                    wrong[f"{name}/{ROOT}"] = dump(wanted)
        for key, (metadata, values) in self._lost_coordinates(study, described).items():
            wrong[key] = arrays.encode(metadata, values)
        attrs = self.attrs if self.stored else self.attrs | contents.cube_attrs(study) | {"versions": "{}"}
        root = describe_root(
            attrs, {name: entry for name, entry in listed.items() if name in described or self._own(name)}
        )
        return wrong if root.items() <= self.root.items() else {ROOT: dump(root)} | wrong
