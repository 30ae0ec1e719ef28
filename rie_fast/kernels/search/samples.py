"""Sample a function where it needs it. docs/model.md says what can still be missed.

The ground between two neighbouring samples is a *box*. Interval arithmetic gives each box its *doubt*, which is 0 if
its ends tell all (see `formulas/intervals.py`). Boxes in doubt are cut in eight, the most urgent first, until none is
left or the budget is spent. So the samples find their own place and scale.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import CODE, LANES, Callee, F, G, H, X, rows_of, run, set_lanes
from rie_fast.kernels.floats import EPS, TINY
from rie_fast.kernels.lowlevel.memory import (
    Pointer,
    Record,
    copy_record,
    from_bits,
    item,
    pointer,
    record_type,
    stack,
    to_bits,
)
from rie_fast.kernels.lowlevel.options import inline, jit

# g and h = g' at x. `code` changes at each corner, and is NaN where the function is undefined. `doubt` and `urgency`
# are those of the box from here to the sample `next`.
SAMPLE = record_type("x g h code doubt urgency", "next")

CUTS = 8
NUDGE = TINY / 4  # among smaller floats, 1/x overflows and a slope can come out with any sign
_WIDE = 1.16  # a box whose far end is so many times farther from the origin than its near end is always cut
_DEEPEST_CUT = 2.0**-24  # of a box's far distance: one that touches the origin is first cut about here
_NARROWEST = 2 * CUTS * EPS  # relative. Its parts would not be distinct
_STANDING_OUT = 16  # a part stands out if at most one other has more than one over this of its doubt
MOST_WIDE_CUTS = 2048  # room for the cuts that the budget does not count

_LOW, _HIGH, _H_LOW, _H_HIGH, _DOUBT = range(0, 5 * LANES, LANES)  # the rows of `doubt`
_new_batch = stack(np.int64, LANES)


class Search(NamedTuple):
    function: Callee
    doubt: Callee
    budget: int  # of cuts
    grown: np.ndarray  # the samples as they are made
    samples: np.ndarray  # and from left to right
    heap: np.ndarray  # the boxes in doubt

    @classmethod
    def of(cls, function: Callee, doubt: Callee, seeds: int, budget: int) -> "Search":
        room = seeds + (CUTS - 1) * (budget + MOST_WIDE_CUTS) + LANES
        return cls(function, doubt, budget, np.empty(room, SAMPLE), np.empty(room, SAMPLE), np.empty(room, np.int64))


class Focus(NamedTuple):
    origin: float
    slope: float  # |h| there, or at the nearest seed where that is finite and not 0
    last: int  # the rightmost sample


@inline
def _focus(seeds: np.ndarray, count: int, origin: float) -> Focus:
    slope, nearest = 1.0, math.inf
    for i in range(count):
        seed = item(seeds, i)
        if 0 < abs(seed.h) < math.inf and abs(seed.x - origin) < nearest:
            slope, nearest = abs(seed.h), abs(seed.x - origin)
    return Focus(origin, slope, count - 1)


@inline
def _more_urgent(search: Search, a: int, b: int) -> bool:
    return item(search.grown, a).urgency > item(search.grown, b).urgency


@inline
def _push(search: Search, size: int, box: int) -> None:
    heap, i = pointer(search.heap, 0), size
    while i > 0 and _more_urgent(search, box, heap[(i - 1) >> 1]):
        heap[i], i = heap[(i - 1) >> 1], (i - 1) >> 1
    heap[i] = box


@inline
def _pop(search: Search, size: int) -> int:
    heap, i, child = pointer(search.heap, 0), 0, 1
    top, last = heap[0], heap[size - 1]
    while child < size - 1:
        child += child + 2 < size and _more_urgent(search, heap[child + 1], heap[child])
        if not _more_urgent(search, heap[child], last):
            break
        heap[i], i, child = heap[child], child, 2 * child + 1
    heap[i] = last
    return top


@jit
def _probe(search: Search, first: int, stop: int) -> None:
    rows = rows_of(search.function)
    for start in range(first, stop, LANES):
        count = min(stop - start, LANES)
        for i in range(count):
            rows[X + i] = item(search.grown, start + i).x
        run(search.function, rows, count)
        for i in range(count):
            sample, g = item(search.grown, start + i), rows[G + i]
            sample.g, sample.h, sample.code = g, rows[H + i], rows[CODE + i] + 0.0 * rows[F + i] + 0.0 * g


@inline
def _distances(low: Record, high: Record, origin: float) -> tuple[float, float]:
    """How far a box's near and far ends are from the origin, which is never inside it."""
    return (low.x - origin, high.x - origin) if low.x >= origin else (origin - high.x, origin - low.x)


@inline
def _stands_out(doubts: Pointer, part: int) -> bool:
    rivals = 0
    for other in range(part & -CUTS, (part & -CUTS) + CUTS):
        rivals += doubts[other] * _STANDING_OUT >= doubts[part]
    return rivals <= 2


@jit
def _judge(search: Search, batch: Pointer, count: int, queued: int, focus: Focus, cut: bool) -> int:
    """Give these boxes their doubt, and queue those that are worth cutting. Returns how many are then queued.

    With `cut`, each eight of them were one box. Urgency is doubt over distance squared. The doubt counts only up to
    that of the origin's own slope, or ripples that quicken would draw the whole budget to the horizon. A part that
    stands out, as about a pole or a narrow well, stays as urgent as its box was.
    """
    origin, slope, last = focus
    rows, grown = rows_of(search.doubt), search.grown
    for i in range(count):
        low = item(grown, batch[i])
        high = item(grown, low.next)
        # The outermost samples may be singular, as the bounds of q log q are. That says nothing of the ground inside.
        rows[_LOW + i], rows[_HIGH + i], rows[_H_LOW + i], rows[_H_HIGH + i] = low.x, high.x, low.h, high.h
        if batch[i] == 0:
            rows[_LOW + i], rows[_H_LOW + i] = low.x + (EPS * abs(low.x) + NUDGE), math.nan
        if low.next == last:
            rows[_HIGH + i], rows[_H_HIGH + i] = high.x - (EPS * abs(high.x) + NUDGE), math.nan
    run(search.doubt, rows, count)
    for i in range(count):
        low = item(grown, batch[i])
        low.doubt, high = rows[_DOUBT + i], item(grown, low.next)
        if low.doubt == 0 or (math.isnan(low.code) and math.isnan(high.code)):
            continue
        near, far = _distances(low, high, origin)
        if high.x - low.x <= _NARROWEST * max(far, abs(low.x)) + TINY:
            continue
        inherited = low.urgency if cut and low.urgency < math.inf and _stands_out(pointer(rows, _DOUBT), i) else 0.0
        urgency = max(min(low.doubt, slope * (high.x - low.x)) / far / far, inherited)
        low.urgency = math.inf if far > _WIDE * near else urgency
        _push(search, queued, batch[i])
        queued += 1
    return queued


@inline
def _cut(search: Search, box: int, first: int, origin: float) -> None:
    """Put new samples inside a box, from `first` on: evenly, or in even ratios of distance if it spans many scales."""
    low = item(search.grown, box)
    high, after = item(search.grown, low.next), low.next
    near, far = _distances(low, high, origin)
    start, stop, side = to_bits(max(near, _DEEPEST_CUT * far) if near == 0 else near), to_bits(far), 1.0
    if low.x < origin:
        start, stop, side = stop, start, -1.0
    for n in range(1, CUTS):
        sample = item(search.grown, first + n - 1)
        if far > 4 * near:  # a float's bits are nearly its logarithm
            sample.x = origin + side * from_bits(start + (stop - start) // CUTS * n)
            sample.x = min(max(sample.x, low.x), high.x)
        else:
            sample.x = low.x + (high.x - low.x) * (n / CUTS)
        sample.urgency, sample.next = low.urgency, first + n if n < CUTS - 1 else after
    low.next = first


@jit
def take_samples(search: Search, column: int, seeds: int, origin: float) -> int:
    """Fill `samples` for the function with this set of constants, and return their number.

    The caller has put so many rising seeds in `grown`. The origin is one of them, or lies beyond them.
    """
    set_lanes(search.function, column, rows_of(search.function), LANES)
    set_lanes(search.doubt, column, rows_of(search.doubt), LANES)
    _probe(search, 0, seeds)
    batch, queued, count, budget = _new_batch(), 0, seeds, search.budget
    item(search.grown, seeds - 1).doubt, focus = 0.0, _focus(search.grown, seeds, origin)
    for start in range(0, seeds - 1, LANES):
        size = min(seeds - 1 - start, LANES)
        for i in range(size):
            batch[i], item(search.grown, start + i).next = start + i, start + i + 1
        queued = _judge(search, batch, size, queued, focus, False)

    while queued and budget > 0 and count + LANES <= len(search.grown):
        first, size = count, 0
        while queued and size < LANES:
            box, queued = _pop(search, queued), queued - 1
            budget -= item(search.grown, box).urgency < math.inf
            _cut(search, box, count, origin)
            for n in range(CUTS):
                batch[size + n] = count + n - 1 if n else box
            count, size = count + CUTS - 1, size + CUTS
        _probe(search, first, count)
        queued = _judge(search, batch, size, queued, focus, True)

    box = kept = 0
    for _ in range(count):
        sample = item(search.grown, box)
        repeated = kept > 0 and sample.x == item(search.samples, kept - 1).x  # rounding can put a cut on an end
        kept -= repeated
        copy_record(sample, item(search.samples, kept))
        box, kept = sample.next, kept + 1
    return kept
