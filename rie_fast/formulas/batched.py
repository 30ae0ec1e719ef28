"""The batched functions that formulas compile to. `kernels/calls.py` says how they are called.

Their code is built from the parsed program alone: whitelisted operations, floats, and the numbers of rows. Nothing
that a user typed reaches it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from rie_fast.formulas.cache import digest, function_address, kernel
from rie_fast.formulas.derivatives import Differentiator, corner_code
from rie_fast.formulas.elementary import EXPANSIONS
from rie_fast.formulas.graph import Constants, Graph, Line, less, varying
from rie_fast.formulas.intervals import Span, doubt
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.calls import LANES, WIDTH, Callee, tabulate
from rie_fast.kernels.lowlevel import native
from rie_fast.kernels.lowlevel.compiling import compiling


class Batched:
    """Some results as a function of some variables. `lone` is for one that is often called on a single lane."""

    def __init__(self, variables: Sequence[Line], results: Sequence[Line], lone: bool = False) -> None:
        plain: dict[Line, Line] = {}
        for line in varying(results):
            if line.varies and line.args:
                args = [plain[arg] for arg in line.args]
                plain[line] = EXPANSIONS[line.op](*args) if line.op in EXPANSIONS else line.graph.add(line.op, *args)
            else:
                plain[line] = line
        lines = varying(plain[line] for line in results)
        constants = [line for line in lines if not line.varies and line.op != "number"]
        self.constants, self._lone, place = Constants(constants), lone, {line: i for i, line in enumerate(lines)}
        self._counts, self._results = (len(variables), len(results)), [place[plain[line]] for line in results]
        loads = {line: ("variable", row) for row, line in enumerate(variables)}
        loads |= {line: ("constant", row) for row, line in enumerate(constants)}
        self.steps: list[native.Step] = [
            loads.get(line) or (line.op, [place[arg] for arg in line.args] or line.value) for line in lines
        ]

    @cached_property
    def address(self) -> int:
        def assemble(name: str) -> bytes:
            with compiling():
                return native.assemble(name, self.steps, self._results, WIDTH, LANES, self._lone)

        return function_address(digest(self.steps, self._results, self._lone), assemble)

    def callee(self, values: Mapping[str, Any], shape: tuple[int, ...]) -> Callee:
        """The function as kernels take it, with a set of constants for each element of this shape."""
        with np.errstate(all="ignore"):
            return Callee.of(stack(self.constants(values), shape), self.address, *self._counts)

    def __call__(
        self, values: Mapping[str, Any], count: int, sources: np.ndarray, which: Any = None, scales: Any = 1.0
    ) -> np.ndarray:
        """A row of results for each of `count` sets of parameters: at `scales[i] * sources[which[i]]` in row i.

        Without `which`, the sources are one row for all, or one for each.
        """
        which = np.arange(count) % len(sources) if which is None else which
        out, sources = np.empty((count, sources.shape[1])), np.require(sources, float, ["C", "W"])
        kernel(tabulate)(self.callee(values, (count,)), sources, which, np.full(count, scales, float), out)
        return out


def stack(rows: Sequence[Any], shape: tuple[int, ...]) -> np.ndarray:
    """A table with a column for each element of the shape, to which each of the rows broadcasts."""
    table = np.empty((len(rows), *shape))
    for i, row in enumerate(rows):
        table[i] = row
    return table.reshape(len(rows), math.prod(shape))


def _read(formula: Formula, names: Sequence[str], reciprocals: bool = True) -> tuple[list[Line], Line]:
    graph = Graph()
    variables = [graph.leaf("variable", i) for i in range(len(names))]
    return variables, graph.read(formula, dict(zip(names, variables, strict=True)), reciprocals)


@lru_cache(maxsize=256)
def values(formula: Formula, variable: str, reciprocals: bool = True) -> Batched:
    variables, result = _read(formula, [variable], reciprocals)
    return Batched(variables, [result])


@lru_cache(maxsize=256)
def landscape(formula: Formula, marks: tuple[str, ...]) -> Batched:
    """F, its gradient, the upper triangle of its Hessian row by row, and a number that changes at each corner.

    One mark also gets F''', or 0 where that is not finite. It only speeds up the search for a root.
    """
    variables, energy = _read(formula, marks)
    by = [Differentiator(variable) for variable in variables]
    gradient = [slope(energy) for slope in by]
    hessian = [by[j](gradient[i]) for i, j in combinations_with_replacement(range(len(marks)), 2)]
    bends = [less(abs(bend), math.inf, bend, 0.0) for bend in map(by[0], hessian if len(marks) == 1 else ())]
    return Batched(variables, [energy, *gradient, *hessian, corner_code(energy), *bends], lone=True)


class Searchable(NamedTuple):
    """What `kernels/search` needs to find where a function g turns."""

    probe: Batched  # with the rows of a one-mark `landscape`
    doubt: Batched  # of a box: see `intervals.doubt`
    straight: bool  # whether g is a straight line, which needs no search


@lru_cache(maxsize=256)
def searchable(formula: Formula, variable: str, order: int) -> Searchable:
    """g is the formula's derivative of this order: 1 for a landscape, and 0 for a protocol or a response."""
    (x,), result = _read(formula, [variable], reciprocals=order > 0)
    slope = Differentiator(x)
    g = slope(result) if order else result
    h, ends = slope(g), [x.graph.leaf("variable", name) for name in ("low", "high", "h at low", "h at high")]
    probe = landscape(formula, (variable,)) if order else Batched([x], [g, g, h, corner_code(g), h], lone=True)
    hidden = doubt(result, h, slope, x, Span(*ends[:2]), Span(*ends[2:]))
    return Searchable(probe, Batched(ends, [hidden]), not h.varies)
