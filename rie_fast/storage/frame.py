"""The files of a cube that are not blocks: its metadata and its coordinates."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from rie_fast.errors import StudyError
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.study import Study
from rie_fast.storage import contents
from rie_fast.storage.chunks import Chunks
from rie_fast.storage.location import Location

ROOT = "zarr.json"


def codecs(dtype: Any) -> list[Any]:
    """LZ4 is several times quicker than Zarr's default. Without the checksum, a flipped bit is a wrong number."""
    size = 1 if dtype is str else np.dtype(dtype).itemsize
    return [BloscCodec(cname="lz4", clevel=1, shuffle="shuffle", typesize=size), Crc32cCodec()]


def build(study: Study, sizes: Sequence[int]) -> dict[str, bytes]:
    """The files of an empty cube whose blocks have these sizes, by key."""
    files: dict[str, Any] = {}
    group = zarr.create_group(zarr.storage.MemoryStore(files), attributes=contents.cube_attrs(study))
    coordinates = contents.coordinates(study)
    for name, (dims, values, attrs) in coordinates.items():
        dtype = str if values.dtype.kind == "U" else values.dtype
        group.create_array(
            name, shape=values.shape, chunks=values.shape, dtype=dtype, compressors=codecs(dtype),
            fill_value=np.nan if values.dtype.kind == "f" else None, dimension_names=dims,
            attributes=dict(attrs), config={"write_empty_chunks": True},
        )[...] = values  # fmt: skip
    riding = " ".join(name for name, (dims, _, _) in coordinates.items() if dims != (name,))
    for name in study.outputs:
        output, marks = OUTPUTS[name], contents.mark_shape(study, name)
        group.create_array(
            name, shape=study.shape + marks, chunks=(*sizes, *marks), dtype=output.dtype,
            compressors=codecs(output.dtype), fill_value=output.fill,
            dimension_names=contents.variable_dims(study, name),
            attributes=contents.variable_attrs(study, name) | ({"coordinates": riding} if riding else {}),
        )  # fmt: skip
    with warnings.catch_warnings():
        # xarray looks for consolidated metadata, and warns if there is none.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)
    return {key: buffer.to_bytes() for key, buffer in files.items()}


@dataclass
class Frame:
    """A stored cube, as its root file describes it. That file alone says what the folder is."""

    location: Location
    root: dict[str, Any]

    @classmethod
    def find(cls, location: Location) -> "Frame | None":
        """None if there is no cube of ours here."""
        try:
            frame = cls(location, json.loads(location.read(ROOT) or ""))
            if not contents.is_cube(frame.attrs):
                return None
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        contents.check_version(frame.attrs, location)
        return frame

    @classmethod
    def open(cls, location: Location) -> "Frame":
        if (frame := cls.find(location)) is None:
            cause = "nothing there" if location.is_vacant() else f"no rie-fast cube there, or its {ROOT} is damaged"
            raise StudyError(f"{location}: there is {cause}. Check the path, or make a cube with `rie run`.")
        return frame

    @property
    def attrs(self) -> dict[str, Any]:
        return self.root["attributes"]

    @property
    def arrays(self) -> dict[str, Any]:
        """The Zarr metadata of every array."""
        return (self.root.get("consolidated_metadata") or {}).get("metadata", {})

    def study(self) -> Study:
        return contents.stored_study(self.attrs, self.location)

    def chunks(self, study: Study) -> Chunks:
        if any(
            self.arrays.get(name, {}).get("shape", [0])[: len(study.shape)] != [*study.shape] for name in study.outputs
        ):
            raise StudyError(
                f"{self.location} lacks variables or points of its study: it is a copy of a part of a cube. "
                "Read it with xarray.open_zarr, and give a run another store."
            )
        return Chunks(self.location, study.fingerprint, {name: self.arrays[name] for name in study.outputs})

    def faults(self, study: Study, fresh: dict[str, bytes]) -> dict[str, bytes]:
        """The files that are missing or damaged, with what they should hold. `fresh` is from `build`."""
        wrong = {}
        for name, metadata in self.arrays.items():
            key = f"{name}/{ROOT}"
            try:
                sound = json.loads(self.location.read(key) or "") == metadata
            except ValueError:
                sound = False
            if not sound:
                wrong[key] = json.dumps(metadata, indent=2).encode()
        for name, (_, values, _) in contents.coordinates(study).items():
            key = "/".join([name, "c", *["0"] * values.ndim])
            if self.location.read(key) != fresh[key] and not self._holds(name, key, values):
                wrong[key] = fresh[key]
        return wrong

    def _holds(self, name: str, key: str, values: np.ndarray) -> bool:
        """Another version of the codec may have written other bytes for the same values."""
        path = zarr.storage.StorePath(self.location.store(read_only=True), name)
        try:
            stored = zarr.Array(zarr.AsyncArray(self.arrays[name], path))[...]
        except (ValueError, RuntimeError):
            return False
        return self.location.has(key) and np.asarray(stored).tolist() == values.tolist()
