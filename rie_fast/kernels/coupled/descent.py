"""The local minimum of the problem: Newton's method with an active set, in steps that cannot hide a barrier."""

import math

from rie_fast.kernels.coupled.corners import build_wall, close_in, falling, pass_wall
from rie_fast.kernels.coupled.layout import CAREFUL, FREE, HOMING, LOST, new_site
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.newton import direction, new_newton, radius, residual, stable
from rie_fast.kernels.coupled.sites import (
    apart,
    curvatures,
    hides,
    no_marks,
    norm,
    probe,
    ran_away,
    rise,
    times_hessian,
)
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Pack, choose, largest, some, spread, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, NOT_CONVERGED, OK, RUNAWAY

_MOST_ITERATIONS = 5000
_MOST_CROSSINGS = 40
_GOOD, _TOO_LONG = 0, 1
_ENOUGH_DESCENT = 1e-4  # Armijo's share of the fall that the force promises
_STALLED = 0.9  # a residual above this share of the last has stalled
_MOST_STALLS = 8  # after so many, rounding is blamed
_REFINING = 1e-2  # of the last step that was judged: a shorter one only refines it
_TOUCHING = 1e-14  # relative. A state this near a corner is on it
_TOO_SHORT_TO_HIDE = 1e-9  # of the length
_LEAST_SHARE = 1e-300


@jit
def pose(point: Struct, problem: Struct, base: Pack, load: Pack, v: float) -> None:
    problem.base, problem.load, problem.up, problem.down, problem.v = base, load, point.up, point.down, v
    problem.frozen = problem.leading = no_marks()
    problem.iterations = problem.refusals = 0
    problem.residual = 0.0


@inline
def _judge(point: Struct, problem: Struct, newton: Struct, z: Struct, trial: Struct, share: float, mode: int) -> int:
    """Whether to take this share of `move`, which leads to `trial`. LOST if it ends where nothing can rest."""
    change, rho = rise(point, z, trial, problem.v, mode >= FREE), radius(point, problem)
    if math.isnan(change):
        return _TOO_LONG
    e, exact, d = trial.x - z.x, share * newton.move, newton.d
    change -= total((problem.load - problem.v * (d + 0.5 * e)) * e)
    bend = total(exact * (times_hessian(point, trial, exact) + problem.v * exact))
    if rho > 0:
        before, after = norm(d), norm(d + exact)
        change += total((z.g - problem.load + problem.v * d) * (exact - e))
        change += rho * total(exact * (2 * d + exact)) / (after + before) if after + before > 0 else 0.0
        across = total(exact * exact) - (total(exact * (d + exact)) / after) ** 2
        bend += rho * max(across, 0.0) / after if after > 0 else math.inf
    else:
        change += total(e * choose(d + 0.5 * e > 0, problem.up, -problem.down))
    if mode < FREE and (bend < 0 or (rho == 0 and some((e != 0) & (curvatures(point, trial) + problem.v <= 0)))):
        return LOST
    allowed = total((newton.noise + point.floor) * abs(exact) - _ENOUGH_DESCENT * newton.r * e)
    if rho > 0:  # `change` leaves out the hair
        allowed += total(abs((problem.up - rho) * exact))
    watchful = mode != FREE and not point.convex and apart(point, z.x, trial.x, _TOO_SHORT_TO_HIDE)
    return _GOOD if change <= allowed and not (watchful and hides(point, problem, z, trial)) else _TOO_LONG


@inline
def _longest_share(point: Struct, problem: Struct, newton: Struct, z: Struct) -> float:
    """Of the move, before a mark meets its stop. A move to the apex of the cone goes all the way."""
    move = newton.move
    stopped = move != 0
    if radius(point, problem) > 0:
        stopped &= (move != -newton.d) | (newton.stop != problem.base)
    return -largest(choose(stopped, (z.x - newton.stop) / move, -math.inf))


@jit
def descend(point: Struct, problem: Struct, z: Struct, mode: int) -> int:
    """Move the site z downhill until it rests. Returns a status, or LOST."""
    newton, trial, far = new_newton(), new_site(), new_site()
    newton.low, newton.high = choose(problem.frozen, z.x, point.lower), choose(problem.frozen, z.x, point.upper)
    newton.d, newton.beyond_low, newton.beyond_high = z.x - problem.base, spread(math.nan), spread(math.nan)
    trust, last, touched, stalls, crossings, walled = 1.0, math.inf, math.nan, 0, 0, False
    judged = spread(0.0)
    for _ in range(_MOST_ITERATIONS):
        size = residual(point, problem, newton, z)
        stalls += size > _STALLED * last
        if size == 0 or (size > _STALLED * last and size <= (1 if stalls < _MOST_STALLS else SURE)):
            if not (walled and pass_wall(point, problem, newton, z)):
                return LOST if mode == CAREFUL and not stable(point, problem, newton, z) else OK
            last = math.inf
            continue
        last = size
        if not direction(point, problem, newton, z, mode >= FREE) or some(0.0 * newton.move != 0):
            return NOT_CONVERGED if mode >= FREE else LOST
        problem.iterations += 1
        trust = min(1.0, 4 * trust)
        share, cornered, defined = min(trust, _longest_share(point, problem, newton, z)), False, True

        while True:
            e = share * newton.move
            x = choose((e != 0) & (abs(e) >= abs(newton.stop - z.x) * (1 - NOISE)), newton.stop, z.x + e)
            if not (defined or probe(point, trial, choose(x == z.x, trial.x, z.x))):
                return LANDSCAPE_NOT_FINITE  # the marks that have no shorter move left were to blame
            defined = probe(point, trial, x)
            cornered = defined and trial.code != z.code
            if cornered:
                copy(trial, far)
                copy(z, trial)
                share *= close_in(point, trial, far)
                if not some(abs(trial.x - z.x) > _TOUCHING * (abs(z.x) + point.unit)):
                    copy(z, trial)
                    touched, share = far.code, 0.0
                    break
            verdict = _GOOD if defined else _TOO_LONG
            if defined and (cornered or some(abs(e) > _REFINING * judged)):
                verdict, judged = _judge(point, problem, newton, z, trial, share, mode), abs(trial.x - z.x)
            if verdict == LOST:
                return LOST
            if verdict == _GOOD:
                break
            share = trust = 0.5 * share
            judged = spread(0.0)
            if share < _LEAST_SHARE:
                return NOT_CONVERGED if defined else LANDSCAPE_NOT_FINITE
        copy(trial, z)
        newton.d += share * newton.move
        if ran_away(point, z.x):
            return RUNAWAY
        if mode == HOMING:
            sliding = bent(point, z, ~problem.frozen, False)
            newton.low, newton.high = choose(sliding, newton.low, z.x), choose(sliding, newton.high, z.x)

        # A step that ends on a corner stops short of it. Only if the next one insists is the corner dealt with.
        if not (cornered and touched == far.code):
            touched = far.code if cornered else math.nan
            continue
        touched, last = math.nan, math.inf
        if build_wall(point, newton, z, far):
            walled = True
            continue
        crossings += 1
        if math.isnan(far.code):
            return LANDSCAPE_NOT_FINITE
        if mode == CAREFUL and some(falling(point, z, far, newton.move)):
            return LOST
        if crossings > _MOST_CROSSINGS:
            return NOT_CONVERGED
        copy(far, z)
    return NOT_CONVERGED
