"""What ends each side of a profile. Only the data close an interval, and then at a place that was computed.

A walk that ends with another value at its bound goes on with all the others' bounds moved out. If that moves the end
by little, it is still the data's.
"""

import math
from dataclasses import dataclass

import numpy as np

from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.space import Space
from rie_fast.fitting.walks import Walk
from rie_fast.optimize.descent import Point
from rie_fast.optimize.tasks import Task
from rie_fast.optimize.tuning import MARGINS, MUCH, NEAR_BOUND, NOTICEABLE

DATA, OWN_BOUND, MODEL_FAILS, UNRESOLVED, BOUND_OF = "data", "own bound", "model fails", "unresolved", "bound of "


@dataclass(eq=False)
class End:
    """Its places grow outwards. `walk` keeps within the bounds, and `loose` goes on beyond the other values'."""

    walk: Walk
    loose: Walk
    cause: str = DATA
    narrowed: bool = False  # whether it is the data's, but would lie noticeably further out with wider bounds
    pressed: np.ndarray | bool = False  # a mask of the values that are at a bound where it first ends

    @property
    def place(self) -> float:
        return self.walk.end

    @property
    def widened(self) -> float:
        return self.loose.end

    @property
    def reached(self) -> float:
        return self.place if math.isfinite(self.place) else self.walk.place(self.walk.bracket()[0][-1])

    @property
    def last(self) -> Point:
        return self.loose.bracket()[0][-1]

    @property
    def holders(self) -> np.ndarray:
        """A mask of the values that have passed their bounds. Those that only did so later on are no cause."""
        passed = self.walk.descent.moving & (np.abs(self.last.u - 0.5) > 0.5)
        return passed & self.pressed if (passed & self.pressed).any() else passed

    def examine(self) -> Task[None]:
        """Find its cause within the bounds, and the values that press on theirs."""
        path, outside = self.walk.bracket()
        if math.isinf(self.place) or outside is None:
            self.cause = UNRESOLVED if self.walk.is_unfinished else OWN_BOUND
        elif math.isinf(outside.cost) and (yield from _fails(outside)):
            self.cause = MODEL_FAILS  # that the model cannot be computed there is no evidence
        else:
            near = np.abs([path[-1].u - 0.5, outside.u - 0.5]).max(axis=0) > 0.5 - NEAR_BOUND
            self.pressed = self.walk.descent.moving & near

    def loosen(self, margin: float) -> Task[None]:
        origin, level, (path, outside) = self.walk.origin, self.walk.level, self.loose.bracket()
        descent = self.walk.descent._replace(lower=-margin, upper=1 + margin)
        # The origin may gain from the wider bounds too, and only the difference is this profile's.
        start = yield from descent.descend(origin.u, origin.widths)
        level = level._replace(least=level.least + start.cost - origin.cost)
        self.loose = Walk(self.walk.axis, self.walk.sign, origin, level, descent, self.walk.rng, path)
        self.loose.add(start)
        if outside:
            self.loose.add((yield from self.loose.minimum(self.loose.place(outside), path, outside)))
        yield from self.go_on([])

    def go_on(self, archive: list[Point]) -> Task[None]:
        """It stops short of its own bound, which a ridge may reach only as the others go to infinity."""
        self.loose.pass_to(archive)
        return self.loose.go(archive, self.walk.bound - NOTICEABLE * (self.walk.bound - self.place))

    def take_back(self) -> Task[None]:
        """The loose walk may simply have minimised better. What it found within the bounds belongs to the profile."""
        if self.walk.pass_to([point for point in self.loose.points if (np.abs(point.u - 0.5) <= 0.5).all()]):
            yield from self.walk.go([])
            yield from self.examine()

    def weigh(self, width: float) -> None:
        """Judge how far the wider bounds have moved it, against the interval's `width`."""
        if self.cause == DATA and self.holders.any():
            self.cause = BOUND_OF if self.widened - self.place > MUCH * width else DATA
            self.narrowed = self.widened - self.place > NOTICEABLE * width

    def weigh_alone(self, space: Space) -> None:
        """Judge it again, since the other end is open, and the width then says more of the bounds than of the data.

        A move is noticeable if it lowers the profile here, or covers some of the range. It opens the end if it also
        changes the end's value by much. That depends on the value's origin, but either way the move is reported.
        """
        if self.cause == DATA and self.holders.any():
            beyond = [self.loose.level.height(p) for p in self.loose.points if self.loose.place(p) >= self.place]
            self.narrowed = min(beyond, default=1) < 1 - 2 * NOTICEABLE or self.widened - self.place > NEAR_BOUND
            end, widened = (self.value(space, place) for place in (self.place, self.widened))
            self.cause = BOUND_OF if self.narrowed and abs(widened - end) > MUCH * abs(end) else DATA

    def value(self, space: Space, place: float) -> float:
        u = self.walk.sign * place
        return u if math.isinf(u) else float(space.values(np.full(space.size, u))[self.walk.axis])


def _fails(point: Point) -> Task[bool]:
    """An infinite cost may also mean that the readings are impossible there, which is evidence."""
    _, predicted = yield point.u[None]
    return bool(np.isnan(predicted).any())


def find_ends(profiles: Profiles) -> list[End]:
    """The lower and the upper end of the first value, those of the second, and so on."""
    run_all, ends = profiles.objective.run_all, [End(walk, walk) for walk in profiles.walks]
    run_all(end.examine() for end in ends)
    moving = loosened = [end for end in ends if np.any(end.pressed)]
    for margin in MARGINS:
        places = [end.widened for end in moving]
        run_all(end.loosen(margin) for end in moving)
        # One walk that follows a ridge shows how far it reaches for every value on it.
        archive = [end.last for end in moving]
        run_all(end.go_on([]) for end in moving if end.loose.pass_to(archive))
        moving = [end for end, place in zip(moving, places, strict=True) if place < end.widened < math.inf]
    archive = [end.last for end in loosened]
    run_all(end.go_on(archive) for end in loosened)
    run_all(end.take_back() for end in loosened)
    for pair in zip(ends[0::2], ends[1::2], strict=True):
        for end in pair:
            end.weigh(sum(own.reached for own in pair))  # the places of a lower end are minus its coordinates
        if any(end.cause != DATA for end in pair):
            for end in pair:
                end.weigh_alone(profiles.objective.space)
    return ends
