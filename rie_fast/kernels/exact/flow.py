"""One viscous mark between its steps: when it starts to flow, how far a step counts, and what it then meets.

Between two nodes the load is smooth and monotone. So within such a *segment* a flow ends at most once, where the
mark's speed falls to 0 under a load that recedes, and begins at most once, where the load passes the threshold.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.accounts import KNOWN_STIMULUS, note_jump, note_state
from rie_fast.kernels.calls import rows_address, run, set_lane
from rie_fast.kernels.exact.radau import LOAD, Functions, Path, loss_until, move_and_speed, whole_move
from rie_fast.kernels.exact.stretches import at_edge, edge, inner_edge, is_gap, last_smooth
from rie_fast.kernels.floats import EPS, TINY, clamp
from rie_fast.kernels.friction import threshold, yield_load, yields
from rie_fast.kernels.loads import Readings
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at, item, record_type
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.results import NOT_CONVERGED, OK
from rie_fast.kernels.roots import first_positive
from rie_fast.kernels.scalar.events import Ground
from rie_fast.kernels.scalar.layout import Friction
from rie_fast.kernels.scalar.pieces import barrier, end, reach
from rie_fast.kernels.scalar.stepping import record

_MOST_TRIALS = 20_000  # of steps within one segment and one stretch
_SAFETY, _LEAST_FACTOR, _MOST_FACTOR = 0.9, 0.2, 10.0  # by which a step's length changes
# A step that goes far beyond its limit is taken again, to end just past it. Only near its end is a step accurate enough
# for the time of arrival, which is sensitive if the mark creeps up to a corner.
_FAR_BEYOND, _AIMED = 0.99, 1.002  # the share of the step that is within the limit; and the new step, over that part

# Where a mark is in its protocol. Its state q, the slope y there and its accounts are in a `layout.STATE`.
#   out, loading, landscape, friction   its `grid.Cursor`
#   node, clock, duration   the end of its segment, the time since the segment began, and its length
#   first, last, ell, ell_last   the protocol's argument at the segment's two ends; the load now, and at its end
#   trend, s, stretch   the direction of the load and that of the flow, each 0 if there is none; and where the mark is
#   length, trials   of the step to try; and how many were tried since it entered this stretch or segment
#   previous_length, previous_leeway   of the last step that counted. See `radau.try_step`
#   low, high, limit   the states between which g is smooth, and the one at which a step is cut off
#   barrier, well   the next state at which it changes wells, and the well beyond
#   unbroken   the direction of a flow that took a whole segment in one step, or else 0
#   S_jump   the stimulus at its first jump
MOTION = record_type(
    "clock duration first last ell ell_last length previous_length previous_leeway low high limit barrier S_jump",
    "out loading landscape friction node trend s stretch well trials unbroken",
)


class Course(NamedTuple):
    """The protocol, with a row for each loading. Its *argument* is straight in time from node to node.

    That is the stimulus if the protocol is made of straight lines, and else its clock.
    """

    arguments: np.ndarray
    ell: np.ndarray
    rates: np.ndarray  # one over the duration of each segment
    readings: Readings
    functions: Functions


class Mark(NamedTuple):
    """What stays the same throughout one point's run."""

    ground: Ground
    friction: Friction
    course: Course
    readings: Pointer  # where its states at the chosen times go


@inline
def argument_at(motion: Record, clock: float) -> float:
    if clock >= motion.duration:
        return motion.last
    return motion.first + (motion.last - motion.first) * (clock / motion.duration)


@inline
def _load_at(rows: Pointer, mark: Mark, argument: float) -> Struct:
    found = LOAD.lane(rows, 0)
    found.argument = argument
    run(mark.course.functions.load, rows, 1)
    return found


@inline
def _rows_for_loads(mark: Mark, motion: Record) -> Pointer:
    rows = floats_at(rows_address(mark.course.functions.load, 1))
    set_lane(mark.course.functions.load, motion.loading, rows, 0)
    return rows


@jit
def _drive_at(mark: Mark, motion: Record, clock: float) -> tuple[float, float]:
    """The load and the stimulus."""
    found = _load_at(_rows_for_loads(mark, motion), mark, argument_at(motion, clock))
    return found.ell if motion.first != motion.last else motion.ell, found.S


class _PastLoad(NamedTuple):
    mark: Mark
    rows: Pointer
    first: float
    per_time: float
    s: int
    ell: float

    def value_at(self, x: float) -> float:
        return self.s * (_load_at(self.rows, self.mark, self.first + self.per_time * x).ell - self.ell)


class _PastState(NamedTuple):
    """How far a path has gone beyond a move in the direction s. With `turning`, how fast it comes back."""

    path: Path
    s: int
    move: float
    turning: bool

    def value_at(self, x: float) -> float:
        move, speed = move_and_speed(self.path, x)
        return -self.s * speed if self.turning else self.s * (move - self.move)


@inline
def _next_reading(mark: Mark, state: Record, motion: Record) -> float:
    """Its time on the segment's clock, or infinity."""
    readings, i = mark.course.readings, state.reading
    if i == readings.nodes.shape[1] or readings.nodes[motion.loading, i] >= motion.node:
        return math.inf
    return readings.shares[motion.loading, i] * motion.duration


@inline
def _rest_until(mark: Mark, state: Record, motion: Record, clock: float) -> None:
    while _next_reading(mark, state, motion) <= clock:
        mark.readings[state.reading] = state.q
        state.reading += 1
    motion.clock = clock


@inline
def _resistance(mark: Mark, state: Record, motion: Record, s: int) -> float:
    """The slope that a move in the direction s must overcome. A corner or a bound bears a range of them."""
    pieces = mark.ground.pieces
    if not is_gap(motion.stretch) and at_edge(pieces, motion.stretch, s, state.q):
        return end(item(pieces, motion.stretch // 2), s)[1]
    return state.y


@inline
def _rho(mark: Mark, s: int) -> float:
    return threshold(s, mark.friction.rho, mark.friction.rho_down)


@inline
def _moves(mark: Mark, state: Record, motion: Record, s: int, ell: float) -> bool:
    return yields(s, ell, _rho(mark, s), _resistance(mark, state, motion, s))


@inline
def _open_segment(mark: Mark, state: Record, motion: Record) -> None:
    course, loading, node = mark.course, motion.loading, motion.node + 1
    motion.node, motion.clock, motion.duration = node, 0.0, 1 / course.rates[loading, node - 1]
    motion.first, motion.last = course.arguments[loading, node - 1], course.arguments[loading, node]
    motion.ell, motion.ell_last = course.ell[loading, node - 1], course.ell[loading, node]
    motion.trend = int(motion.ell_last > motion.ell) - int(motion.ell_last < motion.ell)
    motion.s = 1 if _moves(mark, state, motion, 1, motion.ell) else -int(_moves(mark, state, motion, -1, motion.ell))


@inline
def _wait(mark: Mark, state: Record, motion: Record) -> None:
    """Rest until the load passes the threshold, or to the segment's end."""
    s, clock = motion.trend, motion.duration
    if s and _moves(mark, state, motion, s, motion.ell_last):
        onset = yield_load(s, _rho(mark, s), _resistance(mark, state, motion, s))
        per_time = (motion.last - motion.first) / motion.duration
        past = _PastLoad(mark, _rows_for_loads(mark, motion), motion.first, per_time, s, onset)
        clock = first_positive(past, motion.clock, motion.duration)
        motion.s, motion.ell = s, _drive_at(mark, motion, clock)[0]
        if not is_gap(motion.stretch) and at_edge(mark.ground.pieces, motion.stretch, s, state.q):
            state.y = _resistance(mark, state, motion, s)
            motion.stretch += s
    _rest_until(mark, state, motion, clock)


@jit
def _change_wells(mark: Mark, state: Record, motion: Record, clock: float) -> None:
    """The mark passes its barrier at this time."""
    ell, S = _drive_at(mark, motion, clock)
    motion.S_jump = S if state.n_jumps == 0 else motion.S_jump
    after = motion.barrier + motion.s * (EPS * abs(motion.barrier) + TINY)  # it shows the direction
    note_jump(state, motion.barrier, after, ell, KNOWN_STIMULUS, KNOWN_STIMULUS, 1.0)
    state.n_jumps += 1
    state.well, motion.barrier = motion.well, motion.s * math.inf


@inline
def _look_ahead(mark: Mark, state: Record, motion: Record) -> None:
    """Set the limits of a step from the mark's stretch, and any barrier within them."""
    pieces, s, stretch = mark.ground.pieces, motion.s, motion.stretch
    farthest = last_smooth(pieces, stretch, s)
    behind, ahead = inner_edge(pieces, stretch, -s), inner_edge(pieces, farthest, s)
    motion.low, motion.high = min(behind, ahead), max(behind, ahead)
    motion.limit, motion.barrier, motion.trials = edge(pieces, farthest, s), s * math.inf, 0
    gap = stretch if is_gap(stretch) else farthest
    if is_gap(gap):
        motion.well = item(pieces, (gap + s) // 2).well
        if motion.well != state.well:
            motion.barrier = barrier(mark.ground.landscape, pieces, gap // 2)


@inline
def _set_off(mark: Mark, state: Record, motion: Record) -> None:
    """Pass any edges at which the mark stands, unless one of them holds it, and choose a first step."""
    pieces, s = mark.ground.pieces, motion.s
    while True:
        on_edge = at_edge(pieces, motion.stretch, s, state.q)
        if on_edge and not is_gap(motion.stretch) and not _moves(mark, state, motion, s, motion.ell):
            motion.s = 0
            return
        _look_ahead(mark, state, motion)
        if (
            is_gap(motion.stretch)
            and math.isfinite(motion.barrier)
            and (on_edge or s * (state.q - motion.barrier) >= 0)
        ):
            _change_wells(mark, state, motion, motion.clock)
        if not on_edge:
            break
        motion.stretch += s
        if not is_gap(motion.stretch):
            piece = item(pieces, motion.stretch // 2)
            entry, state.y = end(piece, -s)
            note_state(state, s * max(s * entry, s * state.q))
            if piece.status != OK:
                state.status = piece.status
                return
    _, g, h = mark.ground.landscape.probe(clamp(state.q, motion.low, motion.high))
    # The time in which the curvature, or else its change, alters the speed.
    rate = abs(h) + math.sqrt(abs((motion.ell - s * _rho(mark, s) - g) * mark.ground.landscape.dh()))
    motion.length = mark.friction.epsilon / rate if rate < math.inf else math.inf
    motion.previous_leeway = 0.0


@inline
def go_on(mark: Mark, state: Record, motion: Record, trace: np.ndarray) -> bool:
    """From a node or an event, go on until the mark flows. Returns False if its protocol ends first, or if it fails."""
    while state.status == OK:
        if motion.clock >= motion.duration:
            _rest_until(mark, state, motion, motion.duration)
            record(mark.ground.landscape, state, motion.ell_last, trace, motion.out, motion.node)
            if motion.node == mark.course.rates.shape[1]:
                break
            _open_segment(mark, state, motion)
            if motion.s * motion.unbroken > 0 and motion.duration > 0:  # as from row to row of a record
                motion.trials = 0
                return True
            motion.unbroken = 0
        elif motion.s == 0:
            _wait(mark, state, motion)
        else:
            _set_off(mark, state, motion)
            if motion.s and state.status == OK:
                return True
    return False


@inline
def _choose_length(motion: Record, leeway: float) -> None:
    """After a step that counted. As in Gustafsson's controller, the error's trend is taken to go on."""
    factor = _SAFETY * leeway
    if motion.previous_leeway > 0:
        factor *= clamp(motion.length * leeway / (motion.previous_length * motion.previous_leeway), 0.5, 1.25)
    motion.previous_length, motion.previous_leeway = motion.length, leeway
    motion.length *= clamp(factor, _LEAST_FACTOR, _MOST_FACTOR)


@inline
def _shorten(state: Record, motion: Record, leeway: float, path: Path) -> None:
    """After a step that did not count. If its `leeway` is NaN, Newton's method failed."""
    factor = max(_SAFETY * leeway, _LEAST_FACTOR) if leeway == leeway else 0.4
    if leeway == leeway and motion.s * (state.q + whole_move(path) - motion.limit) > 0:
        share = first_positive(_PastState(path, motion.s, motion.limit - state.q, False), 0.0, 1.0)
        factor = _AIMED * share if 0 < share < _SAFETY else factor
    motion.length *= factor


@inline
def conclude_step(mark: Mark, state: Record, motion: Record, step: Struct, path: Path) -> bool:
    """Take all of a step, or the part before the mark stops or reaches its limit, or none if it must be tried again.

    Returns whether the next step can be tried at once. After an event, a node or a failure, `go_on` comes first.
    """
    s, q, length = motion.s, state.q, motion.length
    motion.trials += 1
    if motion.trials > _MOST_TRIALS:
        state.status = NOT_CONVERGED
        return False
    if not step.leeway >= 1:
        _shorten(state, motion, step.leeway, path)
        return True

    share, z, y, loss = 1.0, q + whole_move(path), step.g_end, step.loss
    stops = motion.trend != s and not yields(s, step.ell_end, _rho(mark, s), y)
    if stops and motion.trend:
        share = first_positive(_PastState(path, s, 0.0, True), 0.0, 1.0)
        z = q + move_and_speed(path, share)[0]
    at_limit = s * (z - motion.limit) >= 0
    if at_limit:
        share, z = first_positive(_PastState(path, s, motion.limit - q, False), 0.0, share), motion.limit
        if 0 < share < _FAR_BEYOND:
            motion.length *= _AIMED * share
            return True
    next_stretch = s * (z - edge(mark.ground.pieces, motion.stretch, s)) > 0
    motion.stretch += s * next_stretch
    if stops and not (at_limit or motion.trend or is_gap(motion.stretch)):  # at rest under a hold, so exactly there
        y = motion.ell - s * _rho(mark, s)
        z = reach(mark.ground.landscape, item(mark.ground.pieces, motion.stretch // 2), y, 0.0, z, state)
    z = s * max(s * z, s * q)

    began = motion.clock
    clock = motion.duration if share == 1 and length >= motion.duration - began else began + share * length
    while _next_reading(mark, state, motion) <= clock:
        x = clamp((_next_reading(mark, state, motion) - began) / length, 0.0, share)
        mark.readings[state.reading] = (
            z if x == share else s * clamp(s * (q + move_and_speed(path, x)[0]), s * q, s * z)
        )
        state.reading += 1
    if s * (z - motion.barrier) >= 0:  # the moment matters only for the load, which a hold does not change
        x = first_positive(_PastState(path, s, motion.barrier - q, False), 0.0, share) if motion.trend else share
        _change_wells(mark, state, motion, began + x * length)
    motion.clock, motion.ell = clock, step.ell_end
    if share < 1:
        y, loss = mark.ground.landscape.probe(clamp(z, motion.low, motion.high))[1], loss_until(path, step.v, share)
        motion.ell = _drive_at(mark, motion, clock)[0]
    state.y = y
    state.viscous_loss += loss
    state.dissipation += _rho(mark, s) * abs(z - q)
    state.iterations += int(step.iterations)
    state.flowing += 1
    state.residual = max(state.residual, step.residual)
    note_state(state, z)

    if stops and not at_limit:
        motion.s = 0
    motion.unbroken = 0
    if stops or at_limit or (clock >= motion.duration and began > 0):  # after several steps, start afresh
        return False
    if next_stretch:
        _look_ahead(mark, state, motion)
    _choose_length(motion, step.leeway)
    motion.unbroken = s if clock >= motion.duration else 0
    return clock < motion.duration
