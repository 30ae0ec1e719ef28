"""One curve of a slice: its line, the scale of its heights, and the points that have none."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rie_fast.analysis.slices import Slice, is_grid
from rie_fast.plots import scales
from rie_fast.plots.canvas import PALETTE
from rie_fast.plots.classes import Classes

_MARKED_CURVE = 40  # a curve of more points than this has no markers


def places(view: Slice, values: xr.DataArray) -> np.ndarray:
    """Where the points of a curve lie along x."""
    return scales.places(view.data[view.x].broadcast_like(values).values.ravel())


def draw(ax: Axes, view: Slice, values: xr.DataArray) -> Line2D:
    along = places(view, values)
    varying = [name for name, coord in view.data.coords.items() if name != "case" and np.unique(coord).size > 1]
    order = np.argsort(along)
    joined = is_grid(view.data, view.drawn) and view.data[view.x].dtype.kind in "iuf"
    joined &= "case" not in values.dims or sum("case" in view.data[name].dims for name in varying) < 2
    marker = "o" if len(along) <= _MARKED_CURVE else "" if joined else "."
    style: dict[str, Any] = {"marker": marker, "markersize": 4, "ls": "-" if joined else "", "color": PALETTE[0]}
    return ax.plot(along[order], values.values.ravel()[order], **style)[0]


def scale_heights(ax: Axes, heights: np.ndarray, scale: scales.ColourScale) -> None:
    if scale == scales.FRACTION:
        ax.set_ylim(-0.04, 1.04)
        ax.set_yticks(np.linspace(0, 1, 6))
    elif scale.logarithmic:
        ax.set_yscale("log")
    elif scales.is_constant(heights) and not any(shaded.get_gid() == "band" for shaded in ax.collections):
        ax.set_ylim(scale.low, scale.high)
    else:
        ax.set_yscale("linear")
        ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True, useOffset=False)


def mark_gaps(ax: Axes, view: Slice, values: xr.DataArray, gaps: Classes) -> dict[str, Artist]:
    """Returns a key for each cause that occurs."""
    keys: dict[str, Artist] = {}
    for code, (cause, colour) in enumerate(gaps.entries):
        if (absent := places(view, values)[gaps.codes.transpose(*values.dims).values.ravel() == code]).size:
            rug(ax, absent, marker="s", color=colour)
            keys[cause] = Patch(facecolor=colour, edgecolor="0.4", linewidth=0.5)
    return keys


def rug(ax: Axes, places: np.ndarray, **style: Any) -> None:
    """Mark points that have no height along the foot of a plot."""
    ax.plot(places, np.full(len(places), 0.025), ls="", transform=ax.get_xaxis_transform(), **style)
