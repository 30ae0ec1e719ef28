"""Viscous points under holds, with no step error: the return map `relax`, and its driver."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.accounts import note_jump, note_state, publish_status
from rie_fast.kernels.floats import EPS, NOISE, TINY, adjacent, clamp, midpoint, near
from rie_fast.kernels.grid import Cursor, along, move_on, new_counter, rewind, split_rows
from rie_fast.kernels.loads import Loadings, Readings, rates_of, shape_number
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer, put
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, save
from rie_fast.kernels.results import OK, PENDING, SLOT
from rie_fast.kernels.scalar.decay import Hold
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Landscapes, first_status, friction_at, new_tally
from rie_fast.kernels.scalar.pieces import end, reach, well_in_gap
from rie_fast.kernels.scalar.rate_independent import begin
from rie_fast.kernels.scalar.stepping import record
from rie_fast.kernels.scalar.table import Room, contents_of, make_table, new_table
from rie_fast.kernels.scalar.tally import close_tally


@inline
def relax(ground: Ground, tally: Record, hold: Hold, ell: float, node: int) -> None:
    """Follow ε·q' = y - g(q) over gaps and pieces, until the hold ends or a piece bears the load."""
    pieces, s, y, b = ground.pieces, hold.s, hold.y, tally.piece
    if s * (tally.q - end(item(pieces, b), s)[0]) > 0:
        b += s
    while tally.clock < hold.span and tally.status == OK:
        piece = item(pieces, b)
        if b != tally.piece or s * (end(piece, -s)[0] - tally.q) > 0:
            _enter(ground, tally, hold, b, ell, node)
            if not (tally.clock < hold.span and tally.status == OK):
                return
        z, g = end(piece, s)
        rests = s * (y - g) <= NOISE * abs(y)
        if rests:
            z, g = reach(ground.landscape, piece, y, 0.0, tally.q, tally), clamp(y, piece.g_lo, piece.g_hi)
        if s * (z - tally.q) > 0:
            ground.landscape.drift(tally, hold, z, g, rests)
        tally.y = g if s * (z - tally.q) <= 0 else clamp(tally.y, piece.g_lo, piece.g_hi)
        if rests:
            return
        b += s


@inline
def _enter(ground: Ground, tally: Record, hold: Hold, b: int, ell: float, node: int) -> None:
    """Cross any gap to the piece b, as far as the hold lasts. Passing into another well counts as a jump."""
    piece, s, before = item(ground.pieces, b), hold.s, tally.q
    (entry, g), well, tally.piece = end(piece, -s), piece.well, b
    gap = s * (entry - before) > 0 and not near(entry, before)
    if gap:
        ground.landscape.drift(tally, hold, entry, g, False)
    if gap and tally.q != entry:
        well = well_in_gap(ground.pieces, b - (s > 0), tally.y)
    else:
        tally.q, tally.y = s * max(s * entry, s * before), g
        tally.status = piece.status if tally.status == OK else tally.status
    if well != tally.well:
        before, after = _barrier(ground, b - (s > 0), tally.well, before, tally.q) if gap else (before, tally.q)
        after = after if after != before else before + s * (EPS * abs(before) + TINY)  # it shows the direction
        note_jump(tally, before, after, ell, node, node, 1.0)
        tally.n_jumps, tally.well = tally.n_jumps + 1, well


@jit
def _barrier(ground: Ground, left: int, well: int, before: float, after: float) -> tuple[float, float]:
    """The two states between which a well ends, in the gap after the piece `left`."""
    while not adjacent(before, after):
        q = midpoint(before, after)
        within = well_in_gap(ground.pieces, left, ground.landscape.probe(q)[1]) == well
        before, after = (q, after) if within else (before, q)
    return before, after


class Schedule(NamedTuple):
    """Room for the timing of one loading."""

    durations: np.ndarray  # of the step to each node
    stops: np.ndarray  # the first reading after that step
    moments: np.ndarray  # these are as in `Hold`
    states: np.ndarray

    @classmethod
    def of(cls, nodes: int, times: int) -> "Schedule":
        return cls(np.empty(nodes), np.empty(nodes, np.int64), np.zeros(times + WIDTH), np.empty(times + WIDTH))


@jit
def plan_holds(loadings: Loadings, loading: int, readings: Readings, schedule: Schedule) -> None:
    count, rates, i = readings.nodes.shape[1], rates_of(loadings, loading), 0
    first = shape_number(loadings, loading) * count
    for node in range(1, loadings.rates.shape[1] + 1):
        schedule.durations[node] = 1 / rates[node - 1]
        while i < count and item(readings.nodes, first + i) < node:
            schedule.moments[i], i = item(readings.shares, first + i) * schedule.durations[node], i + 1
        schedule.stops[node] = i


@inline
def _follow(
    ground: Ground, friction: Friction, tally: Record, ell: Pointer, steps: int, schedule: Schedule, address: int,
    trace: np.ndarray,
) -> None:  # fmt: skip
    begin(ground, friction, tally, ell[0])
    record(ground.landscape, tally, ell[0], trace, 0)
    pace, moments, states = 1 / friction.epsilon, pointer(schedule.moments, 0), pointer(schedule.states, 0)
    for node in range(1, steps + 1):
        q, load, duration, stop = tally.q, ell[node], item(schedule.durations, node), item(schedule.stops, node)
        if duration > 0:
            tally.clock = 0.0
            # Two inlined copies, each with a constant direction. On a tie the state stays put.
            if load - friction.rho - tally.y > NOISE * (abs(load) + friction.rho):
                hold = Hold(load - friction.rho, 1, duration * pace, moments, pace, stop, states)
                relax(ground, tally, hold, load, node)
                tally.dissipation += friction.rho * (tally.q - q)
            elif tally.y - (load + friction.rho_down) > NOISE * (abs(load) + friction.rho_down):
                hold = Hold(load + friction.rho_down, -1, duration * pace, moments, pace, stop, states)
                relax(ground, tally, hold, load, node)
                tally.dissipation += friction.rho_down * (q - tally.q)
            note_state(tally, tally.q)
        for first in range(tally.reading, stop, WIDTH):
            save(states, first, tally.q)
        tally.reading = stop
        record(ground.landscape, tally, load, trace, node)
    for i in range(tally.reading):
        put(address, i, states[i])


@jit
def by_holds(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, readings: Readings, statuses: np.ndarray, schedule: Schedule, trace: np.ndarray,
) -> int:  # fmt: skip
    """Run the points that are PENDING in `statuses`, or all if that is empty. Returns how many failed.

    `trace` is as in `stepping.step_by_step`.
    """
    counter, tally, table, results = new_counter(), new_tally(), new_table(room), pointer(addresses, 0)
    cursor, failed, ell, steps = Cursor(first, 0, 0, 0), 0, table.ell, loadings.shapes.shape[1] - 1
    (outer, row, step), times = split_rows(grid), readings.nodes.shape[1]
    for _ in range(rewind(outer, counter)):
        if contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, True)
            plan_holds(loadings, cursor.loading, readings, schedule)
        for j in range(row):
            here = along(cursor, step, j)
            if len(statuses) and item(statuses, here.out) != PENDING:
                continue
            status = first_status(contents_of(table).status, landscapes, frictions, here)
            if status == OK:
                ground, friction = ground_at(kind, landscapes, here.landscape), friction_at(frictions, here.friction)
                _follow(ground, friction, tally, ell, steps, schedule, results[SLOT.q] + 8 * here.out * times, trace)
                failed += close_tally(ground.landscape, tally, ell[0], ell[steps], results, here.out)
            else:
                publish_status(results, here.out, status)
                failed += 1
        cursor = move_on(outer, cursor, counter)
    return failed
