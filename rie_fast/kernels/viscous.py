"""One backward-Euler step with viscosity: the first z along the force at which g(z) + v(z - q) = ℓ - sρ."""

import math

import numpy as np

from rie_fast.kernels.accounts import note_jump, note_move
from rie_fast.kernels.floats import NOISE, clamp, midpoint, near
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import NOT_CONVERGED, OK, Point, Record
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.pieces import end, reach, well_in_gap
from rie_fast.kernels.window import area


@jit
def _cross_gap(
    model: Landscape, start: float, stop: float, s: int, y: float, v: float, q: float, tally: Record
) -> float:
    """The first root between two pieces, or NaN if the state crosses all the way.

    As g falls here, a step of the shortfall over v cannot pass a root. Newton's step is used where it is longer,
    but it may at most double, and never covers more than a small share of the gap.
    """
    z, stride, beyond = start, 0.0, math.nan
    tally.flowing += 1
    for _ in range(2000):
        _, g, h, _ = model.probe(z)
        shortfall = s * (y - g - v * (z - q))
        if abs(shortfall) <= NOISE * (abs(y) + abs(g) + v * abs(z)):
            tally.residual = max(tally.residual, abs(shortfall))
            return z
        if shortfall < 0:
            beyond = z
        elif z == stop:
            return math.nan
        else:
            start = z
        newton = shortfall / (h + v) if h + v > 0 else math.inf
        if math.isnan(beyond):
            stride = max(shortfall / v, min(newton, 2 * stride, abs(stop - q) / 64))
            z = s * min(s * z + stride, s * stop)
        else:
            z += s * newton
            if not s * start < s * z < s * beyond:
                z = midpoint(start, beyond)
                if z in (start, beyond):
                    return z
        tally.iterations += 1
    tally.status = NOT_CONVERGED
    return z


@inline
def viscous_step(
    model: Landscape, pieces: np.ndarray, point: Point, tally: Record, ell: float, rate: float, node: int
) -> None:
    """Step to the load `ell`. The state is on the piece `tally.piece`, or in a gap beside it."""
    q, g0, b, v = tally.q, tally.y, tally.piece, point.epsilon * rate
    s = 1 if ell > g0 else -1
    rho = point.rho if s > 0 else point.rho_down
    y = ell - s * rho
    if s * (y - g0) <= NOISE * (abs(ell) + rho):
        return

    z, smooth = q, True
    if s * (q - end(pieces[b], s)[0]) > 0:
        b += s
    while True:
        piece = pieces[b]
        entry = end(piece, -s)[0]
        if s * (entry - z) > 0 and not near(entry, z):
            root = _cross_gap(model, z, entry, s, y, v, q, tally)
            if not math.isnan(root):
                z, g1 = root, model.probe(root)[1]
                well = well_in_gap(pieces, b - 1 if s > 0 else b, g1)
                break
            smooth = False
        if piece.status != OK:
            tally.status = piece.status
            return
        exit_, g_exit = end(piece, s)
        if s * (y - g_exit - v * (exit_ - q)) <= NOISE * abs(y):
            z = reach(model, piece, y, v, q, tally)
            g1, well = clamp(y - v * (z - q), piece.g_lo, piece.g_hi), piece.well
            break
        z, b, smooth = exit_, b + s, False

    dq = z - q
    f0, _, h0, _ = model.probe(q)
    f1, _, h1, _ = model.probe(z)
    tally.defect += area(q, dq, f0, f1, g0, g1, h0, h1) if smooth else (y - v * dq) * dq - (f1 - f0)
    tally.viscous_loss += v * dq * dq
    if well != tally.well:
        note_jump(tally, z, ell, node)
    note_move(tally, z, rho)
    tally.y, tally.piece, tally.well = g1, b, well
