"""The parameters at a cube's points, as its coordinates give them.

xarray hands on the first cube's attributes, whatever it does to the values. So the stored study supplies only what
the coordinates do not say.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import KEYS, Varying, describe
from rie_fast.model.study import Study


def plain(labels: np.ndarray) -> np.ndarray:
    """Text as a sweep gives it. From a file or a join it comes as objects, or in NumPy's other string type."""
    return labels.astype(object).astype(str) if labels.dtype.kind in "OT" else labels


def _own(study: Study) -> dict[str, Any]:
    keys = {key: Varying((key,), study.axes[key].copy()) if key in study.dims else getattr(study, key) for key in KEYS}
    return keys | dict(study.parameters)


def _stated(data: xr.Dataset, study: Study) -> dict[str, xr.Variable]:
    """The settings that the data carry. One that the study's author gave as a formula follows that formula."""
    found = {}
    for name, own in _own(study).items():
        if name not in data.variables or (isinstance(own, Formula) and name not in study.defaulted):
            continue
        variable = data.variables[name].to_base_variable().compute()
        if name == "solution" and variable.dtype.kind not in "iuf":
            found[name] = variable.copy(data=plain(variable.values))
        elif variable.dtype.kind in "iuf":
            found[name] = variable
    return found


def _looked_up(own: Varying, study: Study, labels: Mapping[Any, xr.Variable]) -> xr.Variable | None:
    """The study's values at these labels of their dimensions, if it has them all."""
    places = {}
    for dim in own.dims:
        if dim not in labels:
            return None
        found = pd.Index(study.axes[dim]).get_indexer(pd.Index(labels[dim].values.ravel().tolist()))
        if (found < 0).any():
            return None
        places[dim] = xr.Variable(labels[dim].dims, found.reshape(labels[dim].shape))
    return xr.Variable(own.dims, own.values).isel(places)


def settings(data: xr.Dataset, study: Study) -> dict[str, xr.Variable]:
    """Each parameter, `solution` or `steps` that the data fix or vary, over the data's dimensions."""
    found = _stated(data, study)
    for name, own in _own(study).items():
        if name in found:
            if found[name].dtype == np.float32:  # by way of its shortest decimal, so that 0.1 stays 0.1
                found[name] = found[name].copy(data=found[name].values.astype(str).astype(float))
        elif isinstance(own, Varying) and (values := _looked_up(own, study, data.variables)) is not None:
            found[name] = values
    return found


def fixed_settings(data: xr.Dataset, study: Study) -> dict[str, Any]:
    """The settings that have one value throughout the data."""
    values = {name: np.unique(variable.values) for name, variable in settings(data, study).items()}
    return {name: distinct.item() for name, distinct in values.items() if distinct.size == 1}


def missing(known: Mapping[str, Any], study: Study) -> list[str]:
    """What the study varies and is not `known`, as after a reduction."""
    return [name for name, own in _own(study).items() if isinstance(own, Varying) and name not in known]


def contradiction(data: xr.Dataset, study: Study) -> str | None:
    """A coordinate that says otherwise than the study, in words."""
    own = _own(study)
    for name, stated in _stated(data, study).items():
        if isinstance(value := own[name], Formula):
            continue
        values = np.asarray(value.values if isinstance(value, Varying) else value)
        rides = isinstance(value, Varying) and value.dims != (name,)
        precision = stated.dtype if stated.dtype.kind == "f" == values.dtype.kind else values.dtype
        if rides and (expected := _looked_up(value, study, data.variables)) is not None:
            agrees = (stated == expected.astype(precision)).values
        else:
            agrees = np.isin(stated.values, values.astype(precision))
        if not agrees.all():
            return f"{name} is {describe(stated.values)} here, and {describe(values)} in the study"
    return None


def is_joined(data: xr.Dataset, study: Study) -> bool:
    """Whether the coordinates hint at values from another study."""
    foreign = {*data.dims, *data.coords} - {*study.dims, *study.parameters, *KEYS, "mark", *["t"] * bool(study.times)}
    return bool(foreign or contradiction(data, study))
