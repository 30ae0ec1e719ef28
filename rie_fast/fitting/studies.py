"""The studies of a fit: as the user wrote it, as each row runs it, and at the best values."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.data import Data
from rie_fast.fitting.settings import Condition, Settings, label_value
from rie_fast.formulas.parse import Formula
from rie_fast.model.loading import DEFAULT_STEPS, Record
from rie_fast.model.parameters import Rule
from rie_fast.model.resolve import ParametersError
from rie_fast.model.study import Study
from rie_fast.tables.cells import is_number, quote
from rie_fast.tables.labels import matches, spelt


def completed(
    build: Callable[..., Study], parameters: Mapping[str, Any], spare: Mapping[str, Any], prune: bool = True
) -> Study:
    """A study that takes any parameter that it lacks from `spare`, and with `prune` drops those that it cannot use."""
    parameters = dict(parameters)
    while True:
        try:
            return build(parameters=parameters) if parameters else build()
        except ParametersError as error:
            if prune and (unused := [name for name in error.unused if parameters.get(name, "") is not None]):
                parameters |= dict.fromkeys(unused)
            elif found := {name: spare[name] for name in error.absent if name in spare and name not in parameters}:
                parameters |= found
            else:
                raise


def stand_ins(settings: Settings, data: Data | None = None) -> dict[str, Any]:
    """Values for the parameters that only the fit gives. A condition becomes an axis of the values in the data."""
    found: dict[str, Any] = {}
    for name, condition in settings.conditions.items():
        if condition.values:
            found[name] = next(iter(condition.values.values()))
        else:
            values = np.ones(1) if data is None else np.unique(data.rows[condition.column])
            found[name] = values if len(values) > 1 else values[0]
    for name, free in settings.free.items():
        found[name] = (
            free.lower * (free.upper / free.lower) ** 0.5 if free.scale == "log" else free.lower / 2 + free.upper / 2
        )
    return found


def named_by_fit(settings: Settings) -> set[str]:
    """The parameters in the fit's own formulas: a time's `since`, and the values of labels."""
    texts = [value for condition in settings.conditions.values() for value in (condition.values or {}).values()]
    texts.append(settings.time.since or 0 if settings.time else 0)
    return {name for text in texts for name in getattr(label_value(text, "fit.time.since"), "names", ())}


def condition_values(name: str, condition: Condition, data: Data) -> list[float | Formula]:
    """What each row sets a parameter to."""
    cells, key = data.rows[condition.column].tolist(), f"fit.conditions.{name}.values"
    if not condition.values:
        return cells
    meanings: dict[Any, float | Formula] = {}
    for cell in dict.fromkeys(cells):
        labels = [label for label in condition.values if matches(cell, label)]
        if not labels and is_number(spelt(cell)) and not any(map(is_number, condition.values)):
            meanings[cell] = float(cell)  # a dose among labels such as DMSO
            continue
        if len(labels) != 1:
            fix = f"Keep one of {', '.join(labels)}." if labels else suggest(spelt(cell), condition.values)
            raise data.fault(
                cells.index(cell),
                f"{quote(spelt(cell))} in column {quote(condition.column)} has "
                f"{'two values' if labels else 'no value'} in {key}. {fix}"
                + " Or add it there, or leave its rows out with `where`."
                * (not labels),
            )
        meanings[cell] = label_value(condition.values[labels[0]], f"{key}.{labels[0]}")
    return [meanings[cell] for cell in cells]


def under(study: Study, spare: Mapping[str, Any], parameters: Mapping[str, Any] | None = None, **changes: Any) -> Study:
    """The study with another protocol, or other steps."""
    # A saved study spells out the default count, which a record does not take.
    changes = {
        "steps": None if study.steps == DEFAULT_STEPS else study.steps,
        "times": None,
        "outputs": None,
        **changes,
    }
    return completed(partial(study.replace, **changes), parameters or {}, spare)


def with_cells(study: Study, cells: int) -> Study:
    assert study.population
    return study.replace(population=study.population.table() | {"cells": cells})


def check_limits(rule: Rule, lower: float, upper: float, key: str) -> None:
    """Of the bounds of a free value, against a rule for that parameter alone."""
    for end, value in (("lower", lower), ("upper", upper)):
        if not np.all(rule.holds(np.array([value]))):
            raise StudyError(f"{key}: {end} is {value:g}, but {rule.demand}.")


def running(study: Study, settings: Settings, data: Data, formulas: Mapping[str, Formula], sample: int) -> Study:
    """The study for a sample's rows whose labels stand for these formulas. Those follow a population cell by cell."""
    spare = stand_ins(settings, data)
    if data.records:
        study = under(study, spare, protocol=data.records[sample])
    if data.times is None:
        return completed(partial(study.replace, times=None, outputs=None), formulas, spare)
    # Each call brings its own times. This one need only suit the study's own values, which the fit will replace.
    protocol, since = study.system.protocol, settings.time.since or 0 if settings.time else 0
    start = protocol.t[0] if isinstance(protocol, Record) else 0.0
    for at in (start, data.times.min(), start - since if not isinstance(since, str) else data.times.max()):
        try:
            return completed(partial(study.replace, times={"at": [at], "since": since}, outputs=None), formulas, spare)
        except StudyError as error:
            if not str(error).startswith("times"):
                raise
            refusal = error
    raise StudyError(re.sub("^times", "fit.time", str(refusal)))


def variable_of(name: str, study: Study, key: str = "", others: Iterable[str] = ()) -> tuple[str, int | None]:
    """The study's variable that a measured name stands for, and which mark's. `key` and `others` are for messages."""
    key = key or f"fit.measured.{name}"
    choices: dict[str, tuple[str, int | None]] = {}
    for known, variable in study.possible_variables(study.times is not None).items():
        spellings = [known, known.replace("q_res", "q")] if study.times is None else [known]
        for spelling in dict.fromkeys(spellings if known != "status" else ()):
            if "mark" not in variable.dims:
                choices.setdefault(spelling, (known, None))
            for index, mark in enumerate(study.marks if "mark" in variable.dims else ()):
                choices.setdefault(mark if spelling == "q" else f"{spelling}_{mark}", (known, index))
    if name in choices:
        if choices[name][0] == "regime":
            raise StudyError(f"{key}: its codes name classes, and are no quantity. Measure an observable.")
        if study.steps == "exact" and study.possible_variables(True)[choices[name][0]].kind.needs == "steps":
            raise StudyError(f'{key}: with steps = "exact" there is none. Give a count of steps.')
        return choices[name]
    if own := [choice for choice, (known, _) in choices.items() if known in (name, f"{name}_res")]:
        raise StudyError(f"{key}: each mark has its own. Write {' or '.join(own)}.")
    raise StudyError(
        f"{key}: the study has no observable or output '{name}'. Define it under [observables], or "
        f"correct the name. {suggest(name, [*study.observables, *choices, *others])}"
    )


def felt_parameters(study: Study, measured: list[str]) -> set[str]:
    """The parameters on which these measured names depend."""
    variables = study.possible_variables(study.times is not None)
    roots = [*study.system.names, *study.since_names]
    for name in measured:
        observable = study.observables.get(variables[variable_of(name, study)[0]].source)
        roots += observable.parameters if observable else ()
    felt = set(study.sources(roots))
    widths = (
        spread.width.names for name, spread in (study.population.vary if study.population else ()) if name in felt
    )
    return felt | set(study.sources(name for names in widths for name in names))
