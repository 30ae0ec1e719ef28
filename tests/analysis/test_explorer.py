import sys

import pytest

import rie_fast as rie
from rie_fast.plots.explorer import Explorer
from tests.analysis.pictures import assert_unclipped, cube_of


@pytest.fixture
def shown(monkeypatch):
    """The axes of each picture that the explorer sends."""
    axes, send = [], Explorer._png
    monkeypatch.setattr(Explorer, "_png", lambda self, ax, *kind: axes.append(ax) or send(self, ax, *kind))
    return axes


def test_the_controls_change_the_slice_the_point_and_the_axes(cube, shown):
    explorer = Explorer(cube.isel(k=[2, 0, 1]), cube.rie.study)
    before = explorer.map.value, explorer.loop.value
    explorer.sliders["k"].value = 2  # a slider ascends, whatever the axis does
    assert explorer.map.value != before[0]
    assert explorer.loop.value != before[1]
    assert explorer.readouts["k"].value == "2"
    assert all("$k$ = 2" in ax.get_title() for ax in shown[-2:])

    explorer.sliders["rho"].value = 14
    assert shown[-2].lines[-1].get_ydata() == [0.3, 0.3]
    assert r"$\rho$ = 0.3" in shown[-1].get_title()
    explorer.x.value = "rho"
    assert (explorer.x.value, explorer.y.value) == ("rho", "S_max")
    explorer.var.value = "energy_defect"
    assert shown[-2].get_xlabel().startswith("threshold")
    assert explorer.message.value == ""
    for ax in shown[-2:]:
        assert_unclipped(ax.figure)


def test_cases_and_marks_can_be_explored(marks, shown):
    cases = cube_of(cases={"method": "uniform", "num": 9, "seed": 0, "bounds": {"rho": [0, 0.5], "k": [1, 2]}})
    Explorer(cases, cases.rie.study).sliders["case"].value = 4
    assert shown[-2].lines[-1].get_ydata()[0] == cases.rho[4]
    Explorer(marks, marks.rie.study).sliders["mark"].value = 1
    assert shown[-2].get_legend().get_title().get_text() == "regime of h"


def test_a_failed_point_is_explained(failing):
    explorer = Explorer(failing, failing.rie.study)
    explorer.sliders["c"].value = 0
    assert "load_not_finite" in explorer.message.value
    explorer.var.value = "scar"
    assert "load_not_finite" in explorer.message.value


def test_it_says_what_it_needs(cube, monkeypatch):
    with pytest.raises(rie.StudyError, match="an axis"):
        cube_of().rie.explore()
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(rie.StudyError, match="explore extra"):
        cube.rie.explore()
