"""Draw one variable of a slice: a map over two axes, scattered points, or a curve over one axis."""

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
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, scales
from rie_fast.plots.canvas import GREY, PALETTE
from rie_fast.plots.classes import SCARRED, Classes, classify, inputs, with_gaps

_MARKED_CURVE = 40  # a curve of more points than this has no markers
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
    ax.set_xlabel(labels.label(str(view.x), view.study))
    if view.y:
        ax.set_ylabel(labels.label(view.y, view.study))


def _draw_classes(ax: Axes, view: Slice, classes: Classes, gaps: bool = True) -> None:
    classes = with_gaps(view, classes) if gaps else classes
    _paint_classes(ax, view, classes)
    _legend(ax, classes, title=classes.title, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    _label_axes(ax, view)
    if not view.y:
        ax.set_yticks([])


def view_of(data: xr.Dataset, study: Study, var: str, x: str | None, y: str | None, fill: bool = True) -> Slice:
    """Load what a plot of one variable needs. `fill` chooses the axes that are not given."""
    if slices.is_path(data, study):
        raise StudyError("A map needs a cube, and this is a trajectory. Use plot_time or plot_loop.")
    names = inputs(data, var)
    if var != SCARRED and "mark" in data.dims:
        data = data.isel(mark=0)
    slices.require(data, names)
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


def plot(ax: Axes | None, view: Slice, name: str, cmap: str | Colormap | None = None) -> Axes:
    colours = None if cmap is None else _colour_map(cmap)
    ax = canvas.axes(ax)
    draw(ax, view, name, cmap=colours)
    canvas.entitle(ax, view.study.title, caption(view))
    return ax


def draw(ax: Axes, view: Slice, name: str, shared: xr.DataArray | None = None, cmap: Colormap | None = None) -> None:
    """Draw one variable, on the colour scale of `shared` if that is given.

    Points that are pending, failed or without a value are named in the legend.
    """
    title = labels.label(name, view.study)
    if name in OUTPUTS and OUTPUTS[name].per_mark and (mark := fixed_values(view.data).get("mark")):
        title += f" of {mark}"
    if classes := classify(view, name, title):
        if cmap is not None:
            shades = map(to_hex, cmap(np.linspace(0, 1, len(classes.entries))))
            classes = classes._replace(entries=list(zip((text for text, _ in classes.entries), shades, strict=True)))
        _draw_classes(ax, view, classes, gaps=name != "status")
        return
    values = view.data[name].where(view.data["status"] == Status.ok)
    missing = "no jump" if name in OUTPUTS and OUTPUTS[name].needs == "jumps" else "no value"
    missing = "no jump back" if name == "ell_return" else missing
    gaps = with_gaps(view, Classes("", xr.where(np.isfinite(values), -1, 0), [(missing, GREY)]))
    spread = (values if shared is None else shared).values
    finite = spread[np.isfinite(spread)]
    whole = view.data[name].dtype.kind == "i"
    scale = scales.colour_scale(finite, whole)
    if name == "switched":
        title, scale = f"fraction that {title}", scales.FRACTION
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
        _curve(ax, view, values, gaps, scale)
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


def _curve(ax: Axes, view: Slice, values: xr.DataArray, gaps: Classes, scale: scales.ColourScale) -> None:
    along = view.data[view.x].broadcast_like(values).values.ravel()
    places = scales.lay_out(ax, "x", along)
    order, heights = np.argsort(places), values.values.ravel()
    joined = is_grid(view.data, view.drawn) and along.dtype.kind in "iuf"
    marker = "o" if len(places) <= _MARKED_CURVE else "" if joined else "."
    ax.plot(places[order], heights[order], marker=marker, markersize=4, ls="-" if joined else "", color=PALETTE[0])
    if scale.logarithmic:
        ax.set_yscale("log")
    elif scales.is_constant(heights):
        ax.set_ylim(scale.low, scale.high)
    else:
        ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
    for code, (_, colour) in enumerate(gaps.entries):
        if (absent := places[gaps.codes.values.ravel() == code]).size:
            rug(ax, absent, marker="s", color=colour)
    _legend(ax, gaps, loc="best", fontsize="small")


def rug(ax: Axes, places: np.ndarray, **style: Any) -> None:
    """Mark points that have no height along the foot of a plot."""
    ax.plot(places, np.full(len(places), 0.025), ls="", transform=ax.get_xaxis_transform(), **style)


def caption(view: Slice) -> list[list[str]]:
    """The values that the slice holds fixed, and its notes."""
    fixed = {name: value for name, value in fixed_values(view.data).items() if name != "mark"}
    notes, status = list(view.notes), view.data["status"].values
    if pending := int((status == Status.pending).sum()):
        notes.append(f"{pending:,} of these {status.size:,} points are pending")
    return [labels.settings(view.study, fixed, view.drawn), notes]
