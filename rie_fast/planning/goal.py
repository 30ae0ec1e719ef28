"""How well some free values meet a design's objective and requirements."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from rie_fast.model.axes import Varying
from rie_fast.optimize.constrained import ranked
from rie_fast.planning.readings import Readings
from rie_fast.planning.settings import Free, Settings

_PROBES = 256  # trial points, which show the scale of each requirement
_DIGITS = 7, 10, 13  # to which a design is rounded: the fewest at which it still meets its requirements
_NEAR_A_BOUND = 1e-5  # of a range. A search halves its way to a bound, and never arrives
_ROUNDING_LOSS = 100  # times the relative change of a value, by which a cost may rise when that is rounded
_ROUNDINGS = 64  # ways up and down that are tried at once
_STEP_DIGITS = 12  # so that three steps of 0.1 are 0.3
_RESULTS_AT_ONCE = 2**22


class Outcome(NamedTuple):
    """Over some rows, and last over the draws."""

    named: dict[str, Any]
    objective: np.ndarray
    margins: np.ndarray  # first over the requirements
    holds: np.ndarray


class Goal:
    """A row has the number of a point of the grid, and then the free values.

    `compute` is the `readings`, at work on all cores or on a cluster.
    """

    def __init__(self, settings: Settings, readings: Readings, compute: Callable[[np.ndarray], np.ndarray]) -> None:
        self.settings, self.readings, self._compute = settings, readings, compute
        self.points, self.size = math.prod(readings.shape), len(settings.free)

    @cached_property
    def probes(self) -> np.ndarray:
        """Rows that are spread evenly over the grid and within the bounds."""
        values = self.values(qmc.Sobol(self.size, rng=0).random(_PROBES))
        return self.rows(np.arange(_PROBES) * self.points // _PROBES, values)

    @cached_property
    def probed(self) -> Outcome:
        return self.outcome(self.probes)

    @cached_property
    def scales(self) -> np.ndarray:
        """Requirements in different units can be added up only as shares of how far each varies."""
        return np.array([_spread(margin) for margin in self.probed.margins])

    def values(self, u: np.ndarray) -> np.ndarray:
        """At coordinates from 0 to 1, along the last axis."""
        return np.stack([_value(free, u[..., axis]) for axis, free in enumerate(self.settings.free.values())], axis=-1)

    @staticmethod
    def rows(points: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.column_stack([points, values])

    def outcome(self, rows: np.ndarray) -> Outcome:
        settings, readings = self.settings, self.readings
        found, shape = self._compute(rows), (len(rows), readings.draws)
        named: dict[str, Any] = {name: found[:, place] for place, name in enumerate(readings.names)}
        named |= {name: rows[:, 1 + place, None] for place, name in enumerate(settings.free)}
        for name, own in settings.over.items():
            named[name] = readings.on_the_grid(own, rows[:, 0].astype(int))[:, 0] if isinstance(own, Varying) else own

        # A comparison within a formula must not turn a reading that has no value into a 0.
        def known(names: tuple[str, ...]) -> np.ndarray:
            """0 where all these readings are finite, and NaN elsewhere."""
            return sum((0 * named[name] for name in names if name in readings.names), np.zeros(shape))

        with np.errstate(invalid="ignore"):
            objective = settings.objective(named) + known(settings.objective.names)
            margins = np.reshape([own.margin(named) + known(own.names) for own in settings.requirements], (-1, *shape))
        holds = np.reshape([own.holds(m) for own, m in zip(settings.requirements, margins, strict=True)], margins.shape)
        return Outcome(named, objective, margins, holds.astype(bool))

    def costs(self, rows: np.ndarray) -> np.ndarray:
        """For each row, how far it misses the requirements, and what is to be minimised."""
        if len(rows) > 1 and len(rows) * self.readings.draws * (len(self.readings.names) + 1) > _RESULTS_AT_ONCE:
            return np.concatenate([self.costs(half) for half in np.array_split(rows, 2)])
        return self.costs_of(self.outcome(rows))

    def costs_of(self, outcome: Outcome) -> np.ndarray:
        _, objective, margins, holds = outcome
        with np.errstate(invalid="ignore"):
            misses = np.where(holds, 0, np.maximum(-margins / self.scales[:, None, None], np.finfo(float).tiny)).sum(0)
            objective = objective.mean(1) * (1 if self.settings.sense == "minimize" else -1)
        costs = np.column_stack([self.in_enough_draws(np.where(np.isnan(misses), np.inf, misses)), objective])
        costs[~np.isfinite(objective)] = np.inf
        return costs

    def in_enough_draws(self, misses: np.ndarray) -> np.ndarray:
        """The least miss that the share `confidence` of the draws do not exceed."""
        if self.settings.confidence is None:
            return misses[..., 0]
        return np.quantile(misses, self.settings.confidence, axis=-1, method="inverted_cdf")

    def rounded(self, values: np.ndarray, costs: np.ndarray) -> np.ndarray:
        """The best of the short numbers about each point's values, of which the `costs` are known.

        A least dose lies just past its threshold, so it is rounded up or down, whichever meets the requirements.
        """
        values, left = values.copy(), np.arange(self.points)
        free, count = self.settings.free.values(), min(2**self.size, _ROUNDINGS)
        ups = np.arange(count)[:, None] >> np.arange(self.size) & 1  # each row says which values are rounded up
        if count < 2**self.size:
            ups = np.vstack([ups[0], 1 - ups[0], np.random.default_rng(0).integers(2, size=(count - 2, self.size))])
        for digits in _DIGITS:
            tried = np.stack(
                [_short(own, values[left, axis], ups[:, axis], digits) for axis, own in enumerate(free)], -1
            )
            found = self.costs(self.rows(np.repeat(left, count), tried.reshape(-1, self.size))).reshape(-1, count, 2)
            best, rows = ranked(found)[:, 0], np.arange(len(left))
            # A narrow optimum, as on the brink of a cliff, may lie between two short numbers. It takes more digits.
            found, slack = found[rows, best], _ROUNDING_LOSS * 10.0**-digits * np.abs(costs[left])
            kept = (found <= costs[left] + slack).all(1) | ((found[:, 0] == 0) & (costs[left, 0] > 0))
            values[left[kept]] = tried[rows, best][kept]
            if not len(left := left[~kept]):
                break
        return values


def _spread(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 1.0
    return float(np.ptp(np.quantile(finite, [0.25, 0.75])) or np.ptp(finite) or abs(finite[0]) or 1)


def _value(free: Free, u: np.ndarray) -> np.ndarray:
    value = (
        free.lower * (free.upper / free.lower) ** u
        if free.scale == "log"
        else free.lower + u * (free.upper - free.lower)
    )
    if free.step:
        last = math.floor((free.upper - free.lower) / free.step + 10.0**-_STEP_DIGITS)
        steps = np.minimum(np.round((value - free.lower) / free.step), last)
        value = _decimal(free.lower + free.step * steps, np.round, max(abs(free.lower), abs(free.upper)), _STEP_DIGITS)
    return np.clip(value, free.lower, free.upper)


def _decimal(values: np.ndarray, way: Callable[[np.ndarray], np.ndarray], sizes: Any, digits: int) -> np.ndarray:
    """Rounded to so many digits of `sizes`. Powers of ten are exact floats and their inverses are not."""
    places = digits - 1 - np.floor(np.log10(sizes))
    up, down = 10.0 ** np.maximum(places, 0), 10.0 ** np.maximum(-places, 0)
    return way(values * up / down) * down / up + 0.0


def _short(free: Free, values: np.ndarray, ups: np.ndarray, digits: int) -> np.ndarray:
    """Each value rounded down, or up, for each entry of `ups`. One that is next to a bound may become the bound."""
    if free.step:
        return np.repeat(values[:, None], len(ups), axis=1)
    extent = free.upper - free.lower
    # Digits count from the size of a value, but from its range if that is narrow, or if the value is nearly 0.
    sizes = values if free.scale == "log" else np.clip(np.abs(values), extent * 10.0**-digits, extent)
    down, up = (np.clip(_decimal(values, way, sizes, digits), free.lower, free.upper) for way in (np.floor, np.ceil))
    near = _NEAR_A_BOUND * (values if free.scale == "log" else extent)
    down, up = np.where(down - free.lower < near, free.lower, down), np.where(free.upper - up < near, free.upper, up)
    return np.where(ups.astype(bool), up[:, None], down[:, None])
