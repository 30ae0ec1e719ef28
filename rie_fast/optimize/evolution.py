"""Differential evolution, which needs nothing of a cost but which of two points is better.

It is the variant current-to-pbest/1/bin of Zhang and Sanderson (2009), with a random scale. SciPy's cannot share a
batch with other searches, since it calls the cost itself.
"""

import numpy as np

from rie_fast.optimize.tuning import CROSSOVER, GROWTH


def offspring(points: np.ndarray, ranks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A trial for each member of a population. `ranks` lists the members, the best first."""
    count = len(points)
    leaders = points[ranks[rng.integers(max(count // GROWTH, 1), size=count)]]
    one, other = points[rng.integers(count, size=(2, count))]
    mutants = points + rng.uniform(0.5, 1, (count, 1)) * (leaders - points + one - other)
    return np.where(rng.random(points.shape) < CROSSOVER, mutants, points)
