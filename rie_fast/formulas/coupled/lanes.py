"""The functions that take coupled marks along in SIMD lanes. `kernels/coupled/rows.py` describes their rows."""

import math
from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache, reduce
from operator import add
from typing import Any, NamedTuple

from rie_fast.formulas.batched import Batched
from rie_fast.formulas.coupled import newton
from rie_fast.formulas.coupled.algebra import (
    Vector,
    below,
    difference,
    dot,
    either,
    eliminate,
    every,
    less_times,
    same,
    times,
    unless,
    where,
    with_diagonal,
)
from rie_fast.formulas.coupled.ground import Ground
from rie_fast.formulas.derivatives import rounding
from rie_fast.formulas.graph import Line, clamp, finite, fma, larger, less, smaller
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.rows import BUSY, DONE, GAVE_UP, MARK, PER_MARK, ROW, SHARED, SLID
from rie_fast.kernels.coupled.tolerances import FLAT, SURE
from rie_fast.kernels.floats import EPS, NOISE
from rie_fast.kernels.lowlevel.native import Form

_MOST_PAIRED = 3  # marks. With more, two at a time would not fit in the registers
_GIVE = 1e-3  # of a mark's scale of stiffness: added to its curvature where only a positive size is needed
_CLOSE = 1e-3  # the last correction is at most this share of the move
_STEADY = 0.1  # the share of the curvature along a move by which its chord may differ
_DIP = 0.5  # the share by which a mark's own curvature may dip within a step
_MODEL = 0.25  # of its second-order term: how far F may depart from its parabola in a step of a descent
_EASE, _DAMP, _LEAST_DAMPING = 1 / 16, 4.0, 1 / 16  # the damping's change after a good step and a bad one
_UNPINNED = 1e-6  # the damping after five good steps
_UNDAMPED, _RESTING = 1e-3, 1e-6  # a descent ends once its damping and its step, in units, are below these


class Needs(NamedTuple):
    """What some of the points need. Leaving it out changes no bit of the results of those that do not."""

    ball: bool
    bounded: bool
    viscous: bool
    diagnosed: bool  # the iterations and the residual are wanted


class Care(IntEnum):
    """What a step must be checked for. It is chosen point by point."""

    none = 0  # the landscape is proved convex
    barriers = 1
    stability = 2  # and barriers. The point is viscous, or has a mark without friction


class _Rows:
    """Each row as a variable. `own[field]` is a vector, and `shared[field]` a line."""

    def __init__(self, ground: Ground, bounded: bool) -> None:
        self.all = ground.variables("row", (SHARED + len(ground.x) * PER_MARK) // LANES)
        self.shared: Any = ROW._make(self.all[: len(ROW)])
        self.own: Any = MARK._make(self.all[len(ROW) + k :: len(MARK)] for k in range(len(MARK)))
        self.bounded, self.zero, self.always = bounded, ground.f.graph.line(0.0), ground.f.graph.line(1.0)
        ends = zip(self.own.lower, self.own.upper, self.own.x, strict=True)
        self.gaps = [
            (low - x, high - x) if bounded else (self.zero - math.inf, self.zero + math.inf) for low, high, x in ends
        ]

    def allowed(self, move: Vector) -> Vector:
        return [clamp(d, *gap) for d, gap in zip(move, self.gaps, strict=True)] if self.bounded else move

    def reached(self, move: Vector) -> Vector:
        """The state after a move, which meets a bound exactly."""
        ends = zip(self.own.x, move, self.gaps, self.own.lower, self.own.upper, strict=True)
        return [
            less(d, gap[1], less(gap[0], d, x + d, low), high) if self.bounded else x + d
            for x, d, gap, low, high in ends
        ]

    def inside(self, z: Vector) -> Vector:
        ends = zip(z, self.own.lower, self.own.upper, strict=True)
        return [every([below(low, x), below(x, high)]) if self.bounded else self.always for x, low, high in ends]

    def inner(self, z: Vector) -> Vector:
        """Where the landscape is evaluated: see `sites.probe`."""
        ends = zip(z, self.own.inner_lower, self.own.inner_upper, strict=True)
        return [larger(low, smaller(high, x)) for x, low, high in ends] if self.bounded else z

    def marks(self, diagonal: Vector, z: Vector, convex: bool = False) -> list[newton.Mark]:
        own, found = self.own, []
        for i, h in enumerate(diagonal):
            stiffness = h if convex else fma(_GIVE, own.stiffness[i], abs(h))
            tolerance = fma(stiffness, NOISE * abs(z[i]), own.floor[i])
            found.append(newton.Mark(own.up[i], own.down[i], self.gaps[i][0], self.gaps[i][1], stiffness, tolerance))
        return found

    def cost(self, move: Vector, ball: bool) -> Line:
        if ball:
            return self.own.up[0] * dot(move, move).apply("sqrt")
        return dot(
            [less(0.0, d, up, -down) for d, up, down in zip(move, self.own.up, self.own.down, strict=True)], move
        )

    def function(self, changes: Mapping[Line, Line]) -> Batched:
        form: Form = "pairs" if len(self.gaps) <= _MOST_PAIRED else "singles"
        return Batched(self.all, [changes.get(row) for row in self.all], form)


def _converged(rows: _Rows, marks: list[newton.Mark], guess: Vector, move: Vector, miss: Vector) -> Line:
    """The parabola at the guess misses the last slope by `miss`, which is half the third derivative times the move
    squared. So a correction of θ times the move leaves a force of about θ² times that.
    """
    bend = reduce(
        larger, (abs(m) * sharp for m, sharp in zip(miss, rows.own.sharpness, strict=True)), rows.always * _CLOSE**-2
    )
    return every(
        either([below(e * e * bend, d * d), below(mark.stiffness * abs(e), mark.tolerance)])
        for mark, d, e in zip(marks, move, difference(move, guess), strict=True)
    )


def _safe(rows: _Rows, ground: Ground, at: Ground, end: Vector, miss: Vector, v: Line) -> Line:
    """The flag that the step to `end` passes no corner and hides no barrier."""
    own, move = rows.own, difference(end, rows.own.x)
    bend = dot(move, times(with_diagonal(at.h, [v] * len(move)), move))
    flags = [unless(below(_STEADY * abs(bend) + SURE * dot(own.floor, [abs(d) for d in move]), abs(dot(miss, move))))]
    if ground.code.varies:
        flags += [same(ground.value(ground.code, z), rows.shared.code) for z in (at.x, rows.inner(end))]
    least = ground.curvature_bounds(rows.inner(own.x), rows.inner(end))[0]
    for i, (row, inside) in enumerate(zip(at.h, rows.inside(end), strict=True)):
        # A mark that reaches a bound is held, and so nothing has tested the ground that it crossed.
        flags.append(
            either([same(move[i], 0.0), every([unless(below(least[i], row[i] - _DIP * abs(row[i]))), inside])])
        )
    return every(flags)


def _stable(rows: _Rows, at: Ground, end: Vector, v: Line, ball: bool) -> Line:
    """As `newton.stable`, for marks without friction. A viscous state must stay on convex ground, or else stand still:
    elsewhere it can change wells.
    """
    own, viscous, tested = rows.own, below(0.0, v), []
    still = [same(z, x) for z, x in zip(end, own.x, strict=True)]
    for i, inside in enumerate(rows.inside(end)):
        loose = below(smaller(own.up[i], own.down[i]) + abs(own.load[i] - at.g[i]), SURE * own.floor[i])
        tested.append(every([either([loose, viscous, *([] if ball else [unless(still[i])])]), inside]))
    convex = eliminate(with_diagonal(at.h, [FLAT * stiffness for stiffness in own.stiffness]), tested).positive
    return either([every([convex, either([unless(viscous), same(rows.shared.home, 1.0)])]), every([viscous, *still])])


@lru_cache(maxsize=64)
def step(formula: Formula, marks: tuple[str, ...], needs: Needs, care: Care) -> Batched:
    """One iteration in each lane that is BUSY. A lane that converges takes its step, and guesses the next."""
    ground, convex = Ground.of(formula, marks), care == Care.none
    rows = _Rows(ground, needs.bounded)
    own, shared, guess = rows.own, rows.shared, rows.allowed(rows.own.guess)
    v = shared.drag if needs.viscous else rows.zero
    at = ground.at(rows.inner([x + d for x, d in zip(own.x, guess, strict=True)]))

    start, matrix = less_times(at.g, at.h, guess), with_diagonal(at.h, [v] * len(marks))  # the parabola's slope
    held, miss = rows.marks([row[i] for i, row in enumerate(matrix)], at.x, convex), difference(start, own.g)
    found = (newton.ball if needs.ball else newton.separate)(held, matrix, difference(own.load, start), guess)
    exact = convex and not any(h.varies for row in ground.h for h in row)
    ended = every([found.balanced, *([] if exact else [_converged(rows, held, guess, found.move, miss)])])
    end = rows.reached(found.move)
    checks = [rows.always, _safe(rows, ground, at, end, miss, v), _stable(rows, at, end, v, needs.ball)][: care + 1]
    safe = rows.always if convex else every([found.positive, either([unless(ended), every(checks)])])
    busy = same(shared.state, BUSY)
    taken = every([ended, safe, busy])

    end = [where(taken, z, x) for z, x in zip(end, own.x, strict=True)]
    move = difference(end, own.x)
    moved = every([taken, either(unless(same(d, 0.0)) for d in found.move)])
    slopes = [
        where(moved, g, old) for g, old in zip(less_times(start, at.h, [-d for d in found.move]), own.g, strict=True)
    ]
    supplied, spent = dot(own.load, move), rows.cost(move, needs.ball)
    released = v * dot(move, move) if needs.viscous else rows.zero
    stored = 0.5 * dot([g + old for g, old in zip(slopes, own.g, strict=True)], move)
    changes = {
        shared.state: where(busy, where(safe, where(ended, DONE, BUSY), GAVE_UP), shared.state),
        shared.supplied: shared.supplied + supplied,
        shared.spent: shared.spent + spent,
        shared.defect: shared.defect + (supplied - stored - spent - released),
    }
    if needs.viscous:
        changes[shared.released] = shared.released + released
    if needs.diagnosed:
        flows = every([busy, below(0.0, reduce(add, map(abs, found.move)))])
        changes[shared.iterations] = shared.iterations + where(flows, 1.0, 0.0)
        changes[shared.flowing] = shared.flowing + where(every([taken, flows]), 1.0, 0.0)
        changes[shared.residual] = larger(where(taken, found.residual, 0.0), shared.residual)
    for i, d in enumerate(move):
        last = own.x[i] - own.before[i]
        ahead = less(0.0, d * last, d + (d - last), d)
        changes[own.guess[i]] = where(taken, ahead, where(busy, found.move[i], own.guess[i]))
        changes[own.before[i]] = where(taken, own.x[i], own.before[i])
        changes[own.x[i]], changes[own.g[i]] = end[i], slopes[i]
        changes[own.q_max[i]], changes[own.q_min[i]] = larger(end[i], own.q_max[i]), smaller(end[i], own.q_min[i])
    return rows.function(changes)


@lru_cache(maxsize=64)
def descent(formula: Formula, marks: tuple[str, ...], ball: bool, bounded: bool) -> Batched:
    """One damped iteration towards a local minimum of E + D from the move `guess`, in each lane that is BUSY.

    A step counts if it goes down and F keeps to its parabola, so that a lane seldom leaves the well that it is in.
    With 1 in `home`, a lane stops as SLID once a mark moves on ground that bends down along its own axis.
    """
    ground = Ground.of(formula, marks)
    rows, f_noise = _Rows(ground, bounded), EPS * rounding(ground.f, True)
    own, shared, guess = rows.own, rows.shared, rows.allowed(rows.own.guess)
    at = ground.at(rows.inner([x + d for x, d in zip(own.x, guess, strict=True)]))
    at = at._replace(h=[[finite(h) if h.varies else h for h in row] for row in at.h])
    springs = [shared.drag * (abs(row[i]) + _GIVE * own.stiffness[i]) for i, row in enumerate(at.h)]
    # A bound holds a mark on ground that bends down as a shallow well would. So there the mark gets a positive
    # curvature, and stays pinned until the others have come near their rest: on their way they could pull it off.
    pins, insides = [], rows.inside(rows.reached(guess))
    for i, inside in enumerate(insides if bounded else ()):
        perched = every([unless(inside), below(at.h[i][i], 0.0)])
        springs[i] = where(perched, springs[i] - 2 * at.h[i][i], springs[i])
        pins.append(every([perched, below(_UNPINNED, shared.drag)]))
    matrix = with_diagonal(at.h, springs)
    held = rows.marks([row[i] for i, row in enumerate(matrix)], at.x)
    for i, pin in enumerate(pins):
        held[i] = held[i]._replace(low=where(pin, guess[i], held[i].low), high=where(pin, guess[i], held[i].high))
    force = difference(own.load, less_times(at.g, matrix, guess))
    found = (newton.ball if ball else newton.separate)(held, matrix, force, guess)

    move = rows.allowed(found.move)
    e, f = difference(move, guess), ground.value(ground.f, rows.inner(rows.reached(move)))
    before, after = (level - dot(own.load, d) + rows.cost(d, ball) for level, d in ((at.f, guess), (f, move)))
    noise = 2 * finite(ground.value(f_noise, at.x)) + dot(own.floor, [abs(d) for d in guess])
    departure = f - at.f - dot(at.g, e) - 0.5 * dot(e, times(at.h, e))
    allowed = _MODEL * abs(dot(e, times(matrix, e))) + noise
    busy = same(shared.state, BUSY)
    good = every([found.positive, busy, unless(below(allowed, abs(departure))), below(after - before, noise + 1e-300)])
    short = (
        below(abs(step), _RESTING * unit + NOISE * abs(z)) for step, unit, z in zip(e, own.unit, at.x, strict=True)
    )
    rests = every([good, below(shared.drag, _UNDAMPED), *short, *map(unless, pins)])
    slopes = zip(insides, e, (row[i] for i, row in enumerate(at.h)), strict=True)
    slid = every(
        [good, same(shared.home, 1.0), either(every([inside, below(h * abs(step), 0.0)]) for inside, step, h in slopes)]
    )
    state = where(rests, DONE, where(slid, SLID, BUSY))
    changes = {
        shared.state: where(busy, less(abs(before), math.inf, state, GAVE_UP), shared.state),
        shared.drag: where(good, _EASE * shared.drag, larger(_DAMP * shared.drag, _LEAST_DAMPING)),
        shared.level: where(good, after, before),
        shared.level_noise: noise,
    }
    return rows.function(
        changes | {row: where(good, d, old) for row, d, old in zip(own.guess, move, guess, strict=True)}
    )
