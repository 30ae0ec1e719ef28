"""The sum of the states of cells on the quadratic, at a cost for each time that hardly grows with their number.

Each cell is a play operator: its slope g = kq is clamped to [ℓ - ρ, ℓ + ρ_down]. If all begin at one slope, and both
thresholds rise from cell to cell, a load always moves the first so many. So the cells fall into *bands*, each of which
last moved together, and the bands form a stack. Running sums over the cells give the sum over a band.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.closed_form.cells import INPUTS
from rie_fast.kernels.fields import Fields, cells_of, value, varies
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer, record_type
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, load, spread, total
from rie_fast.kernels.scalar.readings import Route
from rie_fast.kernels.scalar.table import Table, contents_of

# The rows of a ladder: each threshold, and their sum, by which a load must come back to turn a cell. Then come the sums
# over all earlier cells of 1/k, and of each threshold over k.
_UP, _DOWN, _BOTH, _COMPLIANCES, _UPS, _DOWNS, _ROWS = range(7)
# A band that last moved in the direction s has g = ell - s·threshold, and s is 0 if it has never moved. It ends before
# the cell `stop`, and `beyond` is the sum of the states from there on.
_BAND = record_type("ell beyond", "stop s")
_K, _Q0, _RHO, _RHO_DOWN, _LOWER, _UPPER = map(INPUTS.index, ("k", "q0", "rho", "rho_down", "q_lower", "q_upper"))


class Ladder(NamedTuple):
    """Room for the cells of one point."""

    rows: np.ndarray
    bands: np.ndarray

    @classmethod
    def of(cls, cells: int) -> "Ladder":
        rows = np.zeros((_ROWS, cells + LANES))
        rows[:_COMPLIANCES, cells:] = np.inf
        return cls(rows, np.empty(cells + 1, _BAND))


@inline
def _row(ladder: Ladder, row: int) -> Pointer:
    return pointer(ladder.rows, row * ladder.rows.shape[1])


@inline
def _column(fields: Fields, field: int) -> tuple[Pointer, int]:
    return cells_of(fields, field, 0, 0), int(varies(fields, field))


@inline
def _at(column: tuple[Pointer, int], cell: int) -> float:
    return column[0][cell * column[1]]


@jit
def line_up(fields: Fields, ladder: Ladder) -> bool:
    """Fill the ladder with the cells of the current point. Returns whether they are plays, and in order."""
    k, q0 = _column(fields, _K), _column(fields, _Q0)
    rho, rho_down = _column(fields, _RHO), _column(fields, _RHO_DOWN)
    g0, in_order = _at(k, 0) * _at(q0, 0), not (varies(fields, _LOWER) or varies(fields, _UPPER))
    in_order &= value(fields, _LOWER, 0) == -math.inf and value(fields, _UPPER, 0) == math.inf
    up = down = compliances = ups = downs = 0.0
    for i in range(fields.cells):
        in_order &= (_at(rho, i) >= up) & (_at(rho_down, i) >= down) & (_at(k, i) * _at(q0, i) == g0)
        up, down, own = _at(rho, i), _at(rho_down, i), 1 / _at(k, i)
        compliances, ups, downs = compliances + own, ups + up * own, downs + down * own
        _row(ladder, _UP)[i], _row(ladder, _DOWN)[i], _row(ladder, _BOTH)[i] = up, down, up + down
        _row(ladder, _COMPLIANCES)[i + 1] = compliances
        _row(ladder, _UPS)[i + 1], _row(ladder, _DOWNS)[i + 1] = ups, downs
    band = item(ladder.bands, 0)
    band.ell, band.beyond, band.stop, band.s = g0, 0.0, fields.cells, 0
    return in_order and up + down < math.inf


@inline
def _sum_from(ladder: Ladder, top: int, first: int) -> float:
    """Of the states of all cells from `first` on, which lies in the band `top`."""
    band = item(ladder.bands, top)
    compliances, thresholds = _row(ladder, _COMPLIANCES), _row(ladder, _UPS if band.s > 0 else _DOWNS)
    compliance, threshold = compliances[band.stop] - compliances[first], thresholds[band.stop] - thresholds[first]
    return band.ell * compliance - band.s * threshold + band.beyond


@inline
def _count_below(keys: Pointer, least: int, reach: float) -> int:
    """Of rising keys, of which at `least` so many are. Bisection would be slower, as its branches are unpredictable."""
    first = least & -LANES
    while keys[first + LANES - 1] < reach:
        first += LANES
    found = spread(0.0)
    for i in range(0, LANES, WIDTH):
        found += choose(load(keys, first + i) < reach, 1.0, 0.0)
    return max(least, first + int(total(found)))


@inline
def _push(ladder: Ladder, top: int, s: int, ell: float) -> int:
    """Move the load to `ell` in the direction s. Returns the new top of the stack, whose band has the first cells."""
    moved = 0
    while top >= 0:
        band = item(ladder.bands, top)
        reach, keys = s * (ell - band.ell), _row(ladder, _BOTH if band.s else (_UP if s > 0 else _DOWN))
        if band.s == s and reach <= 0:
            break
        if band.s != s and keys[band.stop - 1] >= reach:
            moved = _count_below(keys, moved, reach)
            break
        moved, top = band.stop, top - 1
    if not moved:
        return top
    beyond, band = _sum_from(ladder, top, moved) if top >= 0 else 0.0, item(ladder.bands, top + 1)
    band.ell, band.beyond, band.stop, band.s = ell, beyond, moved, s
    return top + 1


@jit
def add_plays(ladder: Ladder, table: Table, route: Route, cells: int, moments: np.ndarray, point: int) -> None:
    """Add the states of cells that are lined up to a point's `moments.MOMENTS`, along a route that misses no time."""
    peaks, runs = table.peaks, contents_of(table).runs
    top, first = _push(ladder, _push(ladder, 0, 1, peaks[runs]), -1, peaks[runs]), 0
    for r in range(runs - 1, -1, -1):
        s, stop = 1 if peaks[r] > peaks[r + 1] else -1, item(route.stops, r)
        for time in range(first, stop):
            top, sums = _push(ladder, top, s, item(route.loads, time)), item(moments, point * moments.shape[2] + time)
            sums.count += cells
            sums.total += _sum_from(ladder, top, 0) - cells * sums.origin
        top, first = _push(ladder, top, s, peaks[r]), stop
