"""The shape of a study's keys and small tables, checked by pydantic and refused in plain words."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from rie_fast.errors import StudyError, suggest

MAX_AXIS = 10**7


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
        for name in table:
            if name not in cls.model_fields:
                raise StudyError(f"{key}: unknown key '{name}'. {suggest(name, cls.model_fields)}")
        try:
            return cls.model_validate(dict(table))
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(part) for part in (key, *first["loc"]))
            if first["type"] == "missing":
                raise StudyError(f"{where} is missing. The keys of this table are {fields}.") from None
            demand = first["msg"].replace("Input should", "it must")
            raise StudyError(f"{where} is {first['input']!r:.60}, but {demand}.") from None


class Range(Table):
    start: Number
    stop: Number
    num: Count = Field(ge=1, le=MAX_AXIS)
    spacing: Literal["linear", "log"] = "linear"


class RecordFile(Table):
    file: Text
    time: str = "t"
    stimulus: str = "S"


class CasesFile(Table):
    file: Text


class Sampler(Table):
    method: Literal["sobol", "latin_hypercube", "uniform"] = "sobol"
    num: Count = Field(ge=1, le=MAX_AXIS)
    seed: Count = Field(default=0, ge=0)
    bounds: dict[str, Any]


class Search(Table):
    """Where the wells of a formula landscape are looked for. What is left out has a default."""

    lower: Number | None = None
    upper: Number | None = None
    points: Count | None = Field(default=None, ge=2, le=MAX_AXIS)
