"""Axes and labels come back from a cube as they were typed."""

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from tests.storage.support import small, sweep


@pytest.mark.parametrize("stored", [False, True])
def test_a_float32_axis_answers_to_what_was_typed_and_keeps_its_values(tmp_path, stored):
    def study(values):
        return small(parameters={"rho": values, "k": xr.DataArray([1, 2], coords={"dose": values})})

    values = np.array([0.1, 0.3], "float32")
    cube = sweep(study(values), tmp_path / "scan.zarr" if stored else None)
    assert study(values) == study(values.astype(float)) == cube.rie.study
    assert cube.scar.sel(rho=0.1, dose=0.1, S_max=5) == pytest.approx(0.4)
    assert cube.sel(rho=0.1, dose=0.1, S_max=5).rie.trajectory().q[-1] == pytest.approx(0.25)


@pytest.mark.parametrize("values", [np.linspace(0, 1, 1025), [1, 1234567], [0.1, 0.5], [1e-60, 1e60]])
def test_other_axes_stay_float64(values):
    assert sweep(small(parameters={"rho": values})).rho.dtype == float


@pytest.mark.parametrize("stored", [False, True])
def test_a_label_may_be_infinite(tmp_path, stored):
    study = small(parameters={"k": xr.DataArray([1, 2, 3], coords={"age": [-np.inf, 1, np.inf]})})
    cube = sweep(study, tmp_path / "scan.zarr" if stored else None)
    assert cube.rie.study == study
    assert cube.rie.trajectory(age=np.inf, rho=0.15, S_max=5).rie.study.parameters["k"] == 3


def test_a_label_may_not_be_nan():
    with pytest.raises(rie.StudyError, match="NaN cannot label"):
        small(parameters={"k": xr.DataArray([1, 2], coords={"age": [1, np.nan]})})
