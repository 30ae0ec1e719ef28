"""The local minimum of the problem: Newton's method with an active set, in steps that cannot hide a barrier."""

import math

from rie_fast.kernels.coupled.corners import build_wall, close_in, falling, pass_wall
from rie_fast.kernels.coupled.layout import CAREFUL, FREE, HOMING, LOST
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.newton import direction, radius, residual
from rie_fast.kernels.coupled.sites import FAR, copy, extent, has, probe, rise
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, NOT_CONVERGED, OK, RUNAWAY

_MOST_ITERATIONS = 5000
_MOST_CROSSINGS = 40
_GOOD, _TOO_LONG = 0, 1
_ENOUGH_DESCENT = 1e-4  # Armijo's share of the fall that the force promises
_STALLED = 0.9  # a residual above this share of the last has stalled
_MOST_STALLS = 8  # after so many, rounding is blamed
_STRIDE_OF_SPACING, _STRIDE_OF_STATE = 0.25, 0.02  # a careful step is at most the larger of these
_TOUCHING = 1e-14  # relative. A state this near a corner is on it
_SHORTEST = 1e-300


@inline
def _judge(work: Record, z: Record, trial: Record, share: float, mode: int) -> int:
    """Whether to take this share of `move`, which leads to `trial`. LOST if it ends where nothing can rest."""
    problem, newton = work.problem, work.newton
    change = rise(work, z, trial, problem.v, mode >= FREE)
    if math.isnan(change):
        return _TOO_LONG
    rho = radius(work)
    allowed = bend = before = after = growth = squares = along = 0.0
    for i in range(work.n):
        e, exact, d = trial.x[i] - z.x[i], share * newton.move[i], newton.d[i]
        change -= (problem.load[i] - problem.v * (d + 0.5 * e)) * e
        if rho > 0:
            change += (z.g[i] - problem.load[i] + problem.v * d) * (exact - e)
            before, after, growth = before + d * d, after + (d + exact) ** 2, growth + exact * (2 * d + exact)
            squares, along = squares + exact * exact, along + exact * (d + exact)
        else:
            change += problem.resisting * e * (work.point.up[i] if d + 0.5 * e > 0 else -work.point.down[i])
            if mode < FREE and e != 0 and trial.h[i, i] + problem.v <= 0:
                return LOST
        allowed += (newton.noise[i] + work.point.floor) * abs(exact) - _ENOUGH_DESCENT * newton.r[i] * e
        bend += problem.v * exact * exact
        for j in range(work.n):
            bend += exact * trial.h[i, j] * share * newton.move[j]
    if rho > 0 and after + before > 0:
        change += rho * growth / (math.sqrt(after) + math.sqrt(before))
        bend += rho * larger(squares - along * along / after, 0.0) / math.sqrt(after) if after > 0 else math.inf
    if mode < FREE and bend < 0:
        return LOST
    return _GOOD if change <= allowed else _TOO_LONG


@jit
def descend(work: Record, z: Record, mode: int) -> int:
    """Move the site z downhill until it rests. Returns a status, or LOST."""
    landscape, problem, newton, descent = work.landscape, work.problem, work.newton, work.descent
    trial, far = descent.trial, descent.far
    for i in range(work.n):
        descent.low[i], descent.high[i] = (
            (z.x[i], z.x[i]) if has(problem.frozen, i) else (landscape.lower[i], landscape.upper[i])
        )
        newton.d[i], descent.beyond_low[i], descent.beyond_high[i] = (z.x[i] - problem.base[i], math.nan, math.nan)
    trust, last, touched = 1.0, math.inf, math.nan
    stalls = crossings = 0
    walled = False
    for _ in range(_MOST_ITERATIONS):
        size = residual(work, z)
        stalls = stalls + 1 if size > _STALLED * last else stalls
        # Rounding inside the formula may keep the residual above that of its result.
        if size == 0 or (size > _STALLED * last and size <= work.point.floor * (1 if stalls < _MOST_STALLS else SURE)):
            if not (walled and pass_wall(work, z)):
                return OK
            last = math.inf
            continue
        last = size
        if not direction(work, z, mode >= FREE):
            return NOT_CONVERGED if mode >= FREE else LOST
        work.step.iterations += 1
        share = trust = min(1.0, 4 * trust)
        longest = 0.0
        for i in range(work.n):
            longest = larger(abs(newton.move[i]), longest)
            if newton.move[i] != 0 and not (
                radius(work) > 0 and share == 1 and newton.move[i] == -newton.d[i] and newton.stop[i] == problem.base[i]
            ):
                share = min(share, (newton.stop[i] - z.x[i]) / newton.move[i])
        if not longest < math.inf:
            return NOT_CONVERGED if mode >= FREE else LOST
        if mode != FREE and not landscape.convex:  # the ends of a stride over many small wells may look smooth
            share = min(
                share, larger(_STRIDE_OF_SPACING * landscape.spacing, _STRIDE_OF_STATE * extent(work, z)) / longest
            )

        cornered, defined = False, True
        while True:
            same = True
            for i in range(work.n):
                x, e = z.x[i], share * newton.move[i]
                trial.x[i] = newton.stop[i] if e != 0 and abs(e) >= abs(newton.stop[i] - x) * (1 - NOISE) else x + e
                same &= trial.x[i] == x
            if same and not defined:
                return LANDSCAPE_NOT_FINITE
            defined = probe(work, trial)
            cornered = defined and trial.code != z.code
            reached = 1.0
            if cornered:
                copy(work, trial, far)
                copy(work, z, trial)
                reached = close_in(work, trial, far)
                if reached * share * longest <= _TOUCHING * extent(work, z):
                    copy(work, z, trial)
                    touched, share = far.code, 0.0
                    break
            share *= reached
            verdict = _judge(work, z, trial, share, mode) if defined else _TOO_LONG
            if verdict == LOST:
                return LOST
            if verdict == _GOOD:
                break
            share = trust = 0.5 * share
            if share * longest < _SHORTEST:
                return NOT_CONVERGED if defined else LANDSCAPE_NOT_FINITE
        copy(work, trial, z)
        for i in range(work.n):
            newton.d[i] += share * newton.move[i]
        if longest > 1 and extent(work, z) > FAR:
            return RUNAWAY
        if mode == HOMING:
            sliding = bent(work, z, ~problem.frozen & ((1 << work.n) - 1), False)
            for i in range(work.n):
                if not has(sliding, i):
                    descent.low[i] = descent.high[i] = z.x[i]

        # A step that ends on a corner stops short of it. Only if the next one insists is the corner dealt with.
        if cornered and touched == far.code:
            touched, last = math.nan, math.inf
            if build_wall(work, z, far):
                walled = True
                continue
            crossings += 1
            if math.isnan(far.code):
                return LANDSCAPE_NOT_FINITE
            if mode == CAREFUL and falling(work, z, far, newton.move):
                return LOST
            if crossings > _MOST_CROSSINGS:
                return NOT_CONVERGED
            copy(work, far, z)
        else:
            touched = far.code if cornered else math.nan
    return NOT_CONVERGED
