"""The picture that `rie run` leaves: the regimes beside the main outputs."""

from dataclasses import replace

import xarray as xr
from matplotlib.figure import Figure

from rie_fast.analysis import slices
from rie_fast.analysis.slices import Slice
from rie_fast.model.loading import Record
from rie_fast.model.outputs import Status
from rie_fast.plots import canvas, course, experiment, labels, maps, paths, summary, variables
from rie_fast.plots.canvas import DARK_BLUE
from rie_fast.plots.classes import SCARRED, inputs

_PANELS = 4
_COMPARED = 3  # outputs, where each has a panel for each solution
_COLUMNS = 2
_PANEL_INCHES = (5.2, 3.3)
_RECORD_HEIGHT = 0.45  # as a share of a panel's

Panel = tuple[Slice, str, str]  # what to draw, which variable, and its heading


def overview(cube: xr.Dataset) -> Figure:
    """Draw the most telling slice of a cube. It needs no display, and loads that slice alone."""
    study = cube.rie.study
    figure = Figure(layout="constrained")
    if experiment.is_experiment(study):
        experiment.draw(figure, cube, study)
        return figure
    outputs = variables.main_outputs(cube, study)
    free = slices.free_dims(cube)
    rows = ["solution"] if "solution" in free and len(free) > 1 and "mark" not in cube.dims else []
    names = _chosen(cube, outputs, _COMPARED if rows else _PANELS)
    loaded = [needed for name in names for needed in inputs(cube, name)]
    x, y = slices.choose_axes(cube.isel(dict.fromkeys(rows, 0)), study, None, None)
    view = slices.take(cube, study, loaded if x else outputs, x, y, keep=rows)
    if (view.data["status"] == Status.pending).all():  # a run fills the first corner first
        corner = cube.isel({dim: 0 for dim in free if dim not in view.data.dims})
        view = slices.take(corner, study, loaded if x else outputs, x, y, keep=rows)

    if x is None:
        _one_point(figure, view)
    else:
        _fill(figure, view, _panels(view, names))
    width = int(figure.get_figwidth() * 10)
    figure.suptitle(labels.heading(study.title, maps.caption(view), width), linespacing=1.4)
    return figure


def _chosen(cube: xr.Dataset, outputs: list[str], most: int) -> list[str]:
    """What gets a panel. The regimes show `switched` too."""
    names = [name for name in outputs if name != "switched" or "regime" not in outputs]
    if "mark" in cube.dims or isinstance(cube.rie.study.system.protocol, Record):
        names.sort(key=lambda name: name == "energy_defect")  # these have more to show than the error of their steps
    if "mark" not in cube.dims:
        return names[:most]
    own = [name for name in names if "mark" in cube[name].dims]
    shared = [SCARRED] * ("scar" in names) + [name for name in names if name not in own]
    return [*shared[:_COLUMNS], *own[:_COLUMNS]]


def _panels(view: Slice, names: list[str]) -> list[list[Panel]]:
    """The rows of the figure: one for each output if solutions are compared, one for each mark, or else pairs."""
    data = view.data
    if "solution" in data.dims and "solution" not in view.drawn:
        return [_compared(view, name) for name in names]
    if "mark" not in data.dims:
        return [[(view, name, "") for name in names[i : i + _COLUMNS]] for i in range(0, len(names), _COLUMNS)]
    own = [name for name in names if name != SCARRED and "mark" in data[name].dims]
    rows = [[(replace(view, data=data.sel(mark=mark)), name, "") for name in own] for mark in data["mark"].values]
    return [row for row in ([(view, name, "") for name in names if name not in own], *rows) if row]


def _compared(view: Slice, name: str) -> list[Panel]:
    """A panel for each solution, or one for both where they agree."""
    parts = {str(kind): replace(view, data=view.data.sel(solution=kind)) for kind in view.data["solution"].values}
    first, *others = (part.data[[*inputs(view.data, name), "status"]].drop_vars("solution") for part in parts.values())
    if all(first.equals(other) for other in others):
        return [(next(iter(parts.values())), name, "both solutions")]
    return [(part, name, labels.words(heading)) for heading, part in parts.items()]


def _fill(figure: Figure, whole: Slice, rows: list[list[Panel]]) -> None:
    columns, protocol = max(map(len, rows)), whole.study.system.protocol
    heights = [_RECORD_HEIGHT] * isinstance(protocol, Record) + [1.0] * len(rows)
    figure.set_size_inches(max(_PANEL_INCHES[0] * columns, 6.5), _PANEL_INCHES[1] * sum(heights) + 1)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    if isinstance(protocol, Record):
        ax = figure.add_subplot(grid[0, :])
        ax.plot(protocol.t, protocol.S, color=DARK_BLUE, linewidth=1, gid="record")
        ax.set(xlabel=labels.label("t", whole.study), ylabel=labels.label("S", whole.study))
        ax.margins(x=0)
    for i, row in enumerate(rows, len(heights) - len(rows)):
        for j, (view, name, heading) in enumerate(row):
            ax = figure.add_subplot(grid[i, j])
            maps.draw(ax, view, name, shared=whole.data[name] if heading else None)
            ax.set_title(heading, fontsize="medium")
    canvas.letter(figure.axes)


def _one_point(figure: Figure, view: Slice) -> None:
    """Its outputs, beside its history and its loop."""
    study = view.study.at(**slices.point_of(view.data, view.study))
    if view.data["status"] != Status.ok or (path := summary.trajectory(study)) is None:
        figure.set_size_inches(7, 5)
        summary.table(figure.subplots(), view)
        return
    figure.set_size_inches(3 * _PANEL_INCHES[0], _PANEL_INCHES[1] + 1)
    table, history, loop = figure.subplots(1, 3, width_ratios=(4, 3, 3))
    summary.table(table, view)
    course.plot_time(history, path).set_title("")
    paths.plot_loop(loop, path).set_title("")
    canvas.letter([table, history, loop])
