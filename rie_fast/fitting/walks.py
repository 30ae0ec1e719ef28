"""One side of a profile: hold one value, minimise over the rest, and walk outwards until the data object.

A minimisation that fails makes a profile too high and its interval too narrow, which is the dangerous error. So a
point inside an interval is proof, but one outside is believed only after a restart has failed to bring it in.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rie_fast.optimize.descent import Descent, Point, resolution
from rie_fast.optimize.search import restart
from rie_fast.optimize.tasks import Task
from rie_fast.optimize.tuning import (
    BRACKET,
    CLIFF_GAP,
    CLIMB,
    FINEST,
    GAIN,
    GROWTH,
    HASTY_GAIN,
    INSET,
    JUMP,
    LONGEST,
    MOST_STEPS,
    NOTICEABLE,
)


class Level(NamedTuple):
    """The least cost, and how far an interval lets it rise."""

    least: float
    allowance: float

    def holds(self, point: Point) -> bool:
        return point.cost <= self.least + self.allowance

    def height(self, point: Point) -> float:
        """It is 1 at an interval's end, and linear in the value where the cost is quadratic."""
        return math.sqrt(max(point.cost - self.least, 0) / self.allowance)


@dataclass(eq=False)
class Walk:
    """A *place* is the held value's coordinate times `sign`, so that places grow outwards."""

    axis: int
    sign: int
    origin: Point
    level: Level
    descent: Descent  # over the other values
    rng: np.random.Generator
    points: list[Point]  # in the order of their places
    restarts: bool = True  # if not, an end gets a second descent in place of a restart, which costs far less
    believed_up_to: float = -math.inf  # the place up to which an end needs no further test
    first_stop: float = math.inf  # the place at which it would have ended, but for a restart in another valley

    @property
    def bound(self) -> int:
        """The place of the value's own bound: 1 on the way up, and minus 0 on the way down."""
        return max(self.sign, 0)

    def place(self, point: Point) -> float:
        return self.sign * float(point.u[self.axis])

    def add(self, point: Point) -> None:
        rivals = [other for other in self.points if self.place(other) == self.place(point)]
        others = [other for other in self.points if self.place(other) != self.place(point)]
        self.points = sorted([*others, min([point, *rivals], key=lambda p: p.cost)], key=self.place)

    def bracket(self) -> tuple[list[Point], Point | None]:
        """The points up to the outermost within the level, and the next."""
        last = max(index for index, point in enumerate(self.points) if self.level.holds(point))
        return self.points[: last + 1], next(iter(self.points[last + 1 :]), None)

    @property
    def past_a_gap(self) -> list[Point]:
        """The points that fit beyond a stretch where none does. A short stretch may be a population's stairs."""
        fitting = [(index, point) for index, point in enumerate(self.points) if self.level.holds(point)]
        for (before, inner), (after, outer) in pairwise(fitting):
            way = self.place(outer) - self.place(self.origin)
            if after > before + 1 and self.place(outer) - self.place(inner) > NOTICEABLE * way:
                return [point for index, point in fitting if index >= after]
        return []

    def stops_before(self, point: Point) -> bool:
        outside = self.bracket()[1]
        return outside is not None and self.place(point) >= self.place(outside)

    def _is_tight(self, inside: Point, outside: Point) -> bool:
        """Whether two points bracket an end closely enough."""
        rise, here = self.level.height(outside) - self.level.height(inside), self.place(inside)
        way = here - self.place(self.origin)
        # A ridge may run into the bound ever more steeply, so that what is left of the range sets the scale.
        close = (NOTICEABLE / 2 if rise < JUMP else CLIFF_GAP) * min(way, max(self.bound - here, CLIFF_GAP * way))
        return rise < BRACKET or self.place(outside) - here < max(close, float(resolution(here)))

    @property
    def is_unfinished(self) -> bool:
        """Whether it ran out of steps."""
        path, outside = self.bracket()
        return not self._is_tight(path[-1], outside) if outside else self.place(path[-1]) < self.bound

    @property
    def end(self) -> float:
        """The place at which it leaves the level for good. It is infinite if it does not."""
        path, outside = self.bracket()
        if outside is None or self.is_unfinished:
            return math.inf
        low, high = self.level.height(path[-1]), self.level.height(outside)
        share = (1 - low) / (high - low) if high - low < JUMP else 1  # at a cliff, err on the wide side
        if share == 1 and self.place(outside) == self.bound:
            return math.inf
        return self.place(path[-1]) + share * (self.place(outside) - self.place(path[-1]))

    def retreat(self, error: float) -> float:
        """How far its end would move in, if the profile were higher by this error. A shallow profile moves far."""
        path, outside = self.bracket()
        assert outside
        heights = np.array([self.level.height(point) for point in (*path, outside)])
        lowest_beyond = np.minimum.accumulate(heights[::-1])[::-1]
        wanted = np.sqrt([max(1 - error / self.level.allowance, 0), 1])
        return float(np.ptp(np.interp(wanted, lowest_beyond, [self.place(point) for point in (*path, outside)])))

    @property
    def fell_short(self) -> bool:
        """Whether it took another valley to find a good part of the way."""
        return math.isfinite(self.end) and self.end - self.first_stop > NOTICEABLE * (
            self.end - self.place(self.origin)
        )

    def go(self, archive: list[Point], furthest: float = math.inf) -> Task[None]:
        """Walk on to the end, the value's bound or the `furthest` place. It tests an end only with an `archive`."""
        bound, last_gap = min(self.bound, furthest), math.inf
        for _ in range(MOST_STEPS):
            path, outside = self.bracket()
            here, low = self.place(path[-1]), self.level.height(path[-1])
            if outside is None:
                if here >= bound:
                    return
                self.add((yield from self.minimum(min(here + self._stride(path), bound), path)))
                last_gap = math.inf
            elif not self._is_tight(path[-1], outside):
                # Regula falsi, aimed a little to the far side of the end. It bisects if that did not halve the gap.
                gap, high = self.place(outside) - here, self.level.height(outside)
                aim = 1 + math.copysign(BRACKET / GROWTH, (high - 1) - (1 - low))
                share = (aim - low) / (high - low) if gap < last_gap / 2 and high < math.inf else 0.5
                share, last_gap = min(max(share, INSET), 1 - INSET), gap
                self.add(point := (yield from self.minimum(here + share * gap, path, outside)))
                if self.level.holds(point) and self.level.height(point) < low + share * (high - low) - CLIMB:
                    # So far below the chord, it is likely that the last minimisation out there lost the valley.
                    self.add((yield from self.minimum(self.place(outside), [*path, point])))
            elif archive and self.place(outside) > self.believed_up_to:
                yield from self._test_end(path, outside, archive)
                last_gap = math.inf
            else:
                return

    def _test_end(self, path: list[Point], outside: Point, archive: list[Point]) -> Task[None]:
        place, usual = self.place(outside), np.max([point.widths for point in path], axis=0)
        if self.restarts:
            point = yield from restart(self.descent, outside._replace(widths=usual), archive, self.rng)
        else:
            wide = self.descent._replace(reach=GROWTH * self.descent.reach)
            point = yield from wide.descend(self._starts(place, path), GROWTH * usual)
            point = point._replace(widths=usual)
        if not self.level.holds(point):
            self.believed_up_to = place + NOTICEABLE * (place - self.place(self.origin))
            self.add(point)
            return
        if np.abs(point.u - outside.u).max() > LONGEST:
            self.first_stop = min(self.first_stop, place)
        self.points = [*path, point]  # the points further out may be as wrong

    def pass_to(self, archive: list[Point]) -> bool:
        """Move on to a point of another walk that fits and lies past its end. Returns whether there was one."""
        witness = max(filter(self.level.holds, archive), key=self.place, default=self.origin)
        if passes := self.stops_before(witness):
            self.points = [*self.bracket()[0], witness]
        return passes

    def cross_to(self, optimum: Point, archive: list[Point]) -> Task[None]:
        """Take in an optimum beyond its end. A walk back from there shows whether a gap parts the two."""
        path, outside = self.bracket()
        assert outside
        back = replace(self, sign=-self.sign, origin=optimum, points=[optimum], believed_up_to=-math.inf)
        yield from back.go(archive, -self.place(outside))
        self.points = self.points if back.bracket()[1] else path
        for point in back.points:
            self.add(point)
        yield from self.go([])

    def fill(self, archive: list[Point]) -> Task[None]:
        """Walk back over what it passed: any long stretch, and any point that may have failed only by chance."""
        outer = (path := self.bracket()[0])[-1]
        for inner in path[-2::-1]:
            steps = math.ceil((self.place(outer) - self.place(inner)) / LONGEST - FINEST)
            places = np.linspace(self.place(outer), self.place(inner), steps + 1)[1:-1].tolist()
            for place in places + [self.place(inner)] * (not self.level.holds(inner)):
                if self.level.holds(outer):
                    outer = yield from self.minimum(place, [outer], inner)
                    if not self.level.holds(outer):
                        outer = yield from restart(self.descent, outer, archive, self.rng)
                    self.add(outer)
            outer = inner if self.level.holds(inner) else outer

    def minimum(self, place: float, path: list[Point], outside: Point | None = None) -> Task[Point]:
        """At a new place. On the way out a rough one will do, since it is proof if it fits, and is bracketed if not."""
        tolerance = max(self.descent.tolerance, GAIN if outside else HASTY_GAIN)
        descent = self.descent._replace(patience=1, tolerance=tolerance)
        return descent.descend(self._starts(place, path, outside), path[-1].widths)

    def _starts(self, place: float, path: list[Point], outside: Point | None = None) -> np.ndarray:
        """As at the last point, or on a line through that and one of those before, or the one outside."""
        last = path[-1]
        starts = [last.u]
        for other in (self._guide(path, place), *path[-4:-1], outside or last):
            if span := self.place(other) - self.place(last):
                starts.append(last.u + (place - self.place(last)) / span * (other.u - last.u))
        starts_within = np.clip(starts, self.descent.lower, self.descent.upper)
        return np.where(self.descent.moving, starts_within, self.sign * place + 0.0)

    def _guide(self, path: list[Point], place: float) -> Point:
        """An earlier point, far enough back for the stairs not to hide the direction to a new place."""
        back = self.place(path[-1]) - (place - self.place(path[-1])) / 2
        return next((point for point in path[-2::-1] if self.place(point) <= back), path[0])

    def _stride(self, path: list[Point]) -> float:
        last, height = path[-1], self.level.height(path[-1])
        least = last.widths[self.axis] / self.descent.reach  # one standard error, with the others held
        if (guide := self._guide(path, self.place(last) + least)) is last:
            return min(least, LONGEST)
        wanted = min(CLIMB, 1 + BRACKET / GROWTH - height)
        gained = max(height - self.level.height(guide), wanted / GROWTH)
        return min(
            max((self.place(last) - self.place(guide)) * wanted / gained, float(resolution(self.place(last)))), LONGEST
        )
