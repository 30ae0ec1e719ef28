"""The global search: differential evolution finds the valleys, and descents find their floors."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import differential_evolution
from scipy.spatial import KDTree
from scipy.stats import qmc

from rie_fast.fitting.descent import FIRST_WIDTH, Descent, Point
from rie_fast.fitting.objective import Objective

_MEMBERS = 12, 32  # of a population: for each free parameter, and at least
_GENERATIONS = 12
_STARTS = 4, 18  # of descents for each free parameter, at least and at most. More parameters hide more valleys
_SAMPLED = 8, 1024  # points for each start, and at least. Even one free value can hide a valley in a thousandth
_EVOLVED = 4  # more starts from the last generation, and as many from the local minima of the sample
_NEIGHBOURS = 4  # for each coordinate, which a local minimum has to beat
_HEATS = (2, 10), (3, 5)  # the iterations of each, and the least number of descents that go on after it
_THINNING = 3  # one in so many goes on
_APART = 0.15  # the least distance between two starts, as a share of the range
_GAIN = 0.01  # in cost, below which a descent stops
_FINE_GAIN, _FINE_REACH = 1e-9, 0.01  # for the last digits of the best point
_ROUNDS = 4  # of searching group by group
_ROUND_GAIN = 0.5


def search(objective: Objective, rng: np.random.Generator, fallback: np.ndarray) -> list[Point]:
    """One independent search. It returns the floors that it found, the lowest first. `fallback` does not fail."""
    space = objective.space
    everything = Descent(objective.likelihood, np.ones(space.size, bool), _GAIN)
    floors = _explore(objective, everything, fallback, rng)
    best = objective.run(everything.persist(floors[0], rng))
    # With the shared values held, the groups are independent, and a search of one computes only its own rows.
    for _ in range(_ROUNDS if len(groups := space.groups()) > 1 else 0):
        before = best.cost
        for group in groups:
            found = _explore(objective, everything._replace(moving=group), best.u, rng)
            floors += found
            if found[0].cost < best.cost - _GAIN:
                best = found[0]._replace(widths=np.where(group, found[0].widths, best.widths))
        best = objective.run(everything.descend(best.u, best.widths))
        best = objective.run(everything.persist(best, rng))
        if best.cost > before - _ROUND_GAIN:
            break
    return sorted([best, *floors], key=lambda point: point.cost)


def polish(objective: Objective, point: Point) -> Point:
    wide = Descent(objective.likelihood, np.ones(len(point.u), bool), _FINE_GAIN)
    point = objective.run(wide.descend(point.u, point.widths))
    fine = objective.run(wide._replace(reach=_FINE_REACH).descend(point.u, point.widths * _FINE_REACH))
    return fine._replace(widths=point.widths)


def _explore(objective: Objective, descent: Descent, base: np.ndarray, rng: np.random.Generator) -> list[Point]:
    """Search the whole range of the coordinates that move, with the others as in `base`."""
    axes = np.flatnonzero(descent.moving)

    def whole(parts: np.ndarray) -> np.ndarray:
        points = np.tile(base, (len(parts), 1))
        points[:, axes] = parts
        return points

    parameters = len({objective.space.unknowns[axis].parameter for axis in axes})
    members = max(_MEMBERS[0] * parameters, _MEMBERS[1])
    count = parameters * min(max(parameters**2 // 2, _STARTS[0]), _STARTS[1])
    power = (max(_SAMPLED[0] * count, _SAMPLED[1]) - 1).bit_length()
    sample = qmc.Sobol(len(axes), rng=rng).random_base2(power)
    costs = objective.costs(whole(sample))
    if not np.isfinite(costs).any():
        sample[0], costs[0] = base[axes], objective.costs(base[None])[0]
    evolved = differential_evolution(
        lambda parts: objective.costs(whole(parts.T)),
        [(0, 1)] * len(axes),
        strategy="rand1bin",  # the usual "best1bin" gathers in the first valley that it meets
        maxiter=_GENERATIONS,
        recombination=0.9,
        tol=0,
        atol=-1,  # never stop early: equal costs may only mean a plateau
        init=sample[costs.argsort(kind="stable")[:members]],
        rng=rng,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    last = np.clip(evolved.population, 0, 1)
    starts = [
        *last[apart(last, evolved.population_energies, _EVOLVED)],
        *sample[apart(sample, costs, count)],
    ]
    field = [Point(u, np.inf, np.full(len(base), FIRST_WIDTH)) for u in whole(np.array(starts))]
    for iterations, least in _HEATS:
        heat = objective.run_all(descent._replace(iterations=iterations).descend(p.u, p.widths) for p in field)
        field = [heat[index] for index in spread(heat, max(len(heat) // _THINNING, least))]
    # The heats keep one of any two points that lie close, so these skip them.
    minima = whole(sample[_local_minima(sample, costs)[:_EVOLVED]])
    field += [Point(u, np.inf, np.full(len(base), FIRST_WIDTH)) for u in minima]
    floors = objective.run_all(descent.descend(point.u, point.widths) for point in field)
    return sorted(floors, key=lambda point: point.cost)


def _local_minima(points: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The indices of the points that beat their neighbours, the best first. Their valleys may lie close."""
    neighbours = KDTree(points).query(points, _NEIGHBOURS * points.shape[1] + 1)[1][:, 1:]
    minima = np.flatnonzero(costs < costs[neighbours].min(1))
    return minima[costs[minima].argsort(kind="stable")]


def spread(points: list[Point], most: int) -> list[int]:
    return apart(np.array([point.u for point in points]), np.array([point.cost for point in points]), most)


def apart(points: np.ndarray, costs: np.ndarray, most: int, known: Iterable[np.ndarray] = ()) -> list[int]:
    """The indices of the best points that lie apart, from each other and from those `known`."""
    chosen: list[int] = []
    left = costs.argsort(kind="stable")[: np.isfinite(costs).sum()]
    for point in known:
        left = left[np.abs(points[left] - point).max(1) > _APART]
    while len(left) and len(chosen) < most:
        chosen.append(left[0])
        left = left[np.abs(points[left] - points[left[0]]).max(1) > _APART]
    return chosen
