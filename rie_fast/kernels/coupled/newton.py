"""The residual and Newton's direction for each dissipation, on the marks that are free to move."""

import math

from rie_fast.kernels.coupled.layout import new_matrix
from rie_fast.kernels.coupled.matrices import flatness, solve
from rie_fast.kernels.coupled.sites import inside, lengths, norm, times_hessian
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import NOISE, TINY
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Mask, Pack, choose, larger, largest, places, smaller, some, spread, total
from rie_fast.kernels.lowlevel.structs import Struct, on_the_stack, struct_type

# One descent. `d` is z - base, which the ball keeps apart from z, as the direction of a tiny move would be lost in z's
# rounding. `r` is the force that friction and bounds do not bear, and `noise` its rounding. `move` is Newton's, and a
# mark's part of it must end at `stop`. `low` and `high` are the bounds, or walls with a state `beyond` them.
new_newton = on_the_stack(struct_type("d r noise move stop low high beyond_low beyond_high", masks="free"))

_NO_FORCE = 1e-9  # in floors: the rounding of a force whose terms are all 0
_LEAST_STIFFNESS = 1e-13  # along a move, as a share of friction's stiffness across it


@inline
def radius(point: Struct, problem: Struct) -> float:
    """The radius of the ball of forces, or 0 if the marks resist one by one."""
    return problem.up[0] if point.ball else 0.0


@jit
def residual(point: Struct, problem: Struct, newton: Struct, z: Struct) -> float:
    """Set `r`, `noise` and `free`. Returns the largest entry of r in floors, or 0 if all are rounding.

    So a mark whose force ties with its threshold stays put.
    """
    rho, at_low, at_high = radius(point, problem), z.x <= newton.low, z.x >= newton.high
    if rho == 0:
        newton.d = choose((abs(z.x - problem.base) > TINY) | at_low | at_high, z.x - problem.base, 0.0)
    d = newton.d
    force, length = problem.load - z.g - problem.v * d, norm(d) if rho > 0 else 0.0
    if rho == 0:
        friction = choose((d > 0) | ((d == 0) & (force > 0)), problem.up, -problem.down)
    else:
        friction = problem.up * d / length if length > 0 else spread(0.0)
    noise = NOISE * (abs(problem.load) + abs(friction) + problem.v * abs(z.x)) + z.noise + _NO_FORCE * point.floor
    r = force - friction
    held = (at_high & (r >= 0)) | (at_low & (r <= 0))
    if rho == 0:
        held |= (d == 0) & (abs(force) - abs(friction) <= noise)
    r = choose(held, 0.0, r)
    if rho > 0 and length == 0 and some(r != 0):  # at the apex of the cone, friction bears a ball of forces
        size = norm(choose(held, 0.0, r * rho / problem.up))
        r *= 1 - rho / size if (size - rho) * size > total(noise * abs(r)) + NOISE * rho * size else 0.0
    problem.residual, beyond = largest(abs(r)), choose(abs(r) > noise, r, 0.0)
    newton.r, newton.noise, newton.free = r if rho > 0 else beyond, noise, ~held
    return largest(abs(beyond) / (point.floor + noise))


@jit
def _tangent(point: Struct, problem: Struct, newton: Struct, z: Struct, matrix: Pointer) -> float:
    """Set the matrix to the Hessian of F + D. Returns what is still to be added to its diagonal."""
    length = norm(newton.d) if radius(point, problem) > 0 else 0.0
    stiffness, way = (problem.up[0] / length, newton.d / length) if length > 0 else (0.0, spread(0.0))
    for j in range(point.n):
        matrix[j] = z.h[j] + stiffness * (choose(places() == j, 1.0, 0.0) - way * way[j])
    # Friction that is far stiffer across the move than F is along it would hide F in its rounding.
    return problem.v + _LEAST_STIFFNESS * stiffness


@inline
def frictionless(point: Struct, problem: Struct, z: Struct) -> Mask:
    """The marks that can move at no cost, though no force drives them."""
    unloaded = smaller(problem.up, problem.down) + abs(problem.load - z.g) < SURE * point.floor
    return unloaded & inside(point, z.x) & ~problem.frozen


@jit
def stable(point: Struct, problem: Struct, newton: Struct, z: Struct) -> bool:
    """Whether a state whose forces balance is a minimum, and not a saddle."""
    matrix, marks = new_matrix(), (newton.free & (newton.d != 0)) | frictionless(point, problem, z)
    shift = _tangent(point, problem, newton, z, matrix) + flatness(point, z)
    return solve(point.n, matrix, shift, marks, shift)[0]


@jit
def direction(point: Struct, problem: Struct, newton: Struct, z: Struct, anywhere: bool) -> bool:
    """Set `move` and `stop`. False if the problem is not convex here. With `anywhere`, it is shifted until it is."""
    rho, r, d = radius(point, problem), newton.r, newton.d
    # The stiffness at which the residual moves no mark by more than its length.
    least = largest(abs(r) / point.force) * point.force / lengths(point, z.x) + TINY
    if rho > 0 and not some(d != 0):  # from the apex of the cone, the state leaves along the force
        bend = total(r * times_hessian(point, z, r)) / total(r * r) + problem.v
        newton.move = r / (bend if bend > 0 else max(-bend, total(least * r * r) / total(r * r)))
        newton.stop = choose(r > 0, newton.high, newton.low)
        return bend > 0 or anywhere

    matrix, free = new_matrix(), newton.free
    shift = spread(_tangent(point, problem, newton, z, matrix))
    while True:
        convex, move = solve(point.n, matrix, shift, free, r)
        going = free & (problem.leading | (d != 0))
        if convex:
            stop, blocked = choose(move > 0, newton.high, newton.low), ~free
            if rho == 0:  # friction turns where a mark comes back to its base
                stop = choose(
                    (move * d < 0) & (newton.low <= problem.base) & (problem.base <= newton.high), problem.base, stop
                )
                blocked = (d == 0) & (move * r < 0)
            blocked = free & (move != 0) & (blocked | (stop == z.x))
            if not some(blocked):
                break
            free &= ~blocked
        elif rho == 0 and some(free & ~going) and some(going & (r != 0)):
            free = going
        elif anywhere and largest(shift) < math.inf:
            shift = larger(4 * shift, least)
        else:
            return False

    # Newton's method circles the apex but cannot land on it.
    if rho > 0 and total(d * (d + move)) <= 0 and total(d * (problem.load - z.g - problem.v * d)) < rho * norm(d):
        move, stop = -d, smaller(newton.high, larger(newton.low, problem.base))
    newton.move, newton.stop = move, stop
    return True


@jit
def cost(point: Struct, problem: Struct, x: Pack) -> float:
    """D(base, x)."""
    d = x - problem.base
    return norm(problem.up * d) if point.ball else total(larger(problem.up * d, -problem.down * d))
