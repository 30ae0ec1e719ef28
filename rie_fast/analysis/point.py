"""The one point that a selection and some keywords name, checked against the cube's values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.analysis.replay import check_path, check_sample
from rie_fast.analysis.settings import KEYS, contradiction, fixed_settings, missing, settings
from rie_fast.analysis.slices import is_path, position, select
from rie_fast.errors import StudyError
from rie_fast.model.study import Study


def checked_study(data: xr.Dataset, study: Study, given: Mapping[str, Any]) -> Study:
    """The study of one point. `given` chooses along dimensions, and sets parameters, on the grid or not."""
    if is_path(data, study):
        check_path(data, study)
        return study.at(**given)
    given = {name: value if np.ndim(value) else np.asarray(value).item() for name, value in given.items()}
    elsewhere = {}
    for name in [name for name in given if name not in (*KEYS, *study.parameters)]:
        if name in data.dims or (name in data.coords and np.array_equal(data[name].values, given[name])):
            data = data.isel(dict.fromkeys(data[name].dims, position(data, name, given.pop(name))))
        elif name in data.coords:
            elsewhere[name] = given.pop(name)
    if elsewhere and (contradiction(data, study) or elsewhere.keys() - study.dims):
        raise StudyError(
            f"The selection has fixed {', '.join(elsewhere)} at another value. Select from the whole cube."
        )

    data = _restored(data, {name: given[name] for name in study.dims if name in given})
    known, fixed = settings(data, study), fixed_settings(data, study)
    moved = {name for name, value in study.parameters.items() if elsewhere.keys() & getattr(value, "dims", ())}
    labels = {dim: data[dim].item() for dim in study.dims if moved and dim in data.coords and data[dim].size == 1}
    point = study.at(**labels | {name: fixed[name] for name in fixed.keys() - moved} | elsewhere | given)
    if loose := [name for name in known if name not in (*fixed, *given, *moved)]:
        dims = ", ".join(dict.fromkeys(str(dim) for name in loose for dim in known[name].dims if data.sizes[dim] != 1))
        raise StudyError(
            f"A trajectory is of one point, as are cells, so it needs a value for {dims}. Give it, or select it."
        )
    if point.size == 1:  # or else `simulate` says what is lacking
        lacking = {name: given[name] for name in missing(known, study) if name in given}
        check_sample(_around(_restored(data, lacking), study, given), study)
    return point


def cells_at(data: xr.Dataset, study: Study, given: Mapping[str, Any]) -> xr.Dataset:
    """The point's cells, at the times and for the marks that the selection or `given` has kept."""
    from rie_fast.engine.cells import study_of_cells
    from rie_fast.engine.simulate import one_point
    from rie_fast.engine.sweep import sweep

    further = ("t",) * bool(study.times) + ("mark",) * bool(study.marks)
    kept = select(data, study, {name: value for name, value in given.items() if name in further})
    point = checked_study(kept, study, {name: value for name, value in given.items() if name not in further})
    cells = sweep(study_of_cells(one_point(point, {}, "cells")), progress=False)
    for dim in (dim for dim in further if dim in kept.coords and dim in cells.dims and not is_path(data, study)):
        labels = kept[dim].values
        places = np.reshape([position(cells, dim, label) for label in labels.ravel().tolist()], labels.shape)
        cells = cells.isel({dim: places})
    return cells


def _restored(data: xr.Dataset, given: Mapping[str, Any]) -> xr.Dataset:
    """Take a coordinate that was dropped to be as given. The check tells if it was not."""
    present = {*data.variables, *data.dims}
    return data.assign_coords({name: v for name, v in given.items() if name not in present and not np.ndim(v)})


def _around(data: xr.Dataset, study: Study, given: Mapping[str, Any]) -> xr.Dataset:
    """The points at the given values, or else their neighbours on both sides."""
    for name, wanted in given.items():
        variable = settings(data, study).get(name)
        if variable is None or variable.ndim != 1 or np.ndim(wanted):
            continue
        values = variable.values
        if values.dtype.kind in "iuf" and np.asarray(wanted).dtype.kind in "iuf":
            below, above = values[values <= wanted], values[values >= wanted]
            wanted = [*np.sort(below)[-1:], *np.sort(above)[:1]]
        if (near := np.flatnonzero(np.isin(values, wanted))).size:
            data = data.isel({variable.dims[0]: near})
    return data
