"""The expected information of candidate experiments, with the batch that was chosen."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from rie_fast.plots import canvas, scales
from rie_fast.plots.labels import plain

_MOST_NAMED = 10  # curves in the legend


def plot_suggestion(ax: Axes, table: pd.DataFrame, models: list[str]) -> Axes:
    """Along the column with the most values, with a curve for each combination of the others."""
    table = table.reset_index(drop=True)
    counts = table.drop(columns=["bits", "order"]).nunique()
    numeric = [name for name in counts.index if table[name].dtype.kind in "iuf" and counts[name] > 1]
    x = max(numeric or counts.index, key=counts.__getitem__, default=None)
    places = scales.lay_out(ax, "x", table.index.to_numpy() if x is None else np.array(table[x].tolist()))
    others = [name for name in counts.index if name != x and 1 < counts[name] < len(table) / 2 + 1]
    curves = list(table.groupby(others).indices.items()) if others else [((), np.arange(len(table)))]
    shades = (
        canvas.PALETTE
        if len(curves) <= len(canvas.PALETTE) - 2
        else colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
    )
    keys = {}
    for number, ((labels, rows), shade) in enumerate(zip(curves, shades, strict=False)):
        rows = rows[np.argsort(places[rows], kind="stable")]
        (line,) = ax.plot(
            places[rows], table.bits.to_numpy()[rows], ".-" if x in numeric else "o", color=shade, ms=4, lw=1
        )
        if others and not number % -(-len(curves) // _MOST_NAMED):
            pairs = zip(others, labels if len(others) > 1 else [labels], strict=True)
            keys[line] = plain(
                ", ".join(f"{name} = {own:g}" if isinstance(own, float) else f"{name} = {own}" for name, own in pairs)
            )
    picked = table.assign(place=places).query("order > 0")
    (ring,) = ax.plot(picked.place, picked.bits, "o", color="black", fillstyle="none", markersize=10, gid="picked")
    for (place, bits), own in picked.groupby(["place", "bits"]):
        words = ", ".join(map(str, own.order))
        ax.annotate(words, (place, bits), (0, 8), textcoords="offset points", ha="center", fontsize="small")
    canvas.legend_beside(ax, keys | {ring: f"the batch: {table.attrs['bits']:.2f} bits"})
    about = f"which of {', '.join(models)} is right" if len(models) > 1 else "the fit's free values"
    ax.set(
        xlabel=plain(str(x or "candidate")), ylabel="bits, from one row alone", ylim=(0, 1.15 * table.bits.max() or 1)
    )
    ax.set_title(plain(f"Expected information about {about}"), fontsize="medium")
    return ax
