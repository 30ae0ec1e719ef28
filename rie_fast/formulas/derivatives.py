"""Derivatives of lines.

A derivative is kept as a sum of terms, each a constant times whole powers of earlier lines. Like terms then cancel,
so that of q log q has no q/q, and constants gather into one factor, which leaves the hot loop. A sum is never
multiplied out, so the result stays about as long as the formula, and q - c keeps its digits.
"""

import math
from collections.abc import Callable
from functools import reduce
from operator import add, mul
from typing import NamedTuple

from rie_fast.formulas.graph import Line, Value, less, varying
from rie_fast.formulas.parse import CORNERS

_MOST_FACTORS = 6  # a longer product counts as one factor

# The slope of y = f(x).
_SLOPES: dict[str, Callable[[Line, Line], Line]] = {
    "exp": lambda x, y: y,
    "expm1": lambda x, y: x.apply("exp"),
    "log": lambda x, y: 1 / x,
    "log_size": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "log2": lambda x, y: 1 / math.log(2) / x,
    "log10": lambda x, y: 1 / math.log(10) / x,
    "sqrt": lambda x, y: 0.5 / y,
    "sin": lambda x, y: x.apply("cos"),
    "cos": lambda x, y: -x.apply("sin"),
    "tan": lambda x, y: 1 + y**2,
    "atan": lambda x, y: 1 / (1 + x**2),
    "sinh": lambda x, y: x.apply("cosh"),
    "cosh": lambda x, y: x.apply("sinh"),
    "tanh": lambda x, y: 1 - y**2,
    "asinh": lambda x, y: 1 / (1 + x**2).apply("sqrt"),
    "atanh": lambda x, y: 1 / ((1 - x) * (1 + x)),
    "abs": lambda x, y: x.apply("pick", 1.0, -1.0),  # a corner counts to its left, as in the built-in double well
}

Powers = tuple[tuple[Line, int], ...]
Sum = dict[Powers, Line]  # the constant of each term


class Term(NamedTuple):
    constant: Line
    powers: Powers

    def times(self, other: "Term", exponent: int = 1) -> "Term":
        powers = dict(self.powers)
        for line, n in other.powers:
            powers[line] = powers.get(line, 0) + exponent * n
        kept = sorted((item for item in powers.items() if item[1]), key=lambda item: item[0].index)
        return Term(self.constant * other.constant**exponent, tuple(kept))


def selector(line: Line) -> Line | None:
    """If the line has a corner, the quantity whose sign chooses its branch: the first where that is positive."""
    if not line.varies or line.op not in (*CORNERS, "pick"):
        return None
    first, *others = line.args
    return first - others[0] if line.op == "max" else others[0] - first if line.op == "min" else first


def selectors(result: Line) -> list[Line]:
    return list(dict.fromkeys(found for line in varying([result]) if (found := selector(line))))


def corner_code(result: Line) -> Line:
    """A number that changes at each corner. The logarithms give each pattern of signs its own sum."""
    weights = ((line, math.log(i + 2.5)) for i, line in enumerate(selectors(result)))
    return reduce(add, (less(0.0, line, weight, -weight) for line, weight in weights), result.graph.line(0.0))


def rounding(result: Line, variables_rounded: bool) -> Line:
    """A bound on the result's rounding error, to first order and in units of the floats' spacing at 1.

    Each operation adds the size of its own result to the errors of its arguments, times its slopes.
    """
    errors: dict[Line, Line] = {}
    for line in varying([result]):
        if line.op == "variable" and variables_rounded:
            errors[line] = abs(line)
        elif line.varies and line.args:
            carried = [errors.get(arg, line.graph.line(0.0)) for arg in line.args]
            if chooser := selector(line):
                errors[line] = chooser.apply("pick", *(carried * 2)[-2:])
            elif line.op == "seam":
                errors[line] = line.args[0].apply("seam", *carried[1:])
            else:
                terms = [abs(_partial(line, i)) * errors[arg] for i, arg in enumerate(line.args) if arg in errors]
                errors[line] = reduce(add, terms, abs(line))
    return errors.get(result, result.graph.line(0.0))


def _partial(line: Line, i: int) -> Line:
    """The slope of a smooth operation in its argument i, up to its sign."""
    x, y = line.args[0], line.args[-1]
    if line.op in _SLOPES:
        return _SLOPES[line.op](x, line)
    if line.op == "*":
        return x if i else y
    if line.op == "/":
        return (line if i else 1) / y
    if line.op in ("^", "power"):
        return line * x.apply("log") if i else y * x ** (y - 1)
    return line.graph.line(1.0)


class Differentiator:
    """Derivatives by one variable. It remembers them, so that higher ones reuse the lower."""

    def __init__(self, variable: Line) -> None:
        self._one = variable.graph.line(1.0)
        self._slopes: dict[Line, Sum] = {variable: {(): self._one}}
        self._terms: dict[Line, Term] = {}

    def __call__(self, result: Line) -> Line:
        for line in varying([result]):
            if line not in self._slopes:
                self._slopes[line] = self._differentiate(line) if line.varies and line.args else {}
        return self._line(self._slopes[result])

    def _differentiate(self, line: Line) -> Sum:
        x, slopes = line.args[0], [self._slopes[arg] for arg in line.args]
        if line.op in ("+", "-"):
            return _total(slopes[0], slopes[1] if line.op == "+" else _scaled(slopes[1], -1.0))
        if line.op == "neg":
            return _scaled(slopes[0], -1.0)
        if line.op in ("*", "/", "power"):
            term = self._term(line)
            rests = ((Term(term.constant * n, term.powers).times(self._alone(u), -1), u) for u, n in term.powers)
            return _total(*(self._chain(rest, self._slopes[u]) for rest, u in rests))
        if line.op == "^":
            y = line.args[1]  # x^(y - 1), unlike x^y/x, is defined at x = 0
            factors = y * x ** (y - 1), line * x.apply("log")
            return _total(*(self._chain(self._term(f), slope) for f, slope in zip(factors, slopes, strict=True)))
        if line.op in _SLOPES:
            return self._chain(self._term(_SLOPES[line.op](x, line)), slopes[0])
        # A choice, and not a weighted sum: the other branch may be infinite.
        op, chooser = ("seam", x) if line.op == "seam" else ("pick", selector(line))
        assert chooser is not None
        if not any(slopes[-2:]):
            return {}
        constant, powers = self._term(chooser.apply(op, *map(self._line, slopes[-2:])))
        return {powers: constant}

    def _alone(self, line: Line) -> Term:
        return Term(self._one, ((line, 1),)) if line.varies else Term(line, ())

    def _term(self, line: Line) -> Term:
        """The line as a product."""
        if line not in self._terms:
            if not line.varies or line.op not in ("*", "/", "neg", "power"):
                term = self._alone(line)
            elif line.op == "neg":
                term = Term(-self._one, ()).times(self._term(line.args[0]))
            elif line.op == "power":  # its base stays whole: q⁴⁰/a⁴⁰ overflows where (q/a)⁴⁰ does not
                term = Term(self._one, ((line.args[0], int(line.args[1].value)),))
            else:
                exponent = 1 if line.op == "*" else -1
                term = self._term(line.args[0]).times(self._term(line.args[1]), exponent)
                if len(term.powers) > _MOST_FACTORS:
                    term = self._alone(line.args[0]).times(self._alone(line.args[1]), exponent)
            self._terms[line] = term
        return self._terms[line]

    def _chain(self, factor: Term, inner: Sum) -> Sum:
        if not factor.powers or not inner:
            return _scaled(inner, factor.constant)
        ((powers, constant),) = inner.items() if len(inner) == 1 else [self._term(self._line(inner))[::-1]]
        product = factor.times(Term(constant, powers))
        return {product.powers: product.constant}

    def _line(self, terms: Sum) -> Line:
        """The sum, with the factors that all its terms share drawn out."""
        if not terms:
            return self._one.graph.line(0.0)
        shared = []
        for line, _ in next(iter(terms)) if len(terms) > 1 else ():
            exponents = [dict(powers).get(line, 0) for powers in terms]
            if min(exponents) * max(exponents) > 0:
                shared.append((line, min(exponents, key=abs)))
        common = Term(self._one, tuple(shared))
        parts = (Term(constant, powers).times(common, -1) for powers, constant in terms.items())
        return _product(Term(reduce(add, map(_product, parts)), common.powers))


def _product(term: Term) -> Line:
    return reduce(mul, (line**n if n > 0 else (1 / line) ** -n for line, n in term.powers), term.constant)


def _scaled(terms: Sum, factor: Value) -> Sum:
    return {powers: constant * factor for powers, constant in terms.items()}


def _total(*sums: Sum) -> Sum:
    total: Sum = {}
    for terms in sums:
        for powers, constant in terms.items():
            total[powers] = total[powers] + constant if powers in total else constant
    return {powers: constant for powers, constant in total.items() if not constant.is_number(0)}
