"""The return map of any smooth piece: Newton's method, bracketed, with bisection to fall back on."""

import math
from typing import Any

import numpy as np

from rie_fast.kernels import lane_rows as row
from rie_fast.kernels.floats import EPS, NOISE, clamp, midpoint
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import LANDSCAPE_NOT_FINITE, NOT_CONVERGED, Record, Run
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.machine import choose, gather, larger, part, smaller
from rie_fast.kernels.search import search_pieces
from rie_fast.kernels.window import SHORTEST, WIDEST, area, solve_window


@jit
def solve(model: Landscape, low: float, high: float, y: float, v: float, q: float, tally: Record) -> float:
    """The root of g(z) + v(z - q) - y, which is negative at `low` and positive at `high`."""
    z = clamp(q, low, high)
    last_step = math.inf
    tally.flowing += 1
    for _ in range(300):
        _, g, h, _ = model.probe(z)
        residual = g + v * (z - q) - y
        if math.isnan(residual):
            tally.status = LANDSCAPE_NOT_FINITE
            return z
        if residual > 0:
            high = z
        else:
            low = z
        step = -residual / (h + v)
        trial = z + step
        converged = abs(residual) <= EPS * abs(y) or (abs(step) <= 2 * EPS * abs(z) and 0 < h + v < math.inf)
        # Newton's steps shrink only slowly down a steep wall, and may cycle where g is noisy.
        if not (low < trial < high and abs(step) <= 0.5 * last_step):
            trial = z if converged else midpoint(low, high)
            converged |= trial in (low, high)
        if converged:
            tally.residual = larger(abs(residual), tally.residual)
            tally.status = tally.status if math.isfinite(residual) else LANDSCAPE_NOT_FINITE
            return trial
        last_step, z = abs(trial - z), trial
        tally.iterations += 1
    tally.status = NOT_CONVERGED
    return z


@jit
def _step_defect(model: Landscape, q0: float, g0: float, q1: float, g1: float) -> float:
    f0, _, h0, _ = model.probe(q0)
    f1, _, h1, _ = model.probe(q1)
    return area(q0, q1 - q0, f0, f1, g0, g1, h0, h1)


@jit
def _across_nodes(
    model: Landscape, piece: Record, ell: np.ndarray, shift: float, q: float, y: float, work: np.ndarray,
    tally: Record,
) -> tuple[float, float]:  # fmt: skip
    """Solve the nodes in windows, as wide as the curvature allows, or singly where the steps are coarse."""
    defect, done, width = 0.0, 0, WIDEST
    while done < len(ell):
        size = min(width, len(ell) - done)
        if size >= SHORTEST:
            total, z, slack = solve_window(model, piece, part(ell, done, done + size), shift, q, y, work)
            if not slack >= 1:
                width = size // (2 * SHORTEST) * SHORTEST
                continue
            if slack > 500:
                width = min(2 * width, WIDEST)
            defect, q, y, done = defect + total, z, ell[done + size - 1] - shift, done + size
        else:
            for _ in range(min(SHORTEST, len(ell) - done)):
                g = ell[done] - shift
                z = solve(model, piece.q_lo, piece.q_hi, g, 0.0, q, tally)
                defect, q, y, done = defect + _step_defect(model, q, y, z, g), z, g, done + 1
            width = SHORTEST
    return defect, q


@inline
def _glide_once(blank: Any, lanes: np.ndarray, count: int, ell: float, rate: float, left: float) -> tuple[int, int]:
    """One step in each lane: a tangent prediction and two corrections. A stubborn lane stops."""
    owing = moving = 0
    for i in range(count):
        model = gather(blank, lanes, row.CONSTANTS + i, row.LANES)
        q, f0, g0, h0 = lanes[row.Q + i], lanes[row.F + i], lanes[row.G + i], lanes[row.H + i]
        v = lanes[row.EPSILON + i] * rate
        resisted = clamp(ell - g0, -lanes[row.DOWN + i], lanes[row.UP + i])
        excess, y = ell - g0 - resisted, ell - resisted
        z = q + excess / (h0 + v)
        _, g, h, _ = model.probe(z)
        z += (y - g - v * (z - q)) / (h + v)
        f, g, h, _ = model.probe(z)
        compliance = 1.0 / (h + v)
        last = (y - g - v * (z - q)) * compliance
        z, f = z + last, f + g * last
        dq = z - q
        g = y - v * dq
        solved = abs(last) <= 1e-6 * abs(dq) + NOISE * (abs(z) + abs(y) * compliance)
        solved &= (h + v > 0) & (h0 + v > 0) & (lanes[row.Q_LO + i] <= z) & (z <= lanes[row.Q_HI + i])
        stays = (solved | (excess == 0)) & (lanes[row.ELL_LO + i] <= ell) & (ell <= lanes[row.ELL_HI + i])
        owed = lanes[row.OWED + i]
        moves = stays & (owed == 0) & (excess != 0)
        term = area(q, dq, f0, f, g0, g, h0, h)
        z, dq = choose(moves, z, q), choose(moves, dq, 0.0)
        row.update(lanes, row.Q + i, z)
        row.update(lanes, row.F + i, choose(moves, f, f0))
        row.update(lanes, row.G + i, choose(moves, g, g0))
        row.update(lanes, row.H + i, choose(moves, h, h0))
        row.update(lanes, row.Q_MAX + i, larger(z, lanes[row.Q_MAX + i]))
        row.update(lanes, row.Q_MIN + i, smaller(z, lanes[row.Q_MIN + i]))
        lanes[row.DISSIPATION + i] += resisted * dq
        lanes[row.DEFECT + i] += choose(moves, term, 0.0)
        lanes[row.VISCOUS_LOSS + i] += v * dq * dq
        owed = larger(owed, choose(stays, 0.0, left))
        row.update(lanes, row.OWED + i, owed)
        owing += owed > 0
        moving += moves
    return owing, moving


class Newton:
    """A landscape adds its constants, `at` and `probe`. It may add a `survey` that needs no search."""

    def survey(self: Any, pieces: np.ndarray, values: np.ndarray, search: Any) -> int:
        return search_pieces(self, pieces, values, search)

    def invert(self: Any, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        return solve(self, piece.q_lo, piece.q_hi, y, v, q, tally)

    def step_defect(self: Any, q0: float, g0: float, q1: float, g1: float) -> float:
        return _step_defect(self, q0, g0, q1, g1)

    def across_nodes(
        self: Any, piece: Record, run: Run, first: int, stop: int, shift: float, q: float, y: float,
        work: np.ndarray, tally: Record,
    ) -> tuple[float, float]:  # fmt: skip
        return _across_nodes(self, piece, part(run.ell, first, stop), shift, q, y, work, tally)

    def glide(
        self: Any, lanes: np.ndarray, count: int, ell: np.ndarray, rate: np.ndarray, node: int
    ) -> tuple[int, int]:
        owing = moving = 0
        for n in range(node, node + row.STRIDE):
            left = float(node + row.STRIDE - n)
            owing, moving = _glide_once(self, lanes, count, ell[n + 1], rate[min(n, len(rate) - 1)], left)
        return owing, moving
