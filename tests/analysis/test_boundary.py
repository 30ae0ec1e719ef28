import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from tests.analysis.pictures import ELL_MAX, cube_of, span


def test_boundaries_match_the_closed_form_far_inside_a_cell(cube):
    edges = cube.rie.boundary("rho")
    peak = 0.5 * (1 - np.exp(-cube.S_max))
    assert edges.dims == ("transition", "k", "S_max")
    assert abs(edges.sel(transition="locked_in->unmarked") - peak).max(skipna=False) < 1e-12
    assert abs(edges.sel(transition="reversible->locked_in") - peak / 2).max(skipna=False) < 1e-12


def test_a_regime_that_hides_between_two_grid_points_is_found_on_a_descending_axis():
    edges = cube_of({"rho": [0.9, 0.01]}).rie.boundary("rho")
    assert edges.to_series().to_dict() == pytest.approx(
        {"reversible->locked_in": ELL_MAX / 2, "locked_in->unmarked": ELL_MAX}, abs=1e-12
    )


def test_a_line_without_the_change_is_nan(cube):
    edges = cube.rie.boundary("S_max", k=1).sel(transition="unmarked->locked_in")
    assert edges.sel(rho=0.3) == pytest.approx(-np.log(1 - 0.6), abs=1e-12)
    assert np.isnan(edges.sel(rho=0.6))
    assert cube.rie.boundary("k").sizes["transition"] == 0


def test_solutions_steps_cases_and_formulas_are_followed():
    k = xr.DataArray([0.5, 1, 2], dims="line")
    parameters = {"rho": [0.01, 0.6], "k": k, "a": "0.1/k^2"}
    cube = cube_of(parameters, solution=["energetic", "balanced_viscosity"], steps=[100, 200])
    edges = cube.rie.boundary("rho", var="switched").sel(transition="True->False")
    assert abs(edges.sel(solution="energetic") - ELL_MAX).max(skipna=False) < 1e-12
    assert abs(edges.sel(solution="balanced_viscosity") - (ELL_MAX - 0.1 / k)).max(skipna=False) < 1e-12
    one = cube.isel(line=2, solution=1, steps=0).rie.boundary("rho", var="switched")
    assert one.item() == pytest.approx(ELL_MAX - 0.05, abs=1e-12)


def test_a_change_that_comes_twice_is_given_twice():
    cube = cube_of({"c": span(0, 9, 19), "rho": 0.3, "ell_inf": "0.5*sin(c)^2"}, "quadratic")
    first = np.arcsin(np.sqrt(0.3 / ELL_MAX))
    edges = cube.rie.boundary("c").sel(transition=["unmarked->locked_in", "unmarked->locked_in (2)"])
    assert edges.values == pytest.approx([first, first + np.pi], abs=1e-11)


def test_each_mark_has_its_own_boundary(marks):
    edges = marks.rie.boundary("S_max", c=0).sel(transition="unmarked->locked_in")
    assert edges.values == pytest.approx([1, -np.log(1 - 0.2 / 0.45) / 3], abs=1e-8)


def test_failures_are_no_boundary(failing):
    assert failing.rie.boundary("c").sizes["transition"] == 0
    cube = cube_of({"c": [-1, 2]}, response="sqrt(c^2 - 1)*S")
    with pytest.warns(rie.FailedPointsWarning):
        assert cube.rie.boundary("c").sizes["transition"] == 0


def test_what_cannot_be_bisected_is_refused(cube):
    with pytest.raises(rie.StudyError, match="discrete"):
        cube.rie.boundary("rho", var="scar")
    with pytest.raises(rie.StudyError, match="not a parameter's axis"):
        cube_of(steps=[100, 200]).rie.boundary("steps")
    with pytest.raises(rie.StudyError, match="drop=True"):
        cube.sel(k=2, drop=True).rie.boundary("rho")
    with pytest.raises(rie.StudyError, match="formula of rho"):
        cube_of({"rho": [0.1, 0.3], "k": xr.DataArray([1, 2], dims="rho")}).rie.boundary("rho")
