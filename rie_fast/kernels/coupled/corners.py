"""The corners of a formula, where its gradient may jump.

A state falls over a concave corner, and can rest on a convex one. A convex corner at a fixed value of one mark
becomes a wall: a bound for as long as the force beyond it points back.
"""

import math

from rie_fast.kernels.coupled.layout import new_site
from rie_fast.kernels.coupled.sites import no_marks, norm, probe
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import adjacent, midpoint
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import Mask, Pack, choose, places, smaller, some, total
from rie_fast.kernels.lowlevel.structs import Struct, copy

_HALVINGS = 56  # more than a float has bits
_KINK = 1e-9  # a smaller relative jump of a slope is rounding
_NOISY = 16  # and so is one within so many times the slope's own


@jit
def close_in(point: Struct, near: Struct, far: Struct) -> float:
    """Move two sites together until they flank a corner. Returns the share of the way that `near` went."""
    middle, share, width = new_site(), 0.0, 1.0
    for _ in range(_HALVINGS):
        x = near.x + 0.5 * (far.x - near.x)
        if not (some(x != near.x) and some(x != far.x)):
            break
        probe(point, middle, x)
        width *= 0.5
        share += width * (middle.code == near.code)
        copy(middle, near if middle.code == near.code else far)
    return share


@jit
def _kinks(point: Struct, near: Struct, far: Struct) -> Pack:
    """The jump in each slope across a corner, or 0 if it is rounding."""
    noise = smaller(_NOISY * (near.noise + far.noise), point.force)  # beside a cusp, it is as large as the slope
    rounding = _KINK * (abs(near.g) + abs(far.g)) + noise + SURE * point.floor
    return choose(abs(far.g - near.g) > rounding, far.g - near.g, 0.0)


@jit
def falling(point: Struct, near: Struct, far: Struct, way: Pack) -> Mask:
    """The marks whose slope jumps, if the corner between two flanking sites is concave along `way`."""
    kinks = _kinks(point, near, far)
    return kinks != 0 if total(kinks * way) < 0 else no_marks()


@jit
def build_wall(point: Struct, newton: Struct, z: Struct, far: Struct) -> bool:
    """Put up a wall if the corner between z and `far` is convex and concerns one mark alone."""
    other, convex = new_site(), _kinks(point, z, far) * (far.x - z.x) > 0
    convex &= z.noise + far.noise < point.force  # on a cusp the force is all rounding, and no wall can be judged
    for i in range(point.n):
        mark, inside, outside = places() == i, z.x[i], far.x[i]
        if not (convex[i] and probe(point, other, choose(mark, outside, z.x)) and other.code != z.code):
            continue
        if some(~mark & (_kinks(point, z, other) != 0)):
            continue
        while not adjacent(inside, outside):
            probe(point, other, choose(mark, midpoint(inside, outside), z.x))
            inside, outside = (other.x[i], outside) if other.code == z.code else (inside, other.x[i])
        probe(point, z, choose(mark, inside, z.x))
        _set_wall(newton, mark, outside > inside, inside, outside)
        return True
    return False


@jit
def _set_wall(newton: Struct, mark: Mask, above: bool, wall: float, beyond: float) -> None:
    if above:
        newton.high, newton.beyond_high = choose(mark, wall, newton.high), choose(mark, beyond, newton.beyond_high)
    else:
        newton.low, newton.beyond_low = choose(mark, wall, newton.low), choose(mark, beyond, newton.beyond_low)


@jit
def pass_wall(point: Struct, problem: Struct, newton: Struct, z: Struct) -> bool:
    """Take a mark through its wall if the force on the other side drives it on."""
    other, length = new_site(), norm(newton.d)
    for k in range(2 * point.n):
        i, above = k // 2, k % 2 == 0
        mark, s = places() == i, 1.0 if above else -1.0
        wall, beyond = (newton.high[i], newton.beyond_high[i]) if above else (newton.low[i], newton.beyond_low[i])
        if z.x[i] != wall or math.isnan(beyond) or not probe(point, other, choose(mark, beyond, z.x)):
            continue
        if point.ball:
            friction = problem.up[i] * newton.d[i] / length if length > 0 else 0.0
        else:
            rising = beyond > problem.base[i] or (beyond == problem.base[i] and above)
            friction = problem.up[i] if rising else -problem.down[i]
        if s * (problem.load[i] - other.g[i] - problem.v * newton.d[i] - friction) > newton.noise[i]:
            copy(other, z)
            _set_wall(newton, mark, not above, beyond, wall)
            _set_wall(newton, mark, above, point.upper[i] if above else point.lower[i], math.nan)
            return True
    return False
