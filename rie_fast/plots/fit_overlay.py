"""A fit and its draws on a map of two parameters."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.prediction import with_draws
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.verdicts import DETERMINED
from rie_fast.model import resolve
from rie_fast.plots import labels
from rie_fast.tables.labels import matches, spelt

_MOST_DRAWS = 600
_HALO = [withStroke(linewidth=2.5, foreground="white")]


class _Place(NamedTuple):
    """Where one group lies along one axis."""

    values: np.ndarray  # at the best point, then at each draw
    extent: tuple[float, float] | None  # its interval
    determined: bool


def overlay(ax: Axes, problem: Problem, findings: Findings, x: str | None, y: str | None, draws: Any) -> Axes:
    """A dot with its intervals for each group, at each of the conditions that it was measured under.

    A value that is not determined has a bar over what the data allow, and no dot. If the data say nothing about
    one axis, a line or a band spans it.
    """
    if not findings.judged:
        raise StudyError("The overlay shows intervals, and this fit has none. Fit again without intervals = false.")
    names = [
        _named(problem, given, shown, key)
        for given, shown, key in ((x, ax.get_xlabel(), "x"), (y, ax.get_ylabel(), "y"))
    ]
    values = with_draws(problem, findings, draws, _MOST_DRAWS)
    settings, sources = problem.settings, _sources(problem, names)
    if not sources & settings.free.keys():
        raise StudyError(
            f"Neither {names[0]} nor {names[1]} was fitted. Draw a map over one of {', '.join(settings.free)}."
        )
    groupings = list(dict.fromkeys(str(free.by) for name, free in settings.free.items() if name in sources and free.by))
    columns = [*groupings, *(entry.column for name, entry in settings.conditions.items() if name in sources)]
    rows = problem.data.rows[list(dict.fromkeys(columns))].drop_duplicates().to_dict("records") if columns else [{}]

    limits, captioned = (sorted(ax.get_xlim()), sorted(ax.get_ylim())), set()
    ax.set_autoscale_on(False)
    for row in sorted(rows, key=lambda row: [row[column] for column in columns], reverse=True):
        places = [_place(problem, findings, name, row, values) for name in names]
        spots = list(map(_spot, places, limits))
        bounded = [None if place is None or place.extent == (-math.inf, math.inf) else place for place in places]
        for which, place in enumerate(bounded):
            _draw(ax, which, place, bounded[1 - which], spots, limits)
        if places[0] and places[1]:
            ax.plot(
                places[0].values[1:], places[1].values[1:], ".", color="black", markersize=2, alpha=0.25, zorder=2.5
            )
            if places[0].determined and places[1].determined:
                ax.plot(*spots, "o", color="white", markeredgecolor="black", markersize=5, zorder=4, gid="fit")
        if (caption := ", ".join(spelt(row[column]) for column in groupings)) and caption not in captioned:
            captioned.add(caption)
            ax.annotate(
                labels.plain(caption), (spots[0], spots[1]), (5, 5), textcoords="offset points", path_effects=_HALO
            )
    return ax


def _spot(place: _Place | None, limits: list[float]) -> float:
    """Where the bars cross. For a value that is not determined that is its one end, and never its best value."""
    if place and place.determined:
        return place.values[0]
    return next(filter(math.isfinite, place.extent if place and place.extent else ()), sum(limits) / 2)


def _draw(ax: Axes, which: int, place: _Place | None, other: _Place | None, spots: list[Any], limits: Any) -> None:
    """What there is to show along one axis."""
    if place is None:
        return
    line, band = (ax.axvline, ax.axvspan) if which == 0 else (ax.axhline, ax.axhspan)
    ends = place.extent and np.clip(place.extent, *limits[which])
    if other is None:
        if ends is not None:
            band(*ends, color="black", alpha=0.15, linewidth=0)
        if place.determined:
            line(place.values[0], color="black", linewidth=1.2, path_effects=_HALO, gid="fit")
    elif ends is not None:
        bar = (ends, [spots[1]] * 2) if which == 0 else ([spots[0]] * 2, ends)
        ax.plot(
            *bar,
            "-" if place.determined else "--",
            color="black",
            linewidth=1.2,
            path_effects=_HALO,
            zorder=3,
            gid="interval",
        )


def _named(problem: Problem, given: str | None, shown: str, key: str) -> str:
    known = [*dict.fromkeys((*problem.study.parameters, *problem.settings.free))]
    drawn = [name for name in known if labels.label(name, problem.study) == shown]
    if given is None and len(drawn) != 1:
        raise StudyError(
            f'The {key} axis, {shown!r}, names no parameter of the fit. Say which it is, as in {key}="rho".'
        )
    if given is not None and given not in known:
        raise StudyError(f"{key}: '{given}' is not a parameter of the fit. {suggest(given, known)}")
    if given is not None and drawn and given not in drawn:
        raise StudyError(f"{key} is '{given}', but that axis shows {drawn[0]}. Leave out x and y.")
    return given or drawn[0]


def _formulas(problem: Problem) -> dict[str, Any]:
    """The study's own values of the parameters that the fit does not replace."""
    replaced = {*problem.settings.free, *problem.settings.conditions}
    return {name: value for name, value in problem.study.parameters.items() if name not in replaced}


def _sources(problem: Problem, names: list[str]) -> set[str]:
    own, found = _formulas(problem), list(names)
    for name in found:
        found += [source for source in getattr(own.get(name), "names", ()) if source not in found]
    return set(found)


def _place(problem: Problem, findings: Findings, name: str, row: dict[str, Any], values: np.ndarray) -> _Place | None:
    """None if the fit gives this parameter no one value."""
    sources, own, space = _sources(problem, [name]), _formulas(problem), problem.space
    known: dict[str, Any] = {}
    intervals = []
    for index, (parameter, by, label) in enumerate(space.unknowns):
        if parameter in sources and (by is None or row[by] == label):
            known[parameter] = values[:, index]
            intervals.append(findings.intervals[space.names[index]])
    for parameter in sources & problem.settings.conditions.keys():
        entry = problem.settings.conditions[parameter]
        value = row[entry.column]
        known[parameter] = next((v for label, v in (entry.values or {}).items() if matches(value, label)), value)
    if any(isinstance(value, str) for value in known.values()):
        return None
    for parameter in resolve.evaluation_order({source: own[source] for source in sources & own.keys()}):
        if parameter in own:
            known[parameter] = own[parameter](known) if callable(own[parameter]) else own[parameter]
    determined = all(interval.verdict == DETERMINED for interval in intervals)
    extent = intervals[0][:2] if name in problem.settings.free else None
    return _Place(np.broadcast_to(known[name], len(values)), extent, determined)
