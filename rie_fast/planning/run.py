"""`design`: the best values of some parameters, under requirements on a study's readings."""

import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.engine.progress import progress_bar
from rie_fast.errors import DesignWarning, StudyError, suggest
from rie_fast.fitting import studies
from rie_fast.fitting.objective import check_workers, sharing
from rie_fast.fitting.result import Fit
from rie_fast.model.schema import MAX_CELLS
from rie_fast.model.study import Study
from rie_fast.optimize.constrained import minimise
from rie_fast.optimize.tuning import GROWTH
from rie_fast.planning import doubts
from rie_fast.planning.goal import Goal, Outcome
from rie_fast.planning.problem import SEARCHED_DRAWS, Problem, pose
from rie_fast.planning.readings import Readings
from rie_fast.planning.settings import Settings
from rie_fast.storage.contents import DESIGN, DESIGN_FORMAT, cube_attrs

_ALONG = 6  # points of each of a fit's profiles, at which a design without draws is tried
_MOST_POINTS = 10**6


def design(
    study: Study | Fit | str | os.PathLike[str],
    *,
    minimize: str | None = None,
    maximize: str | None = None,
    require: Sequence[str] | None = None,
    free: Mapping[str, Any] | None = None,
    readings: Mapping[str, Any] | None = None,
    over: Mapping[str, Any] | None = None,
    confidence: float | None = None,
    seed: int | None = None,
    protocol: Any = None,
    parameters: Mapping[str, Any] | None = None,
    draws: xr.Dataset | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> xr.Dataset:
    """Find the values that minimise or maximise a formula while some requirements hold. See docs/design.md.

    study: a Study, a study file or a fit. The arguments up to `seed` take the place of the keys of a file's `[design]`.
    minimize, maximize: a formula of parameters, readings, outputs and observables. Give one of the two.
    require: comparisons of such formulas, such as "hit >= 0.9".
    free: for each value to choose, a table with `lower` and `upper`, and perhaps `scale` and `step`.
    readings: for each name, a table with `of`, and perhaps a time `t` and other values `at` which it is read.
    over: names that only the design uses, each with a number or an axis.
    confidence: the share of a fit's `draws` in which all the requirements must hold, 0.9 by default.
    seed: the same seed, 0 by default, gives the same design with any number of workers.
    protocol, parameters: in place of the study's.
    workers, client, progress: as for `sweep`.

    Every axis that is left gets its own design. The result has the free values, the readings, `objective`, `feasible`,
    a `margin` for each requirement, and with draws the `probability` that all of them hold.
    """
    check_workers(workers, client)
    keys: dict[str, Any] = {
        "minimize": minimize,
        "maximize": maximize,
        "require": require,
        "free": free,
        "readings": readings,
    }
    keys |= {"over": over, "confidence": confidence, "seed": seed}
    changes = {key: value for key, value in (("protocol", protocol), ("parameters", parameters)) if value is not None}
    return solve(pose(study, keys, changes, draws), workers, client, progress)


def solve(problem: Problem, workers: int | None, client: Any, progress: bool) -> xr.Dataset:
    settings, draws = problem.settings, problem.draws
    searched = 0 if draws is None else min(len(draws) // 2, SEARCHED_DRAWS)

    @contextmanager
    def goal_of(study: Study, drawn: bool) -> Iterator[Goal]:
        readings = _checked(Readings(study, settings, drawn), settings, study)
        with sharing(readings, workers, client) as compute:
            yield Goal(settings, readings, compute)

    study = problem.study if draws is None else problem.with_values(draws[:searched])
    with goal_of(study, draws is not None) as goal:
        doubts.check_computable(goal)
        with progress_bar(goal.points, progress, client is not None, "designs") as advance:
            minima = minimise(
                lambda points, u: goal.costs(goal.rows(points, goal.values(u))),
                goal.points, goal.size, np.random.default_rng(settings.seed), advance,
            )  # fmt: skip
        rows = goal.rows(np.arange(goal.points), goal.rounded(goal.values(minima.u), minima.costs))
        outcome = goal.outcome(rows)
        result = _result(goal, rows, outcome)
        if draws is not None:
            with goal_of(problem.with_values(draws[searched:]), True) as unseen:
                shares = unseen.outcome(rows).holds.all(0).mean(1)
            result["probability"] = result.feasible.dims, shares.reshape(goal.readings.shape)
        found = list(doubts.about(goal, result, minima, rows, outcome))
    if study.population and study.population.cells > 1:
        cells = min(GROWTH * study.population.cells, MAX_CELLS)
        with (
            suppress(StudyError),
            goal_of(studies.with_cells(study, cells), bool(searched)) as finer,
        ):
            found += doubts.of_the_cells(goal, result, outcome, finer.outcome(rows), cells)
    if problem.fit and draws is None and (arbitrary := problem.fit._findings.arbitrary):
        along = {name: problem.fit._findings.allowed(name, _ALONG) for name in problem.fit.best}
        owners = np.repeat(list(along), [len(points) for points in along.values()])
        with goal_of(problem.with_values(np.vstack(list(along.values()))), True) as other:
            found += doubts.of_the_fit(outcome, other.outcome(rows), owners, arbitrary)
    for doubt in found:
        warnings.warn(doubt, DesignWarning, stacklevel=3)
    attrs = {DESIGN: DESIGN_FORMAT, "design": json.dumps(settings.as_table()), "warnings": json.dumps(found)}
    return result.assign_attrs(cube_attrs(problem.study) | attrs)


def _checked(readings: Readings, settings: Settings, study: Study) -> Readings:
    for name in (name for name in settings.free if name not in readings.used):
        hint = "Remove it, or add a requirement." if name in study.parameters else suggest(name, study.parameters)
        raise StudyError(f"design.free.{name}: nothing that the design reads from the model depends on it. {hint}")
    for name in (name for name in settings.over if name not in settings.uses):
        raise StudyError(f"design.over.{name}: no formula uses '{name}'. Remove it, or use it in a requirement.")
    for rule in study.rules(timed=False):
        if len(rule.names) == 1 and (free := settings.free.get(name := rule.names[0])):
            whole = rule.key == "protocol.repeat"
            if whole and not (free.step and free.step % 1 == 0):
                raise StudyError(f"design.free.{name}: {rule.demand}. Give it step = 1.")
            studies.check_limits(rule, free.lower, free.upper, f"design.free.{name}")
    if (points := np.prod(readings.shape, dtype=float)) > _MOST_POINTS:
        raise StudyError(
            f"design: the axes {', '.join(readings.axes)} call for {points:,.0f} designs, over the limit of "
            f"{_MOST_POINTS:,}. Give some of them one value."
        )
    return readings


def _result(goal: Goal, rows: np.ndarray, outcome: Outcome) -> xr.Dataset:
    """With draws, the readings and the objective are their means, and a margin is the least in enough of them."""
    settings, dims, shape = goal.settings, tuple(goal.readings.axes), goal.readings.shape
    columns = {name: rows[:, 1 + place] for place, name in enumerate(settings.free)}
    columns |= {"objective": outcome.objective.mean(1)} | {
        name: outcome.named[name].mean(1) for name in goal.readings.shown
    }
    columns["feasible"] = goal.costs_of(outcome)[:, 0] == 0
    result = xr.Dataset({name: (dims, own.reshape(shape)) for name, own in columns.items()}, goal.readings.axes)
    margins = 0.0 - goal.in_enough_draws(-outcome.margins)
    result["margin"] = (*dims, "requirement"), margins.T.reshape(*shape, len(margins))
    return result.assign_coords(requirement=np.array([own.text for own in settings.requirements], str))
