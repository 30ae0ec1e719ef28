"""Any landscape that is given as a batched function: all formulas, and the built-ins that are not parabolas."""

import math
from typing import NamedTuple

from rie_fast.kernels.calls import BEND, LANES, F, G, H, X, rows_address, run_landscape, set_lane
from rie_fast.kernels.floats import EPS, NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, load, save, smaller, some, spread
from rie_fast.kernels.scalar import rows as row
from rie_fast.kernels.scalar.decay import Hold
from rie_fast.kernels.scalar.defect import Flow, area
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.newton import halley, solve
from rie_fast.kernels.scalar.panels import flow_defect
from rie_fast.kernels.scalar.rows import STRIDE, Stride, add, cost_of, loads_of, loads_within, rates_in
from rie_fast.kernels.scalar.table import Table
from rie_fast.kernels.scalar.transit import transit

# A step's right-hand side, ε over its duration, 1 in the lanes that have yet to solve it, their correction, and h' at
# the last state that glided.
_Y, _V, _OPEN, _CORRECTION, _BEND = range(row.SPARE, row.SPARE + 5 * LANES, LANES)

# Halley's correction c of a move dq leaves an error of about (c/dq)³ of it, times the square of the share by which
# the slope changes over the move. A lane whose correction is more than _STEEPEST of its move might pass a root.
_SOLVED, _STEEPEST = 3e-4, 0.25
_MOST_CORRECTIONS, _MOST_ITERATIONS = 3, 8


class Smooth(NamedTuple):
    """`confirming` asks for Newton's plain method, which probes its last root too, so that its residual is known."""

    confirming: bool = False
    address: int = 0
    one: int = 0  # the address of rows for one state
    many: int = 0  # and for many
    constants: int = 0  # their number

    def at(self, landscapes: Landscapes, i: int) -> "Smooth":
        energy = landscapes.energy
        one, many = rows_address(energy, 0), rows_address(energy, 1)
        set_lane(energy, i, floats_at(one), 0)
        return Smooth(self.confirming, energy.address, one, many, len(energy.constants))

    def probe(self, q: float) -> tuple[float, float, float]:
        rows = floats_at(self.one)
        rows[X] = q
        run_landscape(self.address, rows, 1)
        return rows[F], rows[G], rows[H]

    def bend(self) -> float:
        return floats_at(self.one)[BEND]

    def invert(self, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        return solve(self, piece.q_lo, piece.q_hi, y, v, q, tally)

    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        f0, _, h0 = self.probe(q0)
        f1, _, h1 = self.probe(q1)
        return area(q0, q1 - q0, f0, f1, g0, g1, h0, h1)

    def flow_defect(self, piece: Record, flow: Flow, table: Table) -> float:
        if flow.first == flow.stop:  # within one step, as in a noisy record, there is no node to solve
            overshoot = larger(flow.s * (table.ell[flow.stop] - flow.shift - flow.y1), 0.0)
            return self.step_defect(flow.q0, flow.y0, flow.q1, flow.y1) + abs(flow.q1 - flow.q0) * overshoot
        return flow_defect(self, piece, flow, table)

    def drift(self, tally: Record, hold: Hold, z: float, g: float, rests: bool) -> None:
        q, (f0, g0, _) = tally.q, self.probe(tally.q)
        transit(self, tally, hold, z, rests)
        dq, (f1, tally.y, _) = tally.q - q, self.probe(tally.q)
        # The loss is ∫(y - g) dq. Over a short way the energies' difference is all rounding, and the trapezoid serves.
        direct, rule = hold.y * dq - (f1 - f0), (hold.y - 0.5 * (g0 + tally.y)) * dq
        agree = abs(direct - rule) <= 2 * NOISE * (abs(f0) + abs(f1) + abs(hold.y) * (abs(q) + abs(dq)))
        tally.viscous_loss += larger(0.0, rule if agree else direct)

    def enter_lane(self, landscapes: Landscapes, i: int, lanes: Pointer, lane: int) -> None:
        set_lane(landscapes.energy, i, floats_at(self.many), lane)
        lanes[_BEND + lane] = 0.0

    def glide(self, lanes: Pointer, count: int, stride: Stride) -> tuple[bool, bool]:
        return _glide(self, lanes, count, stride)


@jit
def _glide(landscape: Smooth, lanes: Pointer, count: int, stride: Stride) -> tuple[bool, bool]:
    """The return map in lanes: predict from the last state, then correct. A stubborn lane stops."""
    rows, owing, moving = floats_at(landscape.many), False, False
    for i in range(0, count, WIDTH):
        save(lanes, row.OWED + i, choose(loads_within(lanes, i, stride), 0.0, STRIDE))
    for n in range(STRIDE):
        unsolved, corrections = _predict(rows, lanes, count, stride, n), 0
        moving |= unsolved
        while unsolved:
            run_landscape(landscape.address, rows, count)
            corrections += 1
            if landscape.confirming:
                unsolved = _confirm(rows, lanes, count, corrections, float(STRIDE - n))
            else:
                steepest = _STEEPEST if corrections < _MOST_CORRECTIONS else 0.0
                unsolved = _correct(rows, lanes, count, steepest, float(STRIDE - n), stride.counted)
    for i in range(0, count, WIDTH):
        owing |= some(load(lanes, row.OWED + i) > 0)
    return owing, moving


@inline
def _predict(rows: Pointer, lanes: Pointer, count: int, stride: Stride, n: int) -> bool:
    """Returns whether any lane moves."""
    unsolved = False
    for i in range(0, count, WIDTH):
        ell, g, q = loads_of(stride, n + 1, i), load(lanes, row.G + i), load(lanes, row.Q + i)
        resisted = clamp(ell - g, -load(lanes, row.DOWN + i), load(lanes, row.UP + i))
        v = load(lanes, row.DRAG + i) if stride.even else load(lanes, row.DRAG + i) * rates_in(stride, n, i)
        excess, slope = ell - g - resisted, load(lanes, row.H + i) + v
        save(lanes, _V + i, v)
        moves = (load(lanes, row.OWED + i) == 0) & (excess != 0)
        z = choose(slope > 0, q + halley(-excess, slope, load(lanes, _BEND + i)), math.nan)
        save(rows, X + i, choose(moves, z, q))
        save(lanes, _Y + i, ell - resisted)
        save(lanes, _OPEN + i, choose(moves, 1.0, 0.0))
        unsolved |= some(moves)
    return unsolved


@inline
def _correct(rows: Pointer, lanes: Pointer, count: int, steepest: float, owed: float, counted: bool) -> bool:
    """One step of Halley's method on g(z) + v(z - q) = y. Returns whether any lane needs another.

    It takes two loops over the lanes, since the rounds of a short loop overlap better.
    """
    for i in range(0, count, WIDTH):
        v = load(lanes, _V + i)
        residual = load(rows, G + i) + v * (load(rows, X + i) - load(lanes, row.Q + i)) - load(lanes, _Y + i)
        save(lanes, _CORRECTION + i, halley(residual, load(rows, H + i) + v, load(rows, BEND + i)))
    unsolved = False
    for i in range(0, count, WIDTH):
        open_ = load(lanes, _OPEN + i) > 0
        if not some(open_):
            continue
        q, y, v = load(lanes, row.Q + i), load(lanes, _Y + i), load(lanes, _V + i)
        correction = load(lanes, _CORRECTION + i)
        g = load(rows, G + i)
        h = load(rows, H + i)
        bend = load(rows, BEND + i)
        z = load(rows, X + i) + correction
        sound = open_ & (h + v > 0) & (load(lanes, row.Q_LO + i) <= z) & (z <= load(lanes, row.Q_HI + i))
        solved = sound & ((abs(correction) - _SOLVED * abs(z - q) - NOISE * abs(z)) * (h + v) <= NOISE * abs(y))
        f = load(rows, F + i) + (g + 0.5 * h * correction) * correction
        _accept(lanes, i, solved, choose(solved, z, q), f, y - v * (z - q), h + bend * correction, v, counted)
        save(lanes, _BEND + i, choose(solved, bend, load(lanes, _BEND + i)))
        save(lanes, _OPEN + i, 0.0)
        if some(open_ & ~solved):
            again = sound & ~solved & (abs(correction) < steepest * abs(z - q))
            unsolved |= _retry(rows, lanes, i, z, open_ & ~solved, again, owed)
    return unsolved


@jit
def _confirm(rows: Pointer, lanes: Pointer, count: int, iterations: int, owed: float) -> bool:
    """In place of `_correct`: a step of Newton's plain method, which stops and counts as `newton.solve` does."""
    unsolved = False
    for i in range(0, count, WIDTH):
        q, y, v = load(lanes, row.Q + i), load(lanes, _Y + i), load(lanes, _V + i)
        z, g, h = load(rows, X + i), load(rows, G + i), load(rows, H + i)
        open_, residual = load(lanes, _OPEN + i) > 0, g + v * (z - q) - y
        sound = open_ & (h + v > 0) & (load(lanes, row.Q_LO + i) <= z) & (z <= load(lanes, row.Q_HI + i))
        solved = sound & (abs(residual) <= EPS * larger(abs(y), 2 * abs(z) * (h + v)))
        again = sound & ~solved & (spread(iterations) < _MOST_ITERATIONS)
        z -= residual / (h + v)
        if some(solved):
            _accept(lanes, i, solved, choose(solved, z, q), load(rows, F + i), y - v * (z - q), h, v, False)
            add(lanes, row.ITERATIONS + i, choose(solved, iterations, 0.0))
            add(lanes, row.FLOWING + i, choose(solved, 1.0, 0.0))
            save(lanes, row.RESIDUAL + i, larger(choose(solved, abs(residual), 0.0), load(lanes, row.RESIDUAL + i)))
        unsolved |= _retry(rows, lanes, i, z, open_ & ~solved, again, owed)
    return unsolved


@inline
def _retry(rows: Pointer, lanes: Pointer, i: int, z: Pack, unsolved: Pack, again: Pack, owed: float) -> bool:
    """Of the unsolved lanes, some try `again` from z, and the others stop. Returns whether any tries."""
    save(rows, X + i, z)
    save(lanes, _OPEN + i, choose(again, 1.0, 0.0))
    save(lanes, row.OWED + i, choose(unsolved & ~again, owed, load(lanes, row.OWED + i)))
    return some(again)


@inline
def _accept(lanes: Pointer, i: int, solved: Pack, z: Pack, f: Pack, g: Pack, h: Pack, v: Pack, counted: bool) -> None:
    q, f0, g0, h0 = load(lanes, row.Q + i), load(lanes, row.F + i), load(lanes, row.G + i), load(lanes, row.H + i)
    dq = z - q
    if counted:
        add(lanes, row.DEFECT + i, choose(solved, area(q, dq, f0, f, g0, g, h0, h), 0.0))
    add(lanes, row.DISSIPATION + i, cost_of(lanes, i, dq))
    add(lanes, row.VISCOUS_LOSS + i, v * dq * dq)
    save(lanes, row.Q + i, z)
    save(lanes, row.F + i, choose(solved, f, f0))
    save(lanes, row.G + i, choose(solved, g, g0))
    save(lanes, row.H + i, choose(solved, h, h0))
    save(lanes, row.Q_MAX + i, larger(z, load(lanes, row.Q_MAX + i)))
    save(lanes, row.Q_MIN + i, smaller(z, load(lanes, row.Q_MIN + i)))
