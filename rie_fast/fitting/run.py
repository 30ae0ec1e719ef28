"""`fit`: from a study, data and bounds to the best values and their intervals."""

import os
import warnings
from collections.abc import Generator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rie_fast.engine.progress import progress_bar
from rie_fast.errors import FitWarning, StudyError, TableWarning
from rie_fast.fitting import doubts, refinement, studies
from rie_fast.fitting.clock import check_time_keys, timed
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.intake import read_data
from rie_fast.fitting.objective import Objective, check_workers
from rie_fast.fitting.optima import find_optima
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.result import Fit
from rie_fast.fitting.settings import read_settings
from rie_fast.fitting.verdicts import NOT_COMPUTED, find_ties, judge
from rie_fast.model.loading import Record
from rie_fast.model.schema import MAX_CELLS
from rie_fast.model.study import Study
from rie_fast.model.toml import read_toml
from rie_fast.optimize.search import descend_all
from rie_fast.optimize.tuning import SEARCH_CELLS


def fit(
    study: Study | str | os.PathLike[str],
    data: Any = None,
    *,
    measured: Mapping[str, Any] | None = None,
    free: Mapping[str, Any] | None = None,
    conditions: Mapping[str, Any] | None = None,
    time: str | int | list[str | int] | Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    melt: Mapping[str, Any] | None = None,
    stimulus: str | int | Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    hidden: str | None = None,
    intervals: bool | None = None,
    seed: int | None = None,
    searches: int | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> Fit:
    """Fit a study to measurements, and find what they determine. docs/fitting.md explains the keys.

    study: a Study, or a study file. The arguments up to `searches` take the place of the keys of its `[fit]` table.
    data: a file, a list of files, a pattern or a DataFrame. A row is one sample.
    measured: for each observable, output or q, its column, or a table with `column` and `noise`.
    free: for each parameter to fit, a table with `lower` and `upper`, and perhaps `scale` and `by`.
    conditions: for each parameter that the rows set, its column.
    time: the column of times, if the readings are not all taken at the end.
    where: the values that a row must have in some columns, or their range.
    melt: the `columns` of a wide table to stack `into` one, and perhaps a `label` for the column of their names.
    stimulus: the column that holds each sample's own stimulus, in place of the study's protocol.
    time_unit, time_format, sheet, decimal, encoding, hidden: how to read the table, as for a record.
    intervals: with False, stop at the best fit, for a quick first look.
    seed: the same seed, 0 by default, gives the same fit with any number of workers.
    searches: the number of independent global searches, 4 by default.
    workers, client, progress: as for `sweep`.
    """
    check_workers(workers, client)
    keys = {"data": data, "measured": measured, "free": free, "conditions": conditions, "time": time, "where": where}
    keys |= {"melt": melt, "stimulus": stimulus, "time_unit": time_unit, "time_format": time_format, "sheet": sheet}
    keys |= {"decimal": decimal, "encoding": encoding, "hidden": hidden, "intervals": intervals, "seed": seed}
    keys |= {"searches": searches}
    return solve(pose(study, keys), workers, client, progress)


def pose(study: Any, keys: Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Problem:
    """Read and check a fit's input. `changes` to a study file are as in `Study.from_file`, and hold a free value."""
    given, changes = {key: value for key, value in keys.items() if value is not None}, dict(changes or {})
    if not isinstance(study, Study | str | os.PathLike):
        raise StudyError("fit takes a Study or the name of a study file first, and then the data.")
    path = None if isinstance(study, Study) else Path(os.path.expanduser(study))
    written = {} if path is None else read_toml(path).get("fit", {})
    if not isinstance(written, Mapping) or not (written or given.keys() - {"data", "seed", "searches", "intervals"}):
        raise StudyError(f"{path or 'fit'}: give data, measured and free{' in a [fit] table' * bool(path)}.")
    table, held = {**written, **given}, changes.pop("parameters", {})
    if held and isinstance(table.get("free"), Mapping):
        table["free"] = {name: entry for name, entry in table["free"].items() if name not in held}
    settings = read_settings(table)
    for name in held.keys() & settings.conditions.keys():
        raise StudyError(f"fit.conditions.{name}: each row sets it, so it cannot be given another value.")
    if "data" not in table:
        raise StudyError('fit.data is missing. Name the table of measurements, as in data = "plate.csv".')
    data, _ = read_data(table["data"], settings, path.parent if path and "data" not in given else Path())
    if path:
        study = studies.completed(
            partial(Study.from_file, path, **changes), held, studies.stand_ins(settings, data), False
        )
    check_time_keys(data, settings, study)
    data, settings = timed(data, settings, study)
    if data.records:
        study = studies.under(study, studies.stand_ins(settings, data), protocol=data.records[0])
    problem = Problem(study, settings, data)
    problem.check()
    if isinstance(record := study.system.protocol, Record) and record.source and "data" in given:
        doubts.check_record(record.source, written.get("data"), data.files, path)
    for name, rows in problem.likelihood.rows.items():
        if not settings.stimulus and (missing := len(data.rows) + data.blank - len(rows)):
            column = settings.measured[name].column
            message = f"fit.measured.{name}: skipped {missing:,} of the rows for having no reading in {column!r}."
            warnings.warn(message, TableWarning, stacklevel=3)
    return problem


def solve(problem: Problem, workers: int | None, client: Any, progress: bool) -> Fit:
    """Ctrl-C during the profiles prints the best fit."""
    stages = _stages(problem, workers, client, progress)
    with closing(stages):
        result = next(stages)
        try:
            result = next(stages) if problem.settings.intervals else result
        except KeyboardInterrupt:
            print(f"\nStopped before the intervals were known. The best fit so far:\n\n{result}", flush=True)
            raise
    for doubt in result.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return result


def _stages(problem: Problem, workers: int | None, client: Any, progress: bool) -> Generator[Fit, None, None]:
    """The best fit, and then the same with its intervals."""
    problem.likelihood.check_counts(problem.space.size)
    *generators, last = np.random.default_rng(problem.settings.seed).spawn(problem.settings.searches + 1)
    # On the progress bar, a side of a profile counts one. The searches weigh as much as them all, and so does the rest.
    weight = problem.space.size
    with ExitStack() as stack:
        parts = 1 + (6 if problem.settings.intervals else 2) * weight
        advance = stack.enter_context(progress_bar(parts, progress, client is not None, "parts"))

        def objective_of(problem: Problem, cells: int = MAX_CELLS) -> Objective:
            return stack.enter_context(problem.objective(workers, client, cells))

        fallback = problem.probe(objective := objective_of(problem))
        advance(1)
        found = find_optima(problem, objective, objective_of(problem, SEARCH_CELLS), fallback, generators)
        profiles, bests = (
            Profiles(objective, [own for optima in found for own in optima], last),
            [own[0] for own in found],
        )
        advance(2 * weight)
        findings = Findings.of(profiles, dict.fromkeys(problem.space.names, NOT_COMPUTED), bests)
        if not problem.settings.intervals:
            findings.doubts.extend(doubts.about_the_best(problem, findings, profiles))
            findings.doubts.extend(map(str, refinement.checked(problem, profiles)))
        yield Fit(problem, findings)

        profiles.trace(lambda: advance(1))
        tied, best = find_ties(profiles), profiles.best
        advance(weight)
        problem, ends, numerical = refinement.finish(problem, profiles, objective_of)
        intervals, narrowed = judge(problem.space, ends, tied)
        if profiles.objective is not objective:  # a search may have fallen short only on the stairs of fewer cells
            short = [point for point in bests if point.cost > best.cost + profiles.allowances.min()]
            again = profiles.objective.run(descend_all(profiles.objective.descent, short))
            bests = again + [profiles.best] * (len(bests) - len(short))
        findings = Findings.of(profiles, intervals, bests)
        findings.doubts.extend(doubts.about_the_profiles(problem, findings, profiles))
        findings.doubts.extend([*doubts.about_the_best(problem, findings, profiles, narrowed), *numerical])
        advance(weight)
        yield Fit(problem, findings)
