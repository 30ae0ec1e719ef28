"""What a formula can do between two states, by interval arithmetic.

Two samples say nothing of the ground between them. Bounds on the formula's derivatives over that box can show that it
hides no well, at any place and scale. They ignore rounding, which can hide only what is itself as small as rounding.
"""

import math
from collections.abc import Iterator, Mapping
from functools import reduce
from typing import NamedTuple

from rie_fast.formulas.derivatives import Differentiator, selectors
from rie_fast.formulas.graph import Line, Value, equal, larger, less, smaller, varying

_HUGE = 1e300  # in place of infinity, so that zero times an end is zero
_RISING = {"exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "tan", "atan", "sinh", "tanh", "asinh", "atanh"}
_EVEN = {"cosh", "log_size"}  # each rises with the size of its argument


class Span(NamedTuple):
    low: Line
    high: Line

    @classmethod
    def around(cls, *values: Line) -> "Span":
        distinct = list(dict.fromkeys(values))
        ends = reduce(smaller, distinct), reduce(larger, distinct)
        return cls(*(smaller(_HUGE, larger(-_HUGE, end)) for end in ends))

    def size(self) -> "Span":
        return Span(larger(larger(self.low, -self.high), 0.0), larger(-self.low, self.high))

    def if_one_sign(self, yes: Value, no: Value) -> Line:
        """`yes` if the quantity never changes sign, though it may touch zero."""
        return equal(larger(0.0, smaller(-self.low, self.high)), 0.0, yes, no)


class Enclosure:
    """Spans that hold each line's values while the variables stay in a box. They are void where it has a pole."""

    def __init__(self, box: Mapping[Line, Span]) -> None:
        self._spans = dict(box)

    def __call__(self, result: Line) -> Span:
        for line in varying([result]):
            if line not in self._spans:
                self._spans[line] = self._enclose(line) if line.varies else Span(line, line)
        return self._spans[result]

    def _enclose(self, line: Line) -> Span:
        op, (x, *others) = line.op, (self._spans[arg] for arg in line.args)
        if op == "neg":
            return Span(-x.high, -x.low)
        if op == "abs":
            return x.size()
        if op in ("sin", "cos"):
            return _wave(x, op)
        if op in _RISING or op in _EVEN:
            return Span.around(*(end.apply(op) for end in (x.size() if op in _EVEN else x)))
        y = others[0]
        if op == "+":
            return Span(x.low + y.low, x.high + y.high)
        if op == "-":
            return Span(x.low - y.high, x.high - y.low)
        if op in ("min", "max"):
            return Span(x.low.apply(op, y.low), x.high.apply(op, y.high))
        if op in ("pick", "seam"):
            either = Span(smaller(y.low, others[1].low), larger(y.high, others[1].high))
            ends = zip(y, either, others[1], strict=True)
            return Span(*(less(0.0, x.low, above, less(0.0, x.high, both, below)) for above, both, below in ends))
        if op == "/":  # an end at 0 must have the sign of the span's inside
            y = Span(y.low + 0.0, -(0.0 - y.high)) if y.low is not y.high else y
        if op == "*" and x is y:
            return Span.around(*(end * end for end in x.size()))
        if op == "power" and y.low.value % 2 == 0:
            x = x.size()
        # A product, a quotient and a power are each monotone in both arguments, so they are extreme in a corner.
        return Span.around(*(a.apply(op, b) for a in x for b in y))


def _wave(x: Span, op: str) -> Span:
    ends = Span.around(*(end.apply(op) for end in x))
    middle = (x.low + x.high) * (0.25 / math.pi) - (0.25 if op == "sin" else 0.0)  # in turns from a crest
    reach, from_crest = (x.high - x.low) * (0.25 / math.pi), abs(middle - middle.apply("rint"))
    return Span(less(reach, 0.5 - from_crest, ends.low, -1.0), less(reach, from_crest, ends.high, 1.0))


def singular(result: Line) -> Iterator[Line]:
    """The quantities at whose zeros the formula has a pole, or stops being smooth or defined."""
    queue = []
    for line in varying([result]):
        if line.varies and line.op in ("/", "^", "log", "log2", "log10", "sqrt"):
            queue.append(line.args[line.op == "/"])
        elif line.varies and line.op in ("log1p", "atanh", "tan"):
            x = line.args[0]
            queue.append(1 + x if line.op == "log1p" else 1 - abs(x) if line.op == "atanh" else x.apply("cos"))
    for line in queue:
        if line.op in ("*", "/", "neg", "power", "^"):  # it is zero where a factor is
            queue += line.args if line.op == "*" else line.args[:1]
        elif line.varies and line.op != "exp":
            yield line


def doubt(formula: Line, h: Line, slope: Differentiator, variable: Line, box: Span, ends: Span) -> Line:
    """How much the box may hide. `h` is the derivative whose sign matters, and `ends` its values at the box's ends.

    0 means that the ends tell all: h changes sign at most once between corners, and each corner comes at most once.
    Otherwise it bounds how far the integral of h can move against its trend. It is infinite if there may be a pole,
    an edge of the formula's domain, or a corner that comes twice.
    """
    enclose = Enclosure({variable: box})
    span, steepness, width = enclose(h), enclose(slope(h)), box.high - box.low
    # With no corner in the box, h is also within half a width times |h'| of the mean of its ends.
    mean, spread = 0.5 * (ends.low + ends.high), 0.5 * width * steepness.size().high
    mean += 0.0 * mean  # NaN if it is not finite, and then ignored
    middle = 0.5 * (box.low + box.high)
    at_middle = Enclosure({variable: Span(middle, middle)})

    def about_the_middle(line: Line) -> Span:
        """Two branches often differ by little but are each large, and only this shows that they cross just once."""
        plain, centre, reach = enclose(line), at_middle(line).low, 0.5 * width * enclose(slope(line)).size().high
        for inner in selectors(line):
            reach = _if_one_branch(enclose(inner), reach, math.inf)
        return Span(larger(centre - reach, plain.low), smaller(centre + reach, plain.high))

    corners = [(about_the_middle(line), about_the_middle(slope(line))) for line in selectors(formula)]
    for chooser, _ in corners:
        spread = _if_one_branch(chooser, spread, math.inf)
    against = larger(0.0, smaller(-larger(mean - spread, span.low), smaller(mean + spread, span.high)))
    result = steepness.if_one_sign(0.0, equal(against, against, against * width, math.inf))
    for chooser, its_slope in corners:
        result = _if_one_branch(chooser, result, its_slope.if_one_sign(result, math.inf))
    for low, high in map(enclose, dict.fromkeys(singular(formula))):
        result = less(0.0, low, result, less(high, 0.0, result, equal(low, high, result, math.inf)))
    return result


def _if_one_branch(chooser: Span, yes: Value, no: Value) -> Line:
    return less(0.0, chooser.low, yes, less(0.0, chooser.high, no, yes))
