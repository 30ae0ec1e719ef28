"""Markov chains on the unit cube, for a batched log-likelihood that may have several modes. The prior is uniform.

The chains move by differential evolution from an archive of past points (ter Braak and Vrugt, 2008). Unlike the walkers
of an ensemble, they do not step by each other's present places, so R̂ may compare them. Every few steps they try a point
from a kernel density estimate instead, which carries them between modes of any width, and so weighs those.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import logsumexp

LogLikelihood = Callable[[np.ndarray], np.ndarray]

_SCALE = 2.38  # over √(2d), the best length of a step for a normal posterior, in differences of two draws
_SHORTEST = 0.02  # of that length. Steps of any length in between follow a bent ridge, or stay within a narrow mode
_SHORT_SHARE = 0.4  # of the steps
_JUMP_EVERY = 3  # steps
_FIRST_RENEWAL, _NEXT_RENEWAL = 20, 1.3  # of the archive: in steps, and as a factor, so that the adaptation dies down
_KERNELS = 256, 64  # at points of the archive; and at the first points, so that a mode that was left can be found again
_RIDGE = 1e-10  # of a kernel's variance, added so that it stays positive where its neighbours lie on a line
_PARTICLES, _MUTATIONS = 512, 5  # of the tempering, and the steps that each takes at each temperature
_MOST_TEMPERATURES = 60
_POWERS = np.geomspace(1e-30, 1, 200)  # shares of the way left to the posterior, from which the next is chosen


def tempered(log_likelihood: LogLikelihood, size: int, rng: np.random.Generator) -> np.ndarray:
    """Points that sequential Monte Carlo has led from the prior to the posterior, by raising the likelihood's power.

    They gather where the mass is. So they find a wide mode, which a search for the best point passes over. They are
    only starts for the chains, so it does no harm if the temperatures run out first.
    """
    points, power = rng.random((_PARTICLES, size)), 0.0
    found = log_likelihood(points)
    if not np.isfinite(found).any():
        return points[:0]
    for _ in range(_MOST_TEMPERATURES):
        rises = (1 - power) * _POWERS
        weights = np.exp(rises[:, None] * (found - found.max()))
        effective = weights.sum(1) ** 2 / (weights**2).sum(1)
        chosen = np.flatnonzero(effective >= effective[0] / 2)[-1]
        power += rises[chosen]
        kept = rng.choice(len(points), len(points), p=weights[chosen] / weights[chosen].sum())
        points, found = points[kept], found[kept]
        for _ in range(_MUTATIONS):
            points, found = _metropolis(log_likelihood, points, found, _evolved(points, points, rng), 0, power, rng)
        if chosen == len(rises) - 1:
            break
    return points


def chains(
    log_likelihood: LogLikelihood, points: np.ndarray, first: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """The chains' places after each step from `points`. `first` is the archive until they have a past of their own."""
    found, past = log_likelihood(points), list[np.ndarray]()
    archive, renewal = first, _FIRST_RENEWAL
    estimate = _KernelDensity(_some(first, sum(_KERNELS), rng))
    while True:
        if len(past) % _JUMP_EVERY:
            trials, odds = _evolved(points, archive, rng), np.zeros(len(points))
        else:
            trials = estimate.draw(len(points), rng)
            odds = estimate.log_density(points) - estimate.log_density(trials)
        points, found = _metropolis(log_likelihood, points, found, trials, odds, 1.0, rng)
        past.append(points)
        if len(past) == renewal:
            archive, renewal = np.concatenate(past[len(past) // 2 :]), round(renewal * _NEXT_RENEWAL)
            centres = [_some(pool, count, rng) for pool, count in zip((archive, first), _KERNELS, strict=True)]
            estimate = _KernelDensity(np.concatenate(centres))
        yield points


def _some(points: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    return points[rng.choice(len(points), min(most, len(points)), replace=False)]


def _evolved(points: np.ndarray, archive: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count, size = points.shape
    one, other = archive[rng.integers(len(archive), size=(2, count))]
    shortening = np.where(rng.random(count) < _SHORT_SHARE, _SHORTEST ** rng.random(count), 1)
    return points + _SCALE / math.sqrt(2 * size) * shortening[:, None] * (one - other)


def _metropolis(
    log_likelihood: LogLikelihood,
    points: np.ndarray,
    found: np.ndarray,
    trials: np.ndarray,
    odds: np.ndarray | float,
    power: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """`odds` is Hastings's correction: the log-ratio of the chances of proposing the way back and the way there."""
    tried, inside = np.full(len(trials), -np.inf), ((trials >= 0) & (trials <= 1)).all(1)
    if inside.any():
        tried[inside] = log_likelihood(trials[inside])
    with np.errstate(invalid="ignore"):  # a step between two impossible points is NaN, and is not taken
        taken = power * (tried - found) + odds > -rng.standard_exponential(len(points))
    return np.where(taken[:, None], trials, points), np.where(taken, tried, found)


class _KernelDensity:
    """A normal kernel at each centre, with the covariance of the centres nearest to it."""

    def __init__(self, centres: np.ndarray) -> None:
        self._centres = centres = np.unique(centres, axis=0)
        size, spread = centres.shape[1], np.maximum(centres.std(0), np.finfo(float).eps)
        offsets = centres[None] - centres[:, None]
        # Several times as many neighbours as dimensions give a covariance of full rank.
        nearest = ((offsets / spread) ** 2).sum(-1).argsort(1, kind="stable")[:, : 4 * size + 12]
        near = np.take_along_axis(offsets, nearest[..., None], 1)
        near -= near.mean(1, keepdims=True)
        covariances = near.swapaxes(1, 2) @ near / near.shape[1]
        covariances += np.eye(size) * _RIDGE * (covariances + _RIDGE * spread**2)
        self._factors = np.linalg.cholesky(covariances)
        self._inverses = np.linalg.inv(self._factors)
        self._log_volumes = np.log(np.einsum("kii->ki", self._factors)).sum(1)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        kernels = rng.integers(len(self._centres), size=count)
        normal = rng.standard_normal((count, self._centres.shape[1], 1))
        return self._centres[kernels] + (self._factors[kernels] @ normal)[..., 0]

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """But for a constant."""
        scaled = self._inverses @ (points.T - self._centres[..., None])
        return logsumexp(-np.einsum("kip,kip->kp", scaled, scaled) / 2 - self._log_volumes[:, None], axis=0)
