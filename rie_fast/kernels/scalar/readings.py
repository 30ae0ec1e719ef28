"""The state of rate-independent points at chosen times. It is read beside each flow, and changes nothing.

Each loading gets a *route*: the load at each time, and which times each run holds.
"""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.calls import apply
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.friction import yields
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.loads import SCALE, Loadings, Readings, shape_number, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.layout import new_state
from rie_fast.kernels.scalar.pieces import reach
from rie_fast.kernels.scalar.table import Table, contents_of

_ROUNDING = 16 * NOISE  # relative. A time on a node has a load that differs so much from that of the node


class Route(NamedTuple):
    """A time is *missed* if its load lies outside those at the two nodes about it, as beside a peak."""

    readings: Readings
    loads: np.ndarray  # at each time, or at the node before one that is missed. Then come those at the times themselves
    stops: np.ndarray  # for each run, the first reading after it. The last is 1 if any time is missed
    slopes: np.ndarray  # room for those of a `Reader`

    @classmethod
    def of(cls, readings: Readings, nodes: int) -> "Route":
        times = readings.nodes.shape[1]
        stops = np.zeros(nodes + 1 if times else 1, np.int64)
        return cls(readings, np.empty(3 * times), stops, np.empty(2 * times))


@jit
def plan_route(loadings: Loadings, loading: int, table: Table, route: Route) -> None:
    readings, loads, shape = route.readings, pointer(route.loads, 0), shape_of(loadings, loading)
    count, r, missed = readings.nodes.shape[1], contents_of(table).runs - 1, False
    first = shape_number(loadings, loading) * count
    for i in range(count):
        node = item(readings.nodes, first + i)
        loads[i], loads[count + i], loads[2 * count + i] = (
            shape[node],
            item(readings.shapes, first + i),
            shape[node + 1],
        )
        while r > 0 and table.turns[r] <= node:
            route.stops[r], r = i, r - 1
    for later in range(r + 1):
        route.stops[later] = count
    apply(loadings.response, loading, loads, entry_of(loadings.table, SCALE, loading), loads, 3 * count)
    for i in range(count):
        before, ell, after = loads[i], loads[count + i], loads[2 * count + i]
        rounding = _ROUNDING * abs(ell)
        on_the_way = min(before, after) - rounding <= ell <= max(before, after) + rounding < np.inf
        loads[i], missed = ell if on_the_way else before, missed | (not on_the_way)
    route.stops[len(route.stops) - 1] = missed


@inline
def any_missed(route: Route) -> bool:
    return item(route.stops, len(route.stops) - 1) != 0


class Reader(NamedTuple):
    """The readings of one point in one run."""

    loads: Pointer
    stop: int
    states: Pointer
    slopes: Pointer  # g at each state, and its piece, if a time is missed
    missed: bool


@inline
def read_flow(ground: Any, state: Record, reader: Reader, s: int, rho: float, event: float) -> None:
    """The readings up to which the state stays on its piece, which it leaves where y passes `event`."""
    here, solver, i = item(ground.pieces, state.piece), new_state(), state.reading
    q, y = state.q, state.y
    solver.status, solver.residual, solver.iterations, solver.flowing = OK, 0.0, 0, 0
    while i < reader.stop:
        ell = reader.loads[i]
        if yields(s, ell, rho, event):
            break
        if yields(s, ell, rho, y):
            y = ell - s * rho
            q = reach(ground.landscape, here, y, 0.0, q, solver)
        reader.states[i] = q if solver.status == OK else np.nan
        if reader.missed:
            reader.slopes[2 * i], reader.slopes[2 * i + 1] = clamp(y, here.g_lo, here.g_hi), state.piece
        i += 1
    state.reading = i
