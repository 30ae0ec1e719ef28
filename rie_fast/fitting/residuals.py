"""Whether the readings scatter about the fit as their noise model says. The intervals assume that they do."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from rie_fast.fitting.findings import Findings
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.readings import Readings

_UNLIKELY = 1e-3  # the chance of a needless warning from each test, if the noise is as it is modelled
_ALIKE = 0.3  # a smaller correlation of neighbours narrows an interval by less than a third
_MOST_OUTLIERS = 0.2  # of the readings. More than these are the noise itself
_MOST_EXACT = 0.25  # of the readings. Fewer that have no noise shrink its estimate by less than 15%
_UNEVEN = 2.0  # the ratio of two levels of noise. At this, the larger is a quarter above their pooled estimate


def doubts(problem: Problem, findings: Findings) -> Iterator[str]:
    likelihood = problem.likelihood
    for name, (noise, predicted) in zip(likelihood.noises, likelihood.each(findings.predicted), strict=True):
        readings, residuals = noise.source, findings.residuals(likelihood, name)
        estimated = noise.sigma is None and not noise.counted
        yield from noise.doubts()
        # These are within the least scale of noise. They are no sample of it, so the tests below leave them out.
        exact = estimated & (np.abs(residuals) * findings.scales.get(name, 1) <= findings.least_scales.get(name, 0))
        too_exact = exact.sum() > max(_MOST_EXACT * len(exact), problem.space.size)
        if estimated and findings.scales[name] <= findings.least_scales[name] and _all_met(residuals):
            yield (
                f"The model meets every reading of {name}, so they do not show their noise, and the intervals assume "
                "next to none. Give its sigma."
            )
            continue
        noisy = np.flatnonzero(~exact)
        outliers = noisy[_outliers(residuals[noisy], problem.space.size, not estimated)] if noise.normal else noisy[:0]
        if len(outliers):
            yield (
                f"In {readings}, {'a reading lies' if len(outliers) == 1 else 'some readings lie'} far further from "
                f"the fit than the rest: {readings.cite(outliers)}. That can move every estimate and widen every "
                'interval. Correct the table, or use noise = "student_t", which allows for outliers.'
            )
        elif too_exact:
            yield (
                f"The noise in {readings} is uneven: {exact.sum():,} of its {len(exact):,} readings equal the model's "
                "value exactly, as readings that were set to 0 do. They make the noise of the others look smaller "
                "than it is, so the intervals are too narrow. Give sigma."
            )
        elif estimated:
            yield from _uneven(readings, residuals, predicted)
        size = math.sqrt(np.mean(residuals**2))
        # The mean square follows a scaled χ² with its own variance, which is larger for small counts (Satterthwaite).
        dof = len(residuals) / max(1 + noise.excess_kurtosis(predicted).mean() / 2, 1)
        if (noise.normal or noise.fixed) and not estimated and stats.chi2.sf(dof * size**2, dof) < _UNLIKELY:
            scale = "the noise of counting" if noise.fixed else "its sigma"
            yield (
                f"The residuals of {name} are {size:.3g} times {scale}, so the intervals are too narrow. "
                f"Improve the model, or {noise.wider}."
            )
        yield from _correlated(problem, readings, residuals / max(size, 1))


def _all_met(residuals: np.ndarray) -> bool:
    """A noise model that allows for outliers can rest on its least scale, and yet miss some readings by far."""
    return bool(np.abs(residuals).max() <= math.sqrt(len(residuals)))


def _outliers(residuals: np.ndarray, unknowns: int, given: bool) -> np.ndarray:
    """The rows that stand out, the worst first, in the manner of Rosner's generalised ESD test.

    Each of the largest residuals is judged against those smaller than itself, so that one outlier cannot hide another.
    With a `given` sigma it has to stand out against that too.
    """
    order = np.argsort(np.abs(residuals), kind="stable")
    squares, count = residuals[order] ** 2, len(order)
    smaller = np.arange(max(count - math.ceil(_MOST_OUTLIERS * count), unknowns + 1), count)
    spare = smaller - unknowns
    variances = np.maximum(np.cumsum(squares)[smaller - 1] / spare, given)
    # Bonferroni's correction, for the two sides of every reading and for each number of outliers that is tried.
    limits = stats.t.isf(_UNLIKELY / (2 * (smaller + 1) * (count - smaller) ** 2), spare)
    return order[smaller[squares[smaller] > limits**2 * variances].min(initial=count) :][::-1]


def _uneven(readings: Readings, residuals: np.ndarray, predicted: np.ndarray) -> Iterator[str]:
    """Noise that grows or shrinks with the value. The test is on ranks, so that no single reading decides it."""
    sizes = np.abs(residuals)
    if len(sizes) < 3 or not (np.ptp(sizes) and np.ptp(predicted)):
        return
    if stats.kendalltau(sizes, predicted).pvalue < _UNLIKELY:
        low, high = (math.sqrt(np.mean(half**2)) for half in np.array_split(sizes[predicted.argsort(kind="stable")], 2))
        if max(low, high) > _UNEVEN * min(low, high) > 0:
            yield (
                f"The noise in {readings} is uneven: the {'higher' if high > low else 'lower'} half of the readings "
                f"scatter {max(low, high) / min(low, high):.2g} times as much as the others, so some intervals are "
                "too narrow and some too wide. Give a column of sigma, or choose another noise. Noise in proportion "
                'to the value is "lognormal".'
            )


def _correlated(problem: Problem, readings: Readings, residuals: np.ndarray) -> Iterator[str]:
    """Of the readings that follow each other in time, under the same conditions."""
    data, settings = readings.data, problem.settings
    columns = [*settings.groupings, *(condition.column for condition in settings.conditions.values())]
    times = np.zeros(len(data.rows)) if data.times is None else data.times
    samples = np.zeros(len(data.rows)) if data.samples is None else data.samples
    keys = np.array([times, samples, *(data.rows[column].factorize()[0] for column in columns)])
    order = np.lexsort(keys)
    steps = np.diff(keys[:, order])
    if len(pairs := np.flatnonzero((steps[0] > 0) & ~steps[1:].any(0))):
        # Of independent noise, the mean product of n pairs is about normal, with a deviation of 1/√n.
        likeness = np.mean(residuals[order[pairs]] * residuals[order[pairs + 1]])
        if likeness > max(_ALIKE, stats.norm.isf(_UNLIKELY) / math.sqrt(len(pairs))):
            yield (
                f"The residuals of {readings.name} at neighbouring times are correlated, by {min(likeness, 1):.2f}, so "
                "the intervals are too narrow. Improve the model, or fit rows that lie further apart."
            )
