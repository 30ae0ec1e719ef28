"""The return map of a landscape whose pieces are parabolas, g = k(q - centre). All of it is in closed form."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels import lane_rows as row
from rie_fast.kernels.floats import clamp, larger, smaller
from rie_fast.kernels.layout import Record, Run
from rie_fast.kernels.options import inline


@inline
def _step(g: float, ell: float, up: float, down: float, gain: float) -> tuple[float, float, float]:
    """The excess of the force over the threshold, the threshold that it meets, and g after the step."""
    resisted = clamp(ell - g, down, up)
    excess = ell - g - resisted
    return excess, resisted, g + gain * excess


@inline
def _glide(lanes: np.ndarray, count: int, l1: float, l2: float, l3: float, l4: float, rates: Any) -> int:
    """Four steps for each lane, with the state in registers in between."""
    highest, lowest = max(l1, l2, l3, l4), min(l1, l2, l3, l4)
    owing = 0
    for i in range(count):
        q, k, epsilon = lanes[row.Q + i], lanes[row.CONSTANTS + i], lanes[row.EPSILON + i]
        a = lanes[row.CONSTANTS + 2 * row.LANES + i]
        up, down = lanes[row.UP + i], -lanes[row.DOWN + i]
        c1, c2 = 1.0 / (k + epsilon * rates[0]), 1.0 / (k + epsilon * rates[1])
        c3, c4 = 1.0 / (k + epsilon * rates[2]), 1.0 / (k + epsilon * rates[3])
        g = k * (q - (a if q > 0 else -a))
        e1, r1, g = _step(g, l1, up, down, k * c1)
        e2, r2, g = _step(g, l2, up, down, k * c2)
        e3, r3, g = _step(g, l3, up, down, k * c3)
        e4, r4, g = _step(g, l4, up, down, k * c4)
        d1, d2, d3, d4 = e1 * c1, e2 * c2, e3 * c3, e4 * c4
        q1 = q + d1
        q2 = q1 + d2
        q3 = q2 + d3
        q4 = q3 + d4
        top, bottom = larger(larger(q1, q2), larger(q3, q4)), smaller(smaller(q1, q2), smaller(q3, q4))
        stays = (top <= lanes[row.Q_HI + i]) & (bottom >= lanes[row.Q_LO + i])
        stays &= (highest <= lanes[row.ELL_HI + i]) & (lowest >= lanes[row.ELL_LO + i])
        s1, s2, s3, s4 = d1 * d1, d2 * d2, d3 * d3, d4 * d4
        viscous = epsilon * (s1 * rates[0] + s2 * rates[1] + s3 * rates[2] + s4 * rates[3])
        lanes[row.Q + i] = q4 if stays else q
        lanes[row.Q_MAX + i] = larger(top if stays else q, lanes[row.Q_MAX + i])
        lanes[row.Q_MIN + i] = smaller(bottom if stays else q, lanes[row.Q_MIN + i])
        lanes[row.DISSIPATION + i] += r1 * d1 + r2 * d2 + r3 * d3 + r4 * d4 if stays else 0.0
        lanes[row.DEFECT + i] += 0.5 * k * (s1 + s2 + s3 + s4) if stays else 0.0
        lanes[row.VISCOUS_LOSS + i] += viscous if stays else 0.0
        lanes[row.OWED + i] = 0.0 if stays else row.STRIDE
        owing += not stays
    return owing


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
        entry, last = run.ell[np.uint64(first)] - shift - y, np.uint64(stop - 1)
        squares = 0.5 * entry * entry + (run.squares[np.uint64(first)] - run.squares[last])
        return squares * self.compliance, q + (run.ell[last] - shift - y) * self.compliance

    def glide(self, lanes: np.ndarray, count: int, ell: np.ndarray, rate: np.ndarray, node: int) -> int:
        l1, l2, l3, l4 = ell[node + 1], ell[node + 2], ell[node + 3], ell[node + 4]
        if len(rate) == 1:  # a copy of the loop in which the four divisions are one
            even = rate[0]
            return _glide(lanes, count, l1, l2, l3, l4, (even, even, even, even))
        return _glide(lanes, count, l1, l2, l3, l4, (rate[node], rate[node + 1], rate[node + 2], rate[node + 3]))
