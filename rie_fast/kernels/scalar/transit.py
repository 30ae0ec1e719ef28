"""A viscous state under a constant load, on a stretch of any smooth landscape.

The time to get anywhere is ∫dq/e, where e is the excess of `decay.py`. So there is no stiff equation to step. If the
state is at the distance d·exp(-u) from where it would rest, that is ∫m du with m = distance/e, which stays smooth all
the way there. A *span* of u takes m as a polynomial through its values at 16 states. Its integral is the time, and the
inverse of that gives the state at any time. A stretch on which the state does not rest aims at a point beyond its end.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.calls import CONSTANTS, LANES, F, G, X, run_landscape
from rie_fast.kernels.floats import NOISE, TINY, clamp
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import (
    WIDTH,
    Pack,
    choose,
    larger,
    largest,
    load,
    save,
    smaller,
    some,
    spread,
    total,
)
from rie_fast.kernels.results import NOT_CONVERGED
from rie_fast.kernels.scalar.decay import Hold, covered, decay, due

_POINTS = 2 * WIDTH
_NODES = -np.cos(np.pi * np.arange(_POINTS) / (_POINTS - 1))  # with both ends, so that no corner hides beside one
_SHARES = (1 + _NODES) / 2
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _POINTS - 1)).T.copy()  # a row for each node
_WEIGHTS = _TO_SERIES[:, ::2] @ (2 / (1 - np.arange(0, _POINTS, 2) ** 2))  # of Clenshaw and Curtis

_TOLERANCE = 1e-12  # of the time, as a share of it
_WIDEST = 4.0
_MOST_VARIATION = 16.0  # of m within a span, so that the rounding at one end does not spoil the other
_NARROWEST = 1e-13  # of the first span. One so narrow is taken as it is: it holds a corner or a cusp
_NEARLY_THERE = 1e-6  # of the way to rest. From here on, g may be taken as straight
# Only a formula's own rounding keeps spans from converging for long. The tolerance then doubles now and again.
_PATIENCE, _REJECTIONS_A_DOUBLING, _MOST_DOUBLINGS = 256, 32, 16
# A narrow bump of g can lie between the nodes, but it shows in F. So may F's own rounding, so this check has a budget.
_UNSEEN, _MOST_DOUBTS = 1e-11, 64  # as a share of the work so far; and the spans that may be halved for it
_MOST_INVERSIONS, _INVERTED = 60, 1e-9  # Newton's next step would be the square of that

_SERIES, _INTEGRAL, _VALUES, _END = range(0, 4 * (_POINTS + WIDTH), _POINTS + WIDTH)
_new_room = stack(float, _END)


@inline
def _inside(q: float, s: int) -> float:
    """Just past q, so that a corner there shows the side in the direction s."""
    return q + s * (2 * NOISE * abs(q) + TINY)


class Span(NamedTuple):
    least: float  # of m
    error: float  # of its series, beyond rounding. NaN if m is not sound
    tame: bool  # whether m varies little enough
    work: float  # of the excess, ∫e dq
    unseen: float  # by how much the energies differ from that, beyond rounding


@inline
def _sample(landscape: Any, hold: Hold, q: float, z: float, distance: float, width: float, room: Pointer) -> Span:
    """Expand m over a span."""
    rows, s, last_node = floats_at(landscape.many), hold.s, _POINTS - 1
    first, last = s * _inside(q, s), s * _inside(z, -s)
    for i in range(0, _POINTS, WIDTH):
        gone = distance * covered(width * load(_SHARES, i))
        save(rows, X + i, s * smaller(larger(s * q + gone, first), last))
        save(room, _VALUES + i, distance - gone)
    run_landscape(landscape.address, rows, _POINTS)
    # The chord stands in for h, by which the rounding of a state shows in g. h itself may overflow where g does not.
    dq, size = rows[X + last_node] - rows[X], max(abs(rows[X]), abs(rows[X + last_node]))
    chord = abs((rows[G + last_node] - rows[G]) / dq) if dq else 0.0
    least, most, rounding, work, force, sound = math.inf, 0.0, 0.0, 0.0, 0.0, True
    for i in range(0, _POINTS, WIDTH):
        g, left = load(rows, G + i), load(room, _VALUES + i)
        excess, forces = s * (hold.y - g), abs(hold.y) + abs(g)
        m = left / excess
        sound &= not some(~((m >= 0) & (m < math.inf)))
        save(room, _VALUES + i, m)
        least, most, force = min(least, -largest(-m)), max(most, largest(m)), max(force, largest(forces))
        rounding = max(rounding, largest(m * smaller(NOISE * (forces + chord * size) / excess, 1.0)))
        work += 0.5 * width * total(load(_WEIGHTS, i) * excess * left)
    unseen = abs(hold.y * dq - (rows[F + last_node] - rows[F]) - work)
    unseen -= 8 * NOISE * (abs(rows[F]) + abs(rows[F + last_node]) + force * size)
    low = high = spread(0.0)
    for j in range(_POINTS):
        low += room[_VALUES + j] * load(_TO_SERIES, j * _POINTS)
        high += room[_VALUES + j] * load(_TO_SERIES, j * _POINTS + WIDTH)
    save(room, _SERIES, low)
    save(room, _SERIES + WIDTH, high)
    error = abs(high[WIDTH - 1]) + abs(high[WIDTH - 2]) - 4 * rounding
    return Span(least, error if sound else math.nan, most <= _MOST_VARIATION * least, work, unseen)


@inline
def _integrate(room: Pointer) -> float:
    """The series of ∫m dx from x = -1, by ∫T_k = T_(k+1)/2(k+1) - T_(k-1)/2(k-1). Returns its value at x = 1."""
    save(room, _SERIES + _POINTS, 0.0)
    at_start = at_end = 0.0
    for k in range(1, _POINTS + 1):
        term = (room[_SERIES + k - 1] * (2 if k == 1 else 1) - room[_SERIES + k + 1]) / (2 * k)
        room[_INTEGRAL + k], at_start, at_end = term, at_start + (-term if k & 1 else term), at_end + term
    room[_INTEGRAL] = -at_start
    return at_end - at_start


@jit
def _invert(room: Pointer, wanted: Pack, whole: float) -> Pack:
    """The share of the span at which the integral has these values: bracketed Newton steps on Clenshaw's sums."""
    wanted = smaller(larger(wanted, 0.0), whole)
    x, low, high = 2 * wanted / whole - 1, spread(-1.0), spread(1.0)
    for _ in range(_MOST_INVERSIONS):
        b = b_last = a = a_last = spread(0.0)
        for k in range(_POINTS, 0, -1):
            b, b_last = 2 * x * b + (room[_INTEGRAL + k] - b_last), b
            a, a_last = 2 * x * a + (room[_SERIES + k] - a_last), a
        miss = x * b - b_last + room[_INTEGRAL] - wanted
        step = miss / (x * a - a_last + room[_SERIES])
        low, high = choose(miss > 0, low, x), choose(miss > 0, x, high)
        done, x = abs(step) <= _INVERTED, x - step
        x = choose(done | ((low <= x) & (x <= high)), x, 0.5 * (low + high))
        if not some(~done):
            break
    return smaller(larger(0.5 * (x + 1), 0.0), 1.0)


@inline
def _pass_span(tally: Record, hold: Hold, distance: float, width: float, room: Pointer) -> None:
    """To its end, or to that of the hold."""
    q, s, began, whole = tally.q, hold.s, tally.clock, _integrate(room)
    tally.clock = min(began + 0.5 * width * whole, hold.span)
    stop = due(tally, hold)
    for first in range(tally.reading, stop, WIDTH):
        times = smaller(load(hold.moments, first) * hold.pace, tally.clock) - began
        save(hold.states, first, q + s * distance * covered(width * _invert(room, times * (2 / width), whole)))
    share = _invert(room, spread((hold.span - began) * (2 / width)), whole) if tally.clock == hold.span else spread(1.0)
    tally.q, tally.reading = q + s * distance * covered(width * share)[0], stop


@jit
def transit(landscape: Any, tally: Record, hold: Hold, z: float, rests: bool) -> None:
    """Move towards z, until there or until the hold ends. With `rests`, g(z) = y, and so z is never reached."""
    room, s, length = _new_room(), hold.s, hold.s * (z - tally.q)
    one, many = floats_at(landscape.one), floats_at(landscape.many)
    for row in range(CONSTANTS, CONSTANTS + landscape.constants * LANES, LANES):
        for i in range(0, _POINTS, WIDTH):
            save(many, row + i, one[row])
    width = narrowest = math.nan
    rejections, doubts, work = 0, 0, 0.0
    while tally.clock < hold.span:
        q, way = tally.q, s * (z - tally.q)
        if way <= 4 * NOISE * abs(z) + 2 * TINY:
            tally.q, tally.clock = z, hold.span if rests else tally.clock
            return
        _, g, h = landscape.probe(_inside(q, s))
        excess, distance = s * (hold.y - g), way if rests else way + length
        noise = NOISE * (abs(hold.y) + abs(g))
        tolerance = _TOLERANCE * 2.0 ** (max(rejections - _PATIENCE, 0) // _REJECTIONS_A_DOUBLING)
        if rests and excess <= noise < math.inf:  # a tie
            tally.clock = hold.span
            return
        if rests and way <= _NEARLY_THERE * length:
            bend = abs(h * way - excess) - 4 * (noise + NOISE * abs(h * q))  # how far g is from straight
            if way <= tolerance * length or bend * way <= tolerance * excess * length:
                decay(tally, hold, z, excess, 0.0, excess / way, way / excess)
                return
        if math.isnan(width):  # twice as far as the present speed would go, or as it would take g to bear the load
            time = min(hold.span - tally.clock, 1 / abs(h) if abs(h) < math.inf else math.inf)
            width = clamp(2 * time * excess / distance, TINY, 1.0) if noise < excess < math.inf else 1.0
            narrowest = _NARROWEST * width
        to_the_end = math.inf if rests else math.log1p(way / length)
        width = min(width, _WIDEST, to_the_end)
        span = _sample(landscape, hold, q, z, distance, width, room)
        resolved = span.tame and span.error * width <= tolerance * (span.least * width + tally.clock)
        if resolved and doubts < _MOST_DOUBTS and span.unseen > _UNSEEN * (work + span.work):
            resolved, doubts = False, doubts + 1
        tiny = width <= narrowest or width * distance <= 4 * NOISE * abs(q)
        if resolved or (tiny and not math.isnan(span.error)):
            work += span.work
            _pass_span(tally, hold, distance, width, room)
            arrived = width == to_the_end and tally.clock < hold.span
            tally.q, width = z if arrived else s * min(s * tally.q, s * z), 2 * width
        else:
            width, rejections = 0.5 * width, rejections + 1
            if tiny or rejections > _PATIENCE + _REJECTIONS_A_DOUBLING * _MOST_DOUBLINGS:
                tally.status = NOT_CONVERGED
                return
