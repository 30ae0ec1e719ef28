"""Users' formulas, parsed against a whitelist into a flat program. Nothing is evaluated as Python."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.formulas import hints

MAX_LENGTH = 2000
MAX_NESTING = 50
_LONGEST_SYMBOL = 2  # letters. Before a bracket, so short a name is a factor and no misspelt function

_UNARY = "exp expm1 log log1p log2 log10 sqrt sin cos tan arctan sinh cosh tanh arcsinh arctanh abs"
FUNCTIONS: dict[str, np.ufunc] = {name.replace("arc", "a"): getattr(np, name) for name in _UNARY.split()}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}
OPERATIONS: dict[str, np.ufunc] = FUNCTIONS | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
}
COMPARISONS: dict[str, np.ufunc] = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
CORNERS = ("abs", "min", "max")
_EXACT = {*"+-*/", "neg", "sqrt", *CORNERS, *COMPARISONS}  # IEEE 754 fixes their last bit
_PRECISE_BITS = 200

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|[<>]=|\S")
_TYPOGRAPHY = str.maketrans("−×·", "-**")


def _operate(op: str, *args: Any) -> Any:
    return OPERATIONS[op](*args) if op in OPERATIONS else COMPARISONS[op](*args).astype(float)


class Rounded(float):
    """A constant that takes a function such as exp to work out. Version 0.1 left its last bits to the processor."""


@lru_cache(maxsize=1024)
def _correctly_rounded(op: str, *args: float) -> float:
    import mpmath

    precise = mpmath.mp.clone()
    precise.prec = _PRECISE_BITS
    if op == "log2":
        return float(precise.log(args[0], 2))
    return float(getattr(precise, "power" if op == "^" else op)(*args))


def _folded(op: str, *args: float) -> float:
    """An operation on numbers, the same to the bit on every processor. Floats keep a tower of powers from growing."""
    with np.errstate(all="ignore"):
        value = float(_operate(op, *args))
    if op not in _EXACT and math.isfinite(value) and value != 0:
        return Rounded(_correctly_rounded(op, *args))
    return Rounded(value) if any(isinstance(arg, Rounded) for arg in args) else value


class Step(NamedTuple):
    """One line of a program: a `number`, a `name`, or an operation on the results of earlier lines."""

    op: str
    value: Any = None
    args: tuple[int, ...] = ()


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Two are equal if they differ only in spacing or in how a number is spelt.

    The program is flat, and its last line is the result: a tree would overflow Python's stack on a long sum.
    """

    text: str = field(compare=False)
    program: tuple[Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(step.value for step in self.program if step.op == "name"))

    def __call__(self, values: Mapping[str, Any]) -> np.ndarray:
        """Evaluate on arrays that broadcast together. An undefined result is NaN."""
        results: list[Any] = []
        with np.errstate(all="ignore") if len(self.program) > 1 else nullcontext():  # most are a name or a number
            for op, value, args in self.program:
                if args:
                    results.append(_operate(op, *(results[i] for i in args)))
                else:
                    results.append(np.asarray(values[value] if op == "name" else value, dtype=float))
        return np.asarray(results[-1])

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return repr(self.text)


@lru_cache(maxsize=256)
def parse(text: str, key: str = "formula", comparisons: bool = False) -> Formula:
    """Parse `text`, naming the study key `key` in any refusal. Only an observable may have `comparisons`."""
    if len(text) > MAX_LENGTH:
        raise StudyError(
            f"{key}: the formula has {len(text):,} characters and the limit is {MAX_LENGTH:,}. "
            "Move parts of it into parameters of their own."
        )
    if key == "protocol" and hints.FILE_NAME.fullmatch(text.strip()):
        raise StudyError(f'protocol: text is a formula. For a record, write protocol = {{ file = "{text.strip()}" }}.')
    return Formula(text, _Parser(text, key, comparisons).program())


class _Parser:
    """Recursive descent. Each rule appends its lines and returns the index of its result."""

    def __init__(self, text: str, key: str, comparisons: bool) -> None:
        self.key, self.comparisons = key, comparisons
        self.tokens = [(m.group(), m.start()) for m in _TOKEN.finditer(text.translate(_TYPOGRAPHY))]
        self.tokens.append(("", len(text)))
        self.at = 0
        self.depth = 0
        self.steps: list[Step] = []

    def program(self) -> tuple[Step, ...]:
        self.comparison()
        if self.peek():
            self.unexpected("an operator")
        return tuple(self.steps)

    def peek(self) -> str:
        return self.tokens[self.at][0]

    def take(self, *choices: str) -> str:
        token = self.peek()
        if token not in choices:
            return ""
        self.at += 1
        return token

    def refuse(self, cause: str) -> NoReturn:
        raise StudyError(f"{self.key}: {cause}")

    def unexpected(self, wanted: str) -> NoReturn:
        token, position = self.tokens[self.at]
        if token == ".":
            self.refuse(f"attribute access ('.' at character {position + 1}) is not allowed in a formula.")
        found, hint = f"{token!r} at character {position + 1}" if token else "its end", ""
        if token in hints.CONDITIONS:
            hint = f" {hints.for_a_condition(self.key)}"
        elif token == "," and not self.depth:
            hint = " Put several values in brackets, as in [1, 2], and write a decimal as 1.2."
        elif wanted == "an operator":
            wanted += " (write products with '*')"
        self.refuse(f"the formula needs {wanted} where it has {found}.{hint}")

    def emit(self, op: str, *args: int) -> int:
        step = Step(op, None, args)
        if all(self.steps[i].op == "number" for i in args):
            step = Step("number", _folded(op, *(self.steps[i].value for i in args)))
            del self.steps[args[0] :]
        return self.append(step)

    def append(self, step: Step) -> int:
        if step.op == "number" and not math.isfinite(step.value):
            cause = "is undefined" if math.isnan(step.value) else "is too large or divides by zero"
            hint = " A large power is fine if you make its base a parameter." if math.isinf(step.value) else ""
            self.refuse(f"a constant in the formula {cause}. Keep every number finite and below 1e308.{hint}")
        self.steps.append(step)
        return len(self.steps) - 1

    def nested(self, rule: Callable[[], int]) -> int:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.refuse(f"the formula nests more than {MAX_NESTING} levels deep. Write it flatter.")
        result = rule()
        self.depth -= 1
        return result

    def comparison(self) -> int:
        left = self.sum()
        if not (self.comparisons and (op := self.take(*COMPARISONS))):
            return left
        result = self.emit(op, left, self.sum())
        if self.peek() in COMPARISONS:
            self.refuse("comparisons do not chain. For a window, multiply two, as in (0 < q)*(q < 1).")
        return result

    def sum(self) -> int:
        left = self.product()
        while op := self.take("+", "-"):
            left = self.emit(op, left, self.product())
        return left

    def product(self) -> int:
        left = self.signed()
        while op := self.take("*", "/"):
            left = self.emit(op, left, self.signed())
        return left

    def signed(self) -> int:
        if sign := self.take("+", "-"):
            operand = self.nested(self.signed)
            return self.emit("neg", operand) if sign == "-" else operand
        base = self.atom()
        return self.emit("^", base, self.nested(self.signed)) if self.take("^", "**") else base

    def atom(self) -> int:
        if self.take("("):
            inner = self.nested(self.comparison)
            self.close()
            return inner
        token = self.peek()
        if not (_NUMBER.fullmatch(token) or NAME.fullmatch(token)):
            self.unexpected("a number, a name or '('")
        self.at += 1
        if _NUMBER.fullmatch(token):
            return self.append(Step("number", float(token)))
        if self.take("("):
            return self.call(token)
        if token in FUNCTIONS:
            self.refuse(f"'{token}' is a function. Give it an argument in brackets: {token}(...).")
        return self.append(Step("number", math.pi) if token == "pi" else Step("name", token))

    def call(self, name: str) -> int:
        if name not in FUNCTIONS:
            if name.lower() in hints.CONDITIONS:
                hint = hints.for_a_condition(self.key)
            elif name == "ln":
                hint = "Use 'log'."
            else:
                hint = suggest(name, FUNCTIONS)
                hint = f"For a product, write {name}*(...)." + f" {hint}" * (len(name) > _LONGEST_SYMBOL)
            self.refuse(f"unknown function '{name}'. {hint}")
        result, count = self.nested(self.comparison), 1
        binary = FUNCTIONS[name].nin == 2
        while binary and self.take(","):
            result, count = self.emit(name, result, self.nested(self.comparison)), count + 1
        if self.peek() == "," or (binary and count < 2):
            self.refuse(f"'{name}' takes {'two or more arguments' if binary else 'one argument'}.")
        self.close()
        return result if binary else self.emit(name, result)

    def close(self) -> None:
        if not self.take(")"):
            self.unexpected("')'")
