"""The functions that formulas may call. The exponential family is inlined arithmetic, good to a few
units in the last place, because a call to the C library keeps a loop out of SIMD lanes."""

import math
from math import asinh, atan, atanh, cos, log, log1p, log2, log10, sin, sqrt, tan

from rie_fast.kernels.floats import clamp
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.machine import from_bits, smaller, to_bits

__all__ = ["asinh", "atan", "atanh", "cos", "log", "log1p", "log2", "log10", "sin", "sqrt", "tan"]

_LOG2_E = 1 / math.log(2)
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # n * high is exact
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
# The Chebyshev fit of (exp(r) - 1 - r)/r² for |r| <= ln(2)/2, lowest power first.
_C2, _C3, _C4, _C5 = 0.5000000000000001, 0.16666666666666669, 0.04166666666662416, 0.008333333333330063
_C6, _C7, _C8 = 0.0013888888917199863, 0.00019841269863042963, 2.4801521317484083e-05
_C9, _C10, _C11 = 2.7557268476553695e-06, 2.7620078203806394e-07, 2.5100377619606372e-08


@inline
def _reduce(x: float) -> tuple[float, float]:
    """(s, p) with exp(x) = 2s(1 + p). Halving s keeps it finite up to where exp overflows."""
    shifted = x * _LOG2_E + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    # Estrin's scheme: a shorter dependency chain than Horner's.
    low = (_C2 + _C3 * r) + r2 * (_C4 + _C5 * r)
    middle = (_C6 + _C7 * r) + r2 * (_C8 + _C9 * r)
    return from_bits((to_bits(shifted) + 1022) << 52), r + r2 * (low + r4 * (middle + r4 * (_C10 + _C11 * r)))


@inline
def exp(x: float) -> float:
    """Results below about 3e-308 are 0."""
    s, p = _reduce(clamp(x, -708.4, 710.0))
    return 2.0 * (s * p + s)


@inline
def expm1(x: float) -> float:
    s, p = _reduce(clamp(x, -708.4, 710.0))
    return 2.0 * (s * p + (s - 0.5))


@inline
def _growth(x: float) -> tuple[float, float]:
    """(e^|x| - 1, e^-|x|). Once inlined, sinh and cosh of one argument share this."""
    s, p = _reduce(smaller(710.0, abs(x)))
    grown = 2.0 * (s * p + (s - 0.5))
    return grown, 1.0 / (grown + 1.0)


@inline
def sinh(x: float) -> float:
    grown, shrunk = _growth(x)
    return math.copysign(grown * (0.5 + 0.5 * shrunk), x)


@inline
def cosh(x: float) -> float:
    grown, shrunk = _growth(x)
    return 0.5 * grown + (0.5 + 0.5 * shrunk)


@inline
def coshm1(x: float) -> float:
    """cosh(x) - 1, without the cancellation."""
    grown, shrunk = _growth(x)
    return 0.5 * grown * (grown * shrunk)


@inline
def tanh(x: float) -> float:
    grown = expm1(2.0 * smaller(20.0, abs(x)))
    return math.copysign(grown / (grown + 2.0), x)


@inline
def side(x: float) -> float:
    """The sign, with a corner counted to its left as in the built-in double well."""
    return 1.0 if x > 0 else -1.0


@inline
def pick(x: float, above: float, below: float) -> float:
    """A choice by the sign of x that, unlike a comparison, keeps a NaN."""
    return above if x > 0 else (below if x <= 0 else x)
