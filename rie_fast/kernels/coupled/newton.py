"""The residual and Newton's direction for each dissipation, on the marks that are free to move.

`d` is z - base. The ball keeps it apart from z, as the direction of a tiny move would be lost in z's rounding.
"""

import math

from rie_fast.kernels.coupled.matrices import factorise, solve, take_hessian
from rie_fast.kernels.coupled.sites import extent, has
from rie_fast.kernels.floats import NOISE, TINY
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger

_NO_FORCE = 1e-9  # in floors: the rounding of a force whose terms are all 0
_LEAST_STIFFNESS = 1e-13  # along a move, as a share of friction's stiffness across it


@jit
def radius(work: Record) -> float:
    """The radius of the ball of forces, or 0 if the marks resist one by one."""
    return work.problem.resisting * work.point.up[0] if work.point.ball else 0.0


@jit
def moved(work: Record) -> float:
    total = 0.0
    for i in range(work.n):
        total += work.newton.d[i] ** 2
    return math.sqrt(total)


@jit
def residual(work: Record, z: Record) -> float:
    """Set `r`, the force that friction and bounds do not bear, and `free`. Returns its largest entry.

    An entry within rounding counts as 0, so a mark whose force ties with its threshold stays put.
    """
    problem, newton, descent = work.problem, work.newton, work.descent
    rho = radius(work)
    length = moved(work) if rho > 0 else 0.0
    free, squares, rounding = 0, 0.0, 0.0
    for i in range(work.n):
        x = z.x[i]
        if rho == 0:
            newton.d[i] = (
                x - problem.base[i]
                if abs(x - problem.base[i]) > TINY * (x != descent.low[i] and x != descent.high[i])
                else 0.0
            )
        d = newton.d[i]
        force = problem.load[i] - z.g[i] - problem.v * d
        if rho > 0:
            friction = rho * d / length if length > 0 else 0.0
        elif d > 0 or (d == 0 and force > 0):
            friction = problem.resisting * work.point.up[i]
        else:
            friction = -problem.resisting * work.point.down[i]
        size = abs(problem.load[i]) + abs(friction) + problem.v * abs(x)
        for j in range(work.n):
            size += abs(z.h[i, j] * z.x[j])
        r, newton.noise[i] = force - friction, NOISE * size + _NO_FORCE * work.point.floor + TINY
        stuck = rho == 0 and d == 0 and abs(force) - abs(friction) <= newton.noise[i]
        if stuck or (x >= descent.high[i] and r >= 0) or (x <= descent.low[i] and r <= 0):
            r = 0.0
        else:
            free |= 1 << i
        newton.r[i] = r
        squares += r * r
        rounding += newton.noise[i] * abs(r)
    share = 1.0
    if rho > 0 and length == 0 and squares > 0:
        force = math.sqrt(squares)
        share = 1 - rho / force if force - rho > rounding / force + NOISE * rho else 0.0
    largest = work.step.residual = 0.0
    for i in range(work.n):
        newton.r[i] *= share
        work.step.residual = larger(abs(newton.r[i]), work.step.residual)
        if abs(newton.r[i]) > newton.noise[i]:
            largest = larger(abs(newton.r[i]), largest)
        elif rho == 0:
            newton.r[i] = 0.0
    newton.free = free
    return largest


@jit
def direction(work: Record, z: Record, anywhere: bool) -> bool:
    """Set `move`, and `stop`, where each mark's move must end. False if the problem is not convex here.

    With `anywhere`, the matrix is shifted until it is.
    """
    problem, newton, descent = work.problem, work.newton, work.descent
    rho = radius(work)
    length = moved(work) if rho > 0 else 0.0
    least = work.step.residual / (work.landscape.reach + extent(work, z))
    if rho > 0 and length == 0:  # from the apex of the cone, the state leaves along the force
        bend = squares = 0.0
        for i in range(work.n):
            squares += newton.r[i] ** 2
            for j in range(work.n):
                bend += newton.r[i] * z.h[i, j] * newton.r[j]
        bend = bend / squares + problem.v
        if not (bend > 0 or anywhere):
            return False
        for i in range(work.n):
            newton.move[i] = newton.r[i] / (bend if bend > 0 else larger(-bend, least))
            newton.stop[i] = descent.high[i] if newton.r[i] > 0 else descent.low[i]
        return True

    take_hessian(work, z)
    if rho > 0:
        for i in range(work.n):
            for j in range(work.n):
                newton.matrix[i, j] += rho / length * ((i == j) - newton.d[i] / length * (newton.d[j] / length))
    # Friction that is far stiffer across the move than F is along it would hide F in its rounding.
    shift = problem.v + (_LEAST_STIFFNESS * rho / length if rho > 0 else 0.0)
    free, blocked = newton.free, -1
    while blocked:
        while not factorise(work, free, shift):
            shift = larger(4 * shift, least + TINY)
            if not (anywhere and shift < math.inf):
                return False
        solve(work, free)
        blocked = 0
        for i in range(work.n):
            step = newton.move[i]
            newton.stop[i] = descent.high[i] if step > 0 else descent.low[i]
            if rho == 0 and step * newton.d[i] < 0 and descent.low[i] <= problem.base[i] <= descent.high[i]:
                newton.stop[i] = problem.base[i]
            against = rho == 0 and newton.d[i] == 0 and step * newton.r[i] < 0
            if has(free, i) and step != 0 and (against or newton.stop[i] == z.x[i]):
                blocked |= 1 << i
        free &= ~blocked

    if rho > 0:  # Newton's method circles the apex but cannot land on it
        along, pull = 0.0, -rho * length
        for i in range(work.n):
            along += newton.d[i] * (newton.d[i] + newton.move[i])
            pull += newton.d[i] * (problem.load[i] - z.g[i] - problem.v * newton.d[i])
        if along <= 0 and pull < 0:
            for i in range(work.n):
                newton.move[i] = -newton.d[i]
                newton.stop[i] = min(max(problem.base[i], descent.low[i]), descent.high[i])
    return True
