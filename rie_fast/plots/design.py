"""A design: how it changes along its axes, and what its protocol does."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rie_fast.analysis import slices
from rie_fast.errors import StudyError, suggest
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.plots import maps

_PANEL = 5.6, 4.2  # inches
_MOST_COURSES, _MOST_MAPS = 4, 3


def plot_map(
    ax: Axes | None, design: xr.Dataset, study: Study, var: str, x: str | None, y: str | None, cmap: Any
) -> Axes:
    """A point whose requirements are not met is left grey. `study` is the one in the attributes."""
    names = [str(name) for name, values in design.data_vars.items() if "requirement" not in values.dims]
    if var not in names:
        raise StudyError(f"This design has no '{var}' to draw. {suggest(var, names)}")
    values = design[var].astype(float) if var == "feasible" else design[var].where(design.feasible)
    data = xr.Dataset({var: values, "status": xr.full_like(design.feasible, Status.ok, "int8")})
    x, y = slices.choose_axes(data, study, x, y)
    if x is None:
        raise StudyError("A map needs an axis, and this is one design. Draw it with plot_time.")
    data = data.isel({dim: slices.home(data, study, str(dim)) for dim in data.dims if dim not in (x, y)})
    notes = ("no value: the requirements cannot be met",) * bool(data[var].isnull().any())
    table = json.loads(design.attrs["design"])
    replaced = [*table["free"], *(name for own in table["readings"].values() for name in own.get("at", ()))]
    return maps.plot(ax, slices.Slice(study, data, x, y, notes), var, cmap, hidden=replaced)


def draw(figure: Figure, design: xr.Dataset) -> None:
    """For `rie design`: the time course of one design for each `at` of its readings, and each value along the axes."""
    table, dims = json.loads(design.attrs["design"]), design.feasible.dims
    mapped = list(table["free"])[: _MOST_MAPS * (design.feasible.size > 1)]
    shape = len(mapped) // 2 + 1, min(1 + len(mapped), 2)
    figure.set_size_inches(_PANEL[0] * shape[1], _PANEL[1] * shape[0])
    order = (~design.feasible).values.ravel().argsort(kind="stable")[: max(int(design.feasible.sum()), 1)]
    one = design.isel(dict(zip(dims, np.unravel_index(order[len(order) // 2], design.feasible.shape), strict=True)))
    ats = {json.dumps(own.get("at", {})): own.get("at", {}) for own in table["readings"].values()}
    ax, shown = figure.add_subplot(*shape, 1), list(ats.values())[:: -(-len(ats) // _MOST_COURSES) or 1] or [{}]
    for at in shown:
        study = one.rie.study.at(**at)
        others = {dim: study.axes[dim][len(study.axes[dim]) // 2].item() for dim in study.dims}
        one.rie.plot_time("S", ax=ax, **at | others)
    if dims:
        figure.suptitle(f"The time course is for {', '.join(f'{dim} = {one[dim].item()}' for dim in dims)}", size=10)
    for number, name in enumerate(mapped):
        ax = design.rie.plot_map(name, ax=figure.add_subplot(*shape, number + 2))
        if len(dims) == 1 and design.feasible.all():  # the first title has said it all
            ax.set_title("")
