"""Floating-point helpers, and the tolerances for rounding."""

from rie_fast.kernels.lowlevel.memory import from_bits, to_bits
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import larger, smaller

EPS = 2.0**-52
NOISE = 4 * EPS  # relative rounding of a short calculation: a smaller excess is a tie
TINY = 1e-290  # below this a state is zero


@inline
def clamp(x: float, low: float, high: float) -> float:
    return smaller(high, larger(low, x))


@inline
def near(a: float, b: float) -> bool:
    return abs(a - b) <= NOISE * smaller(abs(a), abs(b)) + TINY


@inline
def _rank(bits: int) -> int:
    """Map a float's bits to its place among all floats, and back."""
    return bits if bits >= 0 else -(bits & 0x7FFFFFFFFFFFFFFF)


@inline
def midpoint(a: float, b: float) -> float:
    """The float with as many floats on either side, so that bisection ends in 64 halvings at any scale."""
    i, j = _rank(to_bits(a)), _rank(to_bits(b))
    middle = (i >> 1) + (j >> 1) + (i & j & 1)
    return from_bits(middle) if middle >= 0 else -from_bits(-middle)


@inline
def adjacent(a: float, b: float) -> bool:
    """Whether no float lies between the two."""
    return midpoint(a, b) in (a, b)
