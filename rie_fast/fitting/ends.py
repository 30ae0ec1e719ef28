"""Whether the data end a profile, or the bounds of other values do.

A walk that ends with another value at its bound goes on with all the others' bounds moved out, and then further.
Along a ridge each move gains the same. Where the data set a limit, the last gains little.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rie_fast.fitting.descent import Point
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.tasks import Task
from rie_fast.fitting.walks import Level, Walk

_NEAR_BOUND = 0.03  # of the range. Where the cost has no slope, a value stops short of the bound that holds it
_MARGINS = 0.5, 1.0, 1.5  # by which the bounds are moved out. The last is for a walk that may have lagged at first
_WIDER, _FLAT = 2, 1 / 3  # times as far from the origin, and a height
_NEARLY = 0.9  # of the way on to its own bound, which a ridge may reach only as the others go to infinity
_SAME_PLACE = 0.1  # of the way from the origin or on to that bound. A smaller move may be a population's stairs


@dataclass(eq=False)
class End:
    """Its places grow outwards, and are infinite where it is open."""

    walk: Walk
    level: Level
    place: float  # within the bounds
    gains: list[float] = field(default_factory=list)  # in place, from each move of the bounds
    pressed: np.ndarray | bool = False  # a mask of the values that are at a bound where it first ends

    @property
    def _way(self) -> float:
        return self.place - self.walk.place(self.walk.origin)

    @property
    def _left(self) -> float:
        return _NEARLY * (self.walk.bound - self.place)

    @property
    def last(self) -> Point:
        return self.walk.bracket(self.level)[0][-1]

    @property
    def holders(self) -> np.ndarray:
        """A mask of the values that have passed their bounds. Those that only did so later on are no cause."""
        passed = self.walk.descent.moving & (np.abs(self.last.u - 0.5) > 0.5)
        return passed & self.pressed if (passed & self.pressed).any() else passed

    @property
    def limit(self) -> float:
        """The place to which it tends as the bounds are moved out."""
        if len(self.gains) < 2:
            return self.place + sum(self.gains)
        *earlier, last = self.gains
        settles = last <= max(sum(earlier) / len(earlier) / 2, _SAME_PLACE * min(self._way, self._left))
        return self.place + sum(earlier) + 2 * last if settles else math.inf

    def reaches(self, times: float) -> bool:
        """Whether the limit is so many times as far from the origin."""
        return math.isfinite(self.place) and self.limit - self.place > (times - 1) * self._way

    @property
    def is_held(self) -> bool:
        """Whether only the bounds end it: without them it goes much further, or has hardly risen."""
        heights = [self.level.height(point) for point in self.walk.points if self.walk.place(point) >= self.place]
        return self.reaches(_WIDER) or min(heights, default=1) < _FLAT

    def begin(self) -> Task[bool]:
        """Whether a bound may be what ends it."""
        path, outside = self.walk.bracket(self.level)
        if math.isinf(self.place) or outside is None:
            return False
        if math.isinf(outside.cost) and np.isnan((yield outside.u[None])[1]).any():
            self.place = math.inf  # that the model cannot be computed there is no evidence
            return False
        near = np.abs([path[-1].u - 0.5, outside.u - 0.5]).max(axis=0) > 0.5 - _NEAR_BOUND
        self.pressed = self.walk.descent.moving & near
        return bool(np.any(self.pressed))

    def loosen(self, margin: float, least: float) -> Task[None]:
        walk, (path, outside) = self.walk, self.walk.bracket(self.level)
        loose = walk.descent._replace(lower=-margin, upper=1 + margin)
        # The origin may gain from the wider bounds too, and only the difference is this profile's.
        start = yield from loose.descend(walk.origin.u, walk.origin.widths)
        self.level = self.level._replace(least=least + start.cost - walk.origin.cost)
        self.walk = walk.branch([*path, outside or path[-1]], loose)
        self.walk.add(start)
        yield from self.go()

    def borrow(self, lasts: list[Point]) -> Task[None]:
        """Go on from where the other walks have got to, or else from its own end with their other values."""
        if not self.walk.push(self.level, lasts):
            outside = self.walk.bracket(self.level)[1]
            found = (yield from self.walk.leap(self.level, np.array([p.u for p in lasts]), outside)) if outside else []
            if not found:
                return
            self.walk.follow(self.level, found)
        yield from self.go()

    def go(self) -> Task[None]:
        return self.walk.go(self.level, self.place + self._left)


def find_ends(profiles: Profiles) -> list[End]:
    run_all, level = profiles.objective.run_all, profiles.level
    ends = [End(walk, level, walk.end(level)) for walk in profiles.outermost()]
    held = [end for end, bound in zip(ends, run_all(end.begin() for end in ends), strict=True) if bound]
    for margin in _MARGINS:
        run_all(end.loosen(margin, level.least) for end in held)
        # One walk that follows a ridge shows how far it reaches for every value on it.
        lasts = [end.last for end in held]
        run_all(end.borrow(lasts) for end in held)
        for end in held:
            end.gains.append(max(end.walk.end(end.level) - end.place - sum(end.gains), 0))
        held = [
            end for end in held if 0 < end.gains[-1] < math.inf and (margin == _MARGINS[0] or math.isinf(end.limit))
        ]
    return ends
