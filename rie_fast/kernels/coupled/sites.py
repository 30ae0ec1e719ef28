"""Evaluate the landscape at a state, and measure between states."""

import math

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.tolerances import LEAST_LENGTH, SURE
from rie_fast.kernels.floats import EPS, NOISE, TINY
from rie_fast.kernels.lowlevel.memory import Record, call, floats_at, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger

FAR = 1e12  # a state beyond this has run away
_INSIDE = 1e-30  # how far from a bound at 0 a formula that is undefined on it is probed
_DISTINCT = 1e-7  # of the length scale
_SMOOTH, _LOOSELY_SMOOTH = 0.1, 0.25  # the share of a slope's change by which the trapezoid of the Hessian may miss it
_SAME_ENERGY = 1e-13  # relative
_HIDDEN_RISE = 0.02  # the share of the bend's part by which Hermite's rule may miss the energies


@jit
def _evaluate(work: Record, site: Record) -> None:
    """Call the landscape's batched function on one lane: see `formulas.batched.landscape` for its rows."""
    rows, n = floats_at(work.landscape.rows), work.n
    for i in range(n):
        rows[i * LANES] = site.x[i]
    call(
        work.landscape.function,
        rows,
        pointer(rows, n * LANES),
        pointer(rows, (2 * n + 2 + n * (n + 1) // 2) * LANES),
        1,
    )
    site.f, row, undefined = rows[n * LANES], 2 * n + 1, 0.0 * rows[n * LANES]
    for i in range(n):
        site.g[i] = rows[(n + 1 + i) * LANES]
        undefined += 0.0 * site.g[i]
        for j in range(i, n):
            # An infinite curvature at one state, as of |q|^1.5, says nothing of the ground beside it.
            site.h[i, j] = site.h[j, i] = rows[row * LANES] if abs(rows[row * LANES]) < math.inf else 0.0
            row += 1
    site.code = rows[row * LANES] + undefined


@inline
def has(marks: int, i: int) -> bool:
    return (marks >> i) & 1 != 0


@jit
def probe(work: Record, site: Record) -> bool:
    """Fill in the site from its x. Returns whether the landscape is defined there."""
    landscape = work.landscape
    _evaluate(work, site)
    if landscape.cornered or math.isnan(site.code):
        # A bound feels the slope on its inner side, where q log q is defined too.
        at_lower, at_upper, least = 0, 0, _INSIDE if math.isnan(site.code) else TINY / 2
        for i in range(work.n):
            x = site.x[i]
            if x == landscape.lower[i]:
                site.x[i], at_lower = x + (EPS * abs(x) + least), at_lower | 1 << i
            elif x == landscape.upper[i]:
                site.x[i], at_upper = x - (EPS * abs(x) + least), at_upper | 1 << i
        if at_lower | at_upper:
            _evaluate(work, site)
            for i in range(work.n):
                if has(at_lower | at_upper, i):
                    site.x[i] = landscape.lower[i] if has(at_lower, i) else landscape.upper[i]
    return not math.isnan(site.code)


@jit
def copy(work: Record, source: Record, target: Record) -> None:
    target.f, target.code = source.f, source.code
    for i in range(work.n):
        target.x[i], target.g[i] = source.x[i], source.g[i]
        for j in range(work.n):
            target.h[i, j] = source.h[i, j]


@jit
def extent(work: Record, site: Record) -> float:
    size = 0.0
    for i in range(work.n):
        size = larger(abs(site.x[i]), size)
    return size


@jit
def length_scale(work: Record, site: Record) -> float:
    return extent(work, site) + LEAST_LENGTH * work.landscape.reach


@jit
def distance(work: Record, a: Record, b: Record) -> float:
    total = 0.0
    for i in range(work.n):
        total += (b.x[i] - a.x[i]) ** 2
    return math.sqrt(total)


@jit
def distinct(work: Record, a: Record, b: Record) -> bool:
    """Whether two states differ by more than two solves for one minimum can."""
    return distance(work, a, b) > _DISTINCT * length_scale(work, a)


@jit
def rebase(work: Record, site: Record) -> None:
    for i in range(work.n):
        work.problem.base[i] = site.x[i]


@jit
def cost(work: Record, site: Record) -> float:
    """D(base, x)."""
    point = work.point
    total = 0.0
    for i in range(work.n):
        d = site.x[i] - work.problem.base[i]
        total += d * d if point.ball else larger(point.up[i] * d, -point.down[i] * d)
    return point.up[0] * math.sqrt(total) if point.ball else total


@jit
def gain(work: Record, a: Record, b: Record) -> tuple[float, float]:
    """By how much b is better than a in the problem without viscosity, and the rounding of that."""
    cost_a, cost_b = cost(work, a), cost(work, b)
    total, size = (a.f - b.f) + (cost_a - cost_b), abs(a.f) + abs(b.f) + cost_a + cost_b
    for i in range(work.n):
        supplied = work.problem.load[i] * (b.x[i] - a.x[i])
        total += supplied
        size += abs(supplied) + abs(a.g[i] * a.x[i]) + abs(b.g[i] * b.x[i])
    return total, NOISE * size


@jit
def rise(work: Record, a: Record, b: Record, v: float, loose: bool) -> float:
    """F(b) - F(a), or NaN if the derivatives at both ends do not account for the ground between them.

    A step that passes cannot hide a barrier. The rise comes from Hermite's rule where the energies are too
    close to give it.
    """
    rule = bend_a = bend_b = 0.0
    for i in range(work.n):
        e = b.x[i] - a.x[i]
        rule += 0.5 * (a.g[i] + b.g[i]) * e
        if abs(e) > 2 * EPS * work.landscape.reach:
            turn_a = turn_b = v * e
            allowed, size = v * abs(e), abs(a.g[i]) + abs(b.g[i])
            for j in range(work.n):
                h_a, h_b, e_j = a.h[i, j], b.h[i, j], b.x[j] - a.x[j]
                turn_a += h_a * e_j
                turn_b += h_b * e_j
                allowed += (abs(h_a) if (abs(h_a) > abs(h_b)) == loose else abs(h_b)) * abs(e_j)
                size += abs(h_a * a.x[j])
            miss = b.g[i] - a.g[i] + v * e - 0.5 * (turn_a + turn_b)
            if (
                not abs(miss)
                <= (_LOOSELY_SMOOTH if loose else _SMOOTH) * allowed + 4 * NOISE * size + SURE * work.point.floor
            ):
                return math.nan
            bend_a += turn_a * e
            bend_b += turn_b * e
    rule += (bend_a - bend_b) / 12
    miss = abs(b.f - a.f - rule)
    if miss <= _SAME_ENERGY * (abs(a.f) + abs(b.f)) + work.point.floor * (work.landscape.reach + extent(work, a)):
        return rule
    return b.f - a.f if miss <= _HIDDEN_RISE * larger(abs(bend_a), abs(bend_b)) else math.nan
