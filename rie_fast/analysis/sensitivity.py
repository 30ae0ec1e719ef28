"""Sobol indices of a variable on a full grid, from its analysis of variance.

With every point of the grid equally likely, the axes are independent. The first-order index of an axis is the
variance of the means along it, Var(E[y | x]), over that of y. Its total index is the mean of the variances along it
with the others held, E[Var(y | others)], over the same. Both are finite sums, so they have no sampling error.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rie_fast.analysis import slices
from rie_fast.errors import StudyError, suggest
from rie_fast.model.axes import KEYS
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.plots import variables

_CONSTANT = 1e-12  # of a variable's size. If its deviation is smaller, it varies by rounding alone


def sensitivity(data: xr.Dataset, study: Study, var: str, over: str | Sequence[str] | None) -> xr.Dataset:
    dims = axes_of(data, study, var, over)
    values = data[var].reset_coords(drop=True).astype(float)
    # Each reduction is computed by itself. In one graph, Dask would hold the partial sums of all of them at once.
    moments = xr.Dataset({"mean": values.mean(dims, skipna=False), "variance": values.var(dims, skipna=False)})
    moments = moments.assign(sound=(data["status"] == Status.ok).all()).compute()
    if not (moments["sound"] and np.isfinite(moments["variance"]).all()):
        raise StudyError(_why_missing(data, study, var))
    values, first, total = values - moments["mean"], [], []
    for dim in dims:
        others = [other for other in dims if other != dim]
        first.append(values.mean(others, skipna=False).compute().var(dim))
        total.append(values.var(dim, skipna=False).mean(others, skipna=False).compute())
    variance = moments["variance"].where(moments["variance"] > (_CONSTANT * moments["mean"]) ** 2)
    parameter = xr.Variable("parameter", dims)
    found = xr.Dataset(
        {
            "first": (xr.concat(first, parameter) / variance).assign_attrs(
                long_name=f"first-order Sobol index of {var}"
            ),
            "total": (xr.concat(total, parameter) / variance).assign_attrs(long_name=f"total Sobol index of {var}"),
            "variance": moments["variance"].assign_attrs(long_name=f"variance of {var}"),
        }
    )
    left = {name: coord for name, coord in data[var].coords.items() if not {*coord.dims} & {*dims}}
    return found.assign_coords(left)


def axes_of(data: xr.Dataset, study: Study, var: str, over: str | Sequence[str] | None) -> list[str]:
    """The dimensions whose shares are wanted. Refuses a variable or an axis that has no such share."""
    if slices.is_path(data, study):
        raise StudyError("A sensitivity needs a cube with axes, and this is a trajectory. Use the cube of a sweep.")
    if not isinstance(var, str):
        raise StudyError('Give the name of one variable, as in sensitivity("scar").')
    slices.require(data, [var])
    if var in ("regime", "status"):
        raise StudyError(
            f"'{var}' holds codes, whose variance means nothing. Ask about one of them, as in "
            f'cube.assign(chosen=cube.{var} == 3).rie.sensitivity("chosen").'
        )
    if not isinstance(over, str | list | tuple | None):
        raise StudyError('over: give the names of some axes, as in over=["rho", "k"].')
    own = [str(dim) for dim in data[var].dims]
    further = (*KEYS, "mark", *["t"] * bool(study.times))
    dims = [dim for dim in own if dim not in further] if over is None else [over] if isinstance(over, str) else [*over]
    if "parameter" in own:
        raise StudyError("The result has a dimension called 'parameter', so rename the cube's axis of that name.")
    for dim in (dim for dim in dims if dim not in own):
        fixed = dim in data.coords or dim in study.parameters
        raise StudyError(f"over: '{dim}' is {'not an axis of ' + var if fixed else 'unknown'}. {suggest(dim, own)}")
    if "case" in dims:
        raise StudyError(
            "Scattered cases are no full grid, so they hold no exact indices. Sweep a grid, or use SALib as in "
            "docs/scale.md, under 'Scattered cases'."
        )
    for dim in (dim for dim in dims if dim in data.indexes and data.indexes[dim].has_duplicates):
        raise StudyError(f'Some values of {dim} stand twice, and would count double. Use .drop_duplicates("{dim}").')
    if not any(data.sizes[dim] > 1 for dim in dims):
        raise StudyError(f"No axis is left along which {var} could vary. Sweep some parameters, or fix fewer.")
    return list(dict.fromkeys(dims))


def _why_missing(data: xr.Dataset, study: Study, var: str) -> str:
    status, known = data["status"], variables.variable(study, var)
    if pending := int((status == Status.pending).sum()):
        cause = f"{pending:,} points are still pending. Run the study again to finish them"
    elif failed := int((status > Status.ok).sum()):
        cause = f"{failed:,} points failed, as with {Status(int(status.max())).name}. Select ranges in which none does"
    else:
        cause = f"it has none at {int((~np.isfinite(data[var]) | status.isnull()).sum()):,} points"
        if known and known.kind.only_at_jumps:
            cause += ", where nothing jumps. Select ranges in which every point jumps, or ask about 'switched'"
        else:
            cause += ". Select ranges with .sel, since .where leaves gaps"
    return f"A sensitivity needs a value of {var} at every point, and {cause}."
