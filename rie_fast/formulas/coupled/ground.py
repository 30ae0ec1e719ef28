"""A landscape of several marks: its derivatives at a state, and bounds on them over a box of states."""

import math
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import chain, combinations
from operator import add
from typing import NamedTuple

from rie_fast.formulas.batched import Batched, read
from rie_fast.formulas.coupled.algebra import Matrix, Vector, eliminate, where
from rie_fast.formulas.derivatives import Differentiator, corner_code, rounding, selectors
from rie_fast.formulas.graph import Constants, Line, finite, larger, less, smaller, substituted
from rie_fast.formulas.intervals import Enclosure, Span, singular
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.coupled.layout import SITE
from rie_fast.kernels.floats import EPS
from rie_fast.model.parameters import MAX_MARKS

_SEEN = 8  # a box hides nothing if its bound on a coupling is within so many times what three of its states show


class Ground(NamedTuple):
    """F, its gradient and its Hessian at the state x, and a number that changes at each corner."""

    x: Vector
    f: Line
    g: Vector
    h: Matrix
    code: Line

    @classmethod
    def of(cls, formula: Formula, marks: Sequence[str]) -> "Ground":
        x, f = read(formula, marks)
        by = [Differentiator(variable) for variable in x]
        g = [slope(f) for slope in by]
        h = [[by[max(i, j)](g[min(i, j)]) for j in range(len(x))] for i in range(len(x))]
        return cls(x, f, g, h, corner_code(f))

    def value(self, line: Line, z: Vector) -> Line:
        """A function of x, at the state z."""
        return substituted([line], dict(zip(self.x, z, strict=True)))[0]

    def at(self, z: Vector) -> "Ground":
        f, code, *rest = substituted([self.f, self.code, *self.g, *chain(*self.h)], dict(zip(self.x, z, strict=True)))
        g, *h = (rest[i : i + len(z)] for i in range(0, len(rest), len(z)))
        return Ground(z, f, g, h, code)

    def variables(self, name: str, count: int = 0) -> Vector:
        return [self.f.graph.leaf("variable", (name, i)) for i in range(count or len(self.x))]

    def curvature_bounds(self, a: Vector, b: Vector) -> tuple[Vector, Vector]:
        """Bounds on each h_ii on the line from a to b: from below, and on how much its steepest slope would change it.

        The first is -inf if a pole may lie on the way, or a corner come twice.
        """
        way = self.variables("way")
        box = {x: Span(smaller(p, q), larger(p, q)) for x, p, q in zip(self.x, a, b, strict=True)}
        enclose = Enclosure(box | {e: Span(q - p, q - p) for e, p, q in zip(way, a, b, strict=True)})
        cap, by = self.f.graph.line(math.inf), [Differentiator(x) for x in self.x]

        def trend(line: Line) -> Span:
            terms = [slope(line) * e for slope, e in zip(by, way, strict=True) if not slope(line).is_number(0)]
            return enclose(reduce(add, terms, line.graph.line(0.0)))

        for line in dict.fromkeys(singular(self.f)):
            cap = _if_both_signs(enclose(line), -math.inf, cap)
        for line in selectors(self.f):
            cap = _if_both_signs(enclose(line), _if_both_signs(trend(line), -math.inf, cap), cap)
        diagonal = [row[i] for i, row in enumerate(self.h)]
        return [smaller(enclose(h).low, cap) for h in diagonal], [trend(h).size().high for h in diagonal]


def _if_both_signs(span: Span, yes: Line | float, no: Line) -> Line:
    return less(span.low, 0.0, less(0.0, span.high, yes, no), no)


def _padded(vector: Vector) -> Vector:
    return vector + [vector[0].graph.line(0.0)] * (MAX_MARKS - len(vector))


@lru_cache(maxsize=64)
def site(formula: Formula, marks: tuple[str, ...]) -> Batched:
    """A dense function that fills a `SITE` from a state."""
    x, f, g, h, code = Ground.of(formula, marks)
    fields = {
        "g": _padded(g),
        "noise": _padded([EPS * rounding(slope, True) for slope in g]),
        "h": [finite(entry) for row in h for entry in _padded(row)],
        "f": [f],
        "f_noise": [finite(EPS * rounding(f, False))],
        "code": [reduce(add, (0.0 * line for line in (f, *g)), code)],
    }
    rows: dict[int, Line] = {}
    for name, lines in fields.items():
        rows |= dict(enumerate(lines, SITE.fields[name][1] // 8))  # type: ignore[index]
    return Batched(x, [rows.get(row) for row in range(max(rows) + 1)], "dense")


@lru_cache(maxsize=64)
def curvature_bounds(formula: Formula, marks: tuple[str, ...]) -> Batched:
    """A dense function from two packs of states to the two of `Ground.curvature_bounds`."""
    ground, n = Ground.of(formula, marks), len(marks)
    a, b = ground.variables("a", MAX_MARKS), ground.variables("b", MAX_MARKS)
    least, swings = ground.curvature_bounds(a[:n], b[:n])
    return Batched(a + b, _padded(least) + _padded(swings), "dense")


@lru_cache(maxsize=64)
def hidden_forces(formula: Formula, marks: tuple[str, ...]) -> Batched | None:
    """From the lower and the upper corner of a box to the force on each mark that its couplings may hide there.

    A well that lies off every axis has mixed derivatives that change. None if the landscape has no such derivative.
    """
    ground = Ground.of(formula, marks)
    pairs = [(i, j) for i, j in combinations(range(len(marks)), 2) if ground.h[i][j].varies]
    low, high = ground.variables("low"), ground.variables("high")
    enclose = Enclosure({x: Span(p, q) for x, p, q in zip(ground.x, low, high, strict=True)})
    shown = [ground.at(z).h for z in (low, high, [0.5 * (p + q) for p, q in zip(low, high, strict=True)])]
    forces = [ground.f.graph.line(0.0)] * len(marks)
    for i, j in pairs:
        seen = reduce(larger, (abs(h[i][j]) for h in shown))
        hidden = larger(enclose(ground.h[i][j]).size().high - _SEEN * seen, 0.0)
        forces[i] += hidden * (high[j] - low[j])
        forces[j] += hidden * (high[i] - low[i])
    return Batched(low + high, forces) if pairs else None


@lru_cache(maxsize=64)
def convexity(formula: Formula, marks: tuple[str, ...]) -> Constants:
    """1 where F is proved smooth and strictly convex within the bounds ("low", i) and ("high", i), and else 0.

    With s = √h_ii, an entry within r of its middle changes e·He by at most r(e_i² s_i/s_j + e_j² s_j/s_i). So H is
    positive definite if its middle is, with each least h_ii lowered by those terms.
    """
    ground = Ground.of(formula, marks)
    if selectors(ground.f):
        return Constants([ground.f.graph.line(0.0)])
    low, high = ground.variables("low"), ground.variables("high")
    enclose = Enclosure({x: Span(p, q) for x, p, q in zip(ground.x, low, high, strict=True)})
    matrix = [[enclose(entry).low for entry in row] for row in ground.h]
    roots, proved = [row[i].apply("sqrt") for i, row in enumerate(matrix)], ground.f.graph.line(1.0)
    for i, j in combinations(range(len(marks)), 2):
        if ground.h[i][j].varies:
            least, most = enclose(ground.h[i][j])
            matrix[i][j] = matrix[j][i] = 0.5 * (least + most)
            matrix[i][i] -= 0.5 * (most - least) * roots[i] / roots[j]
            matrix[j][j] -= 0.5 * (most - least) * roots[j] / roots[i]
    for line in dict.fromkeys(singular(ground.f)):
        proved = _if_both_signs(enclose(line), 0.0, proved)
    return Constants([where(eliminate(matrix, [ground.f.graph.line(1.0)] * len(marks)).positive, proved, 0.0)])
