"""Draws, predictions, comparisons and pictures."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

import rie_fast as rie
from rie_fast.fitting.convergence import diagnose
from tests.fitting.support import ARGUMENTS, FREE, PULSE, RAMP, bounds, doses, fit, relaxing, scar

TIMED = {"measured": {"q": "y"}, "conditions": {"days": "n"}, "time": {"column": "after", "since": "days"}}


@pytest.fixture(scope="module")
def course():
    data = pd.DataFrame([(n, a) for n in (0.5, 1, 4) for a in (0, 1, 3, 9)], columns=["n", "after"])
    return data.assign(y=np.random.default_rng(0).normal(relaxing(1, data.n, data.after, 2), 0.01))


@pytest.fixture(scope="module")
def viscous(course):
    return fit(PULSE, course, **TIMED, free={"epsilon": bounds(0.1, 100, "log")})


@pytest.fixture(scope="module")
def mean():
    """With k known, rho is the mean of the readings of it, and its posterior is Student's."""
    found = fit(RAMP.replace(parameters={"k": 2}), doses(count=8), **ARGUMENTS | {"free": {"rho": FREE["rho"]}})
    return found, found.sample(workers=1, progress=False)


def test_the_draws_of_a_mean_follow_student_s_t(mean):
    _, draws = mean
    data = doses(count=8)
    each = data.dose - 2 * data.mark
    assert (list(draws), draws.rho.dims, draws.attrs["converged"]) == (["rho", "noise[scar]"], ("chain", "draw"), 1)
    assert stats.kstest(draws.rho.values.ravel(), stats.t(7, each.mean(), each.sem()).cdf).statistic < 0.04
    squares = 7 * each.var() / 4 / draws["noise[scar]"].values.ravel() ** 2
    assert stats.kstest(squares, stats.chi2(7).cdf).statistic < 0.04


def test_where_the_data_say_nothing_the_draws_are_the_prior():
    data = pd.DataFrame({"dose": [0.1, 0.2], "mark": 0.0})
    keys = {"measured": {"scar": {"column": "mark", "sigma": 1}}, "free": {"rho": bounds(1, 2), "k": FREE["k"]}}
    draws = fit(data=data, **keys, doubts=True).sample(progress=False)
    assert stats.kstest(draws.rho.values.ravel(), stats.uniform(1, 1).cdf).statistic < 0.04
    assert stats.kstest(draws.k.values.ravel(), stats.loguniform(0.1, 10).cdf).statistic < 0.04


def test_short_chains_are_reported_and_repeat_with_their_seed(viscous):
    with pytest.warns(rie.FitWarning, match="not converged after 20 steps"):
        first, again, other = (viscous.sample(max_steps=20, seed=seed, progress=False) for seed in (1, 1, 2))
    assert first.attrs["converged"] == 0
    assert first.identical(again)
    assert not first.equals(other)


def test_the_check_of_convergence_on_known_chains():
    noise = np.random.default_rng(0).standard_normal((40, 2000))
    r_hat, effective = diagnose(signal.lfilter([1], [1, -0.8], noise))
    assert r_hat < 1.01
    assert effective == pytest.approx(noise.size * 0.2 / 1.8, rel=0.1)
    assert diagnose(noise + (np.arange(40) < 10)[:, None])[0] > 1.05
    assert diagnose(noise * np.where(np.arange(40) < 10, 4, 1)[:, None])[0] > 1.05


def test_a_band_holds_95_percent_of_the_model_s_values(mean):
    found, draws = mean
    asked = pd.DataFrame({"note": ["x", "y", "z"], "dose": [0.1, 5, 5]}, index=[7, 7, 3])
    table = found.predict(asked, draws=draws)
    assert list(table) == ["note", "dose", "scar_fit", "scar_lower", "scar_upper"]
    assert (table.index.tolist(), list(asked)) == ([7, 7, 3], ["note", "dose"])
    assert table.scar_fit.tolist() == pytest.approx(scar(asked.dose, found.best["rho"], 2).tolist())
    lower, upper = found.summary().loc["rho", ["lower", "upper"]]
    band = table.iloc[1][["scar_lower", "scar_upper"]].tolist()
    assert band == pytest.approx([(5 - upper) / 2, (5 - lower) / 2], abs=0.05 * (upper - lower))


def test_the_fitted_rows_keep_their_labels():
    data = doses().assign(plate=["a", "b"] * 6).set_axis([f"well {i}" for i in range(12)])
    table = fit(data=data, where={"plate": "b"}).predict()
    assert table.mark.equals(data.mark[1::2])


def test_a_prediction_under_another_protocol(viscous, tmp_path):
    twice = {"stages": [{"hold": "level", "duration": 1}, {"hold": 0.5, "duration": 1}]}
    (tmp_path / "new.csv").write_text("t,S\n1,2\n2,2\n2,3\n")
    table = viscous.predict(tmp_path / "new.csv", protocol=twice, conditions={"level": "S"}, time="t")
    left = np.exp(-1 / viscous.best["epsilon"])
    first = (table.S - 0.1) * (1 - left)
    assert table.q_fit.tolist() == pytest.approx(first.where(table.t == 1, 0.6 + (first - 0.6) * left).tolist())


def test_rows_that_cannot_be_predicted(viscous, grouped):
    with pytest.raises(rie.StudyError, match="row 0: the time 11 since 2 lies outside the protocol"):
        viscous.predict(pd.DataFrame({"n": [2], "after": [11]}))
    with pytest.raises(rie.StudyError, match="no column 'n'"):
        viscous.predict(pd.DataFrame({"after": [1]}))
    with pytest.raises(rie.StudyError, match=r"row 0: rho was not fitted for 'a549'.*Did you mean 'A549'"):
        grouped.predict(pd.DataFrame({"dose": [1], "line": ["a549"]}))
    with pytest.raises(rie.StudyError, match="draws must be"):
        viscous.predict(draws=3)


def test_compare_finds_the_viscosity_and_refuses_other_readings(viscous, course, line):
    other = fit(PULSE, course, **TIMED, free=FREE, doubts=True)
    table = rie.compare({"rate-independent": other, "viscous": viscous})
    assert table.index.tolist() == ["viscous", "rate-independent"]
    assert table.parameters.tolist() == [2, 3]
    assert table.delta_aic.tolist() == pytest.approx([0, other.aic - viscous.aic])
    assert table.weight.tolist() == pytest.approx([1, 0], abs=1e-6)
    with pytest.raises(rie.StudyError, match="not fitted to the same readings"):
        rie.compare({"one": viscous, "other": line})


def test_the_picture_has_the_data_the_model_and_the_verdicts(viscous, course, grouped):
    figure = viscous.plot(figure=Figure())
    data, residuals, profile = figure.axes
    readings, curve = data.lines[-2:]
    assert readings.get_ydata().tolist() == course.y[8:].tolist()
    assert curve.get_ydata() == pytest.approx(relaxing(1, 4, curve.get_xdata(), viscous.best["epsilon"]))
    scaled = np.concatenate([line.get_ydata() for line in residuals.lines[:3]])
    assert np.mean(scaled**2) == pytest.approx(1)
    assert profile.get_title().startswith("epsilon = 2")
    figure = grouped.plot(figure=Figure())
    figure.draw_without_rendering()
    assert figure.axes[4].get_title().endswith("lower bound only")
    with pytest.raises(rie.StudyError, match="Did you mean 'after'"):
        viscous.plot(x="aftr")


def test_the_phase_diagram_shows_a_dot_only_for_what_is_determined(grouped):
    study = RAMP.replace(parameters={"k": [1, 2, 3], "rho": [0, 2, 4, 6]})
    ax = rie.sweep(study, progress=False).rie.phase_diagram(x="k", y="rho", ax=Figure().subplots())
    limits, best = ax.axis(), grouped.best
    assert grouped.overlay(ax) is ax
    dots = sorted(line.get_xydata()[0].tolist() for line in ax.lines if line.get_gid() == "fit")
    assert dots == [[best["k"], best["rho[A549]"]], [best["k"], best["rho[Hep G2]"]]]
    (dashed,) = (line for line in ax.lines if line.get_linestyle() == "--")
    assert dashed.get_ydata().tolist() == [grouped.summary().lower["rho[β-TC]"], limits[3]]
    assert ax.axis() == limits
    with pytest.raises(rie.StudyError, match="that axis shows k"):
        grouped.overlay(ax, x="rho", y="k")


def test_the_draws_of_another_fit_get_a_warning(mean):
    found, draws = mean
    other = fit(RAMP.replace(parameters={"k": 2}), doses(rho=0.8), **ARGUMENTS | {"free": {"rho": FREE["rho"]}})
    with pytest.warns(rie.FitWarning, match="seem to come from another"):
        other.predict(draws=draws)
    with warnings.catch_warnings(action="error"):
        found.predict(draws=draws.isel(chain=0, draw=[0]))


def test_a_prediction_says_if_it_rests_on_a_value_that_is_not_determined(grouped):
    def predict(line, dose):
        with warnings.catch_warnings(action="error"):
            return grouped.predict(pd.DataFrame({"line": [line], "dose": [dose]})).scar_fit.item()

    assert predict("A549", 30) == pytest.approx(scar(30, 0.2, 2), rel=0.05)
    assert predict("β-TC", 2) == 0
    with pytest.raises(rie.FitWarning, match=r"rest on rho\[β-TC\],.* values from 0 to 1\.0\d fit"):
        predict("β-TC", 5)


def test_a_ridge_does_not_spoil_a_prediction_that_is_the_same_all_along_it():
    study = RAMP.replace(parameters={"rho": "u + v", "u": 0, "v": 0})
    free = {"u": bounds(0, 1), "v": bounds(0.1, 0.2), "k": FREE["k"]}
    found = fit(study, doses(), **ARGUMENTS | {"free": free}, doubts=True)
    with warnings.catch_warnings(action="error"):
        assert found.predict(pd.DataFrame({"dose": [10]})).scar_fit.item() == pytest.approx(4.85, rel=0.05)
    with pytest.warns(rie.FitWarning, match="do not pin down u, v,"):
        assert found.study.parameters["u"] == found.best["u"]


def test_the_study_says_if_a_value_lies_anywhere_between_two_cliffs(line):
    study = rie.Study("double_well", solution="balanced_viscosity", protocol="ramp", response="S", steps="exact")
    keys = {"conditions": {"S_max": "S"}, "measured": {"switched": {"column": "y", "sigma": 0.1}}}
    found = fit(study, pd.DataFrame({"S": [0.3, 0.6], "y": [0, 1]}), free={"rho": bounds(0, 5)}, **keys)
    assert found.summary().verdict["rho"] == "determined"
    with pytest.warns(rie.FitWarning, match="do not pin down rho"):
        assert 0.15 <= found.study.parameters["rho"] <= 0.45
    with warnings.catch_warnings(action="error"):
        assert line.study.parameters["rho"] == line.best["rho"]


def test_the_picture_has_a_band_and_the_rows_that_were_held_out(mean):
    found, draws = mean
    more = pd.DataFrame({"dose": [1.5, 4, 5], "mark": [0.7, 1.8, np.nan]})
    lower, upper = found.summary().loc["rho", ["lower", "upper"]]
    for given in (None, draws):
        data, residuals, _ = found.plot(draws=given, held_out=more, figure=Figure()).axes
        band = data.collections[0].get_paths()[0].vertices
        edges = np.unique(band[band[:, 0] == 4, 1])
        assert edges == pytest.approx([(4 - upper) / 2, (4 - lower) / 2], abs=0.05 * (upper - lower))
    shown, scaled = ([line for line in ax.lines if line.get_gid() == "held out"] for ax in (data, residuals))
    assert shown[0].get_xydata().tolist() == [[1.5, 0.7], [4, 1.8]]
    errors = more.mark[:2] - scar(more.dose[:2], found.best["rho"], 2)
    assert scaled[0].get_ydata() == pytest.approx(errors / found.noise["scar"])


def test_the_picture_keeps_the_chosen_x_however_many_curves_there_are():
    data = pd.DataFrame([(field, c / 100) for c in range(14) for field in (1, 2, 3)], columns=["field", "threshold"])
    data["mark"] = np.random.default_rng(0).normal((data.field - data.threshold) / 2, 0.01)
    found = fit(data=data, conditions={"S_max": "field", "rho": "threshold"}, free={"k": FREE["k"]})
    ax = found.plot(x="field", figure=Figure()).axes[0]
    assert (ax.get_xlabel(), len(ax.collections)) == ("field", 14)


def test_the_report_leads_with_what_is_determined(grouped):
    lines = str(grouped).splitlines()
    assert lines[3] == "The data determine 3 of the free values, listed first."
    assert [line.split()[0] for line in lines[6:10]] == ["rho[A549]", "rho[Hep", "k", "rho[β-TC]"]
