"""The readings of all measured quantities in one row, and the cost of predictions of them."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri, stdtrit

from rie_fast.errors import StudyError
from rie_fast.fitting.data import Data
from rie_fast.fitting.noise import NOISES, Normal
from rie_fast.fitting.readings import Readings
from rie_fast.fitting.settings import Measured
from rie_fast.model.study import Study

CONFIDENCE = 0.95
_TAIL = (1 + CONFIDENCE) / 2
Scales = list[np.ndarray | float]


class Likelihood:
    """A scale of noise that is not given is at its likeliest for each prediction, so the search never sees it."""

    def __init__(self, measured: dict[str, Measured], data: Data, study: Study) -> None:
        self.rows = {name: np.flatnonzero(data.rows[entry.column].notna()) for name, entry in measured.items()}
        self.noises = {
            name: noise_of(name, entry, data.take(self.rows[name]), study) for name, entry in measured.items()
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
        """How far the cost may rise above its least inside a confidence interval. With known noise, z²/2 = 1.92."""
        rises = [ndtri(_TAIL) ** 2 / 2]
        for name in self.estimated:
            if (count := len(self.rows[name])) <= unknowns:
                raise StudyError(
                    f"fit.measured.{name}: {count} readings cannot show the size of their noise beside {unknowns} free "
                    "values, which may fit them exactly. Give sigma, add readings, or free fewer parameters."
                )
            spare = count * (1 - unknowns / self.size)  # each quantity bears its share of the free values
            rises.append(rise_for(count, spare))
        return float(max(rises))


def rise_for(count: int, spare: float) -> float:
    """The allowance for so many readings with an estimated scale, of which `spare` are not used up by free values.

    Their cost is n/2·ln(RSS), and in a linear model RSS/RSS₀ = 1 + t²/(n − p) at the interval's ends. Taking 1.92 there
    too would make the intervals too narrow.
    """
    return count / 2 * math.log1p(stdtrit(spare, _TAIL) ** 2 / spare)


def _resolution(name: str, study: Study) -> float:
    """Half a cell, if the measured name is a share of a population's cells."""
    counted = study.observables[name].yes_or_no if name in study.observables else name.startswith("fraction_")
    return 0.5 / study.population.cells if counted and study.population and study.population.cells > 1 else 0.0


def noise_of(name: str, entry: Measured, data: Data, study: Study) -> Normal:
    """`data` has the rows with a reading."""
    source = Readings(name, dict(entry), data, _resolution(name, study))
    if not len(data.rows):
        raise source.error(f"{source} has no reading in the chosen rows. Remove this entry.")
    return NOISES[entry.noise](source)
