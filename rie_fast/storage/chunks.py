"""A cube's blocks. A block is one chunk of each variable, and is done once `status`, its last, is written."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import zarr

from rie_fast.errors import RunError
from rie_fast.storage.location import Location

Place = tuple[int, ...]  # a block's position in the grid of blocks


class Chunks:
    def __init__(self, location: Location, fingerprint: str, arrays: Mapping[str, Any]) -> None:
        """`arrays` holds the Zarr metadata of each output, with `status` last."""
        self.location, self.fingerprint, self._metadata = location, fingerprint, arrays
        self.names = tuple(arrays)
        self.shape = tuple(arrays["status"]["shape"])
        self.sizes = tuple(arrays["status"]["chunk_grid"]["configuration"]["chunk_shape"])
        self.counts = tuple(math.ceil(n / size) for n, size in zip(self.shape, self.sizes, strict=True))

    def __reduce__(self) -> tuple[Any, ...]:
        return Chunks, (self.location, self.fingerprint, self._metadata)

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        store = self.location.store()
        # Zarr would skip a chunk that is all NaN, and it could then not be told from a lost one.
        return {
            name: zarr.Array(
                zarr.AsyncArray(metadata, zarr.storage.StorePath(store, name), {"write_empty_chunks": True})
            )
            for name, metadata in self._metadata.items()
        }

    def places(self) -> Iterator[Place]:
        return np.ndindex(*self.counts)

    def box(self, place: Place) -> tuple[slice, ...]:
        return tuple(
            slice(i * size, min((i + 1) * size, n)) for i, size, n in zip(place, self.sizes, self.shape, strict=True)
        )

    def key(self, name: str, place: Place) -> str:
        marks = [0] * (len(self._metadata[name]["shape"]) - len(place))
        return "/".join([name, "c", *map(str, (*place, *marks))])

    def present(self) -> np.ndarray:
        """Whether each variable has a file for each block. Its first dimension is the variable."""
        found = np.zeros((len(self.names), *self.counts), bool)
        for row, name in enumerate(self.names):
            for key in self.location.files(name):
                parts = key.split("/")[2 : 2 + len(self.counts)]
                place = tuple(int(part) for part in parts if part.isdecimal())
                ours = len(place) == len(self.counts) and key == self.key(name, place)
                if ours and all(i < count for i, count in zip(place, self.counts, strict=True)):
                    found[(row, *place)] = True
        return found

    def check_owner(self) -> None:
        """Raise unless this process sees the cube that the run began with."""
        try:
            seen = json.loads(self.location.read("status/zarr.json") or "")["attributes"]["fingerprint"]
        except (ValueError, KeyError):
            seen = None
        if seen != self.fingerprint:
            raise RunError(
                f"A worker does not find this study's cube at {self.location}. Either it cannot reach the "
                "client's store (use a shared file system or an object store), or another run has replaced it."
            )

    def read(self, place: Place, names: Sequence[str] | None = None) -> tuple[dict[str, np.ndarray], dict[str, str]]:
        """A block's sound chunks, and for each of the others whether it is "missing" or "damaged"."""
        sound, faults = {}, {}
        for name in names or self.names:
            if not self.location.has(self.key(name, place)):
                faults[name] = "missing"
                continue
            try:
                sound[name] = np.asarray(self._arrays[name][self.box(place)])
            except (ValueError, RuntimeError):  # the checksum, or the codecs on what has none left
                faults[name] = "damaged"
        return sound, faults

    def erase(self, place: Place) -> None:
        for name in reversed(self.names):
            self.location.delete(self.key(name, place))

    def write(self, place: Place, results: Mapping[str, np.ndarray]) -> None:
        self.check_owner()
        for name in self.names:
            self._arrays[name][self.box(place)] = results[name]
        try:
            self.check_owner()
        except RunError:  # replaced in mid-write, where no lock could prevent it: leave a gap, not a mixture
            self.erase(place)
            raise
