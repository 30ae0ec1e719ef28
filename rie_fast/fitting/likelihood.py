"""The readings of all measured quantities in one row, and the cost of predictions of them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri, stdtrit

from rie_fast.errors import StudyError
from rie_fast.fitting.data import Data
from rie_fast.fitting.noise import DEFAULT_DOF, BetaBinomial, Lognormal, Normal, StudentT
from rie_fast.fitting.settings import Measured
from rie_fast.model.study import Study
from rie_fast.tables.cells import quote

CONFIDENCE = 0.95
Scales = list[np.ndarray | float]


class Likelihood:
    """A scale of noise that is not given is at its likeliest for each prediction, so the search never sees it."""

    def __init__(self, measured: dict[str, Measured], data: Data, study: Study) -> None:
        self.rows = {name: np.flatnonzero(data.rows[entry.column].notna()) for name, entry in measured.items()}
        self.noises = {
            name: _noise(name, entry, data.take(self.rows[name]), _resolution(name, study))
            for name, entry in measured.items()
        }
        ends = np.cumsum([0, *map(len, self.rows.values())]).tolist()
        self.parts = dict(zip(measured, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]
        self.estimated = [name for name, noise in self.noises.items() if noise.sigma is None]

    def each(self, predicted: np.ndarray) -> Iterator[tuple[Normal, np.ndarray]]:
        return ((noise, predicted[..., self.parts[name]]) for name, noise in self.noises.items())

    def scales(self, predicted: np.ndarray) -> Scales:
        with np.errstate(all="ignore"):
            return [noise.scale(part) for noise, part in self.each(predicted)]

    def cost(self, predicted: np.ndarray, scales: Scales | None = None) -> np.ndarray:
        """Infinite where a prediction is missing or impossible."""
        pairs = zip(self.each(predicted), scales or self.scales(predicted), strict=True)
        with np.errstate(all="ignore"):
            total = sum(noise.cost(part, scale) for (noise, part), scale in pairs)
        return np.where(np.isfinite(total), total, np.inf)

    def slopes(self, predicted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For one set of predictions: the cost's derivative by each, and its weight in a Gauss–Newton step."""
        pairs = zip(self.each(predicted), self.scales(predicted), strict=True)
        slopes, weights = zip(*(noise.slopes(part, scale) for (noise, part), scale in pairs), strict=True)
        return np.concatenate(slopes), np.concatenate(weights)

    def allowance(self, unknowns: int) -> float:
        """How far the cost may rise above its least inside a confidence interval.

        With known noise it is z²/2 = 1.92. With an estimated scale the cost is n/2·ln(RSS), and in a linear model
        RSS/RSS₀ = 1 + t²/(n − p) at the interval's ends. Taking 1.92 there too would make them too narrow.
        """
        tail = (1 + CONFIDENCE) / 2
        rises = [ndtri(tail) ** 2 / 2]
        for name in self.estimated:
            if (count := len(self.rows[name])) <= unknowns:
                raise StudyError(
                    f"fit.measured.{name}: {count} readings cannot show the size of their noise beside {unknowns} free "
                    "values, which may fit them exactly. Give sigma, add readings, or free fewer parameters."
                )
            spare = count * (1 - unknowns / self.size)  # each quantity bears its share of the free values
            rises.append(count / 2 * math.log1p(stdtrit(spare, tail) ** 2 / spare))
        return float(max(rises))


def _resolution(name: str, study: Study) -> float:
    """Half a cell, if the measured name is a share of a population's cells."""
    counted = study.observables[name].yes_or_no if name in study.observables else name.startswith("fraction_")
    return 0.5 / study.population.cells if counted and study.population and study.population.cells > 1 else 0.0


def _noise(name: str, entry: Measured, data: Data, resolution: float) -> Normal:
    """`data` has the rows with a reading."""
    key, readings = f"fit.measured.{name}", data.rows[entry.column].to_numpy(float)
    if not len(readings):
        raise StudyError(f"{key}: column {quote(entry.column)} has no reading in the chosen rows. Remove this entry.")

    def values(source: str | float) -> np.ndarray:
        return data.rows[source].to_numpy(float) if isinstance(source, str) else np.full(len(readings), float(source))

    def demand(source: str | float, holds: np.ndarray, fix: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            if not isinstance(source, str):
                raise StudyError(f"{key}: {source:g} is given, but {fix}")
            found = "no value" if np.isnan(value := values(source)[row]) else f"{value:g}"
            raise data.fault(row, f"column {quote(source)} has {found}, but {fix}")

    sigma = None if entry.sigma is None else values(entry.sigma)
    if sigma is not None:
        demand(entry.sigma, sigma > 0, "sigma must be above zero. Correct it, or leave out sigma to estimate one.")
    if entry.noise == "normal":
        return Normal(readings, sigma)
    if entry.noise == "student_t":
        return StudentT(readings, sigma, entry.dof or DEFAULT_DOF)
    if entry.noise == "lognormal":
        demand(entry.column, readings > 0, 'lognormal noise needs readings above zero. Use noise = "normal".')
        return Lognormal(readings, sigma)

    trials, whole = values(entry.trials), readings % 1 == 0
    demand(entry.trials, (trials >= 1) & (trials % 1 == 0), "trials must be a whole number of 1 or more. Correct it.")
    if sigma is not None:
        demand(entry.sigma, sigma < 1, "the sigma of beta_binomial noise must be below 1. Leave it out to estimate it.")
    if entry.counts is None and whole.all() and readings.max() == 1 and (trials[readings == 1] > 1).any():
        raise StudyError(f"{key}: readings of 0 and 1 may be counts or shares. Say which, with counts = true or false.")
    counts = readings.max() > 1 if entry.counts is None else entry.counts
    possible = (readings >= 0) & (whole & (readings <= trials) if counts else readings <= 1)
    if entry.counts is None and not whole.all():  # name the reading above 1, not the first share
        possible = (readings >= 0) & (readings <= 1)
    fix = "beta_binomial noise needs shares from 0 to 1, or whole counts up to trials. Divide a percentage by 100."
    demand(entry.column, (readings >= 0) & ((readings <= 1) | (whole & (readings <= trials))), fix)
    demand(entry.column, possible, f"the column must hold one kind throughout: {fix}")
    return BetaBinomial(readings / trials if counts else readings, sigma, trials, resolution)
