"""One side of a profile: hold one value, minimise over the rest, and walk outwards until the data object.

A minimisation that fails makes a profile too high and its interval too narrow, which is the dangerous error. So a
point inside an interval is proof, but one outside is believed only after a second, wider attempt from next door.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rie_fast.fitting.descent import Descent, Point, Task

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
    _believed: set[float] = field(default_factory=set)  # the places of the points that had their second attempt
    _challenged: set[float] = field(default_factory=set)
    _stride: float = 0.0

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

    def end(self, level: Level) -> float:
        """The place at which it leaves the level for good. It is infinite if it does not."""
        path, outside = self.bracket(level)
        if outside is None or self.place(outside) not in self._believed:
            return math.inf
        low, high = level.height(path[-1]), level.height(outside)
        share = (1 - low) / (high - low) if high - low < _JUMP else 1  # at a cliff, err on the wide side
        return self.place(path[-1]) + share * (self.place(outside) - self.place(path[-1]))

    def go(self, level: Level, furthest: float = math.inf) -> Task[None]:
        """Walk on from wherever it has got to, up to the value's bound or the `furthest` place."""
        bound, last_gap = min(max(self.sign, 0), furthest), math.inf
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
            close = _STAIRS if high - low < _JUMP else _CLIFF
            if high - low < _BRACKET or gap < max(close * (here - self.place(self.origin)), _FINEST):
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

    def challenge(self, level: Level, others: np.ndarray) -> Task[bool]:
        """Whether the end gives way to a start from elsewhere. Another walk may have found a ridge easier."""
        path, outside = self.bracket(level)
        if outside is None or (place := self.place(outside)) in self._challenged:
            return False
        self._challenged.add(place)
        starts = np.where(self.descent.moving, others, abs(place))
        starts = starts[np.abs(starts - outside.u).max(1) > LONGEST_STEP]
        if not len(starts):
            return False
        point = yield from self._hasty.descend(starts, path[-1].widths)
        if gives_way := level.holds(point):
            self.add(point)
            self.points = [own for own in self.points if self.place(own) <= place]
        return gives_way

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
            return min(guide.widths[self.axis] / self.descent.reach, LONGEST_STEP)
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
            if apart := self.place(other) - self.place(last):
                starts.append(last.u + (place - self.place(last)) / apart * (other.u - last.u))
        return np.where(self.descent.moving, np.clip(starts, self.descent.lower, self.descent.upper), abs(place))

    def _minimum(self, level: Level, place: float, path: list[Point], outside: Point | None = None) -> Task[Point]:
        point = yield from self._hasty.descend(self._starts(place, path, outside), path[-1].widths)
        if self.rough and not level.holds(point):
            point = yield from self.descent.persist(point, self.rng)
        return point

    def _try_again(self, level: Level, path: list[Point], outside: Point) -> Task[None]:
        place = self.place(outside)
        # Wide differences see a long ridge through the stairs, and narrow ones the floor of a bent valley.
        wide, narrow = (self.descent._replace(reach=self.descent.reach * factor) for factor in _REACHES)
        again = yield from wide.descend(self._starts(place, path), path[-1].widths * _REACHES[0])
        again = yield from narrow.descend(np.array([again.u, outside.u]), path[-1].widths * _REACHES[1])
        again = again._replace(widths=path[-1].widths)
        self.add(polled := (yield from self.descent.persist(again, self.rng)))
        if not level.holds(polled):
            self._believed.add(place)
        elif level.height(outside) - level.height(polled) > _BRACKET:  # the points further out may be as wrong
            self.rough |= level.height(again) - level.height(polled) > _BRACKET
            self.points = [point for point in self.points if self.place(point) <= place]
