"""Rewrite a formula so that its parts do not overflow or underflow where the whole is finite.

The parts that do so are *steep*: exponentials and powers. A sum of them is harmless by itself, but not under a
logarithm, in a denominator or under a root. There it is divided through by its largest term, as in the log-sum-exp
trick: A + B is A·(1 + B/A) where A is the larger, and B·(A/B + 1) elsewhere. The steep factors of a product are then
merged, so that exp(a)/exp(b) is exp(a - b), and qⁿ/Kⁿ is (q/K)ⁿ.

Each branch is the same function, and so they meet in a *seam*, which unlike a corner changes no derivative.
Whatever none of this applies to stays as it was written.

The rewriting works on the lines of a `graph.Graph`. There `power` has a small whole exponent and `^` any other, and
`log_size` is log|x|.
"""

import math
from collections.abc import Iterable
from functools import reduce
from operator import add, mul
from typing import NamedTuple

from rie_fast.formulas.graph import Line, Value, larger, less, needed, varying

_LOW_POWER = 4  # up to here, whole powers and their derivatives keep within the range of floats in any usual units
_UNDERFLOW = -800.0  # the logarithm of a number that is 0 as a float
_LARGE = 100.0  # the logarithm of a factor that leaves its derivatives too little room
_LOG_OF_ZERO = -1e300  # finite, so that two of them have a difference
_LOGARITHMS = {"log": 1.0, "log1p": 1.0, "log2": 1 / math.log(2), "log10": 1 / math.log(10)}  # over the natural one
_GROWING = ("cosh", "sinh", "expm1")  # each is a sum with an exponential in it
_SATURATING = ("tanh", "atan")


class Factor(NamedTuple):
    """A base, or else e, to some power. A factor with no exponent is not steep."""

    base: Line | None
    exponent: Line | None = None


Product = dict[Factor, int]  # how often each factor stands in it, or divides it


class Term(NamedTuple):
    """One term of a sum: its steep factors, and the product of all the rest."""

    rest: Line
    steep: Product


class Pivoted(NamedTuple):
    """A sum, as `rest` times the steep product `first` where the `chooser` is positive, and else times `second`.

    `ratio` is the smaller of those two over the larger.
    """

    chooser: Line
    first: Product
    second: Product
    ratio: Line
    rest: Product


def stabilised(result: Line, derivatives: bool = True) -> Line:
    """A line with the same value, which can be evaluated wherever it is finite, and so can its `derivatives`."""
    rewriter = _Rewriter(result, derivatives)
    for line in needed([result]):
        rewriter.visit(line)
    return rewriter.new(result)


def _times(*products: Product) -> Product:
    merged: Product = {}
    for product in products:
        for factor, count in product.items():
            merged[factor] = merged.get(factor, 0) + count
    return {factor: count for factor, count in merged.items() if count}


def _raised(product: Product, n: int) -> Product:
    return {factor: n * count for factor, count in product.items()}


def _over(numerator: Product, denominator: Product) -> Product:
    return _times(numerator, _raised(denominator, -1))


def _varies(factor: Factor) -> bool:
    return any(line and line.varies for line in factor)


def _steep(product: Product) -> Product:
    return {factor: count for factor, count in product.items() if factor.exponent}


def _is_steep(product: Product) -> bool:
    return any(map(_varies, _steep(product)))


def _poles(terms: list[Product]) -> Product:
    """One over their common denominator, as far as that varies and is not steep."""
    poles: Product = {}
    for factor, count in (item for term in terms for item in term.items()):
        if count < 0 and not factor.exponent and _varies(factor):
            poles[factor] = min(count, poles.get(factor, 0))
    return poles


def _may_cancel(product: Product) -> bool:
    """Whether one part can overflow while another underflows. Powers with one exponent share a base."""
    steep = [factor for factor in _steep(product) if _varies(factor)]
    high = {p for base, p in steep if base and p and not (p.op == "number" and abs(p.value) <= _LOW_POWER)}
    return len(high) + sum(base is None for base, _ in steep) > 1


def _seam(chooser: Line, above: Value, below: Value) -> Line:
    return chooser.apply("seam", above, below)


def can_overflow(result: Line) -> bool:
    """Whether any part of it is steep, or has a pole."""
    return any(
        line.op in ("exp", "^", *_GROWING, *_LOGARITHMS)
        or (line.op == "/" and line.args[1].varies)
        or (line.op == "power" and line.args[1].value > _LOW_POWER)
        for line in varying([result])
        if line.varies
    )


def _fades(line: Line) -> bool:
    """Whether it is a/(b ± steep) with constant a and b. An overflow gives that its limit, though not its slope."""
    if line.op != "/" or line.args[0].varies or line.args[1].op not in ("+", "-"):
        return False
    return [term.op for term in line.args[1].args if term.varies] in (["exp"], ["^"])


class _Rewriter:
    """It visits each line after its arguments, and reads it as a product of lines that are not yet rewritten."""

    def __init__(self, result: Line, derivatives: bool) -> None:
        self._derivatives = derivatives
        self._graph, self._one = result.graph, result.graph.line(1.0)
        self._new: dict[Line, Line] = {}
        self._products: dict[Line, Product] = {}
        self._terms: dict[Line, list[Product]] = {}  # of the sums that vary
        self._pivoted: dict[Line, Pivoted | None] = {}

    def new(self, line: Line) -> Line:
        return self._new.get(line, line)

    def visit(self, line: Line) -> None:
        product = self._products[line] = self._as_product(line)
        if not (line.varies and line.args):
            return
        x = line.args[0]
        if line.op in ("+", "-"):
            self._note_sum(line)
        if line.op == "log1p":
            self._products[self._one], x = {}, 1 + x
            self._products[x] = {Factor(x): 1}
            self._note_sum(x)
        if line.op in _LOGARITHMS and _is_steep(argument := self._resolved(self._products[x])):
            rest, logarithm = self._logarithm(argument)
            small = rest.args[0] if rest.op == "+" and rest.args[1] is self._one else None
            self._new[line] = ((small.apply("log1p") if small else rest.apply("log")) + logarithm) * _LOGARITHMS[
                line.op
            ]
        elif (self._is_at_risk(product) and (self._derivatives or not _fades(line))) or (
            line.op in ("^", "sqrt") and any(map(self._is_steep_sum, self._products[x]))
        ):
            self._new[line] = self._value(self._resolved(product, keep_ratios=True))
        elif line.op in _SATURATING and can_overflow(x):  # where it has, the derivatives would be 0·∞
            x, limit = self.new(x), self._graph.line(math.inf).apply(line.op)
            self._new[line] = _seam(x.apply("log_size") - _LARGE, _seam(x, limit, -limit), x.apply(line.op))
        else:
            self._new[line] = self._graph.add(line.op, *map(self.new, line.args))

    def _note_sum(self, line: Line) -> None:
        left, right = (self._terms.get(arg) or [self._products[arg]] for arg in line.args)
        sign = {Factor(-self._one): 1} if line.op == "-" else {}
        self._terms[line] = left + [_times(term, sign) for term in right]

    def _as_product(self, line: Line) -> Product:
        op, args = line.op, [self._products[arg] for arg in line.args]
        if op in ("number", "datum") and line.value == 1:
            return {}
        if op in ("*", "/"):
            return _times(*args) if op == "*" else _over(*args)
        if op == "neg":
            return _times(args[0], {Factor(-self._one): 1})
        if op == "exp":
            return {Factor(None, line.args[0]): 1}
        if op == "^" and line.args[1].varies:
            base, exponent = line.args
            return {Factor(line): 1} if base.varies else {Factor(None, exponent * base.apply("log")): 1}
        if op == "power" and (line.args[1].value <= _LOW_POWER or any(map(self._is_steep_sum, args[0]))):
            return _times(_raised(args[0], int(line.args[1].value)), self._domain(args[0]))
        if op in ("power", "^", "sqrt"):
            return self._power(line, args[0], self._graph.line(0.5) if op == "sqrt" else line.args[1])
        return {Factor(line): 1}

    def _domain(self, product: Product) -> Product:
        """Factors of 1 that are NaN where its roots are undefined, which a whole power of those would hide."""
        signs = (sign for sign in self._signs(product) if sign.varies)
        return {Factor(sign): 2 for sign in signs}  # squared, since the power keeps its own sign

    def _power(self, line: Line, base: Product, exponent: Line) -> Product:
        if line.op == "power" or not (_steep(base) or any(map(self._is_steep_sum, base))):
            raised = ({Factor(x, own * exponent if own else exponent): count} for (x, own), count in base.items())
            return _times(*raised, self._domain(base))
        if not any(self._is_steep_sum(factor) or (factor.base is None and _varies(factor)) for factor in base):
            return {Factor(line.args[0], exponent): 1}
        rest, logarithm = self._logarithm(self._resolved(base))
        return {Factor(rest, exponent): 1, Factor(None, exponent * logarithm): 1}

    def _is_steep_sum(self, factor: Factor) -> bool:
        """Whether it is a sum with a steep term or a pole."""
        return bool(factor.base and not factor.exponent and self._pivot(factor.base) is not None)

    def _is_at_risk(self, product: Product) -> bool:
        """Whether it may come to ∞/∞ or to 0·∞, or its derivatives may."""
        if any(count < 0 and self._is_steep_sum(factor) for factor, count in product.items()):
            return True
        exponentials = {f.exponent: count for f, count in product.items() if not f.base and f.exponent and _varies(f)}
        return _may_cancel(product) or any(count < 0 or can_overflow(x) for x, count in exponentials.items())

    def _resolved(self, product: Product, keep_ratios: bool = False) -> Product:
        """With each steep sum as its largest term times the rest.

        With `keep_ratios`, a sum's `ratio` serves again where it can. That saves an exponential, but the ratio may have
        underflowed, so it is of no use under a logarithm.
        """
        for factor, count in [item for item in product.items() if self._is_steep_sum(item[0])]:
            pivoted, others = factor.base and self._pivot(factor.base), _over(product, {factor: count})
            assert pivoted
            chooser, first, second, ratio, rest = pivoted
            above, below = (_times(others, _raised(lead, count)) for lead in (first, second))
            if keep_ratios and count == -1 and not _steep(above):  # as in a logistic step or a Hill term
                product = _times(above, {Factor(_seam(chooser, 1.0, ratio)): 1})
            elif keep_ratios and count == -1 and not _steep(below):
                product = _times(below, {Factor(_seam(chooser, ratio, 1.0)): 1})
            else:
                product = self._either(chooser, above, below)
            product = _times(product, _raised(rest, count))
        return product

    def _pivot(self, line: Line) -> Pivoted | None:
        """None unless the line is a sum with a steep term or a pole."""
        if line not in self._pivoted:
            if line.op in _GROWING and line.varies:
                self._pivoted[line] = self._without_a_choice(self._growing(line.op, self.new(line.args[0])))
            else:
                self._pivoted[line] = self._sum(self._terms[line]) if line in self._terms else None
        return self._pivoted[line]

    def _without_a_choice(self, product: Product) -> Pivoted:
        return Pivoted(self._one, {}, {}, self._one, product)

    def _growing(self, op: str, x: Line) -> Product:
        """expm1 keeps the digits that a difference of exponentials would lose."""
        size = _seam(x, x, -x)
        if op == "cosh":
            rest = 0.5 * (1 + (-2 * size).apply("exp"))
        else:
            rest = _seam(x, -1.0, 1.0) * (0.5 * (-2 * size).apply("expm1") if op == "sinh" else (-size).apply("expm1"))
        return {Factor(rest): 1, Factor(None, _seam(x, x, 0.0) if op == "expm1" else size): 1}

    def _sum(self, terms: list[Product]) -> Pivoted | None:
        terms = [self._resolved(term) for term in terms]
        poles = _poles(terms)
        terms = [_over(term, poles) for term in terms]
        steep, plain = [term for term in terms if _is_steep(term)], [term for term in terms if not _is_steep(term)]
        if len(plain) > 1 and (steep or poles):
            plain = [{Factor(reduce(add, map(self._value, plain))): 1}]
        if not steep:
            return self._without_a_choice(_times(plain[0], poles)) if poles else None
        exponents = {factor.exponent for term in steep for factor in _steep(term) if factor.base and _varies(factor)}
        weighted = any(factor.base is None and _varies(factor) for term in steep for factor in term)
        *earlier, last = (self._separated(term, exponents, weighted) for term in plain + steep)
        pivoted = self._added(reduce(self._added_as_a_term, earlier), last)
        return pivoted._replace(rest=_times(pivoted.rest, poles))

    def _added(self, one: Term, other: Term) -> Pivoted:
        chooser = self._chooser(_over(one.steep, other.steep))
        ratio = self._value(self._either(chooser, _over(other.steep, one.steep), _over(one.steep, other.steep)))
        leading, trailing = _seam(chooser, one.rest, other.rest), _seam(chooser, other.rest, one.rest)
        if ratio.op == "exp" and other.rest is -one.rest and not one.rest.varies:  # 1 - exp(x) loses its digits near 0
            rest = trailing * ratio.args[0].apply("expm1")
        else:
            rest = leading + trailing * ratio
        return Pivoted(chooser, one.steep, other.steep, ratio, {Factor(rest): 1})

    def _added_as_a_term(self, one: Term, other: Term) -> Term:
        chooser, first, second, _, rest = self._added(one, other)
        return Term(self._ordinary(rest), self._either(chooser, first, second))

    def _separated(self, term: Product, exponents: Iterable[Line | None], weighted: bool) -> Term:
        """A term's ordinary part and its steep part. A constant is steep if it is a power with one of these exponents.

        In a `weighted` sum of exponentials, its other constants go into the exponent. So a weight of 0 never leads.
        """
        lead = {f: n for f, n in _steep(term).items() if _varies(f) or not f.base or f.exponent in exponents}
        rest = _over(term, lead)
        constants = {factor: count for factor, count in rest.items() if not _varies(factor)}
        weight = self._value(constants)
        if not weighted or (weight.op == "number" and abs(weight.value) == 1):
            return Term(self._value(rest), lead)
        lead = _times(lead, {Factor(None, larger(_LOG_OF_ZERO, weight.apply("log_size"))): 1})
        return Term(self._value(_over(rest, constants)) * less(weight, 0.0, -1.0, 1.0), lead)

    def _chooser(self, steep: Product) -> Line:
        """It is positive where the product is larger than 1 in size. A lone power needs no logarithm for that."""
        powers, exponent = self._gathered(steep)
        if len(powers) == 1 and not exponent:
            ((power, base),) = powers.items()
            return power * (base * base - 1)
        return self._log_size(steep)

    def _either(self, chooser: Line, above: Product, below: Product) -> Product:
        """One product for two that differ only in their steep factors. So each function is evaluated once for both."""
        shared = {factor: count for factor, count in above.items() if below.get(factor) == count}
        (powers, exponent), (others, other) = (self._gathered(_over(own, shared)) for own in (above, below))
        found = {Factor(_seam(chooser, powers.get(p, 1.0), others.get(p, 1.0)), p): 1 for p in powers | others}
        if exponent or other:
            found[Factor(None, _seam(chooser, exponent or 0.0, other or 0.0))] = 1
        return _times(shared, found)

    def _gathered(self, product: Product) -> tuple[dict[Line, Line], Line | None]:
        """Of the steep factors: the base under each exponent, and the argument of the exponential."""
        bases: dict[Line, list[tuple[Line, int]]] = {}
        arguments = []
        for (base, exponent), count in product.items():
            if base and exponent:
                bases.setdefault(exponent, []).append((base, count))
            elif exponent:
                arguments.append(self.new(exponent) * count)
        return {p: self._quotient(own) for p, own in bases.items()}, reduce(add, arguments) if arguments else None

    def _quotient(self, factors: list[tuple[Line, int]]) -> Line:
        """The constants come first, so that they leave the hot loop."""
        factors = sorted(factors, key=lambda item: item[0].varies)
        above, below = ([self.new(base) ** abs(n) for base, n in factors if sign * n > 0] for sign in (1, -1))
        return reduce(mul, above, self._one) / reduce(mul, below, self._one)

    def _ordinary(self, product: Product) -> Line:
        return self._quotient([(base, n) for (base, exponent), n in product.items() if base and not exponent])

    def _log_size(self, product: Product) -> Line:
        """Of the steep factors."""
        powers, exponent = self._gathered(product)
        terms = [power * base.apply("log_size") for power, base in powers.items()] + ([exponent] if exponent else [])
        return reduce(add, terms) if terms else self._graph.line(0.0)

    def _logarithm(self, product: Product) -> tuple[Line, Line]:
        """The product as r·exp(x), where r is not steep, and has the sign."""
        return reduce(mul, self._signs(product), self._ordinary(product)), self._log_size(product)

    def _signs(self, product: Product) -> list[Line]:
        """Of its powers. That of a negative number's root is NaN."""
        return [_seam(-base, (-self._one) ** power, 1.0) for power, base in self._gathered(product)[0].items()]

    def _value(self, product: Product) -> Line:
        powers, exponent = self._gathered(product)
        value = reduce(mul, (base**power for power, base in powers.items()), self._ordinary(product))
        value = value * exponent.apply("exp") if exponent else value
        if _may_cancel(product) and any(base.varies for base in powers.values()):
            # Logarithms would fail where a base is 0, so they serve only where a power is large.
            rest, logarithm = self._logarithm(product)
            for power, base in powers.items():
                value = _seam(power * base.apply("log_size") - _LARGE, rest * logarithm.apply("exp"), value)
        if exponent and can_overflow(exponent):  # where it has, as in exp(-exp(q)), the derivatives would be 0·∞
            value = _seam(_UNDERFLOW - self._log_size(product), 0.0, value)
        return value
