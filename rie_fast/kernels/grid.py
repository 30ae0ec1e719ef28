"""Walk a box of points. A *cursor* says where a point's results go, and which column of each table it uses."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer, stack
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.model.parameters import MAX_DIMENSIONS


class Cursor(NamedTuple):
    out: int
    loading: int
    landscape: int
    friction: int


# A grid has a row for each dimension: its length, and then what one step along it adds to the cursor.
_ROW = 1 + len(Cursor._fields)
new_counter = stack(np.int64, MAX_DIMENSIONS + 1)


@inline
def cursor_at(cursors: np.ndarray, i: int) -> Cursor:
    """From a list of points, with a row for each."""
    row = pointer(cursors, i * (_ROW - 1))
    return Cursor(row[0], row[1], row[2], row[3])


@inline
def rewind(grid: np.ndarray, counter: Pointer) -> int:
    """Returns the number of points."""
    size = 1
    for d in range(len(grid)):
        counter[d] = 0
        size *= item(grid, d * _ROW)
    return size


@inline
def split_rows(grid: np.ndarray) -> tuple[np.ndarray, int, Cursor]:
    """The grid without its last dimension if that keeps the loading, its length, and what a step along it adds."""
    last = pointer(grid, (len(grid) - 1) * _ROW)
    rowwise = last[2] == 0
    return grid[: len(grid) - rowwise], last[0] if rowwise else 1, Cursor(last[1], 0, last[3], last[4])


@inline
def along(cursor: Cursor, step: Cursor, n: int) -> Cursor:
    out, loading, landscape, friction = cursor
    return Cursor(out + n * step.out, loading, landscape + n * step.landscape, friction + n * step.friction)


@inline
def _moved(cursor: Cursor, by: Pointer, n: int) -> Cursor:
    out, loading, landscape, friction = cursor
    return Cursor(out + n * by[1], loading + n * by[2], landscape + n * by[3], friction + n * by[4])


@inline
def move_on(grid: np.ndarray, cursor: Cursor, counter: Pointer) -> Cursor:
    d = len(grid) - 1
    if d < 0:
        return cursor
    while counter[d] == item(grid, d * _ROW) - 1 and d > 0:
        cursor = _moved(cursor, pointer(grid, d * _ROW), -counter[d])
        counter[d] = 0
        d -= 1
    counter[d] += 1
    return _moved(cursor, pointer(grid, d * _ROW), 1)


@inline
def entry_of(table: np.ndarray, row: int, column: int) -> float:
    return item(table, row * table.shape[1] + column)
