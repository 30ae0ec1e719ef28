"""The viscous flow under a frozen load, which a state follows through a jump.

Each step is backward Euler, which bears stiffness and never overshoots a resting state: friction would keep it
there. A whole step against two halves gives the error and a second order. Only the path matters and not its
pace, so only the error across the path counts.
"""

import math

from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import CROSSING, LOST, STEP_BUDGET
from rie_fast.kernels.coupled.sites import FAR, copy, cost, distance, extent, probe, rebase
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import NOT_CONVERGED, OK, RUNAWAY

_TOLERANCE = 3e-6  # of a step, as a share of the path's length
_MOST_FAILURES = 30
_SLOWEST, _FASTEST = 1e10, 1e16  # the first step's drag, in floors for each reach
_RESTING = 0.1  # in floors: a smaller drag force is none
_OF_STATE, _OF_BOX = 1e-2, 1e-6  # shares of these count towards the path's length, which is 0 at first
_SAFETY = 1.2  # the drag is raised by this more than the error asks for, within the next limits
_ARRIVING, _CRUISING, _RETREATING = 0.25, 0.6, 4.0
_TRUSTED = 0.25  # of the last half step: a larger extrapolation is dropped


@jit
def _euler(work: Record, start: Record, end: Record, drag: float, rate: float) -> int:
    rebase(work, start)
    for i in range(work.n):
        work.problem.load[i] = work.flow.target[i] - drag * (start.x[i] - work.flow.origin[i])
    work.problem.v = drag + rate
    copy(work, start, end)
    return descend(work, end, CROSSING)


@jit
def flow(work: Record, z: Record) -> tuple[int, float]:
    """Let z flow to rest, with the problem's viscosity as a spring. Returns a status and D along the path."""
    landscape, problem = work.landscape, work.problem
    whole, half, halves, drag = work.flow.whole, work.flow.half, work.flow.halves, problem.v
    unit = work.point.floor / landscape.reach
    rate = _SLOWEST * unit
    for i in range(work.n):
        work.flow.origin[i], work.flow.target[i] = problem.base[i], problem.load[i]
        rate = larger(min(abs(z.h[i, i]), _FASTEST * unit), rate)
    result, spent, travelled, failure, failures = NOT_CONVERGED, 0.0, 0.0, OK, 0
    while work.step.iterations < STEP_BUDGET:
        work.step.iterations += 1
        status = _euler(work, z, whole, drag, rate)
        resting = status == OK and rate * distance(work, z, whole) <= _RESTING * work.point.floor
        if status == OK and not resting:
            status = _euler(work, z, half, drag, 2 * rate)
            resting = status == OK and distance(work, z, half) == 0
        if resting:
            # Failures, as at the edge of the landscape, shorten the steps until a true force hides in rounding.
            result = failure if rate * NOISE * extent(work, z) > SURE * work.point.floor else OK
            break
        if status == OK:
            status = _euler(work, half, halves, drag, 2 * rate)
        if status != OK:
            rate *= 3
            if status != LOST:
                failure, failures = status, failures + 1
            if failures > _MOST_FAILURES or status == RUNAWAY:
                result = status
                break
            continue

        length, last = distance(work, z, halves), distance(work, half, halves)
        along = across = 0.0
        for i in range(work.n):
            along += (halves.x[i] - whole.x[i]) * (halves.x[i] - z.x[i]) / length**2 if length > 0 else 0.0
        for i in range(work.n):
            across += (halves.x[i] - whole.x[i] - along * (halves.x[i] - z.x[i])) ** 2
        error = math.sqrt(across) / (
            _TOLERANCE * (travelled + length + _OF_STATE * extent(work, z) + _OF_BOX * landscape.reach)
        )
        rate *= clamp(_SAFETY * math.sqrt(error), _ARRIVING if last < 0.5 * length else _CRUISING, _RETREATING)
        if error > 1:
            continue
        for i in range(work.n):  # a large correction is that of a mark which has all but arrived
            correction = halves.x[i] - whole.x[i]
            trusted = abs(correction) < _TRUSTED * abs(halves.x[i] - half.x[i])
            whole.x[i] = clamp(halves.x[i] + (correction if trusted else 0.0), landscape.lower[i], landscape.upper[i])
        rebase(work, z)
        copy(work, whole if probe(work, whole) and whole.code == halves.code else halves, z)
        spent, travelled = spent + cost(work, z), travelled + length
        if extent(work, z) > FAR:
            result = RUNAWAY
            break
    for i in range(work.n):
        problem.base[i], problem.load[i] = work.flow.origin[i], work.flow.target[i]
    problem.v = drag
    return result, spent
