"""`make truth`: how often a fit's verdicts, ends and draws are right, on problems whose answers are known.

python -m benchmarks.truth [--sets 5] [--first 0] [KIND ...]

The answers come from dense grids over closed forms. A wrong result counts as warned of if the fit gave any FitWarning.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import rie_fast as rie
from benchmarks import truth_laboratory, truth_problems
from benchmarks.truth_problems import Problem

KINDS = truth_problems.KINDS | truth_laboratory.KINDS
ALLOWANCE = stats.chi2.ppf(0.95, 1) / 2
TOLERANCE = 0.1  # of an interval's width, by which an end may be off; and of the mass, by which the draws may
MARGIN = 1.5  # of their range, by which the other value's bounds are moved out to see whether they set an end
SETTLED, UNSETTLED = 0.03, 0.5  # widths. An end that then moves less is the data's, and one that moves more is not
QUIET_SHARE = 0.9  # of the problems, which should be right with no warning
PLACES = {1: 200_001, 2: 401}  # along a profile, by the number of free values
ZOOMS = np.linspace(-1, 1, 13), 4  # around the best of the last grid, and how often
RIGHT, WARNED, SILENT = "right", "wrong, with a warning", "silently wrong"


class End(NamedTuple):
    """Places are coordinates, which run from 0 to 1 between a value's bounds."""

    place: float  # within the bounds
    widened: float  # with the other value's bounds moved out
    closed: bool | None  # whether the data set it. None if either verdict can be defended


def value_at(u, bounds):
    lower, upper = bounds["lower"], bounds["upper"]
    return lower * (upper / lower) ** u if bounds["scale"] == "log" else lower + u * (upper - lower)


def place_of(value, bounds):
    lower, upper, value = map(np.log if bounds["scale"] == "log" else np.asarray, (*list(bounds.values())[:2], value))
    return (value - lower) / (upper - lower)


def cost_at(problem: Problem, *places):
    return problem.cost(*map(value_at, np.broadcast_arrays(*places), problem.arguments["free"].values()))


def profile(problem: Problem, axis: int, places: np.ndarray, margin: float) -> np.ndarray:
    if len(problem.arguments["free"]) == 1:
        return cost_at(problem, places)
    others = np.tile(np.linspace(-margin, 1 + margin, round(201 * (1 + 2 * margin))), (len(places), 1))
    step = others[0, 1] - others[0, 0]
    for _ in range(ZOOMS[1] + 1):
        costs = cost_at(problem, *(places[:, None], others)[:: -1 if axis else 1])
        best = np.take_along_axis(others, costs.argmin(1)[:, None], 1)
        others, step = np.clip(best + step * ZOOMS[0], -margin, 1 + margin), step * np.diff(ZOOMS[0])[0]
    return costs.min(1)


def reach(problem: Problem, axis: int, margin: float) -> np.ndarray:
    """The least and the greatest place that the data allow. A second pass looks closely between the first's."""
    places = np.linspace(0, 1, PLACES[len(problem.arguments["free"])])
    costs = profile(problem, axis, places, margin)
    inside = np.flatnonzero(costs <= costs.min() + ALLOWANCE)
    edges = places[np.clip([inside[0] - 1, inside[0], inside[-1], inside[-1] + 1], 0, len(places) - 1)]
    closer = np.linspace(edges[:-1], edges[1:], 51).ravel()
    places, costs = np.append(places, closer), np.append(costs, profile(problem, axis, closer, margin))
    allowed = places[costs <= costs.min() + ALLOWANCE]
    return np.array([allowed.min(), allowed.max()])


def true_ends(problem: Problem, axis: int) -> list[End]:
    name, bounds = list(problem.arguments["free"].items())[axis]
    if problem.intervals:
        return [End(place, place, True) for place in place_of(problem.intervals[name], bounds)]
    places, widened = reach(problem, axis, 0), reach(problem, axis, MARGIN)
    moves, bounded = np.abs(widened - places) / np.ptp(places), places == [0, 1]
    bounded[0] |= value_at(places[0], bounds) < (problem.fails_below or {}).get(name, -np.inf)
    # The width of an interval that runs into a bound is arbitrary, so beside it no move is known to be small.
    settled = moves <= (1 / PLACES[2] if bounded.any() else SETTLED)
    return [
        End(places[side], widened[side], False if bounded[side] or moves[side] > UNSETTLED else settled[side] or None)
        for side in (0, 1)
    ]


def draws_distance(problem: Problem, draws) -> float:
    """The largest difference between a value's distribution in the draws and on a dense grid."""
    free = problem.arguments["free"]
    places = (np.arange(count := {1: 200_000, 2: 1500}[len(free)]) + 0.5) / count
    costs = cost_at(problem, *np.ix_(*[places] * len(free)))
    density, distances = np.exp(costs.min() - costs), []
    for axis, (name, bounds) in enumerate(free.items()):
        mass = np.moveaxis(density, axis, 0).reshape(count, -1).sum(1).cumsum() / density.sum()
        drawn = np.sort(place_of(draws[name].values.ravel(), bounds))
        distances.append(np.abs(np.searchsorted(drawn, places + 0.5 / count) / len(drawn) - mass).max())
    return max(distances)


def checks(problem: Problem, fit: rie.Fit) -> Iterator[tuple[str, str]]:
    """What was checked, and what is wrong with it, if anything."""
    for axis, (name, bounds) in enumerate(problem.arguments["free"].items()):
        ends, found = true_ends(problem, axis), fit.summary().loc[name, ["lower", "upper"]].to_numpy(float)
        truth = " to ".join(f"{value_at(end.place, bounds):.5g}{' (open)' * (end.closed is False)}" for end in ends)
        fault = f"{name} is {found[0]:.5g} to {found[1]:.5g}, and should be {truth}"
        agree = (end.closed in (None, np.isfinite(value)) for end, value in zip(ends, found, strict=True))
        yield "verdicts", fault * (not all(agree))
        walked, slack = fit.profile(name)[name], TOLERANCE * (ends[1].place - ends[0].place)
        for end, value in zip(ends, found, strict=True):
            if np.isfinite(value) and end.closed is not False:
                near = min(end[:2]) - slack <= place_of(value, bounds) <= max(end[:2]) + slack
                computed = walked.min() <= value <= walked.max()
                yield "ends", fault * (not near) or f"{fault}: an end lies beyond its profile" * (not computed)


def trial(kind: str, seed: int) -> pd.DataFrame:
    """A row for each check of one problem."""
    problem = KINDS[kind](np.random.default_rng(seed))
    quiet = {"workers": 1, "progress": False}
    with warnings.catch_warnings(action="ignore"):
        fit = rie.fit(problem.study, **problem.arguments, seed=seed, **quiet)
        rows = [(what, fault, bool(fit.warnings)) for what, fault in checks(problem, fit)]
        if problem.sampled:
            distance = draws_distance(problem, draws := fit.sample(**quiet))
            fault = f"the draws misplace {distance:.0%} of the mass" * bool(distance > TOLERANCE)
            rows.append(("posteriors", fault, not draws.attrs["converged"]))
    table = pd.DataFrame(rows, columns=["what", "fault", "warned"]).assign(kind=kind, seed=seed)
    return table.assign(outcome=np.where(table.fault == "", RIGHT, np.where(table.warned, WARNED, SILENT)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"any of {', '.join(KINDS)}. Default: all")
    parser.add_argument("--sets", type=int, default=5, help="problems of each kind")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    asked = parser.parse_args()
    if unknown := set(asked.kinds) - KINDS.keys():
        parser.error(f"unknown kinds: {', '.join(unknown)}")
    problems = [(kind, asked.first + number) for kind in asked.kinds or KINDS for number in range(asked.sets)]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found = pd.concat(pool.map(trial, *zip(*problems, strict=True)), ignore_index=True)

    for row in found[found.fault != ""].drop_duplicates(["kind", "seed", "fault"]).itertuples():
        print(f"{row.kind} {row.seed}, {row.outcome}: {row.fault}")
    counts = pd.crosstab(found.what, found.outcome).reindex(columns=[RIGHT, WARNED, SILENT], fill_value=0)
    print(f"\n| | {' | '.join(counts)} |\n|---|---|---|---|")
    for what, row in counts.iterrows():
        print(f"| {what} | {' | '.join(map(str, row))} |")
    quiet = ((found.outcome == RIGHT) & ~found.warned).groupby([found.kind, found.seed], sort=False).all()
    each = ", ".join(f"{kind} {count}" for kind, count in quiet.groupby("kind", sort=False).sum().items())
    print(f"\n{quiet.sum()} of {len(quiet)} problems are right with no warning at all: {each}.")
    sys.exit(bool(counts[SILENT].any() or quiet.mean() < QUIET_SHARE))


if __name__ == "__main__":
    main()
