"""Newton's method on many nodes of one flow at once.

A flowing state depends on the load alone, so the nodes of a flow do not depend on each other and can share
SIMD lanes. A cubic through the ends of a window predicts them so well that one correction mostly finishes each.
"""

import numpy as np

from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.lane_rows import update
from rie_fast.kernels.layout import WINDOW, Record
from rie_fast.kernels.lowlevel.options import inline, jit, summing
from rie_fast.kernels.machine import choose

WIDEST = WINDOW
SHORTEST = 16  # the loops run over whole multiples of this, which leaves them no scalar remainder
_Y, _Q, _H = range(7, 3 * (WINDOW + 8), WINDOW + 8)  # each row holds the state before the window, then the nodes

# A correction of c, as a share of the window's width, leaves an error well under c² of it.
_CORRECTION = 3e-5
_LATER_CORRECTION = 3e-7  # a window that needs a second pass is more curved
_CUBIC_CORRECTION = 1e-3  # where g is a cubic the line for h' is exact, and the error is c³
_MOST_PASSES = 5
_QUADRATURE = 1e-10  # a generous bound on the relative error of Hermite's rule must stay below this


@inline
def _hermite(
    q: float, dq: float, f0: float, f1: float, g0: float, g1: float, h0: float, h1: float
) -> tuple[float, float, bool]:
    """∫(g1 - g) dq over a smooth step by Hermite's rule and by the energies, and whether the rule is exact.

    The energies give a difference that rounding swamps in a small step. The rule is taken as exact where it
    agrees with them to within that rounding, or where g is as good as straight.
    """
    rule = dq * (0.5 * (g1 - g0) + dq * (h1 - h0) * (1 / 12))
    direct = g1 * dq - (f1 - f0)
    agree = abs(direct - rule) <= 2 * NOISE * (abs(f0) + abs(f1) + abs(g1) * (abs(q) + abs(dq)))
    straight = (abs(h1 - h0) <= 1e-3 * abs(h0)) & (abs(g1 - g0 - 0.5 * dq * (h0 + h1)) <= 1e-7 * abs(g1 - g0))
    return rule, direct, agree | straight


@inline
def area(q: float, dq: float, f0: float, f1: float, g0: float, g1: float, h0: float, h1: float) -> float:
    """The defect of one smooth step."""
    rule, direct, exact = _hermite(q, dq, f0, f1, g0, g1, h0, h1)
    return choose(exact, rule, direct)


@summing
def _total(work: np.ndarray, size: int) -> float:
    total = 0.0
    for i in range(size):
        dq = work[_Q + i + 1] - work[_Q + i]
        total += dq * ((work[_Y + i + 1] - work[_Y + i]) + dq * (work[_H + i + 1] - work[_H + i]) * (1 / 6))
    return 0.5 * total


@summing
def _add(total: float, term: float) -> float:
    return total + term


@inline
def _correct(model: Landscape, work: np.ndarray, size: int, q: float, bend: float, bend_slope: float) -> float:
    """One step of Halley's method at each node, with h'/2 = bend + bend_slope·(z - q). Returns Σ step²."""
    squares = 0.0
    for i in range(size):
        z = work[_Q + 1 + i]
        _, g, h, _ = model.probe(z)
        half_bend, residual = bend + bend_slope * (z - q), work[_Y + 1 + i] - g
        correction = residual * h / (h * h + half_bend * residual)
        work[_Q + 1 + i], work[_H + 1 + i] = z + correction, h + 2 * half_bend * correction
        squares = _add(squares, correction * correction)
    return squares


@jit
def solve_window(
    model: Landscape, piece: Record, ell: np.ndarray, shift: float, q: float, y: float, work: np.ndarray
) -> tuple[float, float, float]:
    """The defect of the steps from (q, y) through these loads, the last state, and the slack.

    The slack is how many times the accuracy exceeds what is needed. Below 1, or NaN, the results are void.
    """
    size = len(ell)
    y_last = ell[size - 1] - shift
    if y_last == y:
        return 0.0, q, 1e3
    # Any point of the graph of g serves as the far end, so it needs no solve: only to be near the last node.
    f0, _, h0, _ = model.probe(q)
    q1 = clamp(q + (y_last - y) / h0, piece.q_lo, piece.q_hi)
    f1, y1, h1, _ = model.probe(q1)
    width, per_y, c1 = q1 - q, 1.0 / (y1 - y), 1.0 / h0
    chord = width * per_y
    c2, c3 = (3 * chord - 2 * c1 - 1.0 / h1) * per_y, (c1 + 1.0 / h1 - 2 * chord) * per_y * per_y
    # The same data give h' as a straight line over the window, with which a correction is Halley's.
    per_q = 1.0 / width
    bend = (3 * (y1 - y) * per_q - 2 * h0 - h1) * per_q
    bend_slope = 3 * (h0 + h1 - 2 * (y1 - y) * per_q) * per_q * per_q

    padded = (size + SHORTEST - 1) // SHORTEST * SHORTEST
    work[_Y], work[_Q], work[_H] = y, q, h0
    for i in range(size):
        rise = ell[i] - shift - y
        work[_Y + i + 1], work[_Q + i + 1] = ell[i] - shift, q + rise * (c1 + rise * (c2 + rise * c3))
    for i in range(size, padded):
        work[_Y + i + 1], work[_Q + i + 1] = y_last, work[_Q + size]
    rule, direct, exact = _hermite(q, width, f0, f1, y, y1, h0, h1)
    passes, tolerance, low, high = 1, _CUBIC_CORRECTION if exact else _CORRECTION, piece.q_lo, piece.q_hi
    while not _correct(model, work, padded, q, bend, bend_slope) <= (tolerance * (work[_Q + size] - q)) ** 2:
        if passes == _MOST_PASSES:
            return 0.0, q, 0.0
        passes, tolerance = passes + 1, _CORRECTION if exact else _LATER_CORRECTION
        for i in range(padded):
            update(work, _Q + i + 1, clamp(work[_Q + i + 1], low, high))
    defect, q_last, slack = _total(work, padded), work[_Q + size], 1e3

    # The rule's error grows as the fifth power of a step, so its error over the whole window bounds the sum.
    if not exact:
        share = defect / rule
        slack = (_QUADRATURE * defect / (direct - rule)) ** 2 / abs(share) ** 5
    return defect, q_last, slack if piece.q_lo <= q_last <= piece.q_hi else 0.0
