"""The times at which a study reads the state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.formulas.parse import Formula
from rie_fast.model import axes
from rie_fast.model.parameters import SAME_TIME, Rule
from rie_fast.model.schema import Range, check_keys, read_formula
from rie_fast.model.system import System

MAX_TIMES = 10**5
_KEYS = ("at", "since")


@dataclass(frozen=True, eq=False)
class Times:
    """The protocol's clock shows `at + since` at the readings. `at` labels them, in the order given."""

    at: np.ndarray
    since: Formula

    def rule(self, system: System) -> Rule:
        names = tuple(dict.fromkeys((*system.timing_names, *self.since.names)))

        def holds(*values: Any) -> Any:
            named = dict(zip(names, values, strict=True))
            return within(system, named, self.at.min(), self.at.max(), self.since(named))

        def advice(*values: float) -> str:
            named = dict(zip(names, values, strict=True))
            (start, stop), since = system.span(named), float(self.since(named))
            late = within(system, named, self.at.min(), self.at.min(), since)
            time, added = self.at.max() if late else self.at.min(), f" since {since:.10g}" * bool(since)
            fix = "Lengthen the protocol, or drop that time." if time + since > stop else "Drop that time."
            return f"It runs from {start:.10g} to {stop:.10g}, and one time is {time:.10g}{added}. {fix}"

        return Rule(names, holds, "every time must lie within the protocol", "times", advice)

    @property
    def long_name(self) -> str:
        return "time" + f" since t = {self.since}" * (str(self.since) != "0")

    def table(self) -> dict[str, Any]:
        return {"at": self.at.tolist(), "since": str(self.since)}

    def __repr__(self) -> str:
        return axes.describe(self.at) + f" since {self.since}" * (str(self.since) != "0")


def within(system: System, values: Mapping[str, Any], first: float, last: float, since: Any) -> Any:
    """Where the times from `first` to `last` lie within the protocol, but for rounding."""
    start, stop = system.span(values)
    with np.errstate(all="ignore"):
        early = first + since + SAME_TIME * (abs(first) + abs(since)) >= start
        return early & (last + since - SAME_TIME * (abs(last) + abs(since)) <= stop)


def read_times(given: Any) -> Times | None:
    if given is None or isinstance(given, Times):
        return given
    key, since = "times", 0
    if isinstance(given, Mapping) and not given.keys() & Range.model_fields.keys() - {"spacing"}:
        check_keys(given, _KEYS, key)
        if "at" not in given:
            raise StudyError('times.at is missing. Write times = { at = [0, 5, 10], since = "days" }.')
        key, given, since = "times.at", given["at"], given.get("since", 0)
    elif isinstance(given, Mapping) and "since" in given:
        raise StudyError("times: with `since`, a range goes under `at`, as in { at = { start, stop, num }, since }.")
    if isinstance(given, str):
        raise StudyError(
            f"{key}: give numbers, as a list or a range. For a time that depends on parameters, write times = {{ at = "
            f'[0], since = "{given:.60}" }}.'
        )
    if isinstance(given, Mapping):
        span = Range.read(given, key)
        _check_count(span.num, key)
        at = axes.range_values(span, key)
    else:
        at = np.atleast_1d(axes.numbers(given, key))
        _check_count(at.size, key)
    if at.ndim > 1 or not np.isfinite(at).all():
        raise StudyError(f"{key}: give a flat list of finite times.")
    axes.check_distinct(at, key)
    at.flags.writeable = False
    return Times(at, read_formula(since, "times.since"))


def _check_count(count: int, key: str) -> None:
    if count > MAX_TIMES:
        raise StudyError(f"{key}: {count:,} times are past the limit of {MAX_TIMES:,}. Use fewer, or `simulate`.")
