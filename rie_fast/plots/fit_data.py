"""The readings of one measured quantity with the fitted model, and their residuals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.data import Data, spelt
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.prediction import at_rows
from rie_fast.fitting.problem import Problem
from rie_fast.plots import scales
from rie_fast.plots.canvas import PALETTE
from rie_fast.plots.labels import plain

_MOST_SERIES, _MOST_FACETS = 12, 11  # with more, the readings are drawn against the model's values
_FEW_SERIES = 6  # with more, they are shared out among panels
_CURVE_POINTS = 200
_CROWD = 300  # readings in a panel, above which the markers are small
_CLOCK = "time"  # the name of a time that has no column


class Layout(NamedTuple):
    name: str
    data: Data  # the rows with a reading
    x: str | None  # None for the model's value
    along: np.ndarray | None
    facets: dict[str, dict[str, np.ndarray]]  # the rows of each series in each panel, by their captions
    curves: bool  # whether the model has values between the rows


def arrange(problem: Problem, name: str, x: str | None) -> Layout:
    settings, data = problem.settings, problem.data.take(problem.likelihood.rows[name])
    labelled = [*settings.groupings, *(c.column for c in settings.conditions.values() if c.values)]
    numeric = [c.column for c in settings.conditions.values() if not c.values]
    columns = {column: data.rows[column].to_numpy() for column in (*labelled, *numeric)}
    clock = settings.time and (settings.time.column or _CLOCK)
    if clock and data.times is not None:
        columns[clock] = data.times
    if x is not None and x not in columns:
        raise StudyError(f"x: '{x}' is not a column of conditions, groups or times. {suggest(x, columns)}")
    counts = {column: len(set(values)) for column, values in columns.items()}
    varying = [column for column in columns if counts[column] > 1]
    x = x or max(varying, key=lambda column: (column == clock, column not in labelled, counts[column]), default=None)

    others, everything = [column for column in varying if column != x], np.arange(len(data.rows))
    series = _split(columns, others, everything)
    facets = {"": series}
    if len(series) > _FEW_SERIES and len(others) > 1:
        outer = max(others, key=lambda column: (column in settings.groupings, -counts[column]))
        inner = [column for column in others if column != outer]
        facets = {title: _split(columns, inner, rows) for title, rows in _split(columns, [outer], everything).items()}
    if x is None or len(facets) > _MOST_FACETS or len({key for part in facets.values() for key in part}) > _MOST_SERIES:
        return Layout(name, data, None, None, {"": {"": everything}}, False)
    return Layout(name, data, x, columns[x], facets, x not in labelled)


def _split(columns: dict[str, np.ndarray], by: list[str], rows: np.ndarray) -> dict[str, np.ndarray]:
    if not by:
        return {"": rows}
    groups = pd.DataFrame({number: columns[column][rows] for number, column in enumerate(by)}).groupby(
        [*range(len(by))]
    )
    return {
        ", ".join(f"{column} = {spelt(label)}" for column, label in zip(by, key, strict=True)): rows[group.index]
        for key, group in groups
    }


def draw(part: SubFigure, panels: list[Axes], problem: Problem, findings: Findings, layout: Layout) -> None:
    """One panel for each facet, and the last for the residuals."""
    name, below = layout.name, panels[-1]
    noise, entry = problem.likelihood.noises[name], problem.settings.measured[name]
    predicted = findings.predicted[problem.likelihood.parts[name]]
    residuals = findings.residuals(problem.likelihood, name)
    captions = list(dict.fromkeys(caption for series in layout.facets.values() for caption in series))
    shades = PALETTE if len(captions) <= _FEW_SERIES else colormaps["viridis"](np.linspace(0, 0.9, len(captions)))
    colours = dict(zip(captions, shades, strict=False))
    for ax in panels:
        places = predicted if layout.along is None else scales.lay_out(ax, "x", layout.along)
        if ax.get_xscale() == "symlog" and places.min() == 0 and len(set(places)) > _FEW_SERIES:
            # The usual ticks crowd a small panel, and the first of them runs into the zero.
            powers = np.arange(np.log10(places.max()) // 1, np.log10(places[places > 0].min()), -2)
            ax.set_xticks([0, *10.0 ** powers[::-1]])
        ax.set_xlabel(plain(layout.x or f"{name}, as fitted"))
    for ax, (title, series) in zip(panels, layout.facets.items(), strict=False):
        crowded = sum(map(len, series.values())) > _CROWD
        for caption, rows in series.items():
            style: dict[str, Any] = {"color": colours[caption], "alpha": 0.6, "markeredgewidth": 0}
            ax.plot(places[rows], noise.readings[rows], "o", markersize=2.5 if crowded else 5, **style)
            below.plot(places[rows], residuals[rows], "o", markersize=2.5 if len(places) > _CROWD else 4, **style)
            if layout.curves and np.ptp(places[rows]) > 0:
                curve = _curve(ax, problem, findings, layout, rows) or (
                    np.sort(places[rows]),
                    predicted[rows][places[rows].argsort()],
                )
                ax.plot(
                    *curve,
                    color="black" if crowded and len(series) == 1 else colours[caption],
                    linewidth=1 if crowded else 1.4,
                )
            elif layout.x:
                ax.plot(places[rows], predicted[rows], "_", color=colours[caption], markersize=18)
        if layout.x is None:
            ax.axline((predicted[0], predicted[0]), slope=1, color="0.3", linewidth=1)
        if entry.noise == "lognormal" and noise.readings.max() > 20 * noise.readings.min():
            ax.set_yscale("log")
        if ax is not panels[0]:
            ax.sharey(panels[0])
        ax.set_title(plain(title or "readings and fit"), fontsize="medium")
        ax.set_ylabel(
            plain(f"{entry.column}, as a share" if entry.noise == "beta_binomial" else entry.column),
            fontsize="small" if title else None,
        )
    below.axhline(0, color="0.3", linewidth=0.8)
    below.set_title("residuals", fontsize="medium")
    below.set_ylabel("(reading − fit) / noise")
    if captions != [""]:
        handles = [Line2D([], [], color=colours[caption], marker="o", markersize=4) for caption in captions]
        part.legend(handles, list(map(plain, captions)), loc="outside right upper", frameon=False, fontsize="small")


def _curve(
    ax: Axes, problem: Problem, findings: Findings, layout: Layout, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The model between one series' rows, unless those are close already, or it takes no values between."""
    assert layout.along is not None
    own, scale = np.unique(layout.along[rows]), ax.xaxis.get_transform()
    if not 1 < len(own) < _CURVE_POINTS:
        return None
    first, last = scale.transform(own[[0, -1]])
    between = scale.inverted().transform(np.linspace(first, last, _CURVE_POINTS))
    along, time = np.union1d(own, np.clip(between, own[0], own[-1])), problem.settings.time
    data = layout.data.take(np.full(len(along), rows[0]))
    times = along if time and layout.x == (time.column or _CLOCK) else data.times
    data = Data(data.rows.assign(**{str(layout.x): along}), times, data.places)
    try:
        found = at_rows(problem.study, problem.settings, problem, data, findings.best[None])[layout.name][0]
    except StudyError:
        return None
    return along, found
