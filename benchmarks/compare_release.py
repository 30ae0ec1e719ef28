"""One core: this checkout against the releases, and the time that compiling takes."""

import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial

import numpy as np

from benchmarks.grids import BUILT_INS, SMOOTH, STUDIES, TINY, sweep
from benchmarks.processes import ROOT, python
from benchmarks.release import FIRST, environment, released
from benchmarks.timing import Row, best, rate

OLD = f"release {FIRST}"
KEPT = 0.9  # of the release's speed, for the studies that were already fast
TARGETS = {
    **dict.fromkeys(("quadratic", "double well", "double well, balanced viscosity"), KEPT),
    **dict.fromkeys((f"{name.replace('_', ' ')}, exact" for name in BUILT_INS), KEPT),
    **dict.fromkeys(("quadratic, viscous", "double well, viscous", "scattered double well", "scattered quartic"), KEPT),
    **dict.fromkeys(SMOOTH, 3),
    "scattered quartic formula, exact": 10,
}

_NEW_FORMULA = """
import time, rie_fast as rie

def use(landscape):
    study = rie.Study(landscape, parameters={"rho": [0.1, 0.2], "q0": -1})
    rie.sweep(study, progress=False)
    rie.sweep(study.replace(parameters={"epsilon": 0.01}), progress=False)
    rie.simulate(study, rho=0.1)

use("q^4/4 - q^2/2")
began = time.perf_counter()
use("k*q^2*(q^2 - a^2)^2/(8*a^4) - 0.01*exp(-(4*q/a)^2)")
print(time.perf_counter() - began)
"""
_NEW_LOOP = """
import time, numpy as np
from benchmarks.peers import numba_loop

numba_loop.quadratic(np.zeros(2), 0.1, 1.0, 0.0, 0.0)
began = time.perf_counter()
numba_loop.quartic(np.zeros(2), 0.1, 1.0, 0.15, 0.0)
print(time.perf_counter() - began)
"""
_FIVE_LANDSCAPES = f"""
import rie_fast as rie

for landscape in {(*BUILT_INS, "q^4/4 - q^2/2")}:
    rie.sweep(rie.Study(landscape), progress=False)
    rie.simulate(rie.Study(landscape))
"""
_COUPLED = """
from benchmarks.grids import marks, sweep

sweep(marks(2, True, thin=True, solution=["energetic", "balanced_viscosity"]).at(rho=0.1, S_max=5))
"""


def hundred_sets():
    """A prepared model's call on 100 sets of parameters."""
    from rie_fast.evaluate.model import Model

    low, high = np.array([[0.005, 0.25, 0.05, 0.05], [0.5, 4, 0.3, 5]])[:, :, None]
    columns = np.random.default_rng(0).uniform(low, high, (4, 100))
    return partial(Model(STUDIES["one point"]()), dict(zip(("rho", "k", "a", "S_max"), columns, strict=True)))


def against(commit: str, old: Callable[[str], None], case: str, target: float | None, seconds: float = 3) -> Row:
    """One of `STUDIES` here, and in the release that `old` serves."""
    study = STUDIES[case]()
    sweep(study), old(case)
    ours, theirs = best(partial(sweep, study), partial(old, case), seconds=seconds)
    size, unit = (study.size * study.population.cells, "cells") if study.population else (study.size, "points")
    detail = f"{rate(size / ours)} against {rate(size / theirs)} {unit}/s"
    return Row(case, f"release {commit}", theirs / ours, target, detail=detail)


def release() -> Iterator[Row]:
    with released(FIRST) as old:
        for case, target in TARGETS.items():
            yield against(FIRST, old, case, target)
        call = hundred_sets()
        call(), old("one point")
        ours, theirs = best(lambda: [call() for _ in range(50)], partial(old, "one point"), seconds=3)
    detail = f"{ours / 50 * 1e6:.0f} µs against {theirs * 1e6:.0f} µs"
    yield Row("100 sets through `evaluate/`", f"one point's sweep in {OLD}", 50 * theirs / ours, 50, detail=detail)


def _from_empty(old: bool, *arguments: str) -> str:
    if TINY:
        return _once(*arguments)
    with tempfile.TemporaryDirectory() as folder:
        return python(*arguments, cwd=folder, env=environment(FIRST if old else None, RIE_CACHE_DIR=folder))


@cache
def _once(*arguments: str) -> str:
    """A tiny run only shows that a command works, for which it needs no release and no empty cache."""
    with tempfile.TemporaryDirectory() as folder:
        return python(*arguments, cwd=folder, env=environment(None))


def new_formula_seconds() -> float:
    return float(_from_empty(False, "-c", _NEW_FORMULA))


def five_landscapes(old: bool = False) -> None:
    _from_empty(old, "-c", _FIVE_LANDSCAPES)


def demo(old: bool = False) -> None:
    smaller = ("--set", "rho=0.1", "--no-plot") if TINY else ()
    _from_empty(old, "-m", "rie_fast", "run", str(ROOT / "studies" / "phase_diagram.toml"), *smaller)


def first_coupled_run(old: bool = False) -> None:
    """Both solutions of two bistable marks at a few points, so that the time is that of compiling."""
    _from_empty(old, "-c", _COUPLED)


def compiling() -> Iterator[Row]:
    ours, theirs = new_formula_seconds(), float(_from_empty(False, "-c", _NEW_LOOP))
    case, detail = "a new formula: sweep, viscous sweep, `simulate`", f"{ours:.2f} s against {theirs:.2f} s"
    yield Row(case, "the Numba loop's compile time", ours / theirs, at_most=10, detail=detail)
    for case, run, at_most in (("five landscapes, with `simulate`", five_landscapes, 1 / 3), ("the demo", demo, 1)):
        ours, theirs = best(partial(run, False), partial(run, True), rounds=2)
        detail = f"{ours:.1f} s against {theirs:.1f} s"
        yield Row(f"an empty cache: {case}", f"the time of {OLD}", ours / theirs, at_most=at_most, detail=detail)


SECTIONS = (release, compiling)
