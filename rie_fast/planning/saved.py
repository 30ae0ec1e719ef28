"""A design as a dataset that carries its study and settings, and as a NetCDF file. docs/design.md gives the format."""

import io
import json
import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from rie_fast.analysis.settings import plain
from rie_fast.errors import StudyError
from rie_fast.fitting.saved import MAX_BYTES
from rie_fast.fitting.studies import completed
from rie_fast.model.axes import KEYS, Varying
from rie_fast.model.study import Study
from rie_fast.storage.contents import is_design, stored_study
from rie_fast.tables.text import read_bytes


def open_design(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a design that `rie design` or `to_netcdf` saved."""
    content = read_bytes(path := Path(os.path.expanduser(path)), MAX_BYTES)
    try:
        stored = (
            xr.load_dataset(io.BytesIO(content), engine="scipy")
            if content.startswith(b"CDF")
            else xr.load_dataset(path)
        )
    except (ValueError, LookupError, TypeError, OverflowError, OSError):
        stored = xr.Dataset()
    if not is_design(stored.attrs, path):
        raise StudyError(f"{path} is not a saved design, or it is damaged. Name a file that `rie design` wrote.")
    return stored


def designed_study(design: xr.Dataset) -> Study:
    """The study at the designed values, for the points that a selection has left."""
    study, dims = stored_study(design.attrs, "This design"), tuple(map(str, design.feasible.dims))
    for dim in set(dims) & set(KEYS):
        raise StudyError(f"The designed values differ along {dim}, which a study cannot hold. Select one {dim} first.")
    study = study.at(**{dim: design[dim].item() for dim in study.dims if dim in design.coords and dim not in dims})
    labels = {dim: plain(design[dim].values) for dim in dims}
    parameters: dict[str, Any] = {dim: own for dim, own in labels.items() if dim in study.parameters}
    for name in json.loads(design.attrs["design"])["free"].keys() & study.parameters.keys():
        if name not in design:
            raise StudyError(f"The selection has left out the designed value of {name}. Keep it.")
        values = design[name].transpose(*dims).values.copy()
        parameters[name] = Varying(dims, values, labels) if dims else float(values)
    with suppress(StudyError):  # the designed protocol may end before the study's own times
        return study.replace(parameters=parameters)
    return completed(partial(study.replace, times=None, outputs=None), parameters, {})
