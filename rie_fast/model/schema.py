"""The shape of a study's keys and small tables, checked by pydantic and refused in plain words."""

import os
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rie_fast.errors import StudyError, suggest
from rie_fast.formulas.parse import Formula, parse
from rie_fast.model.keys import misplaced

MAX_AXIS = 10**7
MAX_CELLS = 10**8


def check_keys(table: Mapping[Any, Any], known: Collection[str], key: str) -> None:
    for name in table:
        if name not in known:
            raise StudyError(f"{key}: unknown key '{name}'. {misplaced(name) or suggest(name, known)}")


def read_formula(given: Any, key: str) -> Formula:
    """A value that may be a number, or a formula of parameters."""
    if isinstance(given, str | Formula):
        return parse(str(given), key)
    if isinstance(given, list | tuple | Mapping) or np.ndim(given):
        raise StudyError(f'{key}: to sweep it, give it a name such as "x", and give x its values under [parameters].')
    given = given.item() if hasattr(given, "item") else given
    if isinstance(given, bool) or not isinstance(given, int | float) or not abs(given) <= sys.float_info.max:
        raise StudyError(f"{key}: {given!r:.60} is not a finite number. Give one, or a formula of parameters as text.")
    return parse(repr(float(given)).removesuffix(".0"), key)


def _plain(value: Any) -> Any:
    """NumPy scalars, paths and whole floats (`num = 1e3`) as the types that strict checking expects."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


Number = Annotated[float, BeforeValidator(_plain), Field(allow_inf_nan=False)]
Count = Annotated[int, BeforeValidator(_plain)]
Text = Annotated[str, BeforeValidator(_plain)]


class Table(BaseModel):
    # Deferred, so that a command pays only for the tables that its study has.
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    @classmethod
    def read(cls, table: Any, key: str) -> Self:
        fields = ", ".join(cls.model_fields)
        if not isinstance(table, Mapping):
            raise StudyError(f"{key}: must be a table with the keys {fields}.")
        check_keys(table, cls.model_fields, key)
        try:
            return cls.model_validate(dict(table))
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(part) for part in (key, *first["loc"]))
            if first["type"] == "missing":
                raise StudyError(f"{where} is missing. The keys of this table are {fields}.") from None
            if isinstance(cause := first.get("ctx", {}).get("error"), StudyError):
                raise cause from None
            demand = first["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            raise StudyError(f"{where} is {first['input']!r:.60}, but {demand}.") from None


class Range(Table):
    start: Number
    stop: Number
    num: Count = Field(ge=1, le=MAX_AXIS)
    spacing: Literal["linear", "log"] = "linear"

    @classmethod
    def read(cls, table: Any, key: str) -> Self:
        if isinstance(table, Mapping) and "step" in table:
            try:
                count = f"num = {round(abs((table['stop'] - table['start']) / table['step'])) + 1}"
            except (LookupError, TypeError, ArithmeticError, ValueError):
                count = "num"
            raise StudyError(f"{key}: a range has no step. Give {count}, which counts its values with both ends.")
        return super().read(table, key)


def _pick(value: Any) -> str | int:
    value = _plain(value)
    if isinstance(value, str) or (type(value) is int and value >= 1):
        return value
    raise ValueError("Input should be a name in quotes, or a position from 1")


def _time(value: Any) -> "str | int | tuple[str | int, ...] | Evenly":
    if isinstance(value, Mapping):
        return Evenly.read(value, "protocol.time")
    if not isinstance(value, list | tuple):
        return _pick(value)
    if len(value) not in (1, 2):
        raise ValueError("Input should be one column, or two for the date and the time of day")
    return tuple(map(_pick, value))


class Evenly(Table):
    every: Number = Field(gt=0)


class TableOptions(Table):
    """How to read a table's file."""

    sheet: Annotated[Any, BeforeValidator(_pick)] = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = Field(default=None, pattern=r"^[\w -]+$")
    hidden: Literal["skip", "keep"] | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in TableOptions.model_fields}


class TableFile(TableOptions):
    file: Text

    def path(self, folder: Path) -> Path:
        if "\0" in self.file:
            raise StudyError(f"{self.file!r} cannot be a file's name. Correct it.")
        return folder / os.path.expanduser(self.file)


class RecordFile(TableFile):
    time: Annotated[Any, BeforeValidator(_time)] = "t"
    stimulus: Annotated[Any, BeforeValidator(_pick)] = "S"
    time_format: str | None = Field(default=None, min_length=1)
    time_unit: str | None = None


class Sampler(Table):
    method: Literal["sobol", "latin_hypercube", "uniform"] = "sobol"
    num: Count = Field(ge=1, le=MAX_AXIS)
    seed: Count = Field(default=0, ge=0)
    bounds: dict[str, Any]


class Cells(Table):
    cells: Count = Field(default=1024, ge=1, le=MAX_CELLS)
    seed: Count = Field(default=0, ge=0)
    vary: dict[str, Any] = {}


class Search(Table):
    """Where the wells of a formula landscape are looked for. What is left out has a default."""

    lower: Number | None = None
    upper: Number | None = None
    points: Count | None = Field(default=None, ge=2, le=MAX_AXIS)
