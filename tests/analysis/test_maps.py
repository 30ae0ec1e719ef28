import itertools

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.plots.overview import overview
from tests.analysis.pictures import (
    assert_unclipped,
    code_of,
    colours_at,
    cube_of,
    legend_of,
    names_at,
    new_axes,
    regime_of,
    span,
)


@pytest.mark.parametrize(
    ("rho", "S_max", "scale"),
    [
        (span(0.03, 0.6, 7), span(0.5, 5, 8), "linear"),
        (span(0.6, 0.03, 7), span(5, 0.05, 8, spacing="log"), "log"),
        ([0.3, 0.05, 0.55, 0.2], [3, 0.2, 5, 1.5], "linear"),
        ([0.05, 0.3], [0, 0.001, 0.01, 0.1, 1, 10], "symlog"),
    ],
)
def test_each_cell_has_the_colour_that_the_legend_gives_its_regime(rho, S_max, scale):
    cube = cube_of({"rho": rho, "S_max": S_max})
    points = list(itertools.product(cube.S_max.values, cube.rho.values))
    expected = [regime_of(rho, S_max) for S_max, rho in points]
    ax = cube.rie.phase_diagram(x="S_max", y="rho", ax=new_axes())
    assert ax.get_xscale() == scale
    assert names_at(ax, points) == expected
    assert names_at(cube.rie.phase_diagram(x="rho", y="S_max", ax=new_axes()), np.fliplr(points)) == expected


def test_a_negative_log_range_gets_equal_cells():
    cube = cube_of({"rho": [0.1, 0.3], "ell_inf": span(-100, -0.01, 9, spacing="log")})
    ax = cube.rie.phase_diagram(x="ell_inf", ax=new_axes())
    widths = np.diff(ax.xaxis.get_transform().transform(cube.ell_inf.values))
    assert widths == pytest.approx(widths[0])


def test_cases_are_drawn_at_their_parameters():
    bounds = {"rho": [0.01, 0.6], "S_max": [0, 5], "k": [1, 2]}
    cube = cube_of(cases={"method": "sobol", "num": 32, "seed": 1, "bounds": bounds})
    ax = cube.rie.phase_diagram(ax=new_axes())
    points = np.column_stack([cube.S_max, cube.rho])
    assert names_at(ax, points) == [regime_of(rho, S_max) for S_max, rho in points]
    assert "also varying: k" in ax.get_title()


def test_a_map_agrees_with_its_colour_bar_and_names_the_points_without_a_jump(cube):
    ax = cube.rie.plot_map("ell_jump", k=2, ax=new_axes())
    assert np.allclose(colours_at(ax, [(4, 0.2)])[0], ax.collections[0].colorbar.mappable.to_rgba(0.2), atol=0.02)
    assert names_at(ax, [(4, 0.56)]) == ["no jump"]
    assert "$k$ = 2" in ax.get_title()


def test_one_axis_gives_a_curve_in_order():
    ax = cube_of({"rho": [0.2, 0.05, 0.1]}, "quadratic").rie.plot_map("scar", ax=new_axes())
    assert np.allclose(ax.lines[0].get_xydata(), [[0.05, 0.05], [0.1, 0.1], [0.2, 0.2]])


@pytest.mark.parametrize("var", ["regime", "switched", "n_jumps", "scar", "ell_jump"])
def test_failed_points_are_not_drawn_as_results(failing, var):
    names = names_at(failing.rie.plot_map(var, x="c", y="rho", ax=new_axes()), [(-1, 0.1), (1, 0.1)])
    assert names[0] == "failed"
    assert names[1] != "failed"


@pytest.mark.parametrize(("var", "name"), [("regime", "reversible, switched"), ("switched", "yes")])
def test_masked_points_are_left_blank(cube, var, name):
    ax = cube.where(cube.rho < 0.2).rie.plot_map(var, ax=new_axes())
    assert names_at(ax, [(4, 0.1), (4, 0.4)]) == [name, None]


def test_a_partial_cube_says_so_and_shows_what_is_done(partial):
    assert names_at(partial.rie.plot_map("switched", k=1, ax=new_axes()), [(4.5, 0.5)]) == ["pending"]
    figure = overview(partial)
    assert "partial cube" in figure.get_suptitle()
    assert {"pending", "reversible, switched"} <= set(map(code_of, legend_of(figure.axes[0])))


def test_only_the_drawn_slice_is_loaded(cube):
    loaded = []

    def note(block, name, block_id=None):
        loaded.append((name, block_id[1]))
        return block

    lazy = cube.copy()
    for name, values in cube.items():
        chunks = da.from_array(values.values, (-1, 1, -1))
        lazy[name] = values.copy(data=chunks.map_blocks(note, name, meta=chunks._meta))
    lazy.rie.phase_diagram(k=2, ax=new_axes())
    assert sorted(loaded) == [("regime", 2), ("status", 2), ("switched", 2)]
    loaded.clear()
    overview(lazy)
    names = ("ell_jump", "energy_defect", "regime", "scar", "status", "switched")
    assert sorted(loaded) == [(name, 1) for name in names]


def test_a_long_axis_is_thinned_and_the_title_says_so():
    ax = cube_of({"rho": span(0, 0.6, 5000), "k": [1, 2]}).rie.phase_diagram(ax=new_axes())
    assert "2,400 of 10,000 points drawn" in ax.get_title()
    assert names_at(ax, [(1, 0.24), (1, 0.26), (1, 0.59)]) == [
        "reversible, switched",
        "locked in, switched",
        "unmarked",
    ]


def test_users_text_stays_text():
    lines = xr.DataArray([0.1, 0.3], coords={"line": ["$\\oops{$", "_b"]})
    figure = overview(cube_of({"rho": lines, "S_max": [1, 2, 5]}, title="$\\frac{ and a_b^$"))
    assert_unclipped(figure)  # either would raise if it were read as mathematics
    assert "\\$\\frac{ and a_b^\\$" in figure.get_suptitle()


FIVE = {"k": [4, 0.9, 0.2], "rho": span(0.01, 0.6, 20), "a": [1, 2, 3], "lam": [1, 2], "S_max": span(1, 5, 20)}
TOGETHER = {"rho": xr.DataArray([0.1, 0.3, 0.2], dims="i"), "k": xr.DataArray([[1, 2]] * 3, dims=("i", "j"))}
BOTH = ["energetic", "balanced_viscosity"]


@pytest.mark.parametrize(
    ("keys", "panels", "across", "in_title"),
    [
        ({}, 4, "", r"$\rho$ = 0.1"),
        ({"parameters": {"rho": [0.3]}, "outputs": ["status"]}, 4, "", r"$\rho$ = 0.3"),
        ({"parameters": {"rho": [0.1, 0.3]}}, 4, "threshold", "$k$ = 1"),
        (
            {"parameters": FIVE, "steps": [100, 400]},
            4,
            "peak stimulus",
            r"$N$ = 400, $k$ = 0.9, $a$ = 2, $\lambda$ = 1",
        ),
        ({"parameters": {"rho": [0.1, 0.3]}, "solution": BOTH, "outputs": ["regime", "work"]}, 3, "threshold", ""),
        ({"solution": BOTH, "outputs": ["switched"]}, 1, "solution", ""),
        ({"steps": [100, 1000, 400], "outputs": ["energy_defect"]}, 1, "number of time steps", ""),
        ({"parameters": TOGETHER, "outputs": ["scar"]}, 1, "j", "also varying: k"),
        ({"parameters": {"q_upper": [0.2, np.inf], "rho": [0.1, 0.3]}, "steps": "exact"}, 4, "upper bound", "exact"),
    ],
)
def test_every_shape_of_study_gets_an_overview(keys, panels, across, in_title):
    figure = overview(cube_of(**keys))
    assert len(figure.axes) == panels
    assert figure.axes[0].get_xlabel().startswith(across)
    assert in_title in figure.get_suptitle()
    assert_unclipped(figure)


def test_the_overview_of_coupled_marks_shows_each_and_which_are_scarred(marks):
    panels = {ax.get_legend().get_title().get_text(): ax for ax in overview(marks).axes if ax.get_legend()}
    points = [(0.1, 0), (0.5, 0), (5, 0)]
    points = points if "stimulus" in panels["scarred marks"].get_xlabel() else np.fliplr(points)
    assert names_at(panels["scarred marks"], points) == ["none", "h", "m + h"]
    assert names_at(panels["regime of h"], points) == ["unmarked", "locked in", "reversible"]
    ax = marks.rie.phase_diagram(x="S_max", y="c", mark="m", ax=new_axes())
    assert names_at(ax, [(0.5, 0), (5, 0)]) == ["unmarked", "reversible"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: cube.rie.plot_map("scars"), "Did you mean 'scar'"),
        (lambda cube: cube.rie.plot_map("work"), "Add it to the study's `outputs`"),
        (lambda cube: cube.rie.phase_diagram(x="Smax"), "Did you mean 'S_max'"),
        (lambda cube: cube.rie.phase_diagram(x="k", k=1), "is fixed here"),
        (lambda cube: cube.rie.phase_diagram(x="k", y="k"), "two different"),
        (lambda cube: cube.rie.phase_diagram(k=1.1), "The nearest is 1"),
        (lambda cube: cube.rie.phase_diagram(k="one"), "not a number"),
        (lambda cube: cube.rie.phase_diagram(a=0.3), "the study has a = 0.15"),
        (lambda cube: cube.sel(k=1).rie.phase_diagram(k=2), "not on its axis"),
        (lambda cube: cube.sel(rho=slice(1, 2)).rie.phase_diagram(), "no value of rho"),
        (lambda cube: cube.mean("rho", keep_attrs=True).rie.phase_diagram(ax=new_axes()), "averaged"),
        (lambda cube: cube[["regime"]].rie.phase_diagram(), "status"),
        (lambda cube: cube.rie.phase_diagram(k=1, rho=0.1, S_max=5), "one point"),
        (lambda cube: cube.rie.trajectory(k=1, rho=0.1, S_max=5).rie.phase_diagram(), "trajectory"),
        (lambda cube: xr.Dataset().rie.phase_diagram(), "does not hold a rie-fast study"),
    ],
)
def test_bad_requests_name_the_fix(cube, call, message):
    with pytest.raises(rie.StudyError, match=message):
        call(cube)
