"""The sum of the states of a row of cells on the quadratic, where each is a play operator.

In the direction s, s·q = max(s·q at the run's start, (s·ℓ - ρ)/k). So the sum stands still until the first cell yields,
and is a straight line in ℓ once the last has. Cells come sorted by their thresholds, so few readings lie in between.
"""

import math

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


@inline
def _played(lanes: Pointer, i: int, s: int, x: float) -> Pack:
    """s·q at the load s·x."""
    return larger(s * of(lanes, STATE, i), (x - of(lanes, UP if s > 0 else DOWN, i)) * of(lanes, COMPLIANCE, i))


@inline
def _survey(lanes: Pointer) -> tuple[float, float, float]:
    """The sum of the states, and the loads below and above which some cell moves."""
    states, low, high = spread(0.0), spread(-math.inf), spread(-math.inf)
    for i in range(0, LANES, WIDTH):
        g = of(lanes, K, i) * of(lanes, STATE, i)
        states += of(lanes, STATE, i)
        low, high = larger(g - of(lanes, DOWN, i), low), larger(-(g + of(lanes, UP, i)), high)
    return total(states), largest(low), -largest(high)


@inline
def _add(sums: Pointer, first: int, stop: int, amount: float) -> None:
    for n in range(first, stop, WIDTH):
        save(sums, n, load(sums, n) + choose(places() < stop - n, amount, 0.0))


@inline
def _run(
    lanes: Pointer, s: int, peak: float, loads: Pointer, first: int, stop: int, still: float, earliest: float,
    sums: Pointer,
) -> None:  # fmt: skip
    """Add a run's readings, and move to its peak. The sum is `still` until the load s·`earliest`."""
    latest, slopes, offsets = spread(-math.inf), spread(0.0), spread(0.0)
    for i in range(0, LANES, WIDTH):
        rho = of(lanes, UP if s > 0 else DOWN, i)
        latest = larger(s * of(lanes, K, i) * of(lanes, STATE, i) + rho, latest)
        slopes, offsets = slopes + of(lanes, COMPLIANCE, i), offsets + rho * of(lanes, COMPLIANCE, i)
    last, slope, offset = largest(latest), total(slopes), total(offsets)
    for n in range(first, stop, WIDTH):
        x, due = s * load(loads, n), places() < stop - n
        between = due & (x > earliest) & (x < last)
        found = choose(x > earliest, s * (x * slope - offset), still)
        for lane in range(WIDTH if some(between) else 0):
            if between[lane]:
                states = spread(0.0)
                for i in range(0, LANES, WIDTH):
                    states += _played(lanes, i, s, s * loads[n + lane])
                found = choose(places() == lane, s * total(states), found)
        save(sums, n, load(sums, n) + choose(due, found, 0.0))
    for i in range(0, LANES, WIDTH):
        save(lanes, STATE * LANES + i, s * _played(lanes, i, s, s * peak))


@jit
def add_plays(lanes: Pointer, count: int, peaks: Pointer, runs: int, route: Route, sums: Pointer) -> None:
    """From q_start, along a route that misses no time. `sums` has a place for each time, and a pack to spare."""
    for i in range(count, LANES):  # a lane with no cell stays at 0
        lanes[STATE * LANES + i] = lanes[COMPLIANCE * LANES + i] = 0.0
    (still, low, high), loads, added = _survey(lanes), pointer(route.loads, 0), 0
    for r in range(runs - 1, -1, -1):
        if low <= peaks[r] <= high:
            continue
        first, stop = item(route.stops, r + 1) if r + 1 < runs else 0, item(route.stops, r)
        _add(sums, added, first, still)
        if peaks[r] > peaks[r + 1]:  # two inlined copies, each with a constant direction
            _run(lanes, 1, peaks[r], loads, first, stop, still, high, sums)
        else:
            _run(lanes, -1, peaks[r], loads, first, stop, still, -low, sums)
        (still, low, high), added = _survey(lanes), stop
    _add(sums, added, route.readings.nodes.shape[1], still)
