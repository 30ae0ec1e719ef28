"""Many small minimisations under constraints, by evolution alone, with all of them in each batch.

A cost is a pair: how far a point misses its constraints, and its objective. The first decides unless it is equal, so a
point that meets the constraints beats any that does not (Deb, 2000).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from rie_fast.optimize.evolution import offspring

Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the number of each point's problem, and its coordinates, to its pair."""

# Of a first population: 4(d² + 3) for d coordinates, up to a limit. With 8 alternating pulses, a search of 72 members
# ends half of the time with one pulse unused, and one of 288 never did.
_MEMBERS, _MOST_MEMBERS = 4, 1024
_SAMPLED = 16  # points for each member, of which the best begin
_ROUNDS = 3  # of searches. Each has twice the members of the last, and is only for the problems that are not settled
_SEARCHES = 2  # in a round
_GENERATIONS = 500  # at most, for each coordinate
_CONVERGED = 1e-10  # relative, between the costs of a population. A smooth optimum then has five digits
_GATHERED = 1e-15  # relative, between its coordinates. This ends a search whose cost tends to 0
_AGREEMENT = 1e-5  # relative, between the best two searches of a problem that is settled
_POINTS_AT_ONCE = 2**19


class Minima(NamedTuple):
    """Over the problems."""

    u: np.ndarray
    costs: np.ndarray
    runner_up: np.ndarray  # the costs of the second best search


def minimise(cost: Cost, problems: int, size: int, rng: np.random.Generator, done: Callable[[int], None]) -> Minima:
    """On the unit cube of `size` coordinates. `done` is told the number of problems that have just been settled."""
    u, costs = np.zeros((problems, _ROUNDS * _SEARCHES, size)), np.full((problems, _ROUNDS * _SEARCHES, 2), np.inf)
    left = np.arange(problems)
    for turn in range(_ROUNDS):
        members, own = (
            min(_MEMBERS * (size**2 + 3), _MOST_MEMBERS) * 2**turn,
            slice(turn * _SEARCHES, (turn + 1) * _SEARCHES),
        )
        unsettled = []
        for part in np.array_split(left, 1 + len(left) * _SEARCHES * members * _SAMPLED // _POINTS_AT_ONCE):
            if len(part):
                u[part, own], costs[part, own] = _search(cost, part, members, size, rng)
                best, second = np.moveaxis(np.take_along_axis(costs[part], ranked(costs[part])[:, :2, None], 1), 1, 0)
                settled = ((second[:, 0] == 0) & _agree(best, second, _AGREEMENT)) | (turn == _ROUNDS - 1)
                unsettled.append(part[~settled])
                done(int(settled.sum()))
        if not len(left := np.concatenate(unsettled)):
            break
    rows, order = np.arange(problems), ranked(costs)
    return Minima(u[rows, order[:, 0]], costs[rows, order[:, 0]], costs[rows, order[:, 1]])


def ranked(costs: np.ndarray) -> np.ndarray:
    """The order along the last axis but one, the best first."""
    return np.lexsort((costs[..., 1], costs[..., 0]))


def _agree(one: np.ndarray, other: np.ndarray, tolerance: float) -> np.ndarray:
    """In how far they miss the constraints, and if they meet them, in their objectives too."""
    close = np.isclose(one, other, tolerance, 0)
    return close[..., 0] & (close[..., 1] | (one[..., 0] > 0))


def _costs(cost: Cost, problems: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of some points for each problem."""
    return cost(np.repeat(problems, points.shape[1]), points.reshape(-1, points.shape[2])).reshape(len(points), -1, 2)


def _search(
    cost: Cost, problems: np.ndarray, members: int, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The best point of each search of each problem, and its cost."""
    power = (_SAMPLED * members - 1).bit_length()
    sample = np.tile([qmc.Sobol(size, rng=rng).random_base2(power) for _ in range(_SEARCHES)], (len(problems), 1, 1))
    owners = np.repeat(problems, _SEARCHES)
    costs = _costs(cost, owners, sample)
    chosen = ranked(costs)[:, :members, None]
    points, costs = np.take_along_axis(sample, chosen, 1), np.take_along_axis(costs, chosen, 1)
    found, least, running = np.empty((len(owners), size)), np.empty((len(owners), 2)), np.arange(len(owners))
    for _ in range(_GENERATIONS * size):
        ranks, rows = ranked(costs), np.arange(len(running))
        best, middle = ranks[:, 0], ranks[:, members // 2]
        found[running], least[running] = points[rows, best], costs[rows, best]
        gathered = np.isclose(points[rows, best], points[rows, middle], _GATHERED, _GATHERED**2).all(1)
        if (ended := gathered | _agree(costs[rows, best], costs[rows, middle], _CONVERGED)).all():
            break
        if ended.any():
            running, points, costs, ranks = running[~ended], points[~ended], costs[~ended], ranks[~ended]
        trials = offspring(points, ranks, rng)
        trials = np.where(trials < 0, points / 2, np.where(trials > 1, (points + 1) / 2, trials))  # halfway to a bound
        tried = _costs(cost, owners[running], trials)
        taken = (tried[..., 0] < costs[..., 0]) | ((tried[..., 0] == costs[..., 0]) & (tried[..., 1] <= costs[..., 1]))
        points = np.where(taken[..., None], trials, points)
        costs = np.stack([np.where(taken, tried[..., part], costs[..., part]) for part in (0, 1)], axis=-1)
    return found.reshape(len(problems), _SEARCHES, size), least.reshape(len(problems), _SEARCHES, 2)
