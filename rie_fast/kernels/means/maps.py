"""The return maps of a pack of cells. They keep the ties of `scalar/`: on one, the state stays put.

The left well has the states up to 0, and the right one those from ABOVE_ZERO on. In each, g = k(q - centre).
"""

import math

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, load, root, save, smaller, some, spread
from rie_fast.kernels.means.fields import COMPLIANCE, DOWN, FAR, LAG, LOAD, REST, STATE, UP, A, K, of
from rie_fast.kernels.scalar.decay import SETTLED, covered
from rie_fast.kernels.scalar.pieces import ABOVE_ZERO
from rie_fast.kernels.scalar.rate_independent import TIED_COSTS

_SQUARINGS = 8


@inline
def pushed(lanes: Pointer, i: int, q: Pack, s: int, ell: Pack, peak: Pack, energetic: bool) -> Pack:
    """The rate-independent state once the load has moved to `ell`, on its way to `peak` in the direction s.

    The variables within are mirrored by s.
    """
    k, a, rho = of(lanes, K, i), of(lanes, A, i), of(lanes, UP if s > 0 else DOWN, i)
    behind = ((q <= 0.0) if s > 0 else (q > 0.0)) & (a > 0.0)  # so that the other well lies ahead
    centre, y, tie = choose(behind, -a, a), s * ell - rho, NOISE * (abs(peak) + rho)
    g, fold = k * (s * q - centre), k * a
    if not some(y > (-abs(g) if energetic else g)):  # no event comes earlier
        return q
    event = spread(0.0) if energetic else fold
    if energetic and some(behind & (g > 0.0)):
        # Staying costs F(q) - yq, and the other well -ya - y²/2k. They are equal at y = -(√(ka) - √(ka - g))².
        gap = root(fold) - root(larger(fold - larger(g, 0.0), 0.0))
        event = -(gap * gap)
    jumps = behind & (y - event > tie + NOISE * fold)
    x = choose(jumps, a, centre) + y * of(lanes, COMPLIANCE, i)
    x = choose(behind & ~jumps, smaller(x, 0.0 if s > 0 else -ABOVE_ZERO), x)
    return choose(jumps | (y - g > tie), s * x, q)


@inline
def _cost(lanes: Pointer, i: int, q: Pack, z: Pack, ell: Pack, rho: Pack) -> tuple[Pack, Pack]:
    """Of a step from q to z, and the size of its terms."""
    stretch = abs(z) - of(lanes, A, i)
    spent = 0.5 * of(lanes, K, i) * stretch * stretch + rho * abs(z - q)
    return spent - ell * z, spent + abs(ell * z)


@inline
def settle(lanes: Pointer, count: int, energetic: bool, states: Pointer) -> None:
    """One rate-independent step under the row LOAD. An energetic q0 may gain both ways, and then prefers to rise."""
    for i in range(0, count, WIDTH):
        q, ell = load(states, i), of(lanes, LOAD, i)
        up, down = pushed(lanes, i, q, 1, ell, ell, energetic), pushed(lanes, i, q, -1, ell, ell, energetic)
        rises = up != q
        if some(rises & (down != q)):
            rising, _ = _cost(lanes, i, q, up, ell, of(lanes, UP, i))
            falling, size = _cost(lanes, i, q, down, ell, of(lanes, DOWN, i))
            rises &= (down == q) | (falling + TIED_COSTS * size >= rising)
        save(states, i, choose(rises, up, down))


@inline
def aim(lanes: Pointer, count: int) -> None:
    """Prepare a viscous hold under the row LOAD, in which ε·q' = y - g(q).

    In its own well the state decays towards REST, by the factor E = exp(-kt/ε). If y passes the fold, the state reaches
    0 when E·(1 + LAG) = 1, and then decays towards FAR: it is FAR·(1 - E·(1 + LAG)). Otherwise LAG is infinite.
    """
    for i in range(0, count, WIDTH):
        q, ell, k, a = of(lanes, STATE, i), of(lanes, LOAD, i), of(lanes, K, i), of(lanes, A, i)
        up, down, left = of(lanes, UP, i), of(lanes, DOWN, i), q <= 0.0
        centre = choose(left, -a, a)
        g = k * (q - centre)
        rises, falls = ell - up - g > NOISE * (abs(ell) + up), g - (ell + down) > NOISE * (abs(ell) + down)
        y = choose(rises, ell - up, ell + down)
        behind, beyond = ((rises & left) | (falls & ~left)) & (a > 0.0), y + k * centre
        crosses = behind & (choose(left, beyond, -beyond) > NOISE * abs(y))
        shift = y * of(lanes, COMPLIANCE, i)
        rest = centre + shift
        rest = choose(behind & ~crosses, choose(left, smaller(rest, 0.0), larger(rest, ABOVE_ZERO)), rest)
        save(lanes, REST * LANES + i, choose(rises | falls, rest, q))
        save(lanes, FAR * LANES + i, shift - centre)
        save(lanes, LAG * LANES + i, choose(crosses, -(k * q) / beyond, math.inf))


@inline
def decayed(x: Pack) -> tuple[Pack, Pack]:
    """1 - E and E, where E = exp(-x). Each keeps its digits, and E as far down as a LAG can lift it."""
    x = larger(x, 0.0)  # no time at an infinite rate is NaN, and becomes 0
    left = 1.0 - covered(smaller(x, 2 * SETTLED) * 0.5**_SQUARINGS)
    for _ in range(_SQUARINGS):
        left = left * left
    return covered(smaller(x, SETTLED)), left


@inline
def drifted(lanes: Pointer, i: int, share: Pack, left: Pack) -> Pack:
    """The state within a hold that has had its `aim`, once it has `decayed` so far."""
    q, rest, past = of(lanes, STATE, i), of(lanes, REST, i), share - left * of(lanes, LAG, i)
    return choose(past > 0.0, of(lanes, FAR, i) * past, choose(share == 1.0, rest, q + (rest - q) * share))
