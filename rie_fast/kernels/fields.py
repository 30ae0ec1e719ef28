"""Arrays over some points and their cells, as they broadcast, and how kernels fetch them into rows of lanes."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save

_SPARE = np.zeros(WIDTH)  # so that the last cells can be loaded as a whole pack


class Fields(NamedTuple):
    """A field is a number, or an array over the points and the cells. One with another dimension has the times before
    the cells.
    """

    floats: np.ndarray  # all of them, end to end
    steps: np.ndarray  # for each field: where it begins, and its step along each dimension, which is 0 if it broadcasts
    points: np.ndarray  # their shape
    places: np.ndarray  # room for where each field has the current point
    fetched: np.ndarray  # and for the place from which `refresh` last filled its row
    cells: int

    @classmethod
    def of(cls, fields: Sequence[Any], points: tuple[int, ...], cells: int) -> "Fields":
        arrays = [np.asarray(field) for field in fields]
        steps = _steps(tuple(array.shape for array in arrays), len(points))
        floats = np.concatenate([*arrays, _SPARE], axis=None, dtype=float)
        places, fetched = np.full((2, len(arrays)), -1)
        return cls(floats, steps, np.array(points, np.int64), places, fetched, cells)


@lru_cache(maxsize=256)
def _steps(shapes: tuple[tuple[int, ...], ...], dims: int) -> np.ndarray:
    timed = [shape if len(shape) > dims + 1 else (*shape[:-1], 1, *(shape[-1:] or [1])) for shape in shapes]
    sizes = np.array([(1,) * (dims + 2 - len(shape)) + shape for shape in timed])
    spans = np.cumprod(sizes[:, ::-1], axis=1)[:, ::-1]
    return np.column_stack([np.cumsum(spans[:, 0]) - spans[:, 0], spans // sizes * (sizes > 1)])


@inline
def point_count(fields: Fields) -> int:
    count = 1
    for dim in range(len(fields.points)):
        count *= item(fields.points, dim)
    return count


@inline
def go_to(fields: Fields, point: int) -> None:
    count, row = fields.steps.shape
    places = pointer(fields.places, 0)
    for field in range(count):
        places[field] = item(fields.steps, field * row)
    for dim in range(len(fields.points) - 1, -1, -1):
        point, index = divmod(point, item(fields.points, dim))
        for field in range(count):
            places[field] += index * item(fields.steps, field * row + 1 + dim)


@inline
def time_step(fields: Fields, field: int) -> int:
    return item(fields.steps, (field + 1) * fields.steps.shape[1] - 2)


@inline
def varies(fields: Fields, field: int) -> bool:
    """Whether it differs between cells."""
    return item(fields.steps, (field + 1) * fields.steps.shape[1] - 1) != 0


@inline
def cells_of(fields: Fields, field: int, first: int, time: int) -> Pointer:
    """The current point's values, from the cell `first` on. A field that does not vary has only one."""
    place = item(fields.places, field) + time * time_step(fields, field)
    return pointer(fields.floats, place + first if varies(fields, field) else place)


@inline
def value(fields: Fields, field: int, cell: int) -> float:
    return cells_of(fields, field, cell, 0)[0]


@inline
def copy_row(source: Pointer, target: Pointer) -> None:
    for i in range(0, LANES, WIDTH):
        save(target, i, load(source, i))


@inline
def fetch(fields: Fields, field: int, first: int, time: int, row: Pointer) -> None:
    """Fill a row with the cells from `first` on, and repeat the last of all."""
    source, count = cells_of(fields, field, first, time), fields.cells - first
    if not varies(fields, field):
        shared = source[0]
        for i in range(0, LANES, WIDTH):
            save(row, i, shared)
    elif count >= LANES:
        copy_row(source, row)
    else:
        for i in range(LANES):
            row[i] = source[min(i, count - 1)]


@inline
def refresh(fields: Fields, field: int, first: int, row: Pointer) -> bool:
    """`fetch` into a row that nothing else writes to, unless it is up to date. Returns whether it was not."""
    place, fetched = (
        item(fields.places, field) + (first if varies(fields, field) else 0),
        pointer(fields.fetched, field),
    )
    if fetched[0] == place:
        return False
    fetched[0] = place
    fetch(fields, field, first, 0, row)
    return True
