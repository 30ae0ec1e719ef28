"""How readings scatter: one class for each noise model, listed in NOISES. A *cost* is minus a log-likelihood.

Predictions have the readings on their last axis, and a scale `sigma` broadcasts against them.
"""

import math
from collections.abc import Callable, Iterator
from typing import ClassVar

import numpy as np
from scipy.special import betaincinv, betaln, digamma, gammaln, ndtri, stdtrit
from scipy.stats import binom, poisson

from rie_fast.fitting.readings import Readings
from rie_fast.tables.cells import quote

_DEFAULT_DOF = 4.0
LEAST_SCALE = 1e-6  # of the readings' range. Without it, data with no noise would have no finite likelihood
_LEAST_SHARE = 1e-6  # how near 0 or 1 a predicted share counts, so that one stray cell is unlikely, not impossible
_ROUNDING = 1e-12  # relative: by which equal readings may differ, or a share lie outside [0, 1]
_DISPERSIONS = 1e-4, 0.999  # the range of the beta-binomial's scale. At the first it is binomial for any flow cytometer
_SIGMA_GAP = 100  # a sigma so many times below the next larger one outweighs ten thousand such readings
_SECTIONS = 16  # golden sections of a log-scale, which leave 0.05% of its range to a parabola
_LATER_DIGITS = 1009  # times a uniform number, its fraction is another that is all but independent
_GOLDEN = (math.sqrt(5) - 1) / 2


class Normal:
    """Also the base of the others. `sigma` is None if it is to be estimated."""

    options: ClassVar[tuple[str, ...]] = ("sigma", "by", "percent")  # its own keys under fit.measured.NAME
    needs: ClassVar[dict[str, str]] = {}  # those of them that must be given, and what each is
    normal = True  # whether its residuals follow the standard normal distribution
    counted = False  # whether the readings are shares of counts
    fixed = False  # whether its scatter follows from the prediction, with no scale
    wider = "leave out sigma to estimate it"  # what to do if the readings scatter more than it allows
    relative = False  # whether the noise is in proportion to the value

    def __init__(self, source: Readings) -> None:
        self.source, self.readings = source, source.shares()
        self.read_as = "per cent" * source.in_per_cent  # for the report, if the column could be read in another way
        self.sigma: np.ndarray | float | None = None
        self.limits = LEAST_SCALE, math.inf  # of an estimated scale
        if source.entry["sigma"] is not None:
            self.sigma = sigma = source.values("sigma") if self.relative or self.counted else source.shares("sigma")
            fix = "sigma must be above zero. Correct it, or leave out sigma to estimate one."
            source.demand("sigma", sigma > 0, fix)

    @property
    def counts(self) -> list[tuple[float, float]]:
        """The hits and the trials of each reading, if it was counted."""
        return []

    def doubts(self) -> Iterator[str]:
        """What may be wrong with the table, whatever the fit."""
        if not isinstance(sigma := self.sigma, np.ndarray):
            return
        order = np.argsort(sigma, kind="stable")
        lower = sigma[order[: len(order) // 2 + 1]]
        if len(gaps := np.flatnonzero(lower[1:] > _SIGMA_GAP * lower[:-1])):
            yield (
                f"In column {quote(self.source.entry['sigma'])}, sigma is next to zero beside the other rows: "
                f"{self.source.cite(order[: gaps[-1] + 1], 'sigma')}. The fit is forced through such a reading, and "
                "the intervals are too narrow. If replicates happened to agree, use a pooled sigma, or leave it out."
            )

    def set_range(self, predicted: np.ndarray) -> None:
        """Find the least scale in the user's units: from the readings, or if they are all alike, from trial values."""
        size, tried = np.abs(self.readings).max(), np.append(predicted[np.isfinite(predicted)], self.readings)
        extent = next((span for span in (np.ptp(self.readings), np.ptp(tried)) if span > _ROUNDING * size), size or 1)
        self.limits = LEAST_SCALE * float(extent), math.inf

    def errors(self, predicted: np.ndarray) -> np.ndarray:
        return predicted - self.readings

    def scale(self, predicted: np.ndarray) -> np.ndarray | float:
        """The given scale, or else the likeliest one for each set of predictions."""
        return self._likeliest(predicted) if self.sigma is None else self.sigma

    def _likeliest(self, predicted: np.ndarray) -> np.ndarray:
        return np.maximum(np.sqrt(_squares(self.errors(predicted))[..., None] / len(self.readings)), self.limits[0])

    def cost(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        spread = np.log(np.atleast_1d(sigma) * math.sqrt(2 * math.pi)).mean(-1) * len(self.readings)
        return _squares(self.errors(predicted) / sigma) / 2 + spread

    def slopes(self, predicted: np.ndarray, sigma: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The cost's derivative by each prediction, and a positive curvature to go with it."""
        weights = np.ones_like(predicted) / sigma**2
        return weights * self.errors(predicted), weights

    def residuals(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        """The readings less the predictions, in units of the noise."""
        return -self.errors(predicted) / sigma

    def excess_kurtosis(self, predicted: np.ndarray) -> np.ndarray:
        return np.zeros_like(predicted)

    # The last three describe readings that have yet to be taken. Their arguments broadcast against each other.

    def possible(self, predicted: np.ndarray) -> np.ndarray:
        """The predictions, with NaN for those that it does not allow."""
        return predicted

    def quantile(self, chance: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return predicted + sigma * ndtri(chance)

    def log_density(self, readings: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        errors = readings - predicted
        errors *= math.sqrt(0.5) / sigma
        errors *= errors
        return np.subtract(-np.log(sigma * math.sqrt(2 * math.pi)), errors, out=errors)


class Lognormal(Normal):
    """The prediction is the median, and the scale is that of the logarithm."""

    relative = True

    def __init__(self, source: Readings) -> None:
        super().__init__(source)
        source.demand("column", self.readings > 0, 'lognormal noise needs readings above zero. Use noise = "normal".')

    def set_range(self, predicted: np.ndarray) -> None:
        """A relative error has no units."""

    def errors(self, predicted: np.ndarray) -> np.ndarray:
        return np.log(predicted / self.readings)

    def cost(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        # The density is that of the readings, not of their logarithms, so that AIC can compare kinds of noise.
        return super().cost(predicted, sigma) + np.log(self.readings).sum()

    def slopes(self, predicted: np.ndarray, sigma: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        slopes, weights = super().slopes(predicted, sigma)
        return slopes / predicted, weights / predicted**2

    def possible(self, predicted: np.ndarray) -> np.ndarray:
        return np.where(predicted > 0, predicted, np.nan)

    def quantile(self, chance: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return predicted * np.exp(sigma * ndtri(chance))

    def log_density(self, readings: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        logs = np.log(np.maximum(readings, np.finfo(float).tiny))  # another model's noise may give one below 0
        return super().log_density(logs, np.log(predicted), sigma, trials) - logs


class StudentT(Normal):
    options, normal = (*Normal.options, "dof"), False

    def __init__(self, source: Readings) -> None:
        super().__init__(source)
        self.dof = source.entry["dof"] or _DEFAULT_DOF

    def _likeliest(self, predicted: np.ndarray) -> np.ndarray:
        # It solves σ² = mean(w e²) with weights w ≤ 1 + 1/dof, which bounds it by the normal's.
        most = 2 * super()._likeliest(predicted) * math.sqrt(1 + 1 / self.dof)
        return _least(lambda sigma: self.cost(predicted, sigma), np.full_like(most, self.limits[0]), most)

    def cost(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        dof = self.dof
        spread = np.log(np.atleast_1d(sigma)).mean(-1) + betaln(dof / 2, 0.5) + math.log(dof) / 2
        tails = np.log1p((self.errors(predicted) / sigma) ** 2 / dof).sum(-1)
        return (dof + 1) / 2 * tails + spread * len(self.readings)

    def slopes(self, predicted: np.ndarray, sigma: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        errors = self.errors(predicted)
        weights = (self.dof + 1) / (self.dof * sigma**2 + errors**2)
        return weights * errors, weights

    def quantile(self, chance: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return predicted + sigma * stdtrit(self.dof, chance)

    def log_density(self, readings: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        spread = np.log(sigma) + betaln(self.dof / 2, 0.5) + math.log(self.dof) / 2
        return -(self.dof + 1) / 2 * np.log1p(((readings - predicted) / sigma) ** 2 / self.dof) - spread


class BetaBinomial(Normal):
    """The readings are shares of `trials`. A sample's true share scatters about p by `sigma·√(p(1 − p))`.

    A model that counts its cells cannot see a share below its resolution, half a cell. Where it predicts none or all,
    a reading has the benefit of that doubt. Otherwise one stray cell would bend the fit, until a model's cell met it.
    """

    options, normal, counted = (*Normal.options, "trials", "counts"), False, True
    needs: ClassVar[dict[str, str]] = {"trials": "the number of cells counted or its column"}

    def __init__(self, source: Readings) -> None:
        super().__init__(source)
        self.trials = trials = source.values("trials")
        whole = (trials >= 1) & (trials % 1 == 0)
        source.demand("trials", whole, "trials must be a whole number of 1 or more. Correct it.")
        if self.sigma is not None:
            fix = "the sigma of beta_binomial noise must be below 1. Leave it out to estimate it."
            source.demand("sigma", source.values("sigma") < 1, fix)
        elif (trials == 1).all():  # then every scale gives the same likelihood
            self.sigma = _DISPERSIONS[0]
        self.read_as = "counts" if self._holds_counts() else self.read_as or "shares"
        self.readings = readings = self.readings / trials if self.read_as == "counts" else self.readings
        self.limits, self._least = _DISPERSIONS, max(source.resolution, _LEAST_SHARE)
        self._range = np.clip(readings, _LEAST_SHARE, self._least), 1 - np.clip(1 - readings, _LEAST_SHARE, self._least)
        self._hits = np.round(readings * trials)
        self._misses = trials - self._hits
        self._ways = _log_ways(self._hits, trials).sum()

    def _holds_counts(self) -> bool:
        source, values, stated = (
            self.source,
            self.readings,
            False if self.source.in_per_cent else self.source.entry["counts"],
        )
        whole = values % 1 == 0
        if stated is None and whole.all() and values.max() == 1 and (self.trials[values == 1] > 1).any():
            raise source.error("readings of 0 and 1 may be counts or shares. Say which, with counts = true or false.")
        counts = bool(values.max() > 1) if stated is None else stated
        as_share, as_count = (values >= 0) & (values <= 1), (values >= 0) & whole & (values <= self.trials)
        fix = f"{source.entry['noise']} noise needs shares from 0 to 1, or whole counts up to trials."
        fix += " If the readings are per cent, write percent = true." * (not source.in_per_cent)
        source.demand("column", as_share | as_count, fix)
        # Among shares, name the reading above 1 and not the first share.
        possible = as_count if counts and (stated or whole.all()) else as_share
        source.demand("column", possible, f"the column must hold one kind throughout: {fix}")
        return counts

    @property
    def counts(self) -> list[tuple[float, float]]:
        return list(zip(self._hits.tolist(), self.trials.tolist(), strict=True))

    def doubts(self) -> Iterator[str]:
        values = self.source.values()
        if self.read_as != "counts" or self.source.entry["counts"] or values.max() > 100 or (self.trials == 100).all():
            return
        nearest = 100 * np.round(values / 100 * self.trials) / self.trials  # of the percentages that counts can give
        if (np.abs(values - nearest) <= 0.5).all():
            yield (
                f"The whole numbers in {self.source} were read as counts out of trials, but they could be "
                "percentages. Say which they are, with percent = true or counts = true."
            )

    def set_range(self, predicted: np.ndarray) -> None:
        """A share has no units."""

    def _shares(self, predicted: np.ndarray) -> np.ndarray:
        possible = np.abs(predicted - 0.5) <= 0.5 + _ROUNDING
        return np.where(possible, np.clip(predicted, *self._range), np.nan)

    def _likeliest(self, predicted: np.ndarray) -> np.ndarray:
        least, most = (np.full((*predicted.shape[:-1], 1), limit) for limit in self.limits)
        return _least(lambda sigma: self.cost(predicted, sigma), least, most)

    def cost(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        p, total = self._shares(predicted), 1 / sigma**2 - 1
        a, b = p * total, (1 - p) * total
        return (betaln(a, b) - betaln(a + self._hits, b + self._misses)).sum(-1) - self._ways

    def _variances(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        p = np.clip(self._shares(predicted), self._least, 1 - self._least)
        return p * (1 - p) * (1 + (self.trials - 1) * sigma**2) / self.trials

    def slopes(self, predicted: np.ndarray, sigma: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        p, total = self._shares(predicted), 1 / sigma**2 - 1
        a, b = p * total, (1 - p) * total
        slopes = total * (digamma(a) - digamma(a + self._hits) - digamma(b) + digamma(b + self._misses))
        return slopes, 1 / self._variances(predicted, sigma)

    def residuals(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        return -self.errors(predicted) / np.sqrt(self._variances(predicted, sigma))

    def possible(self, predicted: np.ndarray) -> np.ndarray:
        return np.where(
            np.abs(predicted - 0.5) <= 0.5 + _ROUNDING, predicted.clip(self._least, 1 - self._least), np.nan
        )

    def quantile(self, chance: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        """As a count. One chance serves for the sample's true share, and its later digits for the counting."""
        total = 1 / sigma**2 - 1
        share = betaincinv(predicted * total, (1 - predicted) * total, chance)
        return np.maximum(binom.ppf(chance * _LATER_DIGITS % 1, trials, share), 0)

    def log_density(self, readings: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        total = 1 / sigma**2 - 1
        a, b = predicted * total, (1 - predicted) * total
        ways = _log_ways(readings, trials)
        return gammaln(a + readings) + gammaln(b + trials - readings) + ways - (gammaln(total + trials) + betaln(a, b))


class Binomial(BetaBinomial):
    """Counting is the only noise."""

    options, fixed, wider = ("percent", "trials", "counts"), True, 'use noise = "beta_binomial"'

    def __init__(self, source: Readings) -> None:
        super().__init__(source)
        self.sigma = 0.0

    def cost(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        p = self._shares(predicted)
        return -(self._hits * np.log(p) + self._misses * np.log1p(-p)).sum(-1) - self._ways

    def slopes(self, predicted: np.ndarray, sigma: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        p = self._shares(predicted)
        return self._misses / (1 - p) - self._hits / p, 1 / self._variances(predicted, 0.0)

    def residuals(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        """A deviation is taken to be at least one count, so that a stray one is no outlier."""
        return -self.errors(predicted) / np.maximum(np.sqrt(self._variances(predicted, 0.0)), 1 / self.trials)

    def excess_kurtosis(self, predicted: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(self.trials**2 * self._variances(predicted, 0.0), 1) - 6 / self.trials

    def quantile(self, chance: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return np.maximum(binom.ppf(chance, trials, predicted), 0)

    def log_density(self, readings: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return readings * np.log(predicted) + (trials - readings) * np.log1p(-predicted) + _log_ways(readings, trials)


class Poisson(Normal):
    """The readings are counts with no upper limit, and the prediction is their mean."""

    options, normal, fixed, wider = (), False, True, 'use noise = "normal", whose scale is estimated'

    def __init__(self, source: Readings) -> None:
        super().__init__(source)
        whole = (self.readings >= 0) & (self.readings % 1 == 0)
        source.demand("column", whole, 'poisson noise needs whole counts of 0 or more. Use noise = "normal".')
        self.sigma, self.read_as = 1.0, "counts"

    @property
    def counts(self) -> list[tuple[float, float]]:
        return [(count, 0.0) for count in self.readings.tolist()]

    def _means(self, predicted: np.ndarray) -> np.ndarray:
        """Where the model predicts none, one stray count is unlikely, and not impossible."""
        return np.where(predicted >= -_LEAST_SHARE, np.maximum(predicted, _LEAST_SHARE), np.nan)

    def cost(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        means = self._means(predicted)
        return (means - self.readings * np.log(means)).sum(-1) + gammaln(self.readings + 1).sum()

    def slopes(self, predicted: np.ndarray, sigma: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        means = self._means(predicted)
        return 1 - self.readings / means, 1 / np.maximum(means, 1)  # below one count, the cost is about linear

    def residuals(self, predicted: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
        return -self.errors(predicted) / np.sqrt(np.maximum(self._means(predicted), 1))

    def excess_kurtosis(self, predicted: np.ndarray) -> np.ndarray:
        return 1 / np.maximum(self._means(predicted), 1)

    def possible(self, predicted: np.ndarray) -> np.ndarray:
        return self._means(predicted)

    def quantile(self, chance: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return np.maximum(poisson.ppf(chance, predicted), 0)

    def log_density(self, readings: np.ndarray, predicted: np.ndarray, sigma: np.ndarray, trials: float) -> np.ndarray:
        return readings * np.log(predicted) - predicted - gammaln(readings + 1)


NOISES: dict[str, type[Normal]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "student_t": StudentT,
    "beta_binomial": BetaBinomial,
    "binomial": Binomial,
    "poisson": Poisson,
}


def _log_ways(hits: np.ndarray, trials: np.ndarray | float) -> np.ndarray:
    return gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)


def _squares(errors: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", errors, errors)


def _least(cost: Callable[[np.ndarray], np.ndarray], lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The scales of least cost, by golden sections and a last parabola, for many predictions at once.

    SciPy's elementwise minimiser takes longer to set up than a whole batch takes to compute.
    """

    def at(log_scale: np.ndarray) -> np.ndarray:
        return cost(np.exp(log_scale))[..., None]

    near, far = np.log(lower), np.log(upper)  # the ends of the bracket, as seen from the best point so far
    best = far + _GOLDEN * (near - far)
    least = at(best)
    for _ in range(_SECTIONS):
        trial = near + _GOLDEN * (far - near)
        better = (found := at(trial)) < least
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, least = np.where(better, trial, best), np.where(better, found, least)
    step = np.abs(far - near)
    below, above = at(best - step), at(best + step)  # past the range a cost may be NaN, and then `best` stands
    bend = below - 2 * least + above
    shift = np.where(bend > 0, (below - above) / (2 * bend), np.sign(below - above))
    return np.clip(np.exp(best + step * np.clip(np.nan_to_num(shift), -1, 1)), lower, upper)
