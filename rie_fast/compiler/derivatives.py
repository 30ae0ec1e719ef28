"""The gradient and Hessian of a program, by the chain rule on SymPy's derivative of each line.

Differentiating the formula as one expression can grow without bound, as with nested `abs`. Line by line, the
result is as long as the formula times a constant, and is evaluated in the order in which the user wrote it.
"""

from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import sympy
from sympy.printing.str import StrPrinter

from rie_fast.compiler.source import CORNERS, Program

_RULES: dict[str, Any] = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "^": lambda a, b: a**b,
    "neg": lambda a: -a,
    "expm1": lambda a: sympy.exp(a) - 1,
    "log1p": lambda a: sympy.log(1 + a),
    "log2": lambda a: sympy.log(a) / sympy.log(2),
    "log10": lambda a: sympy.log(a) / sympy.log(10),
}


class Derivatives(NamedTuple):
    lines: list[str]  # to follow the program's own
    gradient: list[str]
    hessian: dict[tuple[int, int], str]  # the upper triangle
    corners: list[str]  # the quantities whose signs choose the branches

    @property
    def code_terms(self) -> list[str]:
        """Terms whose sum changes at each corner: these logarithms give each pattern of signs its own sum."""
        return [f"m.side({corner}) * m.log({i + 2.5})" for i, corner in enumerate(self.corners)]


class _Printer(StrPrinter):
    def _print_Function(self, call: Any) -> str:
        return f"m.{call.func.__name__}({self.stringify(call.args, ', ')})"

    def _print_Rational(self, number: Any) -> str:
        return repr(float(number))

    _print_Integer = _print_Half = _print_Zero = _print_Rational

    def _print_Pow(self, power: Any, rational: bool = False) -> str:
        base, exponent = f"({self._print(power.base)})", power.exp
        if not (exponent.is_Rational and exponent.q <= 2):
            return f"{base} ** ({self._print(exponent)})"
        text = f"{base if exponent.q == 1 else 'm.sqrt' + base} ** {abs(exponent.p)}"
        return f"(1.0 / {text})" if exponent < 0 else text


def differentiate(program: Program, variables: int) -> Derivatives:
    """Derivatives that are identically zero cost no line."""
    pairs = list(combinations_with_replacement(range(variables), 2))
    lines: list[str] = []
    corners: list[str] = []
    text, zero = _Printer().doprint, sympy.S.Zero
    first: list[list[Any]] = []
    second: list[dict[tuple[int, int], Any]] = []

    constants = {sympy.Symbol(f"{kind}{j}") for j, varies in enumerate(program.varies) if not varies for kind in "vr"}

    def name(expression: Any) -> Any:
        if expression.is_Atom:
            return expression
        lines.append(f"d{len(lines)} = {text(expression)}")
        return sympy.Symbol(f"d{len(lines) - 1}")

    def keep(expression: Any) -> Any:
        """A constant times one name. The constants then gather into one factor, which leaves the hot loop."""
        factor, rest = expression.as_independent(*expression.free_symbols - constants, as_Add=False)
        if expression.free_symbols <= constants:
            factor, rest = expression, sympy.S.One
        if factor.free_symbols:
            constants.add(factor := name(factor))
        return factor * name(rest)

    for i, step in enumerate(program.steps):
        moving = [j for j in step.args if program.varies[j]]
        symbols = {j: sympy.Symbol(f"v{j}") for j in step.args}
        slopes, curvatures = {}, {}
        if moving and step.op in CORNERS:
            corners.append(CORNERS[step.op].format(*symbols.values()))
            side = keep(sympy.Function("side")(sympy.Symbol(corners[-1])))
            weights = [side] if step.op == "abs" else [(1 + side) / 2, (1 - side) / 2]
            slopes = {j: keep(weight) for j, weight in zip(step.args, weights, strict=True) if j in moving}
        elif moving:
            local = _local(program, i, list(symbols.values()))
            # `powsimp` turns n*x**n/x into n*x**(n - 1), which is defined at x = 0.
            exact = {j: sympy.powsimp(local.diff(symbols[j])) for j in moving}
            slopes = {j: keep(slope) for j, slope in exact.items()}
            curvatures = {(j, k): keep(sympy.powsimp(exact[j].diff(symbols[k]))) for j in moving for k in moving}

        def chain(parts: dict[int, Any], step: Any = step, slopes: dict[int, Any] = slopes) -> Any:
            if step.op in ("min", "max") and slopes:  # a choice: the other branch may be infinite
                branches = [parts.get(j, zero) for j in step.args]
                return sympy.Function("pick")(sympy.Symbol(corners[-1]), *branches) if any(branches) else zero
            return sum((slopes[j] * part for j, part in parts.items()), zero)

        if step.op == "variable":
            first.append([sympy.Integer(x == step.value) for x in range(variables)])
        else:
            first.append([keep(chain({j: first[j][x] for j in moving})) for x in range(variables)])
        second.append({})
        for x, y in pairs:
            bent = sum((value * first[j][x] * first[k][y] for (j, k), value in curvatures.items()), zero)
            second[i][x, y] = keep(sympy.factor_terms(chain({j: second[j][x, y] for j in moving}) + bent))
    hessian = {pair: text(value) for pair, value in second[-1].items()}
    return Derivatives(lines, [text(value) for value in first[-1]], hessian, corners)


def _local(program: Program, i: int, args: list[Any]) -> Any:
    """Line i as a SymPy expression in the results of its arguments."""
    step = program.steps[i]
    if step.op == "^" and (power := program.whole_power(step)) is not None:
        return args[0] ** power
    if step.op == "/" and step.args[1] in program.divisors:
        return args[0] * sympy.Symbol(f"r{step.args[1]}")
    return (_RULES.get(step.op) or getattr(sympy, step.op))(*args)
