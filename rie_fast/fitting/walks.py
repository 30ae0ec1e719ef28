"""One side of a profile: hold one value, minimise over the rest, and walk outwards until the data object.

A minimisation that fails makes a profile too high and its interval too narrow, which is the dangerous error. So a
point inside an interval is proof, but one outside is believed only after a second, wider attempt from next door.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rie_fast.fitting.descent import Descent, Point
from rie_fast.fitting.search import apart
from rie_fast.fitting.tasks import Task

_CLIMB = 0.33  # the height that one step aims to gain
_STRADDLE = 0.04  # the last two points aim this far below and above a height of 1
_BRACKET = 0.15  # in height. Within so little, the end is interpolated
_JUMP = 0.4  # in height. A smaller step may be a population's stairs, and a larger one is a cliff
_STAIRS, _CLIFF = 0.02, 5e-4  # how closely an end is bracketed on each, as a share of the way from the origin
_FINEST = 1e-12
_GROWTH = 4  # of a step over the last
LONGEST_STEP = 0.1
_INNER = 0.1  # a new point keeps this share of a bracket on either side
_REACHES = 2, 0.25  # of a second attempt's differences, over the usual
_HASTE = 3  # a first attempt stops at this many times the tolerance
_LAST_STRETCH = 1e-3  # of the way from the origin. An end nearer than this to its bound is bracketed no more closely
_SCOUTS, _SCOUT_STEPS = 3, 4  # for an end at a time, and the steps in which each tries to get there
_LEAPS = 64  # the most starts to choose from, at an end itself
_SCOUTED = 0.05  # how closely a scout brackets a cliff, as a share of the way from the origin
_MOVED = 1.1  # an end has new scouts once it is this many times as far from the origin
_HOPE = 0.5  # of that way: how far a start as good as the best is expected to get
_SHORT = 0.04  # of that way. A smaller gain by a scout may be a population's stairs
_PEAK = 0.1  # in cost, over the next point outwards
_ASIDE = np.array([-2, -0.3, 0.3, 2])  # of a step: how far each other value is moved, to get back over a cliff
_PINCHED = 1 / 16  # of their usual widths. Differences that have shrunk so far have met a cliff
_STEPS = 120  # a walk that needs more is left open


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
    axis: int
    sign: int
    origin: Point
    descent: Descent  # over the other values
    rng: np.random.Generator
    points: list[Point] = field(default_factory=list)
    rough: bool = False  # whether it has taken a poll to find the way
    lost: float = math.inf  # the place at which it had stopped when a scout first got further
    _believed: set[float] = field(default_factory=set)  # the places of the points that had their second attempt
    _mended: set[float] = field(default_factory=set)
    _scouted: list[Point] = field(default_factory=list)  # the starts of its scouts
    _scouted_way: float = 0.0
    _stride: float = 0.0
    _first_stride: float = 0.0

    @property
    def bound(self) -> int:
        """The place of the value's own."""
        return max(self.sign, 0)

    def branch(self, points: list[Point], descent: Descent | None = None) -> "Walk":
        """Another walk the same way."""
        rng = self.rng.spawn(1)[0]
        return Walk(self.axis, self.sign, self.origin, descent or self.descent, rng, points, self.rough)

    def place(self, point: Point) -> float:
        """It grows outwards."""
        return self.sign * float(point.u[self.axis])

    def add(self, point: Point) -> None:
        rivals = [other for other in self.points if self.place(other) == self.place(point)]
        others = [other for other in self.points if self.place(other) != self.place(point)]
        self.points = sorted([*others, min([point, *rivals], key=lambda p: p.cost)], key=self.place)

    def bracket(self, level: Level) -> tuple[list[Point], Point | None]:
        """The points up to the outermost within the level, and the next."""
        last = max(index for index, point in enumerate(self.points) if level.holds(point))
        return self.points[: last + 1], next(iter(self.points[last + 1 :]), None)

    def stops_before(self, level: Level, point: Point) -> bool:
        outside = self.bracket(level)[1]
        return outside is not None and self.place(point) >= self.place(outside)

    def push(self, level: Level, points: list[Point]) -> bool:
        """Whether any of these points, from other walks, shows that the level reaches past its end."""
        witness = max(filter(level.holds, points), key=self.place, default=self.origin)
        if passes := self.stops_before(level, witness):
            self.add(witness)
        return passes

    def end(self, level: Level) -> float:
        """The place at which it leaves the level for good. It is infinite if it does not."""
        path, outside = self.bracket(level)
        if outside is None or self.place(outside) not in self._believed:
            return math.inf
        low, high = level.height(path[-1]), level.height(outside)
        share = (1 - low) / (high - low) if high - low < _JUMP else 1  # at a cliff, err on the wide side
        if share == 1 and self.place(outside) == self.bound:
            return math.inf
        return self.place(path[-1]) + share * (self.place(outside) - self.place(path[-1]))

    def go(self, level: Level, furthest: float = math.inf, scouting: bool = False) -> Task[None]:
        """Walk on from wherever it has got to, up to the value's bound or the `furthest` place.

        A scout gives up at the first end that it meets.
        """
        bound, last_gap = min(self.bound, furthest), math.inf
        for _ in range(_STEPS):
            path, outside = self.bracket(level)
            here, low = self.place(path[-1]), level.height(path[-1])
            if outside is None:
                if here >= bound:
                    return
                self._stride, last_gap = self._next_stride(level, path), math.inf
                self.add((yield from self._minimum(level, min(here + self._stride, bound), path)))
                continue
            gap, high = self.place(outside) - here, level.height(outside)
            way = here - self.place(self.origin)
            if scouting and (high - low < _JUMP or gap < max(_SCOUTED * abs(way), _FINEST)):
                return
            # A ridge may run into the bound ever more steeply, so that what is left of the range sets the scale.
            close = (_STAIRS if high - low < _JUMP else _CLIFF) * min(way, max(self.bound - here, _LAST_STRETCH * way))
            if high - low < _BRACKET or gap < max(close, _FINEST):
                if self.place(outside) in self._believed:
                    return
                yield from self._try_again(level, path, outside)
                last_gap = math.inf
                continue
            aim = 1 + _STRADDLE if high - 1 > 1 - low else 1 - _STRADDLE
            share = (aim - low) / (high - low) if gap < last_gap / 2 and high < math.inf else 0.5
            share, last_gap = min(max(share, _INNER), 1 - _INNER), gap
            self.add(point := (yield from self._minimum(level, here + share * gap, path, outside)))
            if level.holds(point) and level.height(point) < low + share * (high - low) - 2 * _BRACKET:
                # So far below the chord, it is likely that the last minimisation out there lost the valley.
                self.add((yield from self._minimum(level, self.place(outside), [*path, point])))

    def scouts(self, level: Level, inside: list[Point]) -> list[Task[list[Point]]]:
        """Walks towards its end from the most hopeful points that lie off its path. Each returns what it found inside.

        A descent may fail to follow a thin, bent ridge along which another profile was forced.
        """
        path, outside = self.bracket(level)
        if outside is None or (way := self.place(outside) - self.place(self.origin)) <= _MOVED * self._scouted_way:
            return []
        hopes = np.array([self.place(p) + _HOPE * way * math.sqrt(max(1 - level.height(p) ** 2, 0)) for p in inside])
        ranks = np.where(hopes > self.place(self.origin), -hopes, np.inf)
        known = [point.u for point in (*path, *self._scouted)]
        starts = [inside[index] for index in apart(np.array([p.u for p in inside]), ranks, _SCOUTS, known)]
        self._scouted, self._scouted_way = self._scouted + starts, way
        walks = [self.branch([start])._scout(level, self.place(outside)) for start in starts]
        return [*walks, self.leap(level, np.array([point.u for point in inside]), outside)]

    def leap(self, level: Level, inside: np.ndarray, outside: Point) -> Task[list[Point]]:
        """Start at the end itself, with the other values from afar. This finds a ridge close beside its own."""
        starts = np.where(self.descent.moving, inside, outside.u)
        if not len(starts := starts[np.abs(starts - outside.u).max(1) > LONGEST_STEP]):
            return []
        point = yield from self._hasty.descend(starts[:: math.ceil(len(starts) / _LEAPS)], outside.widths)
        return [point] * level.holds(point)

    def _scout(self, level: Level, goal: float) -> Task[list[Point]]:
        (start,) = self.points
        self.add((yield from self._hasty.descend(start.u, start.widths)))
        self._first_stride = (goal - self.place(start)) / _SCOUT_STEPS
        yield from self.go(level, goal, scouting=True)
        return [point for point in self.points if level.holds(point)]

    def follow(self, level: Level, trail: list[Point]) -> None:
        """Take a scout's way in place of its own."""
        self.lost = min(self.lost, self.end(level))
        trail = [point for point in trail if self.place(point) > self.place(self.origin)]
        self.points = [point for point in self.points if self.place(point) < self.place(trail[0])] + trail

    def is_unfinished(self, level: Level) -> bool:
        """Whether it ran out of steps."""
        path, outside = self.bracket(level)
        return self.place(outside) not in self._believed if outside else self.place(path[-1]) < self.bound

    def fell_short(self, level: Level) -> bool:
        """Whether it took a scout to find a good part of the way."""
        end = self.end(level)
        return math.isfinite(end) and end - self.lost > _SHORT * (end - self.place(self.origin))

    def mend(self, level: Level) -> Task[None]:
        """Minimise each peak again, coming from outside, and walk on if that moves the end."""
        for index in range(len(self.points) - 2, 0, -1):
            inner, point, outer = self.points[index - 1 : index + 2]
            if point.cost > outer.cost + _PEAK and (place := self.place(point)) not in self._mended:
                self._mended.add(place)
                starts = self._starts(place, [*self.points[index + 2 : index + 3], outer], inner)
                self.add((yield from self.descent.descend(starts, outer.widths)))
        yield from self.go(level)

    @property
    def _hasty(self) -> Descent:
        return self.descent._replace(patience=1, tolerance=_HASTE * self.descent.tolerance)

    def _guide(self, path: list[Point]) -> Point:
        """An earlier point, far enough back for the stairs not to hide the direction."""
        back = self.place(path[-1]) - self._stride / 2
        return next((point for point in path[-2::-1] if self.place(point) <= back), path[0])

    def _next_stride(self, level: Level, path: list[Point]) -> float:
        guide, height = self._guide(path), level.height(path[-1])
        if guide is path[-1]:
            return min(max(guide.widths[self.axis] / self.descent.reach, self._first_stride), LONGEST_STEP)
        wanted = min(_CLIMB, 1 + _STRADDLE - height)
        stride = (
            (self.place(path[-1]) - self.place(guide)) * wanted / max(height - level.height(guide), wanted / _GROWTH)
        )
        return min(max(stride, _FINEST), LONGEST_STEP)

    def _starts(self, place: float, path: list[Point], outside: Point | None = None) -> np.ndarray:
        """Where to begin at a new place: as at the last point, or on a line through it and another."""
        last = path[-1]
        starts = [last.u]
        for other in (self._guide(path), outside or last):
            if span := self.place(other) - self.place(last):
                starts.append(last.u + (place - self.place(last)) / span * (other.u - last.u))
        return np.where(self.descent.moving, np.clip(starts, self.descent.lower, self.descent.upper), abs(place))

    def _minimum(self, level: Level, place: float, path: list[Point], outside: Point | None = None) -> Task[Point]:
        point = yield from self._hasty.descend(starts := self._starts(place, path, outside), path[-1].widths)
        if not level.holds(point) and level.height(point) - level.height(path[-1]) > _JUMP:
            # A profile may run along the brink of a cliff. A start that has fallen over it cannot climb back.
            aside = np.eye(len(point.u))[self.descent.moving] * (place - self.place(path[-1]))
            fan = (starts[:2, None, None] + _ASIDE[:, None, None] * aside).reshape(-1, len(point.u))
            fan = np.clip(fan, self.descent.lower, self.descent.upper)
            if len(fan) and (costs := (yield fan)[0]).min() < point.cost:
                point = yield from self._hasty.descend(fan[costs.argmin()], path[-1].widths)
        if self.rough and not level.holds(point):
            point = yield from self.descent.persist(point, self.rng)
        return point

    def _try_again(self, level: Level, path: list[Point], outside: Point) -> Task[None]:
        place = self.place(outside)
        # Wide differences see a long ridge through the stairs, and narrow ones the floor of a bent valley.
        wide, narrow = (self.descent._replace(reach=self.descent.reach * factor) for factor in _REACHES)
        again = yield from wide.descend(self._starts(place, path), path[-1].widths * _REACHES[0])
        again = yield from narrow.descend(np.array([again.u, outside.u]), path[-1].widths * _REACHES[1])
        again, usual = again._replace(widths=path[-1].widths), np.max([point.widths for point in path], axis=0)
        if not level.holds(again) and (outside.widths < _PINCHED * usual).any():
            again = yield from self.descent.slide(again, usual, self.rng)
        self.add(polled := (yield from self.descent.persist(again, self.rng)))
        if not level.holds(polled):
            self._believed.add(place)
        elif level.height(outside) - level.height(polled) > _BRACKET:  # the points further out may be as wrong
            self.rough |= level.height(again) - level.height(polled) > _BRACKET
            self.points = [point for point in self.points if self.place(point) <= place]
