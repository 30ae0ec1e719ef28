"""The picture that `rie run` leaves: the regimes beside the main outputs."""

import textwrap
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rie_fast.analysis import labels, maps, slices
from rie_fast.analysis.slices import Slice
from rie_fast.model.outputs import OUTPUTS, Status

_FIRST = ("regime", "scar", "ell_jump", "energy_defect", "dissipation", "q_max")
_PANELS = 4
_PANEL_INCHES = (4.9, 3.4)
_SCARRED = "scarred"
_SCAR_NOISE = 1e-9  # as a share of the largest scar in the picture

Panel = tuple[Slice, str, str]  # what to draw, which variable, and its heading


def overview(cube: xr.Dataset) -> Figure:
    """Draw the most telling slice of a cube. It needs no display, and loads that slice alone."""
    study = cube.rie.study
    outputs = [name for name in dict.fromkeys((*_FIRST, *OUTPUTS)) if name in cube and name != "status"]
    names = outputs[:_PANELS] or ["status"]
    free = slices.free_dims(cube)
    rows = ["solution"] if "solution" in free and len(free) > 1 and "mark" not in cube.dims else []
    x, y = slices.choose_axes(cube.isel(dict.fromkeys(rows, 0)), study, None, None)
    view = slices.take(cube, study, names if x else outputs, x, y, keep=rows)
    if (view.data["status"] == Status.pending).all():  # a run fills the first corner first
        corner = cube.isel({dim: 0 for dim in free if dim not in view.data.dims})
        view = slices.take(corner, study, names if x else outputs, x, y, keep=rows)

    figure = Figure(layout="constrained")
    if x is None:
        figure.set_size_inches(7, 5)
        _table(figure.subplots(), view)
    else:
        _fill(figure, _panels(view, names))
    width = int(figure.get_figwidth() * 10)
    title = [labels.plain(line) for line in textwrap.wrap(study.title, width, max_lines=3)]
    figure.suptitle("\n".join([*title, maps.caption(view, width)]), linespacing=1.4)
    return figure


def _panels(view: Slice, names: list[str]) -> list[list[Panel]]:
    """The rows of the figure: one for each solution or mark, or else two outputs to a row."""
    data = view.data
    if "solution" in data.dims and "solution" not in view.drawn:
        parts = {str(name): replace(view, data=data.sel(solution=name)) for name in data["solution"].values}
        return [[(part, name, heading.replace("_", " ")) for name in names] for heading, part in parts.items()]
    if "mark" not in data.dims:
        return [[(view, name, "") for name in names[start : start + 2]] for start in range(0, len(names), 2)]
    own = [name for name in names if "mark" in data[name].dims]
    shared = ([_SCARRED] if "scar" in names else []) + [name for name in names if name not in own]
    rows = [[(replace(view, data=data.sel(mark=mark)), name, "") for name in own] for mark in data["mark"].values]
    return [row for row in (*rows, [(view, name, "") for name in shared]) if row]


def _fill(figure: Figure, rows: list[list[Panel]]) -> None:
    columns = max(map(len, rows))
    figure.set_size_inches(max(_PANEL_INCHES[0] * columns, 6.5), _PANEL_INCHES[1] * len(rows) + 0.8)
    grid = figure.add_gridspec(len(rows), columns)
    for i, row in enumerate(rows):
        for j, (view, name, heading) in enumerate(row):
            ax = figure.add_subplot(grid[i, j])
            if name == _SCARRED:
                maps.draw_classes(ax, view, _scarred(view))
            else:
                maps.draw(ax, view, name)
            ax.set_title(heading, fontsize="medium")


def _scarred(view: Slice) -> maps.Classes:
    """Which marks end away from where they started."""
    scar = abs(view.data["scar"].fillna(0)).transpose(..., "mark")
    marks = view.data["mark"].values
    left = (scar.values > _SCAR_NOISE * scar.values.max()).reshape(-1, len(marks))
    sets, codes = np.unique(np.vstack([np.zeros(len(marks), bool), left])[:, ::-1], axis=0, return_inverse=True)
    names, codes = [" + ".join(marks[chosen[::-1]]) or "none" for chosen in sets], codes.ravel()[1:]
    if len(sets) > len(maps.PALETTE) + 1:
        names, codes = [f"{count} of {len(marks)}" for count in range(len(marks) + 1)], left.sum(axis=1)
    colours = (maps.GREY, *maps.PALETTE * len(marks))
    placed = xr.DataArray(codes.reshape(scar.shape[:-1]), dims=scar.dims[:-1])
    return maps.Classes("scarred marks", placed, list(zip(names, colours, strict=False)))


def _table(ax: Axes, view: Slice) -> None:
    """The outputs of a single point, in words and numbers."""
    rows = []
    for name, values in view.data.data_vars.items():
        codes = OUTPUTS[str(name)].codes
        items = np.atleast_1d(values.values).tolist()
        texts = [codes(item).name.replace("_", " ") if codes else labels.shown(item) for item in items]
        if name == "status" or view.data["status"] == Status.ok:
            rows.append([labels.label(str(name), view.study), ", ".join(texts).replace("nan", "none")])
    ax.axis("off")
    table = ax.table(rows, loc="center", cellLoc="left", edges="horizontal", colWidths=[0.62, 0.38])
    table.scale(1, min(1.6, 16 / len(rows)))
