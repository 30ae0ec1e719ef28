"""Least squares by lmfit from random starts, for as long as it is given."""

import time
from collections.abc import Callable

import lmfit
import numpy as np

# The default differences, of 1e-8, see nothing on a population's stairs. These take turns, as shares of the range.
_DIFFERENCES = (3e-3, 1e-2, 1e-3)


def least_squares(
    residuals: Callable[[np.ndarray], np.ndarray], size: int, seconds: float, seed: int
) -> tuple[float, int]:
    """The least sum of squares over the unit cube, and the number of starts."""
    rng, deadline, least, starts = np.random.default_rng(seed), time.perf_counter() + seconds, np.inf, 0

    def errors(parameters: lmfit.Parameters) -> np.ndarray:
        nonlocal least
        found = residuals(np.array([parameter.value for parameter in parameters.values()]) - 1)
        least = min(least, found @ found)
        return found

    while time.perf_counter() < deadline:
        parameters = lmfit.Parameters()
        for number, value in enumerate(rng.random(size)):  # from 1 to 2, since the differences are relative
            parameters.add(f"u{number}", 1 + value, min=1, max=2)
        step, starts = _DIFFERENCES[starts % len(_DIFFERENCES)], starts + 1
        minimizer = lmfit.Minimizer(
            errors, parameters, iter_cb=lambda *_: time.perf_counter() > deadline, calc_covar=False
        )
        with np.errstate(all="ignore"):
            minimizer.least_squares(diff_step=step / 1.5, ftol=1e-5, xtol=1e-6)
    return least, starts
