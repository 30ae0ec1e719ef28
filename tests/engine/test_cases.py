"""Scattered points through a store, against the closed form of the quadratic landscape."""

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from tests.storage.support import assert_same, command, counting, flip, study_file, sweep


def check(study, store):
    """One cycle from rest: up to (ℓmax − ρ)/k, and back no further than ρ/k."""
    cube = sweep(study, store).load()
    peak = np.maximum(0.5 * (1 - np.exp(-cube.S_max)) - cube.rho, 0) / cube.k
    assert abs(cube.scar - np.minimum(peak, cube.rho / cube.k)).max(skipna=False) < 1e-12
    assert_same(cube, sweep(study))
    assert_same(xr.open_zarr(store), cube)
    assert cube.rie.study == study
    assert command("verify", store).code == 0
    with counting() as computed:
        sweep(cube.rie.study, store)
    assert computed.call_count == 0
    return cube


def test_a_table_is_crossed_with_the_axes_and_kept_in_the_cube(tmp_path):
    (tmp_path / "cases.csv").write_text("rho;k\n0,1;1\n0,3;2\n0,1;1\n0,6;0,5\n")
    text = 'landscape = "quadratic"\ncases = { file = "cases.csv" }\nparameters = { S_max = [1, 2, 3, 5] }'
    file, store = study_file(tmp_path, text), tmp_path / "scan.zarr"
    cube = check(rie.Study.from_file(file), store)
    assert dict(cube.sizes) == {"S_max": 4, "case": 4}
    assert cube.rho.values.tolist() == [0.1, 0.3, 0.1, 0.6]

    flip(store / "rho/c/0")
    assert "damaged: rho/c/0" in command("verify", store).out
    (tmp_path / "cases.csv").write_text("rho,k\n0.1,1\n0.3,2\n0.1,1\n0.7,0.5\n")
    assert "rho at position 3 is 0.6 in the store and 0.7" in command("run", file, "-o", store).err


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube", "uniform"])
def test_a_sampler_fills_its_bounds_and_its_seed_counts(tmp_path, method):
    cases = {"method": method, "num": 20, "seed": 1, "bounds": {"rho": [0.01, 0.5], "k": [1, 2], "S_max": [1, 5]}}
    cube = check(rie.Study("quadratic", outputs=["scar"], cases=cases), tmp_path / "scan.zarr")
    assert 1 <= cube.k.min() < 1.25 < 1.75 < cube.k.max() <= 2
    with pytest.raises(rie.StudyError, match="another study"):
        sweep(rie.Study("quadratic", outputs=["scar"], cases=cases | {"seed": 2}), tmp_path / "scan.zarr")


def test_data_arrays_that_share_a_dimension_vary_together(tmp_path):
    lines = {"cell line": ["HeLa", "MCF-7", "Hep G2 β"]}
    parameters = {
        "rho": xr.DataArray([0.1, 0.2, 0.3], lines),
        "k": xr.DataArray([[1, 2, 3], [4, 5, 6]], {"day": [0.5, 7]} | lines),
        "S_max": [5, 2, 1],
    }
    cube = check(rie.Study("quadratic", parameters=parameters), tmp_path / "scan.zarr")
    assert cube.scar.dims == ("cell line", "day", "S_max")
    assert float(cube.scar.sel({"cell line": "MCF-7", "day": 7, "S_max": 5})) == pytest.approx(0.2 / 5)


def test_a_long_table_comes_back_exactly(tmp_path):
    study = rie.Study("quadratic", outputs=["scar"], cases={"num": 20_000, "bounds": {"rho": [0, 1]}})
    stored = rie.sweep(study, tmp_path / "scan.zarr", progress=False).rie.study
    assert stored.parameters["rho"].values.tobytes() == study.parameters["rho"].values.tobytes()
