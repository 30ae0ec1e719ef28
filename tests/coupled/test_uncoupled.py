"""Marks that do not touch each other are scalar states side by side."""

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie

WELLS = {
    "quartic": "k_m*(m^2 - a_m^2)^2/(8*a_m^2) + k_h*(h^2 - a_h^2)^2/(8*a_h^2) + c*m*h",
    "double_well": "k_m*(abs(m) - a_m)^2/2 + k_h*(abs(h) - a_h)^2/2 + c*m*h",
}
KEYS = {"protocol": "sin(4*pi*t)", "solution": ["energetic", "balanced_viscosity"], "outputs": "all"}


def draw(rng, bounded, size=12):
    values = {
        "k": rng.uniform(0.3, 3, size),
        "a": rng.uniform(0.05, 0.3, size),
        "rho": rng.uniform(0, 0.3, size),
        "rho_down": rng.uniform(0, 0.3, size),
        "gain": rng.uniform(-0.9, 0.9, size),
        "q0": rng.uniform(-0.35, 0.35, size),
    }
    if bounded:
        values["q_lower"] = np.minimum(values["q0"], rng.uniform(-0.5, 0.1, size))
        values["q_upper"] = np.maximum(values["q0"], rng.uniform(-0.1, 0.5, size))
    return {name: xr.DataArray(array, dims="draw") for name, array in values.items()}


def coupled(well, marks, epsilon=0.0, **keys):
    own = {f"{name}_{mark}": value for mark in marks for name, value in marks[mark].items()}
    parameters = own | {"c": 0, "epsilon": epsilon}
    response = ["gain_m*S", "gain_h*S"]
    return rie.Study(WELLS[well], marks=["m", "h"], response=response, parameters=parameters, **keys)


def scalar(well, values, epsilon=0.0, **keys):
    return rie.Study(well, response="gain*S", parameters=values | {"epsilon": epsilon}, **keys)


@pytest.mark.parametrize("well", WELLS)
@pytest.mark.parametrize("steps", [8, 200])
@pytest.mark.parametrize(("epsilon", "bounded"), [(0, False), (0, True), (1e-2, True), (1e-4, False)])
def test_every_output_equals_the_scalar_engine(well, steps, epsilon, bounded):
    rng = np.random.default_rng(steps)
    marks = {mark: draw(rng, bounded) for mark in "mh"}
    cube = rie.sweep(coupled(well, marks, epsilon, steps=steps, **KEYS), progress=False)
    apart = [rie.sweep(scalar(well, marks[m], epsilon, steps=steps, **KEYS), progress=False) for m in marks]
    assert (cube.status == 1).all()
    assert cube.n_jumps.sum() > 8
    for name in (name for name in apart[0] if not name.startswith("newton")):
        both = np.stack([each[name].values for each in apart], axis=-1)
        if name == "n_jumps" and epsilon:  # marks that change wells in one step make one jump
            assert ((both.max(-1) <= cube[name]) & (cube[name] <= both.sum(-1))).all()
            continue
        if "mark" not in cube[name].dims:
            both = both.max(-1) if name in ("status", "switched") else both.sum(-1)
        np.testing.assert_allclose(1.0 * cube[name], 1.0 * both, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("well", WELLS)
@pytest.mark.parametrize("solution", KEYS["solution"])
def test_trajectories_equal_the_scalar_engine(well, solution):
    shared = {"k": 1, "a": 0.15, "rho": 0.1, "q0": -0.15}
    marks = {"m": shared | {"gain": 0.5}, "h": shared | {"gain": -0.43, "rho_down": 0.05}}
    keys = {"protocol": KEYS["protocol"], "solution": solution, "steps": 200}
    path = rie.simulate(coupled(well, marks, **keys))
    apart = [rie.simulate(scalar(well, marks[mark], **keys)) for mark in marks]
    for name in (name for name in path if name not in ("S", "status")):
        both = np.stack([each[name].values for each in apart], axis=-1)
        expected = both if "mark" in path[name].dims else both.sum(-1)
        np.testing.assert_allclose(path[name], expected, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize(
    ("well", "solution", "threshold"),
    [("quartic", "energetic", 0.1), ("double_well", "energetic", 0.1), ("double_well", "balanced_viscosity", 0.25)],
)
def test_a_mark_stays_put_on_a_tie_while_another_jumps(well, solution, threshold):
    shared = {"k": 1, "a": 0.15, "rho": 0.1, "q0": -0.15}
    marks = {"m": shared | {"gain": threshold}, "h": shared | {"gain": threshold + 1e-9}}
    cube = rie.sweep(coupled(well, marks, solution=solution, protocol="t", steps=50, outputs="all"), progress=False)
    assert cube.n_jumps == 1
    np.testing.assert_allclose(cube.ell_jump, [np.nan, threshold], rtol=0, atol=1e-12)
    assert cube.q_res.sel(mark="m") <= 1e-12


@pytest.mark.parametrize(
    ("solution", "ell", "before", "after", "loss"),
    [
        ("energetic", 0.1, -0.15, 0.15, 0),
        ("balanced_viscosity", 0.1 + 0.15 / 27**0.5, -0.15 / 3**0.5, 0.3 / 3**0.5, 3 * 0.15**2 / 8),
    ],
)
@pytest.mark.parametrize("n", [2, 8])
def test_identical_marks_jump_as_one(n, solution, ell, before, after, loss):
    marks = [f"x{i}" for i in range(n)]
    landscape = " + ".join(f"({x}^2 - a^2)^2/(8*a^2)" for x in marks)
    study = rie.Study(landscape, marks=marks, solution=solution, steps=40, outputs="all", parameters={"q0": -0.15})
    cube = rie.sweep(study, progress=False)
    assert cube.n_jumps == 1
    assert cube.switched
    for name, value in {"ell_jump": ell, "q_before": before, "q_after": after, "viscous_loss": n * loss}.items():
        np.testing.assert_allclose(cube[name], value, rtol=0, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("epsilon", [0, 1e-3])
def test_a_bound_on_the_corner_of_a_min_leaves_one_well(epsilon):
    parameters = {"q0_m": -0.15, "q_upper_m": 0, "epsilon": epsilon}
    landscape = "k*min((m + a)^2, (m - a)^2)/2 + k*h^2/2"
    study = rie.Study(landscape, marks=["m", "h"], parameters=parameters, steps=400, **KEYS | {"protocol": "cycle"})
    cube = rie.sweep(study, progress=False)
    np.testing.assert_allclose(cube.q_res.sel(mark="m"), -0.05, atol=epsilon + 1e-12)
    assert (cube.n_jumps == 0).all()
    assert not cube.switched.any()
