"""The driver that takes every step, with time outside and up to LANES points inside, in SIMD lanes.

It serves viscous points and noisy loads, and is the cross-check of `runs`. The lanes need not share a load: each can
work out its own response to its own shape.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.grid import Cursor, entry_of, move_on, new_counter, rewind
from rie_fast.kernels.loads import PACE, STATUS, Loadings, Readings, equal_steps, rates_of, shape_number
from rie_fast.kernels.lowlevel.memory import Pointer, Record, copy_record, item, pointer, put, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import LOAD_NOT_FINITE, OK, PENDING, SLOT
from rie_fast.kernels.scalar import rows as row
from rie_fast.kernels.scalar.defect import Step
from rie_fast.kernels.scalar.events import Ground, ground_at, next_event
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import TALLY, Friction, Landscapes, first_status, friction_at, new_tally
from rie_fast.kernels.scalar.pieces import end
from rie_fast.kernels.scalar.rate_independent import begin, held_between
from rie_fast.kernels.scalar.rows import STRIDE, Stride
from rie_fast.kernels.scalar.stepping import plain_step
from rie_fast.kernels.scalar.strides import (
    Feed,
    fill_rates,
    fill_stride,
    new_loads,
    new_rates,
    new_scales,
    new_shapes,
    open_feed,
    still_until,
)
from rie_fast.kernels.scalar.table import Room, new_table
from rie_fast.kernels.scalar.tally import close_tally, wants_defect

_ENOUGH_TO_SHARE = LANES // 2  # so many points with one loading do not wait for others to fill the lanes
_MOST_HALVINGS = 12  # of the way to a barrier

# Rows of integers: each lane's cursor, and its next reading.
_OUT, _LOADING, _LANDSCAPE, _FRICTION, _READING, _END = range(0, 6 * LANES, LANES)
_new_points, _new_tallies = stack(np.int64, _END), stack(TALLY, LANES)
_new_lanes, _new_first_loads = stack(float, row.END), stack(float, LANES)


class Batch(NamedTuple):
    """The points in the lanes."""

    points: Pointer
    tallies: Pointer
    lanes: Pointer


@jit
def _idle(lanes: Pointer, i: int) -> None:
    """Make a lane one that never moves and never stops."""
    for offset in range(0, row.END, LANES):
        lanes[offset + i] = 1.0
    lanes[row.OWED + i] = 0.0
    lanes[row.UP + i] = lanes[row.DOWN + i] = lanes[row.Q_HI + i] = lanes[row.ELL_HI + i] = math.inf
    lanes[row.Q_LO + i] = lanes[row.ELL_LO + i] = -math.inf


@inline
def _well_within(landscape: Landscape, q: float, g: float, low: float, high: float) -> tuple[float, float]:
    """A stretch of the gap about q that ends short of the barrier, where g changes sign."""
    far = high if g >= 0 else low
    for _ in range(_MOST_HALVINGS):
        if (landscape.probe(far)[1] >= 0) == (g >= 0):
            return (low, far) if g >= 0 else (far, high)
        far = 0.5 * (q + far)
    return q, q


@jit
def _enter(ground: Ground, friction: Friction, tally: Record, lanes: Pointer, i: int) -> None:
    """Put a point into its lane, with the limits within which it may glide."""
    ell_lo, ell_hi = -math.inf, math.inf
    if friction.energetic and tally.status == OK:
        down, up = next_event(ground, tally, -1, True).y, next_event(ground, tally, 1, True).y
        ell_lo, ell_hi = down - friction.rho_down, up + friction.rho
        if not down <= tally.y <= up:  # friction holds it past an event, which then moves as soon as the state does
            ell_lo, ell_hi = held_between(ground, friction, tally)
    if tally.status != OK:
        _idle(lanes, i)
        return
    piece, q = item(ground.pieces, tally.piece), tally.q
    f, g, h = ground.landscape.probe(q)
    # A hair wider, so that rounding does not move a state whose load only ties with its threshold.
    up, down, q_lo, q_hi = friction.rho * (1 + NOISE), friction.rho_down * (1 + NOISE), piece.q_lo, piece.q_hi
    if not q_lo <= q <= q_hi:
        # A viscous state between two pieces: it may glide for as long as it stays in its well.
        s = 1 if q > q_hi else -1
        near, far = end(piece, s)[0], end(item(ground.pieces, tally.piece + s), -s)[0]
        q_lo, q_hi = _well_within(ground.landscape, q, g, min(near, far), max(near, far))
    elif q_lo == q_hi:  # on a corner or a bound, which bears a range of forces
        up, down = up + (piece.g_hi - g), down + (g - piece.g_lo)
    lanes[row.Q + i], lanes[row.F + i], lanes[row.G + i], lanes[row.H + i] = q, f, g, h
    lanes[row.UP + i], lanes[row.DOWN + i], lanes[row.Q_LO + i], lanes[row.Q_HI + i] = up, down, q_lo, q_hi
    lanes[row.ELL_LO + i], lanes[row.ELL_HI + i] = ell_lo, ell_hi
    lanes[row.Q_MAX + i] = lanes[row.Q_MIN + i] = q
    lanes[row.DISSIPATION + i] = lanes[row.DEFECT + i] = lanes[row.VISCOUS_LOSS + i] = lanes[row.OWED + i] = 0.0
    lanes[row.ITERATIONS + i] = lanes[row.FLOWING + i] = lanes[row.RESIDUAL + i] = 0.0


@jit
def _leave(ground: Ground, tally: Record, lanes: Pointer, i: int) -> None:
    """Bring a point's tally up to date with its lane."""
    if tally.status != OK:
        return
    piece, q = item(ground.pieces, tally.piece), lanes[row.Q + i]
    if q != tally.q:
        g = ground.landscape.probe(q)[1]
        tally.q, tally.y = q, clamp(g, piece.g_lo, piece.g_hi) if piece.q_lo <= q <= piece.q_hi else g
    tally.q_max, tally.q_min = max(tally.q_max, lanes[row.Q_MAX + i]), min(tally.q_min, lanes[row.Q_MIN + i])
    tally.dissipation += lanes[row.DISSIPATION + i]
    tally.defect += lanes[row.DEFECT + i]
    tally.viscous_loss += lanes[row.VISCOUS_LOSS + i]
    tally.iterations += int(lanes[row.ITERATIONS + i])
    tally.flowing += int(lanes[row.FLOWING + i])
    tally.residual = max(tally.residual, lanes[row.RESIDUAL + i])


@jit
def _one_by_one(
    ground: Ground, friction: Friction, tally: Record, stride: Stride, lane: int, node: int, first: int, stop: int,
    loadings: Loadings, loading: int,
) -> None:  # fmt: skip
    """Take the steps `first` to `stop` of the stride from `node` with the scalar return map."""
    loads, low, high = pointer(stride.loads, lane * stride.own), math.inf, -math.inf
    pace, rates = entry_of(loadings.table, PACE, loading), rates_of(loadings, loading)
    for n in range(first, stop):
        step = Step(loads[n * LANES], loads[(n + 1) * LANES], node + n, stride.counted)
        if not low <= step.stop <= high:
            plain_step(ground, friction, tally, step, pace * rates[0 if stride.even else node + n])
            if friction.epsilon == 0 and tally.status == OK:
                low, high = held_between(ground, friction, tally)


@inline
def _read(
    kind: Landscape, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray, results: Pointer,
    readings: Readings, batch: Batch, count: int, stride: Stride, node: int,
) -> int:  # fmt: skip
    """Take the viscous readings in the stride from `node`, on copies of the tallies. Returns the next one's node."""
    points, aside, times, soonest = batch.points, new_tally(), readings.nodes.shape[1], loadings.shapes.shape[1]
    for i in range(count):
        first = shape_number(loadings, points[_LOADING + i]) * times
        friction = friction_at(frictions, points[_FRICTION + i])
        while points[_READING + i] < times and friction.epsilon > 0:
            reading = points[_READING + i]
            n = item(readings.nodes, first + reading) - node
            if n >= STRIDE:
                soonest = min(soonest, node + n)
                break
            ground = ground_at(kind, landscapes, points[_LANDSCAPE + i])
            copy_record(item(batch.tallies, i), aside)
            _leave(ground, aside, batch.lanes, i)
            _one_by_one(ground, friction, aside, stride, i, node, 0, n, loadings, points[_LOADING + i])
            before = aside.q
            _one_by_one(ground, friction, aside, stride, i, node, n, n + 1, loadings, points[_LOADING + i])
            share = item(readings.shares, first + reading)
            put(results[SLOT.q], points[_OUT + i] * times + reading, (1 - share) * before + share * aside.q)
            points[_READING + i] += 1
    return soonest


@inline
def _drive(
    kind: Landscape, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray, results: Pointer,
    readings: Readings, batch: Batch, count: int, feed: Feed,
) -> int:  # fmt: skip
    """Run the points in the lanes to the end. Returns how many failed."""
    points, tallies, lanes = batch
    steps, first_loads, failed = loadings.shapes.shape[1] - 1, _new_first_loads(), 0
    own = open_feed(feed, loadings, pointer(points, _LOADING), count)
    paced = own * feed.shapes[LANES] * (len(loadings.rates) > 1)
    stride = Stride(feed.loads, own, feed.rates, paced, equal_steps(loadings), wants_defect(results))
    for i in range(LANES):
        _idle(lanes, i)
    for i in range(count):
        ground = ground_at(kind, landscapes, points[_LANDSCAPE + i])
        friction = friction_at(frictions, points[_FRICTION + i])
        first_loads[i], tally = feed.loads[i * own], item(tallies, i)
        begin(ground, friction, tally, first_loads[i] if math.isfinite(first_loads[i]) else 0.0)
        tally.status = tally.status if math.isfinite(first_loads[i]) else LOAD_NOT_FINITE
        lanes[row.DRAG + i] = friction.epsilon * entry_of(loadings.table, PACE, points[_LOADING + i])
        ground.landscape.enter_lane(landscapes, points[_LANDSCAPE + i], lanes, i)
        _enter(ground, friction, tally, lanes, i)
    gliding = kind.at(landscapes, points[_LANDSCAPE])

    node, size, soonest = 0, 0, 0 if readings.nodes.shape[1] else steps
    while node < steps:
        size, owing, moving = min(STRIDE, steps - node), True, True
        if not fill_stride(feed, loadings, stride, count, node, size):
            _drop_undefined(batch, count, stride)
        if soonest < node + size:
            soonest = _read(kind, landscapes, loadings, frictions, results, readings, batch, count, stride, node)
        glides = size == STRIDE
        if glides and not stride.even:
            fill_rates(loadings, pointer(points, _LOADING), stride, count, node)
        if glides:
            owing, moving = gliding.glide(lanes, count, stride)
        for i in range(count * owing):
            owed = int(lanes[row.OWED + i]) if glides else size
            if owed:
                ground = ground_at(kind, landscapes, points[_LANDSCAPE + i])
                friction, tally = friction_at(frictions, points[_FRICTION + i]), item(tallies, i)
                _leave(ground, tally, lanes, i)
                _one_by_one(ground, friction, tally, stride, i, node, size - owed, size, loadings, points[_LOADING + i])
                _enter(ground, friction, tally, lanes, i)
        node += size
        if not (moving or own):
            node = still_until(feed, loadings, lanes, count, node, min(soonest, steps - 1))

    for i in range(count):
        ground, tally = ground_at(kind, landscapes, points[_LANDSCAPE + i]), item(tallies, i)
        _leave(ground, tally, lanes, i)
        last_load = feed.loads[size * LANES + i * own]
        failed += close_tally(ground.landscape, tally, first_loads[i], last_load, results, points[_OUT + i])
    return failed


@jit
def _drop_undefined(batch: Batch, count: int, stride: Stride) -> None:
    """Fail the points whose load is not finite in this stride, and give their lanes a harmless one."""
    for i in range(count):
        if not math.isfinite(stride.loads[row.HIGHEST * LANES + i * stride.own]):
            item(batch.tallies, i).status = LOAD_NOT_FINITE
            _idle(batch.lanes, i)
    for i in range(LANES):
        if not math.isfinite(stride.loads[row.HIGHEST * LANES + i]):
            for n in range(row.LOAD_ROWS):
                stride.loads[n * LANES + i] = 0.0


@jit
def in_lanes(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, readings: Readings, statuses: np.ndarray,
) -> int:  # fmt: skip
    """Run the points that are PENDING in `statuses`, or all if that is empty. Returns how many failed."""
    counter, results = new_counter(), pointer(addresses, 0)
    feed = Feed(new_loads(), new_rates(), new_scales(), new_shapes(), new_table(room))
    batch, cursor, count, failed = Batch(_new_points(), _new_tallies(), _new_lanes()), Cursor(first, 0, 0, 0), 0, 0
    points, size = batch.points, rewind(grid, counter)
    for n in range(size):
        if len(statuses) == 0 or item(statuses, cursor.out) == PENDING:
            status = first_status(int(entry_of(loadings.table, STATUS, cursor.loading)), landscapes, frictions, cursor)
            if status == OK:
                points[_OUT + count], points[_LOADING + count], points[_READING + count] = cursor.out, cursor.loading, 0
                points[_LANDSCAPE + count], points[_FRICTION + count] = cursor.landscape, cursor.friction
                count += 1
            else:
                publish_status(results, cursor.out, status)
                failed += 1
        cursor = move_on(grid, cursor, counter)
        shared = count >= _ENOUGH_TO_SHARE and points[_LOADING] == points[_LOADING + count - 1] != cursor.loading
        if count == LANES or shared or (count and n == size - 1):
            failed += _drive(kind, landscapes, loadings, frictions, results, readings, batch, count, feed)
            count = 0
    return failed
