"""Find the pieces of a landscape that is known only as a formula. docs/model.md says what can be missed.

F, g, h and the corners' signs are sampled, and every change between two samples is bisected down to
neighbouring floats.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.floats import NOISE, TINY, adjacent, clamp, midpoint, near
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import (
    LANDSCAPE_NOT_FINITE,
    LOWER,
    MAX_PIECES,
    OK,
    Q0,
    RUNAWAY,
    SEARCH_EXHAUSTED,
    UPPER,
)
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.pieces import put

DEFAULT_RADIUS = 4.0
DEFAULT_POINTS = 4097
_LADDER = np.logspace(-12, 12, 24 * 24 + 1)  # 24 samples a decade, on both sides of zero
_LEVEL = 1e-12  # a smaller relative change of g is rounding
_NUDGE = TINY / 4
_BUSY_TAIL = 8  # with more changes than this beyond the even samples, the ladder is too coarse to trust
_SENTINEL_SPACING = 6
_ROOM = MAX_PIECES - 2 * len(_LADDER) // _SENTINEL_SPACING - 8

_X, _G, _CODE, _CONVEX = range(4)


class Search(NamedTuple):
    """Even samples from `lower` to `upper` (NaN for the default), a ladder of others, and room for both."""

    lower: float
    upper: float
    points: int
    ladder: np.ndarray
    samples: np.ndarray

    @classmethod
    def of(cls, lower: float = math.nan, upper: float = math.nan, points: float = DEFAULT_POINTS) -> "Search":
        ladder = np.concatenate([-_LADDER[::-1], [0.0], _LADDER])
        return cls(float(lower), float(upper), int(points), ladder, np.empty((4, int(points) + len(ladder) + 3)))


@inline
def _classify(model: Landscape, q: float) -> tuple[float, float, float]:
    """g, the corner code (NaN where the landscape is undefined), and 1 or 0 for convex or not (NaN if h overflows)."""
    f, g, h, code = model.probe(q)
    return g, code + 0.0 * f + 0.0 * g, (h >= 0) + 0.0 * h


@inline
def _clear_of_zero(q: float) -> float:
    """Among the very smallest floats, 1/q overflows and a slope can come out with any sign."""
    return math.copysign(_NUDGE, q) if 0 < abs(q) < _NUDGE else q


@jit
def _look(model: Landscape, q: float) -> tuple[float, float, float]:
    """`_classify`, with a verdict from g itself where h has none, as beside a cusp."""
    q = _clear_of_zero(q)
    g, code, convex = _classify(model, q)
    if math.isnan(convex):
        farther, other, _ = _classify(model, q * (1 + NOISE * 4))
        if other != code or farther == g:
            farther = 2 * g - _classify(model, q * (1 - 1e-9))[0]
        convex = 0.0 if (farther - g) * math.copysign(1.0, q) < 0 else 1.0
    return g, code, convex


@jit
def _last_defined(model: Landscape, good: float, bad: float) -> tuple[float, float]:
    """Neighbouring floats between which the landscape stops being defined."""
    while not adjacent(good, bad):
        middle = midpoint(good, bad)
        if math.isnan(_look(model, middle)[1]):
            bad = middle
        else:
            good = middle
    return _clear_of_zero(good), bad


@jit
def _resolve(model: Landscape, samples: np.ndarray, count: int) -> None:
    """Look again at the samples that gave no verdict. One on a lone cusp or pole moves off it."""
    x, code = samples[_X], samples[_CODE]
    for i in range(count):
        if math.isnan(code[i]):
            if not (0 < i < count - 1 and math.isfinite(code[i - 1] + code[i + 1])):
                continue
            x[i] = 0.5 * (x[i - 1] + x[i])
        elif not math.isnan(samples[_CONVEX, i]):
            continue
        samples[_G, i], code[i], samples[_CONVEX, i] = _look(model, x[i])


@jit
def _spread(search: Search, low: float, high: float, lower: float, upper: float, q0: float) -> tuple[int, int]:
    """Merge the even samples, the ladder, q0 and the bounds. Returns their number and q0's index."""
    x, ladder = search.samples[_X], search.ladder
    spacing = (high - low) / (search.points - 1)
    i = j = start = 0
    count = 1 if lower > -math.inf else 0
    x[0] = last = lower
    while True:
        even = low + i * spacing if i < search.points else math.inf
        rung = ladder[j] if j < len(ladder) else math.inf
        q = min(even, rung)
        if last < q0 < q:
            q = q0
        elif even <= rung:
            i += 1
        else:
            j += 1
        q = clamp(q, lower, upper)
        if q == math.inf:
            break
        if q > last:
            start = count if q == q0 else start
            x[count] = last = q
            count += 1
        if q == upper:
            break
    return count, start


@jit
def _edge(model: Landscape, samples: np.ndarray, count: int, start: int, s: int, bound: float) -> tuple[int, int]:
    """The last sample in the direction s before the landscape ends, and the status of a state there."""
    i, status = start, RUNAWAY
    while 0 <= i + s < count and not math.isnan(samples[_CODE, i + s]):
        i += s
    if 0 <= i + s < count:
        good, bad = _last_defined(model, samples[_X, i], samples[_X, i + s])
        if math.isnan(model.probe(bad)[0]):
            status = LANDSCAPE_NOT_FINITE
        i += s
        samples[_X, i] = good
        samples[_G, i], samples[_CODE, i], samples[_CONVEX, i] = _look(model, good)
    return i, OK if near(samples[_X, i], bound) else status


@inline
def _changes(g: float, code: float, convex: float, g2: float, code2: float, convex2: float) -> bool:
    """Whether a corner or an inflection must lie between two states, the second to the right."""
    if code != code2:
        return True
    if abs(g2 - g) <= _LEVEL * abs(g):
        return False  # the sign of h is rounding where g is level
    return convex != convex2 or (g2 > g) != (convex > 0)


@jit
def _trusted(samples: np.ndarray, start: int, edge: int, s: int, limit: float) -> int:
    """`edge`, or the last sample before `limit` if the landscape beyond is too busy for the ladder."""
    i, changes = edge, 0
    while i != start and s * (samples[_X, i] - limit) > 0:
        a, b = min(i, i - s), max(i, i - s)
        changes += _changes(
            samples[_G, a], samples[_CODE, a], samples[_CONVEX, a],
            samples[_G, b], samples[_CODE, b], samples[_CONVEX, b],
        )  # fmt: skip
        i -= s
    return i if changes > _BUSY_TAIL else edge


@jit
def _first_change(
    model: Landscape, left: float, g: float, code: float, convex: float, right: float
) -> tuple[float, float]:
    """Neighbouring floats between which the landscape changes, given that it does so before `right`."""
    while not adjacent(left, right):
        middle = midpoint(left, right)
        g2, code2, convex2 = _look(model, middle)
        wrong_way = abs(g2 - g) > _LEVEL * abs(g) and (g2 > g) != (convex > 0)
        if code2 != code or convex2 != convex or (wrong_way and abs(middle - left) > 1e-9 * abs(left)):
            right = middle
        else:
            left, g = middle, g2
    return _clear_of_zero(left), _clear_of_zero(right)


@jit
def _blur(model: Landscape, q: float, jump: float) -> float:
    """How far rounding can move a corner: the branches of `min` tie for as long as F cannot tell them apart."""
    return 2 * NOISE * abs(q) + min(2 * NOISE * abs(model.probe(q)[0] / jump), 1e-12) + TINY


@jit
def _walk(
    model: Landscape, samples: np.ndarray, first: int, last: int, pieces: np.ndarray, count: int, row: np.ndarray
) -> int:
    """Append the pieces between two samples. Returns the new count, or minus a status.

    An end or a start that is meant to lie on a corner is moved onto it: an end then feels the slope on its inner side.
    """
    x = samples[_X]
    q, g, code, convex = x[first], samples[_G, first], samples[_CODE, first], samples[_CONVEX, first]
    q_lo, g_lo, g_joined, q_rest, least = q, g, g, q, abs(g)
    budget, before = 4 * MAX_PIECES, count
    for i in range(first + 1, last + 1):
        g2 = samples[_G, i]
        scale = max(abs(g), abs(g2))
        while q < x[i] and _changes(g, code, convex, g2, samples[_CODE, i], samples[_CONVEX, i]):
            budget -= 1
            if count >= _ROOM or budget < 0:
                return -SEARCH_EXHAUSTED
            left, q = _first_change(model, q, g, code, convex, x[i])
            g_left = _look(model, left)[0]
            if convex and g_left > g_lo and left > q_lo:
                put(pieces[count], q_lo, left, g_joined, g_left, q_rest, OK)
                count += 1
            if math.isnan(_look(model, q)[1]):  # a cusp or a pole is passed, and a wider hole is not
                q = _last_defined(model, x[i], q)[0]
                if q - left > 1e-9 * (x[i] - x[i - 1]):
                    return -LANDSCAPE_NOT_FINITE
            g, code, convex = _look(model, q)
            q_lo, g_lo, g_joined, q_rest, least = q, g, g, x[i], math.inf
            if abs(g - g_left) <= 1e-9 * scale:
                g_joined = g_left
                continue
            corner, blur = left if abs(left) < abs(q) else q, _blur(model, left, g - g_left)
            if x[last] - q <= blur:
                x[last], samples[_G, last] = left, g_left
                return count
            if left - x[first] <= blur:
                x[first], samples[_G, first], count = q, g, before
            elif g > g_left:
                corner = corner if abs(corner) > TINY else 0.0
                put(pieces[count], corner, corner, g_left, g, corner, OK)
                count += 1
            if abs(row[Q0] - corner) <= blur:
                row[Q0] = corner if g > g_left else left
        q, g = x[i], g2
        if abs(g) < least:
            q_rest, least = q, abs(g)
    if convex and g > g_lo and q > q_lo:
        put(pieces[count], q_lo, q, g_joined, g, q_rest, OK)
        count += 1
    return count


@jit
def _sentinels(samples: np.ndarray, first: int, last: int, pieces: np.ndarray, count: int) -> int:
    """Stand-ins for wells that the search cannot resolve: a state that prefers one gets a status."""
    for i in range(first, last + 1):
        if (i - first) % _SENTINEL_SPACING == 0 or i == last:
            q = samples[_X, i]
            put(pieces[count], q, q, -math.inf, math.inf, q, SEARCH_EXHAUSTED)
            count += 1
    return count


@jit
def search_pieces(model: Landscape, pieces: np.ndarray, row: np.ndarray, search: Search) -> int:
    q0, lower, upper = row[Q0], row[LOWER], row[UPPER]
    if not lower <= q0 <= upper or not math.isfinite(q0):
        return -LANDSCAPE_NOT_FINITE
    if math.isnan(_look(model, q0)[1]):  # q log q, say, is undefined on its bound and nowhere else
        nudge = NOISE / 2 * abs(q0) + _NUDGE
        row[Q0] = q0 = q0 + (nudge if q0 == lower else -nudge)
        if math.isnan(_look(model, q0)[1]):
            return -LANDSCAPE_NOT_FINITE
    low, high = search.lower, search.upper
    if math.isnan(low):
        low, high = (lower, upper) if math.isfinite(upper - lower) else (-DEFAULT_RADIUS, DEFAULT_RADIUS)

    samples = search.samples
    n, start = _spread(search, low, high, lower, upper, q0)
    x, g, code, convex = samples[_X], samples[_G], samples[_CODE], samples[_CONVEX]
    for i in range(n):
        g[i], code[i], convex[i] = _classify(model, x[i])
    _resolve(model, samples, n)

    left_edge, left_status = _edge(model, samples, n, start, -1, lower)
    right_edge, right_status = _edge(model, samples, n, start, 1, upper)
    first, last = _trusted(samples, start, left_edge, -1, low), _trusted(samples, start, right_edge, 1, high)
    if (first != left_edge and q0 <= low) or (last != right_edge and q0 >= high):
        return -SEARCH_EXHAUSTED

    wall = _sentinels(samples, left_edge, first - 1, pieces, 0)
    count = _walk(model, samples, first, last, pieces, wall + 1, row)
    if count < 0:
        return count
    status = left_status if first == left_edge else SEARCH_EXHAUSTED
    put(pieces[wall], x[first], x[first], -math.inf, g[first], x[first], status)
    status = right_status if last == right_edge else SEARCH_EXHAUSTED
    put(pieces[count], x[last], x[last], g[last], math.inf, x[last], status)
    return _sentinels(samples, last + 1, right_edge, pieces, count + 1)
