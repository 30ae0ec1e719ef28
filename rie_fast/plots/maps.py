"""Draw one variable of a slice: a map over two axes, scattered points, or a curve over one axis."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_hex
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from rie_fast.analysis import slices
from rie_fast.analysis.slices import Slice, fixed_values, is_grid
from rie_fast.errors import StudyError, suggest
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, line, scales, variables
from rie_fast.plots.canvas import GREY
from rie_fast.plots.classes import SCARRED, Classes, classify, inputs, with_gaps

_SPECKLE = "Any speckle is real: the defect depends on\nwhere in its time step a jump falls."


def _paint(ax: Axes, view: Slice, values: xr.DataArray, **style: Any) -> Any:
    """Colour the slice's points, leaving out those whose value is NaN."""
    data, x, y = view.data, view.x, view.y
    assert x is not None
    if is_grid(data, view.drawn):
        across = scales.lay_out(ax, "x", data[x].values)
        up = scales.lay_out(ax, "y", data[y].values) if y else np.zeros(1)
        grid = np.atleast_2d(values.transpose(*(data[name].dims[0] for name in view.drawn[::-1])).values)
        columns, rows = np.argsort(across), np.argsort(up)
        borders = scales.edges(ax.xaxis, across[columns]), scales.edges(ax.yaxis, up[rows])
        return ax.pcolormesh(*borders, np.ma.masked_invalid(grid[np.ix_(rows, columns)]), rasterized=True, **style)
    colours, *places = (a.values.ravel() for a in xr.broadcast(values, *(data[name] for name in view.drawn)))
    across = scales.lay_out(ax, "x", places[0])
    up = scales.lay_out(ax, "y", places[1]) if y else np.zeros(len(across))
    size, known = np.clip(30_000 / len(across), 2, 60), np.isfinite(colours)
    return ax.scatter(across[known], up[known], size, colours[known], linewidths=0, rasterized=True, **style)


def _paint_classes(ax: Axes, view: Slice, classes: Classes) -> Any:
    colours = ListedColormap([colour for _, colour in classes.entries])
    return _paint(
        ax, view, classes.codes.where(classes.codes >= 0), cmap=colours, norm=Normalize(-0.5, colours.N - 0.5)
    )


def _legend(ax: Axes, classes: Classes, **where: Any) -> None:
    present = [classes.entries[int(code)] for code in np.unique(classes.codes) if code >= 0]
    if handles := [Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5, label=name) for name, colour in present]:
        names = [name for name, _ in present]  # given apart, as Matplotlib hides a label that starts with _
        ax.legend(handles, names, frameon=False, handlelength=1.1, alignment="left", borderaxespad=0.3, **where)


def _label_axes(ax: Axes, view: Slice) -> None:
    ax.set_xlabel(labels.axis(str(view.x), view.study))
    if view.y:
        ax.set_ylabel(labels.axis(view.y, view.study))


def _draw_classes(ax: Axes, view: Slice, classes: Classes, gaps: bool = True) -> None:
    classes = with_gaps(view, classes) if gaps else classes
    _paint_classes(ax, view, classes)
    _legend(ax, classes, title=classes.title, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    _label_axes(ax, view)
    if not view.y:
        ax.set_yticks([])


def variables_of(data: xr.Dataset, study: Study, var: str, axes: Iterable[str | None]) -> xr.Dataset:
    """The cube as a plot of one variable sees it. Refuses an axis that the variable does not have."""
    if slices.is_path(data, study):
        raise StudyError("This plot needs a cube, and this is a trajectory. Use plot_time or plot_loop.")
    names = inputs(data, var)
    slices.require(data, names)
    part = variables.without_idle_time(data, study, names)
    if "t" in axes and "t" in data.coords and "t" not in part.coords:
        timed = ", ".join(str(name) for name in data.data_vars if variables.is_over_time(study, str(name)))
        raise StudyError(f"'{var}' is of the whole run, so t cannot be an axis. Over time there is: {timed or 'q'}.")
    if "mark" in axes and "mark" in data.dims and "mark" not in data[names[0]].dims:
        raise StudyError(f"'{var}' is of all the marks together, so mark cannot be an axis. Choose another.")
    return part


def view_of(data: xr.Dataset, study: Study, var: str, x: str | None, y: str | None, fill: bool = True) -> Slice:
    """Load what a plot of one variable needs. `fill` chooses the axes that are not given."""
    data, names = variables_of(data, study, var, (x, y)), inputs(data, var)
    if var != SCARRED and "mark" in data.dims:
        data = data.isel(mark=0)
    x, y = slices.choose_axes(data, study, x, y) if fill else (x, y)
    if x is None:
        raise StudyError("A map needs an axis, and this is one point. Fix fewer axes, or draw the point's loop.")
    return slices.take(data, study, names, x, y)


def _colour_map(cmap: str | Colormap) -> Colormap:
    if isinstance(cmap, Colormap):
        return cmap
    if not isinstance(cmap, str) or cmap not in colormaps:
        raise StudyError(f"cmap = {cmap!r:.60} is not a Matplotlib colour map. {suggest(str(cmap), colormaps)}")
    return colormaps[cmap]


def plot(
    ax: Axes | None, view: Slice, name: str, cmap: str | Colormap | None = None, hidden: Iterable[str] = ()
) -> Axes:
    """The title leaves out the parameters that are `hidden`."""
    colours = None if cmap is None else _colour_map(cmap)
    ax = canvas.axes(ax)
    draw(ax, view, name, cmap=colours)
    canvas.entitle(ax, view.study.title, caption(view, hidden))
    return ax


def title_of(view: Slice, name: str) -> str:
    title, known = labels.label(name, view.study), variables.variable(view.study, name)
    if known and known.kind.per_mark and (mark := fixed_values(view.data).get("mark")):
        return f"{title} of {mark}" if known.statistic != "share" else f"{title}, mark {mark}"
    return title


def with_values(view: Slice, name: str) -> tuple[xr.DataArray, Classes]:
    """A quantity at the points that have a result, and why each other point has none."""
    values, known = view.data[name].where(view.data["status"] == Status.ok), variables.variable(view.study, name)
    missing = "no jump" if known and known.kind.needs == "jumps" else "no value"
    missing = "no jump back" if known and known.source == "ell_return" else missing
    return values, with_gaps(view, Classes("", xr.where(np.isfinite(values), -1, 0), [(missing, GREY)]))


def draw(ax: Axes, view: Slice, name: str, shared: xr.DataArray | None = None, cmap: Colormap | None = None) -> None:
    """Draw one variable, on the colour scale of `shared` if that is given.

    Points that are pending, failed or without a value are named in the legend.
    """
    title = title_of(view, name)
    if classes := classify(view, name, title):
        if cmap is not None:
            shades = map(to_hex, cmap(np.linspace(0, 1, len(classes.entries))))
            classes = classes._replace(entries=list(zip((text for text, _ in classes.entries), shades, strict=True)))
        _draw_classes(ax, view, classes, gaps=name != "status")
        return
    values, gaps = with_values(view, name)
    whole = view.data[name].dtype.kind == "i"
    scale = scales.scale_of((values if shared is None else shared).values, variables.is_share(view.study, name), whole)
    if name == "switched":
        title = f"fraction {'where' if view.study.population else 'that'} {title}"
    if view.y:
        cmap = cmap or colormaps[scale.colours]
        if scale.bands:  # each takes the colour of its middle, so that a lone one is not read as the least
            cmap = ListedColormap(cmap((np.arange(scale.bands) + 0.5) / scale.bands))
        painted = _paint(ax, view, values, norm=scale.norm(), cmap=cmap)
        if (gaps.codes >= 0).any():
            _paint_classes(ax, view, gaps)
        _colour_bar(ax, painted, scale, title, whole)
        _legend(ax, gaps, loc="upper left", bbox_to_anchor=(1.025, -0.03), fontsize="small", labelspacing=0.2)
    else:
        scales.lay_out(ax, "x", view.data[view.x].values)
        line.draw(ax, view, values)
        line.scale_heights(ax, values.values, scale)
        line.mark_gaps(ax, view, values, gaps)
        _legend(ax, gaps, loc="best", fontsize="small")
        ax.set_ylabel(title)
    _label_axes(ax, view)
    if name == "energy_defect" and view.y and "jumps" in view.study.system.features:
        style: dict[str, Any] = {"ha": "center", "va": "top", "fontsize": "small", "color": "0.3"}
        ax.annotate(_SPECKLE, (0.5, 0), (0, -3), xycoords=ax.xaxis.label, textcoords="offset points", **style)


def _colour_bar(ax: Axes, painted: Any, scale: scales.ColourScale, title: str, whole: bool) -> None:
    # An inset goes with its axes, so that a layout keeps the panels of a figure equal.
    bar = ax.figure.colorbar(painted, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label=title, extend=scale.extend)
    if scale.ticks is not None:
        bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))
    elif whole and not scale.logarithmic:
        bar.set_ticks(MaxNLocator(integer=True))
    elif not scale.logarithmic:
        bar.ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
        bar.ax.yaxis.set_offset_position("left")


def caption(view: Slice, hidden: Iterable[str] = ()) -> list[list[str]]:
    """The values that the slice holds fixed, and its notes."""
    fixed = {name: value for name, value in fixed_values(view.data).items() if name != "mark"}
    notes, status = list(view.notes), view.data["status"].values
    if pending := int((status == Status.pending).sum()):
        notes.append(f"{pending:,} of these {status.size:,} points are pending")
    return [labels.settings(view.study, fixed, [*view.drawn, *hidden]), notes]
