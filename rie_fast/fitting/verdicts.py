"""What the profiles say: which ends of an interval the data set, and which values can make up for each other."""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.fitting.descent import Task
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.walks import Walk

DETERMINED = "determined"
_VERDICTS = {
    (True, True): DETERMINED,
    (True, False): "lower bound only",
    (False, True): "upper bound only",
    (False, False): "undetermined",
}
_NEAR_BOUND = 0.03  # of the range. Where the cost has no slope, a value stops short of the bound that holds it
_MARGIN = 0.5  # by which such a bound is moved out, to see whether it matters
_WIDER = 2  # if a profile reaches this many times as far without the bounds, they have ended it
# If the cost rises by so many allowances when the others are held, they have made the interval three times as wide.
_TIED_RISE = 9
_FRACTIONS = np.array([0.25, 1, 2])  # of a partner's move, tried alone


class Interval(NamedTuple):
    """An end that the data do not set is infinite."""

    lower: float
    upper: float
    tied_to: tuple[str, ...]
    held_by: tuple[str, ...]  # the values whose bounds alone end its profile

    @property
    def verdict(self) -> str:
        return _VERDICTS[math.isfinite(self.lower), math.isfinite(self.upper)]


def judge(profiles: Profiles) -> dict[str, Interval]:
    objective, space = profiles.objective, profiles.objective.space
    ends = objective.run_all(_end(profiles, walk) for walk in profiles.outermost())
    tied = _ties(profiles)

    def names(mask: np.ndarray) -> tuple[str, ...]:
        return tuple(space.names[axis] for axis in np.flatnonzero(mask))

    intervals = {}
    for axis, name in enumerate(space.names):
        (lower, below), (upper, above) = ends[2 * axis : 2 * axis + 2]
        lower, upper = (u if math.isinf(u) else space.values(np.full(space.size, u))[axis] for u in (lower, upper))
        intervals[name] = Interval(float(lower), float(upper), names(tied[axis]), names(below | above))
    return intervals


def _end(profiles: Profiles, walk: Walk) -> Task[tuple[float, np.ndarray]]:
    """The coordinate at which the data end a profile, and a mask of the values whose bounds do so instead."""
    descent, best, end = walk.descent, walk.origin, walk.sign * walk.end(profiles.level)
    unset, nobody = walk.sign * math.inf, np.zeros(len(best.u), bool)
    path, outside = walk.bracket(profiles.level)
    if math.isinf(end) or outside is None:
        return unset, nobody
    if math.isinf(outside.cost) and np.isnan((yield outside.u[None])[1]).any():
        return unset, nobody  # that the model cannot be computed there is no evidence
    low = descent.moving & (np.minimum(path[-1].u, outside.u) < _NEAR_BOUND)
    high = descent.moving & (np.maximum(path[-1].u, outside.u) > 1 - _NEAR_BOUND)
    if not (low | high).any():
        return end, nobody

    loose = descent._replace(lower=-_MARGIN * low, upper=1 + _MARGIN * high)
    there = yield from loose.descend(outside.u, outside.widths)
    if walk.rough or there.cost == outside.cost:
        there = yield from loose.persist(there, walk.rng)
    beyond = (there.u < 0) | (there.u > 1)
    if not profiles.level.holds(there) or not beyond.any():
        return end, nobody
    # The origin may gain from the wider bounds too, and only the difference is this profile's.
    gain = best.cost - (yield from loose.descend(best.u, best.widths)).cost
    level = profiles.level._replace(least=profiles.best.cost - gain)
    if level.height(there) < 1 / _WIDER:
        return unset, beyond
    if not level.holds(there):
        return end, nobody
    # It has risen by itself, but may yet level off below the allowance.
    free = Walk(walk.axis, walk.sign, best, loose, walk.rng, [there], walk.rough)
    yield from free.go(level, walk.place(best) + _WIDER * (walk.place(there) - walk.place(best)))
    last = free.bracket(level)[0][-1].u
    stopped = (np.abs(last - 0.5) > 0.5 + _MARGIN - _NEAR_BOUND).any()  # by the wider bounds, in turn
    return (unset, beyond) if stopped or math.isinf(free.end(level)) else (end, nobody)


def _ties(profiles: Profiles) -> np.ndarray:
    """Whether each pair of values is tied. A profile takes the easiest way, so its partners' partners are tried too."""
    objective, walks = profiles.objective, profiles.valleys[0]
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
        tied[walk.axis, other] |= profiles.level.holds(end)
    return tied | tied.T


def _partners(profiles: Profiles, walk: Walk) -> Task[tuple[np.ndarray, np.ndarray | None]]:
    """A mask of the values that make up for this one on a walk, and the nearest place at which any has to.

    At a point of the profile, the cost must be far higher with all the others put back. A partner is then one that
    is missed when it alone is put back, and that helps when it alone moves. The second test clears a value that
    only drifted along a ridge of its own.
    """
    best, allowance, likelihood = profiles.best, profiles.allowance, profiles.objective.likelihood
    found = np.zeros(len(best.u), bool)
    path = [p.u for p in walk.points if profiles.level.holds(p) and walk.place(p) > walk.place(best)]
    if not path:
        return found, None
    own = np.arange(len(best.u)) == walk.axis
    alone = np.where(own, path, best.u)
    _, predicted = yield np.vstack([best.u, alone])
    # The noise is held at its best scale. Estimated afresh, it would swallow most of any misfit.
    scales = likelihood.scales(predicted[0])
    costs = likelihood.cost(predicted[1:], scales)
    telling = np.flatnonzero(costs > best.cost + _TIED_RISE * allowance)
    for index in sorted({*telling[:1], *telling[-1:]}):
        u, single = path[index], np.eye(len(best.u), dtype=bool)
        _, predicted = yield np.vstack([u, np.where(single, best.u, u)])
        put_back = likelihood.cost(predicted, scales)
        missed = np.flatnonzero((put_back[1:] > put_back[0] + (_TIED_RISE - 1) * allowance) & ~own & ~found)
        if missed.size:
            moves = _FRACTIONS[:, None, None] * (single[missed] * (u - best.u))
            _, predicted = yield np.clip(alone[index] + moves, 0, 1).reshape(-1, len(u))
            helped = likelihood.cost(predicted, scales).reshape(len(_FRACTIONS), -1).min(0)
            found[missed] = (helped < costs[index] - allowance) | math.isinf(costs[index])
    return found, alone[telling[0]] if telling.size else None
