"""Time courses, dose responses and maps of experiments: their data, their words and their shaded stages."""

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.formulas.parse import parse
from rie_fast.model.observables import Observable
from rie_fast.plots import shading
from tests.analysis.pictures import (
    TWO_MARKS,
    assert_unclipped,
    experiment,
    legend_of,
    lines_of,
    names_at,
    new_axes,
    span,
    spans_of,
    spread,
    words_of,
)

CELLS, OFFSETS = spread()


@pytest.fixture(scope="module")
def dish():
    parameters = {"dose": span(0, 0.6, 31), "days": [2, 3, 5], "q0": [-0.15, 0.15], "epsilon": 1}
    times, observables = {"at": [4, -1, 0, 2], "since": "days"}, {"on": "q > 0", "_a_b": "2*q"}
    return experiment(parameters, times=times, observables=observables, population=CELLS)


def test_time_courses_have_their_values_their_bands_and_the_stage_in_their_own_time(dish):
    ax = dish.sel(dose=[0, 0.6]).rie.plot_curves("_a_b", by="dose", days=3, q0=-0.15, ax=new_axes())
    point = dish.sel(dose=0.6, days=3, q0=-0.15).sortby("t")
    assert np.array_equal(lines_of(ax, "curve")[1].T, [[-1, 0, 2, 4], point["_a_b"]])
    band = [one for one in ax.collections if one.get_gid() == "band"][1].get_paths()[0].vertices
    mean, sd = point["_a_b"].sel(t=0).item(), point["_a_b_sd"].sel(t=0).item()
    assert np.unique(band[band[:, 0] == 0, 1]) == pytest.approx([mean - sd, mean + sd])
    assert spans_of(ax) == [[(-1, 0)]]
    assert legend_of(ax) == ["dose = 0", "dose = 0.6", "± 1 s.d. of cells", "hold dose"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("time since the end of stage 1", "mean _a_b")
    for part in ("hold dose for days, then hold 0 for 6", "20 cells", r"$\rho$ uniform (±0.05)", "days = 3"):
        assert part in words_of(ax.get_title())
    assert "joined" not in ax.get_title()
    assert_unclipped(ax.figure)


def test_a_reduced_cube_has_no_band(dish):
    for dim in ("days", "t"):
        ax = dish.mean(dim, keep_attrs=True).rie.plot_curves("q", "dose", "q0", ax=new_axes())
        assert (len(lines_of(ax, "curve")), list(ax.collections)) == (2, [])


def test_a_dose_response_has_a_curve_from_each_well_on_the_scale_of_a_share(dish):
    ax = dish.rie.plot_curves("on", t=2, days=5, ax=new_axes())
    off, on = lines_of(ax, "curve")
    crossed = dish.dose.values[:, None] - 0.1 - OFFSETS > 0.15 / (1 - np.exp(-5))
    assert off[:, 1] == pytest.approx(crossed.mean(axis=1))
    assert (on[:, 1] == 1).all()
    assert legend_of(ax) == ["$q_0$ = −0.15", "$q_0$ = 0.15"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("dose", "share on (q > 0)")
    assert "$t$ = days + 2" in words_of(ax.get_title())
    assert dish.rie.plot_curves("on", "dose", "days", q0=0.15, ax=new_axes()).get_ylim() == (-0.04, 1.04)


def test_of_a_long_axis_the_curves_that_differ_are_drawn(dish):
    ax = dish.rie.plot_curves("on", "t", "dose", days=5, q0=-0.15, ax=new_axes())
    doses = [float(text.removeprefix("dose = ")) for text in legend_of(ax)[:-1]]
    assert (doses[0], doses[-1]) == (0, 0.6)
    assert all(0.2 <= dose <= 0.32 for dose in doses[1:-1])
    for dose, curve in zip(doses, lines_of(ax, "curve"), strict=True):
        assert np.array_equal(curve[:, 1], dish.on.sel(days=5, q0=-0.15).sel(dose=dose, method="nearest").sortby("t"))
    assert f"{len(doses)} of 31 values of dose" in ax.get_title()


def test_stages_that_differ_between_curves_are_a_bar_for_each():
    ax = experiment({"days": [0, 1, 4]}, times=[0, 3, 6]).rie.plot_curves("q", ax=new_axes())
    assert (spans_of(ax), spans_of(ax, "stage bar")) == ([], [[], [(0, 1)], [(0, 4)]])


def test_joined_cubes_name_their_curves_and_stages_by_their_coordinates():
    parts = [experiment({"days": days}, times=[0, 6]).assign_coords(days=days) for days in (1.0, 2.0)]
    ax = xr.concat(parts, "days", data_vars="all").rie.plot_curves("q", ax=new_axes())
    assert legend_of(ax)[:2] == ["days = 1", "days = 2"]
    assert spans_of(ax, "stage bar") == [[(0, 1)], [(0, 2)]]


def test_marks_can_be_the_curves():
    cube = experiment({"q0_m": -0.15}, times=[0, 1], **TWO_MARKS)
    ax = cube.rie.plot_curves("q", by="mark", ax=new_axes())
    assert legend_of(ax) == ["mark m", "mark h", "hold dose"]
    assert [curve[-1, 1] for curve in lines_of(ax, "curve")] == pytest.approx([0.35, 0.2])
    assert cube.rie.plot_curves("q", mark="h", ax=new_axes()).get_ylabel() == "state $q$ of h"


def test_failed_points_are_marked_and_scattered_cases_are_not_joined():
    cases = {"dose": xr.DataArray([-1, 0.01, 0.04], dims="case"), "days": xr.DataArray([1, 3, 2], dims="case")}
    with pytest.warns(rie.FailedPointsWarning):
        cube = experiment(cases, response="sqrt(S)")
    ax = cube.rie.plot_curves("scar", "dose", ax=new_axes())
    assert (ax.lines[0].get_linestyle(), list(ax.lines[1].get_xdata()), legend_of(ax)) == ("None", [-1], ["failed"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("scar", "t"), "of the whole run"),
        (("regime", "dose"), "holds codes"),
        (("on", "dose", "dose"), "both 'dose'"),
        (("on", "dose", "day"), "Did you mean 'days'"),
        (("work",), "`outputs`"),
        (("onn",), "Did you mean 'on'"),
    ],
)
def test_a_curve_with_no_meaning_is_refused(dish, arguments, message):
    with pytest.raises(rie.StudyError, match=message):
        dish.rie.plot_curves(*arguments)


@pytest.mark.parametrize(("var", "message"), [("q", "needs `times`"), ("fraction_switched", "needs a `population`")])
def test_a_variable_that_the_study_lacks_says_which_key_brings_it(cube, var, message):
    with pytest.raises(rie.StudyError, match=message):
        cube.rie.plot_map(var)


def test_a_map_takes_time_as_an_axis_or_at_one_value_and_a_share_keeps_its_scale(dish):
    ax = dish.rie.plot_map("on", "t", "dose", days=3, q0=-0.15, ax=new_axes())
    assert np.array_equal(ax.collections[0].get_array(), dish.on.sel(days=3, q0=-0.15).sortby("t"))
    ax = dish.sel(dose=[0.22, 0.24], method="nearest").rie.plot_map("on", "dose", "days", q0=-0.15, ax=new_axes())
    assert 0 < ax.collections[0].get_array().max() < 0.5
    assert ax.collections[0].get_clim() == (0, 1)
    assert "$t$ = days + 4" in words_of(ax.get_title())
    percent = dish.assign(on=100 * dish.on).rie.plot_map("on", "dose", "days", q0=-0.15, ax=new_axes())
    assert percent.collections[0].get_clim() == (0, 100)


def test_a_map_of_the_whole_run_claims_no_time(dish):
    ax = dish.rie.phase_diagram("dose", "days", t=0, q0=-0.15, ax=new_axes())
    assert "$t$" not in ax.get_title()
    assert ax.get_legend().get_title().get_text() == "commonest regime"
    assert names_at(ax, [(0.02, 3), (0.58, 5)]) == ["unmarked", "reversible, switched"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [("q > 0", True), ("(0 < q)*(q < 1)", True), ("1 - (q > 0)", True), ("max(q > 0, S > 1)", True), ("1", False)]
    + [(text, False) for text in ("2*(q > 0)", "q*(q > 0)", "(q > 0) - (S > 0)", "(q > 0) + (S > 0)", "1 - q")],
)
def test_only_a_formula_of_ones_and_zeros_is_a_share(text, expected):
    assert Observable(text, parse(text, comparisons=True).program, ()).yes_or_no == expected


def test_a_trajectory_shades_every_pass_and_draws_an_observable_with_its_band(monkeypatch):
    stages = [{"hold": "dose", "duration": "days"}, {"ramp": 0, "duration": 1}, {"hold": 0, "duration": 2}]
    keys = {"protocol": {"stages": stages, "repeat": 2}, "observables": {"twice": "2*q", "whole": "scar"}}
    path = experiment(population=CELLS, **keys).rie.trajectory()
    ax = path.rie.plot_time(var="twice", ax=new_axes())
    assert spans_of(ax) == [[(0, 3), (6, 9)], [(3, 4), (9, 10)]]
    assert lines_of(ax, "state")[0][:, 1] == pytest.approx(2 * path.q.values)
    (band,) = (one.get_paths()[0].vertices[:, 1] for one in ax.collections if one.get_gid() == "band")
    assert band.max() == pytest.approx(2 * (path.q + path.q_sd).max())
    assert legend_of(ax) == ["mean twice", "± 1 s.d. of cells", r"load $\ell$", "hold dose", "ramp to 0"]
    assert_unclipped(ax.figure)
    assert spans_of(path.sel(t=slice(7, 8)).rie.plot_time(ax=new_axes())) == [[pytest.approx((7, 8), abs=0.01)]]
    with pytest.raises(rie.StudyError, match="no course over time"):
        path.rie.plot_time(var="whole")
    with pytest.raises(rie.StudyError, match="var='twice'"):
        path.rie.plot_time("twice")
    monkeypatch.setattr(shading, "_MAX_SPANS", 3)
    assert "too many stages to shade" in path.rie.plot_time(ax=new_axes()).get_title()


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::rie_fast.FailedPointsWarning")
def test_a_trajectory_that_failed_throughout_has_no_stages_to_shade():
    ax = experiment({"dose": -1}, response="sqrt(S)").rie.plot_time(ax=new_axes())
    assert (spans_of(ax), "failed: load not finite" in ax.get_title()) == ([], True)


def test_a_parameter_may_still_be_named_var():
    cube = experiment({"var": [0.1, 0.2], "dose": "2*var"})
    assert lines_of(cube.rie.plot_time(var=0.1, ax=new_axes()), "state")[0][:, 1].max() == pytest.approx(-0.05)


def test_convergence_at_a_time_is_against_the_exact_hold():
    cube = experiment({"dose": 0.2, "epsilon": 1}, steps=[90, 360], times={"at": [-2, 0], "since": "days"})
    errors = abs(cube.q.sel(t=-2) - (-0.15 + 0.1 * (1 - np.exp(-1))))
    ax = cube.rie.plot_convergence("q", t=-2, ax=new_axes())
    assert pytest.approx(np.array([[0.1, 0.025], errors])) == lines_of(ax, "error")[0].T
