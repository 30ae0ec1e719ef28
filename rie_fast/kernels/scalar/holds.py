"""Viscous points under holds, with no step error: the return map `relax`, and its driver."""

import math

import numpy as np

from rie_fast.kernels.accounts import note_jump, note_state, publish_status
from rie_fast.kernels.floats import EPS, NOISE, TINY, adjacent, clamp, midpoint, near
from rie_fast.kernels.grid import Cursor, move_on, new_counter, rewind
from rie_fast.kernels.loads import Loadings, Readings, rates_of, shape_number
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer, put
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import OK, PENDING, SLOT
from rie_fast.kernels.scalar.decay import Hold
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Landscapes, first_status, friction_at, new_tally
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


@inline
def _time_readings(readings: Readings, shape: int, rates: Pointer, moments: np.ndarray) -> None:
    count = readings.nodes.shape[1]
    for i in range(count):
        rate = rates[item(readings.nodes, shape * count + i)]
        moments[i] = item(readings.shares, shape * count + i) * (1 / rate)


@jit
def by_holds(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, readings: Readings, statuses: np.ndarray, moments: np.ndarray, trace: np.ndarray,
) -> int:  # fmt: skip
    """Run the points that are PENDING in `statuses`, or all if that is empty. Returns how many failed.

    `moments` has room for the readings and a pack more. `trace` is as in `stepping.step_by_step`.
    """
    counter, tally, table, results = new_counter(), new_tally(), new_table(room), pointer(addresses, 0)
    cursor, failed, ell, steps = Cursor(first, 0, 0, 0), 0, table.ell, loadings.shapes.shape[1] - 1
    count, rates, nodes = readings.nodes.shape[1], rates_of(loadings, 0), pointer(readings.nodes, 0)
    for _ in range(rewind(grid, counter)):
        if len(statuses) and item(statuses, cursor.out) != PENDING:
            cursor = move_on(grid, cursor, counter)
            continue
        if contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, True)
            shape, rates = shape_number(loadings, cursor.loading), rates_of(loadings, cursor.loading)
            nodes = pointer(readings.nodes, shape * count)
            _time_readings(readings, shape, rates, moments)
        status = first_status(contents_of(table).status, landscapes, frictions, cursor)
        if status != OK:
            publish_status(results, cursor.out, status)
            failed += 1
            cursor = move_on(grid, cursor, counter)
            continue
        ground, friction = ground_at(kind, landscapes, cursor.landscape), friction_at(frictions, cursor.friction)
        begin(ground, friction, tally, ell[0])
        pace, address, stop = 1 / friction.epsilon, results[SLOT.q] + 8 * cursor.out * count, 0
        record(ground.landscape, tally, ell[0], trace, 0)
        for node in range(1, steps + 1):
            tally.reading, tally.clock, q, load = stop, 0.0, tally.q, ell[node]
            while stop < count and nodes[stop] < node:
                stop += 1
            s = 1 if load > tally.y else -1
            rho = friction.rho if s > 0 else friction.rho_down
            # On a tie the state stays put.
            if rates[node - 1] < math.inf and s * (load - s * rho - tally.y) > NOISE * (abs(load) + rho):
                span = (1 / rates[node - 1]) * pace
                relax(
                    ground, tally, Hold(load - s * rho, s, span, pointer(moments, 0), pace, stop, address), load, node
                )
                tally.dissipation += rho * abs(tally.q - q)
                note_state(tally, tally.q)
            for i in range(tally.reading, stop):
                put(address, i, tally.q)
            record(ground.landscape, tally, load, trace, node)
        failed += close_tally(ground.landscape, tally, ell[0], ell[steps], results, cursor.out)
        cursor = move_on(grid, cursor, counter)
    return failed
