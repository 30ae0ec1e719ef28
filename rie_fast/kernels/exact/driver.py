"""The driver for exact viscous points. A pack of them step together, each with its own clock and length of step.

A lane whose point has ended takes the next one, so none waits for the slowest.
"""

import math

import numpy as np

from rie_fast.kernels.calls import LANES, rows_of, set_lane
from rie_fast.kernels.exact.flow import MOTION, Course, Mark, argument_at, conclude_step, go_on
from rie_fast.kernels.exact.radau import STEP, Path, try_step
from rie_fast.kernels.friction import threshold
from rie_fast.kernels.grid import Cursor, cursor_at
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer, put, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.results import SLOT, readings_of
from rie_fast.kernels.scalar.events import ground_at
from rie_fast.kernels.scalar.layout import STATE, Points, friction_at
from rie_fast.kernels.scalar.rate_independent import begin
from rie_fast.kernels.scalar.smooth import Smooth
from rie_fast.kernels.scalar.state import close_state

_new_states, _new_motions = stack(STATE, WIDTH), stack(MOTION, WIDTH)
_new_steps, _new_series = stack(float, STEP.size), stack(float, LANES)
_IDLE = -1  # in place of a lane's `out`


@inline
def _mark(kind: Smooth, points: Points, course: Course, motion: Record) -> Mark:
    readings = readings_of(pointer(points.results, 0), motion.out, course.readings.nodes.shape[1])
    ground = ground_at(kind, points.landscapes, motion.landscape)
    return Mark(ground, friction_at(points.frictions, motion.friction), course, readings)


@inline
def _open(
    kind: Smooth, points: Points, course: Course, cursor: Cursor, state: Record, motion: Record, lane: int
) -> None:
    motion.out, motion.loading, motion.landscape, motion.friction = cursor
    motion.node = motion.unbroken = 0
    motion.clock = motion.duration = 0.0
    motion.ell_last, motion.S_jump = course.ell[cursor.loading, 0], math.nan
    mark, (slope, site, load) = _mark(kind, points, course, motion), course.functions
    begin(mark.ground, mark.friction, state, motion.ell_last)
    motion.stretch = 2 * state.piece
    set_lane(site, cursor.landscape, rows_of(site), lane)
    for i in range(lane, LANES, WIDTH):
        set_lane(slope, cursor.landscape, rows_of(slope), i)
        set_lane(load, cursor.loading, rows_of(load), i)


@inline
def _pose(mark: Mark, state: Record, motion: Record, step: Struct) -> None:
    """Put a mark's next step into its lane."""
    motion.length = min(motion.length, motion.duration - motion.clock)
    step.q, step.low, step.high = state.q, motion.low, motion.high
    step.argument, step.ell = argument_at(motion, motion.clock), motion.ell
    step.change = (motion.last - motion.first) * (motion.length / motion.duration)
    step.shift = motion.s * threshold(motion.s, mark.friction.rho, mark.friction.rho_down)
    step.v, step.extent = mark.friction.epsilon / motion.length, state.q_max - state.q_min


@inline
def _close(mark: Mark, state: Record, motion: Record, results: Pointer) -> None:
    close_state(mark.ground.landscape, state, mark.course.ell[motion.loading, 0], motion.ell_last, results, motion.out)
    put(results[SLOT.S_jump], motion.out, motion.S_jump)
    motion.out = _IDLE


@jit
def integrate(kind: Smooth, points: Points, cursors: np.ndarray, course: Course, trace: np.ndarray) -> None:
    """Run the points at these `cursors`. `trace` is as in `stepping.step_by_step`."""
    states, motions, steps, series = _new_states(), _new_motions(), _new_steps(), _new_series()
    results, opened = pointer(points.results, 0), 0
    for lane in range(WIDTH):
        item(motions, lane).out = _IDLE
    for i in range(STEP.size):
        steps[i] = 0.0
    while True:
        busy = False
        for lane in range(WIDTH):
            state, motion, step = item(states, lane), item(motions, lane), STEP.lane(steps, lane)
            stepped = motion.out != _IDLE
            while motion.out != _IDLE or opened < len(cursors):
                if motion.out == _IDLE:
                    _open(kind, points, course, cursor_at(cursors, opened), state, motion, lane)
                    opened += 1
                mark = _mark(kind, points, course, motion)
                flows = stepped and conclude_step(mark, state, motion, step, Path(pointer(series, lane)))
                if flows or go_on(mark, state, motion, trace):
                    _pose(mark, state, motion, step)
                    busy = True
                    break
                _close(mark, state, motion, results)
                stepped, step.v, step.change = False, math.nan, 0.0  # an idle lane fails at once
        if not busy:
            return
        try_step(STEP.pack(steps, 0), course.functions, series)
