"""The `[design]` table: what to minimise, what to require, and which values are free."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from rie_fast.errors import StudyError
from rie_fast.fitting.settings import check_bounds
from rie_fast.formulas.parse import COMPARISONS, NAME, Formula, parse
from rie_fast.model.axes import Varying, read_value
from rie_fast.model.schema import Count, Number, Table, Text, check_keys

KEYS = ("minimize", "maximize", "require", "free", "readings", "over", "confidence", "seed")
RESULTS = ("objective", "feasible", "margin", "requirement", "probability")  # the names that a design adds
DEFAULT_CONFIDENCE = 0.9
_MOST_FREE = 32


class Free(Table):
    lower: Number
    upper: Number
    scale: Literal["linear", "log"] = "linear"
    step: Number | None = Field(default=None, gt=0)


class Reading(Table):
    of: Text
    t: Number | None = None
    at: dict[str, Any] = Field(default_factory=dict)


class _Options(Table):
    confidence: Number | None = Field(default=None, gt=0, le=1)
    seed: Count = Field(default=0, ge=0)


class Requirement(NamedTuple):
    """It holds where `larger` exceeds `smaller`, or unless it is `strict` equals it."""

    text: str
    larger: Formula
    smaller: Formula
    strict: bool

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.larger.names, *self.smaller.names)

    def margin(self, values: Mapping[str, Any]) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self.larger(values) - self.smaller(values)

    def holds(self, margin: np.ndarray) -> np.ndarray:
        return margin > 0 if self.strict else margin >= 0


@dataclass(frozen=True)
class Settings:
    sense: str  # the key of the objective
    objective: Formula
    requirements: list[Requirement]
    free: dict[str, Free]
    readings: dict[str, Reading]
    over: dict[str, float | Varying]
    confidence: float | None
    seed: int

    @property
    def uses(self) -> dict[str, str]:
        """For each name in the formulas, a key that has it."""
        found = dict.fromkeys(self.objective.names, f"design.{self.sense}")
        return found | {name: "design.require" for own in self.requirements for name in own.names if name not in found}

    def as_table(self) -> dict[str, Any]:
        """Plain values, from which `read_settings` makes these settings again."""
        table: dict[str, Any] = {self.sense: str(self.objective), "require": [own.text for own in self.requirements]}
        for key, entries in (("free", self.free), ("readings", self.readings)):
            table[key] = {name: entry.model_dump(exclude_none=True) for name, entry in entries.items()}
        table["over"] = {
            name: np.asarray(getattr(value, "values", value)).tolist() for name, value in self.over.items()
        }
        return table | {"confidence": self.confidence, "seed": self.seed}


def read_settings(table: Any) -> Settings:
    if not isinstance(table, Mapping) or not table:
        raise StudyError("design: give minimize or maximize, and free. In a study file they go in a [design] table.")
    check_keys(table := {key: value for key, value in table.items() if value is not None}, KEYS, "design")
    if len(senses := [key for key in KEYS[:2] if key in table]) != 1:
        raise StudyError(
            "design: give either minimize or maximize. To weigh two goals, make one of them a requirement, as in "
            'require = ["spared <= level"], and give level several values under `over`.'
        )
    texts = table.get("require", [])
    if not isinstance(texts := [texts] if isinstance(texts, str) else texts, list | tuple):
        raise StudyError('design.require: give a list of comparisons, such as ["hit >= 0.9"].')
    settings = Settings(
        senses[0],
        _formula(table[senses[0]], f"design.{senses[0]}"),
        list({own.text: own for own in map(_requirement, texts)}.values()),
        {name: _free(entry, key) for name, entry, key in _entries(table, "free")},
        {name: _reading(entry, key) for name, entry, key in _entries(table, "readings")},
        {name: _axis(name, entry) for name, entry, _ in _entries(table, "over")},
        **dict(_Options.read({key: table[key] for key in _Options.model_fields if key in table}, "design")),
    )
    if not 0 < len(settings.free) <= _MOST_FREE:
        raise StudyError(f"design.free: give from 1 to {_MOST_FREE} values, such as dose = {{ lower = 0, upper = 2 }}.")
    names = [*settings.free, *settings.readings, *settings.over, *RESULTS]
    for name in (name for name in names if names.count(name) > 1):
        why = "a design's result has that name" if name in RESULTS else "it stands under two of free, readings and over"
        raise StudyError(f"design: '{name}' would mean two things, since {why}. Rename one.")
    return settings


def _entries(table: Mapping[str, Any], key: str) -> list[tuple[str, Any, str]]:
    if not isinstance(entries := table.get(key, {}), Mapping):
        raise StudyError(f"design.{key}: must be a table of names.")
    for name in (name for name in entries if not (isinstance(name, str) and NAME.fullmatch(name))):
        raise StudyError(f"design.{key}: {name!r:.60} cannot be a name. Use letters, digits and _.")
    return [(name, entry, f"design.{key}.{name}") for name, entry in entries.items()]


def _formula(text: Any, key: str) -> Formula:
    if not isinstance(text, str):
        raise StudyError(f'{key}: give a formula as text, such as "dose^2*days".')
    return parse(text, key, comparisons=True)


def _requirement(text: Any) -> Requirement:
    if isinstance(text, str) and "==" in text:
        raise StudyError('design.require: no search hits a value exactly. Allow a range, as in "abs(q - 1) <= 0.01".')
    program = _formula(text, "design.require").program
    op, _, sides = program[-1]
    if op not in COMPARISONS:
        raise StudyError(f'design.require: {text!r:.60} compares no values. Write it like "hit >= 0.9".')
    left, right = (Formula(text, program[: side + 1]) for side in sides)  # a program ends with its result
    return Requirement(text, *((left, right) if ">" in op else (right, left)), "=" not in op)


def _free(entry: Any, key: str) -> Free:
    check_bounds(free := Free.read(entry, key), key)
    if free.step and free.step > free.upper - free.lower:
        raise StudyError(f"{key}: its step is longer than its range. Shorten the step, or widen the bounds.")
    return free


def _reading(entry: Any, key: str) -> Reading:
    reading = Reading.read({"of": entry} if isinstance(entry, str) else entry, key)
    at = {name: value.item() if isinstance(value, np.generic) else value for name, value in reading.at.items()}
    for name, value in at.items():
        if not (isinstance(value, str) or (type(value) in (int, float) and math.isfinite(value))):
            raise StudyError(f"{key}.at.{name}: give one finite number, or the label of a group.")
    return reading.model_copy(update={"at": at})


def _axis(name: str, given: Any) -> float | Varying:
    try:
        value = read_value(name, given)
    except StudyError as error:
        raise StudyError(str(error).replace("parameters.", "design.over.", 1)) from None
    if isinstance(value, Formula) or getattr(value, "dims", (name,)) != (name,):
        raise StudyError(f"design.over.{name}: give a number, a list of numbers or a range.")
    return value
