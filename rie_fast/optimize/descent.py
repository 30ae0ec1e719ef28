"""Local minimisation on a likelihood with plateaus, stairs and cliffs.

It is Levenberg–Marquardt with two changes that no library's offers. Its differences are as wide as it takes to move
the predictions by two standard errors, so that they see through a population's stairs and off a plateau. And it is a
task, so that many descents share one batch.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rie_fast.optimize.tasks import Task, Trials
from rie_fast.optimize.tuning import (
    BLURRED,
    DAMPINGS,
    FINEST,
    FIRST_WIDTH,
    GAIN,
    GROWTH,
    LONGEST,
    MOST_STEPS,
    PATIENCE,
    REACH,
)

_RADII = float(GROWTH) ** np.array([1, 0, -1, -2])  # of the steps tried at once, in units of the last that won
_DAMPINGS = 10 ** np.arange(np.log10(DAMPINGS[0]), np.log10(DAMPINGS[1]), 1 / GROWTH)


def resolution(u: np.ndarray | float) -> np.ndarray:
    """The shortest length that counts at a coordinate. Floats are denser near 0, which helps under very wide bounds."""
    return FINEST * np.maximum(np.abs(u), FINEST)


class Point(NamedTuple):
    u: np.ndarray
    cost: float
    widths: np.ndarray  # of the differences that suit this place


class Descent(NamedTuple):
    """How to descend. Its methods are tasks."""

    slopes: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # the cost's by each prediction, and their weights
    batch: int  # the most points whose predictions may be held at once
    moving: np.ndarray  # a mask of the coordinates that may change
    tolerance: float = GAIN
    iterations: int = MOST_STEPS
    patience: int = PATIENCE  # iterations without a gain, while the widths still change
    reach: float = REACH
    lower: np.ndarray | float = 0.0
    upper: np.ndarray | float = 1.0

    def descend(self, starts: np.ndarray, widths: np.ndarray | None = None) -> Task[Point]:
        """From the best of `starts`."""
        starts = np.atleast_2d(starts)
        widths = np.full(starts.shape[1], FIRST_WIDTH) if widths is None else widths.copy()
        axes, radius, idle = np.flatnonzero(self.moving), LONGEST, 0

        def around(u: np.ndarray) -> np.ndarray:
            offsets = np.diag(widths)[axes]
            return np.clip(np.concatenate([u + offsets, u - offsets]), self.lower, self.upper)

        lone = len(starts) == 1  # then its first differences go in the same batch
        costs, predicted = yield np.concatenate([starts, around(starts[0])]) if lone else starts
        u, cost, centre = _best(starts, (costs[: len(starts)], predicted))
        for iteration in range(self.iterations if axes.size and np.isfinite(cost) else 0):
            probes = around(u)
            costs, predicted = (costs[1:], predicted[1:]) if lone and not iteration else (yield probes)
            slopes, weights = self.slopes(centre)
            good = np.isfinite(costs)[:, None]  # beside a point that fails, the difference is one-sided
            changes = np.where(good, predicted - centre, 0).reshape(2, len(axes), -1)
            spans = np.abs(np.where(good, probes - u, 0)).sum(1).reshape(2, -1).sum(0)
            jacobian = (changes[0] - changes[1]) / np.where(spans > 0, spans, 1)[:, None]

            seen = np.sqrt((changes**2 @ weights).max(0))
            excess = np.where(spans > 0, seen / self.reach, np.inf).clip(1 / GROWTH, GROWTH**2)
            wanted = np.clip(widths[axes] / excess, resolution(u[axes]), 2 * LONGEST)
            settled = np.abs(np.log2(wanted / widths[axes])).max() < 1  # so these differences gave a fair derivative
            errors = (changes[0] + changes[1]) ** 2 @ weights / 4  # of a difference, from stairs and bends
            jacobian = yield from self._along_ridges(u, widths, jacobian, weights, errors)
            widths[axes] = wanted

            stepped, radius, foreseen = yield from self._step(u, cost, centre, jacobian, slopes, weights, radius)
            found = min(stepped, _best(probes, (costs, predicted)), key=lambda trial: trial[1])
            idle = 0 if found[1] < cost - self.tolerance else idle + 1
            if found[1] < cost:
                u, cost, centre = found
            if (settled and (idle or foreseen)) or idle >= self.patience:
                break
        return Point(u, cost, widths)

    def _along_ridges(
        self, u: np.ndarray, widths: np.ndarray, jacobian: np.ndarray, weights: np.ndarray, errors: np.ndarray
    ) -> Task[np.ndarray]:
        """The Jacobian, with longer differences in the directions in which values make up for each other.

        There the differences of single values cancel, and their errors do not. Those would pass for a curvature, and
        stop every step along a ridge.
        """
        room = np.minimum(np.minimum(u - self.lower, self.upper - u), LONGEST / 2)[self.moving]
        if (able := room > widths[self.moving]).sum() < 2:
            return jacobian
        axes = np.flatnonzero(self.moving)[able]
        scaled = jacobian[able] * widths[axes, None]
        if not np.isfinite(hessian := scaled * weights @ scaled.T).all():
            return jacobian
        curvatures, directions = np.linalg.eigh(hessian)
        blur = min(BLURRED * np.sort(errors[able])[len(axes) // 2], self.reach**2 / GROWTH)
        if not len(soft := directions.T[curvatures < blur]):
            return jacobian
        lengths = 1 / np.maximum((np.abs(soft) * widths[axes] / room[able]).max(1, keepdims=True), 1 / BLURRED)
        offsets = np.zeros((len(soft), len(u)))
        offsets[:, axes] = soft * lengths * widths[axes]
        costs, predicted = yield np.clip(np.concatenate([u + offsets, u - offsets]), self.lower, self.upper)
        good = np.isfinite(costs).reshape(2, -1).all(0)
        ahead, behind = predicted.reshape(2, len(soft), -1)[:, good]
        scaled += soft[good].T @ ((ahead - behind) / (2 * lengths[good]) - soft[good] @ scaled)
        jacobian[able] = scaled / widths[axes, None]
        return jacobian

    def _step(
        self,
        u: np.ndarray,
        cost: float,
        centre: np.ndarray,
        jacobian: np.ndarray,
        slopes: np.ndarray,
        weights: np.ndarray,
        radius: float,
    ) -> Task[tuple[tuple[np.ndarray, float, np.ndarray], float, bool]]:
        """The best of some damped Gauss–Newton steps, and the radius for the next.

        Last comes whether it gained all that the linear model foresaw, and no more. Then it has reached the minimum.
        """
        found, weighted = (u, cost, centre), jacobian * weights
        gradient, hessian = jacobian @ slopes, weighted @ jacobian.T
        below, above = (self.lower - u)[self.moving], (self.upper - u)[self.moving]
        held = ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
        if not (np.isfinite(hessian).all() and gradient[~held].any() and hessian[~held].any()):
            return found, radius, False
        curvatures, directions = np.linalg.eigh(hessian[~held][:, ~held])
        dampings = _DAMPINGS * curvatures[-1]
        along = gradient[~held] @ directions / (np.maximum(curvatures, 0) + dampings[:, None])
        lengths = np.sqrt((along**2).sum(1))
        for _ in range(self.patience):  # ever shorter steps
            radii = _RADII * min(radius, lengths[0] / _RADII[0])
            picks = np.unique(np.minimum(np.searchsorted(-lengths, -radii), len(dampings) - 1))
            matrices = hessian + dampings[picks, None, None] * np.eye(len(gradient))
            pull, before = gradient[None].repeat(len(picks), 0), np.full(len(picks), np.inf)
            for corrected in range(PATIENCE + 1):
                steps = _bounded(matrices, pull, held, below, above)
                if not corrected:
                    promised = -steps @ gradient - ((steps @ hessian) * steps).sum(1) / 2
                    whole = promised[0] if not picks[0] else np.inf
                    if promised.max() < self.tolerance / GROWTH:
                        return found, LONGEST, False
                trials = u[None].repeat(len(steps), 0)
                trials[:, self.moving] += steps
                trials = np.clip(trials, self.lower, self.upper)
                costs, predicted = yield trials
                if costs.min() < found[1]:
                    found, radius = _best(trials, (costs, predicted)), lengths[picks[costs.argmin()]]
                # A step is solved again while that gains, and its promise could still beat the best.
                hopeful = (costs < before - self.tolerance) & (cost - promised < found[1] - self.tolerance)
                if not hopeful.any():
                    break
                # What the linear model missed is the valley's bend. Solving again with it follows the bend.
                missed = (predicted - centre - steps @ jacobian)[hopeful]
                pull, before = gradient + missed @ weighted.T, costs[hopeful]
                picks, matrices, promised = picks[hopeful], matrices[hopeful], promised[hopeful]
            if found[1] < cost:
                return found, radius, abs(cost - found[1] - whole) < self.tolerance
            radius = radii[-1] * _RADII[-1]
        return found, LONGEST, False


def _best(points: np.ndarray, trials: Trials) -> tuple[np.ndarray, float, np.ndarray]:
    index = trials[0].argmin()
    return points[index].copy(), float(trials[0][index]), trials[1][index].copy()


def _bounded(
    matrices: np.ndarray, gradients: np.ndarray, held: np.ndarray, below: np.ndarray, above: np.ndarray
) -> np.ndarray:
    """Newton steps. A coordinate that would pass a bound stops there, and the others are solved again to make up."""
    fixed, steps = held[None].repeat(len(matrices), 0), np.zeros(gradients.shape)
    while True:
        system = np.where(fixed[:, :, None], np.eye(len(held)), matrices)
        try:
            solved = np.linalg.solve(system, np.where(fixed, steps, -gradients)[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:  # the least damping is at the edge of rounding
            return steps
        steps = np.where(fixed, steps, np.fmin(np.fmax(solved, below), above))
        if not (passed := ~fixed & (steps != solved)).any():
            return steps
        fixed |= passed
