"""Compare two minima. Energies are compared only between wells, never within one."""

import numpy as np

from rie_fast.kernels.coupled.corners import close_in
from rie_fast.kernels.coupled.layout import new_site
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.sites import probe
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger, smaller, total
from rie_fast.kernels.lowlevel.structs import Struct, copy

_COARSE = 1e-13  # of the energy that the forces of a move are worth: a larger rounding of F is worth avoiding
_MOST_CORNERS = 16
_NODES, _WEIGHTS = (np.ascontiguousarray(part) for part in np.polynomial.legendre.leggauss(48))


@jit
def _integral(point: Struct, a: Struct, b: Struct) -> float:
    """F(b) - F(a) from the slopes on the way, by Gauss's rule from corner to corner."""
    start, stop, beyond, site, found = new_site(), new_site(), new_site(), new_site(), 0.0
    copy(a, start)
    for _ in range(_MOST_CORNERS):
        last = start.code == b.code
        copy(b, beyond)
        copy(b if last else start, stop)
        if not last:
            close_in(point, stop, beyond)
        half = 0.5 * (stop.x - start.x)
        for k in range(len(_NODES)):
            probe(point, site, start.x + (1 + _NODES[k]) * half)
            found += _WEIGHTS[k] * total(site.g * half)
        if last:
            break
        found += total(beyond.g * (beyond.x - stop.x))
        copy(beyond, start)
    return found


@jit
def gain(point: Struct, problem: Struct, a: Struct, b: Struct) -> tuple[float, float]:
    """By how much b is better than a in the problem without viscosity, and the rounding of that.

    A large constant in F, or a mark of far greater energies, can drown the difference of F in its rounding. The
    slopes then give it, provided that they agree with it as far as it goes.
    """
    e, d_a, d_b = b.x - a.x, a.x - problem.base, b.x - problem.base
    stored, rounding = b.f - a.f, a.f_noise + b.f_noise
    if rounding > _COARSE * total(point.force * abs(e)):
        integral = _integral(point, a, b)
        if abs(integral - stored) <= 2 * rounding:
            stored, rounding = integral, total((a.noise + b.noise + point.floor) * abs(e))
    if point.ball:
        spent, size = cost(point, problem, b.x) - cost(point, problem, a.x), cost(point, problem, b.x)
    else:  # mark by mark, so that one which stays adds no rounding
        costs = problem.up * (larger(d_b, 0.0) - larger(d_a, 0.0)) - problem.down * (
            smaller(d_b, 0.0) - smaller(d_a, 0.0)
        )
        spent, size = total(costs), total(abs(costs))
    return total(problem.load * e) - stored - spent, rounding + NOISE * (size + total(abs(problem.load * e)))
