"""One Zarr array of a cube: its metadata, and the bytes of a chunk.

The metadata is spelt out here, so that the format does not move with Zarr's defaults. Chunks go straight through
the codecs that it names, since Zarr's own pipeline takes several times as long as computing a block.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc, VLenUTF8

Metadata = dict[str, Any]


def describe(
    dims: Sequence[str], shape: Sequence[int], sizes: Sequence[int], dtype: Any, fill: Any, attrs: Mapping[str, Any]
) -> Metadata:
    dtype = np.dtype(dtype)
    text = dtype.kind == "U"
    width = 1 if text else dtype.itemsize
    serialiser = {"name": "bytes", "configuration": {"endian": "little"}} if width > 1 else {"name": "bytes"}
    # LZ4 is several times quicker than Zarr's default. Without the checksum, a flipped bit is a wrong number.
    blosc = {"typesize": width, "cname": "lz4", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "dimension_names": list(dims),
        "data_type": "string" if text else dtype.name,
        "fill_value": "NaN" if dtype.kind == "f" else fill,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(sizes)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "codecs": [
            {"name": "vlen-utf8", "configuration": {}} if text else serialiser,
            {"name": "blosc", "configuration": blosc},
            {"name": "crc32c"},
        ],
        "attributes": dict(attrs),
    }


def chunk_shape(metadata: Metadata) -> tuple[int, ...]:
    return tuple(metadata["chunk_grid"]["configuration"]["chunk_shape"])


def same_layout(stored: Any, wanted: Metadata) -> bool:
    """Whether two descriptions read the same numbers from the same files. Blosc's settings are in each chunk."""

    def layout(metadata: Metadata) -> list[Any]:
        keys = [key for key in wanted if key not in ("attributes", "codecs", "dimension_names")]
        codecs = [codec["name"] for codec in metadata["codecs"]]
        return [metadata.get("dimension_names") or [], codecs, *(metadata[key] for key in keys)]

    try:
        return layout(stored) == layout(wanted)
    except (KeyError, TypeError):
        return False


def chunk_key(place: Sequence[int]) -> str:
    return "/".join(["c", *map(str, place)])


def _dtype(metadata: Metadata) -> np.dtype:
    return np.dtype(object) if metadata["data_type"] == "string" else np.dtype(metadata["data_type"]).newbyteorder("<")


def _corner(shape: Sequence[int]) -> Any:
    return (*map(slice, shape), ...)


def _checksum(data: bytes) -> bytes:
    return google_crc32c.value(data).to_bytes(4, "little")


def encode(metadata: Metadata, values: np.ndarray) -> bytes:
    """The file of one chunk. At an edge of the array, `values` are fewer than a chunk holds."""
    dtype, sizes = _dtype(metadata), chunk_shape(metadata)
    chunk = np.empty(sizes, dtype) if values.shape == sizes else np.full(sizes, metadata["fill_value"], dtype)
    chunk[_corner(values.shape)] = values
    plain = VLenUTF8().encode(chunk.ravel()) if dtype.hasobject else chunk.ravel()
    packed = Blosc("lz4", clevel=1, shuffle=Blosc.SHUFFLE).encode(plain)
    return packed + _checksum(packed)


def decode(metadata: Metadata, data: bytes, shape: Sequence[int]) -> np.ndarray | None:
    """The values in a chunk's file, or None if it is damaged."""
    dtype, packed = _dtype(metadata), data[:-4]
    if not packed or _checksum(packed) != data[-4:]:
        return None
    try:
        plain = bytearray(Blosc().decode(packed))
        chunk = VLenUTF8().decode(plain) if dtype.hasobject else np.frombuffer(plain, dtype)
        return chunk.reshape(chunk_shape(metadata))[_corner(shape)]
    except (ValueError, RuntimeError):  # a sound chunk of some other array
        return None


def parse(data: bytes | None) -> Metadata:
    """The table in a metadata file. It is empty if the file is missing or damaged."""
    try:
        found = json.loads(data or "")
    except (ValueError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}


def lookup(table: Any, *keys: str) -> Any:
    """A nested entry of metadata that may be damaged, or None."""
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table
