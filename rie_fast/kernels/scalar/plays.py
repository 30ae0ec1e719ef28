"""The mean state over time of many rate-independent cells on the quadratic, with the cells in SIMD lanes.

Each cell is then a play operator, q = clamp(q, (ℓ - ρ)/k, (ℓ + ρ_down)/k). Within a run only one side can act, and the
state at a time follows from that at the run's start. So no state is written but at the turns.
"""

import math

import numpy as np

from rie_fast.kernels.floats import clamp
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, larger, load, save, smaller, spread, total
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.readings import Route, plan_route
from rie_fast.kernels.scalar.table import Room, contents_of, make_table, new_table

# The rows of a point's cells: the state, 1/k, and each threshold over k. They are filled up to whole packs with zeros.
Q, COMPLIANCE, UP, DOWN, ROWS = range(5)
_TOGETHER = 4  # readings, whose sums can then wait for each other


@inline
def _pushed(cells: Pointer, row: int, i: int, s: int, ell: float) -> Pack:
    q, pull = load(cells, Q * row + i), ell * load(cells, COMPLIANCE * row + i)
    return larger(q, pull - load(cells, UP * row + i)) if s > 0 else smaller(q, pull + load(cells, DOWN * row + i))


@inline
def _played(cells: Pointer, row: int, i: int, q: Pack, ell: float) -> Pack:
    pull = ell * load(cells, COMPLIANCE * row + i)
    return clamp(q, pull - load(cells, UP * row + i), pull + load(cells, DOWN * row + i))


@inline
def _run(cells: Pointer, row: int, s: int, peak: float, route: Route, first: int, stop: int, sums: Pointer) -> None:
    loads, count = pointer(route.loads, 0), route.readings.nodes.shape[1]
    for n in range(first, stop, _TOGETHER):
        second, third, fourth = loads[min(n + 1, stop - 1)], loads[min(n + 2, stop - 1)], loads[min(n + 3, stop - 1)]
        a = b = c = d = spread(0.0)
        for i in range(0, row, WIDTH):
            a, b = a + _pushed(cells, row, i, s, loads[n]), b + _pushed(cells, row, i, s, second)
            c, d = c + _pushed(cells, row, i, s, third), d + _pushed(cells, row, i, s, fourth)
        found = total(a), total(b), total(c), total(d)
        for k in range(min(_TOGETHER, stop - n)):
            sums[n + k] = found[k]
    for n in range(first, stop):
        if loads[count + n] != loads[n]:  # a time that the steps miss
            a = spread(0.0)
            for i in range(0, row, WIDTH):
                a += _played(cells, row, i, _pushed(cells, row, i, s, loads[n]), loads[count + n])
            sums[n] = total(a) if math.isfinite(loads[count + n]) else math.nan
    for i in range(0, row, WIDTH):
        save(cells, Q * row + i, _pushed(cells, row, i, s, peak))


@jit
def sum_plays(
    loadings: Loadings, which: np.ndarray, cells: np.ndarray, room: Room, route: Route, sums: np.ndarray,
    statuses: np.ndarray,
) -> None:  # fmt: skip
    """`which` has the loading of each point. `statuses` gets that of its load, and `sums` the sum at each time."""
    table, row = new_table(room), cells.shape[2]
    for point in range(len(which)):
        if contents_of(table).loading != item(which, point):
            make_table(loadings, item(which, point), table, False)
            if contents_of(table).status == OK:
                plan_route(loadings, item(which, point), table, route)
        statuses[point], runs, first = contents_of(table).status, contents_of(table).runs, 0
        if statuses[point] != OK:
            continue
        own, found, peaks = pointer(cells, point * ROWS * row), pointer(sums, point * sums.shape[1]), table.peaks
        for i in range(0, row, WIDTH):
            save(own, Q * row + i, _played(own, row, i, load(own, Q * row + i), peaks[runs]))
        for r in range(runs - 1, -1, -1):
            if peaks[r] > peaks[r + 1]:  # two inlined copies, each with a constant direction
                _run(own, row, 1, peaks[r], route, first, item(route.stops, r), found)
            else:
                _run(own, row, -1, peaks[r], route, first, item(route.stops, r), found)
            first = item(route.stops, r)
