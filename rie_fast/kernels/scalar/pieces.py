"""A landscape as a list of pieces: see `layout.PIECE`."""

import math
from typing import NamedTuple

from rie_fast.kernels.floats import NOISE, TINY, clamp, near
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record, copy_record, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import OK
from rie_fast.kernels.roots import first_positive
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import FOLD, LOWER, Q0, UNKNOWN, UPPER, WELL, Landscapes

MOST_KNOWN_PIECES = 5  # two wells, two bounds, and the start
_FAR = 1e150  # the end of a piece that has none, finite so that it can bracket a root
ABOVE_ZERO = 2.0**-1022


@inline
def end(piece: Record, s: int) -> tuple[float, float]:
    """(q, g) at the end of a piece in the direction s."""
    return (piece.q_hi, piece.g_hi) if s > 0 else (piece.q_lo, piece.g_lo)


@inline
def reach(landscape: Landscape, piece: Record, y: float, v: float, q: float, state: Record) -> float:
    """The state on a piece that comes nearest to g(z) + v(z - q) = y."""
    if piece.q_lo == piece.q_hi or y <= piece.g_lo + v * (piece.q_lo - q):
        return piece.q_lo
    if y >= piece.g_hi + v * (piece.q_hi - q):
        return piece.q_hi
    return landscape.invert(piece, y, v, q, state)


@inline
def set_piece(piece: Record, q_lo: float, q_hi: float, g_lo: float, g_hi: float, q_rest: float, status: int) -> None:
    piece.q_lo, piece.q_hi, piece.g_lo, piece.g_hi = q_lo, q_hi, g_lo, g_hi
    piece.fold_lo, piece.fold_hi, piece.q_rest, piece.status = -math.inf, math.inf, clamp(q_rest, q_lo, q_hi), status
    piece.up_to = piece.down_to = UNKNOWN
    piece.barrier = math.nan


@inline
def well_in_gap(pieces: Pointer, left: int, g: float) -> int:
    """The well of a state between the pieces `left` and `left + 1`: the one that it would slide into."""
    return item(pieces, left if g >= 0 else left + 1).well


@inline
def just_past(q: float, s: int) -> float:
    """So that a corner at q shows its side in the direction s."""
    return q + s * (2 * NOISE * abs(q) + TINY)


class _Downhill(NamedTuple):
    landscape: Landscape

    def value_at(self, x: float) -> float:
        return -self.landscape.probe(x)[1]


@jit
def barrier(landscape: Landscape, pieces: Pointer, left: int) -> float:
    """Where `well_in_gap` changes: where g falls through 0, or else at an end of the gap."""
    piece, stop = item(pieces, left), item(pieces, left + 1).q_lo
    if math.isnan(piece.barrier):
        low, high = just_past(piece.q_hi, 1), just_past(stop, -1)
        top = first_positive(_Downhill(landscape), low, high) if low < high else low
        piece.barrier = piece.q_hi if top == low else (stop if top == high else top)
    return piece.barrier


@inline
def _number(pieces: Pointer, count: int) -> None:
    item(pieces, 0).chain = item(pieces, 0).well = 0
    for b in range(1, count):
        left, right = item(pieces, b - 1), item(pieces, b)
        barrier = right.g_lo < left.g_hi
        right.well = left.well + barrier
        right.chain = left.chain + (barrier or not near(left.q_hi, right.q_lo))


@jit
def chart(pieces: Pointer, count: int, q0: float, g0: float, terrain: Record) -> None:
    """Number the pieces, and find q0's. Friction can hold a state between two, and it then gets one of its own."""
    _number(pieces, count)
    q0, b = clamp(q0, item(pieces, 0).q_lo, item(pieces, count - 1).q_hi), 0
    while item(pieces, b).q_hi < q0:
        if item(pieces, b).q_lo == item(pieces, b).q_hi and near(item(pieces, b).q_hi, q0):
            break
        b += 1
    if item(pieces, b).status != OK and b + 1 < count and near(item(pieces, b + 1).q_lo, q0):
        b += 1
    piece = item(pieces, b)
    if q0 < piece.q_lo and not near(q0, piece.q_lo):
        well = well_in_gap(pieces, b - 1, g0)
        for moved in range(count, b, -1):
            copy_record(item(pieces, moved - 1), item(pieces, moved))
            item(pieces, moved).chain += 2
        set_piece(piece, q0, q0, g0, g0, q0, OK)
        piece.chain, piece.well, count = item(pieces, b - 1).chain + 1, well, count + 1
    terrain.count, terrain.start, terrain.status = count, b, piece.status
    terrain.q0, terrain.g0 = clamp(q0, piece.q_lo, piece.q_hi), clamp(g0, piece.g_lo, piece.g_hi)


@jit
def _confine(pieces: Pointer, count: int, lower: float, g_lower: float, upper: float, g_upper: float) -> int:
    """Cut the pieces to the bounds, which become pieces too. Returns their new number."""
    for b in range(count, 0, -1):
        copy_record(item(pieces, b - 1), item(pieces, b))
    kept = int(lower > -math.inf)
    set_piece(item(pieces, 0), lower, lower, -math.inf, g_lower, lower, OK)
    for b in range(1, count + 1):
        piece = item(pieces, b)
        if piece.q_hi > lower and piece.q_lo < upper:
            if piece.q_lo < lower:
                piece.q_lo, piece.g_lo = lower, g_lower
            if piece.q_hi > upper:
                piece.q_hi, piece.g_hi = upper, g_upper
            piece.q_rest = clamp(piece.q_rest, piece.q_lo, piece.q_hi)
            if kept == 1 and near(piece.q_lo, lower):
                item(pieces, 0).g_hi = piece.g_lo  # a bound on a corner feels the slope on its inner side
            if kept != b:
                copy_record(piece, item(pieces, kept))
            kept += 1
    if upper < math.inf:
        set_piece(item(pieces, kept), upper, upper, g_upper, math.inf, upper, OK)
    return kept + (upper < math.inf)


@jit
def survey_built_ins(kind: Landscape, landscapes: Landscapes, wells: int) -> None:
    """Their pieces are known: one, or two that mirror each other."""
    table, used = landscapes.table, 0
    for i in range(table.shape[1]):
        landscape, pieces = kind.at(landscapes, i), pointer(landscapes.pieces, used)
        q0, lower, upper = entry_of(table, Q0, i), entry_of(table, LOWER, i), entry_of(table, UPPER, i)
        left, right, count, bounded = item(pieces, 0), item(pieces, 1), wells, lower > -math.inf or upper < math.inf
        if wells == 1:
            set_piece(left, -_FAR, _FAR, -math.inf, math.inf, 0.0, OK)
        else:
            well, fold = entry_of(table, WELL, i), entry_of(table, FOLD, i)
            g = landscape.probe(-fold)[1]
            set_piece(left, -_FAR, -fold + 0.0, -math.inf, g, -well, OK)
            set_piece(right, max(fold, ABOVE_ZERO), _FAR, -g, math.inf, well, OK)
            if fold > 0:  # or else the wells meet in a corner
                left.fold_hi, right.fold_lo = g, -g
            if g > 0 and not bounded and abs(q0) >= fold and q0 != 0:  # equal wells trade places at y = 0
                left.up_y, left.up_to, left.up_noise = 0.0, 1, NOISE * g
                right.down_y, right.down_to, right.down_noise = 0.0, 0, NOISE * g
        if bounded:
            count = _confine(pieces, count, lower, landscape.probe(lower)[1], upper, landscape.probe(upper)[1])
        terrain = item(landscapes.terrains, i)
        chart(pieces, count, q0, landscape.probe(q0)[1], terrain)
        terrain.first, terrain.hidden, used = used, False, used + terrain.count
