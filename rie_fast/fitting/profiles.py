"""The profile likelihood of every free value, walked out from each optimum that the data cannot tell from the best."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from rie_fast.fitting.descent import Descent, Point
from rie_fast.fitting.objective import Objective
from rie_fast.fitting.search import polish, spread
from rie_fast.fitting.tasks import Task
from rie_fast.fitting.walks import Level, Walk

_GAIN = 0.01  # in cost, below which a minimisation stops, and the best point is not worth polishing again
_LEAP = 1.0  # a gain in cost that is taken for another valley, not for a lower place in the same
_MOST_VALLEYS, _MOST_WALKS = 4, 64  # further valleys only push the ends of these outwards
_NEAR = 3  # allowances
_ROUNDS = 30

Valley = list[Walk]
"""The walks from one origin: down and up the first value, down and up the second, and so on."""


class Profiles:
    def __init__(self, objective: Objective, floors: list[Point], allowance: float, rng: np.random.Generator) -> None:
        self.objective, self.allowance, self._rng = objective, allowance, rng
        self._floors = sorted(floors, key=lambda point: point.cost)
        # A search takes pains over its best floor alone. Another that nearly reaches the level may do so with more.
        near = [floor for floor in self._floors if allowance < floor.cost - self._floors[0].cost < _NEAR * allowance]
        near = [near[index] for index in spread(near, _MOST_VALLEYS)]
        descent = Descent(objective.likelihood, np.ones(objective.space.size, bool), _GAIN)
        self._floors += objective.run_all(map(descent.persist, near, rng.spawn(len(near))))
        self._floors.sort(key=lambda point: point.cost)
        self.best = polish(objective, self._floors[0])
        self.valleys = [self._valley(self.best)]  # the first holds the best point
        self._unwalked: list[Point] = []  # separate optima for whose valleys there was no room

    @property
    def level(self) -> Level:
        return Level(self.best.cost, self.allowance)

    @property
    def _has_room(self) -> bool:
        return len(self.valleys) < min(_MOST_VALLEYS, _MOST_WALKS // len(self.valleys[0]))

    def outermost(self) -> Valley:
        """For each side of each value, the walk that reaches furthest."""
        return [max(rivals, key=lambda walk: walk.end(self.level)) for rivals in zip(*self.valleys, strict=True)]

    def trace(self, done: Callable[[], None]) -> None:
        """Walk, then move to any better point that was met, share what was found, and walk on."""
        self.objective.run_all((walk.go(self.level) for walk in self.valleys[0]), done)
        for _ in range(_ROUNDS):
            if not self._revise():
                return
            self.objective.run_all(walk.go(self.level) for valley in self.valleys for walk in valley)

    def _valley(self, origin: Point) -> Valley:
        axes, valley = np.arange(len(origin.u)), Valley()
        for axis, sign in product(axes.tolist(), (-1, 1)):
            descent = Descent(self.objective.likelihood, axes != axis, _GAIN)
            valley.append(Walk(axis, sign, origin, descent, self._rng.spawn(1)[0], [origin]))
        return valley

    def _covers(self, valley: Valley, point: Point) -> bool:
        return not any(walk.stops_before(self.level, point) for walk in valley)

    def _revise(self) -> bool:
        """Whether any walk has to go on."""
        self.objective.run_all(walk.mend(self.level) for valley in self.valleys for walk in valley)
        met = [[point for walk in valley for point in walk.points] for valley in self.valleys]
        lowest = min((point for points in met for point in points), key=lambda point: point.cost)
        if lowest.cost < self.best.cost:
            self._move(lowest)
            return True
        changed = False
        # Any point within the level shows how far a valley reaches, whichever profile met it.
        for valley, points in zip(self.valleys, met, strict=True):
            for walk in valley:
                changed |= walk.push(self.level, points)
        floors = [floor for floor in self._floors if self.level.holds(floor)]
        strays = [floor for floor in floors if not any(self._covers(valley, floor) for valley in self.valleys)]
        if changed:
            return True
        if not strays:
            return self._scout([point for points in met for point in points if self.level.holds(point)] + floors)
        if self._has_room:
            self.valleys.append(self._valley(strays[0]))
            return True
        passed = [(walk, max(strays, key=walk.place)) for walk in self.outermost()]
        passed = [(walk, stray) for walk, stray in passed if walk.stops_before(self.level, stray)]
        gaps = self.objective.run_all(self._parted(walk, stray) for walk, stray in passed)
        for (walk, stray), gap in zip(passed, gaps, strict=True):
            walk.add(stray)
            self._unwalked += [stray] * gap
        self._floors = [floor for floor in self._floors if not any(floor is stray for stray in strays)]
        return True

    def _parted(self, walk: Walk, stray: Point) -> Task[bool]:
        """Whether the way back from a point beyond a walk's end leaves the level."""
        back = Walk(walk.axis, -walk.sign, stray, walk.descent, self._rng.spawn(1)[0], [stray])
        yield from back.go(self.level, -walk.place(walk.bracket(self.level)[1] or stray))
        return math.isfinite(back.end(self.level))

    def _scout(self, inside: list[Point]) -> bool:
        """Whether any end gives way to a walk from elsewhere."""
        scouts = [(walk, scout) for walk in self.outermost() for scout in walk.scouts(self.level, inside)]
        changed = False
        for (walk, _), trail in zip(scouts, self.objective.run_all(scout for _, scout in scouts), strict=True):
            if trail and walk.stops_before(self.level, trail[-1]):
                walk.follow(self.level, trail)
                changed = True
        return changed

    def _move(self, lowest: Point) -> None:
        best = polish(self.objective, lowest) if lowest.cost < self.best.cost - _GAIN else lowest
        near = [valley for valley in self.valleys if best.cost > valley[0].origin.cost - _LEAP]
        homes = [valley for valley in near if self._covers(valley, best)] or near * (not self._has_room)
        self.best = best
        home = homes[0] if homes else self._valley(best)
        for walk in home:
            walk.origin = best
            walk.add(best)
        self.valleys = [home, *(v for v in self.valleys if v is not home and self.level.holds(v[0].origin))]

    def rivals(self) -> list[Point]:
        """The origins of the valleys that a gap parts from the first, along some value."""
        ends = [np.array([walk.end(self.level) for walk in valley]).reshape(-1, 2) for valley in self.valleys]
        gaps = (own + ends[0][:, ::-1] < 0 for own in ends)  # the places of a lower end are minus its coordinates
        walked = [valley[0].origin for valley, gap in zip(self.valleys, gaps, strict=True) if gap.any()]
        others = [point for point in self._unwalked if self.level.holds(point)]
        return walked + [others[index] for index in spread(others, _MOST_VALLEYS - 1 - len(walked))]

    def curve(self, axis: int) -> list[Point]:
        """One value's profile, in its order: the lowest of the valleys' own."""
        curves = []
        for valley in self.valleys:
            met = sorted((*valley[2 * axis].points, *valley[2 * axis + 1].points), key=lambda point: -point.cost)
            curves.append([point for _, point in sorted({point.u[axis]: point for point in met}.items())])

        def beneath(curve: list[Point], point: Point) -> bool:
            places, costs = [own.u[axis] for own in curve], [own.cost for own in curve]
            return bool(np.interp(point.u[axis], places, costs, math.inf, math.inf) < point.cost)

        kept = (p for curve in curves for p in curve if not any(beneath(c, p) for c in curves if c is not curve))
        return [point for _, point in sorted({point.u[axis]: point for point in (*kept, self.best)}.items())]
