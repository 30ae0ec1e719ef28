"""Three fits, each with a Numba loop for its model: steel, a toggle switch, and silenced chromatin. A fourth has none.

Their data are synthetic, in the shape of the public data that docs/fitting.md names. To use those instead, set
RIE_FIT_DATA to a folder that holds the files.
"""

import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

import rie_fast as rie
from benchmarks.grids import TINY
from benchmarks.peers import numba_fits
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.run import pose

STUDIES = Path(__file__).parent.parent / "studies" / "fits"
PUBLIC = os.environ.get("RIE_FIT_DATA")


class Contest(NamedTuple):
    name: str
    problem: Problem
    loops: dict[str, Callable[[np.ndarray], np.ndarray]]  # the fastest last


def _posed(file: str, data: pd.DataFrame, **changes: object) -> Problem:
    table = tomllib.loads((STUDIES / file).read_text(encoding="utf-8"))["fit"]
    return pose(rie.Study.from_file(STUDIES / file, **changes), table | {"data": data})


def _named(name: str) -> str:
    return f"{name}, {'public' if PUBLIC else 'synthetic'} data"


def steel() -> Contest:
    rng, z = np.random.default_rng(0), numba_fits.deviates(1024)
    if PUBLIC:
        data = pd.read_csv(Path(PUBLIC, "example_1.csv"))
    else:  # cycles of growing size, read with a gauge's noise
        u = np.linspace(0, 1, 40 if TINY else 634)
        strain = 0.02 * u * np.sin(2 * np.pi * (2 if TINY else 10) * u) + rng.normal(0, 1e-5, len(u))
        stress = numba_fits.steel_by_row(np.array([2.7e5, 1.01, 1.1e-3, 0.85]), strain, z)
        data = pd.DataFrame({"e_true": strain, "Sigma_true": rng.normal(stress, 30)})
    strain = data.e_true.to_numpy().copy()
    return Contest(
        _named("steel"),
        _posed("steel.toml", data),
        {
            "a plain Numba loop, cell by cell": lambda values: numba_fits.steel_by_cell(values, strain, z),
            "a Numba loop with the cells innermost, in SIMD": lambda values: numba_fits.steel_by_row(values, strain, z),
        },
    )


def toggle_switch() -> Contest:
    if PUBLIC:
        data = pd.concat(map(pd.read_csv, sorted(Path(PUBLIC).glob("Data*copy[AB].csv"))))
    else:
        levels = [[0, *np.geomspace(5e-6, 0.1, 10), 10], range(8), ["green", "red"], "AB"]
        data = pd.MultiIndex.from_product(
            [*map(list, levels)], names=["ahl", "iptg", "previous_state", "data"]
        ).to_frame(False)
    table = data.assign(group=np.unique(data.iptg, return_inverse=True)[1], red=data.previous_state == "red")
    runs = table[["ahl", "group", "red"]].drop_duplicates()
    rows = pd.MultiIndex.from_frame(runs).get_indexer(pd.MultiIndex.from_frame(table[list(runs)]))
    z = next(rie.Study.from_file(STUDIES / "toggle_switch.toml").population.deviates())
    arguments = *(runs[column].to_numpy().copy() for column in runs), *z

    def loop(values: np.ndarray) -> np.ndarray:
        return numba_fits.toggle(values, *arguments)[rows]

    if not PUBLIC:
        truth = np.array([*np.geomspace(0.9, 0.1, 8), *np.linspace(0.1, 0.2, 8), -0.48, 0.0036, 0.88, 0.23])
        data["gateRED_percentageEvent"] = np.random.default_rng(0).normal(loop(truth), 6)
    return Contest(_named("toggle switch"), _posed("toggle_switch.toml", data), {"a Numba loop": loop})


def chromatin() -> Contest:
    if PUBLIC:
        data = pd.read_csv(Path(PUBLIC, "fraction_off.csv")).query("regulator == 'HDAC4'")
    else:
        levels = [[0, 2, 3, 5], [0, 3, 4, 5, 10, 13, 16]]
        data = pd.MultiIndex.from_product(levels, names=["days_dox", "days_after"]).to_frame(False)
    arguments = data.days_dox.to_numpy(float).copy(), data.days_after.to_numpy(float).copy(), numba_fits.deviates(256)

    def loop(values: np.ndarray) -> np.ndarray:
        return numba_fits.chromatin(values, *arguments)

    if not PUBLIC:
        data["fraction_off"] = np.random.default_rng(0).normal(loop(np.array([5, 1.2, 0.2, -0.5, 0.07, 0.001])), 0.025)
    return Contest(
        _named("chromatin"), _posed("chromatin.toml", data.assign(regulator="HDAC4")), {"a Numba loop": loop}
    )


def quartic() -> Problem:
    """A synthetic dose response on a landscape with no closed form, so that the general engine runs it."""
    dose = np.repeat(np.geomspace(0.08, 0.3, 2 if TINY else 12), 3)
    fold = 0.15 / 27**0.5  # the steepest slope of the quartic, at its default k and a
    share = ndtr(np.log((dose - fold) / 0.12) / 0.3)
    study = rie.Study(
        "quartic",
        solution="balanced_viscosity",
        response="S",
        steps="exact",
        parameters={"sigma": 0.3},
        population={"cells": 8 if TINY else 1024, "vary": {"rho": {"distribution": "lognormal", "sigma": "sigma"}}},
        protocol="ramp",
    )
    data = pd.DataFrame({"dose": dose, "share": np.random.default_rng(0).normal(share, 0.03)})
    free = {"rho": {"lower": 0.01, "upper": 1, "scale": "log"}, "sigma": {"lower": 0.02, "upper": 2}}
    keys = {"measured": {"fraction_switched": "share"}, "conditions": {"S_max": "dose"}, "free": free}
    return pose(study, keys | {"data": data})
