"""The root of a function within a bracket, by Chandrupatla's method: inverse quadratic interpolation, or bisection."""

from typing import Protocol

from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.options import jit, method

_MOST_TRIALS = 200  # bisection alone would need about 50


class Function(Protocol):
    @method
    def value_at(self, x: float) -> float: ...


@jit
def first_positive(function: Function, start: float, stop: float) -> float:
    """Where the function turns positive on the way from `start` to `stop`, or `stop` if it is not positive there."""
    a, fa = start, function.value_at(start)
    if fa > 0:
        return start
    b, fb = stop, function.value_at(stop)
    if not fb > 0:
        return stop
    share, tolerance = fa / (fa - fb), NOISE * max(abs(start), abs(stop))
    for _ in range(_MOST_TRIALS):
        least = tolerance / abs(b - a)
        if not least < 0.5:
            break
        x = a + (clamp(share, least, 1 - least) if share == share else 0.5) * (b - a)
        fx = function.value_at(x)
        if (fx > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc = b, fb
            b, fb = a, fa
        a, fa = x, fx
        place, height, share = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if height * height < place and (1 - height) * (1 - height) < 1 - place:  # the parabola is monotone
            share = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a if fa > 0 else b
