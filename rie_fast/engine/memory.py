"""Sweeps that have no store: into arrays in memory, or as a lazy Dask graph."""

import math
from functools import partial
from typing import Any

import numpy as np

from rie_fast.engine.census import Census
from rie_fast.engine.compute import compute_block, kernel_order, rearranged
from rie_fast.engine.execute import execute
from rie_fast.engine.machine import free_memory
from rie_fast.engine.plan import memory_blocks, store_blocks
from rie_fast.engine.progress import progress_bar
from rie_fast.engine.reuse import Results, Reuse
from rie_fast.errors import StudyError
from rie_fast.evaluate import tiles
from rie_fast.evaluate.results import empty
from rie_fast.evaluate.tiles import Box
from rie_fast.model.study import Study
from rie_fast.storage.chunks import Place, block_box
from rie_fast.storage.contents import bytes_per_point
from rie_fast.storage.dataset import by_block

_MOST_OF_FREE = 0.8  # the share of the free memory that a cube may take
_SURE_TO_FIT = 2**20  # bytes. Asking the system would take a good part of so small a sweep's time
_ELSEWHERE = 'Write them to disk with store="scan.zarr", or reduce them with lazy=True.'


def check_fit(study: Study, what: str = "points", advice: str = _ELSEWHERE) -> None:
    needed = study.size * bytes_per_point(study)
    timed = f", at {len(study.times.at):,} times," if study.times else ""
    if needed > _SURE_TO_FIT and needed > _MOST_OF_FREE * (available := free_memory()):
        raise StudyError(
            f"The {study.size:,} {what}{timed} need {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB "
            f"are free. {advice}"
        )


def _block(study: Study, reuse: Reuse, box: Box, into: Results | None = None) -> tuple[Results, int]:
    return reuse.block(box) or (compute_block(study, box, into=into), 0)


def in_memory(study: Study, reuse: Reuse, *, workers: int, client: Any, progress: bool) -> tuple[Results, Census]:
    # The arrays lie in the kernels' order, so that they write a block in place whatever the axes' order.
    order = kernel_order(study)
    arrays = {}
    for name, variable in study.variables.items():
        shape = (*(study.shape[d] for d in order), *study.further_shape(name))
        arrays[name] = rearranged(empty(shape, variable.kind.dtype), np.argsort(order))

    def keep(box: Box, results: Results, reused: int) -> Census:
        for name, values in results.items():
            if not np.may_share_memory(arrays[name], values):
                arrays[name][box] = values
        return Census.of({"status": results["status"]}, reused=reused)

    def here(box: Box) -> Census:
        view: Any = (*box, ...)
        return keep(box, *_block(study, reuse, box, {name: array[view] for name, array in arrays.items()}))

    census = Census()
    with progress_bar(study.size, progress, client is not None) as advance:

        def done(box: Box, result: Any) -> None:
            census.add(keep(box, *result) if client else result)
            advance(math.prod(tiles.extent(box)))

        job: Any = partial(_block, study, reuse) if client else here
        execute(
            job,
            tiles.boxes(study.shape, memory_blocks(study, None if client else workers), order),
            done,
            workers,
            client,
        )
    return arrays, census


def _lazy_block(study: Study, reuse: Reuse, sizes: tuple[int, ...], place: Place) -> Results:
    return _block(study, reuse, block_box(study.shape, sizes, place))[0]


def _pick(results: dict[str, np.ndarray], variable: str) -> np.ndarray:
    return results[variable]


def lazily(study: Study, reuse: Reuse) -> dict[str, Any]:
    """Dask arrays whose blocks compute every output at once."""
    import dask.array as da
    from dask.base import tokenize

    dims = tuple(range(len(study.dims)))
    sizes = store_blocks(study)
    name = f"rie-block-{tokenize(study.fingerprint, sizes)}"
    blocks = by_block(partial(_lazy_block, study, reuse, sizes), study.shape, sizes, name, object)
    arrays = {}
    for variable, (kind, *_) in study.variables.items():
        further = dict(enumerate(study.further_shape(variable), len(dims)))
        meta = np.empty((0,) * (len(dims) + len(further)), kind.dtype)
        pick = partial(_pick, variable=variable)
        arrays[variable] = da.blockwise(
            pick, (*dims, *further), blocks, dims, new_axes=further, name=f"{variable}-{name}", meta=meta
        )
    return arrays
