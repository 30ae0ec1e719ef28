"""A balanced-viscosity jump lands where the state first rests."""

import numpy as np
import pytest
from scipy.optimize import brentq

import rie_fast as rie
from tests.references import coupled as reference

BALANCED = {"solution": "balanced_viscosity", "outputs": "all"}

# The formula in m, the values of its parameter p, its slope and curvature, and the stretch on which it jumps.
WELLS = {
    "Flory-Huggins": (
        "m*log(m) + (1-m)*log(1-m) + p*m*(1-m)",
        [2.05, 2.6, 3.4, 3.9],
        lambda m, p: np.log(m / (1 - m)) + p * (1 - 2 * m),
        lambda m, p: 1 / (m * (1 - m)) - 2 * p,
        (1e-9, 0.5, 1 - 1e-12),
    ),
    "Hill": (
        "m^2/2 - p*(m - atan(m))",
        [1.56, 1.9, 2.5, 4.0],
        lambda m, p: m - p * m**2 / (1 + m**2),
        lambda m, p: 1 - 2 * p * m / (1 + m**2) ** 2,
        (0, 3**-0.5, 10),
    ),
    "Gaussian": (
        "m^2/2 - p*exp(-8*(m - 1)^2)",
        [0.15, 0.3, 1.0, 2.0],
        lambda m, p: m + 16 * p * (m - 1) * np.exp(-8 * (m - 1) ** 2),
        lambda m, p: 1 + 16 * p * (1 - 16 * (m - 1) ** 2) * np.exp(-8 * (m - 1) ** 2),
        (-1, 1 - 3**0.5 / 4, 10),
    ),
}


@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
@pytest.mark.parametrize("name", WELLS)
def test_beside_an_inert_mark_a_jump_lands_on_the_closed_form(name, dissipation):
    formula, values, slope, curvature, (low, hill, high) = WELLS[name]
    bounds = {"q_lower_m": 0, "q_upper_m": 1} if name == "Flory-Huggins" else {}
    parameters = {"p": values, "rho": [0.01, 0.2], "q0_m": max(low, 0), "ell_0": -1, "ell_inf": 2.5} | bounds
    keys = {"response": ["saturating", "0*S"], "steps": [7, 100, 4000], "dissipation": dissipation} | BALANCED
    cube = rie.sweep(rie.Study(f"{formula} + h^2/2", marks=["m", "h"], parameters=parameters, **keys), progress=False)
    for p in values:
        fold, found = brentq(curvature, low, hill, (p,), xtol=1e-15), cube.sel(p=p, mark="m")
        after = reference.first_rest(lambda m, p=p: slope(m, p), hill, slope(fold, p), high)
        np.testing.assert_allclose(found.ell_jump - found.rho, slope(fold, p), rtol=0, atol=1e-12)
        np.testing.assert_allclose(found.q_before, fold, rtol=0, atol=1e-9)
        np.testing.assert_allclose(found.q_after, after, rtol=0, atol=1e-9)


def test_a_mixture_does_not_overshoot():
    landscape = "m*log(m) + (1-m)*log(1-m) + chi*m*(1-m) + h^2/2"
    parameters = {"ell_inf": 2, "chi": 3.4, "rho": 0.2, "q_lower_m": 0, "q_upper_m": 1}
    study = rie.Study(landscape, marks=["m", "h"], response=["saturating", "0*S"], parameters=parameters, **BALANCED)
    assert rie.sweep(study, progress=False).q_after[0].item() == pytest.approx(0.980706, abs=5e-7)


@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
@pytest.mark.parametrize("width", [1e-1, 1e-3, 1e-5])
def test_a_narrow_or_a_shallow_well_stops_a_jump(width, dissipation):
    """A bump of the slope on the way down: some hold the state, some by a hair, and some let it pass."""
    formula = "(m^2 - 1)^2/4 - b*w*exp(-((m - 0.3)/w)^2)"
    parameters = {"b": np.linspace(0.3, 1.2, 61), "w": width, "q0": -1, "rho": 0.05, "S_max": 0.45}
    keys = {"protocol": "ramp", "steps": 50} | BALANCED
    one = rie.sweep(rie.Study(formula.replace("m", "q"), response="S", parameters=parameters, **keys), progress=False)
    keys |= {"marks": ["m", "h"], "response": ["S", "0*S"], "dissipation": dissipation}
    two = rie.sweep(rie.Study(f"{formula} + (h + 1)^2", parameters=parameters, **keys), progress=False)
    assert 10 < (one.q_after < 0.5).sum() < 50
    for name in ("q_after", "q_res"):
        np.testing.assert_allclose(two[name].sel(mark="m"), one[name], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("dissipation", "down"), [("separate", 0.05), ("euclidean", None)])
@pytest.mark.parametrize("seed", range(6))
def test_frustrated_marks_land_where_an_ode_solver_does(seed, dissipation, down):
    """Marks are dragged one way and then back, so where they are left depends on the whole path."""
    rng = np.random.default_rng(seed)
    k, (a, b, c), load = 10 ** rng.uniform(-0.5, 1, 3), rng.uniform(0.1, 0.4, 3), rng.uniform(0.3, 0.8, 3)
    load *= k * [1.3, 1, 0.3]
    J = np.array([[0, a, b], [a, 0, c], [b, c, 0]])
    landscape = "k0*(x^2 - 1)^2/4 + k1*(y^2 - 1)^2/4 + k2*(z + 1)^2/2 + a*x*y + b*x*z + c*y*z"
    values = {f"k{i}": k[i] for i in range(3)} | {"a": a, "b": b, "c": c, "q0": -1, "rho": 0.05}
    keys = {"response": [f"{ell} + 0*S" for ell in load], "steps": 1, "dissipation": dissipation} | BALANCED
    cube = rie.sweep(rie.Study(landscape, marks=list("xyz"), parameters=values, **keys), progress=False)

    def gradient(q):
        return k * [q[0] ** 3 - q[0], q[1] ** 3 - q[1], q[2] + 1] + J @ q

    np.testing.assert_allclose(
        cube.q_start, reference.landing(gradient, load, [-1] * 3, 0.05, down)[0], atol=5e-7, rtol=0
    )


@pytest.mark.parametrize(("dissipation", "down"), [("separate", 0.05), ("euclidean", None)])
def test_a_curved_jump_pays_for_its_whole_path(dissipation, down):
    landscape = "(m^2 - 1)^2/4 + 2*h^2 + 0.5*h*(m^2 - 1)"  # h is pushed up while m crosses, and then comes back
    keys = {"response": ["S", "0*S"], "protocol": "ramp", "steps": 400, "dissipation": dissipation} | BALANCED
    study = rie.Study(landscape, marks=["m", "h"], parameters={"q0_m": -1, "rho": 0.05, "S_max": 0.5}, **keys)
    cube = rie.sweep(study, progress=False)
    before, load = cube.q_before.values, cube.ell_jump.values

    def gradient(q):
        return np.array([q[0] ** 3 - q[0] + q[0] * q[1], 4 * q[1] + 0.5 * (q[0] ** 2 - 1)])

    def energy(q):
        return (q[0] ** 2 - 1) ** 2 / 4 + 2 * q[1] ** 2 + 0.5 * q[1] * (q[0] ** 2 - 1) - load @ q

    after, spent = reference.landing(gradient, load + np.array([1e-8, 0]), before, 0.05, down, time=1e6)
    assert spent > reference.cost(after - before, 0.05, down) + 1e-4
    np.testing.assert_allclose(cube.q_after, after, rtol=0, atol=1e-7)
    assert cube.viscous_loss.item() == pytest.approx(energy(before) - energy(after) - spent, abs=1e-7)
