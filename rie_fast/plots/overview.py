"""The picture that `rie run` leaves: the regimes beside the main outputs."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rie_fast.analysis import slices
from rie_fast.analysis.slices import Slice
from rie_fast.engine.simulate import simulate
from rie_fast.errors import CoarseStepsWarning
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.plots import labels, maps, paths

_FIRST = ("regime", "scar", "ell_jump", "energy_defect", "dissipation", "q_max")
_PANELS = 4
_PANEL_INCHES = (4.9, 3.4)
_MAX_NODES = 10**6  # a lone point with more steps is not recomputed for its picture

Panel = tuple[Slice, str, str]  # what to draw, which variable, and its heading


def main_outputs(cube: xr.Dataset) -> list[str]:
    """The cube's outputs, the most telling first."""
    return [name for name in dict.fromkeys((*_FIRST, *OUTPUTS)) if name in cube and name != "status"] or ["status"]


def overview(cube: xr.Dataset) -> Figure:
    """Draw the most telling slice of a cube. It needs no display, and loads that slice alone."""
    study = cube.rie.study
    outputs = main_outputs(cube)
    names = outputs[: _PANELS + ("mark" in cube.dims)]
    loaded = [*names, *maps.scar_inputs(cube)] if "mark" in cube.dims and "scar" in cube else names
    free = slices.free_dims(cube)
    rows = ["solution"] if "solution" in free and len(free) > 1 and "mark" not in cube.dims else []
    x, y = slices.choose_axes(cube.isel(dict.fromkeys(rows, 0)), study, None, None)
    view = slices.take(cube, study, loaded if x else outputs, x, y, keep=rows)
    if (view.data["status"] == Status.pending).all():  # a run fills the first corner first
        corner = cube.isel({dim: 0 for dim in free if dim not in view.data.dims})
        view = slices.take(corner, study, loaded if x else outputs, x, y, keep=rows)

    figure = Figure(layout="constrained")
    if x is None:
        _one_point(figure, view)
    else:
        _fill(figure, view, _panels(view, names))
    width = int(figure.get_figwidth() * 10)
    figure.suptitle(labels.heading(study.title, maps.caption(view), width), linespacing=1.4)
    return figure


def _panels(view: Slice, names: list[str]) -> list[list[Panel]]:
    """The rows of the figure: one for each solution or mark, or else two outputs to a row."""
    data = view.data
    if "solution" in data.dims and "solution" not in view.drawn:
        parts = {str(name): replace(view, data=data.sel(solution=name)) for name in data["solution"].values}
        return [[(part, name, labels.words(heading)) for name in names] for heading, part in parts.items()]
    if "mark" not in data.dims:
        return [[(view, name, "") for name in names[start : start + 2]] for start in range(0, len(names), 2)]
    own = [name for name in names if "mark" in data[name].dims]
    shared = ([maps.SCARRED] if "scar" in names else []) + [name for name in names if name not in own]
    rows = [[(replace(view, data=data.sel(mark=mark)), name, "") for name in own] for mark in data["mark"].values]
    return [row for row in (*rows, [(view, name, "") for name in shared]) if row]


def _fill(figure: Figure, whole: Slice, rows: list[list[Panel]]) -> None:
    columns = max(map(len, rows))
    figure.set_size_inches(max(_PANEL_INCHES[0] * columns, 6.5), _PANEL_INCHES[1] * len(rows) + 0.8)
    grid = figure.add_gridspec(len(rows), columns)
    for i, row in enumerate(rows):
        for j, (view, name, heading) in enumerate(row):
            ax = figure.add_subplot(grid[i, j])
            maps.draw(ax, view, name, shared=whole.data[name] if heading else None)
            ax.set_title(heading, fontsize="medium")


def _one_point(figure: Figure, view: Slice) -> None:
    """Its outputs, beside its history and its loop."""
    study = view.study.at(**slices.point_of(view.data, view.study))
    if view.data["status"] != Status.ok or (isinstance(study.steps, int) and study.steps > _MAX_NODES):
        figure.set_size_inches(7, 5)
        _table(figure.subplots(), view)
        return
    with warnings.catch_warnings(action="ignore", category=CoarseStepsWarning):  # the sweep gave it
        path = simulate(study)
    figure.set_size_inches(3 * _PANEL_INCHES[0], _PANEL_INCHES[1] + 1)
    table, history, loop = figure.subplots(1, 3, width_ratios=(4, 3, 3))
    _table(table, view)
    paths.plot_time(history, path).set_title("")
    paths.plot_loop(loop, path).set_title("")


def _table(ax: Axes, view: Slice) -> None:
    """The outputs of a single point, in words and numbers."""
    rows = []
    for name, values in view.data.data_vars.items():
        codes = OUTPUTS[str(name)].codes
        items = np.atleast_1d(values.values).tolist()
        texts = [labels.words(codes(item).name) if codes else labels.shown(item) for item in items]
        texts = ["none" if text == "nan" else text for text in texts]
        if "mark" in values.dims:
            texts = [f"{mark}: {text}" for mark, text in zip(values["mark"].values, texts, strict=True)]
        if name == "status" or view.data["status"] == Status.ok:
            rows.append([labels.label(str(name), view.study), ", ".join(texts)])
    ax.axis("off")
    table = ax.table(rows, loc="center", cellLoc="left", edges="horizontal", colWidths=[0.5, 0.5])
    table.scale(1, min(1.6, 16 / len(rows)))
