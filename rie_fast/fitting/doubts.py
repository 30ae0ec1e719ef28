"""Reasons not to take a fit at face value. Each is a warning, and stays with the fit."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2, norm

from rie_fast import checks
from rie_fast.errors import CoarseStepsWarning, StudyError
from rie_fast.fitting.descent import Descent, Point
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.space import Space, listed
from rie_fast.fitting.verdicts import Narrowed
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.schema import MAX_CELLS

_ON_BOUND = 1e-6  # of the range
_PLATEAU = 0.05, 1e-6  # a profile that is flat for this share of the range, to this much in cost
_FINER = 4
_MOST_SHIFT = 1.0  # of an estimate, in standard errors
_MOST_GAP = 2  # allowances. The best of a population's stairs may gain about one by chance
_REFIT = 0.01, 8  # the least gain in cost and the most iterations of a descent with more cells or steps
_UNLIKELY = 1e-3  # the chance of such residuals, if the noise is as it is modelled
_ALIKE = 0.3  # a smaller correlation of neighbours narrows an interval by less than a third


def about(problem: Problem, findings: Findings, profiles: Profiles, narrowed: list[Narrowed]) -> Iterator[str]:
    if (count := len(findings.searches)) > findings.agreeing:
        yield (
            f"The searches disagree: {findings.agreeing} of {count} reached the best fit, and the worst ended "
            f"{findings.log_likelihood - min(findings.searches):.3g} lower in log-likelihood. There may be a "
            "better one still. Narrow the bounds, or ask for more searches."
        )
    space = problem.space
    for rival in profiles.rivals():
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(space.names, space.values(rival.u), strict=True)
        )
        yield (
            f"A separate optimum fits about as well, {findings.log_likelihood + rival.cost:.2f} lower in "
            f"log-likelihood: {values}. The intervals span both, and the gap between. Narrow the bounds to choose one."
        )
    walks, level = profiles.outermost(), profiles.level
    if lost := dict.fromkeys(space.names[walk.axis] for walk in walks if walk.fell_short(level)):
        yield (
            f"The profiles are hard to follow: for {', '.join(lost)}, only a start from elsewhere reached the end. "
            "So any interval may still be too narrow. Compare two seeds, and take the wider ends."
        )
    if left := dict.fromkeys(space.names[walk.axis] for walk in walks if walk.is_unfinished(level)):
        yield (
            f"The profile of {listed(list(left))} could not be followed to its end, which is left open. "
            "The data may yet set it. Try another seed."
        )
    yield from _bounds(problem.space, findings, narrowed)
    for name, scale in findings.scales.items():
        if scale <= findings.least_scales[name] and problem.settings.measured[name].noise != "beta_binomial":
            yield (
                f"The model meets every reading of {name}, so they do not show their noise, and the intervals assume "
                "next to none. Give its sigma."
            )
    yield from _misfits(problem, findings)
    checked = checks.findings(problem.predictor.samples(findings.best), checks.OF_A_TRAJECTORY)
    yield from map(str, checked)
    yield from _coarseness(problem, findings, profiles.best, any(isinstance(w, CoarseStepsWarning) for w in checked))


def _bounds(space: Space, findings: Findings, narrowed: list[Narrowed]) -> Iterator[str]:
    if pressed := [name for axis, name in enumerate(space.names) if _presses(space, findings, axis)]:
        values = ", ".join(f"{name} = {findings.best[space.names.index(name)]:g}" for name in pressed)
        yield f"The best fit lies on a bound: {values}. Widen it, unless no value beyond it makes sense."
    if narrowed := [end for end in narrowed if not set(end.by) <= set(pressed)]:
        limits: dict[str, list[str]] = defaultdict(list)
        for end in narrowed:
            limits[end.name].append(f"{end.limit:.3g}")
        holders = [name for name in space.names if any(name in end.by for end in narrowed)]
        reaches = ", ".join(f"{name} would reach {' and '.join(ends)}" for name, ends in limits.items())
        yield (
            f"The bounds of {listed(holders)} narrow other intervals. With wider ones, {reaches}. "
            "Widen them, unless no value beyond them makes sense."
        )


def _presses(space: Space, findings: Findings, axis: int) -> bool:
    """Whether a best value lies on a bound, and not only as one of many on a plateau."""
    u, name = space.coordinates(findings.best)[axis], space.names[axis]
    interval, points = findings.intervals[name], findings.profiles[name]
    if not ((u < _ON_BOUND and math.isinf(interval.lower)) or (u > 1 - _ON_BOUND and math.isinf(interval.upper))):
        return False
    afar = np.abs(space.coordinates(points[:, :-1])[:, axis] - u) > _PLATEAU[0]
    return not (points[afar, -1] > findings.log_likelihood - _PLATEAU[1]).any()


def _misfits(problem: Problem, findings: Findings) -> Iterator[str]:
    for name, entry in problem.settings.measured.items():
        residuals = findings.residuals(problem.likelihood, name)
        size = math.sqrt(np.mean(residuals**2))
        given = entry.sigma is not None and entry.noise in ("normal", "lognormal")
        if given and chi2.sf(residuals @ residuals, len(residuals)) < _UNLIKELY:
            yield (
                f"The residuals of {name} are {size:.3g} times its sigma, so the intervals are too narrow. "
                "Improve the model, or leave out sigma to estimate it."
            )
        earlier, later = _neighbours(problem, name)
        if len(earlier):
            # Of independent noise, the mean product of n pairs is about normal, with a deviation of 1/√n.
            likeness = np.mean(residuals[earlier] * residuals[later]) / max(size, 1) ** 2
            if likeness > max(_ALIKE, norm.isf(_UNLIKELY) / math.sqrt(len(earlier))):
                yield (
                    f"The residuals of {name} at neighbouring times are correlated, by {min(likeness, 1):.2f}, so the "
                    "intervals are too narrow. Improve the model, or fit rows that lie further apart."
                )


def _neighbours(problem: Problem, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of readings that follow each other in time, under the same conditions."""
    data, settings = problem.data.take(problem.likelihood.rows[name]), problem.settings
    columns = [*settings.groupings, *(condition.column for condition in settings.conditions.values())]
    times = np.zeros(len(data.rows)) if data.times is None else data.times
    keys = np.array([times, *(data.rows[column].factorize()[0] for column in columns)])
    order = np.lexsort(keys)
    steps = np.diff(keys[:, order])
    pairs = np.flatnonzero((steps[0] > 0) & ~steps[1:].any(0))
    return order[pairs], order[pairs + 1]


def _coarseness(problem: Problem, findings: Findings, best: Point, coarse_steps: bool) -> Iterator[str]:
    """Whether the count of cells or of steps shows in the estimates. The fit descends again with more of them.

    Precise data can feel an error of the steps that is too small for `checks` to call them coarse.
    """
    study = problem.study
    finer: dict[tuple[str, str], dict[str, Any]] = {}  # by the words for it, and the advice
    if study.population:
        cells = min(_FINER * study.population.cells, MAX_CELLS)
        words = f"With {_FINER} times the cells", "Raise population.cells."
        finer[words] = {"population": study.population.table() | {"cells": cells}}
    if isinstance(study.steps, int) and not coarse_steps and study.marks:
        finer[f"With {_FINER} times the steps", "Raise steps."] = {"steps": min(_FINER * study.steps, MAX_STEPS)}
    elif isinstance(study.steps, int) and not coarse_steps:
        finer["With no step error", 'Use steps = "exact".'] = {"steps": "exact", "outputs": None}
    for (more, advice), change in finer.items():
        try:
            refined = Problem(study.replace(**change), problem.settings, problem.data)
            with refined.objective(1, None) as objective:
                refined.probe(objective)
                descent = Descent(refined.likelihood, np.ones(problem.space.size, bool), *_REFIT)
                moved = objective.run(descent.descend(best.u, best.widths))
                gain = objective.costs(best.u[None])[0] - moved.cost
        except StudyError:  # more cells reach further into the tails, and so past a limit. An exact study has no defect
            continue
        gap = abs(moved.cost - best.cost)
        if (shift := _shift(problem.space, findings, moved.u, gain)) > _MOST_SHIFT:
            yield f"{more}, the estimates move by about {shift:.1f} standard errors. {advice}"
        elif _MOST_GAP * findings.allowance < gap < math.inf:
            yield f"{more}, the log-likelihood changes by {gap:.3g}, and the intervals may too. {advice}"


def _shift(space: Space, findings: Findings, u: np.ndarray, gain: float) -> float:
    """The most standard errors by which a value has moved to u, where the cost is lower by `gain`.

    A move by n of them gains n²/2, or more. One that gains less has only drifted along a ridge.
    """
    if not 0 < gain < math.inf:
        return 0.0
    ends = np.array([interval[:2] for interval in findings.intervals.values()])
    way = space.values(u) - findings.best
    # An interval's end lies two standard errors away.
    room = np.abs(np.where(way > 0, ends[:, 1], ends[:, 0]) - findings.best)
    return float(min(np.max(2 * np.abs(way) / np.where(room > 0, room, math.inf)), math.sqrt(2 * gain)))


def check_record(record: str, written: Any, files: tuple[str, ...], study_file: Path | None) -> None:
    """One file may hold a stimulus and its response. Other data then come with another stimulus."""
    if not (study_file and files and isinstance(written, str)):
        return
    own = os.path.realpath(record)
    if own == os.path.realpath(study_file.parent / written) and own not in map(os.path.realpath, files):
        raise StudyError(
            f"fit.data: {files[0]} replaces {written}, but the protocol is still the record in {written}. "
            "Change protocol.file and fit.data together."
        )
