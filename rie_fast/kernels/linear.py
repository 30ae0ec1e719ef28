"""The return map of a landscape whose pieces are parabolas, g = k(q - centre). All of it is in closed form."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels import lane_rows as row
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.layout import Record, Run
from rie_fast.kernels.machine import choose, item, larger, smaller
from rie_fast.kernels.options import inline


@inline
def _glide(lanes: np.ndarray, count: int, loads: Any, rate: float, left: float) -> tuple[int, int]:
    """A step for each of `loads` in each lane, in forces, with the state in registers in between."""
    highest, lowest = max(loads), min(loads)
    owing = moving = 0
    for i in range(count):
        k, compliance = lanes[row.CONSTANTS + i], lanes[row.CONSTANTS + row.LANES + i]
        v, up, down = lanes[row.EPSILON + i] * rate, lanes[row.UP + i], -lanes[row.DOWN + i]
        mobility = 1.0 / (k + v)
        q, g0 = lanes[row.Q + i], lanes[row.G + i]
        g = top = bottom = g0
        spent = squares = 0.0
        for n in range(len(loads)):
            resisted = clamp(loads[n] - g, down, up)
            excess = loads[n] - g - resisted
            g += k * mobility * excess
            top, bottom = larger(g, top), smaller(g, bottom)
            spent += resisted * excess
            squares += excess * excess
        top, bottom = q + (top - g0) * compliance, q + (bottom - g0) * compliance
        stays = (top <= lanes[row.Q_HI + i]) & (bottom >= lanes[row.Q_LO + i])
        stays &= (highest <= lanes[row.ELL_HI + i]) & (lowest >= lanes[row.ELL_LO + i])
        owed = larger(lanes[row.OWED + i], choose(stays, 0.0, left))
        g, mobility = choose(owed == 0, g, g0), choose(owed == 0, mobility, 0.0)
        squares *= mobility * mobility
        lanes[row.Q + i], lanes[row.G + i], lanes[row.OWED + i] = q + (g - g0) * compliance, g, owed
        lanes[row.Q_MAX + i] = larger(choose(owed == 0, top, q), lanes[row.Q_MAX + i])
        lanes[row.Q_MIN + i] = smaller(choose(owed == 0, bottom, q), lanes[row.Q_MIN + i])
        lanes[row.DISSIPATION + i] += spent * mobility
        lanes[row.DEFECT + i] += 0.5 * k * squares
        lanes[row.VISCOUS_LOSS + i] += v * squares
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
        if len(rate) == 1:
            loads = (item(ell, node + 1), item(ell, node + 2), item(ell, node + 3), item(ell, node + 4))
            return _glide(lanes, count, loads, rate[0], float(row.STRIDE))
        owing = moving = 0
        for n in range(node, node + row.STRIDE):
            owing, moving = _glide(lanes, count, (ell[n + 1],), rate[n], float(node + row.STRIDE - n))
        return owing, moving
