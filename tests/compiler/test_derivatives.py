"""The generated lines, run as plain Python, against mpmath's numerical derivatives."""

import types

import mpmath
import numpy as np
import pytest

from rie_fast.compiler.derivatives import differentiate
from rie_fast.compiler.source import Program, lift_numbers
from rie_fast.formulas.parse import FUNCTIONS, parse
from rie_fast.kernels import elementary

PRECISE = {name: getattr(mpmath, name, None) for name in FUNCTIONS}
PRECISE |= {"abs": abs, "min": min, "max": max, "log2": lambda x: mpmath.log(x, 2)}
M = types.SimpleNamespace(**FUNCTIONS, side=elementary.side, pick=elementary.pick)


def generated(text, x, y, c):
    program = Program.of(parse(text), ("x", "y"))
    found = differentiate(program, 2)
    scope = {"m": M, "x0": np.float64(x), "x1": np.float64(y), "own": [c]}
    exec("\n".join(program.constant_lines() + program.varying_lines() + found.lines), scope)
    return [eval(line, scope) for line in (program.result, *found.gradient, *found.hessian.values())]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(c*x*y + x^2/4)" for name, function in FUNCTIONS.items() if function.nin == 1),
        "max(x^2, y*c) + min(x, y^3, 0.4)*x - abs(y - x)^3",
        "x^y + c^x + y^c + x^-2 + x^2.5 + (x/y)/c - -x/3",
        "1/(x + y)^3 + x*x*y + (x - x)*y + max(c, 2)*x",
    ],
)
@pytest.mark.parametrize(("x", "y"), [(0.3, 0.7), (0.8, 0.2)])
def test_value_gradient_and_hessian(text, x, y):
    def precise(x, y):
        return eval(text.replace("^", "**"), PRECISE | {"x": x, "y": y, "c": mpmath.mpf(1.3)})

    with mpmath.workdps(40):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        expected = [float(mpmath.diff(precise, (mpmath.mpf(x), mpmath.mpf(y)), order)) for order in orders]
    np.testing.assert_allclose(generated(text, x, y, 1.3), expected, rtol=1e-12, atol=1e-14)


def test_a_power_has_a_slope_at_zero():
    assert generated("abs(x)^c + y", 0.0, 1.0, 2.5)[:3] == [1, 0, 1]


def test_deep_nesting_stays_short():
    program = Program.of(parse("abs(sin(" * 24 + "x" + ") - 0.1)" * 24), ("x",))
    assert len(differentiate(program, 1).lines) < 600


def test_formulas_of_one_shape_share_a_program():
    first, second = (lift_numbers(parse(text)) for text in ("0.3*q^4 - q^2/b", "2*q^4 - q^2/lambda"))
    assert Program.of(first[0], ("q",)) == Program.of(second[0], ("q",))
    assert (list(first[1].values()), list(second[1].values())) == ([0.3], [2])
