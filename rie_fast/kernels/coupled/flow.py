"""The viscous flow under a frozen load, which a state follows through a jump."""

from rie_fast.kernels.coupled.layout import new_problem, new_site
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.paths import integrate
from rie_fast.kernels.coupled.sites import (
    lengths,
    probe,
)
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import choose, larger, places, smaller, some, spread, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import OK

_UNMOVED = 1e-9  # a smaller share of its length is no move of a mark
_SAMPLES = 8  # the states on the way at which the marks' pushes are read


@inline
def _cooperative(point: Struct, problem: Struct, start: Struct, end: Struct) -> bool:
    """Whether between two states each mark that moves is only pushed on by the others, and no other can be moved."""
    site, way, raising, lowering = new_site(), end.x - start.x, spread(0.0), spread(0.0)
    way = choose(abs(way) > _UNMOVED * lengths(point, start.x), way, 0.0)
    for k in range(_SAMPLES):
        if not probe(point, site, start.x + (k + 0.5) / _SAMPLES * (end.x - start.x)):
            return False
        for j in range(point.n):
            push = choose(places() == j, 0.0, site.h[j] * (-way[j] / _SAMPLES))
            raising, lowering = raising + larger(push, 0.0), lowering + smaller(push, 0.0)
    force, slack = problem.load - start.g - problem.v * (start.x - problem.base), SURE * point.floor + start.noise
    rises = (force + choose(way < 0, 0.0, raising) > problem.up + slack) & (start.x < point.upper)
    falls = (force + choose(way > 0, 0.0, lowering) < -problem.down - slack) & (start.x > point.lower)
    return not some(
        ((way <= 0) & rises)
        | ((way >= 0) & falls)
        | ((way > 0) & (lowering < -slack))
        | ((way < 0) & (raising > slack))
    )


@jit
def flow(point: Struct, problem: Struct, z: Struct) -> tuple[int, float]:
    """Let z flow to rest under the problem's load, with its viscosity as a spring. Returns a status and D on the way.

    Where the marks only push each other on, all paths lead to the first state that can rest, at the same cost.
    So a rough path is tried first.
    """
    end, path = new_site(), new_problem()
    if not point.ball:
        copy(z, end)
        copy(problem, path)
        status, spent = integrate(point, problem, end, True)
        path.base = z.x
        one_way = spent - cost(point, path, end.x) <= _UNMOVED * spent + total(SURE * point.floor * point.unit)
        if status == OK and one_way and _cooperative(point, problem, z, end):
            copy(end, z)
            return OK, spent
    return integrate(point, problem, z, False)
