"""Cholesky's method on the rows and columns of a set of marks. LAPACK would allocate, and costs more to call."""

from rie_fast.kernels.coupled.sites import has
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit

_SINGULAR = 1e-14  # a pivot below this share of its diagonal entry is rounding


@jit
def factorise(w: Record, marks: int, shift: float) -> bool:
    """Factor `matrix` + shift·I as LDLᵀ, keeping 1/D. Returns whether it is positive definite."""
    for i in range(w.n):
        if has(marks, i):
            pivot = diagonal = w.matrix[i, i] + shift
            for j in range(i):
                entry = 0.0
                if has(marks, j):
                    entry = w.matrix[i, j]
                    for k in range(j):
                        entry -= w.factor[k, i] * w.factor[j, k]
                    w.factor[i, j] = entry * w.factor[j, j]
                    pivot -= entry * w.factor[i, j]
                else:
                    w.factor[i, j] = 0.0
                w.factor[j, i] = entry
            if not pivot > _SINGULAR * abs(diagonal):
                return False
            w.factor[i, i] = 1.0 / pivot
    return True


@jit
def solve(w: Record, marks: int) -> None:
    """Set `step` from the residual `r` and the last factors. It is 0 for the other marks."""
    for i in range(w.n):
        total = 0.0
        if has(marks, i):
            total = w.r[i]
            for j in range(i):
                total -= w.factor[i, j] * w.step[j]
        w.step[i] = total
    for i in range(w.n - 1, -1, -1):
        if has(marks, i):
            total = w.step[i] * w.factor[i, i]
            for j in range(i + 1, w.n):
                if has(marks, j):
                    total -= w.factor[j, i] * w.step[j]
            w.step[i] = total


@jit
def take_hessian(w: Record, site: Record) -> None:
    for i in range(w.n):
        for j in range(w.n):
            w.matrix[i, j] = site.h[i, j]


@jit
def bent(w: Record, site: Record, marks: int, strictly: bool) -> int:
    """Those of the marks in which F is not convex here, or not strictly so, with all that are coupled to them."""
    take_hessian(w, site)
    if factorise(w, marks, 0.0):
        return 0
    found = 0
    while marks:
        group, size = marks & -marks, 0.0
        for _ in range(w.n):
            for i in range(w.n):
                for j in range(w.n):
                    if has(group, i) and has(marks, j) and site.h[i, j] != 0:
                        group, size = group | 1 << j, max(size, abs(site.h[i, j]))
        if not factorise(w, group, 0.0 if strictly else 1e-12 * size + 1e-300):
            found |= group
        marks &= ~group
    return found
