"""What a reader takes from a picture: its legend, its colour bars, its title and its panels."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps

import rie_fast as rie
from rie_fast.cli.report import census_lines
from rie_fast.engine.census import Census
from rie_fast.formulas.parse import parse
from rie_fast.plots import maps, scales, typeset
from rie_fast.plots.overview import overview
from tests.analysis.pictures import assert_unclipped, colours_at, cube_of, legend_of, names_at, new_axes, span

BOTH = ["energetic", "balanced_viscosity"]


@pytest.fixture(scope="module")
def wells():
    """The peak load is just under 0.5, and the state switches if it passes rho + a."""
    return cube_of({"rho": [0.1, 0.3, 0.6], "a": [0.1, 0.45]}, solution="balanced_viscosity")


def test_the_regimes_show_which_points_have_switched(wells):
    ax = wells.rie.phase_diagram(x="a", y="rho", ax=new_axes())
    assert names_at(ax, [(0.1, 0.1), (0.1, 0.3)]) == ["reversible, switched", "locked in, switched"]
    assert names_at(ax, [(0.45, 0.1), (0.45, 0.3), (0.45, 0.6)]) == ["reversible", "locked in", "unmarked"]
    assert not any("well" in text for text in legend_of(wells.drop_vars("switched").rie.phase_diagram(ax=new_axes())))


def test_the_summary_counts_them_over_blocks_and_marks(wells, marks):
    def summary(cube, parts):
        census = Census()
        for part in parts:
            census.add(Census.of({name: values.values for name, values in part.items()}))
        return [
            line.partition("Switched (ended in another well): ")[2] for line in census_lines(cube.rie.study, census)
        ]

    assert summary(wells, [wells.isel(a=0), wells.isel(a=1)])[1:4] == ["", "1", "1"]
    assert summary(wells, [wells.isel(a=1)])[1:4] == ["", "none", "none"]
    assert summary(wells, [wells.isel(a=0, rho=0)])[1] == "all"
    assert not any(summary(wells, [wells.drop_vars("switched")]))
    assert summary(marks, [marks.assign(switched=marks.S_max.broadcast_like(marks.status) > 0)])[2:4] == ["all", "all"]


def test_a_mean_of_switched_is_a_fraction():
    a = xr.DataArray([0.1, 0.3, 0.45, 0.6], dims="cell")
    cube = cube_of({"rho": [0.01, 0.1], "k": [1, 2], "a": a}, solution="balanced_viscosity")
    mean = cube.mean("cell", keep_attrs=True)
    ax = maps.plot(new_axes(), maps.view_of(mean, cube.rie.study, "switched", "k", "rho"), "switched", "magma")
    seen = colours_at(ax, [(1, 0.01), (1, 0.1), (2, 0.1)])
    assert np.allclose(seen, colormaps["magma"]([0.75, 0.5, 0.25]), atol=0.01)
    assert ax.collections[0].colorbar.ax.get_ylabel().startswith("fraction")
    with pytest.raises(rie.StudyError, match="outside 0 to 1"):
        cube.sum("cell", keep_attrs=True).rie.plot_map("switched", ax=new_axes())
    with pytest.raises(rie.StudyError, match="Did you mean 'magma'"):
        maps.plot(None, maps.view_of(mean, cube.rie.study, "switched", None, None), "switched", "magmaa")


def test_a_mean_over_unfinished_points_is_no_fraction(wells):
    twice = xr.concat([wells, wells.assign(status=wells.status.where(wells.rho < 0.5, 0))], "cell")
    ax = twice.mean("cell", keep_attrs=True).rie.plot_map("scar", x="a", y="rho", ax=new_axes())
    assert names_at(ax, [(0.1, 0.6), (0.1, 0.1)]) == ["some pending\nor failed", None]


def test_a_bar_does_not_magnify_the_seventh_digit():
    scale = scales.colour_scale(np.array([0.4499993, 0.4499997]))
    assert list(scale.ticks.values()) == ["0.4499995\n± 2e-07"]
    assert np.ptp(scale.norm()([0.4499993, 0.4499997])) < 1e-4


@pytest.mark.parametrize(
    ("low", "odd", "limits", "extend"),
    [(0, 50, (0, 1), "max"), (0, 1.5, (0, 1.5), "neither"), (-1, -50, (-1, 1), "min"), (10, 0, (10, 11), "min")],
)
def test_one_point_does_not_set_the_scale(low, odd, limits, extend):
    scale = scales.colour_scale(np.r_[np.linspace(low, max(low + 1, 1), 1000), odd])
    assert (scale.low, scale.high) == pytest.approx(limits, abs=0.02)
    assert scale.extend == extend


def test_a_small_map_or_a_rare_event_keeps_its_range():
    assert scales.colour_scale(np.array([0, 0.1, 0.2, 50])).high == 50
    assert scales.colour_scale(np.r_[np.zeros(1000), 0.3]).high == 0.3


def test_values_that_would_be_dark_get_a_logarithmic_bar():
    assert scales.colour_scale(1 / np.linspace(1, 40, 100)).logarithmic
    assert not scales.colour_scale(np.linspace(0.001, 1, 100)).logarithmic


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k*(q - a)^2/2", r"k\,(q - a)^{2}/2"),
        ("q/(b*c) - (b - c)", r"q/(b\,c) - (b - c)"),
        ("q/b*c*2", r"(q/b)\,c\cdot 2"),
        ("(-q)^2 - -q^2", r"({-}q)^{2} - ({-}q^{2})"),
        ("(q^b)^c + (-2)^q", r"(q^{b})^{c} + (-2)^{q}"),
        ("chi*abs(my_q)*k_on", r"\chi \,|\mathrm{my\_q}|\,k_\mathrm{on}"),
        ("q/1e-9", r"q/(1\times 10^{-9})"),
    ],
)
def test_a_formula_is_set_with_the_brackets_that_it_needs(text, expected):
    assert typeset.formula(parse(text)) == expected


@pytest.mark.parametrize("name", ["b", "_", "frac", "größe", "a__b_", "β"])
def test_no_name_breaks_a_title(name):
    cube = cube_of({name: [1, 2], "rho": [0.1, 0.2]}, f"{name}*q^2/2", outputs=["scar"])
    figure = overview(cube)
    assert "$F = " in figure.get_suptitle()
    assert_unclipped(figure)


def test_panels_have_letters_and_the_defect_its_note(cube):
    panels = overview(cube).axes
    assert [ax.get_title("left") for ax in panels] == list("abcd")
    assert ["speckle" in "".join(text.get_text() for text in ax.texts) for ax in panels] == [False] * 3 + [True]


def test_solutions_that_agree_share_a_panel():
    cube = cube_of({"rho": [0.1, 0.3], "a": [0.1, 0.45]}, solution=BOTH, outputs=["regime", "scar"])
    assert [ax.get_title() for ax in overview(cube).axes] == ["both solutions", "energetic", "balanced viscosity"]


def test_a_record_is_shown_above_its_maps():
    t, S = [2, 3, 7], [0, 4, 1]
    figure = overview(cube_of({"rho": span(0.1, 0.5, 4), "k": [1, 2]}, protocol={"t": t, "S": S}))
    assert np.array_equal(figure.axes[0].lines[0].get_xydata().T, [t, S])
    assert_unclipped(figure)
