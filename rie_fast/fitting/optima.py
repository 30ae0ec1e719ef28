"""The best values of a fit, by independent global searches."""

import numpy as np

from rie_fast.fitting.objective import Objective
from rie_fast.fitting.problem import Problem
from rie_fast.optimize.descent import Point
from rie_fast.optimize.search import descend_all, restart, search
from rie_fast.optimize.tasks import Task, together
from rie_fast.optimize.tuning import MOST_STEPS, STAIR


def find_optima(
    problem: Problem,
    objective: Objective,
    rough: Objective,
    fallback: np.ndarray,
    generators: list[np.random.Generator],
) -> list[list[Point]]:
    """For each search, the optima that it found, the best first. `rough` may have fewer cells, and finds the valleys.

    The model does not fail at `fallback`.
    """
    parameters = len({unknown.parameter for unknown in objective.space.unknowns})
    found = rough.run_all(search(rough.descent, fallback, parameters, rng) for rng in generators)
    objective.roughness = problem.roughness(min((own[0] for own in found), key=lambda point: point.cost).u)
    return objective.run_all(_settle(objective, own, fallback, rng) for own, rng in zip(found, generators, strict=True))


def _settle(
    objective: Objective, optima: list[Point], fallback: np.ndarray, rng: np.random.Generator
) -> Task[list[Point]]:
    descent, groups = objective.descent, objective.space.groups()
    optima = yield from descend_all(descent, optima)
    best = optima[0] if np.isfinite(optima[0].cost) else (yield from descent.descend(fallback))
    for _ in range(MOST_STEPS):
        before = best.cost
        if len(groups) > 1:
            # With the shared values held, the groups are independent, and a search of one computes only its own rows.
            searches = (search(descent._replace(moving=group), best.u, group.sum(), rng) for group in groups)
            found = yield from together(searches, descent.batch)
            u = best.u.copy()
            for group, own in zip(groups, found, strict=True):
                u[group] = min(best, own[0], key=lambda point: point.cost).u[group]
                optima += own
            best = yield from descent.descend(np.array([u, best.u, *(own[0].u for own in found)]), best.widths)
        best = yield from restart(descent, best, optima, rng)
        if best.cost > before - max(STAIR, descent.tolerance):
            break
    return sorted([best, *optima], key=lambda point: point.cost)
