"""What changes between two samples, narrowed down to neighbouring floats.

A *change* is a corner, a turn of g, or a move of g against its own slope h, which shows a pole or a hidden turn.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import CODE, F, G, H, X, rows_of, run_landscape
from rie_fast.kernels.floats import NOISE, adjacent, midpoint
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.search.samples import NUDGE, Search

_LEVEL = 1e-12  # a smaller relative change of g is rounding
_CLEAR_STEP = 1e-9  # relative. Over a step this long, g's own rounding cannot pass for a trend
_CLEAR_LEAP = 0.5  # relative. Nor can it for such a leap, beside a singular point
_CROWD, _CROWD_BOXES = 8, 32  # see `trusted`
_new_places = stack(float, _CROWD)


class Probe(NamedTuple):
    """A function whose first lane has its constants."""

    address: int
    rows: Pointer


class Spot(NamedTuple):
    """A sample, as plain values."""

    x: float
    g: float
    h: float
    code: float


@inline
def probe_of(search: Search) -> Probe:
    return Probe(search.function.address, rows_of(search.function))


@inline
def spot_of(sample: Record) -> Spot:
    return Spot(sample.x, sample.g, sample.h, sample.code)


@inline
def keep(sample: Record, spot: Spot) -> None:
    sample.x, sample.g, sample.h, sample.code = spot


@inline
def rises(spot: Spot) -> bool:
    return spot.h >= 0


@inline
def _glance(probe: Probe, x: float) -> Spot:
    rows = probe.rows
    rows[X] = x
    run_landscape(probe.address, rows, 1)
    return Spot(x, rows[G], rows[H], rows[CODE] + 0.0 * rows[F] + 0.0 * rows[G])


@inline
def energy(probe: Probe, x: float) -> float:
    _glance(probe, x)
    return probe.rows[F]


@jit
def look(probe: Probe, x: float) -> Spot:
    """The function at x. Where h is undefined or overflows, as beside a cusp, its sign comes from g itself."""
    spot = _glance(probe, math.copysign(NUDGE, x) if 0 < abs(x) < NUDGE else x)
    if math.isfinite(spot.h):
        return spot
    for side in (NUDGE, -NUDGE):  # no multiple of 0 lies beside it
        beside = _glance(probe, side) if x == 0 else spot
        if x == 0 and beside.code == spot.code and not math.isnan(beside.h):
            return Spot(spot.x, spot.g, math.copysign(math.inf, beside.h), spot.code)
    farther = _glance(probe, spot.x * (1 + 4 * NOISE))
    outwards = farther.g - spot.g
    if farther.code != spot.code or outwards == 0:
        outwards = spot.g - _glance(probe, spot.x * (1 - _CLEAR_STEP)).g
    return Spot(spot.x, spot.g, -math.inf if outwards * math.copysign(1.0, x) < 0 else math.inf, spot.code)


@jit
def last_defined(probe: Probe, good: float, bad: float) -> tuple[Spot, float]:
    """The neighbouring floats between which the function stops being defined."""
    while not adjacent(good, bad):
        middle = midpoint(good, bad)
        if math.isnan(look(probe, middle).code):
            bad = middle
        else:
            good = middle
    return look(probe, good), bad


@jit
def look_again(probe: Probe, samples: np.ndarray, count: int) -> None:
    """At the samples that gave no verdict. One on a lone cusp or pole moves off it."""
    for i in range(count):
        sample = item(samples, i)
        if not math.isnan(sample.code):
            if not math.isfinite(sample.h):
                keep(sample, look(probe, sample.x))
        elif 0 < i < count - 1 and math.isfinite(item(samples, i - 1).code + item(samples, i + 1).code):
            keep(sample, look(probe, 0.5 * (item(samples, i - 1).x + sample.x)))
            sample.doubt = math.inf


@inline
def _level(left: Spot, right: Spot) -> bool:
    return abs(right.g - left.g) <= _LEVEL * abs(left.g)


@inline
def changes(left: Spot, right: Spot, doubt: float) -> bool:
    """Whether a change must lie between two spots of one box."""
    if left.code != right.code:
        return True
    if doubt == 0 and not left.h == right.h == 0:  # between two plateaus, h keeps a sign that neither shows
        return rises(left) != rises(right)
    if _level(left, right):
        return False  # the sign of h is rounding there
    return rises(left) != rises(right) or (right.g > left.g) != rises(left)


@inline
def _astray(left: Spot, right: Spot, doubt: float) -> bool:
    """Whether g has moved against its slope, as over a pole, by more than its rounding could."""
    if (doubt == 0 and left.h != 0) or _level(left, right) or (right.g > left.g) == rises(left):
        return False
    over_a_pole = doubt == math.inf and abs(right.g - left.g) > _CLEAR_LEAP * abs(left.g)
    return over_a_pole or right.x - left.x > _CLEAR_STEP * abs(left.x)


@jit
def first_change(probe: Probe, left: Spot, right: Spot, doubt: float) -> tuple[Spot, Spot]:
    """The neighbouring floats that flank the first change, given that there is one.

    Where h is smooth, a secant through it finds its zero in a few steps. Halving its value at an end that has stayed
    twice, as in the Illinois method, brings that end in too.
    """
    low, high, h_low, h_high, moved, slow = left.x, right.x, left.h, right.h, 0, 0
    while not adjacent(low, high):
        x, width = low + (high - low) * (h_low / (h_low - h_high)), high - low
        x = min(max(x, low + 0.5 * NOISE * abs(low)), high - 0.5 * NOISE * abs(high))
        if slow > 3 or left.code != right.code or not low < x < high or (h_low >= 0) == (h_high >= 0):
            x, slow = midpoint(low, high), 0
        spot = look(probe, x)
        if spot.code != left.code or rises(spot) != rises(left) or _astray(left, spot, doubt):
            right, high, h_high, h_low, moved = spot, x, spot.h, h_low * (0.5 if moved > 0 else 1.0), 1
        else:
            left, low, h_low, h_high, moved = spot, x, spot.h, h_high * (0.5 if moved < 0 else 1.0), -1
        slow += high - low > 0.5 * width
    return left, right


@jit
def trusted(samples: np.ndarray, start: int, edge: int, s: int, beyond: float) -> int:
    """The last sample from `start` to `edge`, in the direction s, before boxes in doubt probably hide changes.

    That is where more than _CROWD of _CROWD_BOXES boxes are in doubt and show a change, or where one follows _CROWD
    changes and is wider than half their spacing. Boxes up to the state `beyond` are taken on trust.
    """
    places, seen, since = _new_places(), 0, start  # the places of the last changes
    crowd, recent = 0, 0  # a bit for each of the last boxes, set if it is in doubt and holds a change
    for i in range(start, edge, s):
        low, high = item(samples, min(i, i + s)), item(samples, max(i, i + s))
        doubtful = low.doubt > 0 and s * (item(samples, i + s).x - beyond) > 0
        changed = changes(spot_of(low), spot_of(high), low.doubt)
        if doubtful and seen >= _CROWD:
            last = places[(seen - 1) % _CROWD]
            span = abs(last - places[seen % _CROWD])
            if abs(item(samples, i).x - last) <= span < 2 * _CROWD * (high.x - low.x):
                return i
        if changed:
            places[seen % _CROWD], seen = low.x, seen + 1
        since = i if crowd == 0 else since
        crowd += (doubtful and changed) - (recent >> (_CROWD_BOXES - 1) & 1)
        recent = recent << 1 | (doubtful and changed)
        if crowd > _CROWD:
            return since
    return edge
