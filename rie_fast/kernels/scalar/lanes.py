"""The driver that takes every step, with time outside and up to LANES points inside, in SIMD lanes.

It serves viscous points, and loads that turn too often for `runs`. The lanes need not share a load.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.friction import tie
from rie_fast.kernels.grid import Cursor, cursor_at, entry_of
from rie_fast.kernels.loads import RATE, Loadings, Readings, shape_number
from rie_fast.kernels.lowlevel.memory import Pointer, Record, copy_record, item, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, some
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.results import LOAD_NOT_FINITE, OK, readings_of
from rie_fast.kernels.scalar.defect import Step
from rie_fast.kernels.scalar.events import Ground, ground_at, next_event
from rie_fast.kernels.scalar.feed import (
    Feed,
    feed_ranges,
    feed_steps,
    new_lines,
    new_loads,
    new_ranges,
    new_rates,
    open_feed,
)
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import STATE, Friction, Points, friction_at, new_state
from rie_fast.kernels.scalar.pieces import barrier
from rie_fast.kernels.scalar.rate_independent import begin, held_between
from rie_fast.kernels.scalar.rows import BLOCK, LANE, RANGE, Block, at_rest, range_of
from rie_fast.kernels.scalar.state import close_state, wants_defect
from rie_fast.kernels.scalar.stepping import plain_step
from rie_fast.kernels.scalar.table import Room, Table, new_table

ENOUGH_TO_SHARE = LANES // 2  # so many points with one loading do not wait for others to fill the lanes

_new_states, _new_lanes = stack(STATE, LANES), stack(float, LANE.size)
_new_loadings, _new_first_loads = stack(np.int64, LANES), stack(float, LANES)


class Batch(NamedTuple):
    """The points in the lanes: `size` of them, from number `first` on."""

    kind: Landscape
    points: Points
    loadings: Loadings
    cursors: np.ndarray
    first: int
    size: int
    states: Pointer
    lanes: Pointer


@inline
def _point(batch: Batch, i: int) -> tuple[Cursor, Ground, Friction]:
    cursor = cursor_at(batch.cursors, batch.first + i)
    ground = ground_at(batch.kind, batch.points.landscapes, cursor.landscape)
    return cursor, ground, friction_at(batch.points.frictions, cursor.friction)


@jit
def _idle(lanes: Pointer, i: int) -> None:
    """Make a lane one that never moves."""
    for start in range(0, LANE.size, LANES):
        lanes[start + i] = 1.0
    lane = LANE.lane(lanes, i)
    lane.live = lane.owed = 0.0
    lane.up = lane.down = lane.q_hi = lane.ell_hi = math.inf
    lane.q_lo = lane.ell_lo = -math.inf


@jit
def _enter(ground: Ground, friction: Friction, state: Record, lanes: Pointer, i: int) -> None:
    """Put a point into its lane, with empty accounts and the limits within which it may step there."""
    lane = LANE.lane(lanes, i)
    lane.ell_lo, lane.ell_hi = -math.inf, math.inf
    if friction.energetic and state.status == OK:
        down, up = next_event(ground, state, -1, True).y, next_event(ground, state, 1, True).y
        lane.ell_lo, lane.ell_hi = down - friction.rho_down, up + friction.rho
        if not down <= state.y <= up:  # friction holds it past an event, which then moves as soon as the state does
            lane.ell_lo, lane.ell_hi = held_between(ground, friction, state)
    if state.status != OK:
        _idle(lanes, i)
        return
    piece, q = item(ground.pieces, state.piece), state.q
    # The lanes know no tie, so the thresholds take it in.
    lane.up = friction.rho + tie(friction.rho, friction.rho)
    lane.down = friction.rho_down + tie(friction.rho_down, friction.rho_down)
    lane.q_lo, lane.q_hi = piece.q_lo, piece.q_hi
    if not piece.q_lo <= q <= piece.q_hi:  # a viscous state between two pieces, which must stay in its well
        left = state.piece - (q < piece.q_lo)
        top = barrier(ground.landscape, ground.pieces, left)
        lane.q_lo = item(ground.pieces, left).q_hi if q < top else top
        lane.q_hi = top if q < top else item(ground.pieces, left + 1).q_lo
    ground.landscape.enter_lane(lane, q)
    if piece.q_lo == q == piece.q_hi:  # on a corner or a bound, which bears a range of forces
        lane.up += piece.g_hi - lane.g
        lane.down += lane.g - piece.g_lo
    lane.q = lane.q_max = lane.q_min = q
    lane.dissipation = lane.viscous_loss = lane.defect = lane.supplied = lane.crookedness = 0.0
    lane.iterations = lane.flowing = lane.residual = lane.owed = 0.0
    lane.live = 1.0


@jit
def _leave(ground: Ground, state: Record, lane: Struct) -> None:
    """Bring a point's state up to date with its lane."""
    if state.status != OK or lane.q_max == lane.q_min:
        return
    piece, q = item(ground.pieces, state.piece), clamp(lane.q, lane.q_lo, lane.q_hi)
    defect, g = ground.landscape.leave_lane(lane, state.q, q)
    state.q, state.y = q, clamp(g, piece.g_lo, piece.g_hi) if piece.q_lo <= q <= piece.q_hi else g
    state.q_max, state.q_min = max(state.q_max, lane.q_max), min(state.q_min, lane.q_min)
    state.defect += defect
    state.dissipation += lane.dissipation
    state.viscous_loss += lane.viscous_loss
    state.iterations += int(lane.iterations)
    state.flowing += int(lane.flowing)
    state.residual = max(state.residual, lane.residual)


@jit
def _one_by_one(
    ground: Ground, friction: Friction, state: Record, block: Block, lane: int, first: int, stop: int, per_rate: float
) -> None:
    """Take the steps `first` to `stop` of a block with the scalar return map."""
    i, low, high = lane * block.own, math.inf, -math.inf
    steady = RANGE.lane(block.ranges, i).rate
    for n in range(first, stop):
        step = Step(block.loads[n * LANES + i], block.loads[(n + 1) * LANES + i], block.first + n, block.counted)
        if not math.isfinite(step.stop):
            state.status = LOAD_NOT_FINITE
        elif not low <= step.stop <= high:
            plain_step(
                ground, friction, state, step, per_rate * (steady if steady == steady else block.rates[n * LANES + i])
            )
            if friction.epsilon == 0 and state.status == OK and n + 1 < stop:
                low, high = held_between(ground, friction, state)


@inline
def _read(batch: Batch, readings: Readings, block: Block) -> int:
    """Take the viscous readings in a block, on copies of the states. Returns the node of the next one."""
    aside, times, soonest = new_state(), readings.nodes.shape[1], batch.loadings.shapes.shape[1]
    for i in range(batch.size):
        (cursor, ground, friction), state = _point(batch, i), item(batch.states, i)
        shape, per_rate = (
            shape_number(batch.loadings, cursor.loading),
            entry_of(batch.loadings.table, RATE, cursor.loading),
        )
        done, before = -1, state.q
        while state.reading < times and friction.epsilon > 0:
            n = readings.nodes[shape, state.reading] - block.first
            if n >= block.size:
                soonest = min(soonest, block.first + n)
                break
            if done < 0:
                copy_record(state, aside)
                _leave(ground, aside, LANE.lane(batch.lanes, i))
            if n >= done:
                _one_by_one(ground, friction, aside, block, i, max(done, 0), n, per_rate)
                done, before = n + 1, aside.q
                _one_by_one(ground, friction, aside, block, i, n, n + 1, per_rate)
            share = readings.shares[shape, state.reading]
            readings_of(pointer(batch.points.results, 0), cursor.out, times)[state.reading] = (
                1 - share
            ) * before + share * aside.q
            state.reading += 1
    return soonest


@inline
def _rests(batch: Batch, block: Block, pack: int) -> bool:
    marks = LANE.pack(batch.lanes, pack)
    return not some(~at_rest(marks, range_of(block, pack)) & (marks.live > 0.0))


@inline
def _moving(batch: Batch, block: Block) -> tuple[int, int]:
    """The lanes from the first pack that may move in this block to the last. Both are 0 if none may."""
    first, stop = 0, batch.size + -batch.size % WIDTH
    while stop and _rests(batch, block, stop - WIDTH):
        stop -= WIDTH
    while first + WIDTH < stop and _rests(batch, block, first):
        first += WIDTH
    return first, stop


@inline
def _catch_up(batch: Batch, block: Block, first: int, stop: int, done: int) -> None:
    """Bring the lanes that stayed behind to where the others are, `done` steps into the block."""
    for pack in range(first, stop, WIDTH):
        for i in range(pack, pack + WIDTH if some(LANE.pack(batch.lanes, pack).owed > 0.0) else pack):
            lane = LANE.lane(batch.lanes, i)
            if lane.owed and lane.live:
                (cursor, ground, friction), state = _point(batch, i), item(batch.states, i)
                per_rate = entry_of(batch.loadings.table, RATE, cursor.loading)
                _leave(ground, state, lane)
                _one_by_one(ground, friction, state, block, i, done - int(lane.owed), done, per_rate)
                _enter(ground, friction, state, batch.lanes, i)
            lane.owed = 0.0


@inline
def _drive(batch: Batch, readings: Readings, table: Table) -> None:
    """Run the points in the lanes to the end."""
    loadings, lanes, count, results = batch.loadings, batch.lanes, batch.size, pointer(batch.points.results, 0)
    chosen, own, one_shape = _new_loadings(), 0, True
    for i in range(count):
        chosen[i] = cursor_at(batch.cursors, batch.first + i).loading
        own |= chosen[i] != chosen[0]
        one_shape &= shape_number(loadings, chosen[i]) == shape_number(loadings, chosen[0])
    feed = Feed(loadings, table, new_lines(), chosen[0], one_shape)
    block = Block(0, 0, new_loads(), new_rates(), new_ranges(), own, wants_defect(results))
    open_feed(feed, block, chosen, count)

    steps, first_loads = loadings.shapes.shape[1] - 1, _new_first_loads()
    for i in range(count, count + -count % WIDTH):
        _idle(lanes, i)
    for i in range(count):
        (cursor, ground, friction), state = _point(batch, i), item(batch.states, i)
        first_loads[i] = block.loads[i * own]
        begin(ground, friction, state, first_loads[i] if math.isfinite(first_loads[i]) else 0.0)
        state.status = state.status if math.isfinite(first_loads[i]) else LOAD_NOT_FINITE
        LANE.lane(lanes, i).drag = friction.epsilon * entry_of(loadings.table, RATE, cursor.loading)
        ground.landscape.share_constants(batch.points.landscapes, cursor.landscape, i)
        _enter(ground, friction, state, lanes, i)

    landscape, soonest = _point(batch, 0)[1].landscape, 0 if readings.nodes.shape[1] else steps
    for node in range(0, steps, BLOCK):
        block = Block(node, min(BLOCK, steps - node), block.loads, block.rates, block.ranges, own, block.counted)
        feed_ranges(feed, block, count)
        (first, stop), done = _moving(batch, block), 0
        if stop or soonest < node + block.size or node + BLOCK >= steps:
            feed_steps(feed, block)
        if soonest < node + block.size:
            soonest = _read(batch, readings, block)
        while stop and done < block.size:
            done, behind = landscape.step_lanes(lanes, first, stop, block, done)
            if behind:
                _catch_up(batch, block, first, stop, done)

    for i in range(count):
        (cursor, ground, _), state = _point(batch, i), item(batch.states, i)
        _leave(ground, state, LANE.lane(lanes, i))
        last_load = block.loads[block.size * LANES + i * own]
        close_state(ground.landscape, state, first_loads[i], last_load, results, cursor.out)


@jit
def in_lanes(
    kind: Landscape, points: Points, cursors: np.ndarray, loadings: Loadings, readings: Readings, room: Room
) -> None:
    """Run the points at these `cursors`. Those that share a loading should come together."""
    states, lanes, table, first = _new_states(), _new_lanes(), new_table(room), 0
    while first < len(cursors):
        most, alike = min(LANES, len(cursors) - first), 1
        while alike < most and cursor_at(cursors, first + alike).loading == cursor_at(cursors, first).loading:
            alike += 1
        count = alike if alike >= ENOUGH_TO_SHARE else most
        _drive(Batch(kind, points, loadings, cursors, first, count, states, lanes), readings, table)
        first += count
