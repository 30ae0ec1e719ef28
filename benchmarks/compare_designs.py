"""Designs against SciPy's differential evolution, and suggestions against the predictions that they rest on."""

import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
import xarray as xr

import rie_fast as rie
from benchmarks.coverage import Case, dose_response, viscous_time_course
from benchmarks.grids import TINY
from benchmarks.peers.scipy_doses import least_doses
from benchmarks.timing import Row, best

SIDE, CANDIDATES, DRAWS = (2, 4, 64) if TINY else (30, 1000, 2000)
QUIET = {"workers": 1, "progress": False}


def least_dose_map() -> Iterator[Row]:
    rho, k, found = np.linspace(0.02, 0.6, SIDE), np.linspace(0.5, 3, SIDE), {}
    study = rie.Study(
        "double_well", solution="balanced_viscosity", response="S", steps="exact",
        protocol={"stages": [{"hold": "dose", "duration": 3}]},
        parameters={"rho": rho, "k": k, "dose": 1, "epsilon": 2},
    )  # fmt: skip
    keys = {"minimize": "dose", "require": ["switched >= 1"], "free": {"dose": {"lower": 0, "upper": 5}}}
    ours, theirs = best(
        lambda: found.update(ours=rie.design(study, **keys, **QUIET).dose.values),
        lambda: found.update(theirs=least_doses(rho, k, 0.15, 2.0, 3.0, 5)),
    )
    errors = [np.abs(own / (rho[:, None] - 0.15 * k / np.expm1(-1.5 * k)) - 1).max() for own in found.values()]
    np.testing.assert_array_less(errors, [1e-4, 1e-2])
    detail = f"{ours:.3g} s against {theirs:.3g} s, at worst off by {errors[0]:.0e} against {errors[1]:.0e}"
    yield Row(f"a {SIDE} × {SIDE} map of least doses", "SciPy over a Numba loop", theirs / ours, 20, detail=detail)


def _suggest(model: Callable[[np.random.Generator], Case]) -> tuple[float, float, int]:
    """The times of the suggestion and of its predictions, and the peak memory. It needs a fresh process."""
    import resource

    warnings.simplefilter("ignore")
    truth, study, arguments = model(rng := np.random.default_rng(0))
    if study.population:
        arguments["measured"]["fraction_switched"]["noise"] = "binomial"
    column = arguments["data"].iloc[:, 0]  # the doses, or the times
    candidates = pd.DataFrame({column.name: np.linspace(column.min(), column.max(), CANDIDATES)})
    draws = xr.Dataset({name: ("draw", value * rng.lognormal(0, 0.03, DRAWS)) for name, value in truth.items()})
    fit = rie.fit(study, **arguments, intervals=False, **QUIET)
    times = best(
        lambda: rie.suggest(fit, candidates, 6, draws=draws, **QUIET),
        lambda: fit.predict(candidates, draws=draws),
        rounds=1,
    )
    return *times, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def suggestions() -> Iterator[Row]:
    models = {"times for one cell": viscous_time_course, "doses for a population": dose_response}
    for words, model in list(models.items())[-1 if TINY else 0 :]:
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            whole, predictions, peak = pool.submit(_suggest, model).result()
        case, detail = f"6 of {CANDIDATES} {words}, from {DRAWS} draws", f"{whole:.3g} s against {predictions:.3g} s"
        yield Row(case, "the time of their predictions", whole / predictions, at_most=3, detail=detail)
        yield Row("its peak memory", "", peak / 1e9, at_most=1, unit=" GB")


SECTIONS = (least_dose_map, suggestions)
