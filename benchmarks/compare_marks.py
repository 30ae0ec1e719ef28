"""One core: coupled marks against a plain Numba loop, and against the first release."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from benchmarks.compare_kernels import LOOP, race
from benchmarks.compare_release import OLD, first_coupled_run
from benchmarks.grids import COUPLED, STEPS, THINNED, sweep
from benchmarks.peers import numba_marks
from benchmarks.release import FIRST, released
from benchmarks.timing import Row, best, rate

LOOP_TARGETS = {
    "two convex marks": 4,
    "two convex marks, Euclidean": 5,
    "two convex marks, viscous": 4,
    "two convex marks, scattered": 4,
}
RELEASE_TARGETS = {
    "4 convex marks": 30,
    "8 convex marks": 8,
    "two bistable marks, energetic": 20,
    "two bistable marks, balanced viscosity": 20,
}


def _loads(S_max: np.ndarray) -> np.ndarray:
    S = S_max[:, None] * np.sin(np.pi * np.arange(STEPS + 1) / STEPS) ** 2
    return np.array([0.5 * (1 - np.exp(-S)), 0.08 * S])


def convex_marks() -> Iterator[Row]:
    for case, target in LOOP_TARGETS.items():
        study = COUPLED[case]()
        cube = sweep(study)
        c, rho, S_max = (
            xr.broadcast(cube[name], cube.status)[0].transpose(*cube.status.dims).values.ravel()
            for name in ("c", "rho", "S_max")
        )
        peaks, which = np.unique(S_max, return_inverse=True)
        loads = partial(_loads, peaks) if "scattered" in case else partial(np.asarray, _loads(peaks))
        point = numba_marks.euclidean if "Euclidean" in case else numba_marks.separate
        run = partial(numba_marks.over_points, point, loads, which, c, rho, study.parameters["epsilon"] * STEPS)
        yield race(case, study, cube, LOOP, run, target)


def marks_against_the_release() -> Iterator[Row]:
    with released(FIRST) as old:
        for case in (name for name in COUPLED if name not in LOOP_TARGETS):
            study, part = (
                COUPLED[case](),
                f"{case}, thinned",
            )  # the release takes a point at a time, so few give its rate
            sweep(study), old(part)
            ours, theirs = best(partial(sweep, study), partial(old, part), seconds=3)
            ours, theirs = study.size / ours, THINNED[part]().size / theirs
            yield Row(
                case,
                OLD,
                ours / theirs,
                RELEASE_TARGETS.get(case),
                detail=f"{rate(ours)} against {rate(theirs)} points/s",
            )


def compiling_marks() -> Iterator[Row]:
    ours, theirs = best(partial(first_coupled_run, False), partial(first_coupled_run, True))
    yield Row(
        "an empty cache: the first coupled run",
        f"the time of {OLD}",
        ours / theirs,
        at_most=0.5,
        detail=f"{ours:.1f} s against {theirs:.1f} s",
    )


SECTIONS = (convex_marks, marks_against_the_release, compiling_marks)
