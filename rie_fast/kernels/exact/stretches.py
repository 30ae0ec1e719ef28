"""The landscape as a viscous mark crosses it: pieces, and the gaps between them, in turn.

Stretch 2b is the piece b, and stretch 2b + 1 is the gap after it. Either may have no width. No step skips a stretch, so
none can miss a narrow well.
"""

import math

from rie_fast.kernels.floats import near
from rie_fast.kernels.lowlevel.memory import Pointer, item
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.scalar.pieces import end, just_past


@inline
def is_gap(stretch: int) -> bool:
    return stretch % 2 == 1


@inline
def edge(pieces: Pointer, stretch: int, s: int) -> float:
    """The state at which a stretch ends in the direction s."""
    if is_gap(stretch):
        return end(item(pieces, (stretch + s) // 2), -s)[0]
    return end(item(pieces, stretch // 2), s)[0]


@inline
def at_edge(pieces: Pointer, stretch: int, s: int, q: float) -> bool:
    return s * (edge(pieces, stretch, s) - q) <= 0 or near(edge(pieces, stretch, s), q)


@inline
def inner_edge(pieces: Pointer, stretch: int, s: int) -> float:
    """The last state at which g is that of this stretch. A gap's edge may be a corner, which belongs to the piece."""
    q = edge(pieces, stretch, s)
    return just_past(q, -s) if is_gap(stretch) else q


@inline
def last_smooth(pieces: Pointer, stretch: int, s: int) -> int:
    """The stretch in which a step from this one must end: the next if a fold joins them, or else this one."""
    piece = item(pieces, (stretch + s) // 2 if is_gap(stretch) else stretch // 2)
    fold = piece.fold_hi if (s > 0) != is_gap(stretch) else piece.fold_lo
    return stretch + s if math.isfinite(fold) else stretch
