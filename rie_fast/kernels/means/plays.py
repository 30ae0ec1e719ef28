"""The sum of the states of cells on the quadratic, at a cost for each time that hardly grows with their number.

Each cell is a play operator: its slope g = kq is clamped to [ℓ - ρ, ℓ + ρ_down]. If all begin at one slope, and both
thresholds rise from cell to cell, a load always moves the first so many. So the cells fall into *bands*, each of which
last moved together, and the bands form a stack. Running sums over the cells give the sum over a band.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer, record_type
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, load, spread, total
from rie_fast.kernels.means.fields import COMPLIANCE, DOWN, MODERATE, STATE, UP, Fields, K, along, at
from rie_fast.kernels.scalar.readings import Route

# The rows of a ladder: each threshold, and their sum, by which a load must come back to turn a cell. Then come the sums
# over all earlier cells of 1/k, and of each threshold over k.
_UP, _DOWN, _BOTH, _COMPLIANCES, _UPS, _DOWNS, _ROWS = range(7)
# A band that last moved in the direction s has g = ell - s·threshold, and s is 0 if it has never moved. It ends before
# the cell `stop`, and `beyond` is the sum of the states from there on.
_BAND = record_type("ell beyond", "stop s")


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


@jit
def line_up(fields: Fields, ladder: Ladder) -> bool:
    """Fill the ladder with the cells of the current point. Returns whether they are in order, and moderate."""
    k, q0, compliance = along(fields, K), along(fields, STATE), along(fields, COMPLIANCE)
    rho, rho_down = along(fields, UP), along(fields, DOWN)
    g0, in_order = at(k, 0) * at(q0, 0), True
    up = down = compliances = ups = downs = 0.0
    for i in range(fields.cells):
        in_order &= (at(rho, i) >= up) & (at(rho_down, i) >= down) & (at(k, i) * at(q0, i) == g0)
        up, down, own = at(rho, i), at(rho_down, i), at(compliance, i)
        compliances, ups, downs = compliances + own, ups + up * own, downs + down * own
        _row(ladder, _UP)[i], _row(ladder, _DOWN)[i], _row(ladder, _BOTH)[i] = up, down, up + down
        _row(ladder, _COMPLIANCES)[i + 1] = compliances
        _row(ladder, _UPS)[i + 1], _row(ladder, _DOWNS)[i + 1] = ups, downs
    band = item(ladder.bands, 0)
    band.ell, band.beyond, band.stop, band.s = g0, 0.0, fields.cells, 0
    return in_order and abs(g0) + up + down + compliances < MODERATE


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
def add_plays(ladder: Ladder, peaks: Pointer, runs: int, route: Route, sums: Pointer) -> None:
    """Of cells that are lined up, along a route that misses no time."""
    top, first = _push(ladder, _push(ladder, 0, 1, peaks[runs]), -1, peaks[runs]), 0
    for r in range(runs - 1, -1, -1):
        s, stop = 1 if peaks[r] > peaks[r + 1] else -1, item(route.stops, r)
        for time in range(first, stop):
            top = _push(ladder, top, s, item(route.loads, time))
            sums[time] += _sum_from(ladder, top, 0)
        top, first = _push(ladder, top, s, peaks[r]), stop
