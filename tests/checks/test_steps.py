"""Steps measure their own error, and `rie verify` checks the exact solution against them."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import rie_fast as rie
from rie_fast.evaluate import scalar
from tests.experiments.support import CONVEX_MARKS, holds, lognormal, ramps, study
from tests.experiments.viscous_studies import random_study
from tests.storage.support import command, sweep

MONTH = 2_592_000
SCARS = {"measured": {"scar": {"column": "mark", "sigma": 0.01}}, "progress": False}
K = {"k": {"lower": 0.1, "upper": 10}}
# A short dose in a long protocol. Each has its keys, what is read, and the dose's duration over ε.
BRIEF = {
    "stages": ({"protocol": holds((1.1, 86_400), (0, MONTH)), "times": [300], "parameters": {"epsilon": 300}}, "q", 1),
    "pulses": (
        {
            "protocol": "pulses",
            "parameters": {"T": MONTH, "duty": 900 / MONTH, "rise": 0, "S_max": 1.1, "epsilon": 3600},
        },
        "q_max",
        0.25,
    ),
    "record": (
        {"protocol": {"t": [0, 0, 3600, 3600, MONTH], "S": [0, 1.1, 1.1, 0, 0]}, "parameters": {"epsilon": 3600}},
        "q_max",
        1,
    ),
}


def coarse(function, *arguments, **options):
    """What it returns, and its warning about the steps, if any."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = function(*arguments, **options)
    return found, next((str(w.message) for w in caught if "too coarse" in str(w.message)), None)


def percent(message):
    return float(re.search(r"off by (?:[\d.]+% to )?([\d.]+)%", message)[1])


@pytest.mark.parametrize("name", BRIEF)
def test_a_brief_dose_is_right_when_exact_and_with_steps_its_error_is_given(name):
    keys, read, duration = BRIEF[name]
    made, right = study("quadratic", **keys), -np.expm1(-duration)
    exact, message = coarse(rie.sweep, made.replace(steps="exact"), progress=False)
    assert (exact[read].item(), message) == (pytest.approx(right, rel=1e-10), None)
    stepped, message = coarse(rie.sweep, made, progress=False)
    assert percent(message) == pytest.approx(100 * (right - stepped[read].item()) / exact.q_max.item(), abs=0.5)
    assert 'Use steps = "exact"' in message
    assert coarse(rie.sweep, made, lazy=True)[1] == message


def test_a_trajectory_and_a_population_are_checked_too():
    made = study("quadratic", **BRIEF["pulses"][0])
    assert percent(coarse(rie.simulate, made)[1]) == 31
    cells = made.replace(population={"cells": 100, "vary": {"rho": lognormal(0.2)}})
    assert percent(coarse(rie.sweep, cells, progress=False)[1]) == 31


@pytest.mark.parametrize("seed", range(24))
def test_a_large_error_always_warns_and_a_small_one_never_does(seed):
    """The exact results of these studies are held to SciPy's in tests/experiments/test_exact.py."""
    made = random_study(seed)[0]
    exact, seen = rie.sweep(made, progress=False), []
    for steps in (30, 300, 4000, 400_000):
        stepped, message = coarse(rie.sweep, made.replace(steps=steps), progress=False)
        gap = max(abs(stepped[name] - exact[name]).max() for name in ("q", "q_res", "q_max", "q_min")).item()
        lost = max(abs(stepped[name] - exact[name]).item() for name in ("viscous_loss", "dissipation"))
        seen.append((gap, lost, message is not None))
    extent, losses = (exact.q_max - exact.q_min).item(), (exact.viscous_loss + exact.dissipation).item()
    assert all(warned for gap, lost, warned in seen if gap > 0.03 * extent > 0 or lost > 0.05 * losses > 0)
    assert not any(warned for gap, lost, warned in seen[2:] if gap <= 0.003 * extent and lost <= 0.003 * losses)


def test_a_jump_that_waits_for_the_next_node_warns_if_its_load_is_an_output():
    made = study(protocol="pulses", parameters={"epsilon": 1e-5, "n_cycles": 10, "S_max": 5})
    stepped, message = coarse(rie.sweep, made, progress=False)
    # The load rises at 1000 a unit of time, and so passes the fold at 0.25 by that rate times epsilon.
    assert percent(message) == pytest.approx(100 * (stepped.ell_jump.item() - 0.26) / 5, abs=0.1)
    assert "ell_jump is off" in message
    assert coarse(rie.sweep, made.replace(outputs=["scar"]), progress=False)[1] is None


def test_one_coarse_corner_of_a_large_grid_is_found_and_named():
    parameters = {"epsilon": 1, "rho": np.linspace(0, 0.2, 50), "days": np.r_[0.5, np.linspace(100, 200, 99)]}
    made = study("quadratic", protocol=holds((1, "days"), (0, 1000)), parameters=parameters)
    assert "days = 0.5" in coarse(rie.sweep, made, progress=False)[1]


def test_coupled_marks_are_told_a_count_that_does():
    made = study(**CONVEX_MARKS, protocol=holds((1, 1), (0, 30)), steps=100, parameters={"epsilon": 1})
    stepped, message = coarse(rie.sweep, made, progress=False)
    enough = int(re.search(r"Try steps = (\d+)", message)[1])
    fine, quiet = coarse(rie.sweep, made.replace(steps=enough), progress=False)
    limit = rie.sweep(made.replace(steps=200_000), progress=False).q_max
    assert quiet is None
    assert (abs(fine.q_max - limit) < 0.01 * limit).all()
    assert percent(message) == pytest.approx(100 * (abs(stepped.q_max - limit) / limit).max(), rel=0.25)


def test_a_fit_whose_dose_gets_one_step_warns_and_is_right_when_exact():
    dose, held = (column.ravel() for column in np.meshgrid([0.5, 1, 1.5, 2, 2.5, 3], [20, 40, 60]))
    rows = pd.DataFrame({"dose": dose, "held": held, "mark": (dose - 0.1) * -np.expm1(-held / 30)})
    parameters = {"dose": 1, "held": 1, "rho_down": 5, "epsilon": 1}
    made = study("quadratic", protocol=holds(("dose", "held"), (0, MONTH)), parameters=parameters)
    options = SCARS | {
        "free": K | {"epsilon": {"lower": 1, "upper": 300}},
        "conditions": {"dose": "dose", "held": "held"},
    }
    with pytest.warns(rie.FitWarning, match="steps = 4000 is too coarse"):
        rie.fit(made, rows, **options)
    fit, message = coarse(rie.fit, made.replace(steps="exact"), rows, **options)
    assert (fit.best["k"], fit.best["epsilon"], message) == (pytest.approx(1, 1e-4), pytest.approx(30, 1e-4), None)


def test_a_prediction_whose_pulse_falls_between_two_steps_warns():
    rows = pd.DataFrame({"dose": [0.5, 1, 1.5], "mark": [0.4, 0.9, 1.4]})
    made = study("quadratic", protocol="cycle", parameters={"rho_down": 5, "T": MONTH})
    fit = rie.fit(made, rows, free=K, conditions={"S_max": "dose"}, **SCARS)
    with pytest.warns(rie.CoarseStepsWarning, match="off by 100%"):
        fit.predict(protocol="S_max*exp(-((t-86400)/60)^2)")


def test_verify_notices_a_fault_of_the_exact_solver_that_recomputing_repeats(tmp_path, monkeypatch):
    parameters = {"epsilon": [0, 1e-5, 0.3], "rho": [0.05, 0.2]}
    made = study(protocol=ramps((0.6, 1), (0, 1)), steps="exact", times=[0.5], parameters=parameters)
    sweep(made, tmp_path / "sound.zarr")
    outcome = command("verify", tmp_path / "sound.zarr")
    assert (outcome.code, "very small steps at 4 points" in outcome.out) == (0, True)

    def slightly_fast(*arguments, course_of=scalar.course_of):
        course = course_of(*arguments)
        return course._replace(rates=1.002 * course.rates)

    monkeypatch.setattr(scalar, "course_of", slightly_fast)
    sweep(made, tmp_path / "wrong.zarr")
    outcome = command("verify", tmp_path / "wrong.zarr")
    assert (outcome.code, "wrong:" in outcome.out, "Two methods disagree" in outcome.err) == (1, False, True)
    assert "in doubt: the exact states at epsilon = 0.3" in outcome.out
