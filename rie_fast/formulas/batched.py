"""The batched functions that formulas compile to. `kernels/calls.py` says how they are called.

Their code is built from the parsed program alone: whitelisted operations, floats, and the numbers of rows. Nothing
that a user typed reaches it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from rie_fast.formulas.cache import digest, function_address, kernel
from rie_fast.formulas.derivatives import Differentiator, corner_code
from rie_fast.formulas.elementary import EXPANSIONS
from rie_fast.formulas.graph import Constants, Graph, Line, equal, finite, less, varying
from rie_fast.formulas.intervals import Span, doubt
from rie_fast.formulas.parse import Formula
from rie_fast.formulas.stable import stabilised
from rie_fast.kernels.calls import LANES, WIDTH, Callee, tabulate
from rie_fast.kernels.lowlevel import native
from rie_fast.kernels.lowlevel.compiling import compiling


class Batched:
    """Some results as a function of some variables. A result that is None leaves its row as it is."""

    def __init__(self, variables: Sequence[Line], results: Sequence[Line | None], form: native.Form = "packs") -> None:
        plain: dict[Line, Line] = {}
        written = {row: line for row, line in enumerate(results) if line is not None}
        for line in varying(written.values()):
            if line.varies and line.args:
                args = [plain[arg] for arg in line.args]
                plain[line] = EXPANSIONS[line.op](*args) if line.op in EXPANSIONS else line.graph.add(line.op, *args)
            else:
                plain[line] = line
        lines = varying(plain[line] for line in written.values())
        constants = [line for line in lines if not line.varies and line.op != "number"]
        self.constants, self._form, place = Constants(constants), form, {line: i for i, line in enumerate(lines)}
        self._counts = len(variables), len(results)
        self._results = {row: place[plain[line]] for row, line in written.items()}
        loads = {line: ("variable", row) for row, line in enumerate(variables)}
        loads |= {line: ("constant", row) for row, line in enumerate(constants)}
        self.steps: list[native.Step] = [
            loads.get(line) or (line.op, [place[arg] for arg in line.args] or line.value) for line in lines
        ]

    @cached_property
    def address(self) -> int:
        def assemble(name: str) -> bytes:
            with compiling():
                return native.assemble(name, self.steps, self._results, WIDTH, LANES, self._form)

        return function_address(digest(self.steps, self._results, self._form), assemble)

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


def read(
    formula: Formula, names: Sequence[str], reciprocals: bool = True, derivatives: bool = True
) -> tuple[list[Line], Line]:
    """The variables of these names, and the formula's result, in a new graph."""
    graph = Graph()
    variables = [graph.leaf("variable", i) for i in range(len(names))]
    return variables, stabilised(
        graph.read(formula, dict(zip(names, variables, strict=True)), reciprocals), derivatives
    )


def evaluate(formula: Formula, parameters: Mapping[str, Any], variables: Mapping[str, Any]) -> np.ndarray:
    """With NumPy, but in the form that the kernels use, which is finite wherever theirs is."""
    with np.errstate(all="ignore"):
        return np.asarray(
            _in_numpy(formula, tuple(variables))({**parameters, **dict(enumerate(variables.values()))})[0]
        )


@lru_cache(maxsize=256)
def _in_numpy(formula: Formula, variables: tuple[str, ...]) -> Constants:
    return Constants([read(formula, variables, reciprocals=False)[1]])


def is_undefined(formula: Formula, variable: str, values: Mapping[str, Any]) -> np.ndarray:
    """Where it leaves a function's domain, as with the root of a negative number. An overflow does not count."""
    graph = Graph()
    written = graph.read(formula, {variable: graph.leaf("variable", variable)})
    flags = [
        equal(line, line, 0.0, less(reduce(add, map(abs, line.args)), math.inf, 1.0, 0.0))
        for line in varying([written, stabilised(written)])  # the first may underflow before it gets there
        if line.varies and line.args and line.op != "/"  # 0/0 may come of an underflow too
    ]
    with np.errstate(all="ignore"):
        return np.asarray(Constants([reduce(add, flags, graph.line(0.0))])(values)[0]) > 0


@lru_cache(maxsize=256)
def values(formula: Formula, variable: str, reciprocals: bool = True) -> Batched:
    variables, result = read(formula, [variable], reciprocals, derivatives=False)
    return Batched(variables, [result])


@lru_cache(maxsize=256)
def landscape(formula: Formula, variable: str) -> Batched:
    """For one mark: F, g, h, a number that changes at each corner, and h', which only speeds up finding a root."""
    (x,), energy = read(formula, [variable])
    slope = Differentiator(x)
    g = slope(energy)
    h = slope(g)
    return Batched([x], [energy, g, h, corner_code(energy), finite(slope(h))], "lone")


class Searchable(NamedTuple):
    """What `kernels/search` needs to find where a function g turns."""

    probe: Batched  # with the rows of a one-mark `landscape`
    doubt: Batched  # of a box: see `intervals.doubt`
    straight: bool  # whether g is a straight line, which needs no search


@lru_cache(maxsize=256)
def searchable(formula: Formula, variable: str, order: int) -> Searchable:
    """g is the formula's derivative of this order: 1 for a landscape, and 0 for a protocol or a response."""
    (x,), result = read(formula, [variable], reciprocals=order > 0)
    slope = Differentiator(x)
    g = slope(result) if order else result
    h, ends = slope(g), [x.graph.leaf("variable", name) for name in ("low", "high", "h at low", "h at high")]
    probe = landscape(formula, variable) if order else Batched([x], [g, g, h, corner_code(g), h], "lone")
    hidden = doubt(result, h, slope, x, Span(*ends[:2]), Span(*ends[2:]))
    return Searchable(probe, Batched(ends, [hidden]), not h.varies)
