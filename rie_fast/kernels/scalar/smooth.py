"""Any landscape that is given as a batched function: all formulas, and the built-ins that are not parabolas."""

import math
from typing import NamedTuple

from rie_fast.kernels.calls import SITE, rows_address, run_landscape, set_lane
from rie_fast.kernels.floats import EPS, NOISE, clamp
from rie_fast.kernels.friction import overstress
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, Pack, choose, larger, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.scalar.defect import Flow, area, better_area, crookedness, hermite
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.newton import solve
from rie_fast.kernels.scalar.panels import flow_defect
from rie_fast.kernels.scalar.rows import LANE, Block, loads_at, range_of, rates_at, within_limits
from rie_fast.kernels.scalar.table import Table

# A correction c of a move dq leaves an error of about (c/dq)³ of it, times the square of the share by which the slope
# changes over the move. A viscous lane whose correction is more than _STEEPEST of its move might pass a root.
_SOLVED, _STEEPEST = 3e-4, 0.25
_MOST_ITERATIONS = 8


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
        site = SITE.lane(rows, 0)
        site.q = q
        run_landscape(self.address, rows, 1)
        return site.f, site.g, site.h

    def dh(self) -> float:
        return SITE.lane(floats_at(self.one), 0).dh

    def invert(self, piece: Record, y: float, v: float, q: float, state: Record) -> float:
        return solve(self, piece.q_lo, piece.q_hi, y, v, q, state)

    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        f0, _, h0 = self.probe(q0)
        f1, _, h1 = self.probe(q1)
        return area(q0, q1 - q0, f0, f1, g0, g1, h0, h1)

    def flow_defect(self, piece: Record, flow: Flow, table: Table) -> float:
        if flow.first == flow.stop:  # within one step, as in a noisy record, there is no node to solve
            overshoot = larger(flow.s * (table.ell[flow.stop] - flow.shift - flow.y1), 0.0)
            return self.step_defect(flow.q0, flow.y0, flow.q1, flow.y1) + abs(flow.q1 - flow.q0) * overshoot
        return flow_defect(self, piece, flow, table)

    def share_constants(self, landscapes: Landscapes, i: int, lane: int) -> None:
        set_lane(landscapes.energy, i, floats_at(self.many), lane)

    def enter_lane(self, lane: Struct, q: float) -> None:
        _, lane.g, lane.h = self.probe(q)
        lane.dh = 0.0 if self.confirming else self.dh()

    def leave_lane(self, lane: Struct, start: float, q: float) -> tuple[float, float]:
        """The lane has summed Hermite's rule, and g·dq, which gives the same by the energies: see `defect.area`."""
        f0, g0, _ = self.probe(start)
        f1, g1, _ = self.probe(q)
        size = abs(f0) + abs(f1) + max(abs(g0), abs(g1)) * max(lane.q_max, -lane.q_min) + abs(lane.supplied)
        return better_area(lane.defect, lane.supplied - (f1 - f0), size, lane.crookedness), g1

    def step_lanes(self, lanes: Pointer, first: int, stop: int, block: Block, done: int) -> tuple[int, bool]:
        return _step_lanes(self, lanes, first, stop, block, done)


@jit
def _step_lanes(landscape: Smooth, lanes: Pointer, first: int, stop: int, block: Block, done: int) -> tuple[int, bool]:
    """Predict each step from the last state, and correct it. Stop after one that a lane could not take."""
    sites, behind = floats_at(landscape.many), False
    while done < block.size and not behind:
        low, high, behind = _predict(sites, lanes, first, stop, block, done)
        done, rounds = done + 1, 0
        while high:
            run_landscape(landscape.address, pointer(sites, low), high - low)
            rounds += 1
            if landscape.confirming:  # two inlined copies
                low, high, lost = _correct(sites, lanes, low, high, rounds, True, False)
            else:
                low, high, lost = _correct(sites, lanes, low, high, rounds, False, block.counted)
            behind |= lost
    return done, behind


@inline
def _towards_root(shortfall: Pack, mobility: Pack, dh: Pack) -> Pack:
    """Chebyshev's step, which is Newton's with a term in h' that may at most halve or double it."""
    step = shortfall * mobility
    return step * clamp(1.0 - 0.5 * dh * mobility * step, 0.5, 2.0)


@inline
def _predict(sites: Pointer, lanes: Pointer, first: int, stop: int, block: Block, n: int) -> tuple[int, int, bool]:
    """Returns the range of the packs that move in step n, and whether any lane's load has left its limits."""
    low, high, behind = stop, 0, False
    for i in range(first, stop, WIDTH):
        marks, ell, rate = LANE.pack(lanes, i), loads_at(block, n + 1, i), range_of(block, i).rate
        force = ell - marks.g
        excess = overstress(force, marks.up, marks.down)
        inside = within_limits(marks, ell, ell)
        moves = inside & (excess != 0.0)
        marks.unsolved = choose(moves, 1.0, 0.0)
        if some(~inside):
            marks.owed = choose(inside, 0.0, marks.live)
            behind |= some(marks.owed > 0.0)
        if some(moves):
            low, high = min(low, i), i + WIDTH
            v = choose(moves, marks.drag * choose(rate == rate, rate, rates_at(block, n, i)), 0.0)
            marks.v, marks.excess, marks.resisted = v, excess, choose(moves, force - excess, 0.0)
            slope = marks.h + v
            SITE.pack(sites, i).q = choose(
                slope > 0.0, marks.q + _towards_root(excess, 1.0 / slope, marks.dh), math.nan
            )
    return low, high, behind


@inline
def _correct(
    sites: Pointer, lanes: Pointer, first: int, stop: int, rounds: int, confirming: bool, counted: bool
) -> tuple[int, int, bool]:
    """One iteration on g(z) + v(z - q) = ℓ - sρ. Returns the range of packs that need another, and whether any lane
    has given up. With `confirming` it is Newton's plain method, which stops and counts as `newton.solve` does.
    """
    low, high, behind = stop, 0, False
    for i in range(first, stop, WIDTH):
        marks, site = LANE.pack(lanes, i), SITE.pack(sites, i)
        unsolved = marks.unsolved > 0.0
        if not some(unsolved):
            continue
        target, slope, dh = marks.g + marks.excess, site.h + marks.v, spread(0.0) if confirming else site.dh
        shortfall = target - site.g - marks.v * (site.q - marks.q)
        correction = shortfall / slope if confirming else _towards_root(shortfall, 1.0 / slope, dh)
        z = site.q + correction
        judged = site.q if confirming else z
        sound = unsolved & (slope > 0.0) & (marks.q_lo <= judged) & (judged <= marks.q_hi)
        if confirming:
            solved = sound & (abs(shortfall) <= EPS * larger(abs(target), 2 * abs(judged) * slope))
        else:
            solved = sound & (
                abs(shortfall) <= NOISE * abs(target) + (_SOLVED * abs(z - marks.q) + NOISE * abs(z)) * slope
            )
        if confirming or some(unsolved & ~solved):
            again = sound & ~solved & (spread(rounds) < _MOST_ITERATIONS)
            if not confirming:
                again = again & ((marks.v == 0.0) | (abs(correction) < _STEEPEST * abs(z - marks.q)))
            marks.unsolved, site.q = choose(again, 1.0, 0.0), z
            marks.owed += choose(unsolved & ~solved & ~again, 1.0, 0.0)
            behind |= some(marks.owed > 0.0)
            low, high = (min(low, i), i + WIDTH) if some(again) else (low, high)
        else:
            marks.unsolved = spread(0.0)
        if confirming:
            if not some(solved):
                continue
            marks.iterations += choose(solved, rounds, 0.0)
            marks.flowing += choose(solved, 1.0, 0.0)
            marks.residual = larger(choose(solved, abs(shortfall), 0.0), marks.residual)
        _accept(marks, solved, z, site.h + dh * correction, dh, counted)
    return low, high, behind


@inline
def _accept(marks: Struct, solved: Mask, z: Pack, h: Pack, dh: Pack, counted: bool) -> None:
    move = choose(solved, z - marks.q, 0.0)
    viscous_force = choose(solved, marks.v * move, 0.0)
    rise, stiffening = choose(solved, marks.excess - viscous_force, 0.0), choose(solved, h - marks.h, 0.0)
    q, g = marks.q + move, marks.g + rise
    if counted:
        marks.defect += hermite(move, rise, stiffening)
        marks.supplied += g * move
        marks.crookedness = larger(crookedness(move, rise, marks.h, stiffening), marks.crookedness)
    marks.dissipation += marks.resisted * move
    marks.viscous_loss += viscous_force * move
    marks.q, marks.g = q, g
    marks.h += stiffening
    marks.dh += choose(solved, dh - marks.dh, 0.0)
    marks.q_max, marks.q_min = larger(q, marks.q_max), smaller(q, marks.q_min)
