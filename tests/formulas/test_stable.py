"""Rewritten formulas against mpmath, which has no limit to its range."""

import mpmath
import numpy as np
import pytest

from rie_fast.formulas import batched
from rie_fast.formulas.derivatives import Differentiator
from rie_fast.formulas.graph import Constants, Graph
from rie_fast.formulas.parse import parse
from rie_fast.formulas.stable import stabilised
from tests.formulas.test_derivatives import PRECISE, call

PARAMETERS = {"c": 0.7, "w": -0.3, "n": 2.5, "m": 2.0}


def precise(text, x, **parameters):
    """F, g and h, or None where F is not real."""

    def function(q):
        return eval(text.replace("^", "**"), PRECISE | {"q": q} | {k: mpmath.mpf(v) for k, v in parameters.items()})

    with mpmath.workdps(200):
        found = list(mpmath.diffs(function, mpmath.mpf(x or 1e-40), 2, h=mpmath.mpf(abs(x) or 1e-20) * 1e-30))
        return None if any(isinstance(value, mpmath.mpc) for value in found) else [float(value) for value in found]


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("-log(exp(-(q-10)^2/2) + exp(-(q-90)^2/2))", [-500, 10, 49.99, 50, 50.01, 90.5, 1e4]),
        ("-log10(c*exp(-q^2) + q^2*exp(-(q-40)^2) + 10^(-(q-80)^2))", [-90, 0.5, 20, 41, 60, 300]),
        ("log(exp(q) + w*exp(q/2))", [-2, 0, 3000]),
        ("log1p(exp(q/c)) + log2(cosh(q))", [-3000, -1, 0, 40, 3000]),
        ("log1p(exp(q))", [-600, -50]),
        ("1/(1 + exp(-q/c))", [-3000, -400, 0, 1, 30, 3000]),
        ("(exp(q) - exp(-q))/(exp(q) + exp(-q))", [-900, -0.5, 2, 900]),
        ("exp(q)/(exp(q) + exp(2*q - 900) + exp(-q))", [-800, 0, 899, 905, 2000]),
        ("1/cosh(q)^2 + q/sinh(q) + q/expm1(q)", [-900, -0.01, 3, 900]),
        ("(1 + c*exp(-q))^-n + (1 + exp(q))^-0.3", [-900, -3, 900]),
        ("(1 - exp(-q))^0.4", [1e-30, 0.1, 900]),
        ("sqrt(1 + exp(q))*exp(-q/2)", [-3, 2000]),
        ("tanh(exp(q)) + atan(-exp(-q))", [-900, -1, 2, 900]),
        ("exp(-log(q)^2)/q", [0, 0.5, 1e9]),
        ("exp(-exp(-q))", [-900, -2, 900]),
        ("q^(40*n)*exp(-q)", [0, 1, 101, 1300, 1e9]),
        ("q^(80*n)/((1e-9*c)^(80*n) + q^(80*n))", [1e-12, 0.69e-9, 0.71e-9, 1e-3]),
        ("1/(1 + (c/q)^m) + 1/(1 + (c/q)^2) + 1/(1 + c/q)", [0, 1e-9, -3, 1e9]),
        ("q^60/(1 + q^60 + (q/2)^90)", [0, -0.9, 1.1, 8, 9, 1e9]),
        ("(q^(40*n) + c^(40*n))^(1/(40*n))", [1e-9, 0.7, 1e9]),
    ],
)
def test_a_finite_whole_is_evaluated_with_its_derivatives_whatever_its_parts_do(text, states):
    formula = parse(text)
    found = call(batched.landscape(formula, "q"), [np.array(states, float)], **PARAMETERS)[:3].T
    right = np.array([precise(text, x, **PARAMETERS) for x in states])
    floor = 0 if text == "log1p(exp(q))" else 1e-13 * np.abs(right).max(axis=0)
    assert (np.abs(found - right) <= 1e-10 * np.abs(right) + floor).all()
    in_numpy = batched.evaluate(formula, PARAMETERS, {"q": np.array(states, float)})
    np.testing.assert_allclose(in_numpy, found[:, 0], rtol=1e-11, atol=1e-300)


@pytest.mark.parametrize("text", ["1/(1 + (c/q)^(80*n))", "c/(exp(-q) - w)", "q^(80*n)/(1 + q^(80*n))"])
def test_a_value_alone_is_right_where_its_steep_part_overflows(text):
    states = np.array([1e-9, 0.69, 1.01, 1e9] + [-3000, -1] * ("exp" in text))
    found = batched.values(parse(text), "q")(PARAMETERS, 1, states[None])[0]
    np.testing.assert_allclose(found, [precise(text, x, **PARAMETERS)[0] for x in states], rtol=1e-11, atol=1e-300)


def _random_text(rng, depth):
    if depth == 0:
        return rng.choice(["q", "q", "(q - c)", "(q/c)", "(w*q)", "c", "w", "1", "3"])
    a, b = _random_text(rng, depth - 1), _random_text(rng, rng.integers(depth))
    function = rng.choice(["exp", "exp", "exp", "log", "log1p", "sqrt", "cosh", "sinh", "expm1"])
    power = rng.choice(["2", "-1", "3", "6", "7", "1.5", "2.5", "-0.5", "n", "m", "-m"])
    operator = rng.choice([*"++-*//"])
    return rng.choice([f"({a} {operator} {b})"] * 3 + [f"{function}({a})"] * 2 + [f"({a})^{power}", f"2^({a})"])


def _with_derivatives(formula, rewrite, states):
    graph = Graph()
    q = graph.leaf("variable", "q")
    slope, f = Differentiator(q), rewrite(graph.read(formula, {"q": q}))
    lines = [f, slope(f), slope(slope(f))]
    with np.errstate(all="ignore"):
        return np.array([np.broadcast_to(row, states.shape) for row in Constants(lines)(PARAMETERS | {"q": states})])


def test_rewriting_changes_no_value_of_a_random_formula_and_keeps_its_domain():
    rng, states, rewritten = np.random.default_rng(0), np.array([-1.3, -0.37, 0.23, 0.91, 1.7]), 0
    for _ in range(400):
        try:
            formula = parse(str(_random_text(rng, 4)))
        except ValueError:  # a constant in it is not finite
            continue
        before, after = (_with_derivatives(formula, rewrite, states) for rewrite in (lambda f: f, stabilised))
        rewritten += not np.array_equal(before, after, equal_nan=True)
        size = np.abs(before).max(axis=0)
        tame = size < 1e6
        assert (np.abs(after - before)[:, tame] <= 1e-7 * size[tame] + 1e-11).all(), formula
        assert np.isnan(
            after[0][np.broadcast_to(batched.is_undefined(formula, "q", PARAMETERS | {"q": states}), 5)]
        ).all(), formula
    assert rewritten > 40


@pytest.mark.parametrize("text", ["q^4/4 - c*exp(-q^2)", "q*log(q)", "q^2/(c + q^2)", "q*exp(-q) + cosh(q)", "q^n"])
def test_a_formula_that_is_safe_stays_as_it_was_written(text):
    graph = Graph()
    written = graph.read(parse(text), {"q": graph.leaf("variable", 0)})
    assert stabilised(written) is written
