"""A formula and its derivatives as lines of Python for Numba.

The text is built from the parsed program alone: whitelisted operations, floats, and names of our own making.
Nothing that a user typed reaches it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from rie_fast.formulas.parse import Formula, Step

_LARGEST_UNROLLED_POWER = 64

# The lines of a program that choose between two branches, and the quantity whose sign decides.
CORNERS = {"abs": "{0}", "max": "{0} - {1}", "min": "{1} - {0}"}


class Program(NamedTuple):
    """A formula with its names replaced: variable i is `x<i>` and parameter j is `own[j]`."""

    steps: tuple[Step, ...]
    varies: tuple[bool, ...]  # whether each line depends on a variable

    @classmethod
    def of(cls, formula: Formula, variables: Sequence[str]) -> "Program":
        parameters = [name for name in formula.names if name not in variables]
        steps: list[Step] = []
        varies: list[bool] = []
        for step in formula.program:
            if step.op == "name" and step.value in variables:
                step = Step("variable", variables.index(step.value))
            elif step.op == "name":
                step = Step("parameter", parameters.index(step.value))
            steps.append(step)
            varies.append(step.op == "variable" or any(varies[i] for i in step.args))
        return cls(tuple(steps), tuple(varies))

    def whole_power(self, step: Step) -> int | None:
        """The exponent of a power that is better done by multiplying."""
        exponent = self.steps[step.args[1]]
        whole = exponent.op == "number" and exponent.value.is_integer()
        return int(exponent.value) if whole and abs(exponent.value) <= _LARGEST_UNROLLED_POWER else None

    def expression(self, i: int) -> str:
        """Line i in terms of `v<j>`, the results of earlier lines."""
        step = op, value, args = self.steps[i]
        names = [f"v{j}" for j in args]
        if not args:
            return {"number": "{!r}", "variable": "x{}", "parameter": "own[{}]"}[op].format(value)
        if op in CORNERS:
            branches = (names[0], f"-{names[0]}") if op == "abs" else names
            return f"m.pick({CORNERS[op].format(*names)}, {branches[0]}, {branches[1]})"
        if op == "^":
            power = self.whole_power(step)
            if power is not None and power < 0:
                return f"1.0 / {names[0]} ** {-power}"
            return f"{names[0]} ** {names[1] if power is None else power}"
        if op == "/" and self.varies[args[0]] and not self.varies[args[1]]:
            return f"{names[0]} * r{args[1]}"
        if op in "+-*/":
            return f"{names[0]} {op} {names[1]}"
        return f"-{names[0]}" if op == "neg" else f"m.{op}({names[0]})"

    @property
    def divisors(self) -> list[int]:
        """The constant lines by which a varying one is divided. `r<j>` is the reciprocal, taken once."""
        return [s.args[1] for s in self.steps if s.op == "/" and self.varies[s.args[0]] > self.varies[s.args[1]]]

    def constant_lines(self) -> list[str]:
        lines = [f"v{i} = {self.expression(i)}" for i, varies in enumerate(self.varies) if not varies]
        return lines + [f"r{j} = 1.0 / v{j}" for j in self.divisors]

    def varying_lines(self) -> list[str]:
        return [f"v{i} = {self.expression(i)}" for i, varies in enumerate(self.varies) if varies]

    @property
    def result(self) -> str:
        return f"v{len(self.steps) - 1}"

    def constants(self) -> tuple[list[str], list[str]]:
        """What the varying lines need of the others: the names that depend on parameters, and literal lines."""
        used = sorted({j for s, varies in zip(self.steps, self.varies, strict=True) if varies for j in s.args})
        names: list[str] = []
        literals: list[str] = []
        for j in (j for j in used if not self.varies[j]):
            lines = {f"v{j}": self.expression(j)} | ({f"r{j}": f"1.0 / v{j}"} if j in self.divisors else {})
            if self.steps[j].op == "number":
                literals += [f"{name} = {text}" for name, text in lines.items()]
            else:
                names += lines
        return names, literals


def lift_numbers(formula: Formula) -> tuple[Formula, dict[str, float]]:
    """The formula with its numbers, exponents aside, as parameters. Formulas of one shape then compile once."""
    exponents = {step.args[1] for step in formula.program if step.op == "^"}
    lifted = {i: step.value for i, step in enumerate(formula.program) if step.op == "number" and i not in exponents}
    program = tuple(Step("name", f"#{i}") if i in lifted else step for i, step in enumerate(formula.program))
    return Formula(formula.text, program), {f"#{i}": value for i, value in lifted.items()}


def indent(lines: Sequence[str], depth: int) -> str:
    return "\n".join("    " * depth + line for line in lines)
