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


@jit
def radius(w: Record) -> float:
    """The radius of the ball of forces, or 0 if the marks resist one by one."""
    return w.grip * w.up[0] if w.ball else 0.0


@jit
def moved(w: Record) -> float:
    total = 0.0
    for i in range(w.n):
        total += w.d[i] ** 2
    return math.sqrt(total)


@jit
def residual(w: Record, z: Record) -> float:
    """Set `r`, the force that friction and bounds do not bear, and `free`. Returns its largest entry.

    An entry within rounding counts as 0, so a mark whose force ties with its threshold stays put.
    """
    rho = radius(w)
    length = moved(w) if rho > 0 else 0.0
    free, squares, rounding = 0, 0.0, 0.0
    for i in range(w.n):
        x = z.x[i]
        if rho == 0:
            w.d[i] = x - w.base[i] if abs(x - w.base[i]) > TINY * (x != w.low[i] and x != w.high[i]) else 0.0
        d = w.d[i]
        force = w.load[i] - z.g[i] - w.v * d
        if rho > 0:
            friction = rho * d / length if length > 0 else 0.0
        elif d > 0 or (d == 0 and force > 0):
            friction = w.grip * w.up[i]
        else:
            friction = -w.grip * w.down[i]
        size = abs(w.load[i]) + abs(friction) + w.v * abs(x)
        for j in range(w.n):
            size += abs(z.h[i, j] * z.x[j])
        r, w.noise[i] = force - friction, NOISE * size + 1e-9 * w.floor + TINY
        stuck = rho == 0 and d == 0 and abs(force) - abs(friction) <= w.noise[i]
        if stuck or (x >= w.high[i] and r >= 0) or (x <= w.low[i] and r <= 0):
            r = 0.0
        else:
            free |= 1 << i
        w.r[i] = r
        squares += r * r
        rounding += w.noise[i] * abs(r)
    share = 1.0
    if rho > 0 and length == 0 and squares > 0:
        force = math.sqrt(squares)
        share = 1 - rho / force if force - rho > rounding / force + NOISE * rho else 0.0
    largest = w.residual = 0.0
    for i in range(w.n):
        w.r[i] *= share
        w.residual = larger(abs(w.r[i]), w.residual)
        if abs(w.r[i]) > w.noise[i]:
            largest = larger(abs(w.r[i]), largest)
        elif rho == 0:
            w.r[i] = 0.0
    w.free = free
    return largest


@jit
def direction(w: Record, z: Record, anywhere: bool) -> bool:
    """Set `step`, and `stop`, where each mark's move must end. False if the problem is not convex here.

    With `anywhere`, the matrix is shifted until it is.
    """
    rho = radius(w)
    length = moved(w) if rho > 0 else 0.0
    least = w.residual / (w.reach + extent(w, z))
    if rho > 0 and length == 0:  # from the apex of the cone, the state leaves along the force
        bend = squares = 0.0
        for i in range(w.n):
            squares += w.r[i] ** 2
            for j in range(w.n):
                bend += w.r[i] * z.h[i, j] * w.r[j]
        bend = bend / squares + w.v
        if not (bend > 0 or anywhere):
            return False
        for i in range(w.n):
            w.step[i] = w.r[i] / (bend if bend > 0 else larger(-bend, least))
            w.stop[i] = w.high[i] if w.r[i] > 0 else w.low[i]
        return True

    take_hessian(w, z)
    if rho > 0:
        for i in range(w.n):
            for j in range(w.n):
                w.matrix[i, j] += rho / length * ((i == j) - w.d[i] / length * (w.d[j] / length))
    # Friction that is far stiffer across the move than F is along it would hide F in its rounding.
    shift = w.v + (1e-13 * rho / length if rho > 0 else 0.0)
    free, blocked = w.free, -1
    while blocked:
        while not factorise(w, free, shift):
            shift = larger(4 * shift, least + TINY)
            if not (anywhere and shift < math.inf):
                return False
        solve(w, free)
        blocked = 0
        for i in range(w.n):
            step = w.step[i]
            w.stop[i] = w.high[i] if step > 0 else w.low[i]
            if rho == 0 and step * w.d[i] < 0 and w.low[i] <= w.base[i] <= w.high[i]:
                w.stop[i] = w.base[i]
            against = rho == 0 and w.d[i] == 0 and step * w.r[i] < 0
            if has(free, i) and step != 0 and (against or w.stop[i] == z.x[i]):
                blocked |= 1 << i
        free &= ~blocked

    if rho > 0:  # Newton's method circles the apex but cannot land on it
        along, pull = 0.0, -rho * length
        for i in range(w.n):
            along += w.d[i] * (w.d[i] + w.step[i])
            pull += w.d[i] * (w.load[i] - z.g[i] - w.v * w.d[i])
        if along <= 0 and pull < 0:
            for i in range(w.n):
                w.step[i] = -w.d[i]
                w.stop[i] = min(max(w.base[i], w.low[i]), w.high[i])
    return True
