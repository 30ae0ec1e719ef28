"""Sums over the cells of a population, from which its means, deviations and shares follow.

The cells come LANES at a time, in their order, so the sums are the same to the bit however a population is batched.
They are taken about the first cell's value. That keeps their digits, and makes the deviation of equal cells exactly 0.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES, Callee, rows_of, run, set_lanes
from rie_fast.kernels.fields import Fields, cells_of, copy_row, fetch, go_to, point_count, time_step
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer, record_type
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, load, places, spread, total

# How many cells had a value, the first of those, and Σ(x - origin) and Σ(x - origin)².
MOMENTS = record_type("count origin total squares")


class Sums(NamedTuple):
    """Those of some quantities. The first are `direct` sources, and the rest are the results of a function.

    A *source* is the number of a field, or else ~n for the row n of a driver's lanes. Rows from `timed` on are the
    state at each time.
    """

    direct: np.ndarray
    function: Callee  # with a set of constants for each point
    variables: np.ndarray  # their sources
    partial: np.ndarray  # whether each quantity is summed over the cells in which it is not NaN
    moments: np.ndarray  # over points, quantities and times
    timed: int


@inline
def _add(values: Pointer, count: int, partial: bool, moments: Record) -> None:
    if moments.count == 0:
        first = 0
        while partial and first < count - 1 and values[first] != values[first]:
            first += 1
        moments.origin = values[first]
    origin, whole = moments.origin, 0 if partial else count & -WIDTH
    counted = sums = squares = spread(0.0)
    for i in range(0, whole, WIDTH):
        change = load(values, i) - origin
        sums += change
        squares += change * change
    for i in range(whole, count, WIDTH):
        x, known = load(values, i), places() < count - i
        known = known & (x == x) if partial else known
        change = choose(known, x - origin, 0.0)
        counted += choose(known, 1.0, 0.0)
        sums += change
        squares += change * change
    moments.count += total(counted) if partial else count
    moments.total += total(sums)
    moments.squares += total(squares)


@inline
def _row(sums: Sums, lanes: Pointer, source: int, time: int) -> Pointer:
    return pointer(lanes, (~source + time if ~source == sums.timed else ~source) * LANES)


@inline
def _add_to(sums: Sums, fields: Fields, lanes: Pointer, point: int, first: int, count: int) -> None:
    function, rows, (_, quantities, times) = sums.function, rows_of(sums.function), sums.moments.shape
    if first == 0 and len(function.constants):
        set_lanes(function, point, rows, LANES)
    for time in range(times if quantities else 0):
        for variable in range(function.variables):
            source, row = item(sums.variables, variable), pointer(rows, variable * LANES)
            if source < 0:
                copy_row(_row(sums, lanes, source, time), row)
            elif time == 0 or time_step(fields, source):
                fetch(fields, source, first, time, row)
        if quantities > len(sums.direct):
            run(function, rows, max(count, WIDTH))
        for n in range(quantities):
            values = pointer(rows, (function.variables + n - len(sums.direct)) * LANES)
            if n < len(sums.direct):
                source = item(sums.direct, n)
                values = _row(sums, lanes, source, time) if source < 0 else cells_of(fields, source, first, time)
            _add(values, count, item(sums.partial, n), item(sums.moments, (point * quantities + n) * times + time))


@inline
def add_cells(sums: tuple[Sums, Sums], fields: Fields, lanes: Pointer, point: int, first: int, count: int) -> None:
    """Add so many cells of the current point, from the cell `first` on, to its sums at the end and over time."""
    _add_to(sums[0], fields, lanes, point, first, count)
    _add_to(sums[1], fields, lanes, point, first, count)


@jit
def add_fields(fields: Fields, sums: tuple[Sums, Sums]) -> None:
    """For cells that have been run, so that every source is a field."""
    for point in range(point_count(fields)):
        go_to(fields, point)
        for first in range(0, fields.cells, LANES):
            add_cells(sums, fields, pointer(fields.floats, 0), point, first, min(LANES, fields.cells - first))
