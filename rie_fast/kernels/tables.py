"""Make a table of loads, indexed by its monotone runs."""

import math

import numpy as np

from rie_fast.kernels.layout import LOAD_NOT_FINITE, OK, Loadings, Table
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.machine import call_function, item, part, smaller


@inline
def _back_along(ell: np.ndarray, squares: np.ndarray, node: int, s: float) -> tuple[int, float]:
    """Where the run in the direction s that ends at `node` begins, and its sum of squares.

    The sums run back from the end: most flows last until there, and then lose no digits.
    """
    total = 0.0
    while node >= 4:  # four at a time, which takes three of the additions off the chain
        five, sums = part(ell, node - 4, node + 1), part(squares, node - 4, node)
        x0, x1, x2, x3, x4 = s * five[0], s * five[1], s * five[2], s * five[3], s * five[4]
        a, b, c, d = x4 - x3, x3 - x2, x2 - x1, x1 - x0
        if smaller(smaller(a, b), smaller(c, d)) < 0:
            break
        a *= a
        b = a + b * b
        c = b + c * c
        d = c + d * d
        sums[3], sums[2], sums[1], sums[0] = total + a, total + b, total + c, total + d
        node, total = node - 4, total + d
    while node > 0 and not s * (ell[node] - ell[node - 1]) < 0:
        node, total = node - 1, total + (ell[node] - ell[node - 1]) ** 2
        squares[node] = total
    return node, total


@jit
def make_table(loadings: Loadings, i: int, table: Table) -> tuple[int, int]:
    """Fill the table with loading i. Returns its number of runs and its status."""
    ell, squares, turns = table
    evaluated = (len(ell) + 1) // 2 if loadings.mirrored else len(ell)
    source = loadings.shapes[loadings.which[i]]
    call_function(loadings.response, source, loadings.scales[i], loadings.rows[i], ell, evaluated)
    first_half, rest = part(ell, 0, len(ell) - evaluated), part(ell, evaluated, len(ell))
    for n in range(len(rest)):
        rest[n] = item(first_half, len(rest) - 1 - n)

    node, count, total = len(ell) - 1, 0, 0.0
    while node > 0 and math.isfinite(total):
        turns[count], count, moving = node, count + 1, node
        while moving > 1 and ell[moving] == ell[moving - 1]:
            moving -= 1
        if ell[moving] > ell[moving - 1]:
            node, total = _back_along(ell, squares, node, 1.0)
        else:
            node, total = _back_along(ell, squares, node, -1.0)
    turns[count] = 0
    return count, loadings.status[i] if math.isfinite(total) or loadings.status[i] != OK else LOAD_NOT_FINITE
