"""The studies that the benchmarks run."""

import os

import rie_fast as rie

TINY = os.environ.get("RIE_BENCH_TINY") == "1"
STEPS = 4000
FORMULAS = {"cosh formula": "0.5*k*q^2 + cosh(q) - 1", "quartic formula": "k*(q^2 - a^2)^2/(8*a^2)"}


def span(start: float, stop: float, num: int) -> dict:
    return {"start": start, "stop": stop, "num": min(num, 3) if TINY else num}


def grid(landscape: str, shape=(100, 10, 10, 100), fixed=None, **keys) -> rie.Study:
    """A grid over (rho, k, a, S_max). A landscape without `a` has that many times more values of `k`."""
    n_rho, n_k, n_a, n_load = shape
    two_wells = landscape.startswith(("double_well", "quartic"))
    parameters = {"rho": span(0.005, 0.5, n_rho), "k": span(0.25, 4, n_k if two_wells else n_k * n_a)}
    if two_wells:
        parameters |= {"a": span(0.05, 0.3, n_a), "q0": "-a"}
    parameters["S_max"] = span(0.05, 5, n_load)
    return rie.Study(FORMULAS.get(landscape, landscape), parameters=parameters | (fixed or {}), **keys)


def with_load_first(study: rie.Study) -> rie.Study:
    given = {name: value for name, value in study.parameters.items() if name not in study.defaulted}
    return rie.Study(study.landscape, parameters={"S_max": given["S_max"]} | given)


def sobol(landscape: str = "double_well", num: int = 2**15) -> rie.Study:
    bounds = {"rho": [0.005, 0.5], "k": [0.25, 4], "a": [0.05, 0.3], "S_max": [0.05, 5]}
    return rie.Study(landscape, cases={"method": "sobol", "num": 16 if TINY else num, "bounds": bounds})


def sweep(study: rie.Study, workers: int = 1, **how):
    return rie.sweep(study, progress=False, **how, **({} if "client" in how else {"workers": workers}))
