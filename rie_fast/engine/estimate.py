"""What a run would take, measured on a few of its blocks."""

import math
import time
from typing import Any, NamedTuple

import numpy as np
import zarr

from rie_fast.engine.compute import compute_block
from rie_fast.model.study import Study
from rie_fast.storage.frame import codecs

_SECONDS = 1.5  # no further block is tried after this
_MOST_BLOCKS = 12


class Estimate(NamedTuple):
    bytes: float  # of the whole cube on disk
    core_seconds: float  # to compute and compress all of it
    blocks_tried: int


def estimate(study: Study, sizes: tuple[int, ...]) -> Estimate:
    rng = np.random.default_rng(0)
    points = size = tried = 0
    seconds = 0.0
    blocks = math.prod(math.ceil(length / n) for length, n in zip(study.shape, sizes, strict=True))
    while tried < min(_MOST_BLOCKS, blocks) and seconds < _SECONDS:
        starts = [int(rng.integers(length - n + 1)) for length, n in zip(study.shape, sizes, strict=True)]
        # Two corners first, so that compiling the kernels is not taken for work.
        compute_block(study, tuple(slice(i, i + 1) for i in starts))
        compute_block(study, tuple(slice(i + n - 1, i + n) for i, n in zip(starts, sizes, strict=True)))
        began = time.perf_counter()
        results = compute_block(study, tuple(slice(i, i + n) for i, n in zip(starts, sizes, strict=True)))
        for values in results.values():
            files: dict[str, Any] = {}
            store = zarr.storage.MemoryStore(files)
            zarr.create_array(store, data=values, chunks=values.shape, compressors=codecs(values.dtype))
            size += sum(len(data) for key, data in files.items() if key != "zarr.json")
        seconds += time.perf_counter() - began
        points, tried = points + math.prod(sizes), tried + 1
    return Estimate(size / points * study.size, seconds / points * study.size, tried)
