"""One core: viscous experiments against plain Numba loops, and what times and populations add to a sweep."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.compare_kernels import LOOP, race, slowdown
from benchmarks.grids import EXPERIMENTS, SLOW, STEPS, STUDIES, TINY, population, scattered_doses, sweep, ten_times
from benchmarks.peers import numba_doses
from benchmarks.processes import many_cells
from benchmarks.timing import Row, best, check_equal, rate

_LOOPED = 8000  # points
_STEP_ERROR = 2e-3


def holds() -> Iterator[Row]:
    cases = {
        "double well, exact viscous holds": (EXPERIMENTS["double well, exact viscous holds"](), 100),
        "the same, scattered": (scattered_doses(steps="exact"), None),
        "double well, stepped viscous holds": (EXPERIMENTS["double well, stepped viscous holds"](), 4),
        "the same, scattered ": (scattered_doses(), 4),
    }
    for case, (study, target) in cases.items():
        cube = sweep(study)
        cube = cube if "days" in cube.coords else cube.assign_coords(days=study.parameters["days"])
        chosen = np.random.default_rng(0).permutation(study.size)[:_LOOPED]

        def at(name, cube=cube, chosen=chosen):
            return xr.broadcast(cube.status, cube[name])[1].values.ravel()[np.sort(chosen)]

        columns = [at(name) for name in ("rho", "k", "a", "dose", "days")]
        run = partial(numba_doses.over_points, *columns, 5, SLOW["epsilon"], STEPS)
        ours = {name: at(name) for name in ("q_max", "q_res", "dissipation")}
        if study.steps == "exact":  # the loop has the error of its steps
            np.testing.assert_allclose([*ours.values()], [*run().values()], rtol=0, atol=_STEP_ERROR)
        else:
            check_equal(ours, run(), LOOP)
        mine, theirs = best(partial(sweep, study), run, seconds=3)
        mine, theirs = study.size / mine, len(chosen) / theirs
        yield Row(case.strip(), LOOP, mine / theirs, target, detail=f"{rate(mine)} against {rate(theirs)} points/s")


def ramps() -> Iterator[Row]:
    case = "scattered viscous stages with a ramp"
    study = STUDIES[case]()
    cube = sweep(study).isel(case=slice(4096))
    columns = (cube[name].values for name in ("rho", "dose", "up"))
    fixed = (float(study.parameters[name]) for name in ("k", "a", "epsilon"))
    yield race(case, study, cube, LOOP, partial(numba_doses.ramped, *columns, *fixed, 3.0, 10.0, STEPS), 5)


def repeats() -> Iterator[Row]:
    case = "exact holds, repeated 1 to 2000 times"
    study = STUDIES[case]()
    cube = sweep(study).transpose("n", "dose")
    fixed = (float(study.parameters[name]) for name in ("rho", "k", "a", "epsilon"))
    run = partial(numba_doses.repeated, cube.n.values.astype(int), cube.dose.values, *fixed, 0.25, 0.75)
    yield race(case, study, cube, f"{LOOP} in closed form", run, 3)


def times() -> Iterator[Row]:
    for case, study in EXPERIMENTS.items():
        yield slowdown(f"{case}, ten times", "its time without", ten_times(study()), study(), 2)


def populations() -> Iterator[Row]:
    for case, make in EXPERIMENTS.items():
        for varied in (("rho",), ("ell_0",), ("rho", "k"))[: 3 if make().size >= 10**6 or TINY else 1]:
            study, cells = make(), population(make(), varied=varied)
            sweep(study), sweep(cells)
            cell, point = best(partial(sweep, cells), partial(sweep, study), seconds=2)
            cell, point = cell / (cells.size * cells.population.cells), point / study.size
            case_name, detail = (
                f"{case}: a cell, by {' and '.join(varied)}",
                f"{cell * 1e9:.0f} against {point * 1e9:.0f} ns",
            )
            yield Row(case_name, "a point of the grid", cell / point, at_most=1.2, detail=detail)


def a_billion_cells() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        points, seconds, peak = many_cells(10**6, Path(folder, "cells.zarr"))
    detail = f"{points:,.0f} points of a million cells, with ten times, in {seconds:.0f} s on one core"
    yield Row("1e9 cells: peak memory", "", peak / 1e9, at_most=1, detail=detail, unit=" GB")


SECTIONS = (holds, ramps, repeats, times, populations, a_billion_cells)
