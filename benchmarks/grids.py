"""The studies that the benchmarks run."""

import os
from functools import partial
from itertools import combinations

import numpy as np

import rie_fast as rie

TINY = os.environ.get("RIE_BENCH_TINY") == "1"
STEPS, EPSILON = 4000, 0.01
SLOW = {"epsilon": 2}
MIXING = "q*log(q) + (1-q)*log(1-q) + chi*q*(1-q)"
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


def sobol(landscape: str = "double_well", num: int = 2**15, more=None, **keys) -> rie.Study:
    """Scattered cases over (rho, k, a, S_max), and `more`."""
    bounds = {"rho": [0.005, 0.5], "k": [0.25, 4], "a": [0.05, 0.3], "S_max": [0.05, 5]} | (more or {})
    cases = {"method": "sobol", "num": 16 if TINY else num, "bounds": bounds}
    return rie.Study(FORMULAS.get(landscape, landscape), cases=cases, **keys)


def dosed(landscape: str = "double_well", shape=(100, 10, 10, 100), fixed=None, **keys) -> rie.Study:
    """A grid over (rho, k, a, dose): a dose for 3 days, and a wash-out for 5."""
    stages = [{"hold": "dose", "duration": "days"}, {"hold": 0, "duration": 5}]
    parameters = {"S_max": None, "dose": span(0.05, 5, shape[3]), "days": 3}
    return grid(landscape, shape).replace(
        **{"steps": "exact"} | keys, protocol={"stages": stages}, parameters=parameters | (fixed or {})
    )


def scattered_doses(**keys) -> rie.Study:
    """Each case has a dose and a duration of its own."""
    bounds = {"rho": [0.005, 0.5], "k": [0.25, 4], "a": [0.05, 0.3], "dose": [0.05, 5], "days": [0.5, 5]}
    cases = {
        "method": "sobol",
        "num": 16 if TINY else 2**18 if keys.get("steps") == "exact" else 2**14,
        "bounds": bounds,
    }
    return rie.Study("double_well", protocol=dosed().system.protocol, cases=cases, parameters=SLOW, **keys)


def dish() -> rie.Study:
    """The example at the top of docs/experiments.md."""
    return rie.Study(
        "double_well",
        response="S",
        steps="exact",
        times={"at": [0, 5, 10, 16], "since": "days"},
        protocol={"stages": [{"hold": "dose", "duration": "days"}, {"hold": 0, "duration": 20}]},
        observables={"silenced": "q > 0"},
        population={"cells": 9 if TINY else 1024, "vary": {"rho": {"distribution": "lognormal", "sigma": 0.3}}},
        parameters={"dose": span(0, 1, 101), "days": [0, 2, 3, 5]} | SLOW,
    )


def scattered_ramps() -> rie.Study:
    """Each case ramps to a dose of its own, for a time of its own. Then come a hold and a wash-out."""
    stages = [{"ramp": "dose", "duration": "up"}, {"hold": "dose", "duration": 3}, {"hold": 0, "duration": 10}]
    bounds = {"dose": [0.1, 1], "up": [0.5, 5], "rho": [0.02, 0.2]}
    cases = {"method": "sobol", "num": 16 if TINY else 2**14, "bounds": bounds}
    return rie.Study("double_well", response="S", protocol={"stages": stages}, cases=cases, parameters=SLOW)


def repeated_doses() -> rie.Study:
    """From 1 to 2000 short doses, each with a rest. The mark is so slow that they all add up."""
    stages = [{"hold": "dose", "duration": 0.25}, {"hold": 0, "duration": 0.75}]
    parameters = {"n": np.arange(1, 4 if TINY else 2001), "dose": span(0.1, 1.6, 16), "rho": 0.05, "epsilon": 200}
    protocol = {"stages": stages, "repeat": "n"}
    return rie.Study("double_well", response="S", protocol=protocol, steps="exact", parameters=parameters)


def exact_cycles(epsilon: float) -> rie.Study:
    """Scattered cases of the viscous quartic, nearly all of which switch."""
    bounds = {"S_max": [0.7, 4], "rho": [0.02, 0.3], "k": [0.6, 1.7]}
    cases = {"method": "sobol", "num": 16 if TINY else 2**13, "bounds": bounds}
    return rie.Study("quartic", steps="exact", cases=cases, parameters={"epsilon": epsilon})


def ramped_dish() -> rie.Study:
    """A dish whose dose is ramped up, held and ramped down, and which is read on five days."""
    stages = [{"ramp": "dose", "duration": "up"}, {"hold": "dose", "duration": 3}, {"ramp": 0, "duration": 2}]
    return dish().replace(
        protocol={"stages": [*stages, {"hold": 0, "duration": 14}]},
        times=[2, 4, 8, 12, 19],
        parameters={"dose": span(0.1, 1, 16), "days": None, "up": [0.5, 1, 2, 4]},
    )


def daily_pulses() -> rie.Study:
    parameters = {"S_max": span(0.1, 5, 64), "duty": span(0.15, 0.9, 32), "T": 30, "n_cycles": 30} | SLOW
    return rie.Study("double_well", protocol="pulses", steps="exact", parameters=parameters)


def hill_doses() -> rie.Study:
    """A tilted pair of wells under a dose and a wash-out, read through a reporter."""
    return rie.Study(
        "k*(q^2 - a^2)^2/(8*a^2) + 0.01*q",
        response="hill",
        protocol=dosed().system.protocol,
        steps="exact",
        observables={"reporter": "1/(1 + exp(-q/0.05))"},
        parameters={"dose": span(0.1, 5, 100), "days": span(0.5, 5, 40), "n_hill": span(1, 4, 16), "q0": "-a"} | SLOW,
    )


def measured_record() -> rie.Study:
    """Four daily swings, with an instrument's noise."""
    t = np.linspace(0, 4, 2000)
    S = np.abs(2 * np.sin(np.pi * t) ** 2 + 0.05 * np.random.default_rng(0).normal(size=len(t)))
    parameters = {"rho": span(0.02, 0.3, 32), "epsilon": span(0.01, 3, 16) | {"spacing": "log"}}
    return rie.Study("double_well", protocol={"t": t, "S": S}, steps="exact", parameters=parameters)


def two_thresholds() -> rie.Study:
    """Cells whose thresholds up and down vary independently, under a cycle."""
    study = grid("double_well").replace(parameters={"rho_down": 0.1})
    return population(study, varied=("rho", "rho_down"))


def population(study: rie.Study, cells: int = 1024, varied=("rho",)) -> rie.Study:
    """The study with so many cells, and with `k` and `a` fixed. A varied parameter stays an axis if it is one."""
    spreads = {"ell_0": {"distribution": "normal", "sigma": 0.05}}
    vary = {name: spreads.get(name, {"distribution": "lognormal", "sigma": 0.3}) for name in varied}
    thinned = {"rho": span(0.005, 0.5, 10), "k": 1, "a": 0.15}
    return study.replace(parameters=thinned, population={"cells": 9 if TINY else cells, "vary": vary})


def ten_times(study: rie.Study) -> rie.Study:
    return study.replace(times={"start": 0.1, "stop": 1 if isinstance(study.system.protocol, str) else 8, "num": 10})


def mixing() -> rie.Study:
    axes = {"rho": span(0.005, 0.5, 100), "chi": span(1.05, 3.5, 20), "S_max": span(0.05, 5, 100)}
    return rie.Study(MIXING, parameters=axes | {"q0": 0.01, "q_lower": 0, "q_upper": 1})


def record(landscape: str, noise: float = 0.0, **fixed) -> rie.Study:
    """One cycle as a record of 4001 nodes, on a grid over (rho, k, a)."""
    t = np.linspace(0, 1, STEPS + 1)
    S = 5 * np.sin(np.pi * t) ** 2 + noise * np.random.default_rng(0).normal(size=len(t)) * (t > 0)
    return grid(landscape, (200, 20, 10, 2), fixed).replace(
        protocol={"t": t, "S": S}, steps=None, parameters={"S_max": None}
    )


def marks(n: int = 2, bistable: bool = False, thin: bool = False, fixed=None, **keys) -> rie.Study:
    """A grid over (c, rho, S_max), in which all marks are coupled. `thin` takes a coarser grid over the same box."""
    names = ["m", "h", *(f"x{i}" for i in range(2, n))]
    wells = " + ".join(f"({x}^2 - a^2)^2/(8*a^2)" if bistable else f"{x}^2/2 + {x}^4/4" for x in names)
    pairs = " + ".join(f"{x}*{y}" for x, y in combinations(names, 2))
    responses = [f"{0.5 - 0.02 * i}*(1 - exp(-S))" if i % 2 == 0 else f"{0.085 - 0.005 * i:.3f}*S" for i in range(n)]
    bounds = {"c": [-0.8, 0.8], "rho": [0.02, 0.2], "S_max": [1, 5]}
    if keys.pop("scattered", False):
        keys["cases"], bounds = {"method": "sobol", "num": 16 if TINY else 2048, "bounds": bounds}, {}
    shape = (6, 4, 4) if thin else (24, 16, 8 if bistable or n > 2 else 32)
    parameters = {name: midpoints(*ends, num) for (name, ends), num in zip(bounds.items(), shape, strict=False)}
    parameters |= {"q0": -0.15 if bistable else 0} | (fixed or {})
    return rie.Study(f"{wells} + c*({pairs})/{n - 1}", marks=names, response=responses, parameters=parameters, **keys)


def midpoints(start: float, stop: float, num: int) -> dict:
    """So that a coarse axis and a fine one have the same mean."""
    return span(start + (stop - start) / (2 * num), stop - (stop - start) / (2 * num), num)


def _grids(kind: str, landscapes: tuple[str, ...], **keys) -> dict:
    return {f"{name.replace('_', ' ')}{kind}": partial(grid, name, **keys) for name in landscapes}


BUILT_INS, SMOOTH = ("quadratic", "double_well", "cosh", "quartic"), ("cosh", "quartic", *FORMULAS)
VISCOUS = {"epsilon": EPSILON}

_BALANCED = {"solution": "balanced_viscosity"}
COUPLED = {
    "two convex marks": marks,
    "two convex marks, Euclidean": partial(marks, dissipation="euclidean"),
    "two convex marks, viscous": partial(marks, fixed=VISCOUS),
    "two convex marks, scattered": partial(marks, scattered=True),
    "4 convex marks": partial(marks, 4),
    "8 convex marks": partial(marks, 8),
    "two bistable marks, energetic": partial(marks, 2, True),
    "two bistable marks, balanced viscosity": partial(marks, 2, True, **_BALANCED),
    "two bistable marks, viscous": partial(marks, 2, True, fixed=VISCOUS),
    "two bistable marks, Euclidean, energetic": partial(marks, 2, True, dissipation="euclidean"),
    "two bistable marks, Euclidean, balanced viscosity": partial(marks, 2, True, dissipation="euclidean", **_BALANCED),
    "4 bistable marks, energetic": partial(marks, 4, True),
}
THINNED = {f"{name}, thinned": partial(study, thin=True) for name, study in COUPLED.items()}

# Each is timed as a grid, as a population and with ten times.
EXPERIMENTS = {
    "double well, holds": dosed,
    "double well, exact viscous holds": partial(dosed, fixed=SLOW),
    "double well, stepped viscous holds": partial(dosed, shape=(100, 10, 10, 10), fixed=SLOW, steps=STEPS),
    "quartic, exact viscous holds": partial(dosed, "quartic", (100, 10, 10, 10), SLOW),
    "double well, a cycle": partial(grid, "double_well"),
    "quartic, a cycle": partial(grid, "quartic", (100, 10, 10, 20)),
}

# What a laboratory might write. None has a target.
LABORATORY = {
    "an exact viscous population under ramps, five times": ramped_dish,
    "exact viscous pulses, daily for 30 days": daily_pulses,
    "a formula under a Hill response, exact viscous holds": hill_doses,
    "an exact viscous record of 2000 rows": measured_record,
    "a population by rho and rho_down, a cycle": two_thresholds,
}

# Every study that is timed on one core, by the name of its row.
STUDIES = {
    **_grids("", (*BUILT_INS, *FORMULAS)),
    **_grids(", balanced viscosity", BUILT_INS[1::2], solution="balanced_viscosity"),
    **_grids(", exact", BUILT_INS, steps="exact"),
    **_grids(", viscous", BUILT_INS[:2], fixed=VISCOUS),
    **_grids(", viscous", BUILT_INS[2:], shape=(100, 10, 10, 10), fixed=VISCOUS),
    **_grids(", 40,000 steps", (*BUILT_INS, *FORMULAS), steps=40_000),
    **_grids(", balanced viscosity, 40,000 steps", ("double_well",), steps=40_000, solution="balanced_viscosity"),
    **_grids(", all outputs", ("double_well",), outputs="all"),
    "Flory-Huggins": mixing,
    "scattered double well": sobol,
    "scattered quartic": partial(sobol, "quartic"),
    "scattered, scar alone": partial(sobol, num=2**18, outputs=["scar"]),
    "scattered, exact, a formula's response": partial(sobol, num=2**18, steps="exact", response="0.5*S/(1 + S)"),
    "scattered, with duty": partial(sobol, more={"duty": [0.2, 0.9]}, protocol="pulses"),
    "scattered, with n_hill": partial(sobol, more={"n_hill": [1, 4]}, response="hill"),
    "scattered viscous double well": partial(sobol, parameters=VISCOUS),
    "scattered viscous quartic": partial(sobol, "quartic", parameters=VISCOUS),
    "scattered viscous quartic, 4096 cases": partial(sobol, "quartic", 4096, parameters=VISCOUS),
    "scattered, with duty, 4096 cases": partial(sobol, num=4096, more={"duty": [0.2, 0.9]}, protocol="pulses"),
    "10,000 exact cases": partial(sobol, num=10_000, steps="exact"),
    "10,001 exact cases": partial(sobol, num=10_001, steps="exact"),
    "scattered quartic formula, exact": partial(sobol, "quartic formula", steps="exact", parameters={"q0": "-a"}),
    "scattered double well, written with min": partial(sobol, "k*min((q + a)^2, (q - a)^2)/2", parameters={"q0": "-a"}),
    "quartic, all outputs": partial(grid, "quartic", (100, 10, 10, 10), outputs="all"),
    "quartic, 50 cycles": partial(grid, "quartic", (100, 10, 10, 10), {"n_cycles": 50}),
    "quartic, 50 steps": partial(grid, "quartic", steps=50),
    "double well, a viscous record": partial(record, "double_well", **VISCOUS),
    "quartic, a record whose noise makes it jump": partial(record, "quartic", 0.2),
    "one point": partial(rie.Study, "double_well", steps="exact"),
    **COUPLED,
    **{name: study for name, study in EXPERIMENTS.items() if "holds" in name},
    "scattered exact viscous holds": partial(scattered_doses, steps="exact"),
    "scattered stepped viscous holds": scattered_doses,
    "scattered viscous stages with a ramp": scattered_ramps,
    "exact holds, repeated 1 to 2000 times": repeated_doses,
    "scattered viscous quartic, exact, ε = 0.3": partial(exact_cycles, 0.3),
    "scattered viscous quartic, exact, ε = 0.01": partial(exact_cycles, 0.01),
    "the dish": dish,
    "a population of double wells": lambda: population(dosed()),
    "double well, holds, ten times": lambda: ten_times(dosed()),
    **LABORATORY,
}


def sweep(study: rie.Study, workers: int = 1, **how):
    return rie.sweep(study, progress=False, **how, **({} if "client" in how else {"workers": workers}))
