"""The pieces of a landscape that is known only as a formula, from the changes between its samples."""

import math

import numpy as np

from rie_fast.kernels.calls import rows_of, set_lane
from rie_fast.kernels.floats import NOISE, TINY, clamp, near
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK, RUNAWAY, SEARCH_EXHAUSTED
from rie_fast.kernels.scalar.layout import LOWER, Q0, UPPER, Landscapes
from rie_fast.kernels.scalar.pieces import chart, set_piece
from rie_fast.kernels.search.changes import (
    Probe,
    Spot,
    changes,
    energy,
    first_change,
    keep,
    last_defined,
    look,
    look_again,
    probe_of,
    rises,
    spot_of,
    trusted,
)
from rie_fast.kernels.search.samples import NUDGE, Search, take_samples

MOST_PIECES = 16384
_MOST_SENTINELS = 96  # on each side
_ROOM = MOST_PIECES - 2 * _MOST_SENTINELS - 8

# The first samples lie at these multiples of a length on both sides of q0. Any length gives the same pieces, and a
# fitting one saves cuts.
_RUNGS = np.array([0.07, 0.3, 0.7, 1.3, 3.0, 10.0, 100.0, 1e4, 1e8])
_LADDER = np.concatenate([-_RUNGS[::-1], [0.0], _RUNGS])
SEEDS = len(_LADDER) + 2
_HORIZON, _HORIZON_LENGTHS = 1e18, 1e9  # the search ends at the first, or after the second if that is farther
_DEFAULT_WINDOW = 4.0  # for `search = { points }`: its even samples lie within this of 0, unless q is bounded
_HUGE = 1e150  # its square overflows
_NEGLIGIBLE = 1e-9  # relative. A smaller leap of g is none, and a narrower hole in the landscape is a lone point


@inline
def _window(window: np.ndarray, lower: float, upper: float) -> tuple[float, float, int]:
    """The ends and the number of the even samples that a study asks for."""
    if not math.isnan(window[0]):
        return window[0], window[1], int(window[2])
    if math.isfinite(upper - lower):
        return lower, upper, int(window[2])
    return -_DEFAULT_WINDOW, _DEFAULT_WINDOW, int(window[2])


@inline
def _sow(seeds: np.ndarray, q0: float, lower: float, upper: float, window: tuple[float, float, int]) -> int:
    """Merge the ladder about q0, the even samples and the ends. Returns their number."""
    low, high, points = window
    length = min(abs(q0) if abs(q0) > TINY else 1.0, upper - lower)
    horizon = max(_HORIZON, _HORIZON_LENGTHS * max(abs(q0), abs(low), abs(high)))
    first, last = lower if lower > -math.inf else -horizon, upper if upper < math.inf else horizon
    item(seeds, 0).x, count, rung, even = first, 1, 0, 0
    while item(seeds, count - 1).x < last:
        on_ladder = q0 + length * _LADDER[rung] if rung < len(_LADDER) else math.inf
        in_window = low + (high - low) * (even / (points - 1)) if even < points else math.inf
        rung, even = rung + (on_ladder <= in_window), even + (on_ladder > in_window)
        q = clamp(min(on_ladder, in_window), first, last)
        if q > item(seeds, count - 1).x:
            item(seeds, count).x, count = q, count + 1
    return count


@jit
def _edge(probe: Probe, samples: np.ndarray, count: int, start: int, s: int, bound: float) -> tuple[int, int, float]:
    """The last sample in the direction s before the landscape ends, and the status of a state there.

    Last comes a state in the hole beyond, unless F or g has simply outgrown the floats. It is NaN if there is none.
    """
    i, status, hole = start, RUNAWAY, math.nan
    while 0 <= i + s < count and not math.isnan(item(samples, i + s).code):
        i += s
    if 0 <= i + s < count:
        good, bad = last_defined(probe, item(samples, i).x, item(samples, i + s).x)
        status, i = LANDSCAPE_NOT_FINITE if math.isnan(energy(probe, bad)) else status, i + s
        keep(item(samples, i), good)
        hole = bad + s * _narrowest_hole(bad, item(samples, start).x)
        outgrown = max(abs(good.g), abs(energy(probe, good.x))) > _HUGE
        hole = hole if s * (bound - hole) > 0 and math.isnan(look(probe, hole).code) and not outgrown else math.nan
    return i, OK if near(item(samples, i).x, bound) else status, hole


@inline
def _narrowest_hole(q: float, q0: float) -> float:
    return _NEGLIGIBLE * abs(q - q0) + NOISE * abs(q) + TINY


@inline
def _leaps(left: Spot, right: Spot, doubt: float, q0: float) -> bool:
    """Whether g differs on the two sides of a change by more than its slope and its rounding explain."""
    allowed = _NEGLIGIBLE * max(abs(left.g), abs(right.g))
    if doubt < math.inf:  # no pole or cusp is near, so h can be believed
        if left.code == right.code:
            return False
        allowed += max(abs(left.h), abs(right.h)) * (_NEGLIGIBLE * abs(left.x - q0) + 4 * NOISE * abs(left.x) + TINY)
    return abs(right.g - left.g) > allowed


@inline
def _blur(probe: Probe, left: Spot, right: Spot) -> float:
    """How far rounding can move a corner: the branches of `min` tie for as long as F cannot tell them apart."""
    leap = abs(right.g - left.g)
    tied = min(2 * NOISE * abs(energy(probe, left.x)) / leap, _NEGLIGIBLE * leap / max(abs(left.h), abs(right.h)))
    return 2 * NOISE * abs(left.x) + tied + TINY


@inline
def _close(pieces: Pointer, count: int, start: Spot, stop: Spot, g_joined: float, q_rest: float) -> int:
    """Append the stretch from `start` to `stop` if it is a piece. Returns the new count."""
    if not (rises(start) and stop.g > start.g and stop.x > start.x):
        return count
    piece, slope = item(pieces, count), (stop.g - start.g) / (stop.x - start.x)
    set_piece(piece, start.x, stop.x, g_joined, stop.g, q_rest, OK)
    piece.fold_lo = start.g if start.h < _NEGLIGIBLE * slope else -math.inf
    piece.fold_hi = stop.g if stop.h < _NEGLIGIBLE * slope else math.inf
    return count + 1


@jit
def _walk(
    probe: Probe, samples: np.ndarray, first: int, last: int, pieces: Pointer, count: int, q0: float
) -> tuple[int, float]:
    """Append the pieces between two samples. Returns the new count, or minus a status, and the start.

    An end or a start that is meant to lie on a corner is moved onto it: an end then feels the slope on its inner side.
    """
    here = start = spot_of(item(samples, first))
    g_joined, q_rest, least, budget, before = here.g, here.x, abs(here.g), 4 * MOST_PIECES, count
    for i in range(first + 1, last + 1):
        there, doubt = spot_of(item(samples, i)), item(samples, i - 1).doubt
        while here.x < there.x and changes(here, there, doubt):
            budget -= 1
            if count >= _ROOM or budget < 0:
                return -SEARCH_EXHAUSTED, q0
            left, here = first_change(probe, here, there, doubt)
            count = _close(pieces, count, start, left, g_joined, q_rest)
            if math.isnan(here.code):  # a cusp or a pole is passed, and a wider hole is not
                here = last_defined(probe, there.x, here.x)[0]
                if here.x - left.x > _narrowest_hole(here.x, q0):
                    return -LANDSCAPE_NOT_FINITE, q0
            start, g_joined, q_rest, least = here, left.g, there.x, math.inf
            if not _leaps(left, here, doubt, q0):
                continue
            corner, blur, g_joined = left.x if abs(left.x) < abs(here.x) else here.x, _blur(probe, left, here), here.g
            if item(samples, last).x - here.x <= blur:
                keep(item(samples, last), left)
                return count, q0
            if left.x - item(samples, first).x <= blur:
                keep(item(samples, first), here)
                count = before
            elif here.g > left.g:
                corner = corner if abs(corner) > TINY else 0.0
                set_piece(item(pieces, count), corner, corner, left.g, here.g, corner, OK)
                count += 1
            if abs(q0 - corner) <= blur:
                q0 = corner if here.g > left.g else left.x
        here = Spot(there.x, there.g, here.h if rises(here) != rises(there) else there.h, there.code)
        if abs(here.g) < least:
            q_rest, least = here.x, abs(here.g)
    return _close(pieces, count, start, here, g_joined, q_rest), q0


@jit
def _sentinels(samples: np.ndarray, near_end: int, far_end: int, s: int, pieces: Pointer, count: int) -> int:
    """Stand-ins for wells that the search cannot resolve: a state that prefers one gets a status.

    They are densest at the near end, so that some lie close to the bottom of a well just beyond it.
    """
    gap = s * (far_end - near_end)
    number = min(gap, _MOST_SENTINELS)
    for n in range(number):
        rank = n + 1 if s > 0 else number - n
        sample = item(samples, near_end + s * (rank + int((gap - number) * (rank / number) ** 6)))
        _sentinel(item(pieces, count + n), sample.x, SEARCH_EXHAUSTED)
    return count + number


@inline
def _sentinel(piece: Record, q: float, status: int) -> None:
    set_piece(piece, q, q, -math.inf, math.inf, q, status)


@jit
def _beyond_holes(
    probe: Probe, samples: np.ndarray, first: int, stop: int, pieces: Pointer, count: int, terrain: Record
) -> int:
    """Append the pieces among some samples that a hole parts from q0. A state that prefers one gets a status."""
    before = count
    while first < stop:
        last = first
        while last < stop and not math.isnan(item(samples, last).code):
            last += 1
        if last > first:
            _sentinel(item(pieces, count), item(samples, first).x, OK)
            count = _walk(probe, samples, first, last - 1, pieces, count + 1, terrain.q0)[0]
            if not 0 < count < _ROOM // 2:
                terrain.hidden = True
                return before
            _sentinel(item(pieces, count), item(samples, last - 1).x, OK)
            count += 1
        first = last + 1
    for b in range(before, count):
        item(pieces, b).status = LANDSCAPE_NOT_FINITE
    return count


@inline
def _wall(piece: Record, sample: Record, s: int, status: int) -> None:
    g_lo, g_hi = (sample.g, math.inf) if s > 0 else (-math.inf, sample.g)
    set_piece(piece, sample.x, sample.x, g_lo, g_hi, sample.x, status)


@inline
def _survey(
    search: Search, table: np.ndarray, column: int, window: np.ndarray, pieces: Pointer, terrain: Record
) -> tuple[int, float]:
    """The number of pieces, or minus a status, and the start. The terrain gets its holes."""
    q0, lower, upper = entry_of(table, Q0, column), entry_of(table, LOWER, column), entry_of(table, UPPER, column)
    probe, samples = probe_of(search), search.samples
    set_lane(search.function, column, rows_of(search.function), 0)
    if math.isnan(look(probe, q0).code):  # q log q, say, is undefined on its bound and nowhere else
        q0 += (NOISE / 2 * abs(q0) + NUDGE) * (1 if q0 == lower else -1)
    if not lower <= q0 <= upper or math.isnan(look(probe, q0).code):
        return -LANDSCAPE_NOT_FINITE, q0
    low, high, points = _window(window, lower, upper)
    sampled, start = take_samples(search, column, _sow(search.grown, q0, lower, upper, (low, high, points)), q0), 0
    while item(samples, start).x < q0:
        start += 1
    look_again(probe, samples, sampled)

    terrain.q0 = q0
    left_edge, left_status, terrain.hole_below = _edge(probe, samples, sampled, start, -1, lower)
    right_edge, right_status, terrain.hole_above = _edge(probe, samples, sampled, start, 1, upper)
    first = trusted(samples, start, left_edge, -1, low if points else q0)
    last = trusted(samples, start, right_edge, 1, high if points else q0)
    if left_edge < first == start or start == last < right_edge:
        return -SEARCH_EXHAUSTED, q0
    count = _beyond_holes(probe, samples, 0, left_edge, pieces, 0, terrain)
    wall = _sentinels(samples, first, left_edge, -1, pieces, count)
    count, q0 = _walk(probe, samples, first, last, pieces, wall + 1, q0)
    if count < 0:
        return count, q0
    _wall(item(pieces, wall), item(samples, first), -1, left_status if first == left_edge else SEARCH_EXHAUSTED)
    _wall(item(pieces, count), item(samples, last), 1, right_status if last == right_edge else SEARCH_EXHAUSTED)
    count = _sentinels(samples, last, right_edge, 1, pieces, count + 1)
    return _beyond_holes(probe, samples, right_edge + 1, sampled, pieces, count, terrain), q0


@jit
def survey_formulas(search: Search, landscapes: Landscapes, window: np.ndarray, done: int) -> int:
    """Survey the landscapes from `done` on, for as long as there is room. Returns how many are then done.

    `window` has the lower end, the upper end and the number of the even samples that the study asks for.
    """
    terrains = landscapes.terrains
    used = item(terrains, done - 1).first + item(terrains, done - 1).count if done else 0
    while done < len(terrains) and used + MOST_PIECES <= len(landscapes.pieces):
        terrain, pieces = item(terrains, done), pointer(landscapes.pieces, used)
        terrain.hole_below, terrain.hole_above, terrain.hidden = math.nan, math.nan, False
        count, q0 = _survey(search, landscapes.table, done, window, pieces, terrain)
        terrain.first, terrain.count, terrain.status = used, 0, -count
        if count > 0:
            chart(pieces, count, q0, look(probe_of(search), q0).g, terrain)
        used, done = used + terrain.count, done + 1
    return done
