"""What a run would take, measured on a few of its blocks."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rie_fast.engine.compute import compute_block
from rie_fast.engine.reuse import Reuse
from rie_fast.evaluate.tiles import extent
from rie_fast.model.study import Study
from rie_fast.storage.arrays import encode
from rie_fast.storage.chunks import block_box, block_counts
from rie_fast.storage.frame import describe_arrays

_SECONDS = 1.5  # no further block is tried after this
_MOST_BLOCKS = 12
_MOST_MATCHED = 128  # blocks
_MOST_CELLS = 2**18  # a larger population is timed on so many


class Estimate(NamedTuple):
    bytes: float  # of the whole cube on disk
    core_seconds: float  # to compute and compress all of it
    blocks_tried: int


def estimate(study: Study, sizes: tuple[int, ...]) -> Estimate:
    rng, scale = np.random.default_rng(0), 1.0
    if study.population and study.population.cells > _MOST_CELLS:
        scale, study = (
            study.population.cells / _MOST_CELLS,
            study.replace(population=replace(study.population, cells=_MOST_CELLS)),
        )
    points = size = tried = 0
    seconds = 0.0
    blocks, described = math.prod(block_counts(study.shape, sizes)), describe_arrays(study, sizes)
    while tried < min(_MOST_BLOCKS, blocks) and seconds < _SECONDS:
        starts = [int(rng.integers(length - n + 1)) for length, n in zip(study.shape, sizes, strict=True)]
        # Two corners first, so that compiling the kernels is not taken for work.
        compute_block(study, tuple(slice(i, i + 1) for i in starts))
        compute_block(study, tuple(slice(i + n - 1, i + n) for i, n in zip(starts, sizes, strict=True)))
        began = time.perf_counter()
        results = compute_block(study, tuple(slice(i, i + n) for i, n in zip(starts, sizes, strict=True)))
        size += sum(len(encode(described[name], values)) for name, values in results.items())
        seconds += time.perf_counter() - began
        points, tried = points + math.prod(sizes), tried + 1
    return Estimate(size / points * study.size, scale * seconds / points * study.size, tried)


def reusable(study: Study, sizes: tuple[int, ...], done: np.ndarray, reuse: Reuse) -> tuple[float, bool]:
    """How many points the blocks that are not `done` would reuse, and whether that is scaled up from a sample."""
    counts = block_counts(study.shape, sizes)
    blocks, done = math.prod(counts), np.broadcast_to(done, counts)
    numbers = np.random.default_rng(0).choice(blocks, min(blocks, _MOST_MATCHED), replace=False)
    boxes = {
        p: block_box(study.shape, sizes, p) for p in (tuple(map(int, np.unravel_index(n, counts))) for n in numbers)
    }
    found = sum(reuse.expected(box) for place, box in boxes.items() if not done[place])
    return found * study.size / sum(math.prod(extent(box)) for box in boxes.values()), found > 0 and len(boxes) < blocks
