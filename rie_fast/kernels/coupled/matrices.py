"""Linear algebra on the rows and columns of a set of marks. LAPACK would allocate, and costs more to call."""

from rie_fast.kernels.coupled.layout import new_matrix
from rie_fast.kernels.coupled.sites import curvatures, no_marks
from rie_fast.kernels.coupled.tolerances import FLAT
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Mask, Pack, choose, places, some, spread
from rie_fast.kernels.lowlevel.structs import Struct

_SINGULAR = 1e-14  # a pivot below this share of its diagonal entry is rounding


@jit
def solve(n: int, matrix: Pointer, shift: Pack, marks: Mask, r: Pack) -> tuple[bool, Pack]:
    """Whether `matrix` with `shift` on its diagonal is positive definite, and if so the move that it gives under r.

    Gauss and Jordan's elimination, a column at a time. Without pivoting, it does not depend on the marks' units.
    """
    columns, move = new_matrix(), choose(marks, r, 0.0)
    for j in range(n):
        columns[j] = choose(marks, matrix[j] + choose(places() == j, shift, 0.0), 0.0)
    for k in range(n):
        if marks[k]:
            pivot, row = columns[k][k], places() == k
            if not pivot > _SINGULAR * abs(matrix[k][k] + shift[k]):
                return False, move
            factors = choose(row, -1.0, columns[k]) * (1 / pivot)
            move = choose(row, 0.0, move) - factors * move[k]
            for j in range(k + 1, n):
                columns[j] = choose(row, 0.0, columns[j]) - factors * columns[j][k]
    return True, move


@inline
def flatness(point: Struct, site: Struct) -> Pack:
    """The shift that makes flat ground positive definite."""
    return FLAT * (abs(curvatures(point, site)) + point.force / point.unit)


@jit
def bent(point: Struct, site: Struct, marks: Mask, strictly: bool) -> Mask:
    """Those of the marks in which F is not convex here, or not strictly so, with all that are coupled to them."""
    found, shift = no_marks(), spread(0.0) if strictly else flatness(point, site)
    if solve(point.n, site.h, shift, marks, shift)[0]:
        return found
    for first in range(point.n):
        group = marks & (places() == first)
        if some(group):
            for _ in range(point.n):
                for i in range(point.n):
                    group |= marks & (site.h[i] != 0) if group[i] else group
            found |= no_marks() if solve(point.n, site.h, shift, group, shift)[0] else group
            marks &= ~group
    return found
