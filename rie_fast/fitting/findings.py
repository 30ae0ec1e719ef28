"""What a fit found, in the user's units. A saved fit holds all of it, so that opening one computes nothing."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from rie_fast.fitting.likelihood import Likelihood
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.verdicts import DETERMINED, Interval
from rie_fast.optimize.descent import Point

_FLAT = 0.1  # allowances. A profile that has fallen less where its interval ends, ends at a cliff


@dataclass(frozen=True, eq=False)
class Findings:
    best: np.ndarray
    predicted: np.ndarray  # for each reading
    log_likelihood: float
    allowances: dict[str, float]  # by which the log-likelihood falls at the ends of each value's interval
    scales: dict[str, float]  # of the noise, where it is estimated
    least_scales: dict[str, float]
    intervals: dict[str, Interval]
    profiles: dict[str, np.ndarray]  # a row for each point: the free values, then the log-likelihood
    searches: list[float]  # the log-likelihood that each reached
    doubts: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, profiles: Profiles, intervals: dict[str, Interval], searches: list[Point]) -> Self:
        best, space, likelihood = profiles.best, profiles.objective.space, profiles.objective.likelihood
        predicted = profiles.objective.predict(best.u[None])[0]
        scales = dict(zip(likelihood.noises, likelihood.scales(predicted), strict=True))
        curves = {
            name: np.array([[*space.values(point.u), -point.cost] for point in profiles.curve(axis)])
            for axis, name in enumerate(space.names)
        }
        return cls(
            space.values(best.u),
            predicted,
            -best.cost,
            dict(zip(space.names, profiles.allowances.tolist(), strict=True)),
            {name: np.asarray(scales[name]).item() for name in likelihood.estimated},
            {name: likelihood.noises[name].limits[0] for name in likelihood.estimated},
            intervals,
            curves,
            [-point.cost for point in searches],
        )

    @property
    def judged(self) -> bool:
        """Whether the intervals were computed."""
        return all(interval.verdict for interval in self.intervals.values())

    def residuals(self, likelihood: Likelihood, name: str) -> np.ndarray:
        """One measured name's readings less their predictions, in units of its noise."""
        noise = likelihood.noises[name]
        sigma = self.scales[name] if noise.sigma is None else noise.sigma
        return noise.residuals(self.predicted[likelihood.parts[name]], sigma)

    def allowed(self, name: str, most: int | None = None) -> np.ndarray:
        """The free values at the points of one profile that fit. A few of them include the first and the last."""
        points = self.profiles[name]
        points = points[points[:, -1] >= self.log_likelihood - self.allowances[name], :-1]
        return points[np.unique(np.linspace(0, len(points) - 1, most or len(points)).round().astype(int))]

    def reached(self, name: str) -> np.ndarray:
        """The least and the greatest value that was found to fit."""
        return self.allowed(name)[[0, -1], list(self.intervals).index(name)]

    @property
    def arbitrary(self) -> list[str]:
        """The values whose best is only one of many: those that are not determined, or are so only by a cliff."""

        def ends_at_a_cliff(name: str) -> bool:
            falls = (self.log_likelihood - self.profiles[name][:, -1]) / self.allowances[name]
            inside = np.flatnonzero(falls <= 1)
            return bool(falls[inside[[0, -1]]].min() < _FLAT)

        judged = self.intervals if self.judged else {}
        return [name for name, own in judged.items() if own.verdict != DETERMINED or ends_at_a_cliff(name)]

    @property
    def agreeing(self) -> int:
        """How many of the searches ended at a point that the data cannot tell from the best."""
        return sum(reached >= self.log_likelihood - min(self.allowances.values()) for reached in self.searches)
