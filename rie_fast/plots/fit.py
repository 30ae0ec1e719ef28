"""One picture of a fit: the data with the model, the residuals, and each value's profile."""

import math
import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from rie_fast.errors import FitWarning, StudyError
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.prediction import new_rows, unsupported, with_draws
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.report import figures
from rie_fast.fitting.space import listed
from rie_fast.fitting.verdicts import DETERMINED
from rie_fast.optimize.tuning import LONGEST
from rie_fast.plots import fit_data
from rie_fast.plots.canvas import DARK_BLUE, RED
from rie_fast.plots.labels import plain

_WIDTH = 11.0  # inches, like the heights
_DATA_HEIGHT, _FACET_HEIGHT, _PROFILE_HEIGHT = 3.4, 2.3, 2.0
_DATA_COLUMNS, _PROFILE_COLUMNS = 3, 5
_MOST_PROFILES = 40
_MOST_DRAWS, _ALONG = 200, 4  # fits for a band: of the draws, or else along each profile
_HEADROOM = 1.6  # of a profile's panel, in allowances


def plot_fit(
    problem: Problem, findings: Findings, x: str | None, draws: Any, held_out: Any, figure: Figure | None
) -> Figure:
    if held_out is not None:
        try:
            held_out, _ = new_rows(held_out, replace(problem.settings, where={}), problem.study, problem.data, True)
        except StudyError as error:
            raise StudyError(re.sub(r"^(fit\.data: |fit\.measured: |data: )?", "held_out: ", str(error))) from None
        for message in (
            unsupported(problem, findings, problem.study, problem.settings, held_out) if draws is None else ()
        ):
            warnings.warn(message, FitWarning, stacklevel=3)
    values = with_draws(problem, findings, draws, _MOST_DRAWS)
    if draws is None and findings.judged:
        values = np.vstack([values, *(findings.allowed(name, _ALONG) for name in problem.space.names)])
    curves = fit_data.Curves(values, draws is not None)
    layouts = [fit_data.arrange(problem, findings, name, x, held_out) for name in problem.settings.measured]
    shapes = [_grid(len(layout.facets) + 1, _DATA_COLUMNS) for layout in layouts]
    heights = [_DATA_HEIGHT if rows == 1 else _FACET_HEIGHT * rows for rows, _ in shapes]
    if names := problem.space.names[: _MOST_PROFILES * findings.judged]:
        shapes.append(_grid(len(names), _PROFILE_COLUMNS))
        heights.append(_PROFILE_HEIGHT * shapes[-1][0] + 0.4)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    figure.set_size_inches(_WIDTH, sum(heights) + 0.3)
    figure.set_layout_engine("constrained")
    if problem.study.title:
        figure.suptitle(plain(problem.study.title), wrap=True)
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).ravel()
    for part, layout, shape in zip(parts, layouts, shapes, strict=False):
        panels = [part.add_subplot(*shape, number + 1) for number in range(len(layout.facets) + 1)]
        fit_data.draw(part, panels, problem, curves, layout)
    if not names:
        return figure

    for axis in range(len(names)):
        ax = parts[-1].add_subplot(*shapes[-1], axis + 1)
        _draw_profile(ax, problem, findings, axis)
        if axis % shapes[-1][1]:
            ax.tick_params(labelleft=False)
        else:
            ax.set_ylabel("fall in log-likelihood", fontsize="small")
    left_out = f" These are the first {len(names)} of {problem.space.size}." * (len(names) < problem.space.size)
    parts[-1].suptitle(
        f"Profiles. The data allow what lies below the dashed line. A dotted line is a bound.{left_out}",
        fontsize="medium",
    )
    return figure


def _grid(panels: int, columns: int) -> tuple[int, int]:
    rows = math.ceil(panels / columns)
    return rows, max(math.ceil(panels / rows), 2)


def _draw_profile(ax: Axes, problem: Problem, findings: Findings, axis: int) -> None:
    space, name = problem.space, problem.space.names[axis]
    interval, points = findings.intervals[name], findings.profiles[name]
    top = _HEADROOM * max(findings.allowances.values())  # the panels share one axis
    values, falls = points[:, axis], np.minimum(findings.log_likelihood - points[:, -1], 1e3 * top)
    shown = np.flatnonzero(falls <= top)
    near = slice(max(shown[0] - 1, 0), shown[-1] + 2)
    colour = DARK_BLUE if interval.verdict == DETERMINED else RED
    # No line crosses a stretch that was never walked, as between two optima.
    gaps = np.flatnonzero(np.diff(space.coordinates(points[near, :-1])[:, axis]) > 1.01 * LONGEST) + 1
    ax.plot(
        np.insert(values[near], gaps, np.nan),
        np.insert(falls[near], gaps, np.nan),
        ".-",
        color=colour,
        markersize=4,
        linewidth=1.2,
    )
    if space.logarithmic[axis] and values[near][-1] > 10 * values[near][0]:
        ax.set_xscale("log")
        wide = values[near][-1] > 50 * values[near][0]
        ax.xaxis.set_major_locator(LogLocator(subs=(1,) if wide else (1, 3), numticks=4))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.ticklabel_format(axis="x", scilimits=(-3, 4), useMathText=True)
    left, right = ax.get_xlim()
    allowed = max(interval.lower, left, space.lower[axis]), min(interval.upper, right, space.upper[axis])
    ax.axvspan(*allowed, color=colour, alpha=0.1, linewidth=0)
    ax.axhline(findings.allowances[name], color="0.3", linestyle="--", linewidth=0.8)
    for bound in (space.lower[axis], space.upper[axis]):
        ax.axvline(bound, color="0.3", linestyle=":", linewidth=1)
    ax.set(xlim=(left, right), ylim=(-0.05 * top, top))
    estimate, extent = figures(findings.best[axis], interval)
    words = (
        f"{name} = {estimate}\n{extent}"
        if interval.verdict == DETERMINED
        else f"{name} {extent.strip('-')}\n{interval.verdict}"
    )
    ax.set_title(plain(words), fontsize="small", color="black" if interval.verdict == DETERMINED else RED)
    if interval.held_by:
        note = f"ends at a bound of\n{listed(interval.held_by, 1 if len(interval.held_by) > 2 else 2)}"
        ax.set_xlabel(plain(note), fontsize="x-small", color="0.3")
    ax.tick_params(labelsize="small")
