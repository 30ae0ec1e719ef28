"""What the profiles say: which ends of an interval the data set, and which values can make up for each other."""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.fitting.ends import BOUND_OF, DATA, OWN_BOUND, UNRESOLVED, End
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.space import Space
from rie_fast.fitting.walks import Walk
from rie_fast.optimize.tasks import Task
from rie_fast.optimize.tuning import FRACTIONS, TIED

DETERMINED = "determined"
_VERDICTS = {
    (True, True): DETERMINED,
    (True, False): "lower bound only",
    (False, True): "upper bound only",
    (False, False): "undetermined",
}


class Interval(NamedTuple):
    """An end that the data do not set is infinite."""

    lower: float
    upper: float
    tied_to: tuple[str, ...]
    held_by: tuple[str, ...]  # the values whose bounds alone end its profile
    causes: tuple[str, str] = DATA, DATA  # of the two ends, in the words of ends.py

    @property
    def verdict(self) -> str:
        """It is empty if the interval was not computed."""
        return "" if math.isnan(self.lower) else _VERDICTS[math.isfinite(self.lower), math.isfinite(self.upper)]


NOT_COMPUTED = Interval(math.nan, math.nan, (), (), ("", ""))


def likely_causes(ends: tuple[float, float], at_bounds: np.ndarray, held_by: tuple[str, ...]) -> tuple[str, str]:
    """For a fit that was saved without them. `at_bounds` says whether the profile fits at each of its own bounds."""
    other = BOUND_OF + ", ".join(held_by) if held_by else UNRESOLVED
    lower, upper = (
        DATA if math.isfinite(end) else OWN_BOUND if bound else other
        for end, bound in zip(ends, at_bounds, strict=True)
    )
    return lower, upper


class Narrowed(NamedTuple):
    """An end that the data would set further out, but for the bounds of other values."""

    name: str
    limit: float
    by: tuple[str, ...]


def judge(space: Space, ends: list[End], tied: np.ndarray) -> tuple[dict[str, Interval], list[Narrowed]]:
    def names(mask: np.ndarray) -> tuple[str, ...]:
        return tuple(space.names[axis] for axis in np.flatnonzero(mask))

    values, causes, holders, narrowed = [], [], np.zeros((space.size, space.size), bool), []
    for end in ends:
        walk = end.walk
        values.append(end.value(space, end.place if end.cause == DATA else math.inf))
        causes.append(end.cause + ", ".join(names(end.holders)) * (end.cause == BOUND_OF))
        holders[walk.axis] |= end.holders & (end.cause == BOUND_OF)
        if end.narrowed and end.cause == DATA:
            narrowed.append(Narrowed(space.names[walk.axis], end.value(space, end.widened), names(end.holders)))
    tied, pairs = tied | holders | holders.T, zip(causes[0::2], causes[1::2], strict=True)
    intervals = map(Interval, values[0::2], values[1::2], map(names, tied), map(names, holders), pairs)
    return dict(zip(space.names, intervals, strict=True)), narrowed


def find_ties(profiles: Profiles) -> np.ndarray:
    """Whether each pair of values is tied. A profile takes the easiest way, so its partners' partners are tried too."""
    objective, walks = profiles.objective, profiles.walks
    found = objective.run_all(_partners(profiles, walk) for walk in walks)
    sides = np.array([partners for partners, _ in found])
    tied = sides[0::2] | sides[1::2]
    tied |= tied.T
    further = tied @ tied & ~tied & ~np.eye(len(tied), dtype=bool)
    trials = [
        (walk, other, start)
        for walk, (_, start) in zip(walks, found, strict=True)
        for other in np.flatnonzero(further[walk.axis]).tolist()
        if start is not None and objective.space.share_rows(walk.axis, other)
    ]
    alone = (walk.descent._replace(moving=np.arange(len(tied)) == other) for walk, other, _ in trials)
    ends = objective.run_all(
        one.descend(trial[2], profiles.best.widths) for one, trial in zip(alone, trials, strict=True)
    )
    for (walk, other, _), end in zip(trials, ends, strict=True):
        tied[walk.axis, other] |= walk.level.holds(end)
    return tied | tied.T


def _partners(profiles: Profiles, walk: Walk) -> Task[tuple[np.ndarray, np.ndarray | None]]:
    """A mask of the values that make up for this one on a walk, and the nearest place at which any has to.

    At a point of the profile, the cost must be far higher with all the others put back. A partner is then one that
    is missed when it alone is put back, and that helps when it alone moves. The second test clears a value that
    only drifted along a ridge of its own.
    """
    best, allowance, likelihood = profiles.best, walk.level.allowance, profiles.objective.likelihood
    found = np.zeros(len(best.u), bool)
    path = [p.u for p in walk.points if walk.level.holds(p) and walk.place(p) > walk.place(best)]
    if not path:
        return found, None
    own = np.arange(len(best.u)) == walk.axis
    alone = np.where(own, path, best.u)
    _, predicted = yield np.vstack([best.u, alone])
    # The noise is held at its best scale. Estimated afresh, it would swallow most of any misfit.
    scales = likelihood.scales(predicted[0])
    costs = likelihood.cost(predicted[1:], scales)
    telling = np.flatnonzero(costs > best.cost + TIED**2 * allowance)  # a cost rises as a distance's square
    for index in sorted({*telling[:1], *telling[-1:]}):
        u, single = path[index], np.eye(len(best.u), dtype=bool)
        _, predicted = yield np.vstack([u, np.where(single, best.u, u)])
        put_back = likelihood.cost(predicted, scales)
        missed = np.flatnonzero((put_back[1:] > put_back[0] + (TIED**2 - 1) * allowance) & ~own & ~found)
        if missed.size:
            moves = np.reshape(FRACTIONS, (-1, 1, 1)) * (single[missed] * (u - best.u))
            _, predicted = yield np.clip(alone[index] + moves, 0, 1).reshape(-1, len(u))
            helped = likelihood.cost(predicted, scales).reshape(len(FRACTIONS), -1).min(0)
            found[missed] = (helped < costs[index] - allowance) | math.isinf(costs[index])
    return found, alone[telling[0]] if telling.size else None
