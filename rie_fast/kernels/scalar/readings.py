"""The state of rate-independent points at chosen times, in a pass of its own, so that it changes no other output.

Each loading gets a *route*: the loads at which it turns, with those at the times in between.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import apply
from rie_fast.kernels.grid import Cursor, entry_of, move_on, new_counter, rewind, split_rows
from rie_fast.kernels.loads import SCALE, Loadings, Readings, shape_number, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record, copy_record, floats_at, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import OK, SLOT
from rie_fast.kernels.scalar.defect import Step
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Landscapes, friction_at, new_tally, valid_at
from rie_fast.kernels.scalar.rate_independent import advance, begin, take_step
from rie_fast.kernels.scalar.table import Room, Table, contents_of, make_table, new_table

# At a stop of a route the state is not read, or is read, or is read on a copy. That is for a load which the steps miss.
_PASS, _READ, _ASIDE = range(3)


class Route(NamedTuple):
    loads: np.ndarray
    stops: np.ndarray
    around: np.ndarray  # the loads at each time, and at the nodes before and after it

    @classmethod
    def of(cls, nodes: int, times: int) -> "Route":
        return cls(np.empty(nodes + 2 * times), np.empty(nodes + 2 * times, np.int8), np.empty(3 * times))


@jit
def _plan(loadings: Loadings, loading: int, table: Table, readings: Readings, route: Route) -> int:
    """Returns the number of stops."""
    count, shape, around = readings.nodes.shape[1], shape_of(loadings, loading, 0), pointer(route.around, 0)
    first, r, n = shape_number(loadings, loading) * count, contents_of(table).runs, 0
    for i in range(count):
        node = item(readings.nodes, first + i)
        around[3 * i], around[3 * i + 1], around[3 * i + 2] = (
            item(readings.shapes, first + i),
            shape[node],
            shape[node + 1],
        )
    apply(loadings.response, loading, around, entry_of(loadings.table, SCALE, loading), around, 3 * count)
    for i in range(count):
        while r > 1 and table.turns[r - 1] <= item(readings.nodes, first + i):
            r, route.loads[n], route.stops[n], n = r - 1, table.peaks[r - 1], _PASS, n + 1
        ell, before, after = around[3 * i], around[3 * i + 1], around[3 * i + 2]
        on_the_way = min(before, after) <= ell <= max(before, after)
        if not on_the_way:
            route.loads[n], route.stops[n], n = before, _PASS, n + 1
        route.loads[n], route.stops[n], n = ell, _READ if on_the_way else _ASIDE, n + 1
    return n


@jit
def _read_aside(ground: Ground, friction: Friction, tally: Record, start: float, stop: float) -> float:
    aside = new_tally()
    copy_record(tally, aside)
    take_step(ground, friction, aside, 1 if stop > start else -1, Step(start, stop, 0, False))
    return aside.q if aside.status == OK and math.isfinite(stop) else math.nan


@inline
def _follow(
    ground: Ground, friction: Friction, tally: Record, ell: float, route: Route, count: int, q: Pointer
) -> None:
    reading = 0
    for n in range(count):
        load, stop = item(route.loads, n), item(route.stops, n)
        if stop == _ASIDE:
            q[reading], reading = _read_aside(ground, friction, tally, ell, load), reading + 1
            continue
        if load > ell:  # two inlined copies, each with a constant direction
            advance(ground, friction, tally, 1, Step(ell, load, 0, False))
        elif load < ell:
            advance(ground, friction, tally, -1, Step(ell, load, 0, False))
        ell = load
        if stop == _READ:
            q[reading], reading = tally.q if tally.status == OK else math.nan, reading + 1


@jit
def read_states(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, readings: Readings, route: Route,
) -> None:  # fmt: skip
    counter, tally, table = new_counter(), new_tally(), new_table(room)
    cursor, times, count, states = (
        Cursor(first, 0, 0, 0),
        readings.nodes.shape[1],
        0,
        floats_at(item(addresses, SLOT.q)),
    )
    outer, row = split_rows(grid)
    for _ in range(rewind(outer, counter)):
        friction = friction_at(frictions, cursor.friction)
        wanted = valid_at(frictions, cursor.friction) and friction.epsilon == 0
        if wanted and contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, False)
            count = _plan(loadings, cursor.loading, table, readings, route) if contents_of(table).status == OK else 0
        for j in range(row if wanted and count else 0):
            if item(landscapes.terrains, cursor.landscape + j).status == OK:
                ground, ell = ground_at(kind, landscapes, cursor.landscape + j), table.peaks[contents_of(table).runs]
                begin(ground, friction, tally, ell)
                _follow(ground, friction, tally, ell, route, count, pointer(states, (cursor.out + j) * times))
        cursor = move_on(outer, cursor, counter)
