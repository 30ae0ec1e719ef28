"""What the profiles say: which ends of an interval the data set, and which values can make up for each other."""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.fitting.descent import Point, Task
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
_SAME_PLACE = 1e-3  # of the range: about as closely as a walk finds its end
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
    walks = profiles.outermost()
    ends = objective.run_all(_end(profiles, walk) for walk in walks)
    # A bound that ends a profile may only hide a limit a little further out. That can give one side of an interval
    # whose other side is open, but never makes a value determined.
    held = [i for i, (_, by) in enumerate(ends) if by.any() and math.isinf(ends[i ^ 1][0]) and not ends[i ^ 1][1].any()]
    for i, limit in zip(held, objective.run_all(_limit(profiles, walks[i]) for i in held), strict=True):
        ends[i] = ends[i] if math.isinf(limit) else (limit, np.zeros(space.size, bool))
    holders = np.array([by for _, by in ends]).reshape(space.size, 2, -1).any(axis=1)
    tied = _ties(profiles) | holders | holders.T

    def names(mask: np.ndarray) -> tuple[str, ...]:
        return tuple(space.names[axis] for axis in np.flatnonzero(mask))

    intervals = {}
    for axis, name in enumerate(space.names):
        (lower, below), (upper, above) = ends[2 * axis : 2 * axis + 2]
        lower, upper = (u if math.isinf(u) else space.values(np.full(space.size, u))[axis] for u in (lower, upper))
        intervals[name] = Interval(float(lower), float(upper), names(tied[axis]), names(below | above))
    return intervals


def _at_bounds(walk: Walk, inside: Point, outside: Point) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the other values that are at their lower and their upper bounds where a walk ends."""
    moving, both = walk.descent.moving, np.array([inside.u, outside.u])
    return moving & (both.min(axis=0) < _NEAR_BOUND), moving & (both.max(axis=0) > 1 - _NEAR_BOUND)


def _limit(profiles: Profiles, walk: Walk) -> Task[float]:
    """The coordinate to which an end tends as the bounds that hold it are moved out twice. It is infinite if the second
    move gains over half as much as the first: along a ridge, both gain the same.
    """
    level, places = profiles.level, [walk.end(profiles.level)]
    path, outside = walk.bracket(level)
    for margin in (_MARGIN, 2 * _MARGIN):
        assert outside is not None
        low, high = _at_bounds(walk, path[-1], outside)
        loose = walk.descent._replace(lower=-margin * low, upper=1 + margin * high)
        free = Walk(walk.axis, walk.sign, walk.origin, loose, walk.rng, [walk.origin, path[-1]], walk.rough)
        yield from free.go(level)
        if math.isinf(place := free.end(level)):
            return walk.sign * math.inf
        (path, outside), places = free.bracket(level), [*places, max(place, places[-1])]
    first, second = np.diff(places)
    return walk.sign * (places[-1] + second if second <= max(first / 2, _SAME_PLACE) else math.inf)


def _end(profiles: Profiles, walk: Walk) -> Task[tuple[float, np.ndarray]]:
    """The coordinate at which the data end a profile, and a mask of the values whose bounds do so instead."""
    descent, best, end = walk.descent, walk.origin, walk.sign * walk.end(profiles.level)
    unset, nobody = walk.sign * math.inf, np.zeros(len(best.u), bool)
    path, outside = walk.bracket(profiles.level)
    if math.isinf(end) or outside is None:
        return unset, nobody
    if math.isinf(outside.cost) and np.isnan((yield outside.u[None])[1]).any():
        return unset, nobody  # that the model cannot be computed there is no evidence
    low, high = _at_bounds(walk, path[-1], outside)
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
