"""The distribution of a variable over a population's cells at each time, as offset histograms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.ticker import MaxNLocator

from rie_fast.analysis.point import cells_at, checked_study
from rie_fast.analysis.slices import fixed_values, require
from rie_fast.engine.simulate import one_point
from rie_fast.errors import StudyError
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, scales, variables

_BINS = 64  # or fewer, for few cells
_MAX_ROWS = 10
_SOME_ROWS = 6  # are drawn of more times
_HEIGHT = 0.88  # of a row's tallest bar
_MAX_COUNTS = 12  # so few whole numbers each get a bar
_LOGARITHMIC = 100  # positive values that span more than this factor are binned by their logarithm


def default_variable(study: Study) -> str:
    """The first observable that is a quantity, or else the state."""
    quantities = (name for name in study.observables if not variables.is_share(study, name))
    states = (name for name in ("q", "q_res", "scar", *study.outputs) if name in study.variables)
    return next(quantities, None) or next(states)


def _bins(ax: Axes, values: np.ndarray, names: dict[int, str] | None, cells: int) -> np.ndarray:
    """The edges of the bins that all rows share. The axis gets the scale and the ticks that suit them."""
    if names:
        ax.set_xticks(list(names), list(names.values()))
        return (np.arange(min(names), max(names) + 1)[:, None] + [-0.3, 0.3]).ravel()
    low, high = (values.min(), values.max()) if values.size else (0.0, 0.0)
    if scales.is_constant(values):
        low, high = low - (abs(low) / 10 or 1), high + (abs(high) / 10 or 1)
        return np.linspace(low, high, _BINS)  # an odd number of bins, so that the value is in the middle of one
    count = int(np.clip(2 * np.sqrt(cells), _BINS / 4, _BINS))
    if low > 0 and high > _LOGARITHMIC * low:
        ax.set_xscale("log")
        return np.geomspace(low, high, count + 1)
    half = (high - low) / (count - 1) / 2  # cells often pile up at an end, which is then the middle of its bin
    return np.linspace(low - half, high + half, count + 1)


def _names(values: xr.DataArray, study: Study, var: str) -> dict[int, str] | None:
    """What each value means, if they are a few whole numbers."""
    known = variables.variable(study, var)
    if known and known.kind.codes:
        return {int(code): labels.words(code.name) for code in list(known.kind.codes)[1:]}
    if variables.is_share(study, var):
        return {0: "no", 1: "yes"}
    if values.dtype.kind == "i" and values.max() < _MAX_COUNTS:
        return {count: str(count) for count in range(max(int(values.max()), 1) + 1)}
    return None


def draw(ax: Axes, cells: xr.Dataset, study: Study, var: str) -> list[list[str]]:
    """`cells` is one point's, and `study` is of that point. Returns its settings, and the notes."""
    notes, values = [], cells[var].sortby("t") if "t" in cells[var].dims else cells[var]
    if (count := values.sizes.get("t", 0)) > _MAX_ROWS:
        values = values.isel(t=np.linspace(0, count - 1, _SOME_ROWS).round().astype(int))
        notes.append(f"{_SOME_ROWS} of {count:,} times")
    names, ok = _names(values, study, var), cells["status"] == Status.ok
    values = values.astype(float).where(ok if var != "status" else True)
    if failed := int((~ok).sum()):
        notes.append(f"{failed:,} cells failed" + " and are left out" * (var != "status"))

    known, fixed = variables.variable(study, var), fixed_values(cells)
    times: Any = np.atleast_1d(values["t"].values) if variables.is_over_time(study, var) else [None]
    marks = list(values["mark"].values) if "mark" in values.dims else [None]
    grid = values.transpose("t", "mark", "cell", missing_dims="ignore").values.reshape(len(times), len(marks), -1)
    if lacking := int((~np.isfinite(grid) & ok.values).sum(axis=-1).max()):
        notes.append(f"{'up to ' * (grid[..., 0].size > 1)}{lacking:,} cells have no value")
    edges = _bins(ax, grid[np.isfinite(grid)], names, grid.shape[-1])
    keys: dict[Artist, str] = {}
    tallest = []
    for row, of_marks in zip(range(len(times))[::-1], grid, strict=True):  # time runs down the page
        shares = np.array([np.histogram(one[np.isfinite(one)], edges)[0] for one in of_marks]) / grid.shape[-1]
        tallest.append(shares.max())
        for mark, heights, colour in zip(marks, shares * _HEIGHT / (shares.max() or 1), canvas.PALETTE, strict=False):
            style: dict[str, Any] = {
                "facecolor": to_rgba(colour, 0.45),
                "edgecolor": colour,
                "linewidth": 0.8,
                "gid": "cells",
            }
            patch = ax.stairs(row + heights, edges, baseline=row, fill=True, **style)
            keys |= {patch: f"mark {mark}"} if mark and not row else {}

    rows = np.arange(len(times))[::-1]
    mark = f" of {fixed['mark']}" if known and known.kind.per_mark and "mark" in fixed else ""
    ax.set(xlabel=labels.label(var, study, alone=True) + mark, ylim=(0, len(times)))
    if len(times) > 1:
        ax.set_yticks(rows + _HEIGHT / 2, [labels.shown(float(time), 4) for time in times])
        ax.tick_params(axis="y", length=0)
        ax.set_ylabel(labels.axis("t", study))
        shares_axis = ax.secondary_yaxis("right")
        shares_axis.set_yticks(rows + _HEIGHT / 2, [f"{100 * share:.3g}%" for share in tallest], fontsize="small")
        shares_axis.tick_params(length=0)
        shares_axis.set_ylabel("share of cells in the tallest bar")
    else:
        ticks = np.array(MaxNLocator(5).tick_values(0, tallest[0] or 1))
        ticks = ticks[ticks <= min((tallest[0] or 1) / _HEIGHT, 1)]
        ax.set_yticks(ticks * _HEIGHT / (tallest[0] or 1), [f"{100 * share:.3g}%" for share in ticks])
        ax.set_ylabel("share of cells")
    if keys:
        canvas.make_room(ax, 0.08)
        ax.legend(keys, keys.values(), loc="upper center", ncols=4, frameon=False, fontsize="small", borderpad=0)
    return [labels.settings(study, {"t": float(times[0])} if len(times) == 1 and times[0] is not None else {}), notes]


def recompute(data: xr.Dataset, study: Study, point: Mapping[str, Any]) -> tuple[xr.Dataset, Study]:
    """The cells of one point, and the study of that point."""
    cells = cells_at(data, study, point)
    further = ("t",) * bool(study.times) + ("mark",)
    given = {name: value for name, value in point.items() if name not in further}
    return cells, one_point(checked_study(data, study, given), {}, "plot_cells")


def plot(ax: Axes | None, data: xr.Dataset, study: Study, var: str | None, point: Mapping[str, Any]) -> Axes:
    var, known = var or default_variable(study), variables.variable(study, str(var))
    if known and known.statistic in ("sd", "share"):
        raise StudyError(f"'{var}' is a statistic of all the cells. For what each cell has, give '{known.source}'.")
    cells, study = recompute(data, study, point)
    require(cells, [var])
    ax = canvas.axes(ax)
    canvas.entitle(ax, study.title, draw(ax, cells, study, var))
    return ax
