"""Thin and bent ridges, and the bounds that cut them off. All data are synthetic."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

import rie_fast as rie
from rie_fast.fitting import walks
from rie_fast.fitting.objective import Objective
from rie_fast.fitting.run import pose
from tests.fitting.support import ARGUMENTS, RAMP, bounds, confine_searches, doses, fit

Z = 1.959964


def _readings(free, **observed):
    """A fit to one reading of each formula, given as (formula, reading, sigma)."""
    study = RAMP.replace(observables={name: o[0] for name, o in observed.items()}, parameters=dict.fromkeys(free, 1))
    measured = {name: {"column": name, "sigma": o[2]} for name, o in observed.items()}
    data = pd.DataFrame({name: [float(o[1])] for name, o in observed.items()})
    return fit(study, data, measured=measured, free=free, doubts=True)


def _objective(free, readings, sigma, predict):
    """Of a model in NumPy."""
    data = pd.DataFrame({"y": readings})
    keys = {"data": data, "measured": {"seen": {"column": "y", "sigma": sigma}}, "free": free}
    study = RAMP.replace(observables={"seen": " + ".join(free)}, parameters=dict.fromkeys(free, 1))
    problem = pose(study, keys)
    return Objective(problem.space, problem.likelihood, predict)


def test_a_ridge_that_runs_into_a_value_s_own_bound_leaves_it_open():
    """Only y ≥ 0.001 keeps x from −1, though at −1 itself nothing fits."""
    free = {"x": bounds(-1, 0), "y": bounds(0.001, 3, "log")}
    found = _readings(free, w=("(1 + x)/y", 1, 0.02), v=("x", -0.8, 0.2))
    assert found.summary().verdict.tolist() == ["upper bound only"] * 2
    assert found.summary().upper["x"] == pytest.approx(-0.8 + 0.2 * Z, abs=0.002)
    assert "The profile of x ends only because y met a bound" in str(found)


def test_a_bound_that_narrows_another_interval_is_reported():
    found = _readings({"x": bounds(-5, 5), "y": bounds(-5, 1.2)}, w=("x - y", 0, 0.05), v=("y", 0, 1))
    assert found.summary().loc["x", ["lower", "upper"]].tolist() == pytest.approx([-1.962, 1.277], abs=0.005)
    (doubt,) = found.warnings
    assert doubt.startswith("The bounds of y narrow other intervals. With wider ones, x would reach 1.96.")


@pytest.mark.parametrize("gap", [0.5, 1.3])
def test_a_second_ridge_that_begins_within_the_intervals_widens_them(gap, monkeypatch):
    """The readings allow x = y and x = y + gap, and the middle of either lies within the other's range of x.

    The search sees only the first, so the profiles have to find the second.
    """
    confine_searches(monkeypatch, [0, 0])
    free = {"x": bounds(-1.6, 2.9), "y": bounds(-1.6, 1.6)}
    found = _readings(free, w=(f"(x - y)*(x - y - {gap})", 0, 0.002), v=("y", 0, 0.7))
    assert found.summary().loc["x", ["lower", "upper"]].tolist() == pytest.approx([-0.7 * Z, gap + 0.7 * Z], abs=0.005)
    (doubt,) = found.warnings
    assert doubt.startswith("The profiles are hard to follow: for x, the fit first")


def test_every_one_of_many_optima_lies_within_the_interval():
    found = _readings({"x": bounds(-1, 17)}, w=("sin(x)", 0, 0.05))
    reach = np.arcsin(0.05 * Z)
    assert found.summary().loc["x", ["lower", "upper"]].tolist() == pytest.approx([-reach, 5 * np.pi + reach], abs=1e-3)
    assert found.warnings[0].startswith("A separate optimum")


@pytest.mark.parametrize(("data", "seed", "name", "sign"), [(14, 1, "k", -1), (12, 0, "a", 1)])
def test_a_profile_is_followed_along_the_brink_of_a_cliff(data, seed, name, sign):
    """A cell switches past ρ + ka, and the readings hold that between the doses 0.25 and 0.3."""
    dose = np.repeat(np.linspace(0.05, 0.6, 12), 2)

    def scar(rho, k, a):
        return np.maximum(dose - rho, 0) / k + 2 * a * (dose > 0.27)

    readings = np.random.default_rng(data).normal(scar(0.12, 1, 0.15), 0.05)
    free = {"rho": bounds(0, 1), "k": bounds(0.1, 10, "log"), "a": bounds(0.01, 1)}
    study = rie.Study("double_well", solution="balanced_viscosity", protocol="ramp", response="S", steps="exact")
    found = fit(
        study, pd.DataFrame({"dose": dose, "mark": readings}), **ARGUMENTS | {"free": free}, seed=seed, searches=4
    )
    most = len(dose) * found.rmse["scar"] ** 2 * (1 + stats.t.ppf(0.975, 21) ** 2 / 21)
    rules = [
        optimize.NonlinearConstraint(lambda x: ((scar(*x) - readings) ** 2).sum() / most, 0, 1),
        optimize.NonlinearConstraint(lambda x: x[0] + x[1] * x[2], 0.25, 0.3),
    ]
    axis = list(free).index(name)
    end = optimize.minimize(lambda x: -sign * x[axis], [0.12, 1, 0.15], method="SLSQP", constraints=rules).x[axis]
    assert found.summary().loc[name, "upper" if sign > 0 else "lower"] == pytest.approx(end, rel=0.006)


def test_a_profile_that_runs_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(walks, "MOST_STEPS", 0)
    found = fit(data=doses(), doubts=True)
    assert found.summary().verdict.tolist() == ["undetermined"] * 2
    assert found.summary().upper_cause.tolist() == ["unresolved"] * 2
    assert found.warnings[0].startswith("The profile of rho, k could not be followed to its end")


def test_a_descent_follows_a_ridge_under_stairs():
    rng, free = np.random.default_rng(0), {f"x{i}": bounds(0, 1) for i in range(4)}
    design = 100 * rng.normal(size=200) + 1.5 * rng.normal(size=(4, 200))
    objective = _objective(free, 0.5 * design.sum(0), 10.0, lambda values: np.round(values @ design))
    shifts = rng.uniform(-0.3, 0.3, (20, 4))
    starts = 0.5 + shifts - shifts.mean(1, keepdims=True)
    floors = objective.run_all(map(objective.descent._replace(tolerance=0.01).descend, starts))
    rises = np.array([floor.cost for floor in floors]) - objective.costs(np.full((1, 4), 0.5))
    assert rises.mean() < 0.04


def test_thresholds_that_shrink_with_the_load_have_no_lower_bound():
    """A small toggle switch of 64 cells. As ell_0 tends to −1, S_half and every threshold can shrink with 1 + ell_0."""
    dose, group = np.tile(np.geomspace(0.005, 0.3, 16), 3), np.repeat(range(3), 16)

    def smooth(values):
        rho, (ell_0, S_half, sigma) = values[:, group], values[:, 3:].T[:, :, None]
        load = np.maximum(ell_0 + dose / (dose + S_half), 1e-300)
        return ndtr(np.log(load / np.abs(rho)) / sigma)

    free = {"rho": bounds(0.001, 3, "log", by="group"), "e": bounds(-1, 0)}
    free |= {"h": bounds(1e-5, 1, "log"), "s": bounds(0.02, 2, "log")}
    truth = np.array([0.05, 0.1, 0.17, -0.8, 0.002, 0.3])
    data = pd.DataFrame(
        {"dose": dose, "group": group, "y": np.random.default_rng(5).normal(smooth(truth[None])[0], 0.05)}
    )
    study = RAMP.replace(
        protocol={"start": "dose", "stages": [{"hold": "dose", "duration": 1}]},
        response="e + S/(S + h)",
        parameters={"dose": 1, "e": 0, "h": 1, "s": 1},
        observables={"on": "q > 0"},
        population={"cells": 64, "vary": {"rho": {"distribution": "lognormal", "sigma": "s"}}},
    )
    keys = {"measured": {"on": {"column": "y", "sigma": 0.05}}, "conditions": {"dose": "dose"}}
    found = fit(study, data, free=free, doubts=True, **keys).summary()

    def least(values, start):
        return optimize.least_squares(lambda x: (smooth(np.array([values(x)]))[0] - data.y) / 0.05, start).cost

    def far(x):  # along the ridge, well beyond the bounds
        *scaled, sigma = np.exp(x) * [1e-6, 1e-6, 1e-6, 1e-6, 1]
        return [*scaled[:3], 1e-6 - 1, scaled[3], sigma]

    def rise(rho):
        return least(lambda x: [rho, *x], truth[1:]) - least(lambda x: [0.005, *x], truth[1:]) - Z**2 / 2

    assert least(far, np.log([0.25, 0.5, 0.85, 0.008, 0.3])) < least(lambda x: [0.005, *x], truth[1:]) + Z**2 / 2
    assert found.verdict.tolist() == ["upper bound only"] * 5 + ["determined"]
    assert ((found.lower < truth) & (truth < found.upper)).all()
    assert found.upper["rho[0]"] == pytest.approx(optimize.brentq(rise, 0.02, 0.1), rel=0.1)


def test_an_end_that_another_bound_sets_is_given_with_that_bound_and_never_extrapolated():
    dose = np.linspace(0.1, 2, 20)
    data = pd.DataFrame({"dose": dose, "y": np.random.default_rng(0).normal(8 * dose, 0.3)})
    study = RAMP.replace(parameters={"rho": 0, "load": 1, "gain": 1}, response="load*S", observables={"y": "gain*q"})
    free = {"load": bounds(0.5, 30, "log"), "gain": bounds(-10, 10)}
    found = fit(study, data, measured={"y": "y"}, conditions={"S_max": "dose"}, free=free, doubts=True)
    gain = found.summary().loc["gain"]
    assert (gain.lower, gain.lower_cause, gain.upper_cause) == (-np.inf, "bound of load", "own bound")
    assert [gain.lower_reached, gain.upper_reached] == pytest.approx([7.9 / 30, 10], rel=0.02)
    assert re.search(r"gain is above 0\.26\d while load <= 30", " ".join(str(found).split()))


@pytest.mark.parametrize(("least", "upper"), [(0.6, 8.61), (0.001, 8.87)])
def test_an_end_that_a_bound_moves_by_little_is_still_the_data_s(least, upper):
    """The profile is flat up to where epsilon meets its bound."""
    data = pd.DataFrame({"dose": [3.5, 3.5, 10, 10], "mark": [0, 0, 1.2, 1.2]})
    study = RAMP.replace(parameters={"dose": 1, "epsilon": 1}, protocol={"stages": [{"hold": "dose", "duration": 1}]})
    keys = {"measured": {"scar": {"column": "mark", "sigma": 0.05}}, "conditions": {"dose": "dose"}}
    found = fit(study, data, free={"rho": bounds(0, 20), "epsilon": bounds(least, 100, "log")}, doubts=True, **keys)
    assert found.summary().loc["rho", ["lower", "upper"]].tolist() == pytest.approx([3.10, upper], abs=0.02)
