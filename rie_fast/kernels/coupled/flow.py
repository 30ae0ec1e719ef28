"""The viscous flow under a frozen load, which a state follows through a jump.

Each step is backward Euler, which bears stiffness and never overshoots a resting state: friction would keep it
there. A whole step against two halves gives the error and a second order. Only the path matters and not its
pace, so only the error across the path counts.
"""

import math

from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import CROSSING, LOST, STEP_BUDGET
from rie_fast.kernels.coupled.sites import FAR, copy, cost, distance, extent, probe, rebase
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import NOT_CONVERGED, OK, RUNAWAY

_TOLERANCE = 3e-6  # of a step, as a share of the path's length
_MOST_FAILURES = 30


@jit
def _euler(w: Record, start: Record, end: Record, drag: float, rate: float) -> int:
    rebase(w, start)
    for i in range(w.n):
        w.load[i] = w.target[i] - drag * (start.x[i] - w.origin[i])
    w.v = drag + rate
    copy(w, start, end)
    return descend(w, end, CROSSING)


@jit
def flow(w: Record, z: Record) -> tuple[int, float]:
    """Let z flow to rest, with the problem's viscosity as a spring. Returns a status and D along the path."""
    whole, half, halves, drag = w.whole, w.half, w.halves, w.v
    rate = slowest = 1e10 * w.floor / w.reach
    for i in range(w.n):
        w.origin[i], w.target[i] = w.base[i], w.load[i]
        rate = larger(min(abs(z.h[i, i]), 1e6 * slowest), rate)
    result, spent, travelled, failure, failures = NOT_CONVERGED, 0.0, 0.0, OK, 0
    while w.iterations < STEP_BUDGET:
        w.iterations += 1
        status = _euler(w, z, whole, drag, rate)
        resting = status == OK and rate * distance(w, z, whole) <= 0.1 * w.floor
        if status == OK and not resting:
            status = _euler(w, z, half, drag, 2 * rate)
            resting = status == OK and distance(w, z, half) == 0
        if resting:
            # Failures, as at the edge of the landscape, shorten the steps until a true force hides in rounding.
            result = failure if rate * NOISE * extent(w, z) > 1e3 * w.floor else OK
            break
        if status == OK:
            status = _euler(w, half, halves, drag, 2 * rate)
        if status != OK:
            rate *= 3
            if status != LOST:
                failure, failures = status, failures + 1
            if failures > _MOST_FAILURES or status == RUNAWAY:
                result = status
                break
            continue

        length, last = distance(w, z, halves), distance(w, half, halves)
        along = across = 0.0
        for i in range(w.n):
            along += (halves.x[i] - whole.x[i]) * (halves.x[i] - z.x[i]) / length**2 if length > 0 else 0.0
        for i in range(w.n):
            across += (halves.x[i] - whole.x[i] - along * (halves.x[i] - z.x[i])) ** 2
        error = math.sqrt(across) / (_TOLERANCE * (travelled + length + 1e-2 * extent(w, z) + 1e-6 * w.reach))
        rate *= clamp(1.2 * math.sqrt(error), 0.25 if last < 0.5 * length else 0.6, 4.0)
        if error > 1:
            continue
        for i in range(w.n):  # a large correction is that of a mark which has all but arrived
            correction = halves.x[i] - whole.x[i]
            trusted = abs(correction) < 0.25 * abs(halves.x[i] - half.x[i])
            whole.x[i] = clamp(halves.x[i] + (correction if trusted else 0.0), w.lower[i], w.upper[i])
        rebase(w, z)
        copy(w, whole if probe(w, whole) and whole.code == halves.code else halves, z)
        spent, travelled = spent + cost(w, z), travelled + length
        if extent(w, z) > FAR:
            result = RUNAWAY
            break
    for i in range(w.n):
        w.base[i], w.load[i] = w.origin[i], w.target[i]
    w.v = drag
    return result, spent
