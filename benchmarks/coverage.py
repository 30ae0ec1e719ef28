"""`make coverage`: how often a fit's 95% intervals hold the truth, on synthetic data from closed forms.

python -m benchmarks.coverage [--sets 200] [--first 0] [MODEL ...]
"""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import betabinom

import rie_fast as rie

TARGET = 0.90, 0.99
Case = tuple[dict[str, float], rie.Study, dict]  # the truth, the study, and the arguments of the fit


def play_operator(rng: np.random.Generator) -> Case:
    """The state of a quadratic mark, read 24 times while the load goes up to 1 and down to −1."""
    truth = {"rho": rng.uniform(0.1, 0.4), "k": rng.uniform(0.7, 2)}
    t = np.arange(1, 25) / 8
    q, states = 0.0, []
    for load in np.where(t <= 1, t, 2 - t):
        q = np.clip(q, (load - truth["rho"]) / truth["k"], (load + truth["rho"]) / truth["k"])
        states.append(q)
    stages = [{"ramp": 1, "duration": 1}, {"ramp": -1, "duration": 2}]
    return (
        truth,
        rie.Study("quadratic", response="S", steps="exact", protocol={"stages": stages}),
        {
            "data": pd.DataFrame({"t": t, "q": rng.normal(states, 0.05)}),
            "time": "t",
            "measured": {"q": "q"},
            "free": {"rho": {"lower": 0, "upper": 2}, "k": {"lower": 0.1, "upper": 10, "scale": "log"}},
        },
    )


def viscous_time_course(rng: np.random.Generator) -> Case:
    """A viscous quadratic mark, read 20 times under a load of 1 for 3 days, and after it."""
    truth = {"epsilon": rng.uniform(1, 3), "rho": rng.uniform(0.1, 0.25), "k": rng.uniform(0.7, 1.4)}
    epsilon, rho, k = truth.values()
    t = np.arange(1, 21) / 2
    written = (1 - rho) / k * -np.expm1(-k * np.minimum(t, 3) / epsilon)
    states = written - (written - rho / k).clip(0) * -np.expm1(-k * (t - 3).clip(0) / epsilon)
    stages = [{"hold": 1, "duration": 3}, {"hold": 0, "duration": 7}]
    wide = {"lower": 0.05, "upper": 50, "scale": "log"}
    return (
        truth,
        rie.Study("quadratic", response="S", steps="exact", protocol={"stages": stages}),
        {
            "data": pd.DataFrame({"t": t, "q": rng.normal(states, 0.02)}),
            "time": "t",
            "measured": {"q": "q"},
            "free": {"epsilon": wide, "rho": {"lower": 0, "upper": 1}, "k": wide},
        },
    )


def dose_response(rng: np.random.Generator) -> Case:
    """Counts of switched cells among 500, in three noisy replicates at each of 8 doses. The truth has no stairs."""
    truth = {"rho": rng.uniform(0.08, 0.12), "sigma": rng.uniform(0.25, 0.4)}
    dose = np.repeat(0.15 + np.geomspace(0.055, 0.18, 8), 3)
    share, total = ndtr(np.log((dose - 0.15) / truth["rho"]) / truth["sigma"]), 1 / 0.1**2 - 1
    counts = betabinom.rvs(500, share * total, (1 - share) * total, random_state=rng)
    study = rie.Study(
        "double_well",
        solution="balanced_viscosity",
        response="S",
        steps="exact",
        protocol={"stages": [{"hold": "dose", "duration": 1}, {"hold": 0, "duration": 1}]},
        parameters={"dose": 0.2, "sigma": 0.3},
        population={"vary": {"rho": {"distribution": "lognormal", "sigma": "sigma"}}},
    )
    return (
        truth,
        study,
        {
            "data": pd.DataFrame({"dose": dose, "switched": counts}),
            "conditions": {"dose": "dose"},
            "measured": {"fraction_switched": {"column": "switched", "noise": "beta_binomial", "trials": 500}},
            "free": {"rho": {"lower": 0.01, "upper": 1, "scale": "log"}, "sigma": {"lower": 0.02, "upper": 2}},
        },
    )


def two_varied(rng: np.random.Generator) -> Case:
    """The share of switched cells at 20 doses. Each cell has its own threshold, and its own sensitivity to the dose."""
    truth, dose = {"rho": rng.uniform(0.8, 1.2), "width": rng.uniform(0.3, 0.5)}, np.geomspace(0.3, 3, 20)
    share = ndtr(np.log(dose / truth["rho"]) / np.hypot(truth["width"], 0.2))
    vary = {"rho": {"distribution": "lognormal", "sigma": "width"}, "gain": {"distribution": "lognormal", "sigma": 0.2}}
    study = rie.Study(
        "quadratic",
        response="gain*S",
        steps="exact",
        protocol={"stages": [{"hold": "dose", "duration": 1}]},
        parameters={"dose": 1, "gain": 1, "width": 0.3},
        observables={"on": "q > 0"},
        population={"cells": 256, "vary": vary},
    )
    return (
        truth,
        study,
        {
            "data": pd.DataFrame({"dose": dose, "on": rng.normal(share, 0.01)}),
            "conditions": {"dose": "dose"},
            "measured": {"on": "on"},
            "free": {"rho": {"lower": 0.1, "upper": 10, "scale": "log"}, "width": {"lower": 0.02, "upper": 2}},
        },
    )


def sparse_readout(rng: np.random.Generator) -> Case:
    """Thirty scars, and five readings of a reporter that has its own background, gain and noise."""
    truth = {"k": rng.uniform(1, 3), "bg": rng.uniform(0.5, 1.5), "gain": rng.uniform(2, 4)}
    scar = (dose := np.linspace(0.1, 4, 30)) / truth["k"]
    reporter = np.where(np.arange(30) % 7, np.nan, rng.normal(truth["bg"] + truth["gain"] * scar, 0.2))
    keys = {"parameters": {"rho": 0, "bg": 0, "gain": 1}, "observables": {"reporter": "bg + gain*scar"}}
    wide = {"lower": -20, "upper": 20}
    return (
        truth,
        rie.Study("quadratic", protocol="ramp", response="S", steps="exact", **keys),
        {
            "data": pd.DataFrame({"dose": dose, "scar": rng.normal(scar, 0.05), "reporter": reporter}),
            "conditions": {"S_max": "dose"},
            "measured": {"scar": "scar", "reporter": "reporter"},
            "free": {"k": {"lower": 0.1, "upper": 10, "scale": "log"}, "bg": wide, "gain": wide},
        },
    )


_MODELS = play_operator, viscous_time_course, dose_response, two_varied, sparse_readout
MODELS = {model.__name__: model for model in _MODELS}


def trial(model: str, seed: int) -> pd.DataFrame:
    """The summary of a fit to one data set, with its `truth`."""
    truth, study, arguments = MODELS[model](np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        summary = rie.fit(study, **arguments, seed=seed, workers=1, progress=False).summary()
    return summary.assign(truth=pd.Series(truth))


def coverage(model: str, seeds: Iterable[int], apply: Callable = map) -> pd.DataFrame:
    """For each parameter, the share of intervals that hold the truth. An open one does so too easily."""
    found = pd.concat(apply(partial(trial, model), seeds))
    shares = {"covered": found.truth.between(found.lower, found.upper), "determined": found.verdict == "determined"}
    return pd.DataFrame(shares).groupby(level=0, sort=False).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", metavar="MODEL", help=f"any of {', '.join(MODELS)}. Default: all")
    parser.add_argument("--sets", type=int, default=200, help="data sets for each model")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    asked, missed = parser.parse_args(), False
    if unknown := set(asked.models) - MODELS.keys():
        parser.error(f"unknown models: {', '.join(unknown)}")
    print(f"| model | parameter | covered, of {asked.sets} | determined |\n|---|---|---|---|")
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for model in asked.models or MODELS:
            for row in coverage(model, range(asked.first, asked.first + asked.sets), pool.map).itertuples():
                missed |= (miss := not TARGET[0] <= row.covered <= TARGET[1])
                cells = model, row.Index, f"{row.covered:.1%}{' **missed**' * miss}", f"{row.determined:.1%}"
                print(f"| {' | '.join(cells)} |", flush=True)
    sys.exit(missed)


if __name__ == "__main__":
    main()
