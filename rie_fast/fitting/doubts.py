"""Reasons not to take a fit at face value. Each is a warning, and stays with the fit."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.fitting import residuals
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.space import Space, listed
from rie_fast.fitting.verdicts import Narrowed
from rie_fast.model.outputs import ADVICE, Status
from rie_fast.optimize.descent import resolution
from rie_fast.optimize.tuning import HASTY_GAIN, LONGEST, NOTICEABLE

_ON_BOUND = 1e-6  # of the range
_LIMITS = (
    " If the protocol then ends before the last reading, lengthen its last stage. If a normal spread then gives some "
    'cells a negative value, use distribution = "lognormal".'
)


def about_the_best(
    problem: Problem, findings: Findings, profiles: Profiles, narrowed: Sequence[Narrowed] = ()
) -> Iterator[str]:
    if (count := len(findings.searches)) > findings.agreeing:
        yield (
            f"The searches disagree: {findings.agreeing} of {count} reached the best fit, and the worst ended "
            f"{findings.log_likelihood - min(findings.searches):.3g} lower in log-likelihood. There may be a "
            "better one still. Narrow the bounds, or ask for more searches."
        )
    yield from _bounds(problem.space, findings, narrowed)
    beside, predicted = profiles.objective.beside(profiles.best)
    yield from _failures(problem, beside, np.isnan(predicted).any(1))
    yield from residuals.doubts(problem, findings)


def about_the_profiles(problem: Problem, findings: Findings, profiles: Profiles) -> Iterator[str]:
    space = problem.space
    for rival in profiles.rivals:
        values = ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(space.names, space.values(rival.u), strict=True)
        )
        yield (
            f"A separate optimum fits about as well, {findings.log_likelihood + rival.cost:.2f} lower in "
            f"log-likelihood: {values}. The intervals span both, and the gap between. Narrow the bounds to choose one."
        )
    if lost := dict.fromkeys(space.names[walk.axis] for walk in profiles.walks if walk.fell_short):
        yield (
            f"The profiles are hard to follow: for {', '.join(lost)}, the fit first stopped too soon, "
            "and then found values further out that fit. So any interval may still be too narrow. "
            "Compare two seeds, and take the wider ends."
        )
    if left := dict.fromkeys(space.names[walk.axis] for walk in profiles.walks if walk.is_unfinished):
        yield (
            f"The profile of {listed(list(left))} could not be followed to its end, which is left open. "
            "The data may yet set it. Try another seed."
        )


def _bounds(space: Space, findings: Findings, narrowed: Sequence[Narrowed]) -> Iterator[str]:
    reached = space.coordinates(np.array([findings.reached(name) for name in space.names]).T)
    blurred = (np.ptp(reached, axis=0) < resolution(reached[1]) / NOTICEABLE) & findings.judged
    if blurred.any():
        yield (
            f"The bounds of {listed(list(compress(space.names, blurred)))} are so far apart that the interval is lost "
            'in their rounding, and may be wrong. Narrow them, or use scale = "log".'
        )
    if pressed := [
        name for axis, name in enumerate(space.names) if not blurred[axis] and _presses(space, findings, axis)
    ]:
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
    if not (
        (u < _ON_BOUND and not math.isfinite(interval.lower))
        or (u > 1 - _ON_BOUND and not math.isfinite(interval.upper))
    ):
        return False
    afar = np.abs(space.coordinates(points[:, :-1])[:, axis] - u) > LONGEST / 2
    return not (points[afar, -1] > findings.log_likelihood - HASTY_GAIN).any()


def _failures(problem: Problem, beside: np.ndarray, failing: np.ndarray) -> Iterator[str]:
    """Whether the best point rests against points at which the model fails. A better one may lie among them."""
    if failing.any():
        space = problem.space
        names = [space.names[axis] for axis in np.unique(np.flatnonzero(failing) % space.size)]
        why = "An observable is undefined there. Check its formula."
        for status, _ in Counter(problem.predictor.failures(space.values(beside[failing]))).most_common(1):
            why = (
                f"The status there is {status.name}. {ADVICE[status]}{_LIMITS * (status == Status.invalid_parameters)}"
            )
        yield (
            f"The best fit rests where the model starts to fail, with a small change of {listed(names)}. A better fit "
            f"may lie beyond, so any estimate and interval may be wrong. {why}"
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
