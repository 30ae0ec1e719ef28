"""The sum of the states of a row of cells on the quadratic, where each is a play operator.

In the direction s, s·q = max(s·q at the run's start, (s·ℓ - ρ)/k). So the sum stands still until the first cell yields,
and is a straight line in ℓ once the last has. Cells come sorted by their thresholds, so few readings lie in between.
"""

import math
from typing import NamedTuple

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import (
    WIDTH,
    Pack,
    choose,
    larger,
    largest,
    load,
    places,
    save,
    some,
    spread,
    total,
)
from rie_fast.kernels.means.fields import COMPLIANCE, DOWN, STATE, UP, K, of
from rie_fast.kernels.scalar.readings import Route

_FEW_READINGS = 3  # of a run. So many are quicker summed cell by cell


class _Standing(NamedTuple):
    """Of a row between two runs."""

    states: float  # their sum
    low: float  # no cell moves between these two loads
    high: float


@inline
def _played(lanes: Pointer, i: int, s: int, x: float) -> Pack:
    """s·q at the load s·x."""
    return larger(s * of(lanes, STATE, i), (x - of(lanes, UP if s > 0 else DOWN, i)) * of(lanes, COMPLIANCE, i))


@inline
def _move(lanes: Pointer, s: int, peak: float) -> _Standing:
    states, low, high = spread(0.0), spread(-math.inf), spread(-math.inf)
    for i in range(0, LANES, WIDTH):
        q = s * _played(lanes, i, s, s * peak)
        save(lanes, STATE * LANES + i, q)
        states, g = states + q, of(lanes, K, i) * q
        low, high = larger(g - of(lanes, DOWN, i), low), larger(-g - of(lanes, UP, i), high)
    return _Standing(total(states), largest(low), -largest(high))


@inline
def _add(sums: Pointer, first: int, stop: int, amount: float) -> None:
    for n in range(first, stop, WIDTH):
        save(sums, n, load(sums, n) + choose(places() < stop - n, amount, 0.0))


@inline
def _sum_at(lanes: Pointer, s: int, ell: float) -> float:
    states = spread(0.0)
    for i in range(0, LANES, WIDTH):
        states += _played(lanes, i, s, s * ell)
    return s * total(states)


@inline
def _read_run(
    lanes: Pointer, s: int, before: _Standing, slope: float, offset: float, loads: Pointer, first: int, stop: int,
    sums: Pointer,
) -> None:  # fmt: skip
    """Once all cells have yielded, the sum is slope·ℓ - s·offset."""
    if stop - first <= _FEW_READINGS:
        for n in range(first, stop):
            sums[n] += _sum_at(lanes, s, loads[n])
        return
    yields = spread(-math.inf)
    for i in range(0, LANES, WIDTH):
        yields = larger(s * of(lanes, K, i) * of(lanes, STATE, i) + of(lanes, UP if s > 0 else DOWN, i), yields)
    earliest, latest = before.high if s > 0 else -before.low, largest(yields)
    for n in range(first, stop, WIDTH):
        x, due = s * load(loads, n), places() < stop - n
        between = due & (x > earliest) & (x < latest)
        found = choose(x > earliest, s * (x * slope - offset), before.states)
        for lane in range(WIDTH if some(between) else 0):
            if between[lane]:
                found = choose(places() == lane, _sum_at(lanes, s, loads[n + lane]), found)
        save(sums, n, load(sums, n) + choose(due, found, 0.0))


@jit
def add_plays(lanes: Pointer, count: int, peaks: Pointer, runs: int, route: Route, sums: Pointer) -> None:
    """From q_start, along a route that misses no time. `sums` has a place for each time, and a pack to spare."""
    for i in range(count, LANES):  # a lane with no cell stays at 0
        lanes[STATE * LANES + i] = lanes[COMPLIANCE * LANES + i] = 0.0
    slopes = ups = downs = spread(0.0)
    for i in range(0, LANES, WIDTH):
        compliance = of(lanes, COMPLIANCE, i)
        slopes += compliance
        ups, downs = ups + of(lanes, UP, i) * compliance, downs + of(lanes, DOWN, i) * compliance
    slope, up, down = total(slopes), total(ups), total(downs)
    now, loads, added = _move(lanes, 1, peaks[runs]), pointer(route.loads, 0), 0
    for r in range(runs - 1, -1, -1):
        if now.low <= peaks[r] <= now.high:
            continue
        first, stop = item(route.stops, r + 1) if r + 1 < runs else 0, item(route.stops, r)
        _add(sums, added, first, now.states)
        if peaks[r] > peaks[r + 1]:  # two inlined copies, each with a constant direction
            _read_run(lanes, 1, now, slope, up, loads, first, stop, sums)
            now = _move(lanes, 1, peaks[r])
        else:
            _read_run(lanes, -1, now, slope, down, loads, first, stop, sums)
            now = _move(lanes, -1, peaks[r])
        added = stop
    _add(sums, added, route.readings.nodes.shape[1], now.states)
