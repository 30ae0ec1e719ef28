"""What every plot shares: its colours, its axes, its title, and the names of curves that share one axes."""

from collections.abc import Iterable, Mapping
from string import ascii_lowercase
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rie_fast.plots import labels

# From the colour-blind-safe set of Okabe and Ito.
GREY, BLUE, RED = "#E3E3E3", "#56B4E9", "#D55E00"
DARK_BLUE, ORANGE = "#0072B2", "#E69F00"
PALETTE = (DARK_BLUE, ORANGE, "#009E73", "#CC79A7", BLUE, RED, "#F0E442", "#000000")

_SETTINGS: WeakKeyDictionary[Line2D, list[str]] = WeakKeyDictionary()


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new pyplot figure, which a notebook shows and `plt.show()` finds."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def entitle(ax: Axes, title: str, paragraphs: Iterable[Iterable[str]]) -> None:
    """The study's title over its fixed values, wrapped to the width of the axes."""
    figure = ax.figure.figure
    width = max(int(ax.bbox.width / figure.dpi * 13), 24)
    ax.set_title(labels.heading(title, paragraphs, width), fontsize="medium")


def letter(panels: list[Axes]) -> None:
    if len(panels) > 1:
        for ax, name in zip(panels, ascii_lowercase, strict=False):
            ax.set_title(name, loc="left", fontweight="bold")


def make_room(ax: Axes, share: float) -> None:
    """Raise the top of the axes, so that this share of it is clear."""
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(ax.get_ylim())
    ax.set_ylim(scale.inverted().transform([low, low + (high - low) / (1 - min(share, 0.6))]).tolist())


def key(**style: Any) -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], color=style.pop("color", "0.3"), **style)


def legend_beside(ax: Axes, keys: Mapping[Any, str]) -> None:
    if keys:
        style: dict[str, Any] = {"frameon": False, "fontsize": "small", "handlelength": 1.4, "borderaxespad": 0.3}
        ax.legend(keys, keys.values(), loc="upper left", bbox_to_anchor=(1, 1), **style)


def band(ax: Axes, x: Any, mean: Any, deviation: Any, colour: str) -> dict[str, Artist]:
    """A population's spread about its mean, and the key to it."""
    ax.fill_between(x, mean - deviation, mean + deviation, color=colour, alpha=0.18, linewidth=0, gid="band")
    return {"± 1 s.d. of cells": Patch(facecolor="0.3", alpha=0.25, linewidth=0)}


def add_series(line: Line2D, settings: list[str], colour: str | None = None) -> str:
    """Note what a curve was computed with, and give it this colour, or else the next on its axes."""
    assert line.axes is not None
    colour = colour or PALETTE[sum(other in _SETTINGS for other in line.axes.lines) % len(PALETTE)]
    line.set_color(colour)
    _SETTINGS[line] = settings
    return colour


def series(ax: Axes) -> tuple[list[str], dict[Line2D, str]]:
    """What all the curves share, for the title, and what sets each apart, for the legend."""
    known = {line: _SETTINGS[line] for line in ax.lines if line in _SETTINGS}
    common = [item for item in next(iter(known.values())) if all(item in other for other in known.values())]
    return common, {line: ", ".join(item for item in items if item not in common) for line, items in known.items()}
