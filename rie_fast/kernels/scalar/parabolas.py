"""A landscape whose pieces are parabolas, g = k(q - centre). All of it is in closed form."""

from typing import NamedTuple

from rie_fast.kernels.floats import clamp
from rie_fast.kernels.friction import overstress, threshold
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, choose, larger, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.scalar.defect import Flow
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.rows import LANE, Block, at_rest, loads_at, range_of, rates_at, within_limits
from rie_fast.kernels.scalar.table import Table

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

    def invert(self, piece: Record, y: float, v: float, q: float, state: Record) -> float:
        centre = self.a if piece.q_hi > 0 else -self.a
        z = centre + y * self.compliance if v == 0 else q + (y - self.k * (q - centre)) * (1 / (self.k + v))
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

    def share_constants(self, landscapes: Landscapes, i: int, lane: int) -> None:
        pass

    def enter_lane(self, lane: Struct, q: float) -> None:
        lane.g, lane.k, lane.compliance = self.probe(q)[1], self.k, self.compliance

    def leave_lane(self, lane: Struct, start: float, q: float) -> tuple[float, float]:
        return lane.defect, self.probe(q)[1]

    def step_lanes(self, lanes: Pointer, first: int, stop: int, block: Block, done: int) -> tuple[int, bool]:
        """The whole block as a trial, which a lane keeps if it stayed within its limits.

        The lanes whose steps are all equally long go first, since they need no division. Any others follow.
        """
        if block.size % _STEPS_A_PASS:
            for i in range(first, stop, WIDTH):
                LANE.pack(lanes, i).owed = choose(at_rest(LANE.pack(lanes, i), range_of(block, i)), 0.0, block.size)
            return block.size, True
        behind = False
        for steady in (True, False):
            low, high, turning = _open(lanes, first, stop, block, steady)
            for n in range(0, block.size if high else 0, _STEPS_A_PASS):  # three inlined copies, each with its own sums
                if not steady:
                    _try_steps(lanes, low, high, block, n, False, True)
                elif turning:
                    _try_steps(lanes, low, high, block, n, True, True)
                else:
                    _try_steps(lanes, low, high, block, n, True, False)
            behind |= _close(lanes, low, high, block, steady)
        return block.size, behind


@inline
def _chosen(loads: Struct, steady: bool) -> Mask:
    return loads.rate == loads.rate if steady else loads.rate != loads.rate


@inline
def _may_turn(marks: Struct, loads: Struct) -> Mask:
    """Whether the load swings far enough to move the state both ways."""
    return loads.highest - loads.lowest > marks.up + marks.down


@inline
def _open(lanes: Pointer, first: int, stop: int, block: Block, steady: bool) -> tuple[int, int, bool]:
    """Begin a trial. Returns the range of the packs that have a lane for it, and whether any may turn."""
    low, high, turning = stop, 0, False
    for i in range(first, stop, WIDTH):
        marks, loads = LANE.pack(lanes, i), range_of(block, i)
        if some(_chosen(loads, steady)):
            low, high = min(low, i), i + WIDTH
            turning |= some(_may_turn(marks, loads))
            marks.trial = marks.top = marks.bottom = marks.g
            marks.spent = marks.squares = marks.dragged = spread(0.0)
            marks.mobility = 1.0 / (marks.k + marks.drag * loads.rate)
    return low, high, turning


@inline
def _try_steps(lanes: Pointer, low: int, high: int, block: Block, first: int, steady: bool, turning: bool) -> None:
    """Backward Euler moves the state by its overstress over k + v. If v is steady, `_close` puts that into the sums."""
    for i in range(low, high, WIDTH):
        marks = LANE.pack(lanes, i)
        g, top, bottom = marks.trial, marks.top, marks.bottom
        spent, squares, dragged = marks.spent, marks.squares, marks.dragged
        for n in range(first, first + _STEPS_A_PASS):
            v = marks.drag * rates_at(block, n, i)
            mobility = marks.mobility if steady else 1.0 / (marks.k + v)
            force = loads_at(block, n + 1, i) - g
            excess = overstress(force, marks.up, marks.down)
            move = excess if steady else excess * mobility
            g += (marks.k * mobility) * excess
            top, bottom = larger(g, top), smaller(g, bottom)
            spent += (force - excess) * move
            squares += move * move
            dragged += v * move * move
        marks.trial, marks.squares = g, squares
        if turning:  # for a state that moves one way, these follow from where it ends
            marks.spent, marks.top, marks.bottom = spent, top, bottom
        if not steady:
            marks.dragged = dragged


@inline
def _close(lanes: Pointer, low: int, high: int, block: Block, steady: bool) -> bool:
    """Keep the trial where it is sound. Returns whether any lane stays behind."""
    behind = False
    for i in range(low, high, WIDTH):
        marks, loads = LANE.pack(lanes, i), range_of(block, i)
        q, g = marks.q, marks.g
        top = q + (larger(marks.trial, marks.top) - g) * marks.compliance
        bottom = q + (smaller(marks.trial, marks.bottom) - g) * marks.compliance
        mobility = marks.mobility if steady else spread(1.0)
        squares = marks.squares * mobility * mobility
        dragged = marks.drag * loads.rate * squares if steady else marks.dragged  # NaN after an instant change
        sound = (top <= marks.q_hi) & (bottom >= marks.q_lo) & (dragged == dragged)
        sound &= within_limits(marks, loads.lowest, loads.highest)
        kept, lost = _chosen(loads, steady) & sound, _chosen(loads, steady) & ~sound

        if some(lost):
            marks.owed += choose(lost & ~at_rest(marks, loads), block.size, 0.0)
            behind = True

        rise = choose(kept, marks.trial - g, 0.0)
        move = rise * marks.compliance
        one_way = choose(move == 0.0, 0.0, threshold(move, marks.up, marks.down) * abs(move))  # a bound's is infinite
        marks.q, marks.g = q + move, g + rise
        marks.q_max = larger(choose(kept, larger(top, marks.q), q), marks.q_max)
        marks.q_min = smaller(choose(kept, smaller(bottom, marks.q), q), marks.q_min)
        marks.dissipation += choose(kept & _may_turn(marks, loads), marks.spent * mobility, one_way)
        marks.defect += choose(kept, 0.5 * marks.k * squares, 0.0)
        marks.viscous_loss += choose(kept, dragged, 0.0)
    return behind
