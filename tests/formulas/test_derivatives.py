"""Derivatives against mpmath's numerical ones, and bounds against dense samples."""

import ctypes

import mpmath
import numpy as np
import pytest

from rie_fast.formulas import batched
from rie_fast.formulas.coupled import ground
from rie_fast.formulas.parse import FUNCTIONS, parse
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.layout import SITE

PRECISE = {name: getattr(mpmath, name, None) for name in FUNCTIONS}
PRECISE |= {"abs": abs, "min": min, "max": max, "log2": lambda x: mpmath.log(x, 2)}
FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64)
UNARY = [name for name, function in FUNCTIONS.items() if function.nin == 1]


def call(function, variables, **values):
    """A batched function's results, by row, on one row of values for each variable."""
    callee, count = function.callee(values, (1,)), np.size(variables[0])
    rows = np.zeros((callee.first + len(callee.constants) + 1, LANES))
    rows[: len(variables), :count], rows[callee.first : -1] = np.reshape(variables, (-1, count)), callee.constants
    pointers = (rows[row].ctypes.data for row in (0, callee.variables, callee.first))
    FUNCTION(callee.address)(*pointers, count)
    return rows[len(variables) : callee.first, :count]


def derivatives(text, x, y, c):
    """F, its gradient and the upper triangle of its Hessian."""
    callee, state, site = (
        ground.site(parse(text), ("x", "y")).callee({"c": c}, (1,)),
        np.array([x, y]),
        np.zeros((), SITE),
    )
    constants = np.repeat(callee.constants, LANES)
    FUNCTION(callee.address)(state.ctypes.data, site.ctypes.data, constants.ctypes.data, 1)
    return np.array([site["f"], *site["g"][:2], *site["h"][np.triu_indices(2)]])


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(c*x*y + x^2/4)" for name in UNARY),
        "max(x^2, y*c) + min(x, y^3, 0.4)*x - abs(y - x)^3",
        "x^y + c^x + y^c + x^-2 + x^2.5 + (x/y)/c - -x/3",
        "1/(x + y)^3 + x*x*y + (x - x)*y + max(c, 2)*x",
        "x*y*(1 + x)*(2 - y)*sin(x)*cos(y)/(exp(x)*(3 + y)*(x + y))",
    ],
)
@pytest.mark.parametrize(("x", "y"), [(0.3, 0.7), (0.8, 0.2)])
def test_value_gradient_and_hessian(text, x, y):
    def precise(x, y):
        return eval(text.replace("^", "**"), PRECISE | {"x": x, "y": y, "c": mpmath.mpf(1.3)})

    with mpmath.workdps(40):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0)]
        *expected, bend = (float(mpmath.diff(precise, (mpmath.mpf(x), mpmath.mpf(y)), order)) for order in orders)
    np.testing.assert_allclose(derivatives(text, x, y, 1.3), expected, rtol=1e-12, atol=1e-14)
    one_mark = call(batched.landscape(parse(text), "x"), [x], c=1.3, y=y)
    assert one_mark[-1, 0] == pytest.approx(bend, rel=1e-11, abs=1e-13)


def test_a_power_has_a_slope_at_zero():
    assert derivatives("abs(x)^c + y", 0.0, 1.0, 2.5)[:3].tolist() == [1, 0, 1]


def test_like_terms_cancel_so_that_entropy_has_a_curvature_at_tiny_states():
    assert derivatives("x*log(x) + y", 1e-200, 1.0, 0)[3] == pytest.approx(1e200)


@pytest.mark.parametrize("text", ["abs(sin(" * 24 + "x" + ") - 0.1)" * 24, "*".join(f"(x - {n})" for n in range(150))])
def test_deep_nesting_and_long_products_stay_short(text):
    formula = parse(text)
    assert len(batched.landscape(formula, "x").steps) < 50 * len(formula.program)


def test_formulas_of_one_shape_share_their_machine_code():
    first, second = (batched.landscape(parse(text), "q") for text in ("0.3*q^4 - q^2/b", "2*q^4 - q^2/lambda"))
    assert first.address == second.address
    assert (call(first, [1.0], b=1)[0], call(second, [1.0], **{"lambda": 2})[0]) == (-0.7, 1.5)


@pytest.mark.parametrize(
    "text",
    [
        *(f"{name}(0.9*sin(3*x) + c)*x - x^3/7" for name in UNARY),
        "min(x^2, c*(x - 1)^4 + 0.2, cos(5*x)) + max(x, -x^3)",
        "(x^2 + 0.1)^c/(1 + x^4) + c^x - x*x",
    ],
)
def test_a_box_that_is_free_of_doubt_hides_no_pair_of_inflections(text):
    probe, doubt, _ = batched.searchable(parse(text), "x", 1)
    rng, settled = np.random.default_rng(0), 0
    for c in rng.uniform(0, 1.5, 12):
        low = rng.uniform(-2, 2, LANES)
        x = low + 10 ** rng.uniform(-3, 0.5, LANES) * np.linspace(0, 1, 48)[:, None]
        f, _, h, code, _ = np.stack([call(probe, [row], c=c) for row in x], axis=1)
        free = (call(doubt, [x[0], x[-1], h[0], h[-1]], c=c)[0] == 0) & np.isfinite(f[[0, -1]]).all(axis=0)
        corners, turns = np.diff(code, axis=0) != 0, np.diff(h >= 0, axis=0)
        assert np.isfinite(f[:, free]).all()
        assert ((turns & ~corners).sum(axis=0) <= 1 + corners.sum(axis=0))[free].all()
        assert (code[0] != code[-1])[free & corners.any(axis=0)].all()
        settled += free.sum()
    assert settled > LANES  # and it does not doubt everything
