"""Cholesky's method on the rows and columns of a set of marks. LAPACK would allocate, and costs more to call."""

from rie_fast.kernels.coupled.sites import has
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit

_SINGULAR = 1e-14  # a pivot below this share of its diagonal entry is rounding
_FLAT, _LEAST_SHIFT = 1e-12, 1e-300  # ground that bends down by less than this share of its largest bend is flat


@jit
def factorise(work: Record, marks: int, shift: float) -> bool:
    """Factor `matrix` + shift·I as LDLᵀ, keeping 1/D. Returns whether it is positive definite."""
    newton = work.newton
    for i in range(work.n):
        if has(marks, i):
            pivot = diagonal = newton.matrix[i, i] + shift
            for j in range(i):
                entry = 0.0
                if has(marks, j):
                    entry = newton.matrix[i, j]
                    for k in range(j):
                        entry -= newton.factor[k, i] * newton.factor[j, k]
                    newton.factor[i, j] = entry * newton.factor[j, j]
                    pivot -= entry * newton.factor[i, j]
                else:
                    newton.factor[i, j] = 0.0
                newton.factor[j, i] = entry
            if not pivot > _SINGULAR * abs(diagonal):
                return False
            newton.factor[i, i] = 1.0 / pivot
    return True


@jit
def solve(work: Record, marks: int) -> None:
    """Set `move` from the residual `r` and the last factors. It is 0 for the other marks."""
    newton = work.newton
    for i in range(work.n):
        total = 0.0
        if has(marks, i):
            total = newton.r[i]
            for j in range(i):
                total -= newton.factor[i, j] * newton.move[j]
        newton.move[i] = total
    for i in range(work.n - 1, -1, -1):
        if has(marks, i):
            total = newton.move[i] * newton.factor[i, i]
            for j in range(i + 1, work.n):
                if has(marks, j):
                    total -= newton.factor[j, i] * newton.move[j]
            newton.move[i] = total


@jit
def take_hessian(work: Record, site: Record) -> None:
    for i in range(work.n):
        for j in range(work.n):
            work.newton.matrix[i, j] = site.h[i, j]


@jit
def bent(work: Record, site: Record, marks: int, strictly: bool) -> int:
    """Those of the marks in which F is not convex here, or not strictly so, with all that are coupled to them."""
    take_hessian(work, site)
    if factorise(work, marks, 0.0):
        return 0
    found = 0
    while marks:
        group, size = marks & -marks, 0.0
        for _ in range(work.n):
            for i in range(work.n):
                for j in range(work.n):
                    if has(group, i) and has(marks, j) and site.h[i, j] != 0:
                        group, size = group | 1 << j, max(size, abs(site.h[i, j]))
        if not factorise(work, group, 0.0 if strictly else _FLAT * size + _LEAST_SHIFT):
            found |= group
        marks &= ~group
    return found
