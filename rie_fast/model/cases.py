"""Scattered points on the `case` dimension, from a table or a sampler."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.model.axes import Varying, numbers
from rie_fast.model.records import is_frame
from rie_fast.model.schema import Sampler, TableFile


def read_cases(cases: Any, names: Collection[str], folder: Path) -> dict[str, Varying]:
    """The parameters that `cases` gives. A table's columns are matched against `names`."""
    if isinstance(cases, Mapping) and "file" in cases:
        from rie_fast.tables import read

        source = TableFile.read(cases, "cases")
        columns = read.read_cases(source.path(folder), names, **source.options)
    elif is_frame(cases):
        from rie_fast.tables.frames import frame_cases

        columns = frame_cases(cases, names)
    elif isinstance(cases, Mapping):
        columns = _sample(Sampler.read(cases, "cases"))
    else:
        raise StudyError('cases: give { file = "cases.csv" }, { method, num, bounds } or a DataFrame.')
    return {name: Varying(("case",), numbers(column, f"cases.{name}")) for name, column in columns.items()}


def _sample(sampler: Sampler) -> dict[str, np.ndarray]:
    from scipy.stats import qmc

    if not sampler.bounds:
        raise StudyError("cases.bounds is empty. Name a parameter to sample: bounds = { rho = [0.01, 0.5] }.")
    bounds = {name: numbers(pair, f"cases.bounds.{name}") for name, pair in sampler.bounds.items()}
    for name, pair in bounds.items():
        if pair.shape != (2,) or not np.isfinite(pair).all() or pair[0] >= pair[1]:
            raise StudyError(f"cases.bounds.{name}: give two finite numbers, the lower one first.")
    if sampler.method == "uniform":
        unit = np.random.default_rng(sampler.seed).random((sampler.num, len(bounds)))
    else:
        engine = qmc.Sobol if sampler.method == "sobol" else qmc.LatinHypercube
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # any count is a valid study
            unit = engine(len(bounds), rng=sampler.seed).random(sampler.num)
    return {name: low + (high - low) * unit[:, i] for i, (name, (low, high)) in enumerate(bounds.items())}
