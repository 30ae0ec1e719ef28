"""The return map of a landscape whose pieces are parabolas, g = k(q - centre). All of it is in closed form."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels import lane_rows as row
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.layout import Record, Run
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.machine import choose, item, larger, part, smaller

# A stride's trial: g, its extremes, and the sums of threshold × excess and of excess². Then two constants.
_G, _TOP, _BOTTOM, _SPENT, _SQUARES, _GAIN, _MOBILITY = range(row.SPARE, row.CONSTANTS, row.LANES)
_K, _COMPLIANCE = row.CONSTANTS, row.CONSTANTS + row.LANES


@inline
def _open(lanes: np.ndarray, count: int, swing: float, rate: float) -> int:
    """Begin a trial. Returns in how many lanes a load that varies by `swing` might move the state both ways."""
    turning = 0
    for i in range(count):
        mobility = 1.0 / (lanes[_K + i] + lanes[row.EPSILON + i] * rate)
        lanes[_MOBILITY + i], lanes[_GAIN + i] = mobility, lanes[_K + i] * mobility
        lanes[_G + i] = lanes[_TOP + i] = lanes[_BOTTOM + i] = lanes[row.G + i]
        lanes[_SPENT + i] = lanes[_SQUARES + i] = 0.0
        turning += swing > lanes[row.UP + i] + lanes[row.DOWN + i]
    return turning


@inline
def _try(lanes: np.ndarray, count: int, loads: Any, turning: bool) -> None:
    """The return map, in forces. Each step waits for the last, so the loop must be short for lanes to overlap."""
    for i in range(count):
        g, top, bottom = lanes[_G + i], lanes[_TOP + i], lanes[_BOTTOM + i]
        spent, squares = lanes[_SPENT + i], lanes[_SQUARES + i]
        for n in range(len(loads)):
            resisted = clamp(loads[n] - g, -lanes[row.DOWN + i], lanes[row.UP + i])
            excess = loads[n] - g - resisted
            g += lanes[_GAIN + i] * excess
            top, bottom = larger(g, top), smaller(g, bottom)
            spent, squares = spent + resisted * excess, squares + excess * excess
        lanes[_G + i], lanes[_SQUARES + i] = g, squares
        if turning:  # for a state that moves one way, these follow from where it ends
            lanes[_SPENT + i] = spent
            row.update(lanes, _TOP + i, top)
            row.update(lanes, _BOTTOM + i, bottom)


@inline
def _close(lanes: np.ndarray, count: int, lowest: float, highest: float, rate: float, left: float) -> tuple[int, int]:
    """Keep the trial in each lane that stayed within its limits."""
    owing = moving = 0
    for i in range(count):
        q, g0, g, compliance = lanes[row.Q + i], lanes[row.G + i], lanes[_G + i], lanes[_COMPLIANCE + i]
        up, down = lanes[row.UP + i], lanes[row.DOWN + i]
        top = q + (larger(g, lanes[_TOP + i]) - g0) * compliance
        bottom = q + (smaller(g, lanes[_BOTTOM + i]) - g0) * compliance
        stays = (top <= lanes[row.Q_HI + i]) & (bottom >= lanes[row.Q_LO + i])
        stays &= (highest <= lanes[row.ELL_HI + i]) & (lowest >= lanes[row.ELL_LO + i])
        owed = larger(lanes[row.OWED + i], choose(stays, 0.0, left))
        g, mobility = choose(owed == 0, g, g0), choose(owed == 0, lanes[_MOBILITY + i], 0.0)
        dq, squares = (g - g0) * compliance, lanes[_SQUARES + i] * mobility * mobility
        one_way = choose(dq > 0, up, choose(dq < 0, -down, 0.0)) * dq
        lanes[row.Q + i] = q + dq
        row.update(lanes, row.G + i, g)
        row.update(lanes, row.OWED + i, owed)
        row.update(lanes, row.Q_MAX + i, larger(choose(owed == 0, top, q), lanes[row.Q_MAX + i]))
        row.update(lanes, row.Q_MIN + i, smaller(choose(owed == 0, bottom, q), lanes[row.Q_MIN + i]))
        lanes[row.DISSIPATION + i] += choose(highest - lowest > up + down, lanes[_SPENT + i] * mobility, one_way)
        lanes[row.DEFECT + i] += 0.5 * lanes[_K + i] * squares
        lanes[row.VISCOUS_LOSS + i] += lanes[row.EPSILON + i] * rate * squares
        owing += owed != 0
        moving += squares != 0
    return owing, moving


class Linear(NamedTuple):
    """Parabolas centred on -a for q <= 0 and on a for q > 0."""

    k: float
    compliance: float
    a: float

    def probe(self, q: float) -> tuple[float, float, float, float]:
        stretch = q - (self.a if q > 0 else -self.a)
        return 0.5 * self.k * stretch * stretch, self.k * stretch, self.k, 0.0

    def invert(self, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        centre = self.a if piece.q_hi > 0 else -self.a
        z = centre + y * self.compliance if v == 0 else q + (y - self.k * (q - centre)) / (self.k + v)
        return clamp(z, piece.q_lo, piece.q_hi)

    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        return 0.5 * (g1 - g0) * (g1 - g0) * self.compliance

    def across_nodes(
        self,
        piece: Record,
        run: Run,
        first: int,
        stop: int,
        shift: float,
        q: float,
        y: float,
        work: np.ndarray,
        tally: Record,
    ) -> tuple[float, float]:
        """A whole step adds Δℓ²/2k, so the table's running sum gives all of them at once."""
        entry = item(run.ell, first) - shift - y
        squares = entry * entry + (item(run.squares, first) - item(run.squares, stop - 1))
        return 0.5 * squares * self.compliance, q + (item(run.ell, stop - 1) - shift - y) * self.compliance

    def glide(self, lanes: np.ndarray, count: int, ell: np.ndarray, rate: np.ndarray, node: int) -> tuple[int, int]:
        loads = part(ell, node + 1, node + 1 + row.STRIDE)
        if len(rate) == 1:
            lowest = highest = loads[0]
            for n in range(1, row.STRIDE):
                lowest, highest = smaller(loads[n], lowest), larger(loads[n], highest)
            if _open(lanes, count, highest - lowest, rate[0]):
                for n in range(0, row.STRIDE, 2):
                    _try(lanes, count, (item(loads, n), item(loads, n + 1)), True)
            else:
                for n in range(0, row.STRIDE, 2):
                    _try(lanes, count, (item(loads, n), item(loads, n + 1)), False)
            return _close(lanes, count, lowest, highest, rate[0], float(row.STRIDE))
        owing = moving = 0
        for n in range(row.STRIDE):
            _open(lanes, count, 0.0, rate[node + n])
            _try(lanes, count, (loads[n],), False)
            owing, moving = _close(lanes, count, loads[n], loads[n], rate[node + n], float(row.STRIDE - n))
        return owing, moving
