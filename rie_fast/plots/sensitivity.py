"""Which parameter matters: the Sobol indices as bars, or as curves over time."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from rie_fast.analysis import slices
from rie_fast.analysis.sensitivity import axes_of, sensitivity
from rie_fast.errors import StudyError
from rie_fast.model.study import Study
from rie_fast.plots import canvas, labels, maps, variables

_FIRST, _TOTAL = "by itself (first order)", "with its interactions (total)"


def plot(ax: Axes | None, data: xr.Dataset, study: Study, var: str, over: str | Sequence[str] | None) -> Axes:
    dims = axes_of(data, study, var, over)
    data = variables.without_idle_time(data, study, [var])
    timed = bool(study.times) and data.sizes.get("t", 0) > 1 and "t" not in dims
    kept = (*dims, *["t"] * timed)
    data = data.isel({dim: slices.home(data, study, str(dim)) for dim in data[var].dims if dim not in kept})
    found = sensitivity(data, study, var, dims)
    if found["total"].isnull().all():
        raise StudyError(f"{var} is the same at every point here, so no parameter matters. Choose another variable.")
    peaks = found["total"].max("t") if timed else found["total"]
    found = found.sortby(-peaks)

    ax = canvas.axes(ax)
    share = f"variance explained:\n{maps.title_of(slices.Slice(study, data, None, None, ()), var)}"
    (_curves if timed else _bars)(ax, found, study, share)
    canvas.entitle(ax, study.title, [labels.settings(study, slices.fixed_values(data), kept)])
    return ax


def _bars(ax: Axes, found: xr.Dataset, study: Study, share: str) -> None:
    places = np.arange(found.sizes["parameter"])
    total = ax.barh(places, found["total"], 0.7, color=canvas.BLUE, gid="total")
    first = ax.barh(places, found["first"], 0.35, color=canvas.DARK_BLUE, gid="first")
    ax.bar_label(total, [f"{value:.0%}" for value in found["total"].values], padding=3, fontsize="small")
    ax.set_yticks(places, [labels.label(str(name), study) for name in found["parameter"].values])
    ax.set(xlim=(0, 1.1), ylim=(len(places) - 0.4, -0.6), xlabel=share.replace("\n", " "), xticks=np.linspace(0, 1, 6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend([first, total], [_FIRST, _TOTAL], frameon=False, fontsize="small", ncols=2, loc="upper center",
              bbox_to_anchor=(0.5, 0), borderaxespad=4.5)  # fmt: skip


def _curves(ax: Axes, found: xr.Dataset, study: Study, share: str) -> None:
    found, keys = found.sortby("t"), {}
    for i, name in enumerate(found["parameter"].values):
        own, colour = found.sel(parameter=name), canvas.PALETTE[i % len(canvas.PALETTE)]
        (curve,) = ax.plot(own["t"], own["total"], ".-", color=colour, gid="total")
        ax.plot(own["t"], own["first"], "--", color=colour, linewidth=1, gid="first")
        keys[curve] = labels.label(str(name), study)
    ax.set(ylim=(-0.02, 1.02), xlabel=labels.axis("t", study), ylabel=share)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.legend_beside(ax, keys | {canvas.key(): _TOTAL, canvas.key(linestyle="--", linewidth=1): _FIRST})
