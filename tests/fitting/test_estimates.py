"""Best values, likelihoods and intervals, against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import rie_fast as rie
from benchmarks import coverage
from rie_fast.fitting import objective
from tests.fitting.support import FREE, PULSE, RAMP, bounds, doses, fit, relaxing, scar


def test_a_line_has_the_textbook_estimates_and_intervals(line):
    data = doses()
    found, t = stats.linregress(data.dose, data.mark), stats.t.ppf(0.975, 10)
    assert line.best == pytest.approx({"rho": -found.intercept / found.slope, "k": 1 / found.slope}, rel=1e-6)
    errors = data.mark - found.intercept - found.slope * data.dose
    assert line.rmse == pytest.approx({"scar": np.sqrt(np.mean(errors**2))})
    assert line.noise == pytest.approx(line.rmse, rel=1e-12)
    assert line.log_likelihood == pytest.approx(stats.norm.logpdf(errors, scale=line.rmse["scar"]).sum())
    assert line.aic == pytest.approx(6 - 2 * line.log_likelihood)

    summary = line.summary()
    assert list(summary)[:5] == ["estimate", "lower", "upper", "verdict", "tied_to"]
    assert (summary[["lower_cause", "upper_cause"]] == "data").all(axis=None)
    assert summary.eval("lower <= lower_reached < upper_reached <= upper").all()
    assert (summary.verdict == "determined").all()
    assert summary.estimate.to_dict() == line.best
    slopes = 1 / summary.loc["k", ["upper", "lower"]].to_numpy(float)
    assert (slopes - found.slope) / found.stderr == pytest.approx([-t, t], rel=0.003)
    # Fieller's interval: the doses at which the line is not significantly off zero.
    dose, spread = summary.loc["rho", ["lower", "upper"]].to_numpy(float), np.sqrt((errors**2).sum() / 10)
    leverage = 1 / 12 + (dose - data.dose.mean()) ** 2 / (12 * data.dose.var(ddof=0))
    assert (found.intercept + found.slope * dose) / (spread * np.sqrt(leverage)) == pytest.approx([-t, t], rel=0.003)


def test_a_profile_is_the_best_likelihood_at_each_value(line):
    data, profile = doses(), line.profile("rho")
    assert profile.rho.is_monotonic_increasing
    assert profile.log_likelihood.iloc[[0, -1]].max() < profile.attrs["threshold"]
    for rho, found in zip(profile.rho, profile.log_likelihood, strict=True):
        (_,), (squares,), *_ = np.linalg.lstsq((data.dose - rho).to_frame(), data.mark)
        assert found == pytest.approx(-6 * np.log(2 * np.pi * np.e * squares / 12), abs=0.01)
    with pytest.raises(rie.StudyError, match="Did you mean 'rho'"):
        line.profile("roh")


def test_a_known_sigma_gives_the_normal_interval_of_a_weighted_mean():
    data = doses().assign(error=np.linspace(0.01, 0.05, 12))
    study = RAMP.replace(parameters={"k": 2})
    measured = {"scar": {"column": "mark", "sigma": "error"}}
    found = fit(study, data, measured=measured, conditions={"S_max": "dose"}, free={"rho": FREE["rho"]})
    weights = (2 * data.error) ** -2
    mean, error = np.average(data.dose - 2 * data.mark, weights=weights), weights.sum() ** -0.5
    ends = found.summary().loc["rho", ["lower", "estimate", "upper"]].to_numpy(float)
    assert (ends - mean) / error == pytest.approx([-1.959964, 0, 1.959964], abs=1e-3)
    assert (found.noise, found.aic) == ({}, pytest.approx(2 - 2 * found.log_likelihood))


def _beta_binomial(y, m, s):
    return stats.betabinom.logpmf(y, 200, m * (s**-2 - 1), (1 - m) * (s**-2 - 1))


@pytest.mark.parametrize(
    ("entry", "density"),
    [
        ({"noise": "lognormal"}, lambda y, m, s: stats.lognorm.logpdf(y, s, scale=m)),
        ({"noise": "student_t"}, lambda y, m, s: stats.t.logpdf(y, 4, m, s)),
        ({"noise": "student_t", "dof": 1.5}, lambda y, m, s: stats.t.logpdf(y, 1.5, m, s)),
        ({"noise": "beta_binomial", "trials": 200}, _beta_binomial),
    ],
    ids=["lognormal", "student_t", "heavier", "beta_binomial"],
)
def test_each_noise_has_scipy_s_likelihood_and_optimum(entry, density):
    data = doses(k=4, noise=0.03, count=20)
    data.loc[7, "mark"] += 0.15
    if "trials" in entry:
        data["mark"] = (200 * data.mark).round()
    found = fit(data=data, measured={"scar": {"column": "mark", **entry}}, doubts=True)
    ours = [*found.best.values(), found.noise["scar"]]

    def cost(values):
        return -density(data.mark, scar(data.dose, *values[:2]), values[2]).sum()

    theirs = optimize.minimize(cost, [0.3, 4, 0.08], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    assert found.log_likelihood == pytest.approx(-cost(ours), abs=1e-8)
    assert ours == pytest.approx(theirs.x, rel=1e-3)
    if "trials" in entry:
        shares = fit(data=data.assign(mark=data.mark / 200), measured={"scar": {"column": "mark", **entry}})
        assert (shares.best, shares.rmse) == (found.best, found.rmse)


def test_two_quantities_over_time_each_have_their_own_noise():
    rng = np.random.default_rng(1)
    data = pd.DataFrame([(d, n, a) for d in (0.5, 1) for n in (1, 3) for a in (-1, 0, 2, 10)], columns=["d", "n", "a"])

    def model(epsilon, gain):
        state = relaxing(data.d, data.n + np.minimum(data.a, 0), np.maximum(data.a, 0), epsilon)
        return state, gain * state**2

    data["x"], data["y"] = rng.normal(model(2, 50), [[0.01], [1]])
    data.loc[3, "y"] = np.nan
    study = PULSE.replace(observables={"glow": "gain*q^2"}, parameters={"gain": 1})
    with pytest.warns(rie.TableWarning, match="glow: skipped 1 of the rows"):
        found = fit(
            study,
            data,
            measured={"q": "x", "glow": "y"},
            conditions={"dose": "d", "days": "n"},
            time={"column": "a", "since": "days"},
            free={"epsilon": bounds(0.1, 100, "log"), "gain": bounds(1, 1000)},
        )

    def cost(values):
        x, y = model(*values)
        return 8 * np.log(((x - data.x) ** 2).sum()) + 7.5 * np.log(((y - data.y) ** 2).sum())

    theirs = optimize.minimize(cost, [2, 50], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12})
    assert list(found.best.values()) == pytest.approx(theirs.x, rel=1e-5)
    np.testing.assert_allclose(found.predict()[["q_fit", "glow_fit"]].T, model(**found.best), rtol=0, atol=1e-12)
    assert "1 missing reading" in str(found)


def test_groups_have_their_own_values_and_share_the_rest(grouped):
    rows = grouped.predict().query("line != 'β-TC'")
    design = np.column_stack([rows.dose, rows.line == "A549", rows.line == "Hep G2"])
    slope, *offsets = np.linalg.lstsq(design, rows.mark)[0]
    assert list(grouped.best) == ["rho[A549]", "rho[Hep G2]", "rho[β-TC]", "k"]
    found = [grouped.best[name] for name in ("k", "rho[A549]", "rho[Hep G2]")]
    assert found == pytest.approx([1 / slope, *(-np.array(offsets) / slope)], rel=1e-5)

    cube = rie.sweep(grouped.study.replace(parameters={"S_max": [1, 2]}), progress=False)
    assert cube.scar.sel(line="Hep G2", S_max=2) == pytest.approx(scar(2, found[2], found[0]))


def test_a_label_s_formula_follows_each_cell():
    """With q0 = "-a" taken at the median cell, the others would begin off their wells."""
    study = rie.Study(
        "double_well",
        protocol="ramp",
        response="S",
        steps="exact",
        parameters={"S_max": 0, "rho": 5},
        population={"cells": 8, "vary": {"a": {"distribution": "uniform", "half_width": 0.1}}},
    )
    spread = 0.1 * np.std((np.arange(8) + 0.5) / 4 - 1)
    data = pd.DataFrame({"began": ["on", "off", "mid"], "mean": [0.41, -0.39, 0.25], "sd": [spread, spread, 0]})
    found = fit(
        study,
        data,
        conditions={"q0": {"column": "began", "values": {"on": "a", "off": "-a", "mid": 0.25}}},
        measured={name: {"column": column, "sigma": 0.01} for name, column in (("q", "mean"), ("q_res_sd", "sd"))},
        free={"a": bounds(0.2, 1)},
    )
    assert found.best["a"] == pytest.approx(0.4)
    assert found.rmse["q_res_sd"] < 1e-12


def test_each_of_two_marks_can_be_measured():
    study = rie.Study("m^2/2 + h^2", marks=["m", "h"], protocol="ramp", response="S", steps=8)
    data = doses(0, count=4).assign(m=lambda d: d.dose - 0.2, h=lambda d: (d.dose - 0.5) / 2)
    measured = {"m": {"column": "m", "sigma": 0.01}, "scar_h": {"column": "h", "sigma": 0.01}}
    keys = {"conditions": {"S_max": "dose"}, "free": {"rho_m": bounds(0, 1), "rho_h": bounds(0, 1)}}
    assert fit(study, data, measured=measured, **keys).best == pytest.approx({"rho_m": 0.2, "rho_h": 0.5})
    with pytest.raises(rie.StudyError, match="Write scar_m or scar_h"):
        fit(study, data, measured={"scar": "m"}, **keys)


@settings(max_examples=6)
@given(load=st.sampled_from([1e-9, 3.0, 1e7]), state=st.sampled_from([1e-12, 1e9]), origin=st.sampled_from([0, 1e4]))
def test_results_follow_the_units_and_the_origin(line, load, state, origin):
    data = doses()
    found = fit(
        RAMP.replace(observables={"seen": f"{origin * state!r} + q"}),
        pd.DataFrame({"dose": load * data.dose, "mark": state * (data.mark + origin)}),
        measured={"seen": "mark"},
        conditions={"S_max": "dose"},
        free={"rho": bounds(0, load), "k": bounds(0.1 * load / state, 10 * load / state, "log")},
    )
    columns = ["estimate", "lower", "upper"]
    expected = line.summary()[columns].mul([load, load / state], axis=0)
    np.testing.assert_allclose(found.summary()[columns], expected, rtol=1e-3)
    assert found.log_likelihood == pytest.approx(line.log_likelihood - 12 * np.log(state), abs=1e-6)


def test_the_seed_decides_the_fit_and_the_workers_do_not(monkeypatch):
    distributed = pytest.importorskip("distributed")
    data = doses(count=6)
    alone = fit(data=data, seed=3)
    assert not fit(data=data, seed=4).profile("k").equals(alone.profile("k"))
    monkeypatch.setattr(objective, "_WORTH_A_THREAD", 1e-9)
    shared = [fit(data=data, seed=3, workers=3)]

    tasks, execute = [], objective.execute

    def counting(job, parts, *rest):
        tasks.extend(parts)
        if len(tasks) > 12:  # the first batches are enough, and each takes a round trip
            monkeypatch.setattr(objective, "_WORTH_A_TASK", 1e9)
        execute(job, parts, *rest)

    monkeypatch.setattr(objective, "_WORTH_A_TASK", 1e-9)
    monkeypatch.setattr(objective, "execute", counting)
    with distributed.Client(processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        shared.append(fit(data=data, seed=3, workers=None, client=client))
    assert len(tasks) > 12
    for other in shared:
        assert other.summary().equals(alone.summary())
        assert other.profile("k").equals(alone.profile("k"))


def _squares(errors):
    """Minus the log-likelihood of normal errors at their likeliest scale, but for a constant."""
    return len(errors) / 2 * np.log(errors @ errors)


def _play_cost(t, q, rho, k):
    load, top = np.minimum(t, 2 - t), 1 - rho
    return _squares(np.where(t <= 1, np.maximum(load - rho, 0), np.minimum(load + rho, top)) / k - q)


def _viscous_cost(t, q, epsilon, rho, k):
    return _squares(relaxing(1, np.minimum(t, 3), np.maximum(t - 3, 0), epsilon / k, rho) / k - q)


def _dose_cost(dose, switched, rho, sigma, scatter):
    share, total = stats.norm.cdf(np.log((dose - 0.15) / rho) / sigma), scatter**-2 - 1
    return -stats.betabinom.logpmf(switched, 500, share * total, (1 - share) * total).sum()


@pytest.mark.parametrize(
    ("model", "sets", "cost", "noise", "tolerance"),
    [
        ("play_operator", 4, _play_cost, [], 0.01),
        ("viscous_time_course", 3, _viscous_cost, [], 0.01),
        ("dose_response", 2, _dose_cost, [0.1], 0.05),  # the fit's cells are few, and the closed form has no stairs
    ],
    ids=["play_operator", "viscous_time_course", "dose_response"],
)
def test_the_intervals_of_the_coverage_end_where_a_closed_form_s_profile_does(model, sets, cost, noise, tolerance):
    """`make coverage` counts how often 200 hold the truth. A count of a few would let far too narrow ones pass."""

    def least(columns, start, held=None):
        def at(logs):
            return cost(*columns, *np.where(np.arange(len(start)) == held, start, np.exp(logs)))

        return optimize.minimize(
            at, np.log(start), method="SLSQP", tol=1e-8, bounds=np.log(start)[:, None] + [-1, 1]
        ).fun

    for seed in range(sets):
        found = coverage.trial(model, seed)
        assert (found.verdict == "determined").all()
        assert ((found.estimate - found.truth).abs() < found.upper - found.lower).all()  # four standard errors
        columns = coverage.MODELS[model](np.random.default_rng(seed))[2]["data"].to_numpy().T
        count, best = columns.shape[1], np.array([*found.estimate, *noise])
        spare, floor = count - len(found), least(columns, best)
        for axis, ends in enumerate(found[["lower", "upper"]].to_numpy()):
            starts = (np.where(np.arange(len(best)) == axis, end, best) for end in ends)
            rises = np.array([least(columns, start, axis) - floor for start in starts])
            # In a linear model, this is the distance to each end in standard errors.
            distances = np.sqrt(spare * np.expm1(2 * rises / count))
            assert distances == pytest.approx([stats.t.ppf(0.975, spare)] * 2, rel=tolerance)


def test_a_cluster_s_workers_all_get_tasks_and_a_closed_client_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(objective, "_WORTH_A_TASK", 1e-9)
    options = {"processes": False, "n_workers": 3, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**options) as client, distributed.get_task_stream(client) as stream:
        fit(data=doses(), free={"k": bounds(0.1, 10)}, workers=None, client=client, doubts=True)
    counts = pd.Series([task["worker"] for task in stream.data]).value_counts()
    assert len(counts) == 3
    assert counts.min() > counts.sum() / 10
    with pytest.raises(rie.RunError, match="client is closed"):
        fit(data=doses(), workers=None, client=client)
