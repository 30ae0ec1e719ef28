"""Cubes of experiments and populations: stored, checked, bisected, exported and taken apart into cells."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import rie_fast as rie
from tests.experiments.support import CONVEX_MARKS, holds, lognormal, normal, run
from tests.storage.support import REPOSITORY, assert_same, command, counting, files, flip, study_file, sweep

STORED = REPOSITORY / "tests" / "fixtures" / "v1_population.zarr"
DISH = """
landscape = "double_well"
solution = "balanced_viscosity"
response = "S"
times = { at = [0, 5, 2], since = "days" }
[protocol]
stages = [{ hold = "dose", duration = "days" }, { hold = 0, duration = 20 }]
[parameters]
dose = { start = 0, stop = 0.6, num = 7 }
days = [0, 2, 3]
[observables]
silenced = "q > 0"
[population]
cells = 101
vary.rho = { distribution = "lognormal", sigma = 0.3 }
"""


@pytest.fixture
def dish(tmp_path):
    return rie.Study.from_file(study_file(tmp_path, DISH))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"steps": "exact", "parameters": {"epsilon": [0, 2]}},
        {"steps": 30, "observables": {"gap": "1e6*(m - h)"}, **CONVEX_MARKS},
    ],
    ids=["stepped", "exact", "marks"],
)
def test_a_store_resumes_verifies_and_is_repaired(dish, tmp_path, keys):
    made, store = dish.replace(**keys), tmp_path / "dish.zarr"
    whole = rie.sweep(made, progress=False)
    assert_same(sweep(made, store), whole)
    assert_same(xr.open_zarr(store), whole)
    assert rie.open_cube(store).rie.study == made
    assert "all agree" in command("verify", store).out
    flip(next(path for path in (store / "q_sd" / "c").rglob("*") if path.is_file()))
    assert "damaged: q_sd" in command("verify", store).out
    with counting() as computed:
        assert_same(sweep(made, store), whole)
    assert computed.call_count == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"times": {"at": [0, 5, 3], "since": "days"}}, "times at position 2 is 2.0 in the store and 3.0"),
        ({"times": [0, 5, 2]}, "since days in the store"),
        ({"observables": {"silenced": "q >= 0"}}, "observable silenced is q > 0 in the store and q >= 0"),
        ({"population": {"cells": 102, "vary": {"rho": lognormal(0.3)}}}, "101 cells.* 102 cells"),
        ({"population": {"cells": 101, "vary": {"rho": lognormal(0.31)}}}, "sigma 0.31"),
        ({"protocol": holds(("dose", "days"), (0, 20), repeat=2)}, "repeat 2 in this study"),
    ],
)
def test_a_store_tells_every_new_key_apart(dish, tmp_path, keys, words):
    sweep(dish, tmp_path / "dish.zarr")
    with pytest.raises(rie.StudyError, match=words):
        sweep(dish.replace(**keys), tmp_path / "dish.zarr")


def test_the_spelling_of_a_number_and_a_table_for_fits_change_no_fingerprint(dish, tmp_path):
    other = DISH.replace("hold = 0,", 'hold = "0.0",').replace("0.3", '"3e-1"') + '[fit]\ndata = "absent.csv"\n'
    assert rie.Study.from_file(study_file(tmp_path, other)) == dish


def test_a_key_of_a_later_release_asks_for_an_upgrade(dish):
    cube = rie.sweep(dish, progress=False)
    cube.attrs["study"] = json.dumps(json.loads(cube.attrs["study"]) | {"lineages": 2})
    with pytest.raises(rie.StudyError, match=r"'lineages', which is new\. Upgrade"):
        _ = cube.rie.study


@pytest.mark.parametrize("read", [rie.open_cube, xr.open_zarr])
def test_the_stored_population_holds_its_closed_forms(read):
    """A play operator whose viscous state rises for `days` and then relaxes, in cells that differ in rho and k."""
    cube = read(STORED).load()
    assert dict(cube.sizes) == {"dose": 3, "days": 2, "t": 3}
    cells = cube.rie.cells(dose=1, days=2)
    rho, k = cells.rho.drop_vars(["rho", "k"]), cells.k.drop_vars(["rho", "k"])
    top = np.maximum(cube.dose - rho, 0) / k * -np.expm1(-k * cube.days / 2)
    q = top - np.maximum(top - rho / k, 0) * -np.expm1(-k * cube.t / 2)
    expected = {"q": q.mean("cell"), "q_sd": q.std("cell"), "marked": (q > 0.2).mean("cell"), "q_max": top.mean("cell")}
    for name, values in (expected | {"fraction_unmarked": (top == 0).mean("cell")}).items():
        np.testing.assert_allclose(cube[name], values.transpose(*cube[name].dims), rtol=0, atol=1e-13, err_msg=name)


def test_the_stored_population_keeps_its_fingerprint_and_its_cells_and_resumes(tmp_path):
    made, copy = rie.open_cube(STORED).rie.study, shutil.copytree(STORED, tmp_path / "copy.zarr")
    assert made.fingerprint.startswith("e4151ca3437d7b68")
    assert "6 points recomputed" in (outcome := command("verify", STORED)).out
    assert outcome.code == 0
    with counting() as computed:
        sweep(made, copy)
    assert computed.call_count == 0
    assert files(copy) == files(STORED)
    (copy / "marked" / "c" / "0" / "0" / "0").unlink()
    xr.testing.assert_allclose(sweep(made, copy), rie.open_cube(STORED), rtol=1e-12)


def test_a_cluster_gives_the_same_cube(dish, tmp_path):
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        found = [sweep(dish, store, client=client) for store in (None, tmp_path / "dish.zarr")]
    for cube in found:
        assert_same(cube, rie.sweep(dish, progress=False))


@pytest.mark.parametrize("var", ["switched", "fraction_jumped", "silenced"])
def test_a_boundary_in_a_population_is_the_half_effective_dose(dish, var):
    doses = rie.sweep(dish, progress=False).rie.boundary("dose", var=var).sel(transition="False->True")
    np.testing.assert_allclose(doses.sel(days=[2, 3]), 0.1 + 0.15, rtol=1e-12)
    assert doses.sel(days=0).isnull().all()
    assert ("t" in doses.dims) == (var == "silenced")


def test_a_boundary_of_a_comparison_at_each_time():
    keys = {
        "steps": "exact",
        "times": [2, 1, 3],
        "observables": {"on": "q > 0", "level": "q", "off": "1 - (q > 0)*(q < 9)"},
    }
    cube = run(protocol=holds(("dose", 3), repeat="n"), parameters={"dose": [0, 1], "epsilon": 2, "n": [1, 2]}, **keys)
    doses = cube.rie.boundary("dose", var="on", n=1).squeeze()
    np.testing.assert_allclose(doses, 0.1 + 0.15 / -np.expm1(-cube.t / 2), rtol=1e-12)
    assert cube.rie.boundary("dose", var="on", n=1, t=1).item() == doses.sel(t=1)
    assert cube.rie.boundary("dose", var="off", n=1, t=1).sel(transition="True->False") == doses.sel(t=1)
    for along, var, words in (("dose", "level", "discrete values"), ("n", "on", "counts the repeats")):
        with pytest.raises(rie.StudyError, match=words):
            cube.rie.boundary(along, var=var)


def test_the_cells_of_a_point_are_a_cube_of_their_own(dish):
    cube = rie.sweep(
        dish.replace(parameters={"s": [0.3, 0.1]}, population={"cells": 101, "vary": {"rho": lognormal("s")}}),
        progress=False,
    )
    cells, point = cube.rie.cells(dose=0.3, days=2, s=0.3), cube.sel(dose=0.3, days=2, s=0.3)
    assert cells.q.dims == ("cell", "t")
    np.testing.assert_allclose(cells.rho, 0.1 * np.exp(0.3 * norm.ppf((np.arange(101) + 0.5) / 101)), rtol=1e-14)
    np.testing.assert_array_equal(cells.switched, cells.rho + 0.15 < 0.3)
    np.testing.assert_allclose([cells.q.mean("cell"), cells.q.std("cell")], [point.q, point.q_sd], rtol=0, atol=1e-14)
    assert cells.rie.trajectory(cell=7).q[-1] == cells.q_res[7]
    assert point.sel(t=5).rie.cells().q.equals(cells.q.sel(t=5))
    assert point.rie.cells(t=5).q.equals(cells.q.sel(t=5))
    assert point.rie.cells(dose=0.28).switched.sum() < cells.switched.sum()
    with pytest.raises(rie.StudyError, match="needs a value for dose"):
        cube.rie.cells(days=2, s=0.3)
    with pytest.raises(rie.StudyError, match="no population"):
        run().rie.cells()


@pytest.mark.parametrize(
    "vary", [{}, {"k": lognormal(0.2), "x": normal(0.01)}, {"rho_down": lognormal(0.5), "rho": lognormal(0.5)}]
)
def test_cells_of_parameters_that_are_formulas_or_defaults(vary):
    cube = run(parameters={"k": "1 + x", "x": 0.5}, population={"cells": 20, "vary": vary}, times=[3])
    cells = cube.rie.cells()
    assert cells.sizes["cell"] == 20
    np.testing.assert_allclose([cells.scar.mean(), cells.scar.std()], [cube.scar, cube.scar_sd], rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", ["q", "silenced_sd", "fraction_switched"])
def test_an_edited_variable_is_noticed(dish, name):
    cube = rie.sweep(dish, progress=False)
    assert cube.isel(t=[2]).rie.trajectory(dose=0.3, days=2).q[-1] == pytest.approx(cube.q_res.sel(dose=0.3, days=2))
    with pytest.raises(rie.StudyError, match=f"^{name} at"):
        cube.assign({name: cube[name] * 1.001}).rie.cells(dose=0.3, days=2)


def test_an_export_has_a_row_for_each_point_and_time(dish, tmp_path):
    cube, store = sweep(dish, tmp_path / "dish.zarr").load(), tmp_path / "dish.zarr"
    for file, options in (
        ("all.csv", ()),
        ("all.nc", ()),
        ("one.csv", ("--at", "t=5")),
        ("end.csv", ("--var", "scar")),
    ):
        assert command("export", store, "-o", tmp_path / file, *options).code == 0
    table = pd.read_csv(tmp_path / "all.csv", converters=dict.fromkeys(("dose", "silenced", "scar_sd"), float))
    assert list(table)[:3] == ["dose", "days", "t"]
    back = table.set_index(["dose", "days", "t"]).to_xarray().sel(t=cube.t)
    np.testing.assert_array_equal(back.silenced, cube.silenced)
    np.testing.assert_array_equal(back.scar_sd, cube.scar_sd.broadcast_like(cube.q))
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "one.csv").t, [5] * 21)
    assert list(pd.read_csv(tmp_path / "end.csv")) == ["dose", "days", "scar", "status"]
    assert xr.load_dataset(tmp_path / "all.nc").rie.cells(dose=0.3, days=2).sizes["cell"] == 101


def test_a_dry_run_counts_the_stages_the_times_and_the_cells(tmp_path):
    out = command("run", study_file(tmp_path, DISH), "-o", tmp_path / "x.zarr", "--dry-run").out
    for line in (
        "Stages:        2",
        "Times:         3 at each point",
        "Cells:         101 at each point, 2,121 in all",
    ):
        assert line in out


def test_set_reaches_a_new_key_unless_a_parameter_has_its_name(tmp_path):
    def after(text, change):
        options = ("-o", tmp_path / "x.zarr", "--no-plot", "--overwrite", "--set", change)
        outcome = command("run", study_file(tmp_path, text), *options)
        return outcome.err if outcome.code else rie.open_cube(tmp_path / "x.zarr").rie.study

    assert after(DISH, "times=[1, 2]").times.at.tolist() == [1, 2]
    assert after(DISH, "population.cells=7").population.cells == 7
    for text in ('landscape = "times*q^2"\n[parameters]\ntimes = 1', 'landscape = "times*q^2"'):
        assert after(text, "times=[1, 2]").dims == ("times",)
    assert "parameters.times" in after('landscape = "times*q^2"\n[parameters]\ntimes = 1', "times=[1, 1]")


def test_the_keys_that_a_new_study_shows_work_as_they_stand(tmp_path):
    assert command("new", tmp_path / "new.toml").code == 0
    text = (tmp_path / "new.toml").read_text().replace('protocol = "cycle"', "")
    text = re.sub(r"^# (?=(protocol|times|observables|population) =)", "", text, flags=re.MULTILINE)
    cube = rie.sweep(rie.Study.from_file(study_file(tmp_path, text)).at(rho=0.1, S_max=5, k=1), progress=False)
    assert cube.silenced.values.tolist() == [0, 1, 1]
    assert cube.scar_sd > 0
