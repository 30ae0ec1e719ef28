"""The root on a smooth piece: a method of Newton's kind that uses `dh`, which is h' = F‴.

It keeps a bracket, and falls back on bisection.
"""

import math
from typing import Any

from rie_fast.kernels.floats import EPS, clamp, midpoint
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, NOT_CONVERGED

_MOST_ITERATIONS = 300
_CLEARANCE = 32  # in negligible steps. Beside a pole of order n, a step is 1/n of the distance
_FREE_STEPS = 4  # after these, each step must halve
_CLOSING_IN = 1e-2  # a step that is this share of the last shows that the root is near


@inline
def halley(residual: Any, slope: Any, dh: Any) -> Any:
    """The step towards a root, for floats or for packs. With h' = 0 it is Newton's, and it is at most twice that."""
    return -residual * slope / larger(slope * slope - 0.5 * residual * dh, 0.5 * slope * slope)


@inline
def _along_parabola(residual: float, slope: float, dh: float) -> float:
    """As good as Halley's step near the root, and better from afar or beside a fold, but it takes a square root."""
    return -2 * residual / (slope + math.sqrt(larger(slope * slope - 2 * residual * dh, 0.0)))


@inline
def _next_is_rounding(z: float, step: float, slope: float, dh: float, last_step: float, last_dh: float) -> bool:
    """Whether the step after this one would vanish, so that no probe need confirm it.

    That step is step³·h″/6·slope, and the last two values of h' give h″. They may agree by chance, so the size that
    h'²/slope suggests is added, and the 6 is left out.
    """
    curved = dh * dh * last_step + abs(dh - last_dh) * slope
    return (
        abs(step) <= _CLOSING_IN * last_step
        and curved * abs(step * step * step) < EPS * abs(z) * slope * slope * last_step
    )


@jit
def solve(landscape: Any, low: float, high: float, y: float, v: float, q: float, state: Record) -> float:
    """The root of g(z) + v(z - q) - y, which is negative at `low` and positive at `high`."""
    first, last = low, high
    z, last_step, last_dh = clamp(q, low, high), math.inf, math.nan
    state.flowing += 1
    for iteration in range(_MOST_ITERATIONS):
        _, g, h = landscape.probe(z)
        residual, slope, dh = g + v * (z - q) - y, h + v, landscape.dh()
        if math.isnan(residual):
            state.status = LANDSCAPE_NOT_FINITE
            return z
        low, high = (low, z) if residual > 0 else (z, high)
        step = -residual / slope if landscape.confirming else _along_parabola(residual, slope, dh)
        trial = z + step
        # Beside a pole, which can only be at an end, the step is tiny however far off the root is.
        rounding = 2 * EPS * abs(z)
        negligible = abs(residual) <= rounding * slope < math.inf and _CLEARANCE * rounding < min(z - first, last - z)
        converged = negligible or abs(residual) <= EPS * abs(y)
        # Newton's steps shrink only slowly down a steep wall, and may cycle where g is noisy.
        if not (low < trial < high and (abs(step) <= 0.5 * last_step or iteration < _FREE_STEPS)):
            trial, dh = z if converged else midpoint(low, high), math.nan
            converged |= trial == low or trial == high
        elif not landscape.confirming:
            converged |= _next_is_rounding(z, step, slope, dh, last_step, last_dh)
        if converged:
            state.residual = larger(abs(residual), state.residual)
            state.status = state.status if math.isfinite(residual) else LANDSCAPE_NOT_FINITE
            return trial
        last_step, last_dh, z = abs(trial - z), dh, trial
        state.iterations += 1
    state.status = NOT_CONVERGED
    return z
