"""Predictions for any rows, at the best values and over posterior draws."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from rie_fast import checks
from rie_fast.errors import FailedPointsWarning, FitWarning, StudyError
from rie_fast.fitting import studies
from rie_fast.fitting.clock import timed
from rie_fast.fitting.data import Data
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.intake import read_data
from rie_fast.fitting.likelihood import CONFIDENCE
from rie_fast.fitting.noise import LEAST_SCALE
from rie_fast.fitting.objective import sharing
from rie_fast.fitting.posterior import values_of
from rie_fast.fitting.predictor import Predictor
from rie_fast.fitting.problem import Problem, check_rows
from rie_fast.fitting.settings import Settings, read_settings
from rie_fast.fitting.space import listed
from rie_fast.model.loading import Record
from rie_fast.model.study import Study

_MOST_DRAWS = 2000  # more would not move a band's edge by a tenth of a standard deviation
_ALONG = 6  # points of a profile at which a prediction is tried
_MOST_CHECKED = 1000  # rows at which it is
_FURTHER = 3  # times
_TRIED_DRAWS, _FOREIGN = 64, 1e-9  # draws that are tried on the readings, and the chance that one fits so badly


def predict(
    problem: Problem, findings: Findings, source: Any, draws: Any, keys: Mapping[str, Any], changes: Mapping[str, Any]
) -> pd.DataFrame:
    """`keys` replace those of the fit, and `changes` those of the study."""
    study, settings = _revised(problem, keys, changes)
    values = with_draws(problem, findings, draws, _MOST_DRAWS)
    if source is None and keys:
        raise StudyError(f"predict: {', '.join(keys)} says how to read new data. Give the data too.")
    if source is None:
        data, table = problem.data, problem.data.rows.copy()
        data = data if settings.stimulus else replace(data, samples=None, records=())
    else:
        data, table = new_rows(source, settings, study, problem.data)
        if not isinstance(source, pd.DataFrame):
            _check_record(problem, data, changes)
        elif settings.time and settings.time.every and not settings.stimulus and _is_a_part(source):
            message = (
                "These rows look like a part of a longer table, but time = { every } counts from their first. "
                "Predict the whole table and then select, or give them a column of times with time=."
            )
            warnings.warn(message, FitWarning, stacklevel=3)
    predicted = at_rows(study, settings, problem, data, values, checked=True)

    missing = np.zeros(len(table), bool)
    for name, found in predicted.items():
        table[f"{name}_fit"] = found[0]
        if draws is not None:  # if some draws have no value, a band of the others would be biased
            ends = np.quantile(found[1:], [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=0)
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
        missing |= np.isnan(found).any(0)
    if missing.any():
        message = (
            f"{missing.sum():,} of {len(missing):,} rows have a prediction or a band that is NaN, since the model "
            f"fails there or has no such value. The first is {data.places[missing.argmax()]}."
        )
        warnings.warn(message, FailedPointsWarning, stacklevel=3)
    if draws is None and (source is not None or changes):  # a band would show it, and the fitted rows are supported
        for message in unsupported(problem, findings, study, settings, data):
            warnings.warn(message, FitWarning, stacklevel=3)
    return table


def new_rows(
    source: Any, settings: Settings, study: Study, fitted: Data, held_out: bool = False
) -> tuple[Data, pd.DataFrame]:
    """As `read_data`, on the clock of the rows that were `fitted`."""
    data, table = read_data(source, settings, Path(), fitted, held_out)
    dated, data = data.clock and table.columns.equals(data.rows.columns), timed(data, settings, study)[0]
    return data, data.rows.copy() if dated and not isinstance(source, pd.DataFrame) else table


def unsupported(problem: Problem, findings: Findings, study: Study, settings: Settings, data: Data) -> Iterator[str]:
    """Whether a prediction changes much along the profile of a value whose best is only one of many.

    Much is several times as far as the determined values move it, and as any value moves the fitted rows.
    """
    if not (arbitrary := findings.arbitrary):
        return
    names, data = problem.space.names, _thinned(data)
    along = {name: findings.allowed(name, _ALONG) for name in arbitrary}
    owners = np.repeat(arbitrary, [len(points) for points in along.values()])
    # At the end of another value's profile, an arbitrary one may have drifted, or may have had to move. So each end
    # is tried with those put back too, and the smaller move counts.
    ends = np.vstack([findings.best, *(findings.allowed(name, 2) for name in names if name not in arbitrary)])
    values = np.vstack([*along.values(), ends, np.where(np.isin(names, arbitrary), findings.best, ends)])
    best, fitting = len(owners), slice(len(owners) + len(ends))
    fitted = at_rows(problem.study, problem.settings, problem, _thinned(problem.data), values[fitting])
    for name, found in at_rows(study, settings, problem, data, values).items():
        moves, fitted_moves = (np.nan_to_num(np.abs(each - each[best])) for each in (found, fitted[name]))
        usual = np.maximum(np.minimum(*np.split(moves[best:], 2)).max(0), fitted_moves.max())
        moves, found = moves[:best], found[fitting]
        far = moves > _FURTHER * usual + LEAST_SCALE * np.nan_to_num(np.abs(found[best]))
        if far.any():
            row = int((moves * far).max(0).argmax())
            yield (
                f"Some predictions of {name} rest on {listed(list(dict.fromkeys(owners[far.any(1)])))}, which the data "
                f"do not pin down. At {data.places[row]} it is {found[best, row]:.3g}, but values from "
                f"{np.nanmin(found[:, row]):.3g} to {np.nanmax(found[:, row]):.3g} fit the data too. "
                "Pass draws=fit.sample() for a band."
            )


def _thinned(data: Data) -> Data:
    return data.take(np.unique(np.linspace(0, len(data.rows) - 1, _MOST_CHECKED).round().astype(int)))


def _is_a_part(frame: pd.DataFrame) -> bool:
    return frame.index.dtype.kind in "iu" and not np.array_equal(frame.index, np.arange(len(frame)))


def at_rows(
    study: Study,
    settings: Settings,
    problem: Problem,
    data: Data,
    values: np.ndarray,
    checked: bool = False,
    workers: int | None = None,
    client: Any = None,
) -> dict[str, np.ndarray]:
    """Each measured name over the points and the rows. With `checked`, it warns if the first has coarse steps."""
    predictor = Predictor(
        study, settings, problem.space, data, dict.fromkeys(settings.measured, np.arange(len(data.rows)))
    )
    check_rows(predictor.studies, settings, data)
    if checked:
        checks.warn(predictor.samples(values[0]), [checks.step_error], stacklevel=5)
    with sharing(predictor, workers, client) as shared:
        predicted = np.concatenate([shared(part) for part in (values[:1], values[1:]) if len(part)])
    predicted[np.isinf(predicted)] = np.nan
    return dict(zip(settings.measured, np.split(predicted, len(settings.measured), axis=1), strict=True))


def with_draws(problem: Problem, findings: Findings, draws: Any, most: int) -> np.ndarray:
    """A row for the best values, and one for each of at most so many draws, picked the same way each time."""
    if draws is None:
        return findings.best[None]
    values = values_of(draws, problem.space)
    check_draws(problem, findings, values := values[np.random.default_rng(0).permutation(len(values))[:most]])
    return np.vstack([findings.best, values])


def check_draws(problem: Problem, findings: Findings, values: np.ndarray) -> None:
    if not len(values):
        raise StudyError("draws is empty. Select at least one draw.")
    # With the noise held at its best scale, twice a draw's fall in log-likelihood is about χ².
    likelihood = problem.likelihood
    costs = likelihood.cost(problem.predictor(values[:_TRIED_DRAWS]), likelihood.scales(findings.predicted))
    if 2 * (costs.min() + findings.log_likelihood) > chi2.isf(_FOREIGN, problem.space.size):
        message = (
            "These draws do not fit the readings of this fit, so they seem to come from another. "
            "Use those that this fit's sample() returns."
        )
        warnings.warn(message, FitWarning, stacklevel=5)


def _revised(problem: Problem, keys: Mapping[str, Any], changes: Mapping[str, Any]) -> tuple[Study, Settings]:
    table = problem.settings.as_table()
    if isinstance(keys.get("conditions"), Mapping):
        keys = {**keys, "conditions": table["conditions"] | dict(keys["conditions"])}
    study, settings = problem.study, read_settings({**table, "where": None, **keys})
    if settings.stimulus and "protocol" in changes:  # the rows then need no stimulus of their own
        settings = replace(settings, stimulus=None)
    if changes:
        study = studies.under(study, studies.stand_ins(settings), **changes)
    if settings.time and (old := problem.settings.time) and (old.start or old.time_unit):  # new rows count as the old
        dated = "protocol" in changes and isinstance(study.system.protocol, Record) and study.system.protocol.unit
        kept = {key: getattr(old, key) for key in ("start", "time_unit")}
        given = {key: value for key, value in settings.time if key in kept and value and "time" in keys}
        time = settings.time.model_copy(update=(dict.fromkeys(kept) if dated else kept) | given)
        settings = replace(settings, time=time)
    used = studies.named_by_fit(settings) | set(study.parameters)
    for name in settings.conditions.keys() - used - problem.settings.conditions.keys():
        raise StudyError(f"conditions.{name}: nothing in the study uses '{name}'. Remove it, or correct the name.")
    return study, replace(settings, conditions={name: c for name, c in settings.conditions.items() if name in used})


def _check_record(problem: Problem, data: Data, changes: Mapping[str, Any]) -> None:
    time, names = problem.settings.time, [[Path(file).name for file in d.files] for d in (problem.data, data)]
    is_record = isinstance(problem.study.system.protocol, Record)
    if is_record and time and time.every and not data.records and "protocol" not in changes and names[0] != names[1]:
        message = (
            f"The rows of {names[1][0]} are predicted under the record that was fitted. "
            'If they have a stimulus of their own, pass it, as in protocol={"file": ...}.'
        )
        warnings.warn(message, FitWarning, stacklevel=4)
