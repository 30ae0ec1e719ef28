"""The `[fit]` table: which columns mean what, and which parameters are free."""

import datetime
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
from rie_fast.model.schema import Count, Number, Table, TableOptions, Text, _pick, _plain
from rie_fast.tables.labels import Label
from rie_fast.tables.times import UNITS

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


class Columns(str):
    """Several columns that act as one, under a name that joins theirs."""

    parts: list[str]


def parts_of(name: Any) -> list[str]:
    return list(name.parts) if isinstance(name, Columns) else [name] if name else []


def _column(value: Any) -> str:
    """A position is kept as "#3", which is also how to give one where a number would mean itself."""
    return f"#{pick}" if isinstance(pick := _pick(value), int) else pick


def _column_list(value: Any) -> list[str]:
    if not (names := [_column(item) for item in (value if np.ndim(value) == 1 else [value])]):
        raise ValueError("Input should name at least one column")
    return names


def _columns(value: Any) -> str | None:
    if value is None:
        return None
    if len(names := list(dict.fromkeys(_column_list(value)))) == 1:
        return names[0]
    joined = Columns("_".join(names))
    joined.parts = names
    return joined


def _moment(value: Any) -> Any:
    """TOML has dates of its own."""
    return value.isoformat() if isinstance(value, datetime.date | datetime.time) else value


_Column = Annotated[str, BeforeValidator(_column)]
_Columns = Annotated[Any, BeforeValidator(_columns)]


class Free(Table):
    lower: Number
    upper: Number
    scale: Literal["linear", "log"] = "linear"
    by: _Columns = None


class Measured(Table):
    column: _Column
    noise: Literal[tuple(NOISES)] = "normal"  # type: ignore[valid-type]
    sigma: Annotated[Any, BeforeValidator(_number_or_column)] = None
    dof: Number | None = Field(default=None, gt=0)
    trials: Annotated[Any, BeforeValidator(_number_or_column)] = None
    counts: bool | None = None
    percent: bool | None = None
    by: _Columns = None


class Condition(Table):
    column: _Column
    values: Any = None  # a number or a formula for each label


class Time(Table):
    column: _Columns = None
    every: Number | None = Field(default=None, gt=0)
    since: Annotated[Any, BeforeValidator(_number_or_formula)] = None
    start: Annotated[str | None, BeforeValidator(_moment)] = None
    time_unit: Literal[tuple(UNITS)] | None = None  # type: ignore[valid-type]
    time_format: str | None = Field(default=None, min_length=1)


class Melt(Table):
    columns: Annotated[list[str], BeforeValidator(_column_list)]
    into: Text
    label: Text | None = None


class Stimulus(Table):
    column: _Column
    by: _Columns = None
    start: Number | None = None


class Between(Table):
    lower: Number | None = None
    upper: Number | None = None


class _Options(TableOptions):
    seed: Count = Field(default=0, ge=0)
    searches: Count = Field(default=4, ge=1, le=_MOST_SEARCHES)
    intervals: bool = True


@dataclass(frozen=True)
class Settings:
    """All of `[fit]` but the data."""

    measured: dict[str, Measured]
    free: dict[str, Free]
    conditions: dict[str, Condition]
    time: Time | None
    where: dict[str, list[Label] | Between]
    melt: Melt | None
    stimulus: Stimulus | None
    seed: int
    searches: int
    intervals: bool
    sheet: str | int | None
    decimal: str | None
    encoding: str | None
    hidden: str | None

    @property
    def groupings(self) -> list[str]:
        """The columns by which a parameter is fitted."""
        return list(dict.fromkeys(free.by for free in self.free.values() if free.by))

    def as_table(self) -> dict[str, Any]:
        """Plain values, from which `read_settings` makes these settings again."""

        def plain(value: Any) -> Any:
            if isinstance(value, Table):
                return {key: plain(item) for key, item in value if item is not None}
            if isinstance(value, Columns):
                return value.parts
            return {name: plain(item) for name, item in value.items()} if isinstance(value, dict) else value

        return {key: plain(value) for key, value in vars(self).items() if value is not None}


_TIME_KEYS = "time_unit", "time_format"  # they may stand beside `time`, as a record's do
KEYS = ("data", *(field.name for field in fields(Settings)), *_TIME_KEYS)


def read_settings(table: Mapping[str, Any]) -> Settings:
    for key in table:
        if key not in KEYS:
            raise StudyError(f"fit: unknown key '{key}'. {suggest(key, KEYS)}")
    options = _Options.read({key: table[key] for key in _Options.model_fields if key in table}, "fit")
    table = _with_replicates(table)
    settings = Settings(
        {name: _measured(entry, key) for name, entry, key in _entries(table, "measured", 'scar = "my column"')},
        {name: _free(entry, key) for name, entry, key in _entries(table, "free", "rho = { lower = 0, upper = 1 }")},
        {name: _condition(entry, key) for name, entry, key in _entries(table, "conditions")},
        _time(table),
        _where(table.get("where")),
        None if table.get("melt") is None else Melt.read(table["melt"], "fit.melt"),
        None if table.get("stimulus") is None else Stimulus.read(_with_column(table["stimulus"]), "fit.stimulus"),
        **dict(options),
    )
    for name in settings.free.keys() & settings.conditions.keys():
        raise StudyError(f"fit.free.{name}: fit.conditions sets it too. Remove it from one of them.")
    if (melt := settings.melt) and melt.into not in (read := [entry.column for entry in settings.measured.values()]):
        raise StudyError(f"fit.melt.into: nothing under fit.measured reads {melt.into!r}. {suggest(melt.into, read)}")
    if melt and melt.label == melt.into:
        raise StudyError(f"fit.melt: into and label are both {melt.into!r}. Give the labels a name of their own.")
    if settings.stimulus and settings.time and (settings.time.since is not None or settings.time.start):
        raise StudyError("fit.time: with fit.stimulus, each row is read at its own place. Remove since and start.")
    return settings


def _with_replicates(table: Mapping[str, Any]) -> Mapping[str, Any]:
    """A list of columns for one measured name is short for a `melt` of them."""
    for name, entry, key in _entries(table, "measured"):
        if isinstance(entry := _with_column(entry), Mapping) and isinstance(entry.get("column"), list | tuple):
            if table.get("melt") is not None:
                raise StudyError(
                    f"{key}: only one set of columns can be stacked. Fit them in turn, or stack the table."
                )
            melt, measured = {"columns": entry["column"], "into": name}, {name: {**entry, "column": name}}
            table = {**table, "melt": melt, "measured": {**table["measured"], **measured}}
    return table


def _where(where: Any) -> dict[str, list[Label] | Between]:
    found: dict[str, list[Label] | Between] = {}
    if isinstance(where, Mapping):
        where = {f"#{column}" if type(column) is int else column: wanted for column, wanted in where.items()}
    for column, wanted, key in _entries({"where": where}, "where"):
        if isinstance(wanted, Mapping):
            found[column] = span = Between.read(wanted, key)
            if not wanted or (span.lower is not None and span.upper is not None and span.lower > span.upper):
                raise StudyError(f"{key}: a range needs lower, upper or both, and lower must not be above upper.")
            continue
        listed = np.ndim(wanted) == 1 or isinstance(wanted, set | frozenset)
        values = [_plain(value) for value in (wanted if listed else [wanted])]
        if not values or not all(isinstance(value, str | int | float) and value == value for value in values):
            raise StudyError(f"{key}: give the value that a row must have there, a list of such values, or a range.")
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
    return {"column": entry} if isinstance(entry, str | int | list | tuple) else entry


def _free(entry: Any, key: str) -> Free:
    check_bounds(free := Free.read(entry, key), key)
    return free


def check_bounds(free: Any, key: str) -> None:
    if not 0 < free.upper - free.lower < math.inf:
        raise StudyError(f"{key}: lower must be below upper. To hold it at one value, give that under [parameters].")
    if free.scale == "log" and free.lower <= 0:
        raise StudyError(f'{key}: a log scale cannot reach {free.lower:g}. Raise lower, or use scale = "linear".')


def _measured(entry: Any, key: str) -> Measured:
    measured = Measured.read(_with_column(entry), key)
    own = NOISES[measured.noise]
    for option in (option for noise in NOISES.values() for option in noise.options):
        if getattr(measured, option) is not None and option not in own.options:
            owners = " or ".join(f'"{name}"' for name, noise in NOISES.items() if option in noise.options)
            raise StudyError(f"{key}: {option} belongs to noise = {owners}. Choose such a noise, or remove {option}.")
    for option, meaning in own.needs.items():
        if getattr(measured, option) is None:
            raise StudyError(f"{key}: {measured.noise} noise needs {option}, {meaning}.")
    if measured.percent and measured.counts:
        raise StudyError(f"{key}: the readings cannot be both counts and per cent. Remove one of the two keys.")
    if measured.by and measured.sigma is not None:
        raise StudyError(f"{key}: by estimates a scale of noise for each label, but sigma gives one. Remove either.")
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


def _time(table: Mapping[str, Any]) -> Time | None:
    entry, beside = _with_column(table.get("time")), {key: table[key] for key in _TIME_KEYS if key in table}
    if entry is None:
        for key in beside:
            raise StudyError(f"fit.{key}: it describes a column of times. Name that with fit.time.")
        return None
    time = Time.read({**entry, **beside} if isinstance(entry, Mapping) else entry, "fit.time")
    if (time.column is None) == (time.every is None):
        raise StudyError("fit.time: give either column, or every for rows at equal intervals.")
    if len(parts_of(time.column)) > 2:
        raise StudyError("fit.time: give one column, or two for the date and the time of day.")
    return time
