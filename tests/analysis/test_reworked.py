"""Whatever xarray did to a cube, `.rie` agrees with its values or refuses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.analysis.export import write_netcdf
from tests.analysis.pictures import cube_of

PEAK = 1 - np.exp(-5)
RHO = [0.1, 0.3, 0.9]
BOTH = {"solution": ["energetic", "balanced_viscosity"], "steps": [100, 200]}
DIFFERS = "here, but the study in the attributes gives"
FIXTURES = Path(__file__).parents[1] / "fixtures"
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def joined(dim, name="ell_inf", values=(0.5, 0.8), **keys):
    cubes = [cube_of({"rho": RHO, name: value}, **keys) for value in values]
    return xr.concat(cubes, pd.Index(values, name=dim))


def end(path):
    return path.q.isel(t=-1).values


def test_a_join_along_a_parameter_is_followed():
    cube = joined("ell_inf")
    point = cube.sel(ell_inf=0.8, rho=0.3)
    assert point.q_res == pytest.approx(0.45)
    assert end(point.rie.trajectory()) == pytest.approx(0.45)
    assert end(cube.rie.trajectory(ell_inf=0.8, rho=0.3)) == pytest.approx(0.45)
    assert point.rie.trajectory().rie.study.parameters["ell_inf"] == 0.8
    edges = cube.rie.boundary("rho").sel(transition="locked_in->unmarked")
    assert edges.values == pytest.approx([0.5 * PEAK, 0.8 * PEAK], abs=1e-12)
    assert cube.rie.boundary("ell_inf", rho=0.3).item() == pytest.approx(0.6 / PEAK, abs=1e-12)
    with pytest.raises(rie.StudyError, match="needs a value for ell_inf"):
        cube.rie.trajectory(rho=0.3)
    with pytest.raises(rie.StudyError, match=r"ell_inf is \[0.8\] here, and \[0.5\] in the study"):
        _ = point.rie.study
    assert cube.sel(ell_inf=0.5).rie.study.parameters["ell_inf"] == 0.5


@pytest.mark.parametrize(("name", "values"), [("ell_inf", (0.5, 0.8)), ("ell_inf", (0.5, 0.50001)), ("k", (1, 2))])
def test_a_join_that_does_not_name_the_difference_is_refused_where_it_differs(name, values):
    cube = joined("run", name, values)
    first, second = values
    assert end(cube.rie.trajectory(run=first, rho=0.3)) == pytest.approx(cube.q_res.sel(run=first, rho=0.3).item())
    for ask in (
        lambda: cube.sel(run=second, rho=0.3, drop=False).rie.trajectory(),
        lambda: cube.sel(run=second, drop=True).rie.plot_loop(rho=0.25),
        lambda: cube.rie.trajectory(rho=0.3),
        lambda: cube.rie.boundary("rho"),
        lambda: cube.chunk().rie.boundary("rho", run=second),
        lambda: cube.mean("run", keep_attrs=True).rie.trajectory(rho=0.3),
    ):
        with pytest.raises(rie.StudyError, match=DIFFERS):
            ask()


def test_solutions_and_steps_can_be_joined():
    solutions = ["energetic", "balanced_viscosity"]
    cubes = [cube_of({"rho": [0.1, 0.4, 0.9]}, solution=solution) for solution in solutions]
    cube = xr.concat(cubes, pd.Index(solutions, name="solution"))
    assert cube.rie.boundary("rho", var="switched").values.ravel() == pytest.approx([PEAK / 2, PEAK / 2 - 0.15])
    cube = xr.concat([cube_of(steps=steps) for steps in (100, 200)], pd.Index([100, 200], name="steps"))
    assert cube.sel(steps=200).rie.trajectory().sizes["t"] == 201


def test_joined_batches_of_cases_replay_their_own_case():
    batches = [
        cube_of({"rho": xr.DataArray(rho, dims="case"), "k": xr.DataArray(k, dims="case")})
        for rho, k in (([0.1, 0.2], [1, 2]), ([0.3, 0.4], [3, 4]))
    ]
    cube = xr.concat(batches, "case")
    renumbered = cube.assign_coords(case=list("abcd"))
    for i, label in enumerate("abcd"):
        assert end(cube.isel(case=i).rie.trajectory()) == pytest.approx(cube.q_res[i].item())
        assert end(renumbered.rie.trajectory(case=label)) == pytest.approx(cube.q_res[i].item())
    with pytest.raises(rie.StudyError, match="fits 2 points"):
        cube.rie.trajectory(case=1)
    with pytest.raises(rie.StudyError, match=DIFFERS):
        cube.drop_vars(["rho", "k"]).isel(case=3).rie.trajectory()
    with pytest.raises(rie.StudyError, match="whole cube"):
        cube.isel(case=3).rie.trajectory(case=0)
    assert end(batches[1].isel(case=1).rie.trajectory(case=0)) == pytest.approx(cube.q_res[2].item())


@pytest.mark.parametrize(
    "rework",
    [
        lambda cube: cube.assign_coords(rho=cube.rho * 1.1),
        lambda cube: cube.assign_coords(rho=np.roll(RHO, 1)),
        lambda cube: cube.assign_coords(ell_inf=0.8),
        lambda cube: cube.assign(scar=cube.scar * 100),
        lambda cube: xr.merge([cube.drop_vars("scar"), cube_of({"rho": RHO, "k": 2})[["scar"]]]),
        lambda cube: cube.interp(rho=[0.1, 0.2, 0.9]),
        lambda cube: cube.shift(rho=1),
    ],
)
def test_values_that_have_left_their_labels_are_refused(rework):
    cube = rework(cube_of({"rho": RHO}))
    with pytest.raises(rie.StudyError, match=DIFFERS):
        cube.isel(rho=1).rie.trajectory()
    with pytest.raises(rie.StudyError, match=DIFFERS):
        cube.rie.boundary("rho")


@pytest.mark.parametrize("how", ["mean", "sum", "std", "max"])
def test_a_reduction_has_no_trajectory_and_no_boundary(how):
    cube = cube_of({"rho": RHO, "k": xr.DataArray([0.5, 1, 2], dims="cell")})
    reduced = getattr(cube, how)("cell", keep_attrs=True)
    with pytest.raises(rie.StudyError, match="needs a value for cell"):
        reduced.rie.trajectory(rho=0.3)
    for point in ({"cell": 1}, {"k": 1}):
        with pytest.raises(rie.StudyError, match="reduced"):
            reduced.rie.trajectory(rho=0.3, **point)
    with pytest.raises(rie.StudyError, match="reduction"):
        reduced.rie.boundary("rho")


def test_a_reduction_is_drawn_without_computing(monkeypatch):
    cube = cube_of({"rho": RHO, "k": [1, 2], "S_max": xr.DataArray([0.5, 1, 5], dims="cell")})
    monkeypatch.setattr("rie_fast.evaluate.model.Model.__call__", None)
    ax = cube.mean("cell", keep_attrs=True).rie.plot_map("switched", cmap="magma")
    assert ax.collections[0].get_cmap().name == "magma"


def test_a_map_s_title_follows_the_coordinates():
    title = joined("ell_inf").rie.plot_map("scar", ell_inf=0.8).get_title()
    assert "= 0.8" in title
    assert "= 0.5" not in title
    assert "joined" in joined("run").rie.plot_map("scar", run=0.8).get_title()


def test_a_wrong_label_from_a_file_is_named(tmp_path):
    k = xr.DataArray(np.arange(1, 7), coords={"line": list("abcdef")})
    for cube in (through(cube_of({"k": k}), tmp_path) for through in (through_zarr, through_netcdf)):
        assert cube.rie.trajectory(line="c").rie.study.parameters["k"] == 3
        with pytest.raises(rie.StudyError, match="not on its axis"):
            cube.rie.trajectory(line="g")


def through_zarr(cube, folder):
    rie.sweep(cube.rie.study, folder / "a.zarr", progress=False)
    return xr.open_zarr(folder / "a.zarr")


def through_netcdf(cube, folder):
    write_netcdf(cube, folder / "a.nc")
    return xr.load_dataset(folder / "a.nc")


@pytest.mark.parametrize(
    "rework",
    [
        through_zarr,
        through_netcdf,
        lambda cube, _: cube.transpose().sortby("rho", ascending=False),
        lambda cube, _: cube.where(cube.rho != 0.3).where(cube.status == 1).combine_first(cube),
        lambda cube, _: cube.where(cube.steps == 200),
        lambda cube, _: cube.astype("float32").assign_coords(rho=cube.rho.astype("float32")),
        lambda cube, _: cube.assign(twice=2 * cube.scar).assign_coords(batch="first"),
        lambda cube, _: cube.stack(both=["k", "steps"]).unstack(),
        lambda cube, _: xr.concat([cube.isel(rho=[2]), cube_of({"rho": RHO[:2], "k": [1, 2]}, **BOTH)], "rho"),
    ],
)
def test_what_keeps_the_values_keeps_the_answers(rework, tmp_path):
    cube = cube_of({"rho": RHO, "k": [1, 2]}, **BOTH)
    other, point = rework(cube, tmp_path), {"solution": "balanced_viscosity", "steps": 200, "k": 2}
    xr.testing.assert_identical(other.rie.trajectory(rho=0.1, **point), cube.rie.trajectory(rho=0.1, **point))
    xr.testing.assert_identical(other.sel(point).rie.trajectory(rho=0.2), cube.rie.trajectory(rho=0.2, **point))
    edges = [each.rie.boundary("rho", "switched").sel(point).item() for each in (other, cube)]
    assert edges == pytest.approx([PEAK / 2 - 0.3] * 2, abs=1e-12)


def test_a_dropped_value_may_be_given_again_if_it_is_the_right_one():
    cube = cube_of({"rho": RHO, "k": [1, 2]})
    part = cube[["q_res"]].sel(k=2, drop=True)
    assert end(part.rie.trajectory(rho=0.3, k=2)) == pytest.approx(part.q_res.sel(rho=0.3).item())
    with pytest.raises(rie.StudyError, match=DIFFERS):
        part.rie.trajectory(rho=0.3, k=1)


def test_an_axis_that_has_lost_its_numbers_is_refused():
    cube = cube_of({"rho": RHO})
    assert end(cube.rie.trajectory(rho=cube.rho[0])) == pytest.approx(cube.q_res[0].item())
    for other in (cube.drop_vars("rho"), cube.assign_coords(rho=["low", "middle", "high"])):
        with pytest.raises(rie.StudyError, match="do not give the value of rho"):
            other.rie.trajectory(rho=0.1)


def test_a_point_without_values_is_replayed_only_in_a_plain_selection(partial):
    assert partial.isel(k=-1, rho=-1, S_max=-1).rie.trajectory().status == 1
    cube = joined("run")
    with pytest.raises(rie.StudyError, match="no value here"):
        cube.where(cube.rho != 0.3).rie.trajectory(run=0.8, rho=0.3)


def test_a_convergence_plot_takes_no_limit_from_another_study():
    cube = joined("run", steps=[100, 200])
    with pytest.raises(rie.StudyError, match=DIFFERS):
        cube.rie.plot_convergence("q_res", run=0.8, rho=0.3)


def test_a_joined_trajectory_is_not_drawn_on_the_first_one_s_landscape():
    paths = xr.concat([rie.simulate(rie.Study("double_well", steps=100), k=k) for k in (1, 2)], "run")
    assert paths.isel(run=0, t=slice(10, None, 2)).rie.plot_landscape().has_data()
    for plot in (paths.isel(run=1).rie.plot_landscape, paths.isel(run=1).rie.plot_loop):
        with pytest.raises(rie.StudyError, match=DIFFERS):
            plot()
    with pytest.raises(rie.StudyError, match="several trajectories"):
        paths.rie.plot_loop()


def test_marks_are_compared_by_name(marks):
    point = {"c": 0.1, "S_max": 5}
    expected = marks.q_res.sel(point).values
    for part in (marks.isel(mark=[1, 0]), marks.isel(mark=1), marks.mean("mark", keep_attrs=True)):
        assert end(part.rie.trajectory(**point)) == pytest.approx(expected)
    with pytest.raises(rie.StudyError, match=DIFFERS):
        marks.assign_coords(mark=marks.mark.values[::-1]).rie.trajectory(**point)
    with pytest.raises(rie.StudyError, match="no mark"):
        marks.assign_coords(mark=["x", "y"]).rie.boundary("S_max")


def test_an_earlier_version_s_coupled_jump_is_let_through_with_a_warning(marks):
    cube = rie.sweep(marks.rie.study.at(c=0.1, S_max=5).replace(solution=BOTH["solution"]), progress=False)
    edited = cube.assign(q_res=cube.q_res + 1e-3)
    with pytest.raises(rie.StudyError, match=DIFFERS):
        edited.rie.trajectory(solution="balanced_viscosity")
    earlier = edited.assign_attrs(versions='{"rie-fast": "0.1.0"}')
    with pytest.warns(UserWarning, match="earlier version"):
        earlier.rie.trajectory(solution="balanced_viscosity")
    with pytest.raises(rie.StudyError, match=DIFFERS):
        earlier.rie.trajectory(solution="energetic")
    with pytest.raises(rie.StudyError, match=DIFFERS):
        earlier.assign(q_res=cube.q_res + 0.1).rie.trajectory(solution="balanced_viscosity")


@pytest.mark.filterwarnings("ignore::rie_fast.CoarseStepsWarning", "ignore::rie_fast.FailedPointsWarning")
@pytest.mark.parametrize("name", ["v1_scalar.zarr", "v1_coupled.zarr"])
def test_every_point_of_a_released_cube_is_replayed(name):
    cube = rie.open_cube(FIXTURES / name).load()
    for at in np.ndindex(cube.status.shape):
        point = cube.isel(dict(zip(cube.status.dims, at, strict=True)))
        assert end(point.rie.trajectory()) == pytest.approx(point.q_res.values, nan_ok=True)


def test_a_trajectory_on_other_times_is_drawn_unless_it_was_changed():
    path = rie.simulate(rie.Study("double_well")).interp(t=np.linspace(0, 1, 77))
    assert path.rie.plot_loop().lines
    with pytest.raises(rie.StudyError, match="q at t="):
        path.assign(q=1.01 * path.q).rie.plot_loop()
