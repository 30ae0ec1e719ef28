"""The weights of a panel: a quadrature rule for the defect of some whole steps, which depends on the loading alone.

Let x run from -1 to 1 over the panel's loads, and let w(x) be the distance from x to the next node. The defect is
∫ w dq times the panel's half-width. If q(x) is the polynomial of degree 15 with the true values and slopes at the 8
points `PLACES`, that is a weighted sum of those 16 numbers. The weights follow from the moments of w.
"""

import numpy as np
from numpy.polynomial import chebyshev

from rie_fast.kernels.lowlevel.memory import Pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save, spread, total

_TERMS = 2 * WIDTH
PLACES = -np.cos(np.pi * np.arange(WIDTH) / (WIDTH - 1))  # both ends among them, so that nothing hides between panels

_SLOPES = chebyshev.chebder(np.eye(_TERMS))  # column k is T_k', in Chebyshev's polynomials
# Row k takes the values and then the slopes to the coefficient of T_k.
COEFFICIENTS = np.linalg.inv(
    np.vstack([chebyshev.chebvander(PLACES, _TERMS - 1), chebyshev.chebvander(PLACES, _TERMS - 2) @ _SLOPES])
).copy()


def _slopes_in_powers() -> np.ndarray:
    """Row j has the coefficient of x^j in each T_k', over (j + 1)(j + 2)."""
    table = np.zeros((_TERMS - 1, _TERMS))
    for k in range(1, _TERMS):
        table[:k, k] = chebyshev.cheb2poly(_SLOPES[:k, k])
    j = np.arange(_TERMS - 1)[:, None]
    return table / ((j + 1) * (j + 2))


_POWERS = _slopes_in_powers()
_new_sums, _new_row = stack(float, WIDTH * _TERMS), stack(float, _TERMS)


@inline
def _multiply(vector: Pointer, size: int, matrix: np.ndarray, out: Pointer) -> None:
    left = right = spread(0.0)
    for j in range(size):
        left += vector[j] * load(matrix, j * _TERMS)
        right += vector[j] * load(matrix, j * _TERMS + WIDTH)
    save(out, 0, left)
    save(out, WIDTH, right)


@jit
def weigh(ell: Pointer, steps: int, weights: Pointer) -> None:
    """Set the 16 weights of the panel that begins at `ell`.

    Over a step from a to b, ∫(b - x) x^j dx is (b - a)² times the divided difference of x^(j+2) at (a, a, b), over
    (j + 1)(j + 2). That difference is the sum of all products of j factors from those three, which has no cancellation
    and follows by recurrence. The large entries of _POWERS magnify rounding, but only that of the high coefficients,
    which are small. So the two matrices must not be multiplied into one.
    """
    sums, row = _new_sums(), _new_row()
    middle, scale = 0.5 * (ell[0] + ell[steps]), 2.0 / (ell[steps] - ell[0])
    for j in range(_TERMS - 1):
        save(sums, j * WIDTH, 0.0)
    for n in range(0, steps, WIDTH):
        start, stop = load(ell, n), load(ell, n + 1)
        a, b, rise = (start - middle) * scale, (stop - middle) * scale, (stop - start) * scale
        of_b = of_ab = of_aab = rise * rise
        for j in range(_TERMS - 1):
            save(sums, j * WIDTH, load(sums, j * WIDTH) + of_aab)
            of_b *= b
            of_ab = a * of_ab + of_b
            of_aab = a * of_aab + of_ab
    for j in range(_TERMS - 1):
        row[j] = total(load(sums, j * WIDTH))
    _multiply(row, _TERMS - 1, _POWERS, row)
    _multiply(row, _TERMS, COEFFICIENTS, weights)
