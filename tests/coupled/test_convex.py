"""Coupled steps on convex landscapes, against solvers that share nothing with the kernels."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

import rie_fast as rie
from tests.references import coupled as reference

pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")  # the references take the same steps

ENTROPY = "a*(m*log(m) + (1 - m)*log(1 - m) + h*log(h) + (1 - h)*log(1 - h)) + c*m*h"


def turning(landscape, parameters, steps=60, marks="mh", **keys):
    """A trajectory under a load that turns through every direction."""
    response = [f"R*sin(S*{1 + i // 2} + {1.3 * i})" for i in range(len(marks))]
    keys = {"response": response, "protocol": "4*pi*t", "steps": steps} | keys
    path = rie.simulate(rie.Study(landscape, marks=list(marks), parameters={"R": 0.6} | parameters, **keys))
    assert path.status == 1
    assert path.n_jumps[-1] == 0
    return path


def quadratic(rng, marks):
    """A formula and its stiffness, which couples strongly: the eigenvalues span three decades."""
    n = len(marks)
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    K = turn * np.logspace(-1.5, 1.5, n) @ turn.T
    pairs = list(combinations_with_replacement(range(n), 2))
    formula = " + ".join(f"K{i}{j}*{marks[i]}*{marks[j]}" for i, j in pairs)
    return formula, {f"K{i}{j}": K[i, j] / (1 + (i == j)) for i, j in pairs}, K


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("epsilon", [0, 0.02])
def test_box_steps_match_enumeration(seed, epsilon):
    rng = np.random.default_rng(seed)
    formula, values, K = quadratic(rng, "xyz")
    up, down, below, above = rng.uniform(0.02, 0.3, (4, 3))
    for kind, row in {"rho": up, "rho_down": down, "q_lower": -below, "q_upper": above}.items():
        values |= {f"{kind}_{mark}": value for mark, value in zip("xyz", row, strict=True)}
    path = turning(formula, values | {"epsilon": epsilon}, 24, "xyz", solution="balanced_viscosity")
    q, ell, v = path.q.values, path.ell.values, 24 * epsilon
    for i in range(24):
        step = reference.quadratic_box_step(K + v * np.eye(3), q[i], ell[i + 1] + v * q[i], up, down, -below, above)
        np.testing.assert_allclose(q[i + 1], step, rtol=0, atol=1e-10)


@pytest.mark.parametrize("marks", ["xyz", "bcdefghi"])
@pytest.mark.parametrize("epsilon", [0, 0.02])
def test_ball_steps_match_a_secular_equation(marks, epsilon):
    formula, values, K = quadratic(np.random.default_rng(5), marks)
    path = turning(formula, values | {"rho": 0.2, "epsilon": epsilon}, 60, marks, dissipation="euclidean")
    q, ell, v = path.q.values, path.ell.values, 60 * epsilon
    for i in range(60):
        step = reference.quadratic_ball_step(K + v * np.eye(len(K)), q[i], ell[i + 1] + v * q[i], 0.2)
        np.testing.assert_allclose(q[i + 1], step, rtol=0, atol=1e-10)


@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
@pytest.mark.parametrize(
    ("landscape", "gradient", "values"),
    [
        (
            "m^4 + h^4 + c*(m - h)^4",  # no curvature at the start
            lambda m, h: [4 * m**3 + 200 * (m - h) ** 3, 4 * h**3 - 200 * (m - h) ** 3],
            {"c": 50, "q_lower": -0.2, "q_upper": 0.3},
        ),
        (
            ENTROPY,
            lambda m, h: [0.2 * np.log(m / (1 - m)) + 0.5 * h, 0.2 * np.log(h / (1 - h)) + 0.5 * m],
            {"a": 0.2, "c": 0.5, "q_lower": 0, "q_upper": 1, "q0_h": 1},
        ),
    ],
)
def test_forces_balance_on_curved_landscapes_within_bounds(landscape, gradient, values, dissipation):
    path = turning(landscape, values, 200, dissipation=dissipation)
    q, ell, down = path.q.values, path.ell.values, 0.1 if dissipation == "separate" else None
    assert np.ptp(q, axis=0).min() > 0.2
    for i in range(200):
        force = ell[i + 1] - gradient(*q[i + 1])
        assert reference.force_residual(force, q[i], q[i + 1], 0.1, down, values["q_lower"], values["q_upper"]) < 1e-10


def test_a_turning_load_reaches_its_radius():
    keys = {"response": ["R*cos(S)", "R*sin(S)"], "dissipation": "euclidean"}
    errors = []
    for steps in (4000, 16000):
        path = turning("k*(m^2 + h^2)/2", {"k": 2, "rho": 0.3, "R": 0.5}, steps, **keys)
        errors.append(abs(np.linalg.norm(path.q[-1]) - np.sqrt(0.5**2 - 0.3**2) / 2))
    assert errors[1] < 1e-4
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


def test_marks_rest_on_a_corner_and_on_a_crease():
    """Without friction the state is the minimiser of E, which soft thresholding gives."""

    def soft(x, width):
        return x - np.clip(x, -width, width)

    path = turning("(m^2 + h^2)/2 + 0.2*abs(m) + 0.1*abs(h - 0.3)", {"rho": 0})
    ell = path.ell.values
    expected = np.column_stack([soft(ell[:, 0], 0.2), 0.3 + soft(ell[:, 1] - 0.3, 0.1)])
    np.testing.assert_allclose(path.q, expected, rtol=0, atol=1e-12)

    mean, half = ell.mean(axis=1), soft((ell[:, 0] - ell[:, 1]) / 2, 0.2)
    for crease in ("0.2*abs(m - h)", "0.2*(max(m, h) - min(m, h))"):
        path = turning(f"(m^2 + h^2)/2 + {crease}", {"rho": 0})
        np.testing.assert_allclose(path.q, np.column_stack([mean + half, mean - half]), rtol=0, atol=2e-8)
