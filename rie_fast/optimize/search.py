"""The global search: a sample shows the valleys, evolution crosses what has no slope, and descents find the floors."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform
from scipy.stats import qmc

from rie_fast.optimize.descent import Descent, Point
from rie_fast.optimize.evolution import offspring
from rie_fast.optimize.tasks import Task, costs_of, together
from rie_fast.optimize.tuning import (
    FINALISTS,
    FIRST_WIDTH,
    GAIN,
    GENERATIONS,
    GROWTH,
    LONGEST,
    MEMBERS,
    MOST_STEPS,
    PATIENCE,
    POLISH,
    RESTARTS,
    SAMPLE,
    STARTS,
)


def search(descent: Descent, base: np.ndarray, parameters: int, rng: np.random.Generator) -> Task[list[Point]]:
    """The minima found over the whole range of the coordinates that move, the lowest first. The others are `base`'s."""
    sample = np.tile(base, (SAMPLE, 1))
    sample[:, descent.moving] = qmc.Sobol(descent.moving.sum(), rng=rng).random(SAMPLE)
    costs = yield from costs_of(sample, descent.batch)
    if not np.isfinite(costs).any():
        return [(yield from descent.descend(base))]
    evolved = yield from _evolve(descent, sample, costs, rng, GENERATIONS, GENERATIONS)
    count = min(max(STARTS * parameters**2, FINALISTS), MOST_STEPS)
    starts = [evolved, *sample[_valleys(sample[:, descent.moving], costs)[:count]]]
    field = [Point(u, np.inf, np.full(len(base), FIRST_WIDTH)) for u in starts]
    return (yield from descend_all(descent, (yield from _halve(descent, field, FINALISTS))))


def restart(descent: Descent, point: Point, archive: list[Point], rng: np.random.Generator) -> Task[Point]:
    """Try to better a minimum, from points scattered about it and from those of an `archive` of good points.

    This is the one remedy for a descent that stopped too soon: on a plateau, at a cliff, or in the wrong valley.
    """
    if not descent.moving.any():
        return point
    # Of the archive's points that lie afar, those that need the least change of the held coordinates.
    known = np.array([other.u for other in archive])[rng.permutation(len(archive))]
    known = known[np.abs(known - point.u)[:, descent.moving].max(1) > LONGEST]
    known = known[np.abs(known - point.u)[:, ~descent.moving].sum(1).argsort(kind="stable")[:MEMBERS]]
    known = np.clip(np.where(descent.moving, known, point.u), descent.lower, descent.upper)
    sample = np.clip(np.vstack([known, point.u, _scattered(descent, point, rng)]), descent.lower, descent.upper)
    costs = yield from costs_of(sample, descent.batch)
    evolved = yield from _evolve(descent, sample, costs, rng, MOST_STEPS, PATIENCE)
    field = [point._replace(u=u) for u in known[_valleys(known, costs[: len(known)])[:RESTARTS]]]
    return (yield from descend_all(descent, [point._replace(u=evolved), *(yield from _halve(descent, field, 1))]))[0]


def polish(descent: Descent, point: Point) -> Task[Point]:
    """The last digits of a minimum, which wide differences blur."""
    if descent.tolerance > GAIN:  # the cost is too rough to have those digits
        return point
    descent = descent._replace(tolerance=POLISH)
    point = yield from descent.descend(point.u, point.widths)
    fine = yield from descent._replace(reach=descent.reach * FIRST_WIDTH).descend(point.u, point.widths * FIRST_WIDTH)
    return fine._replace(widths=point.widths)


def descend_all(descent: Descent, starts: list[Point]) -> Task[list[Point]]:
    """The lowest first."""
    found = yield from together((descent.descend(point.u, point.widths) for point in starts), descent.batch)
    return sorted(found, key=lambda point: point.cost)


def _halve(descent: Descent, field: list[Point], finalists: int) -> Task[list[Point]]:
    """Successive halving: every descent takes two iterations, and a quarter go on.

    Those are the ones of the better half that lie furthest from any better point (nearest-better clustering). The best
    alone would all lie in one valley.
    """
    while len(field) > finalists:
        count = max(len(field) // GROWTH, finalists)
        field = (yield from descend_all(descent._replace(iterations=2), field))[: 2 * count]
        distances = squareform(pdist([point.u for point in field]))
        distances[np.triu_indices(len(field))] = np.inf
        field = [field[index] for index in np.argsort(-distances.min(1), kind="stable")[:count]]
    return field


def _valleys(points: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The indices of the points that beat their nearest neighbours, and then of the rest. Each part is by cost."""
    order = costs.argsort(kind="stable")[: np.isfinite(costs).sum()]
    if len(order) < 2:
        return order
    neighbours = KDTree(points[order]).query(points[order], min(2 * points.shape[1] + 1, len(order)))[1]
    return order[np.argsort(neighbours.min(1) < np.arange(len(order)), kind="stable")]


def _scattered(descent: Descent, point: Point, rng: np.random.Generator) -> np.ndarray:
    """Most change one or two coordinates, by anything from a fraction of a difference to the whole range."""
    axes, trials = np.flatnonzero(descent.moving), np.tile(point.u, (count := 2 * MEMBERS, 1))
    changed = rng.random((count, len(axes))).argsort(1) < rng.choice([1, 1, 2, len(axes)], (count, 1))
    sizes = (np.minimum(point.widths[axes], FIRST_WIDTH) / GROWTH) ** rng.random((count, 1))
    trials[:, axes] += changed * sizes * rng.standard_normal(changed.shape)
    return trials


def _evolve(
    descent: Descent, sample: np.ndarray, costs: np.ndarray, rng: np.random.Generator, generations: int, patience: int
) -> Task[np.ndarray]:
    """The best point that the best of a sample evolve into."""
    members = costs.argsort(kind="stable")[:MEMBERS]
    points, costs, idle = sample[members], costs[members], 0
    for _ in range(generations):
        trials = np.clip(
            offspring(points[None], costs.argsort(kind="stable")[None], rng)[0], descent.lower, descent.upper
        )
        found = yield from costs_of(trials, descent.batch)
        idle = 0 if found.min() < costs.min() - descent.tolerance else idle + 1
        points, costs = np.where((found <= costs)[:, None], trials, points), np.minimum(found, costs)
        if idle >= patience:
            break
    return points[costs.argmin()]
