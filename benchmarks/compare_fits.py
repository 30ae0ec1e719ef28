"""One core: the cost of a fit's likelihood, where a fit's time goes, and how often a search finds the best optimum."""

import cProfile
import os
import pstats
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks import fit_problems
from benchmarks.fit_problems import Contest
from benchmarks.grids import TINY
from benchmarks.timing import Row, best
from rie_fast.fitting.optima import find_optima
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.run import solve
from rie_fast.optimize.tuning import SEARCH_CELLS

BATCH = 48  # points, as in a generation of the steel's search
CONTESTS = (fit_problems.steel, fit_problems.chromatin, fit_problems.toggle_switch)[: 1 if TINY else None]
SEEDS = 1 if TINY else 5
REACHED = 0.5  # in log-likelihood, below the best that either side found


def _checked(contest: Contest, u: np.ndarray, predicted: np.ndarray) -> None:
    for name, loop in contest.loops.items():
        theirs = [loop(values) for values in contest.problem.space.values(u)]
        np.testing.assert_allclose(theirs, predicted, rtol=1e-9, atol=1e-9 * np.abs(predicted).max(), err_msg=name)


def _likelihood(contest: Contest, at_most: float | None) -> Iterator[Row]:
    space, (noise,) = contest.problem.space, contest.problem.likelihood.noises.values()
    u = np.random.default_rng(0).random((BATCH, space.size))

    def squares(loop: Callable[[np.ndarray], np.ndarray]) -> list[float]:
        return [(errors := loop(values) - noise.readings) @ errors for values in space.values(u)]

    with contest.problem.objective(1, None) as objective:
        _checked(contest, u, objective.predict(u))
        ours, *theirs = best(
            partial(objective, u), *(partial(squares, loop) for loop in contest.loops.values()), seconds=3
        )
    for name, seconds in zip(contest.loops, theirs, strict=True):
        detail = f"{ours / BATCH * 1e3:.3g} ms against {seconds / BATCH * 1e3:.3g} ms"
        yield Row(f"a likelihood: {contest.name}", f"the time of {name}", ours / seconds, None, at_most, detail)


def fit_likelihood() -> Iterator[Row]:
    for make in CONTESTS:
        yield from _likelihood(make(), 0.2 if make is fit_problems.steel else None)


def _in_kernels(name: str, problem: Problem) -> Row:
    """The profiler sees each call of a kernel. It slows the rest, so the whole is timed without it."""
    fit, profiler = partial(solve, problem, 1, None, False), cProfile.Profile()
    with warnings.catch_warnings(action="ignore"):
        with problem.objective(1, None) as objective:
            problem.probe(objective)
        profiler.runcall(fit)
        (whole,) = best(fit, rounds=1)
    timings = pstats.Stats(profiler).stats.items()
    inside = sum(own for (file, *_), (_, _, own, *_) in timings if f"rie_fast{os.sep}kernels" in file)
    detail = f"{inside:.3g} s of {whole:.3g} s"
    return Row(f"a fit with its intervals: {name}", "its time in kernels", 100 * inside / whole, 70, None, detail, "%")


def fit_in_kernels() -> Iterator[Row]:
    for make in CONTESTS:
        yield _in_kernels(*make()[:2])
    yield _in_kernels("a population on the quartic", fit_problems.quartic())


def _race(contest: Contest) -> Row:
    problem = contest.problem
    (noise,), loop = problem.likelihood.noises.values(), [*contest.loops.values()][-1]
    ours, theirs, times, starts = [], [], [], []
    with problem.objective(1, None) as objective, problem.objective(1, None, SEARCH_CELLS) as rough:
        fallback = problem.probe(objective)
        _checked(contest, fallback[None], objective.predict(fallback[None]))
        for seed in range(SEEDS):
            began = time.perf_counter()
            found = find_optima(problem, objective, rough, fallback, [np.random.default_rng(seed)])[0][0]
            times.append(time.perf_counter() - began)
            ours.append(((objective.predict(found.u[None]) - noise.readings) ** 2).sum())
    for seed, seconds in enumerate(times if find_spec("lmfit") else ()):
        from benchmarks.peers.lmfit_starts import least_squares

        least, count = least_squares(
            lambda u: loop(problem.space.values(u)) - noise.readings, problem.space.size, seconds, seed
        )
        theirs.append(least)
        starts.append(count)
    limit = min(ours + theirs) * np.exp(2 * REACHED / len(noise.readings))
    wins = [int((np.array(found) <= limit).sum()) for found in (ours, theirs)]
    other = f"{wins[1]}, from {np.mean(starts):.0f} starts each" if theirs else "nothing, as lmfit is not installed"
    return Row(
        f"one search reaches the best optimum: {contest.name}",
        "multi-start lmfit over a Numba loop, for as long",
        100 * wins[0] / SEEDS,
        detail=f"{wins[0]} of {SEEDS} against {other}, in {np.mean(times):.2g} s",
        unit="%",
    )


def fit_searches() -> Iterator[Row]:
    for make in CONTESTS:
        yield _race(make())


SECTIONS = (fit_likelihood, fit_in_kernels, fit_searches)
