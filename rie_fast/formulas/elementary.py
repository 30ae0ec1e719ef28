"""A formula's functions as plain arithmetic, good to a few units in the last place.

A call to the C library would take one lane at a time. These have no branch, so they run in SIMD lanes.
"""

import math
import struct
from collections.abc import Callable, Sequence

from rie_fast.formulas.graph import Line, Value, equal, fma, larger, less, smaller

_LOG2_E, _LOG10_E = 1 / math.log(2), (0.4342944819032518, 1.098319650216765e-17)
_LN2 = 0.6931471803691238, 1.9082149292705877e-10  # a whole multiple of the first part is exact
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_SMALLEST_NORMAL = 2.0**-1022
_EXP_RANGE = -708.4, 710.0  # below it the result is 0, and at its top infinite

# The Chebyshev fit of (exp(r) - 1 - r)/r² for |r| <= ln(2)/2, lowest power first.
_EXP = (
    *(0.5000000000000001, 0.16666666666666669, 0.04166666666662416, 0.008333333333330063, 0.0013888888917199863),
    *(0.00019841269863042963, 2.4801521317484083e-05, 2.7557268476553695e-06, 2.7620078203806394e-07),
    2.5100377619606372e-08,
)
# Taylor's series in x², after their first terms. Each ends where the next term is below rounding.
_ATANH = [1 / n for n in range(3, 25, 2)]  # |x| <= 0.172
_ATAN = [(-1) ** (n // 2) / n for n in range(3, 43, 2)]  # |x| <= tan(π/8)
_SIN = [(-1) ** (n // 2) / math.factorial(n) for n in range(3, 19, 2)]  # |x| <= π/4
_COS = [(-1) ** (n // 2) / math.factorial(n) for n in range(2, 18, 2)]


def _bits(pattern: int) -> float:
    """The float with these bits, for the operations that treat a float as an integer."""
    return float(struct.unpack("d", struct.pack("q", pattern))[0])


def _polynomial(x: Line, coefficients: Sequence[Value]) -> Line:
    """Estrin's scheme, whose chain of dependent steps is shorter than Horner's."""
    terms = list(coefficients)
    while len(terms) > 1:
        terms = [fma(terms[i + 1], x, terms[i]) if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return x.graph.line(terms[0])


def _halved_exp(x: Line, tail: Line | None = None) -> tuple[Line, Line]:
    """(s, p) with exp(x + tail) = 2s(1 + p). Halving s keeps it finite up to where exp overflows."""
    x = smaller(_EXP_RANGE[1], larger(_EXP_RANGE[0], x))
    shifted = fma(x, _LOG2_E, _ROUNDER)
    n = shifted - _ROUNDER
    r = fma(n, -_LN2[1], fma(n, -_LN2[0], x))
    r = r if tail is None else r + tail
    return shifted.apply("add_bits", _bits(1022)).apply("shift_up"), fma(r * r, _polynomial(r, _EXP), r)


def _exp(x: Line, tail: Line | None = None) -> Line:
    s, p = _halved_exp(x, tail)
    return 2.0 * fma(s, p, s)


def _expm1(x: Line) -> Line:
    s, p = _halved_exp(x)
    return 2.0 * fma(s, p, s - 0.5)


def _sinh(x: Line) -> Line:
    grown = _expm1(abs(x))
    return (grown * fma(0.5, 1 / (grown + 1), 0.5)).apply("copysign", x)


def _cosh(x: Line) -> Line:
    grown = _expm1(abs(x))
    return fma(0.5, grown, fma(0.5, 1 / (grown + 1), 0.5))


def _tanh(x: Line) -> Line:
    grown = _expm1(2.0 * smaller(20.0, abs(x)))
    return (grown / (grown + 2)).apply("copysign", x)


def _log_parts(x: Line) -> tuple[Line, Line, Line]:
    """(n, head, tail) with log x = n log 2 + head + tail, for a finite x > 0.

    With x = 2ⁿm and √½ <= m < √2, log m = 2 atanh s, where s = (m - 1)/(m + 1).
    """
    normal = less(x, _SMALLEST_NORMAL, x * 2.0**54, x)
    biased = (normal * math.sqrt(0.5)).apply("shift_down")  # n + 1022, or 0 for the very least of the normal floats
    m = normal.apply("subtract_bits", biased.apply("subtract_bits", _bits(1022)).apply("shift_up"))
    n = biased.apply("add_bits", _ROUNDER) - less(x, _SMALLEST_NORMAL, _ROUNDER + 1076, _ROUNDER + 1022)
    f = m - 1
    inverse = 1 / (f + 2)
    s = f * inverse
    lost = fma(-s, f, fma(-2.0, s, f)) * inverse  # what rounding took from s
    return n, 2.0 * s, 2.0 * fma(s * s, fma(s, _polynomial(s * s, _ATANH), lost), lost)


def _log_limits(x: Line, value: Line) -> Line:
    return less(0.0, x, less(x, math.inf, value, x), equal(x, 0.0, -math.inf, math.nan))


def _long_log(x: Line) -> tuple[Line, Line]:
    """log x, and what rounding took from it."""
    n, head, tail = _log_parts(x)
    rough = fma(n, _LN2[0], head)
    rest = (head - fma(n, -_LN2[0], rough)) + fma(n, _LN2[1], tail)
    return rough + rest, rest - ((rough + rest) - rough)


def _log(x: Line) -> Line:
    n, head, tail = _log_parts(x)
    return _log_limits(x, fma(n, _LN2[0], head + fma(n, _LN2[1], tail)))


def _log2(x: Line) -> Line:
    n, head, tail = _log_parts(x)
    return _log_limits(x, fma(head + tail, _LOG2_E, n))


def _log10(x: Line) -> Line:
    head, tail = _long_log(x)
    return _log_limits(x, fma(head, _LOG10_E[0], fma(head, _LOG10_E[1], tail * _LOG10_E[0])))


def _log1p(x: Line) -> Line:
    total = 1 + x
    return _log_limits(total, _log(total) + (x - (total - 1)) / total)


def _power(x: Line, y: Line) -> Line:
    head, tail = _long_log(abs(x))
    product = y * _log_limits(abs(x), head)
    lost = less(abs(product), _EXP_RANGE[1], fma(y, tail, fma(y, head, -product)), 0.0)
    size = equal(y, 0.0, 1.0, equal(abs(x), 1.0, 1.0, _exp(product, lost)))
    parity = abs(y - 2 * (y * 0.5).apply("rint"))  # 0 for an even y and 1 for an odd one
    sign = equal(parity, 0.0, 1.0, equal(parity, 1.0, -1.0, math.nan))
    signed = less(x, 0.0, size * sign, size)
    return equal(x, -math.inf, size * equal(parity, 1.0, -1.0, 1.0), signed)


def _whole_power(x: Line, exponent: Line) -> Line:
    result = x
    for bit in f"{int(exponent.value):b}"[1:]:
        result = result * result * x if bit == "1" else result * result
    return result


def _sine(x: Line, quarter_turns: int) -> Line:
    """sin(x + quarter_turns·π/2). Beyond 10¹⁵, where floats are an eighth apart, it only stays bounded."""
    n, r = (x * (2 / math.pi)).apply("rint"), x
    for part in _HALF_PI:
        r = fma(n, -part, r)
    r = smaller(1.0, larger(-1.0, r))
    sin, cos = fma(r * r * r, _polynomial(r * r, _SIN), r), fma(r * r, _polynomial(r * r, _COS), 1.0)
    n = n + quarter_turns if quarter_turns else n
    quadrant = fma(-4.0, (n * 0.25).apply("rint"), n)  # from -2 to 2
    return equal(abs(quadrant), 1.0, quadrant * cos, equal(quadrant, 0.0, sin, -sin))


def _atan(x: Line) -> Line:
    """atan a = π/4 + atan((a - 1)/(a + 1)) = π/2 + atan(-1/a)"""
    a = abs(x)

    def by_size(small: Value, middle: Value, large: Value) -> Line:
        return less(math.sqrt(2) + 1, a, large, less(math.sqrt(2) - 1, a, middle, small))

    t = by_size(a, a - 1, -1.0) / by_size(1.0, a + 1, a)
    share, angle = by_size(0.0, 0.5, 1.0), fma(t * t * t, _polynomial(t * t, _ATAN), t)
    return fma(share, _HALF_PI[0], fma(share, _HALF_PI[1], angle)).apply("copysign", x)


def _asinh(x: Line) -> Line:
    a, huge = abs(x), 1e100
    argument = less(a, huge, a + a * a / (1 + fma(a, a, 1.0).apply("sqrt")), a)
    return (_log1p(argument) + less(a, huge, 0.0, math.log(2))).apply("copysign", x)


def _atanh(x: Line) -> Line:
    return (0.5 * _log1p(2 * abs(x) / (1 - abs(x)))).apply("copysign", x)


def _pick(x: Line, above: Line, below: Line) -> Line:
    """A choice by the sign of x that, unlike a comparison, keeps a NaN."""
    return less(0.0, x, above, equal(x, x, below, x))


def _wrap(x: Line, period: Line) -> Line:
    """x modulo the period, exactly, and in (0, period]."""
    rest = fma(-(x * (1 / period)).apply("rint"), period, x)
    return less(0.0, rest, rest, rest + period)


EXPANSIONS: dict[str, Callable[..., Line]] = {
    "exp": _exp,
    "expm1": _expm1,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "log": _log,
    "log1p": _log1p,
    "log2": _log2,
    "log10": _log10,
    "^": _power,
    "power": _whole_power,
    "sin": lambda x: _sine(x, 0),
    "cos": lambda x: _sine(x, 1),
    "tan": lambda x: _sine(x, 0) / _sine(x, 1),
    "atan": _atan,
    "asinh": _asinh,
    "atanh": _atanh,
    "max": lambda a, b: equal(a, a, larger(a, b), a),
    "min": lambda a, b: equal(a, a, smaller(a, b), a),
    "pick": _pick,
    "seam": lambda x, above, below: less(0.0, x, above, below),
    "log_size": lambda x: _log(abs(x)),
    "wrap": _wrap,
}
