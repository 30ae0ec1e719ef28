"""A tile's protocol and landscape as the exact viscous integrator takes them."""

from functools import lru_cache

from rie_fast.evaluate.loads import Loads
from rie_fast.evaluate.tiles import Tile
from rie_fast.formulas.batched import Batched, read
from rie_fast.formulas.derivatives import Differentiator, rounding
from rie_fast.formulas.graph import Graph, Line, finite, substituted
from rie_fast.formulas.parse import Formula
from rie_fast.formulas.stable import stabilised
from rie_fast.kernels.exact.flow import Course
from rie_fast.kernels.exact.radau import Functions
from rie_fast.kernels.floats import EPS
from rie_fast.kernels.loads import RATE
from rie_fast.loading import protocols
from rie_fast.model.system import System


def _noise(result: Line) -> Line:
    return finite(EPS * rounding(result, True))


@lru_cache(maxsize=64)
def _landscape(energy: Formula) -> tuple[Batched, Batched]:
    """g alone, and the rows of `radau.SITE`."""
    (q,), f = read(energy, ["q"])
    slope = Differentiator(q)
    g = slope(f)
    return Batched([q], [g]), Batched([q], [f, g, finite(slope(g)), _noise(f), _noise(g)])


@lru_cache(maxsize=64)
def _load(curve: str | Formula | None, response: Formula) -> Batched:
    """The rows of `radau.LOAD`."""
    argument = Graph().leaf("variable", 0)
    S = argument if curve is None else protocols.stimulus(curve, argument)
    stimulus = argument.graph.leaf("variable", "S")
    (ell,) = substituted([stabilised(argument.graph.read(response, {"S": stimulus}))], {stimulus: S})
    return Batched([argument], [ell, S, _noise(ell)], "lone")


def course_of(system: System, tile: Tile, loads: Loads) -> Course:
    (loadings,), (ell,), protocol = loads.of_marks, loads.at_nodes(), system.protocol
    curve = protocol if isinstance(protocol, str | Formula) and protocols.is_curved(system) else None
    landscapes = tile.span(system.survey_names)
    slope, site = (function.callee(tile.values, landscapes) for function in _landscape(system.energy))
    functions = Functions(slope, site, _load(curve, system.loads[0]).callee(tile.values, loads.shape))
    arguments = loads.stimuli() if curve is None else loads.of_each(loads.clocks)
    rates = loads.of_each(loadings.rates) * loadings.table[RATE, :, None]
    return Course(arguments, ell, rates, loads.readings_of_each(), functions)
