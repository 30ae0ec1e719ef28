"""The corners of a formula, where its gradient may jump.

A state falls over a concave corner, and can rest on a convex one. A convex corner at a fixed value of one mark
becomes a wall: a bound for as long as the force beyond it points back.
"""

import math

import numpy as np

from rie_fast.kernels.coupled.sites import copy, probe
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import adjacent, midpoint
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit

_HALVINGS = 56  # more than a float has bits
_KINK = 1e-9  # a smaller relative jump of a slope is rounding


@jit
def close_in(work: Record, near: Record, far: Record) -> float:
    """Move two sites together until they flank a corner. Returns the share of the way that `near` went."""
    middle, share, width = work.corners.middle, 0.0, 1.0
    for _ in range(_HALVINGS):
        for i in range(work.n):
            middle.x[i] = near.x[i] + 0.5 * (far.x[i] - near.x[i])
        probe(work, middle)
        width *= 0.5
        if middle.code == near.code:
            copy(work, middle, near)
            share += width
        else:
            copy(work, middle, far)
    return share


@jit
def kink(work: Record, near: Record, far: Record, i: int) -> float:
    """The jump in mark i's slope across a corner, or 0 if it is rounding."""
    size = abs(near.g[i]) + abs(far.g[i])
    for j in range(work.n):
        size += abs(near.h[i, j] * near.x[j])
    jump = far.g[i] - near.g[i]
    return jump if abs(jump) > _KINK * size + SURE * work.point.floor else 0.0


@jit
def falling(work: Record, near: Record, far: Record, way: np.ndarray) -> int:
    """The marks whose slope jumps, if the corner between two flanking sites is concave along `way`."""
    marks, total = 0, 0.0
    for i in range(work.n):
        jump = kink(work, near, far, i)
        total += jump * way[i]
        marks |= (jump != 0) << i
    return marks if total < 0 else 0


@jit
def build_wall(work: Record, z: Record, far: Record) -> bool:
    """Put up a wall if the corner between z and `far` is convex and concerns one mark alone."""
    descent = work.descent
    other = work.corners.middle
    for i in range(work.n):
        inside, outside = z.x[i], far.x[i]
        if inside == outside or kink(work, z, far, i) * (outside - inside) <= 0:
            continue
        copy(work, z, other)
        other.x[i] = outside
        alone = probe(work, other) and other.code != z.code
        for j in range(work.n):
            alone &= j == i or kink(work, z, other, j) == 0
        if alone:
            while not adjacent(inside, outside):
                other.x[i] = midpoint(inside, outside)
                probe(work, other)
                if other.code == z.code:
                    inside = other.x[i]
                else:
                    outside = other.x[i]
            z.x[i] = inside
            if outside > inside:
                descent.high[i], descent.beyond_high[i] = inside, outside
            else:
                descent.low[i], descent.beyond_low[i] = inside, outside
            return True
    return False


@jit
def pass_wall(work: Record, z: Record) -> bool:
    """Take a mark through its wall if the force on the other side drives it on."""
    point, problem, newton, descent = work.point, work.problem, work.newton, work.descent
    other, length = work.corners.middle, 0.0
    for i in range(work.n):
        length += newton.d[i] ** 2
    for i in range(work.n):
        for s in (1, -1):
            wall, beyond = (
                (descent.high[i], descent.beyond_high[i]) if s > 0 else (descent.low[i], descent.beyond_low[i])
            )
            if z.x[i] != wall or math.isnan(beyond):
                continue
            copy(work, z, other)
            other.x[i] = beyond
            if point.ball:
                friction = point.up[0] * newton.d[i] / math.sqrt(length) if length > 0 else 0.0
            else:
                friction = (
                    point.up[i] if beyond > problem.base[i] or (beyond == problem.base[i] and s > 0) else -point.down[i]
                )
            if (
                probe(work, other)
                and s * (problem.load[i] - other.g[i] - problem.v * newton.d[i] - problem.resisting * friction)
                > newton.noise[i]
            ):
                copy(work, other, z)
                if s > 0:
                    descent.low[i] = beyond
                    descent.beyond_low[i] = wall
                    descent.high[i] = work.landscape.upper[i]
                    descent.beyond_high[i] = math.nan
                else:
                    descent.high[i] = beyond
                    descent.beyond_high[i] = wall
                    descent.low[i] = work.landscape.lower[i]
                    descent.beyond_low[i] = math.nan
                return True
    return False
