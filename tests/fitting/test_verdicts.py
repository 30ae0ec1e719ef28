"""What the data cannot determine must not be reported as determined."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import rie_fast as rie
from benchmarks.truth_problems import sparse_readout, two_varied
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.run import pose
from tests.fitting.support import ARGUMENTS, FREE, PULSE, RAMP, bounds, confine_searches, doses, fit

SWITCH = rie.Study("double_well", solution="balanced_viscosity", protocol="ramp", response="S", steps="exact")
BOXES = {
    "wide": {"rho": bounds(0, 1), "k": bounds(0.1, 5), "a": bounds(0.01, 1)},
    "log": {"rho": bounds(0.01, 1, "log"), "k": bounds(0.1, 10, "log"), "a": bounds(0.01, 1, "log")},
    # Here the profiles of rho and a rise on both sides, well within their own bounds.
    "others' bounds": {"rho": bounds(0, 1), "k": bounds(0.9, 1.1), "a": bounds(0.1, 0.2)},
}
LOADS = np.linspace(0.1, 0.4, 31)


@pytest.mark.parametrize("box", BOXES)
@pytest.mark.parametrize("kind", ["noisy loads", "exact loads", "all or none"])
def test_switching_loads_tie_rho_k_and_a(kind, box):
    if kind == "all or none":
        data, keys = pd.DataFrame({"S": LOADS, "y": 1.0 * (LOADS > 0.255)}), {"conditions": {"S_max": "S"}}
        keys["measured"] = {"switched": {"column": "y", "noise": "beta_binomial", "trials": 1}}
    else:
        data = pd.DataFrame({"y": np.random.default_rng(0).normal(0.255, 0.004 * (kind == "noisy loads"), 12)})
        keys = {"measured": {"ell_jump": "y"}}
    found = fit(SWITCH, data, free=BOXES[box], doubts=True, **keys)
    summary, best = found.summary(), found.best
    assert best["rho"] + best["k"] * best["a"] == pytest.approx(0.255, abs=0.005)
    assert "determined" not in summary.verdict.tolist()
    assert summary.estimate.isna().all()
    assert summary.tied_to.to_dict() == {"rho": ["k", "a"], "k": ["rho", "a"], "a": ["rho", "k"]}
    if box == "others' bounds":
        assert found.profile("rho").log_likelihood.iloc[[0, -1]].max() < found.profile("rho").attrs["threshold"]
        assert summary.verdict["rho"] == "undetermined"
        assert "The profile of rho ends only because" in str(found)


def test_a_ridge_does_not_spoil_a_value_beside_it():
    study = RAMP.replace(parameters={"rho": "u + v", "u": 0, "v": 0})
    free = {"u": bounds(0, 1), "v": bounds(0.1, 0.2), "k": FREE["k"]}
    data = pd.concat([doses(), doses(seed=1).assign(dose=lambda d: d.dose - 1, mark=lambda d: d.mark - 0.5)[2:]])
    summary = fit(study, data, **ARGUMENTS | {"free": free}, doubts=True).summary()
    assert summary.verdict.tolist() == ["undetermined", "undetermined", "determined"]
    assert summary.tied_to.tolist() == [["v"], ["u"], []]
    assert summary.loc["k", ["lower", "upper"]].tolist() == pytest.approx(
        fit(data=data).summary().loc["k", ["lower", "upper"]].tolist(), rel=2e-3
    )


def test_a_background_at_its_bound_leaves_the_rest_determined():
    study = RAMP.replace(observables={"seen": "b + q"}, parameters={"b": 0})
    data = pd.concat([doses(), pd.DataFrame({"dose": 0.0, "mark": [-0.02, 0.01, -0.01, -0.015]})])
    keys = ARGUMENTS | {"measured": {"seen": "mark"}, "free": FREE | {"b": bounds(0, 1)}}
    found = fit(study, data, **keys, doubts=True)
    assert found.summary().verdict.tolist() == ["determined", "determined", "upper bound only"]
    assert found.warnings == ["The best fit lies on a bound: b = 0. Widen it, unless no value beyond it makes sense."]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_no_response_bounds_the_threshold_and_estimates_nothing(noise):
    data = pd.DataFrame({"dose": LOADS, "mark": np.random.default_rng(2).normal(0, noise, 31)})
    found = fit(data=data, free={"rho": bounds(0.01, 5, "log")}, doubts=True)
    estimate, lower, upper, verdict, tied_to = found.summary().loc["rho"].iloc[:5]
    assert (np.isnan(estimate), upper, verdict, tied_to) == (True, np.inf, "lower bound only", [])
    assert 0.4 - 4 * noise - 1e-3 < lower < 0.4
    assert f"{found.best['rho']:.3g}" not in str(found).split("scar:")[0]
    assert any("do not show their noise" in doubt for doubt in found.warnings) == (noise == 0)


def test_one_group_may_be_bounded_and_the_others_measured(grouped):
    assert grouped.summary().verdict.tolist() == ["determined", "determined", "lower bound only", "determined"]
    assert 2.85 < grouped.summary().lower["rho[β-TC]"] < 3


def test_a_cliff_is_bracketed_by_the_doses_beside_it():
    data = pd.DataFrame({"S": LOADS, "y": 1.0 * (LOADS > 0.255)})
    keys = {"conditions": {"S_max": "S"}, "measured": {"switched": {"column": "y", "sigma": 0.1}}}
    summary = fit(SWITCH, data, free={"rho": bounds(0, 5)}, **keys).summary()
    assert summary.loc["rho", ["lower", "upper"]].tolist() == pytest.approx([0.1, 0.11], abs=2e-5)


def test_two_optima_are_both_inside_the_interval():
    study = RAMP.replace(parameters={"rho": "x^2", "x": 1, "k": 2})
    found = fit(study, doses(rho=0.25), **ARGUMENTS | {"free": {"x": bounds(-1, 2)}}, doubts=True)
    lower, upper = found.summary().loc["x", ["lower", "upper"]]
    assert -lower == pytest.approx(upper, rel=1e-3)
    assert 0.5 < upper < 0.55
    assert ["A separate optimum" in doubt for doubt in found.warnings] == [True]


def test_failing_points_are_bad_points_and_no_evidence():
    """Below x = 0.3, rho is negative. The data would allow it, so the profile's end there is not theirs."""
    study = RAMP.replace(parameters={"rho": "x - 0.3", "x": 1, "k": 2})
    found = fit(study, doses(rho=0.005), **ARGUMENTS | {"free": {"x": bounds(-5, 1)}})
    assert found.best["x"] == pytest.approx(0.3, abs=0.03)
    assert found.summary().loc["x", ["verdict", "lower_cause"]].tolist() == ["upper bound only", "model fails"]
    assert "The model fails unless x is above about 0.3" in str(found)


def test_a_profile_that_finds_a_better_optimum_moves_the_fit(line):
    problem = pose(RAMP, ARGUMENTS | {"data": doses()})
    with problem.objective(1, None) as objective:
        problem.probe(objective)
        poor = objective.run(objective.descent._replace(iterations=0).descend(np.array([0.6, 0.6])))
        profiles = Profiles(objective, [poor], np.random.default_rng(0))
        profiles._begin(poor)
        assert -profiles.best.cost < line.log_likelihood - 5
        profiles.trace()
    assert -profiles.best.cost == pytest.approx(line.log_likelihood, abs=1e-6)


@pytest.mark.parametrize("starts", [(-1, 1, 1), (1, -1, -1), (1, 1, 1)], ids=str)
def test_searches_that_disagree_are_reported_and_the_best_wins(starts, monkeypatch):
    """The data want rho = 0.3. It comes closest at x = 1, and beyond a high ridge there is a worse valley near -1."""
    confine_searches(monkeypatch, *([x] for x in starts))
    study = RAMP.replace(parameters={"rho": "0.32 + (x^2 - 1)^2 + 0.05*(x - 1)^2", "x": 1, "k": 2})
    found = fit(study, doses(), **ARGUMENTS | {"free": {"x": bounds(-2, 2)}}, searches=3, doubts=True)
    assert found.best["x"] == pytest.approx(1, abs=1e-3)
    expected = [f"The searches disagree: {starts.count(1)} of 3 reached the best fit"] * (-1 in starts)
    assert [doubt.split(",")[0] for doubt in found.warnings] == expected


def test_a_sigma_that_is_too_small_is_reported():
    with pytest.raises(rie.FitWarning, match=r"residuals of scar are \d\.\d+ times its sigma"):
        fit(data=doses(), measured={"scar": {"column": "mark", "sigma": 0.003}})


def test_one_stray_cell_does_not_bend_the_fit_of_a_small_population():
    """The third dose has 1 cell of 600, which is less than 256 cells can show."""
    dose = np.repeat([0.17, 0.18, 0.19, 0.2, 0.22, 0.25, 0.3, 0.35, 0.4, 0.5], 2)
    counts = np.random.default_rng(11).binomial(300, stats.norm.cdf(np.log((dose - 0.15) / 0.14) / 0.4))
    vary = {"rho": {"distribution": "lognormal", "sigma": "s"}}
    study = SWITCH.replace(parameters={"s": 0.3}, population={"cells": 256, "vary": vary})
    measured = {"fraction_switched": {"column": "y", "noise": "beta_binomial", "trials": 300}}
    keys = {"conditions": {"S_max": "S"}, "measured": measured, "free": {"rho": bounds(0.01, 1), "s": bounds(0.01, 2)}}
    found = fit(study, pd.DataFrame({"S": dose, "y": counts}), doubts=True, **keys)

    def cost(x):
        return -stats.binom.logpmf(counts, 300, stats.norm.cdf(np.log((dose - 0.15) / x[0]) / x[1])).sum()

    smooth = optimize.minimize(cost, [0.14, 0.4], method="Nelder-Mead").x
    assert found.best["s"] == pytest.approx(smooth[1], abs=0.01)
    assert found.summary().lower["s"] < 0.4 < found.summary().upper["s"]


def test_a_best_value_is_on_a_bound_only_if_it_presses_against_it():
    wide = fit(data=doses(), free={"rho": bounds(0, 1e6), "k": bounds(0.1, 10)}, searches=4, doubts=True)
    assert wide.summary().verdict["rho"] == "determined"
    assert not any("on a bound" in doubt for doubt in wide.warnings)


def test_too_few_steps_are_reported_where_an_estimate_makes_up_for_them():
    day = np.linspace(0.25, 2, 8)
    data = pd.DataFrame({"day": day, "mark": 0.9 * -np.expm1(-day / 0.8)})
    keys = {"measured": {"q": {"column": "mark", "sigma": 0.001}}, "time": "day", "free": {"epsilon": bounds(0.1, 5)}}
    assert not fit(PULSE, data, **keys).warnings
    for steps, words in ((240, "steps = 240 is too coarse"), (400, "end of epsilon moves by")):
        assert words in fit(PULSE.replace(steps=steps), data, **keys, doubts=True).warnings[-1]


@pytest.mark.parametrize(("cells", "raised"), [(4, True), (512, False)])
def test_a_fit_with_too_few_cells_is_finished_with_more(cells, raised):
    study = SWITCH.replace(population={"cells": cells, "vary": {"rho": {"distribution": "lognormal", "sigma": 0.3}}})
    loads = LOADS[8:24:2]
    data = pd.DataFrame({"S": loads, "y": stats.norm.cdf(np.log((loads - 0.15) / 0.1) / 0.3)})
    keys = {"conditions": {"S_max": "S"}, "measured": {"fraction_switched": {"column": "y", "sigma": 0.03}}}
    found = fit(study, data, free={"rho": bounds(0.01, 1, "log")}, **keys)

    def excess(rho):
        return (((stats.norm.cdf(np.log((loads - 0.15) / rho) / 0.3) - data.y) / 0.03) ** 2).sum() - 1.959964**2

    ends = [optimize.brentq(excess, 0.1, far) for far in (0.05, 0.2)]
    assert found.summary().loc["rho", ["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.1 * np.ptp(ends))
    assert (found.study.population.cells > cells) == raised
    assert f"{found.study.population.cells} cells" in str(found)
    assert np.sqrt(((found.predict().fraction_switched_fit - data.y) ** 2).mean()) == pytest.approx(
        found.rmse["fraction_switched"]
    )


def test_a_dose_that_acts_before_the_run_is_reported():
    study = rie.Study("quadratic", protocol="D*(1 - t)", response="S", steps=10, parameters={"D": 0})
    keys = {"conditions": {"D": "dose"}, "measured": {"q_start": "mark"}, "free": FREE}
    with pytest.raises(rie.FitWarning, match="The stimulus is"):
        fit(study, doses(), **keys)


@pytest.mark.parametrize("drift", [0, 0.05])
def test_noise_that_drifts_is_reported(drift):
    rng, t = np.random.default_rng(0), np.tile(np.linspace(0.4, 1, 40), 2)
    data = pd.DataFrame({"dose": np.repeat([1, 2], 40), "t": t})
    data["mark"] = rng.normal((data.dose * t - 0.3) / 2 + drift * np.sin(30 * t), 0.01)
    found = fit(data=data.iloc[rng.permutation(80)], measured={"q": "mark"}, time="t", doubts=True)
    assert ["neighbouring times are correlated" in doubt for doubt in found.warnings] == [True] * bool(drift)


def test_a_profile_that_levels_off_and_then_meets_a_bound_is_open():
    """The readings of w = x·y and of 1/x. However large x is, the second is within 1.6 sigma, but y cannot follow."""
    study = RAMP.replace(observables={"w": "x*y", "v": "1/x"}, parameters={"x": 1, "y": 1})
    measured = {"w": {"column": "w", "sigma": 0.01}, "v": {"column": "v", "sigma": 1 / 1.6}}
    free = {"x": bounds(0.01, 1e6, "log"), "y": bounds(0.01, 1e4, "log")}
    found = fit(study, pd.DataFrame({"w": [1.0], "v": [1.0]}), measured=measured, free=free)
    assert found.summary().verdict["x"] == "lower bound only"
    assert found.summary().lower["x"] == pytest.approx(1 / (1 + 1.959964 / 1.6), rel=0.01)
    assert "The profile of x ends only because y met a bound" in str(found)


@pytest.mark.parametrize(("hold", "warns"), [(5.3, True), (6, False)])
def test_a_best_fit_that_rests_where_the_protocol_gets_too_short_says_so(hold, warns):
    t = np.arange(13) / 2
    data = pd.DataFrame({"t": t, "y": np.random.default_rng(0).normal(-np.expm1(-(t - 0.5).clip(0)), 0.01)})
    stages = [{"hold": 0, "duration": "lag"}, {"hold": 1, "duration": hold}]
    study = RAMP.replace(protocol={"stages": stages}, parameters={"rho": 0, "lag": 1, "epsilon": 1})
    free = {"k": FREE["k"], "epsilon": bounds(0.01, 100, "log"), "lag": bounds(0, 2)}
    found = fit(study, data, measured={"q": "y"}, time="t", free=free, doubts=True)
    assert any("change of lag." in doubt and "invalid_parameters" in doubt for doubt in found.warnings) == warns
    assert warns or found.best["epsilon"] == pytest.approx(1, abs=0.05)


def test_a_best_fit_that_rests_where_a_cell_s_threshold_reaches_zero_says_so():
    dose, z = np.linspace(0.1, 2.5, 25), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    marks = (dose[:, None] - (1 + 0.45 * z).clip(0)).clip(0).mean(1)
    data = pd.DataFrame({"dose": dose, "mark": np.random.default_rng(0).normal(marks, 0.005)})
    vary = {"rho": {"distribution": "normal", "sigma": "w"}}
    study = RAMP.replace(parameters={"w": 0.1, "rho": 1}, population={"vary": vary})
    found = fit(study, data, **ARGUMENTS | {"free": {"rho": bounds(0.1, 3), "w": bounds(0.01, 1)}}, doubts=True)
    assert any("starts to fail" in doubt and "lognormal" in doubt for doubt in found.warnings)


@pytest.mark.parametrize("count", [5, 4])
def test_a_sparse_second_readout_gets_the_intervals_of_its_own_regression(count):
    problem = sparse_readout(np.random.default_rng(0), count)
    found = fit(problem.study, **problem.arguments).summary()
    for name, ends in problem.intervals.items():
        assert found.loc[name, ["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.01 * np.ptp(ends))


def test_a_second_readout_that_its_own_values_fit_exactly_is_refused():
    problem = sparse_readout(np.random.default_rng(0))
    problem.arguments["data"].loc[1:38, "y"] = np.nan
    with pytest.raises(rie.StudyError, match="seen: 2 readings cannot show the size of their noise beside 2 free"):
        fit(problem.study, **problem.arguments)


def test_an_observable_that_is_undefined_is_a_failure_and_no_evidence():
    study = RAMP.replace(observables={"seen": "c + 0*sqrt(1 - c)"}, parameters={"c": 0})
    keys = {"measured": {"seen": {"column": "y", "sigma": 0.1}}, "free": {"c": bounds(0, 2)}}
    found = fit(study, pd.DataFrame({"y": [1.5] * 4}), doubts=True, **keys)
    assert found.summary().upper_cause["c"] == "model fails"
    assert any("An observable is undefined" in doubt for doubt in found.warnings)


def test_the_intervals_of_two_varied_parameters_are_those_of_the_closed_form():
    """With the study's 1024 cells, they are missed by up to half of the width."""
    problem = two_varied(np.random.default_rng(3))
    study = problem.study.replace(protocol={"stages": [{"ramp": "S_max", "duration": 1}]}, parameters={"S_max": 1})
    found = fit(study, **problem.arguments).summary()
    smooth = optimize.minimize(lambda x: problem.cost(*x), [1, 0.3], method="Nelder-Mead")
    fits = optimize.NonlinearConstraint(lambda x: problem.cost(*x) - smooth.fun, -1, 1.959964**2 / 2)
    for axis, name in enumerate(found.index):
        ends = [optimize.minimize(lambda x, s=s, i=axis: s * x[i], smooth.x, constraints=fits).x[axis] for s in (1, -1)]
        assert found.loc[name, ["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.1 * np.ptp(ends))


def test_a_failed_descent_with_more_cells_closes_no_end():
    dose, rng = np.linspace(0.15, 0.9, 14), np.random.default_rng(13)

    def share(rho, s):
        return stats.norm.cdf(np.log(dose / rho) / s)

    data = pd.DataFrame({"dose": dose, "y": rng.normal(share(0.4, 0.35), 0.01)})
    vary = {"rho": {"distribution": "lognormal", "sigma": "s"}}
    study = RAMP.replace(parameters={"s": 1}, observables={"on": "q > 0"}, population={"cells": 200, "vary": vary})
    keys = {"measured": {"on": {"column": "y", "sigma": 0.01}}, "conditions": {"S_max": "dose"}}
    found = fit(study, data, free={"rho": bounds(0.05, 2), "s": bounds(0.05, 1)}, searches=4, **keys).summary()
    costs = (
        (
            (share(*np.ix_(np.linspace(0.38, 0.42, 401), s := np.linspace(0.3, 0.4, 401), [1])[:2]) - data.y.values)
            / 0.01
        )
        ** 2
    ).sum(-1) / 2
    ends = s[costs.min(0) <= costs.min() + 1.9207][[0, -1]]
    assert found.loc["s", ["lower", "upper"]].tolist() == pytest.approx(ends, abs=0.1 * np.ptp(ends))


def test_an_end_that_still_depends_on_the_cells_is_named_with_a_larger_count():
    problem = two_varied(np.random.default_rng(3))
    study = problem.study.replace(population=problem.study.population.table() | {"cells": 16})
    doubt = fit(study, **problem.arguments, doubts=True).warnings[-1]
    assert int(re.search(r"finished with 1,024 cells, .* population\.cells to (\d+)", doubt)[1]) > 4096


@pytest.mark.parametrize("least", [0.001, 0.1])
def test_linear_bounds_may_span_many_decades(least):
    data = pd.DataFrame({"dose": [1, 2, 3, 4], "mark": [0.51, 0.98, 1.52, 1.99]})
    found = fit(
        RAMP.replace(parameters={"rho": 0}), data, **ARGUMENTS | {"free": {"k": bounds(least, 1e15)}}, doubts=True
    )
    (slope,), (squares,), *_ = np.linalg.lstsq(data[["dose"]], data.mark)
    half = stats.t.ppf(0.975, 3) * np.sqrt(squares / 3 / 30)
    assert found.summary().loc["k", ["lower", "upper"]].tolist() == pytest.approx(
        [1 / (slope + half), 1 / (slope - half)], abs=1e-3
    )


def test_an_interval_that_is_lost_in_the_rounding_of_its_bounds_is_reported():
    study = RAMP.replace(parameters={"k": "-x", "x": -1, "rho": 0.3})
    found = fit(study, doses(), **ARGUMENTS | {"free": {"x": bounds(-1e15, -0.1)}}, doubts=True)
    assert any("The bounds of x are so far apart" in doubt for doubt in found.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_optimum_beside_a_wide_one_is_found(seed):
    dose = np.array([1, 1, 1, 1.065])
    data = pd.DataFrame({"dose": dose, "y": dose / 0.15 * np.exp(1 - dose / 0.45)})
    study = RAMP.replace(parameters={"rho": 0}, observables={"seen": "q*exp(1 - q/3)"})
    keys = {"measured": {"seen": {"column": "y", "sigma": 0.1}}, "conditions": {"S_max": "dose"}}
    found = fit(study, data, free={"k": bounds(0.01, 10)}, seed=seed, searches=4, doubts=True, **keys)
    assert found.summary().loc["k", ["lower", "upper"]].tolist() == pytest.approx([0.1442, 0.1563], abs=2e-4)
