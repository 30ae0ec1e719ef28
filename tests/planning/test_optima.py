"""Designs against closed forms, from bounds alone. Each is swept again at the values that it gives."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import ndtr

import rie_fast as rie
from tests.planning.support import LEAST_DOSE, PULSE, bounds, design, holds, swept

SEEDS = pytest.mark.parametrize("seed", range(5))
LOGNORMAL = {"vary": {"rho": {"distribution": "lognormal", "sigma": 0.4}}}


@SEEDS
def test_the_shortest_hold_that_switches(seed):
    study = PULSE.replace(parameters={"dose": [0.4, 0.7, 3], "epsilon": 3, "k": 2})
    best = design(
        study, minimize="days", require=["switched > 0"], free={"days": bounds(0.01, 50)}, seed=seed, doubts=True
    )
    assert best.feasible.values.tolist() == [False, True, True]
    assert best.days[1:].values == pytest.approx(1.5 * np.log((best.dose[1:] - 0.1) / (best.dose[1:] - 0.4)), rel=1e-5)
    assert swept(best).switched.values.tolist() == [0, 1, 1]


@SEEDS
@pytest.mark.parametrize(("load", "time"), [(1, 1), (1e-6, 1e5)])
def test_the_least_burden_that_switches_in_any_units(seed, load, time):
    study = PULSE.replace(parameters={"rho": 0, "k": 2 * load, "epsilon": 3 * load * time})
    free = {"dose": bounds(0, 5 * load), "days": bounds(0.01 * time, 100 * time, scale="log")}
    best = design(study, minimize="dose^2*days", require=["switched >= 1"], free=free, seed=seed)
    x = optimize.brentq(lambda x: np.exp(x) - 1 - 2 * x, 1, 2)
    assert (best.days / time / 1.5, best.dose / load / 0.3) == pytest.approx((x, 1 / -np.expm1(-x)), rel=1e-4)
    assert swept(best).switched == 1


@SEEDS
def test_the_dose_that_best_separates_two_lines(seed):
    readings = {name: {"of": "fraction_switched", "at": {"rho": rho}} for name, rho in (("one", 0.1), ("other", 0.25))}
    keys = {"maximize": "one - other", "readings": readings, "free": {"dose": bounds(0, 5)}}
    best = design(PULSE.replace(population=LOGNORMAL), **keys, seed=seed)
    assert best.objective == pytest.approx(2 * ndtr(np.log(2.5) / 0.8) - 1, abs=1 / 1024)
    assert best.dose == pytest.approx(0.15 + np.sqrt(0.025), rel=0.02)  # the top is flat to one cell over this range
    assert swept(best, rho=0.1).fraction_switched == pytest.approx(best.one)


@SEEDS
def test_only_two_pulses_switch_the_harder_cell_alone(seed):
    study = holds(("first", 1), ("second", 1), (0, 1), parameters={"first": 0, "second": 0})
    readings = {name: {"of": "switched", "at": {"rho": rho}} for name, rho in (("easy", 0.1), ("hard", 0.12))}
    keys = {"minimize": "abs(first) + abs(second)", "require": ["hard >= 1", "easy <= 0"], "readings": readings}
    best = design(study, **keys, free=dict.fromkeys(("first", "second"), bounds(-2, 2)), seed=seed)
    assert (best.first, best.second) == pytest.approx((0.27, -0.25), rel=1e-5)
    assert (swept(best, rho=0.1).switched, swept(best, rho=0.12).switched) == (0, 1)
    with pytest.warns(rie.DesignWarning, match="No design was found that meets '(hard >= 1|easy <= 0)'"):
        assert not rie.design(study, **keys, free={"first": bounds(-2, 2)}, seed=seed, progress=False).feasible


@SEEDS
@pytest.mark.parametrize("worst", [False, True])
def test_eight_alternating_pulses_erase_a_population(seed, worst):
    """Its thresholds span 0.8, up to 1. The objective is the mean square of the scars, or the worst of 65 cells'."""
    names, rho = [f"p{n}" for n in range(8)], np.linspace(0.2, 1, 65)
    stages = [(0, 1), *((f"{'-+'[n % 2]}{name}", 1) for n, name in enumerate(names)), (0, 1)]
    study = holds(*stages, landscape="quadratic", start=3, parameters=dict.fromkeys(names, 0) | {"rho": 0.6})
    keys = {"free": dict.fromkeys(names, bounds(0, 2)), "seed": seed, "doubts": True}
    if worst:
        readings = {f"c{n}": {"of": "q", "at": {"rho": own}} for n, own in enumerate(rho)}
        terms = [f"abs({name})" for name in readings]
        while len(terms) > 1:
            terms = [*terms[2:], f"max({terms[0]}, {terms[1]})"]
        best = design(study, minimize=terms[0], readings=readings, **keys)
    else:
        population = {"cells": 128, "vary": {"rho": {"distribution": "uniform", "half_width": 0.4}}}
        best = design(study.replace(population=population, observables={"square": "q^2"}), minimize="square", **keys)
    q = rho = rho if worst else np.linspace(0.2, 1, 2001)
    for n, name in enumerate(names):
        load = best[name].item() * (-1) ** (n + 1)
        q = np.clip(q, load - rho, load + rho)
    assert np.abs(np.clip(q, -rho, rho)).max() <= 1.05 * 0.8 / 16


def test_a_map_of_least_doses_lies_just_past_every_threshold():
    study = PULSE.replace(parameters={"rho": np.linspace(0, 1, 7), "k": [0.5, 1, 2]})
    best = design(study, **LEAST_DOSE)
    excess = best.dose - (best.rho + 0.15 * best.k)
    assert (best.dose.dims, ((excess > 0) & (excess < 2e-6)).all(), swept(best).switched.all()) == (("rho", "k"), 1, 1)
    assert all(len(repr(value)) <= 10 for value in best.dose.values.ravel().tolist())


@pytest.mark.parametrize("upper", [1e3, 1e9, 1e15])
def test_bounds_that_are_far_too_wide(upper):
    assert design(**LEAST_DOSE | {"free": {"dose": bounds(0, upper)}}).dose == pytest.approx(0.25, rel=1e-5)


def test_steps_and_counts():
    best = design(**LEAST_DOSE | {"free": {"dose": bounds(0.1, 5, step=0.1)}})
    assert best.dose.item() == 0.3
    protocol = {"stages": [{"hold": 1.1, "duration": 1}], "repeat": "n"}
    study = rie.Study("quadratic", response="S", steps="exact", protocol=protocol, parameters={"n": 1, "epsilon": 10})
    assert design(study, minimize="n", require=["q >= 0.5"], free={"n": bounds(1, 40, step=1)}).n == 7  # 10 ln 2


def test_readings_at_times_count_as_the_study_s_do():
    study = holds(("dose", "days"), (0, 9), landscape="quadratic", times={"at": [0], "since": "days"},
                  parameters={"dose": 1, "days": 1, "rho": 0, "epsilon": 1})  # fmt: skip
    readings = {"later": {"of": "q", "t": 2}, "peak": {"of": "q", "t": 0}}
    best = design(study, minimize="days", require=["later >= level"], over={"level": [0.05, 0.1]}, readings=readings,
                  free={"days": bounds(0.01, 20)})  # fmt: skip
    assert best.days.values == pytest.approx(-np.log1p(-best.level * np.exp(2)), rel=1e-5)
    assert best.peak.values == pytest.approx(best.level * np.exp(2), rel=1e-5)
    assert best.margin.sel(requirement="later >= level").values == pytest.approx(best.later - best.level)


def test_coupled_marks_and_an_axis_of_solutions():
    study = rie.Study("m^2/2 + n^2/2 + 0.5*m*n", marks=["m", "n"], response=["S", "0*S"], protocol="ramp", steps=50)
    best = design(study, minimize="S_max", require=["m >= 0.15"], free={"S_max": bounds(0, 1)})
    assert best.S_max == pytest.approx(0.25, rel=1e-5)  # n is still held by its threshold
    both = design(PULSE.replace(solution=["energetic", "balanced_viscosity"]), **LEAST_DOSE)
    assert both.dose.values == pytest.approx([0.1, 0.25], rel=1e-5)
    assert swept(both.sel(solution="energetic")).switched == 1


def test_a_seed_gives_one_design_with_any_workers(monkeypatch):
    distributed = pytest.importorskip("distributed")
    study = PULSE.replace(parameters={"rho": [0.1, 0.2]}, population=LOGNORMAL | {"cells": 256})
    keys = LEAST_DOSE | {"require": ["fraction_switched >= 0.5"], "free": {"dose": bounds(0, 5, step=0.01)}}
    alone = design(study, **keys, seed=3)
    for name in ("_WORTH_A_THREAD", "_WORTH_A_TASK"):
        monkeypatch.setattr(f"rie_fast.fitting.objective.{name}", 1e-9)
    with distributed.Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        for how in ({"workers": 3}, {"workers": None, "client": client}):
            assert design(study, **keys, seed=3, **how).identical(alone)
