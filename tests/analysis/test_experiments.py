"""One point of an experiment: its loop, its landscape and its cells. Also what the commands and the explorer draw."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import rie_fast as rie
from rie_fast.plots.explorer import Explorer
from rie_fast.plots.overview import overview
from tests.analysis.pictures import (
    TWO_MARKS,
    assert_unclipped,
    experiment,
    legend_of,
    lines_of,
    new_axes,
    span,
    spread,
    words_of,
)
from tests.analysis.test_commands import run
from tests.analysis.test_loops import assert_follows, distance, loop

CELLS, OFFSETS = spread()
RHO = 0.1 + OFFSETS
PULSE = {"protocol": "pulses", "steps": 40}
PULSED = {"dose": None, "days": None, "rise": 0, "S_max": 0.3}


def test_a_loop_follows_a_rate_independent_state_through_instant_changes():
    (states,), (jumps,), title = loop(experiment())
    assert_follows(states, [(0, -0.15), (0.1, -0.15), (0.25, 0), (0.25, 0.3), (0.3, 0.35), (0.1, 0.35), (0, 0.25)])
    assert jumps == pytest.approx(np.array([[(0.25, 0), (0.25, 0.3)]]), abs=1e-10)
    assert "straight" not in title


def test_an_exact_viscous_loop_is_made_of_loads_and_holds():
    (states,), _, title = loop(experiment({"epsilon": 0.01}, landscape="quadratic"))
    assert_follows(states, [(0, 0), (0.3, 0), (0.3, 0.2), (0, 0.2), (0, 0.1)])
    assert "straight" not in title


@pytest.mark.parametrize(
    ("parameters", "keys", "rho", "dose"),
    [
        ({}, {"population": CELLS}, RHO, 0.3),
        (PULSED, PULSE | {"population": CELLS}, RHO, 0.3),
        ({}, {"population": spread("dose", 0.25)[0]}, 0.1, 0.3 + 5 * OFFSETS),
    ],
)
def test_a_populations_loop_is_the_mean_of_its_play_operators(parameters, keys, rho, dose):
    (states,), jumps, title = loop(experiment(parameters, landscape="quadratic", **keys))
    up = np.linspace(0, 1, 400)[:, None] * dose
    rising = np.maximum(up - rho, 0)
    q = np.r_[rising, np.minimum(rising[-1], up[::-1] + rho)].mean(axis=1)
    expected = np.column_stack([np.r_[up, up[::-1]].mean(axis=1), q])
    assert max(distance(expected, states), distance(states[::5], expected)) < 1e-4
    assert (jumps, "straight" in title) == ([], False)


def test_a_population_that_switches_has_no_arrows_and_a_viscous_one_waits_out_an_edge():
    assert legend_of(experiment(population=CELLS).rie.plot_loop(ax=new_axes())) == ["start", "end"]
    cube = experiment(PULSED | {"epsilon": 1e-6}, landscape="quadratic", population=CELLS, **PULSE)
    assert_follows(loop(cube)[0][0], [(0, 0), (0.3, 0), (0.3, 0.2), (0, 0.2), (0, 0.1)])


def test_a_mean_loop_that_cannot_be_refined_counts_its_chords():
    cube = experiment(PULSED, landscape="quadratic", population=spread("S_max")[0], **PULSE)
    assert "straight lines across 2 of" in words_of(loop(cube)[2])


@pytest.mark.parametrize("plot", ["plot_time", "plot_loop", "plot_landscape"])
def test_a_protocol_of_no_duration_has_no_path(plot):
    cube = experiment({"days": 0}, protocol={"stages": [{"hold": "dose", "duration": "days"}]})
    with pytest.raises(rie.StudyError, match="no duration"):
        getattr(cube.rie, plot)()


def test_the_landscape_is_shown_at_the_end_of_a_hold_and_on_the_right_side_of_a_change():
    cube = experiment({"epsilon": 1}, landscape="quadratic")
    ax = cube.rie.plot_landscape(ax=new_axes())
    assert legend_of(ax)[1] == r"$t$ = 3, $\ell$ = 0.3"
    assert ax.lines[3].get_xdata() == pytest.approx([0.2 * (1 - np.exp(-3))])
    ax = cube.rie.plot_landscape([3 + 1e-15, 3 + 1e-6], ax=new_axes())
    assert [text.rpartition(" ")[2] for text in legend_of(ax)] == ["0.3", "0"]


def test_a_populations_cells_lie_on_the_landscape_unless_each_has_its_own():
    cube = experiment(population=CELLS, times={"at": [0], "since": "days"}, parameters={"dose": 0.23})
    (dots,) = cube.rie.plot_landscape(2, ax=new_axes()).collections
    (q, energy), areas = dots.get_offsets().T, dots.get_sizes()
    assert np.asarray(energy) == pytest.approx(np.asarray((abs(q) - 0.15) ** 2 / 2 - 0.23 * q))
    assert areas[q > 0].sum() / areas.sum() == pytest.approx((RHO < 0.08).mean())
    cube = experiment(population=spread("k")[0])
    with pytest.raises(rie.StudyError, match="differ in k"):
        cube.rie.plot_landscape()
    assert "$k$ = 0.9525" in cube.rie.cells().isel(cell=0).rie.plot_landscape(ax=new_axes()).get_title()


def test_a_populations_cells_are_those_under_the_load_that_is_drawn():
    record = {"t": [0, 0, 2, 2, 3], "S": [0, 0.3, 0.3, 0, 0]}
    keys = {"parameters": {"dose": None, "days": None}, "landscape": "quadratic", "steps": None, "population": CELLS}
    dots = experiment(protocol=record, **keys).rie.plot_landscape(ax=new_axes()).collections[1]
    assert np.average(dots.get_offsets()[:, 0], weights=dots.get_sizes()) == pytest.approx(0.2)
    with pytest.raises(rie.StudyError, match="just after one"):
        experiment(protocol={"t": [0, 1, 1], "S": [0, 0, 1]}, **keys).rie.plot_landscape()


def histograms(ax):
    """The heights above its baseline, and the edges, of each."""
    return [(data.values - data.baseline, data.edges) for data in (patch.get_data() for patch in ax.patches)]


def test_cells_are_a_histogram_for_each_time_on_shared_bins():
    cube = experiment({"dose": [0.1, 0.23]}, population=CELLS, times=[1, 0], observables={"on": "q > 0"})
    ax = cube.rie.plot_cells(dose=0.23, ax=new_axes())
    (before, edges), (after, same) = histograms(ax)
    counts = np.histogram(np.where(RHO < 0.08, 0.15, -0.15) + 0.23 - RHO, edges)[0]
    assert counts.sum() == 20
    assert after / after.max() == pytest.approx(counts / counts.max())
    assert (np.flatnonzero(before).tolist(), edges[0] < -0.15 < edges[1]) == ([0], True)
    assert np.array_equal(edges, same)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0", "1"]
    assert ax.get_yticks()[0] > ax.get_yticks()[1]
    assert [label.get_text() for label in ax.child_axes[0].get_yticklabels()] == ["100%", f"{5 * counts.max()}%"]
    assert (ax.get_xlabel(), "dose = 0.23" in ax.get_title()) == ("state $q$", True)
    assert_unclipped(ax.figure)

    ax = cube.rie.plot_cells("on", dose=0.23, t=1, ax=new_axes())
    ((heights, _),) = histograms(ax)
    percent = [float(label.get_text()[:-1]) for label in ax.get_yticklabels()]
    assert heights * percent[-1] / ax.get_yticks()[-1] == pytest.approx([70, 0, 30])
    assert "$t$ = 1" in ax.get_title()


def test_cells_without_times_or_spread_or_a_value_and_with_marks():
    ((heights, edges),) = histograms(experiment(population={"cells": 5}).rie.plot_cells(ax=new_axes()))
    (bar,) = np.flatnonzero(heights)
    assert edges[bar : bar + 2].mean() == pytest.approx(0.25)
    ax = experiment({"dose": 0.23}, population=CELLS).rie.plot_cells("ell_jump", ax=new_axes())
    assert "14 cells have no value" in ax.get_title()
    cube = experiment({"q0_m": -0.15, "dose": 0.5}, population=CELLS, **TWO_MARKS)
    ax = cube.rie.plot_cells(ax=new_axes())
    means = [np.average(edges[1:] + edges[:-1], weights=heights) / 2 for heights, edges in histograms(ax)]
    assert (legend_of(ax), means) == (["mark m", "mark h"], pytest.approx([0.25, 0.1], abs=0.005))
    assert cube.rie.plot_cells(mark="h", ax=new_axes()).get_xlabel().endswith("of h")


def test_cells_need_a_population_and_a_variable_of_one_cell():
    with pytest.raises(rie.StudyError, match="no population"):
        experiment().rie.plot_cells()
    with pytest.raises(rie.StudyError, match="give 'switched'"):
        experiment(population=CELLS).rie.plot_cells("fraction_switched")


@pytest.fixture(scope="module")
def dish():
    parameters = {"dose": span(0, 0.6, 13), "days": [1, 2, 3], "epsilon": 1}
    return experiment(parameters, times=[0, 1, 5], observables={"on": "q > 0"}, population=CELLS)


def test_the_picture_of_an_experiment_begins_with_its_observable(dish):
    figure = overview(dish)
    panels = [(ax.get_xlabel(), ax.get_ylabel()) for ax in figure.axes]
    assert panels[:2] == [("time $t$", "share on (q > 0)"), ("dose", "share on (q > 0)")]
    assert panels[3:5] == [("dose", "days"), ("state $q$", "time $t$")]
    assert np.array_equal([curve[:, 1] for curve in lines_of(figure.axes[1], "curve")], dish.on.sel(t=5).T)
    assert [figure.axes[1].get_title(), figure.axes[4].get_title()] == ["$t$ = 5", "dose = 0.25, days = 2"]
    assert ("20 cells" in figure.get_suptitle(), "days =" in figure.get_suptitle()) == (True, False)
    assert_unclipped(figure)


def test_the_picture_of_one_point_has_its_table_even_if_it_has_no_path(dish):
    table = overview(dish.sel(dose=0.6, days=3)).axes[4].tables[0]
    texts = [cell.get_text().get_text() for cell in table.get_celld().values()]
    assert dict(zip(texts[::2], texts[1::2], strict=True))[r"mean final state $q_\mathrm{res}$"].endswith("± 0.029")
    with pytest.warns(rie.FailedPointsWarning):
        failed = experiment({"dose": -1}, response="sqrt(S)", population=CELLS)
    (ax,) = overview(failed).axes
    assert ax.tables[0][0, 1].get_text().get_text() == "load not finite"


def test_rie_plot_reaches_curves_and_cells(dish, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rie.sweep(dish.rie.study, store="a.zarr", progress=False)
    shown = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, file, dpi: (shown.append(figure.axes[0]), file.touch()))
    for options in ("--x dose --by days --at t=1", "--cells --at dose=0.3 --at days=2", "--cmap magma"):
        run(f"plot a.zarr {options} -o a.png --overwrite")
    assert np.array_equal(lines_of(shown[0], "curve")[2][:, 1], dish.on.sel(t=1, days=3))
    assert len(histograms(shown[1])) == 3
    assert shown[2].collections[0].get_cmap().name == "magma"
    for options in ("--cells --x dose", "--by days --y dose"):
        with pytest.raises(rie.StudyError, match="--y"):
            run(f"plot a.zarr {options} -o b.png")


def test_the_explorer_slides_through_time_and_takes_a_variable_that_has_none(dish, monkeypatch):
    shown = []
    monkeypatch.setattr(Explorer, "_png", lambda self, ax, *kind: shown.append(ax) or b"")
    explorer = Explorer(dish, dish.rie.study)
    explorer.sliders["t"].value = 1
    assert np.array_equal(shown[-2].collections[0].get_array(), dish.on.sel(t=1))
    assert shown[-1].get_ylabel() == "mean state $q$"
    explorer.x.value = "t"
    explorer.var.value = "scar"
    assert np.array_equal(shown[-2].lines[0].get_ydata(), dish.scar.sel(days=2))
    assert explorer.message.value == ""
