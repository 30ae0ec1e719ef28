"""Integrate the viscous flow under a frozen load.

The steps are those of Hairer and Wanner's L-stable diagonally implicit method of order 4, since marks of different
scales make the flow stiff. Each stage is a viscous step from a shifted base, so friction, bounds and walls hold in it.

Only the path matters and not its pace, so an error along it is let pass up to a share of the way that the state is
still making. A state that comes to rest makes none, and friction would keep a mark wherever it overshot to.
"""

import math

import numpy as np

from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import CROSSING, FREE, LOST, STEP_BUDGET, new_matrix, new_problem, new_site
from rie_fast.kernels.coupled.matrices import solve
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.sites import (
    apart,
    bounded,
    curvatures,
    hides,
    inside,
    lengths,
    norm,
    probe,
    rise,
    times_hessian,
)
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Pack, choose, larger, largest, smaller, some, spread, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import NOT_CONVERGED, OK, RUNAWAY

# The tableau below its diagonal of 1/4, and the weights less those of order 3, both over 1/4: a stage's move is a
# quarter of the step times its velocity. The last stage is the end of the step.
_STAGES = 5
_TABLEAU = 4 * np.array(
    [
        [0, 0, 0, 0, 0],
        [1 / 2, 0, 0, 0, 0],
        [17 / 50, -1 / 25, 0, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 0, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0],
    ]
)
_WEIGHTS = _TABLEAU[-1] + np.eye(_STAGES)[-1]
_ERRORS = _WEIGHTS - 4 * np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])

_TOLERANCE, _ARRIVAL = 1e-7, 1e-12  # of the length: a step's error in a mark that goes on, and in one that does not
_LAG = 0.2  # of the slowest stage's move: the error along the path that is let pass
_SHORT = 3e-7  # of the length: a first stage that is no longer is a step by itself
_STALLED = 1e-13  # of the length: a shorter step is no progress
_RESTING = 0.5  # in floors: a smaller force moves nothing
_SAFETY, _FASTEST, _SLOWEST = 1.25, 0.2, 5.0  # the drag is raised by this more than the error asks for, within limits
_RETREAT, _ADVANCE = 3.0, 1 / 16  # its change after a stage that failed, and after a short one
_OVER_THE_BEND = 2.5  # on ground that bends down, a stage has a solution only if the drag is some times that bend
_MOST_FAILURES = 30
_COASTING, _STRAIGHT = 8, 1e-2  # a state coasts so many times its last move, if that has turned by less than this
_ROUGH_COAST, _EXACT_COAST = 5e-2, 2e-3  # of the length: how far from its start it may coast


@inline
def _stage(point: Struct, whole: Struct, problem: Struct, z: Struct, base: Pack, rate: float, mode: int) -> int:
    """A viscous step of z from `base`, with the viscosity of the `whole` problem as a spring."""
    problem.base, problem.v = bounded(point, base), whole.v + rate
    problem.load = whole.load - whole.v * (problem.base - whole.base) - rate * (problem.base - base)
    return descend(point, problem, z, mode)


@inline
def _error(point: Struct, problem: Struct, end: Struct, moves: Pointer, rate: float, speed: Pack) -> float:
    """The error of a step, over what is allowed. `speed` is the velocity at its start."""
    error, last, length = spread(0.0), moves[_STAGES - 1], lengths(point, end.x)
    way, slowest = last / length, math.inf
    for k in range(_STAGES):
        error, slowest = error + _ERRORS[k] * moves[k], min(slowest, total(moves[k] / length * way))
    # A stiff mark forgets its error at once, though the method of order 3 does not.
    moving = (last != 0) & inside(point, end.x)
    convex, filtered = solve(point.n, end.h, spread(problem.v), moving, rate * error)
    error = choose(moving, filtered, error) if convex else error
    if slowest > 0:
        error -= last * (clamp(total(error / length * way), -_LAG * slowest, _LAG * slowest) / total(way * way))
    # No stage sees a mark start or stop in the first quarter of the step.
    error = choose((speed * moves[0] == 0), larger(abs(error), abs(moves[0]) + abs(speed) / rate), error)
    rounding = (point.floor + end.noise) / (rate + abs(curvatures(point, end))) + NOISE * abs(end.x)
    onwards = (last != 0) & (last * speed >= 0)
    allowed = choose(onwards, _TOLERANCE * length, smaller(_ARRIVAL * length + 64 * rounding, _TOLERANCE * length))
    return largest(abs(error) / allowed)


@inline
def _coast(point: Struct, problem: Struct, z: Struct, move: Pack, last: Pack) -> None:
    """Carry a state straight on, if it is gathering speed on a straight path.

    Past a fold it would take dozens of steps to get going. It cannot rest while the ground bends down along its way.
    """
    length, ahead = lengths(point, z.x), new_site()
    size, last_size = largest(abs(move) / length), largest(abs(last) / length)
    if not largest(abs(move / size - last / last_size) / length) <= _STRAIGHT:
        return
    bend, x = total(move * times_hessian(point, z, move)), z.x + _COASTING * move
    if bend < 0 and not some(bounded(point, x) != x) and probe(point, ahead, x) and ahead.code == z.code:
        steeper = total(move * times_hessian(point, ahead, move)) < bend
        if steeper and not math.isnan(rise(point, z, ahead, 0.0, True)) and not hides(point, problem, z, ahead):
            copy(ahead, z)


@jit
def integrate(point: Struct, whole: Struct, z: Struct, rough: bool) -> tuple[int, float]:
    """Returns a status, and D along the path. With `rough`, all steps are long ones of backward Euler."""
    problem, stage, first, moves = new_problem(), new_site(), new_site(), new_matrix()
    copy(whole, problem)
    rate = largest(choose(point.lower < point.upper, larger(abs(curvatures(point, z)), point.force / point.unit), 0.0))
    spent, failures, status, resting, stalled = 0.0, 0, OK, False, False
    start = z.x
    last = speed = spread(0.0)  # the last step's move, and the velocity at its end
    while not resting:
        problem.iterations, problem.refusals = problem.iterations + 1, 0
        if problem.iterations > STEP_BUDGET or failures > _MOST_FAILURES or status == RUNAWAY:
            return status if status > OK else NOT_CONVERGED, spent
        copy(z, stage)
        plain, arc = False, 0.0
        for k in range(_STAGES):
            base = z.x
            for j in range(k):
                base += _TABLEAU[k, j] * moves[j]
            status = LOST
            if k == 0 or probe(point, stage, bounded(point, base + moves[k - 1])):  # a guess that saves iterations
                status = _stage(point, whole, problem, stage, base, rate, FREE if stalled else CROSSING)
            moves[k] = stage.x - base
            arc += _WEIGHTS[k] * norm(moves[k])
            if k == 0:
                copy(stage, first)
            # A later stage's base lies ahead, and could drag it through a well between corners.
            plain = rough or stalled or stage.code != z.code or (k == 0 and not apart(point, z.x, stage.x, _SHORT))
            if status != OK or plain:
                break
        problem.refusals = 0
        if status == OK and not plain and hides(point, problem, z, stage):  # the guesses have skipped some ground
            status = LOST
        if status != OK:
            rate, failures = _RETREAT * rate, failures + (status != LOST)
            continue

        new_speed = rate * moves[0 if plain else _STAGES - 1]
        resting = (
            plain
            and k == 0
            and not some(abs(new_speed) + rate * NOISE * abs(stage.x) > _RESTING * point.floor + stage.noise)
        )
        if stalled and apart(point, z.x, first.x, _SHORT):
            # On a corner or a cusp, one drag hides the force in its rounding and the next lets the state fall far.
            probe(point, first, z.x + moves[0] * (_SHORT / largest(abs(moves[0]) / lengths(point, z.x))))
            accepted, arc = True, 0.0
        elif plain:  # backward Euler never overshoots, and a single mark has only one path
            accepted = rough or total(choose(moves[0] != 0, 1.0, 0.0)) == 1 or not apart(point, z.x, first.x, _SHORT)
            arc, rate = 0.0, rate * (_ADVANCE if accepted else _RETREAT)
        else:
            error = _error(point, problem, stage, moves, rate, speed)
            accepted, rate = error <= 1, rate * clamp(_SAFETY * math.sqrt(math.sqrt(error)), _FASTEST, _SLOWEST)
        if accepted or resting:
            problem.base, speed = z.x, new_speed
            copy(first if plain else stage, z)
            move = z.x - problem.base
            stalled = not apart(point, problem.base, z.x, _STALLED)
            if not apart(point, start, z.x + _COASTING * move, _ROUGH_COAST if rough else _EXACT_COAST):
                _coast(point, problem, z, move, last)
            spent += max(cost(point, problem, z.x), problem.up[0] * arc if point.ball else 0.0)
            bend = total(move * times_hessian(point, z, move)) / total(move * move) + whole.v
            rate, last = max(rate, -_OVER_THE_BEND * bend) if bend < 0 and not stalled else rate, move
    whole.iterations = problem.iterations
    return OK, spent
