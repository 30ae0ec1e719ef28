"""Reading a cube, whole or partial, with this package and without it."""

import json
import warnings

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.storage.location import Location
from tests.storage.support import assert_same, command, flip, python, small, sweep

BOTH = ["energetic", "balanced_viscosity"]
PLAIN = """
import sys, warnings, xarray
warnings.simplefilter("error", RuntimeWarning)
cube = xarray.open_zarr("scan.zarr")
point = cube.sel(rho=0.1, S_max=5, solution="balanced_viscosity").load()
assert "rie_fast" not in sys.modules
assert all(cube[name].long_name for name in cube.variables)
meanings = dict(zip(cube.regime.flag_values, cube.regime.flag_meanings.split()))
print(cube.status.dtype, cube.regime.dtype, meanings[int(point.regime)], round(float(point.ell_jump), 12))
"""


@pytest.fixture
def store(tmp_path):
    sweep(small(), tmp_path / "scan.zarr")
    return tmp_path / "scan.zarr"


def test_xarray_reads_the_cube_without_this_package(tmp_path):
    study = small(solution=BOTH, parameters={"rho": {"start": 0.01, "stop": 0.5, "num": 50}})
    sweep(study, tmp_path / "scan.zarr", points=100)
    with python("-c", PLAIN, cwd=tmp_path) as reader:
        out, err = reader.communicate(timeout=120)
    assert (out, err) == ("int8 int8 reversible 0.25\n", "")


@pytest.mark.parametrize(
    "study",
    [
        rie.Study("double_well"),
        rie.Study("double_well", solution=BOTH),
        rie.Study("double_well", outputs=["status"], parameters={"rho": [0.1]}),
        small(solution=BOTH, steps=[100, 200], outputs="all", title="Épigénétique"),
        small(steps="exact", parameters={"rho": [0.9, 0.8], "q_upper": [1, np.inf]}),
    ],
    ids=["no axis", "solution", "status alone", "all outputs", "no jump anywhere"],
)
def test_every_way_to_a_cube_gives_the_same_one(tmp_path, study):
    store, expected = tmp_path / "scan.zarr", sweep(study)
    with warnings.catch_warnings():
        warnings.simplefilter("error", rie.PartialCubeWarning)
        for cube in (sweep(study, store, points=50), sweep(study, store), sweep(study, lazy=True)):
            assert_same(cube, expected)
            xr.testing.assert_identical(cube, expected)
            assert cube.rie.study == study
    assert_same(xr.open_zarr(store), expected)
    assert json.loads(command("info", store, "--json").out)["status"]["ok"] == study.size
    assert command("verify", store).code == 0


@pytest.mark.parametrize("lost", ["*", "status", "ell_jump"])
def test_a_partial_cube_shows_its_pending_points(store, lost):
    for path in store.glob(f"{lost}/c/0/1"):
        path.unlink()
    with pytest.warns(rie.PartialCubeWarning, match="3 of its 4 blocks"):
        cube = rie.open_cube(store)
    sweep(small(), store)  # what was opened stays as it was
    pending = cube.status == 0
    assert pending.sum() == pending[:4, 3:].sum() == 8
    assert cube.q_res.isnull().equals(pending)
    assert (cube.regime == 0).equals(pending)
    assert cube.where(~pending).equals(sweep(small()).where(~pending))


def test_info_and_plain_xarray_show_pending_points_too(store):
    for path in store.glob("*/c/0/1"):
        path.unlink()
    assert "is partial: 77.1% done" in command("info", store).out
    facts = json.loads(command("info", store, "--json").out)
    assert (facts["partial"], facts["done"], facts["status"]["pending"]) == (True, 27, 8)
    assert sum(facts["regime"].values()) == 27
    assert "1 block pending" in command("verify", store).err
    block = xr.open_zarr(store).isel(rho=slice(4), S_max=slice(3, None))
    assert (block.status == 0).all()
    assert (block.regime == 0).all()
    assert block.scar.isnull().all()


def test_a_cube_opens_with_nothing_but_its_root_file(store, tmp_path):
    (tmp_path / "begun.zarr").mkdir()
    (store / "zarr.json").rename(tmp_path / "begun.zarr/zarr.json")
    with pytest.warns(rie.PartialCubeWarning):
        assert rie.open_cube(tmp_path / "begun.zarr").sel(rho=0.15, S_max=2).status == 0


def test_a_bad_chunk_is_an_error_and_never_a_number(store):
    cube = rie.open_cube(store)
    flip(store / "scar/c/0/0")
    (store / "ell_jump/c/0/0").unlink()
    for name, fault in (("scar", "damaged"), ("ell_jump", "missing")):
        with pytest.raises(rie.RunError, match=f"{name}/c/0/0 is {fault}"):
            cube[name].load()
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store).scar.load()


def test_an_open_cube_never_shows_the_study_that_overwrote_it(store):
    first = rie.open_cube(store)
    second = sweep(small(parameters={"k": 2}), store, overwrite=True)
    with pytest.raises(rie.RunError, match="overwritten"):
        (first.scar - second.scar).load()


def test_a_slice_reads_only_its_own_chunks(store, monkeypatch):
    cube, read, keys = rie.open_cube(store), Location.read, []
    monkeypatch.setattr(Location, "read", lambda self, key: keys.append(key) or read(self, key))
    cube.scar.sel(rho=0.05).load()
    assert sorted(key for key in keys if "/c/" in key) == ["scar/c/0/0", "scar/c/0/1"]


def test_a_relative_store_survives_a_change_of_folder(store, monkeypatch):
    monkeypatch.chdir(store.parent)
    cube = rie.open_cube("scan.zarr")
    monkeypatch.chdir(store)
    assert (cube.status == 1).all()
