"""A landscape whose pieces are parabolas, g = k(q - centre). All of it is in closed form."""

from typing import NamedTuple

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, load, save, smaller, some, spread
from rie_fast.kernels.scalar import rows as row
from rie_fast.kernels.scalar.decay import Hold, decay
from rie_fast.kernels.scalar.defect import Flow
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.rows import HIGHEST, LOWEST, STRIDE, Stride, add, cost_of, loads_of, loads_within, rates_in
from rie_fast.kernels.scalar.table import Table

# A stride's trial: g, its extremes, and the sums of threshold × excess, of excess² and of v × excess². Then k, 1/k,
# and the mobility 1/(k + v) of even steps.
_G, _TOP, _BOTTOM, _SPENT, _SQUARES, _DRAGGED, _K, _COMPLIANCE, _MOBILITY = range(row.SPARE, row.END, LANES)
_STEPS_A_PASS = 4  # each step waits for the last, so a pass over the lanes must be short for them to overlap


class Parabolas(NamedTuple):
    """Centred on -a for q <= 0 and on a for q > 0. The table of constants has a row for each field."""

    k: float = 0.0
    compliance: float = 0.0
    a: float = 0.0

    def at(self, landscapes: Landscapes, i: int) -> "Parabolas":
        table = landscapes.energy.constants
        return Parabolas(entry_of(table, 0, i), entry_of(table, 1, i), entry_of(table, 2, i))

    def probe(self, q: float) -> tuple[float, float, float]:
        stretch = q - (self.a if q > 0 else -self.a)
        return 0.5 * self.k * stretch * stretch, self.k * stretch, self.k

    def invert(self, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        centre = self.a if piece.q_hi > 0 else -self.a
        z = centre + y * self.compliance if v == 0 else q + (y - self.k * (q - centre)) / (self.k + v)
        return clamp(z, piece.q_lo, piece.q_hi)

    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        return 0.5 * (g1 - g0) * (g1 - g0) * self.compliance

    def flow_defect(self, piece: Record, flow: Flow, table: Table) -> float:
        """A whole step adds Δℓ²/2k, so the table's running sum gives all of them at once."""
        y, squares = flow.y0, 0.0
        if flow.stop > flow.first:
            entry, y = table.ell[flow.first] - flow.shift - y, table.ell[flow.stop - 1] - flow.shift
            squares = entry * entry + (table.squares[flow.first] - table.squares[flow.stop - 1])
        rest, overshoot = abs(flow.y1 - y), larger(flow.s * (table.ell[flow.stop] - flow.shift - flow.y1), 0.0)
        return (0.5 * squares + rest * (0.5 * rest + overshoot)) * self.compliance

    def drift(self, tally: Record, hold: Hold, z: float, g: float, rests: bool) -> None:
        q, excess = tally.q, hold.s * (hold.y - tally.y)
        left = decay(tally, hold, z, excess, 0.0 if rests else hold.s * (hold.y - g), self.k, self.compliance)
        tally.y = hold.y - hold.s * left if left < 0.5 * excess else tally.y + self.k * (tally.q - q)  # the nearer end
        tally.viscous_loss += 0.5 * (excess + left) * abs(tally.q - q)

    def enter_lane(self, landscapes: Landscapes, i: int, lanes: Pointer, lane: int) -> None:
        lanes[_K + lane], lanes[_COMPLIANCE + lane] = self.k, self.compliance
        lanes[_MOBILITY + lane] = 1.0 / (self.k + lanes[row.DRAG + lane])

    def glide(self, lanes: Pointer, count: int, stride: Stride) -> tuple[bool, bool]:
        turning = _open(lanes, count, stride)
        for first in range(0, STRIDE, _STEPS_A_PASS):  # three inlined copies, each with only the sums that it needs
            if not stride.even:
                _try_steps(lanes, count, stride, first, False, True)
            elif turning:
                _try_steps(lanes, count, stride, first, True, True)
            else:
                _try_steps(lanes, count, stride, first, True, False)
        return _close(lanes, count, stride)


@inline
def _return_map(g: Pack, ell: Pack, up: Pack, down: Pack, gain: Pack) -> tuple[Pack, Pack, Pack]:
    """The new g, the force that friction resists, and the excess, which moves the state by excess/(k + v)."""
    resisted = clamp(ell - g, -down, up)
    excess = ell - g - resisted
    return g + gain * excess, resisted, excess


@inline
def _may_turn(lanes: Pointer, i: int, stride: Stride) -> Pack:
    """Whether the load swings far enough to move the state both ways."""
    swing = loads_of(stride, HIGHEST, i) - loads_of(stride, LOWEST, i)
    return swing > load(lanes, row.UP + i) + load(lanes, row.DOWN + i)


@inline
def _open(lanes: Pointer, count: int, stride: Stride) -> bool:
    """Begin a trial. Returns whether any lane may turn."""
    turning = False
    for i in range(0, count, WIDTH):
        g = load(lanes, row.G + i)
        for extreme in (_G, _TOP, _BOTTOM):
            save(lanes, extreme + i, g)
        for summed in (_SPENT, _SQUARES, _DRAGGED):
            save(lanes, summed + i, 0.0)
        turning |= some(_may_turn(lanes, i, stride))
    return turning


@inline
def _try_steps(lanes: Pointer, count: int, stride: Stride, first: int, even: bool, turning: bool) -> None:
    """In even steps the mobility is left out of the sums, and `_close` puts it in."""
    for i in range(0, count, WIDTH):
        g, top, bottom = load(lanes, _G + i), load(lanes, _TOP + i), load(lanes, _BOTTOM + i)
        spent, squares, dragged = load(lanes, _SPENT + i), load(lanes, _SQUARES + i), load(lanes, _DRAGGED + i)
        up, down, k = load(lanes, row.UP + i), load(lanes, row.DOWN + i), load(lanes, _K + i)
        for n in range(_STEPS_A_PASS):
            v = load(lanes, row.DRAG + i) * (spread(1.0) if even else rates_in(stride, first + n, i))
            mobility = load(lanes, _MOBILITY + i) if even else 1.0 / (k + v)
            g, resisted, excess = _return_map(g, loads_of(stride, first + n + 1, i), up, down, k * mobility)
            move = excess if even else excess * mobility
            top, bottom = larger(g, top), smaller(g, bottom)
            spent, squares, dragged = spent + resisted * move, squares + move * move, dragged + v * move * move
        save(lanes, _G + i, g)
        save(lanes, _SQUARES + i, squares)
        if turning:  # for a state that moves one way, these follow from where it ends
            save(lanes, _SPENT + i, spent)
            save(lanes, _TOP + i, top)
            save(lanes, _BOTTOM + i, bottom)
        if not even:
            save(lanes, _DRAGGED + i, dragged)


@inline
def _close(lanes: Pointer, count: int, stride: Stride) -> tuple[bool, bool]:
    """Keep the trial in each lane that stayed within its limits."""
    owing = moving = False
    for i in range(0, count, WIDTH):
        q, g0, g, k = load(lanes, row.Q + i), load(lanes, row.G + i), load(lanes, _G + i), load(lanes, _K + i)
        compliance = load(lanes, _COMPLIANCE + i)
        top = q + (larger(g, load(lanes, _TOP + i)) - g0) * compliance
        bottom = q + (smaller(g, load(lanes, _BOTTOM + i)) - g0) * compliance
        stays = (top <= load(lanes, row.Q_HI + i)) & (bottom >= load(lanes, row.Q_LO + i))
        stays &= loads_within(lanes, i, stride)
        mobility = choose(stride.even, load(lanes, _MOBILITY + i), 1.0)
        dq, squares = choose(stays, (g - g0) * compliance, 0.0), load(lanes, _SQUARES + i) * mobility * mobility
        dragged = choose(stride.even, load(lanes, row.DRAG + i) * squares, load(lanes, _DRAGGED + i))
        spent = choose(_may_turn(lanes, i, stride), load(lanes, _SPENT + i) * mobility, cost_of(lanes, i, dq))
        save(lanes, row.Q + i, q + dq)
        save(lanes, row.G + i, choose(stays, g, g0))
        save(lanes, row.OWED + i, choose(stays, 0.0, STRIDE))
        save(lanes, row.Q_MAX + i, larger(choose(stays, top, q), load(lanes, row.Q_MAX + i)))
        save(lanes, row.Q_MIN + i, smaller(choose(stays, bottom, q), load(lanes, row.Q_MIN + i)))
        add(lanes, row.DISSIPATION + i, choose(stays, spent, 0.0))
        add(lanes, row.DEFECT + i, choose(stays, 0.5 * k * squares, 0.0))
        add(lanes, row.VISCOUS_LOSS + i, choose(stays, dragged, 0.0))
        owing, moving = owing | some(~stays), moving | some(squares != 0)
    return owing, moving
