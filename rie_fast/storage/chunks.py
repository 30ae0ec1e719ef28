"""A cube's blocks. A block is one chunk of each variable, and is done once `status`, its last, is written."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np

from rie_fast.errors import RunError
from rie_fast.storage import arrays
from rie_fast.storage.location import Location

_ASKED_AT_ONCE = 16
Place = tuple[int, ...]  # a block's position in the grid of blocks


def block_counts(shape: Sequence[int], sizes: Sequence[int]) -> tuple[int, ...]:
    return tuple(math.ceil(length / size) for length, size in zip(shape, sizes, strict=True))


def block_box(shape: Sequence[int], sizes: Sequence[int], place: Place) -> tuple[slice, ...]:
    return tuple(slice(i * size, min((i + 1) * size, n)) for i, size, n in zip(place, sizes, shape, strict=True))


def owner(location: Location) -> str | None:
    """The fingerprint of the study whose blocks lie here. Unlike the root file, this one is always small."""
    return arrays.lookup(arrays.parse(location.read("status/zarr.json")), "attributes", "fingerprint")


class Chunks:
    def __init__(self, location: Location, fingerprint: str, metadata: Mapping[str, arrays.Metadata]) -> None:
        """`metadata` describes each output, with `status` last."""
        self.location, self.fingerprint, self._metadata = location, fingerprint, metadata
        self.names = tuple(metadata)
        self.shape = tuple(metadata["status"]["shape"])
        self.sizes = arrays.chunk_shape(metadata["status"])
        self.counts = block_counts(self.shape, self.sizes)

    def places(self) -> Iterator[Place]:
        return product(*map(range, self.counts))

    def box(self, place: Place) -> tuple[slice, ...]:
        return block_box(self.shape, self.sizes, place)

    def extent(self, name: str, place: Place) -> tuple[int, ...]:
        return (*(part.stop - part.start for part in self.box(place)), *self._metadata[name]["shape"][len(place) :])

    def key(self, name: str, place: Place) -> str:
        further = [0] * (len(self._metadata[name]["shape"]) - len(place))
        return f"{name}/{arrays.chunk_key((*place, *further))}"

    def present(self) -> np.ndarray:
        """Whether each variable has a file for each block. Its first dimension is the variable."""
        found = np.zeros((len(self.names), *self.counts), bool)
        for row, name in enumerate(self.names):
            listed = False
            for key in self.location.files(name):
                listed |= key == f"{name}/zarr.json"
                parts = key.split("/")[2 : 2 + len(self.counts)]
                place = tuple(int(part) for part in parts if part.isdecimal())
                ours = len(place) == len(self.counts) and key == self.key(name, place)
                if ours and all(i < count for i, count in zip(place, self.counts, strict=True)):
                    found[(row, *place)] = True
            if not listed:  # not even its metadata, so this may be a server that lists no folders
                found[row] = self._asked_for(name)
        return found

    def _asked_for(self, name: str) -> np.ndarray:
        with ThreadPoolExecutor(_ASKED_AT_ONCE) as pool:
            found = list(pool.map(self.location.has, (self.key(name, place) for place in self.places())))
        return np.reshape(found, self.counts)

    def check_owner(self) -> None:
        """Raise unless this process sees the cube that the run began with."""
        if owner(self.location) != self.fingerprint:
            raise RunError(
                f"A worker does not find this study's cube at {self.location}. Either it cannot reach the "
                "client's store (use a shared file system or an object store), or another run has replaced it."
            )

    def read(self, place: Place, names: Sequence[str] | None = None) -> tuple[dict[str, np.ndarray], dict[str, str]]:
        """A block's sound chunks, and for each of the others whether it is "missing" or "damaged"."""
        sound, faults = {}, {}
        for name in names or self.names:
            if (data := self.location.read(self.key(name, place))) is None:
                faults[name] = "missing"
            elif (values := arrays.decode(self._metadata[name], data, self.extent(name, place))) is None:
                faults[name] = "damaged"
            else:
                sound[name] = values
        return sound, faults

    def write(self, place: Place, results: Mapping[str, np.ndarray]) -> None:
        files = {self.key(name, place): arrays.encode(self._metadata[name], results[name]) for name in self.names}
        self.check_owner()
        try:
            for key, data in files.items():
                self.location.write(key, data)
        finally:
            if owner(self.location) != self.fingerprint:
                # Replaced in mid-write, where no lock could prevent it: leave a gap, not a mixture.
                for key in reversed(files):
                    self.location.delete(key)
                self.check_owner()
