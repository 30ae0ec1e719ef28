"""A landscape as a list of pieces: see `layout.PIECE`."""

import math
from typing import Any

import numpy as np

from rie_fast.kernels.floats import clamp, near
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import LOWER, MAX_PIECES, OK, OWN, Q0, UNKNOWN, UPPER, Landscapes, Record
from rie_fast.kernels.lowlevel.options import inline, jit


@inline
def end(piece: Record, s: int) -> tuple[float, float]:
    """(q, g) at the end of a piece in the direction s."""
    return (piece.q_hi, piece.g_hi) if s > 0 else (piece.q_lo, piece.g_lo)


@inline
def reach(model: Landscape, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
    """The state on a piece that comes nearest to g(z) + v(z - q) = y."""
    if piece.q_lo == piece.q_hi or y <= piece.g_lo + v * (piece.q_lo - q):
        return piece.q_lo
    if y >= piece.g_hi + v * (piece.q_hi - q):
        return piece.q_hi
    return model.invert(piece, y, v, q, tally)


@jit
def put(piece: Record, q_lo: float, q_hi: float, g_lo: float, g_hi: float, q_rest: float, status: int) -> None:
    piece.q_lo, piece.q_hi, piece.g_lo, piece.g_hi = q_lo, q_hi, g_lo, g_hi
    piece.q_rest, piece.status = clamp(q_rest, q_lo, q_hi), status
    piece.up_to = piece.down_to = UNKNOWN


@jit
def confine(model: Landscape, pieces: np.ndarray, count: int, row: np.ndarray) -> int:
    """Cut the known pieces `pieces[1:count + 1]` to the bounds, and move them to the front between walls."""
    lower, upper = row[LOWER], row[UPPER]
    g_lower, g_upper = model.probe(lower)[1], model.probe(upper)[1]
    kept = 0
    if lower > -math.inf:
        put(pieces[0], lower, lower, -math.inf, g_lower, lower, OK)
        kept = 1
    for b in range(1, count + 1):
        piece = pieces[b]
        if piece.q_hi > lower and piece.q_lo < upper:
            q_lo, g_lo = (lower, g_lower) if piece.q_lo < lower else (piece.q_lo, piece.g_lo)
            q_hi, g_hi = (upper, g_upper) if piece.q_hi > upper else (piece.q_hi, piece.g_hi)
            put(pieces[kept], q_lo, q_hi, g_lo, g_hi, piece.q_rest, OK)
            if kept == 1 and near(q_lo, lower):
                pieces[0].g_hi = g_lo  # a bound on a corner feels the slope on its inner side
            kept += 1
    if upper < math.inf:
        put(pieces[kept], upper, upper, g_upper, math.inf, upper, OK)
        kept += 1
    return kept


@jit
def _number(pieces: np.ndarray) -> None:
    pieces[0].chain = pieces[0].well = 0
    for b in range(1, len(pieces)):
        left, right = pieces[b - 1], pieces[b]
        barrier = right.g_lo < left.g_hi
        right.well = left.well + barrier
        right.chain = left.chain + (barrier or not near(left.q_hi, right.q_lo))


@jit
def well_in_gap(pieces: np.ndarray, left: int, g: float) -> int:
    """The well of a state between the pieces `left` and `left + 1`: the one that it would slide into."""
    return pieces[left].well if g >= 0 else pieces[left + 1].well


@jit
def _place_start(model: Landscape, pieces: np.ndarray, count: int, q0: float, terrain: Record) -> int:
    """Find q0's piece. Friction can hold a state between two pieces, and it then gets a piece of its own."""
    q0 = clamp(q0, pieces[0].q_lo, pieces[count - 1].q_hi)
    b = 0
    while pieces[b].q_hi < q0 and not (pieces[b].q_lo == pieces[b].q_hi and near(pieces[b].q_hi, q0)):
        b += 1
    if pieces[b].status != OK and b + 1 < count and near(pieces[b + 1].q_lo, q0):
        b += 1
    g0 = model.probe(q0)[1]
    if q0 < pieces[b].q_lo and not near(q0, pieces[b].q_lo):
        well = well_in_gap(pieces, b - 1, g0)
        for moved in range(count, b, -1):
            pieces[moved] = pieces[moved - 1]
            pieces[moved].chain += 2
        put(pieces[b], q0, q0, g0, g0, q0, OK)
        pieces[b].chain, pieces[b].well = pieces[b - 1].chain + 1, well
        count += 1
    piece = pieces[b]
    terrain.start, terrain.status = b, piece.status
    terrain.q0, terrain.g0 = clamp(q0, piece.q_lo, piece.q_hi), clamp(g0, piece.g_lo, piece.g_hi)
    return count


@jit
def survey_all(blank: Landscape, landscapes: Landscapes, done: int, search: Any) -> int:
    """Survey the rows from `done` on, for as long as there is room. Returns how many are then done."""
    rows, constants, terrains, pieces = landscapes
    used = terrains[done - 1].stop if done else 0
    while done < len(rows) and used + MAX_PIECES <= len(pieces):
        row, terrain, free = rows[done], terrains[done], pieces[used:]
        model = blank.at(row[OWN:])
        for c in range(len(model)):
            constants[done, c] = model[c]
        count = model.survey(free, row, search)
        if count > 0:
            _number(free[:count])
            count = _place_start(model, free, count, row[Q0], terrain)
        else:
            terrain.status, count = -count, 0
        terrain.first, terrain.stop = used, used + count
        used += count
        done += 1
    return done
