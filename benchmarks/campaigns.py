"""`make campaigns`: whether designs hold under the truth, and suggested doses pay, on synthetic data from closed forms.

python -m benchmarks.campaigns [--sets 100] [--campaigns 50]
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy.special import ndtr

import rie_fast as rie
from benchmarks.coverage import dose_response, viscous_time_course

CONFIDENCE, LEAST_SHARE = 0.9, 0.83
COUNTED, PILOT, BATCH = 200, 6, 6  # cells in a well; and doses in the first experiment, and in the second
DOSES = 0.16, 0.5
QUIET = {"workers": 1, "progress": False}


def holds(seed: int) -> tuple[bool, bool]:
    """Whether the least burden that writes a mark of 0.5 does so under the truth: with draws, and from the best fit."""
    truth, study, arguments = viscous_time_course(np.random.default_rng(seed))
    epsilon, rho, k = truth.values()
    keys = {
        "protocol": {"stages": [{"hold": "dose", "duration": "days"}]},
        "minimize": "dose^2*days",
        "require": ["q >= 0.5"],
        "free": {"dose": {"lower": 0, "upper": 5}, "days": {"lower": 0.1, "upper": 20, "scale": "log"}},
    }
    with warnings.catch_warnings(action="ignore"):
        fit = rie.fit(study, **arguments, seed=seed, **QUIET)
        plain = rie.design(fit, **keys, **QUIET)
        robust = rie.design(fit, **keys, draws=fit.sample(**QUIET), confidence=CONFIDENCE, **QUIET)
    return tuple(bool((own.dose - rho) / k * -np.expm1(-k * own.days / epsilon) >= 0.5) for own in (robust, plain))


def narrowing(seed: int) -> pd.Series:
    """The widths of the intervals after a pilot and a suggested batch, over those after an evenly spaced batch."""
    truth, study, arguments = dose_response(rng := np.random.default_rng(seed))
    arguments["measured"] = {"fraction_switched": {"column": "switched", "noise": "binomial", "trials": COUNTED}}

    def counted(dose: np.ndarray) -> pd.DataFrame:
        share = ndtr(np.log((dose - 0.15) / truth["rho"]) / truth["sigma"])
        return pd.DataFrame({"dose": dose, "switched": rng.binomial(COUNTED, share)})

    def fitted(*tables: pd.DataFrame) -> rie.Fit:
        return rie.fit(study, **arguments | {"data": pd.concat(tables, ignore_index=True)}, seed=seed, **QUIET)

    with warnings.catch_warnings(action="ignore"):
        pilot = counted(np.linspace(*DOSES, PILOT))
        table = rie.suggest(fitted(pilot), {"dose": np.linspace(*DOSES, 69)}, BATCH, seed=seed, **QUIET)
        between = np.linspace(*DOSES, 2 * BATCH + 1)[1::2]  # even doses that do not repeat the pilot's
        ends = [fitted(pilot, counted(dose)).summary() for dose in (table.dose[table.order > 0].to_numpy(), between)]
    suggested, even = (own.upper - own.lower for own in ends)
    return suggested / even


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=100, help="data sets, each with its design")
    parser.add_argument("--campaigns", type=int, default=50, help="pilots, each with its two batches")
    asked = parser.parse_args()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        robust, plain = np.mean(list(pool.map(holds, range(asked.sets))), axis=0)
        print(f"Under the truth, {robust:.0%} of {asked.sets} designs with draws hold, and {plain:.0%} without.")
        ratios = pd.DataFrame(pool.map(narrowing, range(asked.campaigns)))
    print(f"\n| parameter | median width, over that of even doses | narrower, of {asked.campaigns} |\n|---|---|---|")
    for name, own in ratios.items():
        print(f"| {name} | {own.median():.2f} | {(own < 1).sum()} |")
    sys.exit(bool(robust < LEAST_SHARE or (ratios.median() >= 1).any()))


if __name__ == "__main__":
    main()
