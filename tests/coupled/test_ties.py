"""Identical rivals: the earlier mark goes first, whatever the steps and the spelling."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import brentq

import rie_fast as rie

STEPS = [12, 40, 100, 333, 1000, 4000, 10_000]
RIVALS = [
    "(m^2-1)^2/4 + (h^2-1)^2/4 + (u^2-1)^2/4 + 0.1*(m*h + h*u + u*m)",
    "u*(u^3/4 - u/2 + m/10) + 0.25*(h - 1)^2*(h + 1)^2 + h*(u + m)*0.1 + (m^4 - 2*m^2)/4",
]


def rivals(
    landscape, marks="mhu", response="S", solution="balanced_viscosity", steps=STEPS, dissipation=None, **values
):
    keys = {"protocol": "0.4*sin(2*pi*t)", "response": response, "solution": solution, "steps": steps}
    keys["dissipation"] = dissipation
    values = {"q0": -1, "rho": 0.05} | values
    cube = rie.sweep(rie.Study(landscape, marks=list(marks), parameters=values, outputs="all", **keys), progress=False)
    assert (cube.status == 1).all()
    return cube


@pytest.mark.parametrize("landscape", RIVALS)
def test_one_of_three_rivals_crosses(landscape):
    """They move as one until F is flat across that motion, at 3x² = 1.1. Then m goes on alone, to its fold."""
    cube = rivals(landscape)
    expected = 2 / 27**0.5 - 0.2 * (1.1 / 3) ** 0.5 + 0.05
    assert expected == pytest.approx(0.3138, abs=5e-5)
    assert ((cube.q_max > 0) == [True, False, False]).all()
    np.testing.assert_allclose(cube.ell_jump.sel(mark="m"), expected, rtol=0, atol=1e-6)
    np.testing.assert_allclose(cube.q_res - cube.q_res.isel(steps=-1), 0, atol=2e-3)


def test_a_load_that_is_a_millionth_stronger_beats_the_order():
    cube = rivals(RIVALS[0], response=["S", "S", "S*1.000001"])
    assert ((cube.q_max > 0) == [False, False, True]).all()
    np.testing.assert_allclose(cube.ell_jump.sel(mark="u"), 0.3138, rtol=0, atol=3e-4)


@pytest.mark.parametrize(
    ("solution", "epsilon"), [("balanced_viscosity", 0), ("energetic", 0), ("balanced_viscosity", 1e-5)]
)
@pytest.mark.parametrize("well", ["({x}^2 - 1)^2/4", "0.3*(abs({x}) - 1)^2/2", "0.3*min(({x} + 1)^2, ({x} - 1)^2)/2"])
def test_two_rivals_do_not_depend_on_the_sign_in_which_their_coupling_is_spelt(well, solution, epsilon):
    wells, keys = (
        f"{well.format(x='m')} + {well.format(x='h')}",
        {"marks": "mh", "solution": solution, "epsilon": epsilon},
    )
    keys["response"] = "S" if solution == "balanced_viscosity" else "0.5*S"
    keys["steps"] = STEPS[bool(epsilon) :]  # a viscous step has no loads in between
    plus, minus = rivals(f"{wells} + c*m*h", c=0.2, **keys), rivals(f"{wells} - c*m*h", c=-0.2, **keys)
    mirrored = rivals(
        f"{wells} - c*m*h", c=0.2, q0_h=1, **keys | {"response": [keys["response"], f"-{keys['response']}"]}
    )
    assert ((plus.q_max > 0.5) == [True, False]).all()
    np.testing.assert_allclose(minus.q_res, plus.q_res, rtol=0, atol=1e-5)
    np.testing.assert_allclose(mirrored.q_res * [1, -1], plus.q_res, rtol=0, atol=1e-5)


def test_of_two_antagonists_at_one_threshold_the_first_takes_all():
    cube = rivals("(m^2 + h^2)/2 + 1.5*m*h", "mh", q0=0, q_lower=0, q_upper=1, steps=[4, 40, 4000])
    np.testing.assert_allclose(cube.q_max - [0.35, 0], 0, rtol=0, atol=1e-12)
    assert (cube.n_jumps == 0).all()


def test_rivals_that_only_a_third_mark_drives():
    landscape = "(m^2-1)^2/4 + (h^2-1)^2/4 + 0.2*m*h + (u - m - h - 2)^2*0.005 + u^2/200"
    cube = rivals(landscape, response=["0*S", "0*S", "2.2*S"], q0_u=0, steps=STEPS[1:])
    assert ((cube.q_max.sel(mark=["m", "h"]) > 0) == [True, False]).all()


@pytest.mark.parametrize("steps", [10, 4000])
def test_a_frictionless_mark_leaves_a_ridge_that_forms_under_it(steps):
    """No force acts on h = 0, which is a maximum once m > 0.1. Then h² = m - 0.1, and the load is m - h²/2."""
    keys = {"response": ["S", "0*S"], "protocol": "ramp", "solution": "balanced_viscosity", "steps": steps}
    study = rie.Study("m^2/2 + (0.1 - m)*h^2/2 + h^4/4", marks=["m", "h"], parameters={"rho": 0, "S_max": 0.3}, **keys)
    m = brentq(lambda m: m - (m - 0.1) / 2 - 0.3, 0, 1)
    np.testing.assert_allclose(rie.sweep(study, progress=False).q_res, [m, (m - 0.1) ** 0.5], rtol=0, atol=1e-9)


@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
def test_of_five_energetic_rivals_the_last_is_left_out(dissipation):
    marks = [f"x{i}" for i in range(5)]
    landscape = " + ".join([*(f"({x}^2 - 1)^2/4" for x in marks), *(f"0.1*{x}*{y}" for x, y in combinations(marks, 2))])
    cube = rivals(landscape, marks, solution="energetic", steps=STEPS[1:5], dissipation=dissipation)
    assert ((cube.q_max > 0) == [True, True, True, True, False]).all()
