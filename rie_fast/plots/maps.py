"""Draw one variable of a slice: a map over two axes, scattered points, or a curve over one axis."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from rie_fast.analysis import slices
from rie_fast.analysis.slices import Slice, fixed_values, is_grid
from rie_fast.errors import StudyError
from rie_fast.model.outputs import OUTPUTS, Regime, Status
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, scales
from rie_fast.plots.canvas import BLUE, GREY, PALETTE, RED

SCARRED = "scarred"  # not an output, but drawn like one: which coupled marks are left with a scar
REGIME_COLOURS = {Regime.unmarked: GREY, Regime.reversible: BLUE, Regime.locked_in: RED}
PENDING, FAILED = ("pending", "#6B6B6B"), ("failed", "#EE66AA")
_SCAR_NOISE = 1e-9  # as a share of the largest state in the picture
_MARKED_CURVE = 40  # a curve of more points than this has no markers


class Classes(NamedTuple):
    """Points sorted into named colours."""

    title: str
    codes: xr.DataArray  # an index into `entries`, or -1 for a point that is in none
    entries: list[tuple[str, str]]  # name and colour


def scar_inputs(data: xr.Dataset) -> list[str]:
    return ["scar", "q_max"] if "q_max" in data else ["scar"]


def _scarred(view: Slice) -> Classes:
    """Which marks end away from where they started."""
    scar = abs(view.data["scar"].fillna(0)).transpose(..., "mark")
    marks = view.data["mark"].values
    size = max(scar.values.max(), abs(view.data.get("q_max", scar).fillna(0)).values.max())
    left = (scar.values > _SCAR_NOISE * size).reshape(-1, len(marks))
    sets, codes = np.unique(np.vstack([np.zeros(len(marks), bool), left])[:, ::-1], axis=0, return_inverse=True)
    names, codes = [" + ".join(marks[chosen[::-1]]) or "none" for chosen in sets], codes.ravel()[1:]
    if len(sets) > len(PALETTE) + 1:
        names, codes = [f"{count} of {len(marks)}" for count in range(len(marks) + 1)], left.sum(axis=1)
    colours = (GREY, *PALETTE * len(marks))
    placed = xr.DataArray(codes.reshape(scar.shape[:-1]), dims=scar.dims[:-1])
    return Classes("scarred marks", placed, list(zip(names, colours, strict=False)))


def _classes(view: Slice, name: str, title: str) -> Classes | None:
    if name == SCARRED and name not in view.data:
        return _scarred(view)
    values = view.data[name]
    if name in ("regime", "status", "switched") and (values.astype(float) % 1 > 0).any():
        raise StudyError(f"'{name}' holds codes, and these were averaged or interpolated. Select with `.sel` instead.")
    if name == "regime":
        return Classes(
            title, values - 1, [(labels.words(code.name), colour) for code, colour in REGIME_COLOURS.items()]
        )
    if name == "status":
        causes = [
            (labels.words(code.name), colour) for code, colour in zip(list(Status)[2:], PALETTE * 2, strict=False)
        ]
        return Classes(title, values, [PENDING, ("ok", GREY), *causes])
    if name == "switched" or values.dtype == bool:
        return Classes(title.replace(" another", "\nanother"), values.astype(float), [("no", GREY), ("yes", RED)])
    return None


def _with_gaps(view: Slice, classes: Classes) -> Classes:
    status, count = view.data["status"], len(classes.entries)
    codes = xr.where(status == Status.ok, classes.codes, xr.where(status == Status.pending, count, count + 1))
    codes = codes.where(status.notnull(), -1)  # what `.where` has masked is left blank
    return Classes(classes.title, codes, [*classes.entries, PENDING, FAILED])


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
    classes = _with_gaps(view, classes) if gaps else classes
    _paint_classes(ax, view, classes)
    _legend(ax, classes, title=classes.title, loc="upper left", bbox_to_anchor=(1, 1))
    _label_axes(ax, view)
    if not view.y:
        ax.set_yticks([])


def view_of(data: xr.Dataset, study: Study, var: str, x: str | None, y: str | None, fill: bool = True) -> Slice:
    """Load what a plot of one variable needs. `fill` chooses the axes that are not given."""
    if slices.is_path(data, study):
        raise StudyError("A map needs a cube, and this is a trajectory. Use plot_time or plot_loop.")
    names = [var]
    if var == SCARRED and "mark" in data.dims:
        names = scar_inputs(data)
    elif "mark" in data.dims:
        data = data.isel(mark=0)
    slices.require(data, names)
    x, y = slices.choose_axes(data, study, x, y) if fill else (x, y)
    if x is None:
        raise StudyError("A map needs an axis, and this is one point. Fix fewer axes, or draw the point's loop.")
    return slices.take(data, study, names, x, y)


def plot(ax: Axes | None, view: Slice, name: str) -> Axes:
    ax = canvas.axes(ax)
    draw(ax, view, name)
    canvas.entitle(ax, view.study.title, caption(view))
    return ax


def draw(ax: Axes, view: Slice, name: str, shared: xr.DataArray | None = None) -> None:
    """Draw one variable, on the colour scale of `shared` if that is given.

    Points that are pending, failed or without a value are named in the legend.
    """
    title = labels.label(name, view.study)
    if name in OUTPUTS and OUTPUTS[name].per_mark and (mark := fixed_values(view.data).get("mark")):
        title += f" of {mark}"
    if classes := _classes(view, name, title):
        _draw_classes(ax, view, classes, gaps=name != "status")
        return
    values = view.data[name].where(view.data["status"] == Status.ok)
    missing = "no jump" if name in OUTPUTS and OUTPUTS[name].needs == "jumps" else "no value"
    missing = "no jump back" if name == "ell_return" else missing
    gaps = _with_gaps(view, Classes("", xr.where(np.isfinite(values), -1, 0), [(missing, GREY)]))
    spread = (values if shared is None else shared).values
    finite = spread[np.isfinite(spread)]
    norm, colours = scales.colour_scale(finite) if finite.size else (Normalize(0, 1), "viridis")
    if view.y:
        painted = _paint(ax, view, values, norm=norm, cmap=colours)
        if (gaps.codes >= 0).any():
            _paint_classes(ax, view, gaps)
        # An inset goes with its axes, so that a layout keeps the panels of a figure equal.
        bar = ax.figure.colorbar(painted, cax=ax.inset_axes((1.03, 0, 0.045, 1)), label=title)
        if not finite.size:
            bar.set_ticks([])
        elif view.data[name].dtype.kind == "i":
            bar.set_ticks(MaxNLocator(integer=True))
        elif not isinstance(norm, LogNorm):
            bar.ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)
            bar.ax.yaxis.set_offset_position("left")
        _legend(ax, gaps, loc="upper left", bbox_to_anchor=(1.025, -0.03), fontsize="small", labelspacing=0.2)
    else:
        _curve(ax, view, values, gaps, norm)
        ax.set_ylabel(title)
    _label_axes(ax, view)


def _curve(ax: Axes, view: Slice, values: xr.DataArray, gaps: Classes, norm: Normalize) -> None:
    along = view.data[view.x].broadcast_like(values).values.ravel()
    places = scales.lay_out(ax, "x", along)
    order, heights = np.argsort(places), values.values.ravel()
    joined = is_grid(view.data, view.drawn) and along.dtype.kind in "iuf"
    marker = "o" if len(places) <= _MARKED_CURVE else "" if joined else "."
    ax.plot(places[order], heights[order], marker=marker, markersize=4, ls="-" if joined else "", color=PALETTE[0])
    if isinstance(norm, LogNorm):
        ax.set_yscale("log")
    elif scales.is_constant(heights):
        ax.set_ylim(norm.vmin, norm.vmax)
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
