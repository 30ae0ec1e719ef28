"""The profile likelihood of every free value. All the walks share one archive of the points that they have met."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from rie_fast.fitting.objective import Objective
from rie_fast.fitting.walks import Level, Walk
from rie_fast.optimize.descent import Point
from rie_fast.optimize.search import descend_all, polish
from rie_fast.optimize.tasks import Task, costs_of
from rie_fast.optimize.tuning import GAIN, MOST_STEPS, STAIR


class Profiles:
    """`walks` go down and up the first value, down and up the second, and so on."""

    def __init__(self, objective: Objective, optima: list[Point], rng: np.random.Generator) -> None:
        self.objective, self._rng = objective, rng
        self._optima = sorted(optima, key=lambda point: point.cost)
        self._begin(objective.run(polish(objective.descent, self._optima[0])))

    def _begin(self, best: Point) -> None:
        objective, axes = self.objective, np.arange(len(best.u))
        changes = np.subtract(*np.split(objective.beside(best)[1], 2))
        self.best, self.allowances = best, objective.likelihood.allowances(objective.predict(best.u[None])[0], changes)
        self.walks = []
        for axis, sign in product(axes.tolist(), (-1, 1)):
            level, descent = Level(best.cost, self.allowances[axis]), objective.descent._replace(moving=axes != axis)
            self.walks.append(Walk(axis, sign, best, level, descent, self._rng.spawn(1)[0], [best]))

    @property
    def archive(self) -> list[Point]:
        met = (point for walk in self.walks for point in walk.points)
        return [point for point in (*met, *self._optima) if point.cost <= self.best.cost + self.allowances.max()]

    @property
    def rivals(self) -> list[Point]:
        """Optima that fit, and that a gap parts from the best along some value."""
        rivals: list[Point] = []
        parted = [(walk, points) for walk in self.walks if (points := walk.past_a_gap)]
        for walk, points in sorted(parted, key=lambda pair: min(point.cost for point in pair[1])):
            if not any(walk.place(rival) >= walk.place(points[0]) for rival in rivals):
                rivals.append(min(points, key=lambda point: point.cost))
        return rivals

    def trace(self, done: Callable[[], None] = lambda: None) -> None:
        """Walk, share what was found, and walk on, until no end moves."""
        run_all, settled = self.objective.run_all, False
        run_all((walk.go([]) for walk in self.walks), done)
        for _ in range(MOST_STEPS):
            archive = self.archive
            self._move(min(archive, key=lambda point: point.cost))
            strays = run_all(self._take_in(walk, archive) for walk in self.walks)
            if any([walk.pass_to(archive) for walk in self.walks] + strays):
                run_all(walk.go([]) for walk in self.walks)
                settled = False
            elif settled and not any(walk.is_unfinished for walk in self.walks):
                return
            else:
                run_all(walk.go(archive) for walk in self.walks)
                run_all(walk.fill(archive) for walk in self.walks)
                settled = True
        for walk in self.walks:  # no end can be trusted, so each is left unfinished
            walk.points = walk.bracket()[0]

    def _move(self, lowest: Point) -> None:
        """To a better point that a walk has met. The walks begin again if it lies in another valley."""
        if not lowest.cost < self.best.cost:
            return
        best = (
            self.objective.run(polish(self.objective.descent, lowest))
            if lowest.cost < self.best.cost - GAIN
            else lowest
        )
        if any(walk.stops_before(best) or best.cost < walk.level.least - walk.level.allowance for walk in self.walks):
            self._optima.insert(0, self.best)
            return self._begin(best)
        self.best = best
        for pair in zip(self.walks[0::2], self.walks[1::2], strict=True):
            points = [*pair[0].points, *pair[1].points]
            for walk in pair:
                if best.cost < walk.level.least - STAIR:  # the end moves in, to where it was never tested
                    walk.believed_up_to = -math.inf
                walk.origin, walk.level = best, walk.level._replace(least=best.cost)
                walk.points = [best]
                for point in points:
                    if walk.place(point) > walk.place(best):
                        walk.add(point)

    def _take_in(self, walk: Walk, archive: list[Point]) -> Task[bool]:
        """Lead a walk on to each of the searches' optima that fit and lie past its end. Returns whether any did."""
        found = False
        for optimum in filter(walk.level.holds, self._optima):
            if walk.stops_before(optimum):
                found = True
                yield from walk.cross_to(optimum, archive)
        return found

    def curve(self, axis: int) -> list[Point]:
        """One value's profile, in its order."""
        met = sorted((*self.walks[2 * axis].points, *self.walks[2 * axis + 1].points), key=lambda point: -point.cost)
        return [point for _, point in sorted({point.u[axis]: point for point in met}.items())]

    def carry_to(self, objective: Objective, restarts: bool) -> None:
        """Trace the profiles of a slightly different model, from the optima and the ends of these."""
        descent, old, optima = objective.descent._replace(patience=1), self.walks, [self.best, *self.rivals]
        self.objective, self._optima = objective, objective.run(descend_all(descent, optima))
        self._begin(self._optima[0])
        shift = self.best.u - optima[0].u

        def carry(walk: Walk, own: Walk) -> Task[None]:
            """An inner point serves as it is, if its rise has hardly changed. The last is minimised again."""
            *inner, end = own.bracket()[0]
            costs = yield from costs_of(np.array([point.u for point in (*inner, end)]), descent.batch)
            points = [
                point._replace(cost=cost)
                for point, cost in zip(inner, costs.tolist(), strict=False)
                if abs((cost - walk.level.least) - (point.cost - own.level.least)) < STAIR
            ]
            walk.restarts, start = restarts, np.clip(end.u + shift * math.isfinite(own.end), 0, 1)
            starts = np.array([start, np.where(walk.descent.moving, end.u, start)])
            points.append((yield from descent._replace(moving=walk.descent.moving).descend(starts, end.widths)))
            for point in points:
                if walk.place(point) > walk.place(self.best):
                    walk.add(point)

        objective.run_all(map(carry, self.walks, old))
        self.trace()
