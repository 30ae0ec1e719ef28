"""Walk a box of points, and look up what each one needs."""

from typing import Any

import numpy as np

from rie_fast.kernels import layout as at
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import OK, Grid, Landscapes, Point, Tables
from rie_fast.kernels.options import inline


@inline
def rewind(grid: Grid, cursor: np.ndarray, counter: np.ndarray) -> int:
    """Go to the first point. Returns the number of points."""
    size = 1
    for d in range(len(counter)):
        counter[d] = 0
        size *= grid.shape[d]
    for c in range(at.CURSORS):
        cursor[c] = grid.origin[c]
    return size


@inline
def move_on(grid: Grid, cursor: np.ndarray, counter: np.ndarray) -> None:
    d = len(counter) - 1
    while d > 0 and counter[d] == grid.shape[d] - 1:
        for c in range(at.CURSORS):
            cursor[c] -= counter[d] * grid.strides[d, c]
        counter[d] = 0
        d -= 1
    counter[d] += 1
    for c in range(at.CURSORS):
        cursor[c] += grid.strides[d, c]


@inline
def _value(grid: Grid, cursor: np.ndarray, c: int) -> float:
    return grid.values[np.uint64(cursor[c])]


@inline
def point_at(grid: Grid, cursor: np.ndarray) -> Point:
    epsilon = _value(grid, cursor, at.EPSILON)
    energetic = _value(grid, cursor, at.ENERGETIC) > 0 and epsilon == 0
    return Point(_value(grid, cursor, at.RHO), _value(grid, cursor, at.RHO_DOWN), epsilon, energetic)


@inline
def landscape_at(blank: Landscape, landscapes: Landscapes, cursor: np.ndarray) -> tuple[Any, np.ndarray]:
    """A point's landscape and its pieces."""
    i = np.uint64(cursor[at.LANDSCAPE])
    terrain = landscapes.terrains[i]
    return blank.at(landscapes.rows[i][at.OWN :]), landscapes.pieces[terrain.first : terrain.stop]


@inline
def status_at(grid: Grid, landscapes: Landscapes, tables: Tables, cursor: np.ndarray) -> int:
    """What is wrong with a point before it starts, or OK."""
    if _value(grid, cursor, at.VALID) == 0:
        return at.INVALID_PARAMETERS
    status = tables.status[np.uint64(cursor[at.LOADING])]
    return landscapes.terrains[np.uint64(cursor[at.LANDSCAPE])].status if status == OK else status


@inline
def needs_lanes(point: Point, tables: Tables, loading: Any) -> bool:
    """Whether stepping is the only way, or the faster: a noisy record has a run for every few nodes."""
    noisy = tables.rate.shape[1] > 0 and tables.n_runs[loading] > 16 + tables.ell.shape[1] // 16
    return point.epsilon > 0 or noisy
