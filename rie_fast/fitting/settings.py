"""The `[fit]` table: which columns mean what, and which parameters are free."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.noise import NOISES
from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import Varying, read_value
from rie_fast.model.schema import Count, Number, Table, Text, _pick, _plain

Label = str | float
"""A value of a column that names a group. It is a number if all in its column are."""

_MOST_SEARCHES = 1000


def _number_or_column(value: Any) -> str | float:
    value = _plain(value)
    if isinstance(value, str) or (type(value) in (int, float) and 0 < value < math.inf):
        return value
    raise ValueError("Input should be a number above zero, or a column's name")


def _number_or_formula(value: Any) -> str | float:
    value = _plain(value)
    if isinstance(value, str) or (type(value) in (int, float) and math.isfinite(value)):
        return value
    raise ValueError("Input should be a number, or a formula in quotes")


class Free(Table):
    lower: Number
    upper: Number
    scale: Literal["linear", "log"] = "linear"
    by: Text | None = None


class Measured(Table):
    column: Text
    noise: Literal[tuple(NOISES)] = "normal"  # type: ignore[valid-type]
    sigma: Annotated[Any, BeforeValidator(_number_or_column)] = None
    dof: Number | None = Field(default=None, gt=0)
    trials: Annotated[Any, BeforeValidator(_number_or_column)] = None
    counts: bool | None = None


class Condition(Table):
    column: Text
    values: Any = None  # a number or a formula for each label


class Time(Table):
    column: Text | None = None
    every: Number | None = Field(default=None, gt=0)
    since: Annotated[Any, BeforeValidator(_number_or_formula)] = None


class _Options(Table):
    seed: Count = Field(default=0, ge=0)
    searches: Count = Field(default=4, ge=1, le=_MOST_SEARCHES)
    sheet: Annotated[Any, BeforeValidator(_pick)] = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class Settings:
    """All of `[fit]` but the data."""

    measured: dict[str, Measured]
    free: dict[str, Free]
    conditions: dict[str, Condition]
    time: Time | None
    where: dict[str, list[Label]]
    seed: int
    searches: int
    sheet: str | int | None
    decimal: str | None

    @property
    def groupings(self) -> list[str]:
        """The columns by which a parameter is fitted."""
        return list(dict.fromkeys(free.by for free in self.free.values() if free.by))

    def as_table(self) -> dict[str, Any]:
        """Plain values, from which `read_settings` makes these settings again."""

        def plain(value: Any) -> Any:
            if isinstance(value, Table):
                return value.model_dump(exclude_none=True)
            return {name: plain(item) for name, item in value.items()} if isinstance(value, dict) else value

        return {key: plain(value) for key, value in vars(self).items() if value is not None}


KEYS = ("data", *(field.name for field in fields(Settings)))


def read_settings(table: Mapping[str, Any]) -> Settings:
    for key in table:
        if key not in KEYS:
            raise StudyError(f"fit: unknown key '{key}'. {suggest(key, KEYS)}")
    options = _Options.read({key: table[key] for key in _Options.model_fields if key in table}, "fit")
    settings = Settings(
        {name: _measured(entry, key) for name, entry, key in _entries(table, "measured", 'scar = "my column"')},
        {name: _free(entry, key) for name, entry, key in _entries(table, "free", "rho = { lower = 0, upper = 1 }")},
        {name: _condition(entry, key) for name, entry, key in _entries(table, "conditions")},
        _time(table.get("time")),
        read_where(table.get("where")),
        **dict(options),
    )
    for name in settings.free.keys() & settings.conditions.keys():
        raise StudyError(f"fit.free.{name}: fit.conditions sets it too. Remove it from one of them.")
    return settings


def read_where(where: Any) -> dict[str, list[Label]]:
    found = {}
    for column, wanted, key in _entries({"where": where}, "where"):
        listed = np.ndim(wanted) == 1 or isinstance(wanted, set | frozenset)
        values = [_plain(value) for value in (wanted if listed else [wanted])]
        if not values or not all(isinstance(value, str | int | float) and value == value for value in values):
            raise StudyError(f"{key}: give the value that a row must have there, or a list of such values.")
        found[column] = [str(value) if isinstance(value, str | bool) else float(value) for value in values]
    return found


def label_value(given: Any, key: str) -> float | Formula:
    """What a label of a condition stands for."""
    try:
        value = read_value("", given)
    except StudyError as error:
        raise StudyError(str(error).replace("parameters.", key, 1)) from None
    if isinstance(value, Varying):
        raise StudyError(f"{key}: give one number, or a formula in quotes.")
    return value


def _entries(table: Mapping[str, Any], key: str, example: str = "") -> list[tuple[str, Any, str]]:
    """Each name with its entry and its full key. A table that has an `example` cannot be left out."""
    entries = {} if table.get(key) is None else table[key]
    if not isinstance(entries, Mapping):
        raise StudyError(f"fit.{key}: must be a table of names{f', such as {example}' if example else ''}.")
    if example and not entries:
        raise StudyError(f"fit.{key} is missing or empty. Give at least one entry, such as {example}.")
    return [(str(name), entry, f"fit.{key}.{name}") for name, entry in entries.items()]


def _with_column(entry: Any) -> Any:
    return {"column": entry} if isinstance(entry, str) else entry


def _free(entry: Any, key: str) -> Free:
    free = Free.read(entry, key)
    if not 0 < free.upper - free.lower < math.inf:
        raise StudyError(f"{key}: lower must be below upper. To hold it at one value, give that under [parameters].")
    if free.scale == "log" and free.lower <= 0:
        raise StudyError(f'{key}: a log scale cannot reach {free.lower:g}. Raise lower, or use scale = "linear".')
    return free


def _measured(entry: Any, key: str) -> Measured:
    measured = Measured.read(_with_column(entry), key)
    own = NOISES[measured.noise]
    for owner, option in ((name, option) for name, noise in NOISES.items() for option in noise.options):
        if getattr(measured, option) is not None and option not in own.options:
            raise StudyError(f'{key}: {option} belongs to noise = "{owner}". Choose that noise, or remove {option}.')
    for option, meaning in own.needs.items():
        if getattr(measured, option) is None:
            raise StudyError(f"{key}: {measured.noise} noise needs {option}, {meaning}.")
    return measured


def _condition(entry: Any, key: str) -> Condition:
    condition = Condition.read(_with_column(entry), key)
    if condition.values is None:
        return condition
    if not isinstance(condition.values, Mapping) or not condition.values:
        raise StudyError(f'{key}.values: give each label its value, as in {{ on = "a", off = 0 }}.')
    values = {str(label): label_value(value, f"{key}.values.{label}") for label, value in condition.values.items()}
    plain = {label: v if isinstance(v, float) and math.isfinite(v) else str(v) for label, v in values.items()}
    return Condition(column=condition.column, values=plain)


def _time(entry: Any) -> Time | None:
    if entry is None:
        return None
    time = Time.read(_with_column(entry), "fit.time")
    if (time.column is None) == (time.every is None):
        raise StudyError("fit.time: give either column, or every for rows at equal intervals.")
    return time
