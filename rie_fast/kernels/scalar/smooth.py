"""Any landscape that is given as a batched function: all formulas, and the built-ins that are not parabolas."""

from typing import NamedTuple

from rie_fast.kernels.calls import LANES, F, G, H, X, rows_address, set_lane
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Pointer, Record, call, floats_at
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, load, save, smaller, some
from rie_fast.kernels.scalar import rows as row
from rie_fast.kernels.scalar.defect import Flow, area
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.newton import solve
from rie_fast.kernels.scalar.panels import flow_defect
from rie_fast.kernels.scalar.rows import STRIDE, Stride, add, loads_of
from rie_fast.kernels.scalar.table import Table

_Y, _OPEN = row.SPARE, row.SPARE + LANES  # a step's right-hand side, and 1 in the lanes that have yet to solve it

# A correction c of a move dq leaves an error of c²K, with K = h'/2(h + v). The tangent's own error, which is the first
# correction, is dq²K. So the first leaves (c/dq)³ of the move, and a later one at most _STEEPEST·(c/dq)².
_FIRST_CORRECTION, _LATER_CORRECTION, _STEEPEST = 3e-5, 3e-7, 0.25
_MOST_CORRECTIONS = 4


class Smooth(NamedTuple):
    """`confirming` makes Newton's method probe its last root too, so that its residual is known."""

    confirming: bool = False
    address: int = 0
    one: int = 0  # the address of rows for one state
    many: int = 0  # and for many
    first: int = 0  # the rows of the constants
    stop: int = 0

    def at(self, landscapes: Landscapes, i: int) -> "Smooth":
        energy = landscapes.energy
        one, many = rows_address(energy, 0), rows_address(energy, 1)
        set_lane(energy, i, floats_at(one), 0)
        return Smooth(self.confirming, energy.address, one, many, energy.first, energy.first + len(energy.constants))

    def probe(self, q: float) -> tuple[float, float, float]:
        rows = floats_at(self.one)
        rows[X] = q
        call(self.address, rows, 1)
        return rows[F], rows[G], rows[H]

    def invert(self, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        return solve(self, piece.q_lo, piece.q_hi, y, v, q, tally)

    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        f0, _, h0 = self.probe(q0)
        f1, _, h1 = self.probe(q1)
        return area(q0, q1 - q0, f0, f1, g0, g1, h0, h1)

    def flow_defect(self, piece: Record, flow: Flow, table: Table) -> float:
        return flow_defect(self, piece, flow, table)

    def enter_lane(self, landscapes: Landscapes, i: int, lanes: Pointer, lane: int) -> None:
        set_lane(landscapes.energy, i, floats_at(self.many), lane)

    def glide(self, lanes: Pointer, count: int, stride: Stride) -> tuple[bool, bool]:
        return _glide(self.address, floats_at(self.many), lanes, count, stride)


@jit
def _glide(address: int, rows: Pointer, lanes: Pointer, count: int, stride: Stride) -> tuple[bool, bool]:
    """The return map in lanes: predict along the tangent, then correct by Newton's method. A stubborn lane stops."""
    moving = False
    for n in range(STRIDE):
        rate, owed = stride.rates[0 if stride.even else n], float(STRIDE - n)
        unsolved = _predict(rows, lanes, count, stride, n, rate)
        moving |= unsolved
        for correction in range(_MOST_CORRECTIONS):
            if unsolved:
                call(address, rows, count)
                tolerance, last = (
                    _LATER_CORRECTION if correction else _FIRST_CORRECTION,
                    correction + 1 == _MOST_CORRECTIONS,
                )
                unsolved = _correct(
                    rows, lanes, count, rate, tolerance, 0.0 if last else _STEEPEST, owed, stride.counted
                )
    owing = False
    for i in range(0, count, WIDTH):
        owing |= some(load(lanes, row.OWED + i) > 0)
    return owing, moving


@inline
def _predict(rows: Pointer, lanes: Pointer, count: int, stride: Stride, n: int, rate: float) -> bool:
    """Returns whether any lane moves."""
    unsolved = False
    for i in range(0, count, WIDTH):
        ell, g, owed = loads_of(stride, n + 1, i), load(lanes, row.G + i), load(lanes, row.OWED + i)
        resisted = clamp(ell - g, -load(lanes, row.DOWN + i), load(lanes, row.UP + i))
        excess, slope = ell - g - resisted, load(lanes, row.H + i) + load(lanes, row.DRAG + i) * rate
        within = (load(lanes, row.ELL_LO + i) <= ell) & (ell <= load(lanes, row.ELL_HI + i))
        owed = choose((owed > 0) | (within & ((excess == 0) | (slope > 0))), owed, STRIDE - n)
        moves = (owed == 0) & (excess != 0)
        save(rows, X + i, load(lanes, row.Q + i) + choose(moves, excess / slope, 0.0))
        save(lanes, _Y + i, ell - resisted)
        save(lanes, _OPEN + i, choose(moves, 1.0, 0.0))
        save(lanes, row.OWED + i, owed)
        unsolved |= some(moves)
    return unsolved


@inline
def _correct(
    rows: Pointer, lanes: Pointer, count: int, rate: float, tolerance: float, steepest: float, owed: float,
    counted: bool,
) -> bool:  # fmt: skip
    """One step of Newton's method on g(z) + v(z - q) = y. Returns whether any lane needs another."""
    unsolved = False
    for i in range(0, count, WIDTH):
        open_ = load(lanes, _OPEN + i) > 0
        if not some(open_):
            continue
        q, y, v = load(lanes, row.Q + i), load(lanes, _Y + i), load(lanes, row.DRAG + i) * rate
        z, g, h = load(rows, X + i), load(rows, G + i), load(rows, H + i)
        mobility = 1.0 / (h + v)
        correction = (y - g - v * (z - q)) * mobility
        z += correction
        sound = (h + v > 0) & (load(lanes, row.Q_LO + i) <= z) & (z <= load(lanes, row.Q_HI + i))
        solved = open_ & sound & (abs(correction) <= tolerance * abs(z - q) + NOISE * (abs(z) + abs(y) * mobility))
        again = open_ & sound & ~solved & (abs(correction) < steepest * abs(z - q))
        save(rows, X + i, z)
        save(lanes, _OPEN + i, choose(again, 1.0, 0.0))
        save(lanes, row.OWED + i, choose(open_ & ~(solved | again), owed, load(lanes, row.OWED + i)))
        unsolved |= some(again)
        if some(solved):
            f = load(rows, F + i) + (g + 0.5 * h * correction) * correction
            _accept(lanes, i, solved, choose(solved, z, q), f, y - v * (z - q), h, v, counted)
    return unsolved


@inline
def _accept(lanes: Pointer, i: int, solved: Pack, z: Pack, f: Pack, g: Pack, h: Pack, v: Pack, counted: bool) -> None:
    q, f0, g0, h0 = load(lanes, row.Q + i), load(lanes, row.F + i), load(lanes, row.G + i), load(lanes, row.H + i)
    dq = z - q
    if counted:
        add(lanes, row.DEFECT + i, choose(solved, area(q, dq, f0, f, g0, g, h0, h), 0.0))
    threshold = choose(dq > 0, load(lanes, row.UP + i), choose(dq < 0, -load(lanes, row.DOWN + i), 0.0))
    add(lanes, row.DISSIPATION + i, threshold * dq)
    add(lanes, row.VISCOUS_LOSS + i, v * dq * dq)
    save(lanes, row.Q + i, z)
    save(lanes, row.F + i, choose(solved, f, f0))
    save(lanes, row.G + i, choose(solved, g, g0))
    save(lanes, row.H + i, choose(solved, h, h0))
    save(lanes, row.Q_MAX + i, larger(z, load(lanes, row.Q_MAX + i)))
    save(lanes, row.Q_MIN + i, smaller(z, load(lanes, row.Q_MIN + i)))
