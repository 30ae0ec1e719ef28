"""The corners of a formula, where its gradient may jump.

A state falls over a concave corner, and can rest on a convex one. A convex corner at a fixed value of one mark
becomes a wall: a bound for as long as the force beyond it points back.
"""

import math

from rie_fast.kernels.coupled.sites import copy, probe
from rie_fast.kernels.floats import adjacent, midpoint
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit


@jit
def close_in(w: Record, near: Record, far: Record) -> float:
    """Move two sites together until they flank a corner. Returns the share of the way that `near` went."""
    middle, share, width = w.middle, 0.0, 1.0
    for _ in range(56):
        for i in range(w.n):
            middle.x[i] = near.x[i] + 0.5 * (far.x[i] - near.x[i])
        probe(w, middle)
        width *= 0.5
        if middle.code == near.code:
            copy(w, middle, near)
            share += width
        else:
            copy(w, middle, far)
    return share


@jit
def kink(w: Record, near: Record, far: Record, i: int) -> float:
    """The jump in mark i's slope across a corner, or 0 if it is rounding."""
    size = abs(near.g[i]) + abs(far.g[i])
    for j in range(w.n):
        size += abs(near.h[i, j] * near.x[j])
    jump = far.g[i] - near.g[i]
    return jump if abs(jump) > 1e-9 * size + 1e3 * w.floor else 0.0


@jit
def falling(w: Record, near: Record, far: Record) -> int:
    """The marks whose slope jumps, if the corner between two flanking sites is concave along `step`."""
    marks, total = 0, 0.0
    for i in range(w.n):
        jump = kink(w, near, far, i)
        total += jump * w.step[i]
        marks |= (jump != 0) << i
    return marks if total < 0 else 0


@jit
def build_wall(w: Record, z: Record, far: Record) -> bool:
    """Put up a wall if the corner between z and `far` is convex and concerns one mark alone."""
    other = w.middle
    for i in range(w.n):
        inside, outside = z.x[i], far.x[i]
        if inside == outside or kink(w, z, far, i) * (outside - inside) <= 0:
            continue
        copy(w, z, other)
        other.x[i] = outside
        alone = probe(w, other) and other.code != z.code
        for j in range(w.n):
            alone &= j == i or kink(w, z, other, j) == 0
        if alone:
            while not adjacent(inside, outside):
                other.x[i] = midpoint(inside, outside)
                probe(w, other)
                if other.code == z.code:
                    inside = other.x[i]
                else:
                    outside = other.x[i]
            z.x[i] = inside
            if outside > inside:
                w.high[i], w.beyond_high[i] = inside, outside
            else:
                w.low[i], w.beyond_low[i] = inside, outside
            return True
    return False


@jit
def pass_wall(w: Record, z: Record) -> bool:
    """Take a mark through its wall if the force on the other side drives it on."""
    other, length = w.middle, 0.0
    for i in range(w.n):
        length += w.d[i] ** 2
    for i in range(w.n):
        for s in (1, -1):
            wall, beyond = (w.high[i], w.beyond_high[i]) if s > 0 else (w.low[i], w.beyond_low[i])
            if z.x[i] != wall or math.isnan(beyond):
                continue
            copy(w, z, other)
            other.x[i] = beyond
            if w.ball:
                friction = w.up[0] * w.d[i] / math.sqrt(length) if length > 0 else 0.0
            else:
                friction = w.up[i] if beyond > w.base[i] or (beyond == w.base[i] and s > 0) else -w.down[i]
            if probe(w, other) and s * (w.load[i] - other.g[i] - w.v * w.d[i] - w.grip * friction) > w.noise[i]:
                copy(w, other, z)
                if s > 0:
                    w.low[i], w.beyond_low[i], w.high[i], w.beyond_high[i] = beyond, wall, w.upper[i], math.nan
                else:
                    w.high[i], w.beyond_high[i], w.low[i], w.beyond_low[i] = beyond, wall, w.lower[i], math.nan
                return True
    return False
