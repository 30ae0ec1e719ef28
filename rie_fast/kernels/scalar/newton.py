"""The root on a smooth piece: Newton's method, bracketed, with bisection to fall back on."""

import math
from typing import Any

from rie_fast.kernels.floats import EPS, clamp, midpoint
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, NOT_CONVERGED

_MOST_ITERATIONS = 300
_CLEARANCE = 32  # in negligible steps. Beside a pole of order n, a step is 1/n of the distance
_CLOSING_IN = 1e-4  # a step that is this share of the last shows that convergence is quadratic


@inline
def _next_is_rounding(z: float, step: float, last_step: float, slope: float, last_slope: float) -> bool:
    """Whether the step after this one would vanish, so that no probe need confirm it.

    That step is K·step², where K = g''/2g'. The last two steps give K as step/last², and the last two slopes as
    (slope - last slope)/(2·slope·last). The larger counts.
    """
    curved = larger(abs(step) * slope, abs(slope - last_slope) * last_step)
    return abs(step) <= _CLOSING_IN * last_step and 4 * curved * step * step < EPS * abs(z) * slope * last_step**2


@jit
def solve(landscape: Any, low: float, high: float, y: float, v: float, q: float, tally: Record) -> float:
    """The root of g(z) + v(z - q) - y, which is negative at `low` and positive at `high`."""
    first, last = low, high
    z, last_step, last_slope = clamp(q, low, high), math.inf, math.nan
    tally.flowing += 1
    for _ in range(_MOST_ITERATIONS):
        _, g, h = landscape.probe(z)
        residual, slope = g + v * (z - q) - y, h + v
        if math.isnan(residual):
            tally.status = LANDSCAPE_NOT_FINITE
            return z
        low, high = (low, z) if residual > 0 else (z, high)
        step = -residual / slope
        trial = z + step
        # Beside a pole, which can only be at an end, the step is tiny however far off the root is.
        negligible = abs(step) <= 2 * EPS * abs(z) < min(z - first, last - z) / _CLEARANCE and 0 < slope < math.inf
        converged = negligible or abs(residual) <= EPS * abs(y)
        # Newton's steps shrink only slowly down a steep wall, and may cycle where g is noisy.
        if not (low < trial < high and abs(step) <= 0.5 * last_step):
            trial, slope = z if converged else midpoint(low, high), math.nan
            converged |= trial == low or trial == high
        elif not landscape.confirming:
            converged |= _next_is_rounding(z, step, last_step, slope, last_slope)
        if converged:
            tally.residual = larger(abs(residual), tally.residual)
            tally.status = tally.status if math.isfinite(residual) else LANDSCAPE_NOT_FINITE
            return trial
        last_step, last_slope, z = abs(trial - z), slope, trial
        tally.iterations += 1
    tally.status = NOT_CONVERGED
    return z
