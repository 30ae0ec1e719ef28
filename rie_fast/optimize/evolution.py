"""Differential evolution, which needs nothing of a cost but which of two points is better.

It is the variant current-to-pbest/1/bin of Zhang and Sanderson (2009), with a random scale. SciPy's cannot share a
batch with other searches, since it calls the cost itself.
"""

import numpy as np

from rie_fast.optimize.tuning import CROSSOVER, GROWTH


def offspring(points: np.ndarray, ranks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A trial for each member of some populations. `points` is over those, their members and the coordinates.

    `ranks` lists the members of each, the best first.
    """
    populations, count, size = points.shape
    rows, first = points.reshape(-1, size), count * np.arange(populations)[:, None]
    leaders = ranks.ravel()[first + rng.integers(max(count // GROWTH, 1), size=ranks.shape)]
    picked = (leaders, *rng.integers(count, size=(2, *ranks.shape)))
    leader, one, other = (rows.take(first + members, axis=0) for members in picked)
    steps = rng.uniform(0.5, 1, (*ranks.shape, 1)) * (leader - points + one - other)
    return points + steps * (rng.random(points.shape) < CROSSOVER)
