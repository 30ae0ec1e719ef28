"""One core: the public `sweep` against each peer."""

import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path

import numba
import numpy as np

import rie_fast as rie
from benchmarks.grids import EPSILON, STEPS, STUDIES, TINY, grid, sweep, with_load_first
from benchmarks.peers import c_lanes, common, numba_cases, numba_loop, numpy_batches
from benchmarks.timing import Row, best, check_equal, rate

LOOP = "the Numba loop"


def versus(case: str, study: rie.Study, name: str, peer: Callable, target: float | None, thin: dict[str, int]) -> Row:
    """Our rate on the whole grid over the peer's. A slow peer gets every n-th value along the axes in `thin`."""
    picks = {dim: slice(step // 2, None, step) for dim, step in thin.items() if dim in study.dims and not TINY}
    cube = sweep(study).isel(picks).transpose("S_max", ...)
    axes = (cube[dim].values if dim in cube.dims else np.zeros(1) for dim in ("rho", "k", "a"))
    run = partial(peer, common.load_table(cube.S_max.values, STEPS), *common.flat_points(*axes))
    return race(case, study, cube, name, run, target)


def race(case: str, study: rie.Study, cube, name: str, run: Callable, target: float | None) -> Row:
    """The peer's `run` computes the part `cube` of the study."""
    check_equal(cube, run(), name)
    ours, theirs = best(lambda: sweep(study), run, seconds=3)
    ours, theirs = study.size / ours, cube.status.size / theirs
    return Row(case, name, ours / theirs, target, detail=f"{rate(ours)} against {rate(theirs)} points/s")


def loop(case: str, study: rie.Study, point: Callable, target: float, v: float = 0.0) -> Row:
    thin = {"k": 5, "a": 5} if "a" in study.dims else {"k": 25}
    return versus(case, study, LOOP, partial(numba_loop.over_grid, point, v=v), target, thin)


def slowdown(case: str, against: str, study: rie.Study, base: rie.Study, at_most: float | None, either=False) -> Row:
    functions = (lambda: sweep(study), lambda: sweep(base))
    time, base_time = best(*functions, seconds=2)
    ratio = max(time / base_time, base_time / time) if either else time / base_time
    return Row(case, against, ratio, at_most=at_most, detail=f"{time:.3g} s against {base_time:.3g} s")


@cache
def _best_jax(landscape: str) -> tuple[str, Callable]:
    from benchmarks.peers import jax_scan

    rho, k = np.linspace(0.005, 0.5, 2000), np.ones(2000)
    trial = (common.load_table(np.array([5.0]), STEPS), rho, k, k * 0.15 * (landscape == "quartic"))
    choices = {n: partial(jax_scan.over_grid, landscape, n) for n in jax_scan.UNROLLINGS[: 1 if TINY else None]}
    times = best(*(partial(peer, *trial) for peer in choices.values()), rounds=4)
    unroll = list(choices)[int(np.argmin(times))]
    return f"JAX, unrolled by {unroll}", choices[unroll]


def jax(case: str, landscape: str, target: float) -> Iterator[Row]:
    if find_spec("jax"):  # thinned along S_max, so that its vectors stay long
        yield versus(case, grid(case), *_best_jax(landscape), target, {"S_max": 10, "k": 5})


def quadratic() -> Iterator[Row]:
    study = grid("quadratic")
    with tempfile.TemporaryDirectory() as folder:
        if peer := c_lanes.build(Path(folder), numba.config.CPU_NAME or "native"):
            yield versus("quadratic", study, "C in SIMD lanes", peer, 5, {})
    yield from jax("quadratic", "quadratic", 30)
    if find_spec("xyzpy"):
        from benchmarks.peers import xyzpy_runner

        yield versus("quadratic", study, "xyzpy", xyzpy_runner.quadratic, 100, {"k": 25})
    yield versus("quadratic", study, "NumPy", numpy_batches.quadratic, None, {"S_max": 10, "k": 2})
    yield loop("quadratic", study, numba_loop.quadratic, 10)


def double_well() -> Iterator[Row]:
    yield loop("double well, energetic", grid("double_well"), numba_loop.double_well, 100)
    balanced = grid("double_well", solution="balanced_viscosity")
    yield loop("double well, balanced viscosity", balanced, numba_loop.balanced_double_well, 100)


def many_steps() -> Iterator[Row]:
    for case in (name for name in STUDIES if name.endswith("40,000 steps")):
        study = STUDIES[case]()
        yield slowdown(case, "its time at 4000", study, study.replace(steps=STEPS), 1.5)


def smooth() -> Iterator[Row]:
    for landscape in ("cosh", "quartic"):
        for case in (landscape, f"{landscape} formula"):
            yield loop(case, grid(case), getattr(numba_loop, landscape), 12)
            yield from jax(case, landscape, 4)
        yield slowdown(f"{landscape} formula", "the built-in's time", grid(case), grid(landscape), 1.5)


def viscous() -> Iterator[Row]:
    for landscape in ("quadratic", "double_well"):
        study = grid(landscape, fixed={"epsilon": EPSILON})
        yield loop(f"viscous {landscape.replace('_', ' ')}", study, numba_loop.viscous, 8, EPSILON * STEPS)


def exact() -> Iterator[Row]:
    for landscape in ("quadratic", "double_well", "cosh", "quartic"):
        study = grid(landscape, steps="exact")
        yield loop(f"{landscape.replace('_', ' ')}, exact", study, getattr(numba_loop, landscape), 100)


def axis_order() -> Iterator[Row]:
    study = grid("double_well")
    yield slowdown("double well, S_max first", "S_max last", with_load_first(study), study, 1.2, either=True)


def all_outputs() -> Iterator[Row]:
    case = "double well, all outputs"
    yield slowdown(case, "the default outputs' time", STUDIES[case](), grid("double_well"), 4)


def mixing() -> Iterator[Row]:
    study, picks = STUDIES["Flory-Huggins"](), {"rho": slice(2, None, 5), "S_max": slice(2, None, 5)}
    cube = sweep(study).isel({} if TINY else picks).transpose("S_max", ...)
    rho, chi, _ = common.flat_points(cube.rho.values, cube.chi.values, np.zeros(1))
    run = partial(numba_cases.over_mixing, common.load_table(cube.S_max.values, STEPS), rho, chi, 0.01)
    yield race("Flory-Huggins", study, cube, LOOP, run, 50)


# For each scattered study: the loop's return map, its load, the parameter that the load also takes, and the target.
SCATTERED = {
    "scattered double well": (numba_loop.double_well, numba_cases.saturating, "a", 4),
    "scattered quartic": (numba_loop.quartic, numba_cases.saturating, "a", 4),
    "scattered, scar alone": (numba_cases.double_well_state, numba_cases.saturating, "a", 100),
    "scattered, exact, a formula's response": (numba_loop.double_well, numba_cases.rational, "a", 20),
    "scattered, with duty": (numba_loop.double_well, numba_cases.pulse, "duty", 4),
    "scattered, with n_hill": (numba_loop.double_well, numba_cases.hill, "n_hill", 4),
    "scattered viscous double well": (numba_loop.viscous, numba_cases.saturating, "a", 4),
    "scattered viscous quartic": (numba_cases.viscous_quartic, numba_cases.saturating, "a", 4),
    "scattered viscous quartic, 4096 cases": (numba_cases.viscous_quartic, numba_cases.saturating, "a", 4),
    "scattered, with duty, 4096 cases": (numba_loop.double_well, numba_cases.pulse, "duty", 4),
    "scattered double well, written with min": (numba_loop.double_well, numba_cases.saturating, "a", None),
}


def cases() -> Iterator[Row]:
    for case, (point, load, extra, target) in SCATTERED.items():
        study = STUDIES[case]()
        cube = sweep(study).isel(case=slice(4096))
        columns = (cube[name].values for name in ("S_max", "rho", "k", "a", extra))
        run = partial(numba_cases.over_cases, point, load, STEPS, *columns, study.parameters["epsilon"] * STEPS)
        yield race(case, study, cube, LOOP, run, target)


def few_cases() -> Iterator[Row]:
    fewer, more = STUDIES["10,000 exact cases"](), STUDIES["10,001 exact cases"]()
    yield slowdown("10,000 exact cases", "the time of 10,001", fewer, more, 1.2)


# Further grids, each with the loop's return map and the target.
OTHERS = {
    "quartic, all outputs": (numba_loop.quartic, None),
    "quartic, 50 cycles": (numba_loop.quartic, None),
    "quartic, 50 steps": (numba_loop.quartic, None),
    "quartic, viscous": (numba_cases.viscous_quartic, None),
    "double well, a viscous record": (numba_loop.viscous, None),
    "quartic, a record whose noise makes it jump": (numba_loop.quartic, 2),
}


def others() -> Iterator[Row]:
    for case, (point, target) in OTHERS.items():
        study = STUDIES[case]()
        picks = {} if TINY else {dim: slice(2, None, 5) for dim in study.dims}
        cube = sweep(study).isel(picks).drop_vars("regime")  # the loop's is that of one cycle
        if "S_max" in cube.dims:
            cube = cube.transpose("S_max", ...)
            table = common.load_table(cube.S_max.values, study.steps, study.parameters["n_cycles"])
        else:
            table = 0.5 * (1 - np.exp(-study.system.protocol.S[None]))
        points = common.flat_points(cube.rho.values, cube.k.values, cube.a.values)
        run = partial(numba_loop.over_grid, point, table, *points, study.parameters["epsilon"] * STEPS)
        yield race(case, study, cube, LOOP, run, target)


SECTIONS = (
    quadratic,
    double_well,
    many_steps,
    smooth,
    viscous,
    exact,
    axis_order,
    all_outputs,
    mixing,
    cases,
    few_cases,
    others,
)
