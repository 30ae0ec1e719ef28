"""Sobol indices against closed forms and SALib."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample

import rie_fast as rie
from tests.experiments.support import CONVEX_MARKS, holds, lognormal, run
from tests.storage.support import small, sweep


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def ramped(**parameters):
    study = rie.Study("quadratic", protocol="ramp", response="S", steps="exact", parameters=parameters)
    return rie.sweep(study, progress=False)


def test_the_scar_after_a_ramp_has_the_indices_of_its_closed_form():
    """max(ℓ - ρ, 0) has the variance 1/18, and its mean at one ℓ is ℓ²/2, whose variance is 1/45."""
    found = ramped(rho=midpoints(0, 1, 400), S_max=midpoints(0, 1, 500)).rie.sensitivity("scar")
    assert found.parameter.values.tolist() == ["rho", "S_max"]
    np.testing.assert_allclose([found["first"], found["total"]], [[0.4, 0.4], [0.6, 0.6]], rtol=2e-5)
    assert found.variance.item() == pytest.approx(1 / 18, rel=2e-5)


def test_they_agree_with_salib_within_its_sampling_error():
    bounds = {"rho": [0.01, 0.5], "k": [0.5, 2], "S_max": [0.5, 5], "a": [0.1, 0.3]}
    study = rie.Study("double_well", steps="exact", outputs=["scar"])
    grid = study.replace(parameters={name: midpoints(*ends, 36) for name, ends in bounds.items()})
    ours = rie.sweep(grid, progress=False).rie.sensitivity("scar")
    problem = {"num_vars": 4, "names": list(bounds), "bounds": list(bounds.values())}
    columns = sample(problem, 4096, calc_second_order=False, seed=0).T
    cases = {name: xr.DataArray(column, dims="case") for name, column in zip(bounds, columns, strict=True)}
    scars = rie.sweep(study.replace(parameters=cases), progress=False).scar.values
    theirs = analyze(problem, scars, calc_second_order=False, seed=1)
    for name, key in ("first", "S1"), ("total", "ST"):
        assert (abs(ours[name].values - theirs[key]) < theirs[f"{key}_conf"]).all()


def test_times_marks_and_solutions_stay_and_each_has_its_own_indices():
    keys = {"times": [0, 2, 6], "solution": ["energetic", "balanced_viscosity"], "steps": 50}
    keys |= {"population": {"cells": 5, "vary": {"rho": lognormal(0.2)}}, "protocol": holds(("dose", 3), (0, 3))}
    cube = run(**CONVEX_MARKS, **keys, parameters={"dose": [0.3, 0.5, 1], "rho": [0.05, 0.2]})
    found = cube.rie.sensitivity("q")
    assert dict(found["total"].sizes) == {"parameter": 2, "solution": 2, "t": 3, "mark": 2}
    assert found["total"].sel(t=0).isnull().all()  # nothing has moved yet
    y = cube.q.sel(t=6, mark="h", solution="energetic").transpose("dose", "rho").values
    own = found.sel(t=6, mark="h", solution="energetic")
    np.testing.assert_allclose(own["first"], [y.mean(1).var() / y.var(), y.mean(0).var() / y.var()], rtol=1e-12)
    np.testing.assert_allclose(own["total"], 1 - own["first"].values[::-1], rtol=1e-12)
    assert cube.rie.sensitivity("q", over="rho", t=6)["first"].dims == ("parameter", "solution", "dose", "mark")


def test_they_do_not_depend_on_the_units_or_the_origin():
    cube = sweep(small())
    moved = cube.assign(y=1e-9 * cube.scar + 1e-4).rie.sensitivity("y")
    np.testing.assert_allclose(moved["total"], cube.rie.sensitivity("scar")["total"], rtol=1e-8)


def test_a_stored_cube_is_reduced_a_few_blocks_at_a_time(tmp_path):
    axes = {name: midpoints(0.1, 1, 160) for name in ("rho", "k", "S_max")}
    study = rie.Study("quadratic", steps="exact", outputs=["scar"], parameters=axes)
    stored = sweep(study, tmp_path / "scan.zarr", points=40_000)
    right = stored.compute().rie.sensitivity("scar")
    tracemalloc.start()
    found, peak = stored.rie.sensitivity("scar"), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    xr.testing.assert_allclose(found, right, rtol=1e-12)
    assert peak < stored.scar.nbytes / 3


@pytest.mark.filterwarnings("ignore::rie_fast.PartialCubeWarning", "ignore::rie_fast.FailedPointsWarning")
def test_what_has_no_indices_is_refused_with_the_cause(tmp_path):
    cube = sweep(small(), tmp_path / "scan.zarr").compute()
    (tmp_path / "scan.zarr/status/c/0/0").unlink()
    failing = rie.Study("q^2/2 - c*q^4", solution="balanced_viscosity", parameters={"c": [0, 1], "rho": [0.1, 0.2]})
    scattered = rie.Study("quadratic", cases={"method": "sobol", "num": 8, "bounds": {"rho": [0, 1]}})
    for data, arguments, cause in [
        (rie.open_cube(tmp_path / "scan.zarr"), ["switched"], "12 points are still pending"),
        (sweep(failing), ["switched"], "2 points failed, as with runaway"),
        (cube, ["ell_jump"], "where nothing jumps"),
        (cube.where(cube.rho < 0.5), ["scar"], r"\.where leaves gaps"),
        (sweep(scattered), ["scar"], "SALib"),
        (xr.concat([cube, cube.isel(rho=[0])], "rho"), ["scar"], "values of rho stand twice"),
        (cube, ["regime"], "holds codes"),
        (cube, ["scars"], "Did you mean 'scar'"),
        (cube, ["scar", "k"], "'k' is not an axis of scar"),
        (cube.isel(rho=0, S_max=0), ["scar"], "No axis is left"),
        (cube.rie.trajectory(rho=0.15, S_max=1), ["q"], "trajectory"),
    ]:
        with pytest.raises(rie.StudyError, match=cause):
            data.rie.sensitivity(*arguments)


def test_the_picture_has_the_largest_index_on_top_or_a_curve_for_each_parameter():
    parameters = {"a": [0.1, 0.2], "dose": [0.1, 0.5, 1, 2], "epsilon": 1}
    cube = run(protocol=holds(("dose", 3), (0, 3)), steps="exact", times=[1, 3, 6], parameters=parameters)
    ax = cube.rie.plot_sensitivity("q_max", ax=Figure().subplots())
    found = cube.rie.sensitivity("q_max").sel(parameter=["dose", "a"])
    np.testing.assert_allclose([bar.get_width() for bar in ax.patches], [*found["total"], *found["first"]])
    assert "dose" in ax.get_yticklabels()[0].get_text()
    ax = cube.rie.plot_sensitivity("q", ax=Figure().subplots())
    np.testing.assert_allclose(ax.lines[0].get_ydata(), cube.rie.sensitivity("q")["total"].sel(parameter="dose"))
