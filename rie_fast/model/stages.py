"""A protocol in stages, as a laboratory runs it: holds and ramps, whose values are formulas of parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.formulas.parse import Formula
from rie_fast.model.parameters import FINITE, NOT_NEGATIVE, SAME_TIME, Rule, formula_rule
from rie_fast.model.schema import check_keys, read_formula

MAX_STAGES = 1000
MAX_PASSES = 10**6  # stages times repeats
KEYS = ("stages", "start", "repeat")
_KINDS = ("hold", "ramp")
_EXAMPLE = '[{ hold = "dose", duration = 3 }, { hold = 0, duration = 20 }]'


class Stage(NamedTuple):
    kind: str
    value: Formula
    duration: Formula


@dataclass(frozen=True)
class Stages:
    stages: tuple[Stage, ...]
    start: Formula
    repeat: Formula

    @cached_property
    def timing_names(self) -> tuple[str, ...]:
        formulas = (*(stage.duration for stage in self.stages), self.repeat)
        return tuple(dict.fromkeys(name for formula in formulas for name in formula.names))

    @cached_property
    def names(self) -> tuple[str, ...]:
        formulas = (self.start, *(stage.value for stage in self.stages))
        return tuple(dict.fromkeys((*(name for formula in formulas for name in formula.names), *self.timing_names)))

    @cached_property
    def holds(self) -> int:
        """How many of the stages are holds."""
        return sum(stage.kind == "hold" for stage in self.stages)

    @property
    def only_holds(self) -> bool:
        return self.holds == len(self.stages)

    def count(self, values: Mapping[str, Any]) -> np.ndarray:
        """The repeats, or NaN where that is not a whole number within its limits, but for rounding."""
        repeat = self.repeat(values)
        with np.errstate(all="ignore"):
            whole = np.rint(repeat)
            return np.where((abs(repeat - whole) <= SAME_TIME * whole) & (whole <= self._most), whole, np.nan)

    @property
    def _most(self) -> int:
        return MAX_PASSES // len(self.stages)

    def duration(self, values: Mapping[str, Any]) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.count(values) * sum(stage.duration(values) for stage in self.stages)

    def rules(self) -> list[Rule]:
        rules = [formula_rule(self.start, FINITE, "protocol.start", "the start")]
        for number, (kind, value, duration) in enumerate(self.stages, 1):
            rules.append(formula_rule(value, FINITE, "protocol.stages", f"the {kind} of stage {number}"))
            rules.append(formula_rule(duration, NOT_NEGATIVE, "protocol.stages", f"the duration of stage {number}"))

        def is_count(*values: Any) -> Any:
            return np.isfinite(self.count(dict(zip(self.repeat.names, values, strict=True))))

        def ends(*values: Any) -> Any:
            return np.isfinite(self.duration(dict(zip(self.timing_names, values, strict=True))))

        demand = f"the repeat, {self.repeat}, must be a whole number from 0 to {self._most:,}"
        return [
            *rules,
            Rule(self.repeat.names, is_count, demand, "protocol.repeat"),
            Rule(self.timing_names, ends, "the durations must add up to less than 1e308", "protocol.stages"),
        ]

    def table(self) -> dict[str, Any]:
        """As a study file has it."""
        stages = [{kind: str(value), "duration": str(duration)} for kind, value, duration in self.stages]
        return {"stages": stages, "start": str(self.start), "repeat": str(self.repeat)}

    def __repr__(self) -> str:
        parts = [f"{'hold' if kind == 'hold' else 'ramp to'} {value} for {time}" for kind, value, time in self.stages]
        parts = parts if len(parts) <= 6 else [*parts[:4], f"{len(parts) - 4} more"]
        start, repeat = f"from {self.start}: " * (str(self.start) != "0"), f"; repeat {self.repeat}"
        return start + ", then ".join(parts) + repeat * (str(self.repeat) != "1")


def read_stages(table: Mapping[str, Any]) -> Stages:
    check_keys(table, KEYS, "protocol")
    listed = table.get("stages")
    if not isinstance(listed, list | tuple) or not listed:
        raise StudyError(f"protocol.stages: give a list of one or more stages, such as {_EXAMPLE}.")
    if len(listed) > MAX_STAGES:
        raise StudyError(
            f"protocol.stages: {len(listed):,} stages are past the limit of {MAX_STAGES:,}. Use `repeat`, or a record."
        )
    return Stages(
        tuple(_read_stage(stage, f"protocol.stages, stage {number}") for number, stage in enumerate(listed, 1)),
        read_formula(table.get("start", 0), "protocol.start"),
        read_formula(table.get("repeat", 1), "protocol.repeat"),
    )


def _read_stage(stage: Any, key: str) -> Stage:
    if not isinstance(stage, Mapping):
        raise StudyError(f"{key}: a stage is a table, as in {_EXAMPLE}.")
    for name in stage.keys() & {"start", "repeat"}:
        raise StudyError(f"{key}: '{name}' is a key of the whole protocol. Move it beside `stages`.")
    check_keys(stage, (*_KINDS, "duration"), key)
    kinds = [kind for kind in _KINDS if kind in stage]
    if len(kinds) != 1:
        raise StudyError(f"{key}: give either `hold`, which sets S at once, or `ramp`, which takes it to a value.")
    if "duration" not in stage:
        raise StudyError(f"{key}: its duration is missing. Add it, as in duration = 3.")
    return Stage(kinds[0], *(read_formula(stage[name], f"{key}, {name}") for name in (kinds[0], "duration")))
