"""Reasons not to take a fit at face value. Each is a warning, and stays with the fit."""

import math
import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import chi2, norm

from rie_fast.engine.traps import warn_of_the_stimulus
from rie_fast.errors import StimulusWarning, StudyError
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.predictor import Predictor
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.space import listed
from rie_fast.fitting.verdicts import Narrowed
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.schema import MAX_CELLS

_ON_BOUND = 1e-6  # of the range
_FINER = 4
_BLOCKS_CHECKED = 32
_MOST_SHIFT = 1.0  # of all the predictions together, in standard errors. No estimate can move by more than they do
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
    if lost := dict.fromkeys(
        space.names[walk.axis] for walk in profiles.outermost() if walk.fell_short(profiles.level)
    ):
        yield (
            f"The profiles are hard to follow: for {', '.join(lost)}, only a start from elsewhere reached the end. "
            "So any interval may still be too narrow. Compare two seeds, and take the wider ends."
        )
    ends = np.abs(space.coordinates(findings.best) - 0.5) > 0.5 - _ON_BOUND
    if bound := [f"{space.names[axis]} = {findings.best[axis]:g}" for axis in np.flatnonzero(ends)]:
        yield f"The best fit lies on a bound: {', '.join(bound)}. Widen it, unless no value beyond it makes sense."
    if narrowed := [end for end in narrowed if not all(ends[space.names.index(name)] for name in end.by)]:
        holders = [name for name in space.names if any(name in end.by for end in narrowed)]
        yield (
            f"The bounds of {listed(holders)} narrow other intervals. With wider ones, "
            f"{', '.join(f'{end.name} would reach {end.limit:.3g}' for end in narrowed)}. "
            "Widen them, unless no value beyond them makes sense."
        )
    for name, scale in findings.scales.items():
        if scale <= findings.least_scales[name] and problem.settings.measured[name].noise != "beta_binomial":
            yield (
                f"The model meets every reading of {name}, so they do not show their noise, and the intervals assume "
                "next to none. Give its sigma."
            )
    yield from _misfits(problem, findings)
    yield from _coarseness(problem, findings)
    yield from _stimulus(problem, findings)


def _stimulus(problem: Problem, findings: Findings) -> list[str]:
    """What a sweep of the fitted conditions would warn of."""
    with warnings.catch_warnings(record=True, action="always") as caught, suppress(StudyError):
        for study in islice(problem.predictor.cases(findings.best), _BLOCKS_CHECKED):
            warn_of_the_stimulus(study)
    return [str(warning.message) for warning in caught or () if warning.category is StimulusWarning][:1]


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


def _coarseness(problem: Problem, findings: Findings) -> Iterator[str]:
    """Whether the count of cells or of steps shows in the predictions."""
    study, likelihood = problem.study, problem.likelihood
    finer: dict[str, dict[str, Any]] = {}
    if study.population:
        cells = min(_FINER * study.population.cells, MAX_CELLS)
        finer["population.cells"] = {"population": study.population.table() | {"cells": cells}}
    if isinstance(study.steps, int):
        finer["steps"] = {"steps": min(_FINER * study.steps, MAX_STEPS)}
    weights = likelihood.slopes(findings.predicted)[1]
    for key, change in finer.items():
        try:
            predictor = Predictor(
                study.replace(**change), problem.settings, problem.space, problem.data, likelihood.rows
            )
        except StudyError:  # more cells reach further into the tails, and so past a limit
            continue
        shift = math.sqrt(np.nansum(weights * (predictor(findings.best[None])[0] - findings.predicted) ** 2))
        if shift > _MOST_SHIFT:
            yield (
                f"With {_FINER} times the {key.split('.')[-1]}, the predictions move by {shift:.2g} standard errors, "
                f"and so may the estimates. Raise {key}."
            )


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
