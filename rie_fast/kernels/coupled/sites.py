"""Evaluate the landscape at a state, and measure between states."""

import math

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.floats import EPS, NOISE, TINY
from rie_fast.kernels.lowlevel.memory import Record, call, floats_at, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger

FAR = 1e12  # a state beyond this has run away


@jit
def _evaluate(w: Record, site: Record) -> None:
    """Call the landscape's batched function on one lane: see `formulas.batched.landscape` for its rows."""
    rows, n = floats_at(w.rows), w.n
    for i in range(n):
        rows[i * LANES] = site.x[i]
    call(w.function, rows, pointer(rows, n * LANES), pointer(rows, (2 * n + 2 + n * (n + 1) // 2) * LANES), 1)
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
def probe(w: Record, site: Record) -> bool:
    """Fill in the site from its x. Returns whether the landscape is defined there."""
    _evaluate(w, site)
    if w.cornered or math.isnan(site.code):
        # A bound feels the slope on its inner side, where q log q is defined too.
        at_lower, at_upper, least = 0, 0, 1e-30 if math.isnan(site.code) else TINY / 2
        for i in range(w.n):
            x = site.x[i]
            if x == w.lower[i]:
                site.x[i], at_lower = x + (EPS * abs(x) + least), at_lower | 1 << i
            elif x == w.upper[i]:
                site.x[i], at_upper = x - (EPS * abs(x) + least), at_upper | 1 << i
        if at_lower | at_upper:
            _evaluate(w, site)
            for i in range(w.n):
                if has(at_lower | at_upper, i):
                    site.x[i] = w.lower[i] if has(at_lower, i) else w.upper[i]
    return not math.isnan(site.code)


@jit
def copy(w: Record, source: Record, target: Record) -> None:
    target.f, target.code = source.f, source.code
    for i in range(w.n):
        target.x[i], target.g[i] = source.x[i], source.g[i]
        for j in range(w.n):
            target.h[i, j] = source.h[i, j]


@jit
def extent(w: Record, site: Record) -> float:
    size = 0.0
    for i in range(w.n):
        size = larger(abs(site.x[i]), size)
    return size


@jit
def distance(w: Record, a: Record, b: Record) -> float:
    total = 0.0
    for i in range(w.n):
        total += (b.x[i] - a.x[i]) ** 2
    return math.sqrt(total)


@jit
def distinct(w: Record, a: Record, b: Record) -> bool:
    """Whether two states differ by more than two solves for one minimum can."""
    return distance(w, a, b) > 1e-7 * (extent(w, a) + 1e-3 * w.reach)


@jit
def rebase(w: Record, site: Record) -> None:
    for i in range(w.n):
        w.base[i] = site.x[i]


@jit
def cost(w: Record, site: Record) -> float:
    """D(base, x)."""
    total = 0.0
    for i in range(w.n):
        d = site.x[i] - w.base[i]
        total += d * d if w.ball else larger(w.up[i] * d, -w.down[i] * d)
    return w.up[0] * math.sqrt(total) if w.ball else total


@jit
def gain(w: Record, a: Record, b: Record) -> tuple[float, float]:
    """By how much b is better than a in the problem without viscosity, and the rounding of that."""
    cost_a, cost_b = cost(w, a), cost(w, b)
    total, size = (a.f - b.f) + (cost_a - cost_b), abs(a.f) + abs(b.f) + cost_a + cost_b
    for i in range(w.n):
        work = w.load[i] * (b.x[i] - a.x[i])
        total += work
        size += abs(work) + abs(a.g[i] * a.x[i]) + abs(b.g[i] * b.x[i])
    return total, NOISE * size


@jit
def rise(w: Record, a: Record, b: Record, v: float, loose: bool) -> float:
    """F(b) - F(a), or NaN if the derivatives at both ends do not account for the ground between them.

    A step that passes cannot hide a barrier. The rise comes from Hermite's rule where the energies are too
    close to give it.
    """
    rule = bend_a = bend_b = 0.0
    for i in range(w.n):
        e = b.x[i] - a.x[i]
        rule += 0.5 * (a.g[i] + b.g[i]) * e
        if abs(e) > 2 * EPS * w.reach:
            turn_a = turn_b = v * e
            allowed, size = v * abs(e), abs(a.g[i]) + abs(b.g[i])
            for j in range(w.n):
                h_a, h_b, e_j = a.h[i, j], b.h[i, j], b.x[j] - a.x[j]
                turn_a += h_a * e_j
                turn_b += h_b * e_j
                allowed += (abs(h_a) if (abs(h_a) > abs(h_b)) == loose else abs(h_b)) * abs(e_j)
                size += abs(h_a * a.x[j])
            miss = b.g[i] - a.g[i] + v * e - 0.5 * (turn_a + turn_b)
            if not abs(miss) <= (0.25 if loose else 0.1) * allowed + 4 * NOISE * size + 1e3 * w.floor:
                return math.nan
            bend_a += turn_a * e
            bend_b += turn_b * e
    rule += (bend_a - bend_b) / 12
    miss = abs(b.f - a.f - rule)
    if miss <= 1e-13 * (abs(a.f) + abs(b.f)) + w.floor * (w.reach + extent(w, a)):
        return rule
    return b.f - a.f if miss <= 0.02 * larger(abs(bend_a), abs(bend_b)) else math.nan
