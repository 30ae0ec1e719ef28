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
from rie_fast.tables.labels import spelt

CONFIDENCE = 0.95
_TAIL = (1 + CONFIDENCE) / 2
_RANK = 1e-6  # of the largest singular value. A direction that moves the predictions less takes no leverage
_LEAST_SPARE = 0.5  # degrees of freedom. Fewer round to none
Scales = list[np.ndarray | float]


class Likelihood:
    """A scale of noise that is not given is at its likeliest for each prediction, so the search never sees it.

    `rows` go by measured name. Each label of a name's `by` has its own noise and part, under a key such as `scar[A]`.
    """

    def __init__(self, measured: dict[str, Measured], data: Data, study: Study) -> None:
        groups = {name: grouped_rows(name, entry, data) for name, entry in measured.items()}
        self.keys = {name: list(own) for name, own in groups.items()}
        self.rows = {name: np.concatenate(list(own.values())) for name, own in groups.items()}
        self.noises = {
            key: noise_of(name, key, measured[name], data.take(rows), study)
            for name, own in groups.items()
            for key, rows in own.items()
        }
        ends = np.cumsum([0, *(len(noise.readings) for noise in self.noises.values())]).tolist()
        self.parts = dict(zip(self.noises, map(slice, ends, ends[1:]), strict=True))
        self.size: int = ends[-1]
        self.estimated = [name for name, noise in self.noises.items() if noise.sigma is None]

    def take_limits(self, other: "Likelihood") -> None:
        """The range of each scale of noise, from a likelihood of the same readings."""
        for name, noise in self.noises.items():
            noise.limits = other.noises[name].limits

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

    def check_counts(self, unknowns: int) -> None:
        for name in self.estimated:
            if self.size <= unknowns or len(self.noises[name].readings) == 1:
                raise self._too_few(name, unknowns)

    def _too_few(self, name: str, unknowns: int) -> StudyError:
        return StudyError(
            f"fit.measured.{name}: {len(self.noises[name].readings)} readings cannot show the size of their noise "
            f"beside {unknowns} free values, which may fit them exactly. "
            "Give sigma, add readings, or free fewer parameters."
        )

    def allowances(self, predicted: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """For each free value, how far the cost may rise above its least inside the value's confidence interval.

        With known noise that is z²/2 = 1.92. An estimated scale calls for more, the fewer of its readings the free
        values leave over. So a value takes the rise of each measured name in proportion to that name's part in its
        variance. `changes` has those of the `predicted` readings with each value, which give the linear model.
        """
        weighted = np.where(np.isfinite(changes), changes, 0) * np.sqrt(self.slopes(predicted)[1])
        influence = np.linalg.pinv(weighted.T, _RANK)  # of each reading on each value
        leverages = (influence * weighted).sum(0)
        leverages += (len(changes) - leverages.sum()) / self.size  # values that show no slope count everywhere
        rises = dict.fromkeys(self.parts, ndtri(_TAIL) ** 2 / 2)
        for name in self.estimated:
            count, borne = len(self.noises[name].readings), leverages[self.parts[name]].sum()
            if count - borne < _LEAST_SPARE:
                raise self._too_few(name, round(borne))
            rises[name] = rise_for(count, count - borne)
        parts = np.array([(influence[:, part] ** 2).sum(1) for part in self.parts.values()])
        with np.errstate(invalid="ignore"):
            mixed = np.array(list(rises.values())) @ (parts / parts.sum(0))
        return np.where(weighted.any(1) & np.isfinite(mixed), mixed, max(rises.values()))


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


def grouped_rows(name: str, entry: Measured, data: Data) -> dict[str, np.ndarray]:
    """The rows that have a reading, for each scale of noise."""
    rows = np.flatnonzero(data.rows[entry.column].notna())
    if entry.by is None or not len(rows):
        return {name: rows}
    labels = data.rows[entry.by].to_numpy()[rows]
    return {f"{name}[{spelt(label)}]": rows[labels == label] for label in sorted(set(labels.tolist()))}


def noise_of(name: str, key: str, entry: Measured, data: Data, study: Study) -> Normal:
    """`data` has the rows with a reading."""
    source = Readings(key, dict(entry), data, _resolution(name, study))
    if not len(data.rows):
        raise source.error(f"{source} has no reading in the chosen rows. Remove this entry.")
    return NOISES[entry.noise](source)
