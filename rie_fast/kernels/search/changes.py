"""What changes between two samples, narrowed down to neighbouring floats.

A *change* is a corner, a turn of g, or a move of g against its own slope h, which shows a pole or a hidden turn.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import CODE, F, G, H, X, rows_of, run_landscape
from rie_fast.kernels.floats import NOISE, adjacent, midpoint
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.search.samples import NUDGE, Search

_LEVEL = 1e-12  # a smaller relative change of g is rounding
_CLEAR_STEP = 1e-9  # relative. Over a step this long, g's own rounding cannot pass for a trend
_CROWD, _CROWD_BOXES = 8, 32  # with more changes than this in so many doubtful boxes, some were probably missed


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
    """The function at x. Where h is undefined, as beside a cusp, its sign comes from g itself."""
    spot = _glance(probe, math.copysign(NUDGE, x) if 0 < abs(x) < NUDGE else x)
    if not math.isnan(spot.h):
        return spot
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
            if math.isnan(sample.h):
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
    if doubt == 0:
        return rises(left) != rises(right)
    if _level(left, right):
        return False  # the sign of h is rounding there
    return rises(left) != rises(right) or (right.g > left.g) != rises(left)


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
        astray = doubt > 0 and not _level(left, spot) and (spot.g > left.g) != rises(left)
        if spot.code != left.code or rises(spot) != rises(left) or (astray and x - low > _CLEAR_STEP * abs(low)):
            right, high, h_high, h_low, moved = spot, x, spot.h, h_low * (0.5 if moved > 0 else 1.0), 1
        else:
            left, low, h_low, h_high, moved = spot, x, spot.h, h_high * (0.5 if moved < 0 else 1.0), -1
        slow += high - low > 0.5 * width
    return left, right


@jit
def trusted(samples: np.ndarray, start: int, edge: int, s: int, beyond: float) -> int:
    """The last sample from `start` to `edge`, in the direction s, before changes crowd the boxes that are in doubt.

    Those up to the state `beyond` are taken on trust.
    """
    crowd, recent = 0, 0  # a bit for each of the last boxes in doubt, set if it holds a change
    since = start
    for i in range(start, edge, s):
        low, high = item(samples, min(i, i + s)), item(samples, max(i, i + s))
        if low.doubt == 0 or s * (item(samples, i + s).x - beyond) <= 0:
            continue
        changed = changes(spot_of(low), spot_of(high), low.doubt)
        since = i if crowd == 0 else since
        crowd += changed - (recent >> (_CROWD_BOXES - 1) & 1)
        recent = recent << 1 | changed
        if crowd > _CROWD:
            return since
    return edge
