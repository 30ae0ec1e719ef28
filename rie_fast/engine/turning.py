"""The turning points of a function of one variable."""

from collections.abc import Callable

import numpy as np

SAMPLES = (2**14, 2**17, 2**20, 2**23)  # tried in turn until every monotone stretch holds several
_ZOOM = np.linspace(0, 1, 33)


class UnresolvedError(Exception):
    """The function turns too often for the finest sampling."""


def turning_points(function: Callable[[np.ndarray], np.ndarray], low: float, high: float) -> np.ndarray:
    """Sorted points from `low` to `high` between which `function` is monotone.

    Where it is not finite, or has a pole, the result holds NaN.
    """
    for count in SAMPLES:
        # Uneven on purpose: even samples of a fast sine can look like a slow one.
        inner = (np.arange(count) + 0.25 + 0.5 * (np.arange(count) * 0.6180339887498949 % 1)) / count
        hem = 0.25 ** np.arange(12, 1, -1) / count  # catches a turn just inside either end
        x = np.concatenate([[low], low + (high - low) * np.concatenate([hem, inner, 1 - hem[::-1]]), [high]])
        y = np.broadcast_to(function(x), x.shape)
        if not np.isfinite(y).all():
            return np.array([low, np.nan, high])
        rises = np.diff(y)
        moving = np.flatnonzero(np.abs(rises) > 1e-14 * np.abs(y).max())
        turns = np.flatnonzero(np.diff(np.sign(rises[moving])))
        lengths = np.diff(moving[turns])
        crowded = np.count_nonzero(lengths < 4)
        if crowded <= (0 if count < SAMPLES[-1] else max(16, len(lengths) // 100)):  # a pole stays crowded
            break
    else:
        raise UnresolvedError
    left, right, sign = x[moving[turns]], x[moving[turns + 1] + 1], np.sign(rises[moving[turns]])[:, None]
    best, rows = left, np.arange(len(turns))
    for _ in range(13 if len(turns) else 0):  # 16-fold each time, down to neighbouring floats for a corner
        trials = left[:, None] + (right - left)[:, None] * _ZOOM
        at = np.argmax(sign * function(trials), axis=1)
        left, best, right = (trials[rows, np.clip(at + shift, 0, len(_ZOOM) - 1)] for shift in (-1, 0, 1))
    if len(turns):
        best = np.where(np.abs(function(best)) <= 1e3 * np.abs(y).max(), best, np.nan)
    return np.concatenate([[low], np.sort(best), [high]])


def insert_levels(t: np.ndarray, S: np.ndarray, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add a node wherever S passes one of the sorted `levels`, timed by linear interpolation."""
    first = np.searchsorted(levels, np.minimum(S[:-1], S[1:]), "right")
    counts = np.maximum(np.searchsorted(levels, np.maximum(S[:-1], S[1:]), "left") - first, 0)
    legs = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(legs)) - np.repeat(np.cumsum(counts) - counts, counts)
    passed = levels[first[legs] + np.where(S[legs + 1] > S[legs], rank, counts[legs] - 1 - rank)]
    times = t[legs] + (t[legs + 1] - t[legs]) * (passed - S[legs]) / (S[legs + 1] - S[legs])
    return np.insert(t, legs + 1, times), np.insert(S, legs + 1, passed)
