"""Local minimisation on a likelihood with plateaus, stairs and cliffs.

It is Levenberg–Marquardt with two changes that no library's offers. Its differences are as wide as it takes to move
the predictions by two standard errors, so that they see through a population's stairs and off a plateau. And it is a
task, so that many descents share one batch.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.fitting.likelihood import Likelihood
from rie_fast.fitting.tasks import Task, Trials

FIRST_WIDTH = 0.02  # like every length here, a share of the range between the bounds
_WIDTHS = 1e-13, 0.25
_WIDENING = 1 / 16, 4  # the most that a width changes in one iteration
_SETTLED = 3  # a width that changes by less than this factor gave a fair derivative
_FIRST_RADIUS = 0.1
_RADII = np.array([4, 1, 1 / 4, 1 / 16])  # the steps tried at once, in units of the last that won
_DAMPINGS = np.geomspace(1e-15, 1e3, 73)  # in units of the largest curvature
_RETREATS = 3  # sets of ever shorter steps, for one derivative
_BENDS = 4  # the most times that a step is solved, each time with what the last one missed
_BLURRED = 16  # a curvature below so many times the differences' own error is mostly that error
_SOFT = 1 / 4  # nor is a direction soft if its curvature is above this share of a lone value's
_RIDGE_WIDTHS, _RIDGE_LENGTH = 16, 0.05  # the longest difference along a ridge: in widths, and in any coordinate
_POLLS = 20  # the most times that a descent starts again from a scattered point
_STAIR = 0.05  # in cost. A poll that gains less has found no new way down
_ELITE = 6  # one in so many points of a cloud shapes the next
_POLLED = 32, 256  # points in a poll: for each value that moves, and at most


class Point(NamedTuple):
    u: np.ndarray
    cost: float
    widths: np.ndarray  # of the differences that suit this place


class Descent(NamedTuple):
    """How to descend. Its methods are tasks."""

    likelihood: Likelihood
    moving: np.ndarray  # a mask of the coordinates that may change
    tolerance: float  # a smaller gain in cost is none
    iterations: int = 60
    patience: int = 3  # iterations without a gain, while the widths still change
    reach: float = 2.0  # of a difference, in standard errors
    lower: np.ndarray | float = 0.0
    upper: np.ndarray | float = 1.0

    def descend(self, starts: np.ndarray, widths: np.ndarray | None = None) -> Task[Point]:
        """From the best of `starts`."""
        starts = np.atleast_2d(starts)
        widths = np.full(starts.shape[1], FIRST_WIDTH) if widths is None else widths.copy()
        axes, radius, idle = np.flatnonzero(self.moving), _FIRST_RADIUS, 0

        def around(u: np.ndarray) -> np.ndarray:
            offsets = np.diag(widths)[axes]
            return np.clip(np.concatenate([u + offsets, u - offsets]), self.lower, self.upper)

        lone = len(starts) == 1  # then its first differences go in the same batch
        costs, predicted = yield np.concatenate([starts, around(starts[0])]) if lone else starts
        u, cost, centre = _best(starts, (costs[: len(starts)], predicted))
        for iteration in range(self.iterations if axes.size and np.isfinite(cost) else 0):
            probes = around(u)
            costs, predicted = (costs[1:], predicted[1:]) if lone and not iteration else (yield probes)
            slopes, weights = self.likelihood.slopes(centre)
            good = np.isfinite(costs)[:, None]  # beside a point that fails, the difference is one-sided
            changes = np.where(good, predicted - centre, 0).reshape(2, len(axes), -1)
            spans = np.abs(np.where(good, probes - u, 0)).sum(1).reshape(2, -1).sum(0)
            jacobian = (changes[0] - changes[1]) / np.where(spans > 0, spans, 1)[:, None]

            seen = np.sqrt((changes**2 @ weights).max(0))
            factors = np.clip(self.reach / np.maximum(seen, self.reach / _WIDENING[1]), *_WIDENING)
            wanted = np.clip(widths[axes] * np.where(spans > 0, factors, _WIDENING[0]), *_WIDTHS)
            settled = np.abs(np.log(wanted / widths[axes])).max() < np.log(_SETTLED)
            errors = (changes[0] + changes[1]) ** 2 @ weights / 4  # of a difference, from stairs and bends
            jacobian = yield from self._along_ridges(u, widths, jacobian, weights, errors)
            widths[axes] = wanted

            stepped, radius = yield from self._step(u, cost, centre, jacobian, slopes, weights, radius)
            found = min(stepped, _best(probes, (costs, predicted)), key=lambda trial: trial[1])
            idle = 0 if found[1] < cost - self.tolerance else idle + 1
            if found[1] < cost:
                u, cost, centre = found
            if idle >= (1 if settled else self.patience):
                break
        return Point(u, cost, widths)

    def _along_ridges(
        self, u: np.ndarray, widths: np.ndarray, jacobian: np.ndarray, weights: np.ndarray, errors: np.ndarray
    ) -> Task[np.ndarray]:
        """The Jacobian, with longer differences in the directions in which values make up for each other.

        There the differences of single values cancel, and their errors do not. Those would pass for a curvature, and
        stop every step along a ridge.
        """
        room = np.minimum(np.minimum(u - self.lower, self.upper - u), _RIDGE_LENGTH)[self.moving]
        if (able := room > widths[self.moving]).sum() < 2:
            return jacobian
        axes = np.flatnonzero(self.moving)[able]
        scaled = jacobian[able] * widths[axes, None]
        if not np.isfinite(hessian := scaled * weights @ scaled.T).all():
            return jacobian
        curvatures, directions = np.linalg.eigh(hessian)
        blur = min(_BLURRED * np.sort(errors[able])[len(axes) // 2], _SOFT * self.reach**2)
        if not len(soft := directions.T[curvatures < blur]):
            return jacobian
        lengths = 1 / np.maximum((np.abs(soft) * widths[axes] / room[able]).max(1, keepdims=True), 1 / _RIDGE_WIDTHS)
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
    ) -> Task[tuple[tuple[np.ndarray, float, np.ndarray], float]]:
        """The best of some damped Gauss–Newton steps, and the radius for the next."""
        found, weighted = (u, cost, centre), jacobian * weights
        gradient, hessian = jacobian @ slopes, weighted @ jacobian.T
        below, above = (self.lower - u)[self.moving], (self.upper - u)[self.moving]
        held = ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
        if not (np.isfinite(hessian).all() and gradient[~held].any() and hessian[~held].any()):
            return found, radius
        curvatures, directions = np.linalg.eigh(hessian[~held][:, ~held])
        dampings = _DAMPINGS * curvatures[-1]
        along = gradient[~held] @ directions / (np.maximum(curvatures, 0) + dampings[:, None])
        lengths = np.sqrt((along**2).sum(1))
        for _ in range(_RETREATS):
            radii = _RADII * min(radius, lengths[0] / _RADII[0])
            picks = np.unique(np.minimum(np.searchsorted(-lengths, -radii), len(dampings) - 1))
            matrices = hessian + dampings[picks, None, None] * np.eye(len(gradient))
            pull, before = gradient[None].repeat(len(picks), 0), np.full(len(picks), np.inf)
            for corrected in range(_BENDS):
                steps = _bounded(matrices, pull, held, below, above)
                if not corrected:
                    promised = -steps @ gradient - ((steps @ hessian) * steps).sum(1) / 2
                    if promised.max() < self.tolerance / 4:
                        return found, _FIRST_RADIUS
                trials = u[None].repeat(len(steps), 0)
                trials[:, self.moving] += steps
                trials = np.clip(trials, self.lower, self.upper)
                costs, predicted = yield trials
                if costs.min() < found[1]:
                    found, radius = _best(trials, (costs, predicted)), lengths[picks[costs.argmin()]]
                if cost - found[1] > promised.max() / 2 or not (costs < before - _STAIR).any():
                    break
                # What the linear model missed is the valley's bend. Solving again with it follows the bend.
                missed = np.where(np.isfinite(costs)[:, None], predicted - centre - steps @ jacobian, 0)
                pull, before = gradient + missed @ weighted.T, costs
            if found[1] < cost:
                return found, radius
            radius = radii[-1] * _RADII[-1]
        return found, _FIRST_RADIUS

    def persist(self, point: Point, rng: np.random.Generator) -> Task[Point]:
        """Poll scattered points, and descend from any that is better. This crosses what has no derivative."""
        axes = np.flatnonzero(self.moving)
        count = min(_POLLED[0] * len(axes), _POLLED[1])
        for _ in range(_POLLS if count else 0):
            # Most change one or two coordinates, by anything from a fraction of a width to the whole range.
            order = rng.random((count, len(axes))).argsort(1)
            changed = order < rng.choice([1, 1, 2, len(axes)], (count, 1))
            sizes = np.minimum(point.widths[axes], FIRST_WIDTH) ** rng.uniform(0.1, 1.3, (count, 1))
            trials = np.tile(point.u, (count, 1))
            trials[:, axes] += changed * sizes * rng.standard_normal(changed.shape)
            trials = np.clip(trials, self.lower, self.upper)
            costs, _ = yield trials
            if len(merged := _merged(point, trials, costs)):
                trials, costs = np.vstack([trials, merged]), np.append(costs, (yield merged)[0])
            u, cost = trials[costs.argmin()], float(costs.min())
            if not cost < point.cost - _STAIR:
                return point._replace(u=u, cost=cost) if cost < point.cost else point
            point = yield from self.descend(u, point.widths)
        return point

    def slide(self, point: Point, widths: np.ndarray, rng: np.random.Generator) -> Task[Point]:
        """Along the brink of a cliff, where no difference helps: draw each cloud of points like the last one's best."""
        axes, idle = np.flatnonzero(self.moving), 0
        count, spread = min(_POLLED[0] * len(axes), _POLLED[1]), np.diag(widths[axes])
        for _ in range(_POLLS if count else 0):
            trials = np.tile(point.u, (count, 1))
            trials[:, axes] += rng.standard_normal((count, len(spread))) @ spread
            trials = np.clip(trials, self.lower, self.upper)
            costs, _ = yield trials
            elite = (trials - point.u)[costs.argsort(kind="stable")[: count // _ELITE]][:, axes]
            spread, idle = elite / np.sqrt(len(elite)), 0 if costs.min() < point.cost - self.tolerance else idle + 1
            if costs.min() < point.cost:
                point = point._replace(u=trials[costs.argmin()], cost=float(costs.min()))
            if idle >= self.patience:
                break
        return point


def _best(points: np.ndarray, trials: Trials) -> tuple[np.ndarray, float, np.ndarray]:
    index = trials[0].argmin()
    return points[index].copy(), float(trials[0][index]), trials[1][index].copy()


def _merged(point: Point, trials: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The best two moves that gain made at once, the best three, and so on. Those of different groups add up."""
    merged = [point.u]
    for trial in trials[costs.argsort(kind="stable")[: (costs < point.cost).sum()]]:
        if not ((moved := trial != point.u) & (merged[-1] != point.u)).any():
            merged.append(np.where(moved, trial, merged[-1]))
    return np.array(merged[2:])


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
