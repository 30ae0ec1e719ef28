"""The readings of one measured quantity with the fitted model, and their residuals."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.data import Data
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.likelihood import CONFIDENCE, grouped_rows, noise_of
from rie_fast.fitting.prediction import at_rows
from rie_fast.fitting.problem import Problem
from rie_fast.plots import scales
from rie_fast.plots.canvas import PALETTE
from rie_fast.plots.labels import plain
from rie_fast.tables.labels import spelt

_MOST_SERIES, _MOST_FACETS = 12, 11  # with more, and no x given, the readings are drawn against the model's values
_FEW_SERIES = 6  # with more, they are shared out among panels
_CURVE_POINTS, _BAND_POINTS = 200, 60
_BAND_ALPHA = 0.18
_CROWD = 300  # readings in a panel, above which the markers are small
_CLOCK = "time"  # the name of a time that has no column


class Curves(NamedTuple):
    values: np.ndarray  # a row for the best fit, and one for each fit that makes the band
    drawn: bool  # whether those are draws from the posterior, and not points of the profiles


class Points(NamedTuple):
    """For each row that has a reading."""

    readings: np.ndarray
    predicted: np.ndarray
    residuals: np.ndarray
    held_out: np.ndarray


class Layout(NamedTuple):
    name: str
    data: Data  # the rows with a reading
    points: Points
    x: str | None  # None for the model's value
    along: np.ndarray | None
    facets: dict[str, dict[str, np.ndarray]]  # the rows of each series in each panel, by their captions
    curves: bool  # whether the model has values between the rows
    paths: bool = False  # whether each series follows its rows in their order, as round a loop


def _points(problem: Problem, findings: Findings, name: str, held_out: Data | None) -> tuple[Data, Points]:
    likelihood, entry, parts = problem.likelihood, problem.settings.measured[name], []
    data = problem.data.take(likelihood.rows[name])
    for key in likelihood.keys[name]:
        readings, predicted = likelihood.noises[key].readings, findings.predicted[likelihood.parts[key]]
        parts.append(Points(readings, predicted, findings.residuals(likelihood, key), np.zeros(len(readings), bool)))
    for key, rows in grouped_rows(name, entry, held_out).items() if held_out else ():
        if held_out and len(rows):
            own, more = (
                likelihood.noises[key if key in likelihood.noises else likelihood.keys[name][0]],
                held_out.take(rows),
            )
            as_fitted = entry.model_copy(update={"counts": own.read_as == "counts"}) if own.counted else entry
            noise = noise_of(name, key, as_fitted, more, problem.study)
            predicted = at_rows(problem.study, problem.settings, problem, more, findings.best[None])[name][0]
            scale = findings.scales.get(key, np.nan if noise.sigma is None else noise.sigma)  # a new label has none
            with np.errstate(all="ignore"):
                parts.append(
                    Points(noise.readings, predicted, noise.residuals(predicted, scale), np.ones(len(rows), bool))
                )
            data = data.followed_by(more)
    return data, Points(*map(np.concatenate, zip(*parts, strict=True)))


def arrange(problem: Problem, findings: Findings, name: str, x: str | None, held_out: Data | None) -> Layout:
    settings, chosen, (data, points) = problem.settings, x is not None, _points(problem, findings, name, held_out)
    labelled = [*settings.groupings, *(c.column for c in settings.conditions.values() if c.values)]
    numeric = [c.column for c in settings.conditions.values() if not c.values]
    columns = {column: data.rows[column].to_numpy() for column in (*labelled, *numeric)}
    clock = settings.time and (settings.time.column or _CLOCK)
    if clock and data.times is not None:
        columns[clock] = data.times
    if (stimulus := settings.stimulus) and data.samples is not None:
        columns[stimulus.column] = data.rows[stimulus.column].to_numpy()
        if x is None or x in (stimulus.column, clock):
            layout = Layout(name, data, points, x or stimulus.column, columns[x or stimulus.column], {}, False)
            by = stimulus.by or (settings.melt.label if settings.melt else None)
            return _by_sample(layout, by if by in data.rows else None)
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
    if len(facets) > _MOST_FACETS or len({key for part in facets.values() for key in part}) > _MOST_SERIES:
        x, facets = x if chosen else None, {"": series}
    if x is None:
        return Layout(name, data, points, None, None, {"": {"": everything}}, False)
    return Layout(name, data, points, x, columns[x], facets, x not in labelled)


def _by_sample(layout: Layout, by: str | None) -> Layout:
    """A table that holds its own stimulus has one series for each sample."""
    samples = layout.data.samples
    assert samples is not None
    series = {}
    for sample in np.unique(samples):
        rows = np.flatnonzero(samples == sample)
        caption = (
            f"{by} = {spelt(layout.data.rows[by].iloc[rows[0]])}"
            if by
            else f"sample {sample + 1}" * bool(samples.max())
        )
        series[f"{caption}, sample {sample + 1}" if caption in series else caption] = rows
    return layout._replace(facets={"": series}, paths=True)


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


def draw(part: SubFigure, panels: list[Axes], problem: Problem, curves: Curves, layout: Layout) -> None:
    """One panel for each facet, and the last for the residuals."""
    name, below = layout.name, panels[-1]
    noise, entry = problem.likelihood.noises[problem.likelihood.keys[name][0]], problem.settings.measured[name]
    readings, predicted, residuals, held_out = layout.points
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
    residual_size = 2.5 if len(places) > _CROWD else 4
    for ax, (title, series) in zip(panels, layout.facets.items(), strict=False):
        crowded = sum(map(len, series.values())) > _CROWD
        for caption, rows in series.items():
            colour, fitted, others = colours[caption], rows[~held_out[rows]], rows[held_out[rows]]
            for panel, heights, size in ((ax, readings, 2.5 if crowded else 5), (below, residuals, residual_size)):
                style: dict[str, Any] = {"color": colour, "markersize": size, "marker": "o", "linestyle": ""}
                panel.plot(places[fitted], heights[fitted], alpha=0.6, markeredgewidth=0, **style)
                if len(others):
                    panel.plot(places[others], heights[others], fillstyle="none", gid="held out", **style)
            line = "black" if crowded and len(series) == 1 else colour
            if layout.paths:
                found = at_rows(problem.study, problem.settings, problem, layout.data.take(rows), curves.values)[name]
                ax.plot(places[rows], predicted[rows], color=line, linewidth=1 if crowded else 1.4)
                ax.add_collection(_ribbon(places[rows], _band(found, curves), colour))
            elif layout.curves and np.ptp(places[rows]) > 0:
                along, (best,) = _model(ax, problem, curves.values[:1], layout, rows, _CURVE_POINTS)
                ax.plot(along, best, color=line, linewidth=1 if crowded else 1.4)
                along, found = _model(ax, problem, curves.values, layout, rows, _BAND_POINTS)
                ax.fill_between(along, *_band(found, curves), color=colour, alpha=_BAND_ALPHA, linewidth=0)
            elif layout.x:
                ax.plot(places[rows], predicted[rows], "_", color=colour, markersize=18)
                rows = rows[np.unique(places[rows], return_index=True)[1]]
                found = at_rows(problem.study, problem.settings, problem, layout.data.take(rows), curves.values)[name]
                ax.vlines(places[rows], *_band(found, curves), color=colour, alpha=_BAND_ALPHA, linewidth=12)
        if layout.x is None:
            ax.axline((predicted[0], predicted[0]), slope=1, color="0.3", linewidth=1)
        if noise.relative and readings.max() > 20 * readings.min():
            ax.set_yscale("log")
        if ax is not panels[0]:
            ax.sharey(panels[0])
        ax.set_title(plain(title or "readings and fit"), fontsize="medium")
        ax.set_ylabel(
            plain(f"{entry.column}, as a share" if noise.counted or noise.read_as == "per cent" else entry.column),
            fontsize="small" if title else None,
        )
    below.axhline(0, color="0.3", linewidth=0.8)
    below.set_title("residuals", fontsize="medium")
    below.set_ylabel("(reading − fit) / noise")
    _legend(part, colours, curves, layout)


def _legend(part: SubFigure, colours: dict[str, Any], curves: Curves, layout: Layout) -> None:
    """Of many series, whose colours run in order, it names some that are evenly spread."""
    captions = [caption for caption in colours if caption]
    shown = np.unique(np.linspace(0, len(captions) - 1, min(len(captions), _MOST_SERIES)).round().astype(int))
    keys: dict[str, Any] = {
        plain(captions[index]): Line2D([], [], color=colours[captions[index]], marker="o", markersize=4)
        for index in shown
    }
    if layout.x and len(curves.values) > 1:
        band = f"{CONFIDENCE:.0%} of the draws" if curves.drawn else "other good fits"
        keys[band] = Patch(color="0.3", alpha=_BAND_ALPHA, linewidth=0)
    if layout.points.held_out.any():
        keys["held out"] = Line2D([], [], color="0.3", marker="o", fillstyle="none", linestyle="")
    if keys:
        part.legend(keys.values(), keys, loc="outside right upper", frameon=False, fontsize="small")


def _ribbon(x: np.ndarray, band: np.ndarray, colour: Any) -> PolyCollection:
    """A band along a path that may turn back."""
    low, high = band
    corners = np.array([[x[:-1], low[:-1]], [x[1:], low[1:]], [x[1:], high[1:]], [x[:-1], high[:-1]]])
    return PolyCollection(list(corners.transpose(2, 0, 1)), color=colour, alpha=_BAND_ALPHA, linewidth=0)


def _band(found: np.ndarray, curves: Curves) -> np.ndarray:
    if curves.drawn:
        return np.quantile(found[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
    return np.array([np.fmin.reduce(found), np.fmax.reduce(found)])


def _model(
    ax: Axes, problem: Problem, values: np.ndarray, layout: Layout, rows: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Places along one series, and the model's value at each for each row of `values`.

    They are the series' own, with `count` more between them if they are fewer than that and the model takes those.
    """
    assert layout.along is not None
    own, scale, time = np.unique(layout.along[rows]), ax.xaxis.get_transform(), problem.settings.time

    def at(along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data = layout.data.take(np.full(len(along), rows[0]))
        times = along if time and layout.x == (time.column or _CLOCK) else data.times
        data = replace(data, rows=data.rows.assign(**{str(layout.x): along}), times=times)
        return along, at_rows(problem.study, problem.settings, problem, data, values)[layout.name]

    if len(own) < count:
        first, last = scale.transform(own[[0, -1]])
        between = scale.inverted().transform(np.linspace(first, last, count))
        with suppress(StudyError):
            return at(np.union1d(own, np.clip(between, own[0], own[-1])))
    return at(own)
