"""The values of the cells of some points, as they broadcast, and the rows of lanes into which they are fetched."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer, stack
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save, some

# The first fields. Those before ENERGETIC each have a row of lanes, and STATE begins as q0. The quadratic has a = 0.
STATE, K, COMPLIANCE, A, UP, DOWN, EPSILON, ENERGETIC, LOADING, FURTHER = range(10)
LOAD, REST, FAR, LAG, ROWS = range(ENERGETIC, ENERGETIC + 5)  # more rows, for a hold
MODERATE = 1e60  # products of such values cannot overflow. A point with a larger one is left to the general engine

new_lanes = stack(np.float64, ROWS * LANES)


class Fields(NamedTuple):
    """A field is an array over the points, and then over the cells, or for some of a `Readout`, over the times."""

    floats: np.ndarray  # all of them, end to end
    steps: np.ndarray  # for each field: where it begins, and its step along each dimension, which is 0 if it broadcasts
    points: np.ndarray  # their shape
    places: np.ndarray  # room for where each field has the current point
    cells: int

    @classmethod
    def of(cls, fields: Sequence[Any], points: tuple[int, ...], cells: int) -> "Fields":
        arrays = [np.asarray(field) for field in fields]
        steps = _steps(tuple(array.shape for array in arrays), len(points) + 1)
        floats = np.concatenate(arrays, axis=None, dtype=float)
        return cls(floats, steps, np.array(points), np.empty(len(arrays), np.int64), cells)


@lru_cache(maxsize=256)
def _steps(shapes: tuple[tuple[int, ...], ...], dims: int) -> np.ndarray:
    sizes = np.array([(1,) * (dims - len(shape)) + shape for shape in shapes])
    spans = np.cumprod(sizes[:, ::-1], axis=1)[:, ::-1]
    return np.column_stack([np.cumsum(spans[:, 0]) - spans[:, 0], spans // sizes * (sizes > 1)])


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
def varies(fields: Fields, field: int) -> bool:
    """Whether it runs along its last dimension."""
    return item(fields.steps, (field + 1) * fields.steps.shape[1] - 1) != 0


@inline
def along(fields: Fields, field: int) -> tuple[Pointer, bool]:
    """The current point's values of a field, for `at`."""
    return pointer(fields.floats, item(fields.places, field)), varies(fields, field)


@inline
def at(values: tuple[Pointer, bool], index: int) -> float:
    return values[0][index * values[1]]


@inline
def value(fields: Fields, field: int, index: int) -> float:
    return at(along(fields, field), index)


@inline
def fill(row: Pointer, number: float) -> None:
    for i in range(0, LANES, WIDTH):
        save(row, i, number)


@inline
def fetch(fields: Fields, field: int, first: int, row: Pointer) -> bool:
    """Fill a row with the cells from `first` on, and repeat the last of all. Returns whether they are moderate."""
    if not varies(fields, field):
        fill(row, value(fields, field, 0))
        return abs(row[0]) < MODERATE
    source, count = pointer(fields.floats, item(fields.places, field) + first), fields.cells - first
    if count < LANES:
        for i in range(LANES):
            row[i] = source[min(i, count - 1)]
        source = row
    moderate = abs(load(source, 0)) < MODERATE
    for i in range(0, LANES, WIDTH):
        save(row, i, load(source, i))
        moderate &= abs(load(source, i)) < MODERATE
    return not some(~moderate)


@inline
def fetch_cells(fields: Fields, first: int, lanes: Pointer) -> bool:
    """`fetch` for every row that has a field. What all cells share is still there from the first ones."""
    moderate = True
    for field in range(ENERGETIC):
        if first == 0 or field == STATE or varies(fields, field):
            moderate &= fetch(fields, field, first, pointer(lanes, field * LANES))
    return moderate


@inline
def of(lanes: Pointer, row: int, i: int) -> Any:
    return load(lanes, row * LANES + i)
