"""Arithmetic as a graph of lines, in which a value that is needed twice is made once.

Derivatives, bounds and the elementary functions are all written as ordinary arithmetic on `Line`s.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rie_fast.formulas.parse import COMPARISONS, OPERATIONS, Formula

_LARGEST_WHOLE_POWER = 64  # up to here, a power is done by multiplying

# What NumPy can do. A line that needs nothing else, and no variable, is a constant.
_NUMPY: dict[str, Callable[..., Any]] = {
    **OPERATIONS,
    "power": np.power,  # by a whole number of 2 or more
    "rint": np.rint,
    "log_size": lambda x: np.log(np.abs(x)),
    "seam": lambda x, above, below: np.where(x > 0, above, below),  # between two forms of one function: see stable.py
    "less": lambda a, b, yes, no: np.where(a < b, yes, no),
    "equal": lambda a, b, yes, no: np.where(a == b, yes, no),
}
# These make no constants, though NumPy can do them: it does not fuse, and flags are not floats.
_OTHERS: dict[str, Callable[..., Any]] = {
    "fma": lambda a, b, c: a * b + c,
    "below": np.less,
    "and": np.logical_and,
    "where": np.where,
}


@dataclass(frozen=True, eq=False, repr=False)
class Line:
    """A `variable`, a parameter's `name`, a `number`, a `datum`, or an operation on earlier lines.

    A datum is a number that a user wrote. It stays out of the machine code, so formulas of one shape compile once.
    """

    graph: "Graph"
    index: int
    op: str
    value: Any
    args: tuple["Line", ...]
    varies: bool

    def apply(self, op: str, *others: "Value") -> "Line":
        return self.graph.add(op, self, *others)

    def is_number(self, value: float) -> bool:
        return self.op == "number" and self.value == value

    def __add__(self, other: "Value") -> "Line":
        return self.apply("+", other)

    def __sub__(self, other: "Value") -> "Line":
        return self.apply("-", other)

    def __mul__(self, other: "Value") -> "Line":
        return self.apply("*", other)

    def __truediv__(self, other: "Value") -> "Line":
        return self.apply("/", other)

    def __rsub__(self, other: float) -> "Line":
        return self.graph.add("-", other, self)

    def __rtruediv__(self, other: float) -> "Line":
        return self.graph.add("/", other, self)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Line":
        return self.args[0] if self.op == "neg" else self.apply("neg")

    def __abs__(self) -> "Line":
        return self.apply("abs")

    def __pow__(self, exponent: "Value") -> "Line":
        exponent = self.graph.line(exponent)
        halves = 2 * exponent.value if exponent.op == "number" else 0.5
        if not halves.is_integer() or abs(halves) > 2 * _LARGEST_WHOLE_POWER:
            return self.apply("^", exponent)
        if halves % 2:
            return self.apply("sqrt") ** halves
        if halves < 0:
            return 1 / self ** (-halves / 2)
        return self.graph.line(1.0) if halves == 0 else self if halves == 2 else self.apply("power", exponent)


Value = Line | float


class Graph:
    def __init__(self) -> None:
        self._lines: dict[Any, Line] = {}

    def leaf(self, op: str, value: Any) -> Line:
        return self._intern(op, value, (), op == "variable")

    def line(self, value: Value) -> Line:
        return value if isinstance(value, Line) else self.leaf("number", float(value))

    def add(self, op: str, *values: Value) -> Line:
        args = tuple(map(self.line, values))
        if op in ("+", "*"):
            args = tuple(sorted(args, key=lambda line: (line.op == "number", line.index)))
        if op in ("*", "/") and args[1].is_number(1):
            return args[0]
        if op == "*" and args[1].is_number(-1):
            return -args[0]
        if op in ("less", "equal", "seam") and args[-2] is args[-1]:
            return args[-1]
        if op in _NUMPY and all(arg.op == "number" for arg in args):
            with np.errstate(all="ignore"):
                return self.line(float(_NUMPY[op](*(arg.value for arg in args))))
        return self._intern(op, None, args, op not in _NUMPY or any(arg.varies for arg in args))

    def _intern(self, op: str, value: Any, args: tuple[Line, ...], varies: bool) -> Line:
        key = (op, repr(value), args)  # as text, -0.0 is not 0.0 and NaN is NaN
        if key not in self._lines:
            self._lines[key] = Line(self, len(self._lines), op, value, args, varies)
        return self._lines[key]

    def read(self, formula: Formula, variables: Mapping[str, Line], reciprocals: bool = True) -> Line:
        """The formula's result. With `reciprocals`, a division by a constant becomes a product, which is quicker."""
        exponents = {step.args[1] for step in formula.program if step.op == "^"}
        lines: list[Line] = []
        for i, (op, value, sources) in enumerate(formula.program):
            args = [lines[j] for j in sources]
            if op == "name":
                line = variables.get(value) or self.leaf("name", value)
            elif op == "number":
                line = self.leaf("number" if i in exponents else "datum", value)
            elif op == "^":
                line = args[0] ** args[1]
            elif op in COMPARISONS:
                low, high = args if op.startswith("<") else args[::-1]
                line = less(low, high, 1.0, equal(low, high, 1.0, 0.0) if op.endswith("=") else 0.0)
            elif op == "/" and reciprocals and args[0].varies and not args[1].varies:
                line = args[0] * (1 / args[1])
            else:
                line = self.add(op, *args)
            lines.append(line)
        return lines[-1]


def needed(results: Iterable[Line], through: Callable[[Line], bool] = lambda line: True) -> list[Line]:
    """The results and the lines that they draw on, each after its arguments. The walk goes `through` these only."""
    found = set(queue := list(results))
    for line in queue:
        fresh = set(line.args) - found if through(line) else ()
        found.update(fresh)
        queue += fresh
    return sorted(found, key=lambda line: line.index)


def varying(results: Iterable[Line]) -> list[Line]:
    """The varying lines that the results need, and the constants that those read."""
    return needed(results, lambda line: line.varies)


def substituted(results: Sequence[Line], values: Mapping[Line, Line]) -> list[Line]:
    """The results, with other lines in place of some variables."""
    lines = dict(values)
    for line in varying(results):
        if line.varies and line.args:
            lines[line] = line.graph.add(line.op, *(lines.get(arg, arg) for arg in line.args))
    return [lines.get(line, line) for line in results]


class Constants:
    """Some lines, worked out by NumPy for arrays of parameters, and of any variables by their labels."""

    def __init__(self, results: Sequence[Line]) -> None:
        lines = needed(results)
        place = {line: i for i, line in enumerate(lines)}
        self._start = [line.value for line in lines]
        self._names = [(place[line], line.value) for line in lines if line.op in ("name", "variable")]
        self._steps = [
            (place[line], (_NUMPY | _OTHERS)[line.op], [place[a] for a in line.args]) for line in lines if line.args
        ]
        self._results = [place[line] for line in results]

    def __call__(self, values: Mapping[Any, Any]) -> list[Any]:
        """The caller decides, by `np.errstate`, whether an overflow warns."""
        found = self._start.copy()
        for i, name in self._names:
            found[i] = values[name]
        for i, operation, args in self._steps:
            found[i] = operation(*[found[j] for j in args])
        return [found[i] for i in self._results]


def less(a: Value, b: Value, yes: Value, no: Value) -> Line:
    """`yes if a < b else no`"""
    return graph_of(a, b, yes, no).add("less", a, b, yes, no)


def equal(a: Value, b: Value, yes: Value, no: Value) -> Line:
    """`yes if a == b else no`"""
    return graph_of(a, b, yes, no).add("equal", a, b, yes, no)


def smaller(a: Value, b: Value) -> Line:
    """One instruction, like `larger`. Both give b if either is NaN."""
    return less(a, b, a, b)


def larger(a: Value, b: Value) -> Line:
    return less(b, a, a, b)


def clamp(x: Value, low: Value, high: Value) -> Line:
    return smaller(high, larger(low, x))


def finite(x: Line) -> Line:
    """x, or 0 where that is not finite."""
    return less(abs(x), np.inf, x, 0.0)


def fma(a: Value, b: Value, c: Value) -> Line:
    """a*b + c, rounded once. Nothing else is ever fused, so a result is the same in every lane."""
    return graph_of(a, b, c).add("fma", a, b, c)


def graph_of(*values: Value) -> Graph:
    return next(value.graph for value in values if isinstance(value, Line))
