"""Walk a box of points, and look up what each one needs."""

from typing import Any

import numpy as np

from rie_fast.kernels import layout as at
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import Grid, Landscapes, Loadings, Point
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.machine import gather, item, part

Cursor = Any  # CURSORS integers: a tuple, so that they stay in registers, or a row of an array


@inline
def _moved(c: Cursor, by: np.ndarray, n: int) -> Cursor:
    return (
        c[0] + n * by[0], c[1] + n * by[1], c[2] + n * by[2], c[3] + n * by[3],
        c[4] + n * by[4], c[5] + n * by[5], c[6] + n * by[6], c[7] + n * by[7],
    )  # fmt: skip


@inline
def rewind(grid: Grid, counter: np.ndarray) -> tuple[int, Cursor]:
    """The number of points, and the first of them."""
    size = 1
    for d in range(len(counter)):
        counter[d] = 0
        size *= grid.shape[d]
    return size, _moved(grid.origin, grid.origin, 0)


@inline
def move_on(grid: Grid, cursor: Cursor, counter: np.ndarray) -> Cursor:
    d = len(counter) - 1
    while item(counter, d) == item(grid.shape, d) - 1 and d > 0:
        cursor = _moved(cursor, item(grid.strides, d), -counter[d])
        counter[d] = 0
        d -= 1
    counter[np.uint64(d)] += 1
    return _moved(cursor, item(grid.strides, d), 1)


@inline
def point_at(grid: Grid, cursor: Cursor) -> Point:
    epsilon = item(grid.values, cursor[at.EPSILON])
    energetic = item(grid.values, cursor[at.ENERGETIC]) > 0 and epsilon == 0
    return Point(item(grid.values, cursor[at.RHO]), item(grid.values, cursor[at.RHO_DOWN]), epsilon, energetic)


@inline
def landscape_at(blank: Landscape, landscapes: Landscapes, i: int) -> tuple[Any, np.ndarray]:
    """Landscape i and its pieces."""
    terrain = item(landscapes.terrains, i)
    return gather(blank, item(landscapes.constants, i), 0, 1), part(landscapes.pieces, terrain.first, terrain.stop)


@inline
def status_at(grid: Grid, cursor: Cursor, load_status: int) -> int:
    """What is wrong with a point's parameters or its load, or OK."""
    return load_status if item(grid.values, cursor[at.VALID]) != 0 else at.INVALID_PARAMETERS


@inline
def needs_lanes(point: Point, loadings: Loadings, n_runs: int) -> bool:
    """Whether stepping is the only way, or the faster: a noisy record has a run for every few nodes."""
    noisy = loadings.rate.shape[1] > 0 and n_runs > 16 + loadings.shapes.shape[1] // 16
    return point.epsilon > 0 or noisy
