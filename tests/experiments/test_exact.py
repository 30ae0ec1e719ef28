"""Exact viscous solutions under loads that change."""

import numpy as np
import pandas as pd
import pytest

import rie_fast as rie
from rie_fast.evaluate.model import Model
from tests.experiments.support import UNITS, WELLS_ABOUT_C, holds, in_units, lognormal, ramps, run, study
from tests.experiments.viscous_studies import random_study
from tests.storage.support import assert_same, sweep

PROTOCOLS = {
    "cycle": {"protocol": "cycle", "parameters": {"S_max": 0.8}},
    "pulses": {"protocol": "pulses", "parameters": {"S_max": 0.8, "n_cycles": 2}},
    "formula": {"protocol": "t*sin(9*t)", "parameters": {}},
    "record": {"protocol": {"t": [0, 0.3, 0.3, 0.6, 1], "S": [0, 0.2, 0.9, -0.8, 0]}, "parameters": {}},
}


@pytest.mark.parametrize("seed", range(24))
def test_they_match_a_stiff_solver(seed):
    made, by_scipy = random_study(seed)
    cube = rie.sweep(made, progress=False)
    expected = by_scipy(cube.q_start.item())
    extent = expected["q_max"] - expected["q_min"]
    for name, wanted in expected.items():
        np.testing.assert_allclose(cube[name], wanted, rtol=0, atol=1e-8 * extent, err_msg=name)


@pytest.mark.parametrize("epsilon", [1, 1e-3, 1e-9])
def test_a_ramp_in_closed_form(epsilon):
    """ε·q' = t - ρ - q from t = ρ on."""
    times = np.unique(np.r_[0.05, 0.1 + min(epsilon, 0.1) * np.array([0.5, 3]), 1])
    cube = run("quadratic", protocol=ramps((1, 1)), steps="exact", times=times, parameters={"epsilon": epsilon})
    since = np.maximum(times - 0.1, 0)
    np.testing.assert_allclose(cube.q, since + epsilon * np.expm1(-since / epsilon), rtol=1e-6, atol=1e-16)
    assert cube.q_res == pytest.approx(0.9 + epsilon * np.expm1(-0.9 / epsilon), abs=1e-11)


def test_a_brief_flow_at_the_peak_is_not_stepped_over():
    """The load passes the threshold by δ, for 2·√δ. So slow a mark moves by the area of that cap, over ε."""
    delta, epsilon = 1e-8, 1e4
    parameters = {"epsilon": epsilon, "rho": 0.25 - delta}
    cube = run("quadratic", protocol="t*(1 - t)", steps="exact", parameters=parameters)
    assert cube.q_res == pytest.approx(4 / 3 * delta**1.5 / epsilon, rel=1e-6, abs=0)


@pytest.mark.parametrize("landscape", ["double_well", "quartic"])
@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_quick_mark_tends_to_balanced_viscosity(landscape, name):
    keys = PROTOCOLS[name] | {"steps": "exact", "solution": "balanced_viscosity", "times": [0.37, 0.81]}
    cube = run(landscape, **keys | {"parameters": keys["parameters"] | {"epsilon": [0, 1e-9, 1e-15]}})
    assert (cube.status == 1).all()
    for variable in ("q", "q_res", "q_max", "scar", "switched"):
        np.testing.assert_allclose(cube[variable][1:], cube[variable][[0, 0]], rtol=0, atol=1e-6, err_msg=variable)


def test_a_mark_passes_a_point_of_infinite_curvature():
    parameters = {"epsilon": [1e-3, 1e-6, 1e-9], "rho": np.linspace(0, 0.3, 7)}
    cube = run("abs(q)^1.5", steps="exact", protocol=holds((1, 1), (0, 1), (-1, 1)), parameters=parameters)
    assert abs(cube.q_res + ((1 - cube.rho) / 1.5) ** 2).max(skipna=False) < 1e-9


@pytest.mark.parametrize("landscape", WELLS_ABOUT_C)
@pytest.mark.parametrize(("length", "force", "time", "origin"), UNITS)
def test_they_do_not_depend_on_units_or_origin(landscape, length, force, time, origin):
    def found(length, force, time, origin):
        parameters = in_units(length, force, origin)
        parameters |= {"S_max": 0.5 * force, "T": time, "n_cycles": 2, "epsilon": 0.05 * force * time / length}
        keys = {"times": np.array([0.1, 0.3, 0.55, 1]) * time, "outputs": ["viscous_loss", "ell_jump"]}
        cube = run(landscape, protocol="cycle", steps="exact", parameters=parameters, **keys)
        return [*(cube.q.values - origin) / length, cube.viscous_loss / (force * length), cube.ell_jump / force]

    np.testing.assert_allclose(found(length, force, time, origin), found(1, 1, 1, 0), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_results_are_the_same_to_the_bit_however_the_grid_is_cut(name, tmp_path):
    axes = {"rho": [0, 0.05, 0.3, 2], "epsilon": [0, 1e-7, 0.02, 3], "k": [0.5, 2]}
    made = study("quartic", **PROTOCOLS[name], steps="exact", times=[0.2, 0.9], outputs="all")
    made = made.replace(parameters=axes)
    whole = rie.sweep(made, workers=1, progress=False)
    assert_same(sweep(made, points=1), whole)
    assert_same(sweep(made, tmp_path / "cube.zarr", points=11), whole)


def test_a_population_is_the_mean_of_its_cells_and_a_trajectory_ends_at_its_outputs():
    population = {"cells": 21, "vary": {"rho": lognormal(0.4), "epsilon": lognormal(1)}}
    keys = {"protocol": ramps((0.4, 1), (0, 2)), "steps": "exact", "times": [1, 3], "parameters": {"epsilon": 0.3}}
    cube = run(**keys, population=population)
    cells = cube.rie.cells()
    each = Model(study(**keys), ["q"])({name: cells[name].values for name in ("rho", "epsilon")})["q"]
    np.testing.assert_allclose([cube.q, cube.q_sd], [each.mean(axis=0), each.std(axis=0)], rtol=1e-12)
    path = rie.simulate(cube.rie.study)
    np.testing.assert_allclose(path.q.sel(t=[1, 3]), cube.q, rtol=0, atol=1e-9)


def test_a_boundary_is_the_ramp_that_just_reaches_the_barrier():
    """Under a ramp to D in the time 1, with ρ = 0 and ε = 1, the mark moves by D/e."""
    parameters = {"D": [0.1, 0.3, 0.5, 0.7], "epsilon": 1, "rho": 0}
    cube = run(protocol=ramps(("D", 1)), steps="exact", parameters=parameters)
    assert cube.rie.boundary("D", "switched").item() == pytest.approx(0.15 * np.e, rel=1e-7)


def test_a_fit_recovers_the_viscosity_from_a_ramp():
    t = np.linspace(0.2, 2, 10)
    rows = pd.DataFrame({"t": t, "mark": t - 0.1 + 0.4 * np.expm1(-(t - 0.1) / 0.4)})
    made = study("quadratic", protocol=ramps((2, 2)), steps="exact", parameters={"epsilon": 1})
    free = {"epsilon": {"lower": 0.01, "upper": 10}, "rho": {"lower": 0, "upper": 0.5}}
    fit = rie.fit(made, rows, measured={"q": {"column": "mark", "sigma": 0.01}}, time="t", free=free, progress=False)
    assert (fit.best["epsilon"], fit.best["rho"]) == pytest.approx((0.4, 0.1), rel=1e-4)
