"""Dates and durations as moments that can be compared between tables. The rows may come in any order."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables import times
from rie_fast.tables.cells import Column, StoredTime, duration, warn
from rie_fast.tables.dates import is_dotted

MICROSECONDS = 10**6  # in a second. A float holds any date of these centuries in whole ones
DURATION, DATE, ZONED = "durations", "dates", "dates with a zone"
_DAY, _EPOCH = times.UNITS["d"] * MICROSECONDS, date(1970, 1, 1).toordinal()


class Instants(NamedTuple):
    microseconds: np.ndarray  # since 1970, or of a duration
    kind: str


def instants(column: Column, time_format: str | None) -> Instants:
    readings, kind = _readings(column, time_format)
    settle = 'give time_format, such as "%d/%m/%Y %H:%M" or "%m.%d.%y".'
    if len(readings) > 1 and not (is_dotted(column.cells[0]) and "dmy" in readings):
        raise column.fault(0, f"is ambiguous: nothing shows the order of day, month and year. To settle it, {settle}")
    if len(readings) > 1:
        warn(column.fault(0, f"is read day first, as is usual with dots. If it is not, {settle}"))
    moments = next(iter(readings.values()))
    # Durations begin near 0. Times that begin late, and then step back by most of a day, are likelier a clock's.
    if (
        kind == DURATION
        and moments.max() < _DAY
        and (back := np.diff(moments) < -_DAY / 2).any()
        and moments[0] > _DAY / 4
    ):
        cause = "is read as a duration, and so as earlier than the row above. If midnight has passed, add the dates."
        warn(column.fault(int(back.argmax()) + 1, cause))
    return Instants(moments, kind)


def start_of(column: Column, time_format: str | None, span: float) -> str:
    """A record's first time in ISO form, if its `span` in seconds shows which that is."""
    try:
        readings, kind = _readings(column.take(np.array([0, len(column.cells) - 1])), time_format)
    except StudyError:  # a record is content with times that can be told apart only by their neighbours
        return ""
    firsts = [own[0] for own in readings.values() if kind == DURATION or abs(np.ptp(own) / MICROSECONDS - span) < 1]
    return written(firsts[0], kind) if len(firsts) == 1 else ""


def written(microseconds: float, kind: str) -> str:
    if kind == DURATION:
        return duration(timedelta(microseconds=microseconds))
    return str(np.datetime64(int(microseconds), "us")).removesuffix(".000000") + "Z" * (kind == ZONED)


def _readings(column: Column, time_format: str | None) -> tuple[dict[str, np.ndarray], str]:
    """The moments under each order of day, month and year that fits and gives others, and their kind."""
    if time_format and not all(isinstance(cell, StoredTime) for cell in column.cells):
        if time_format not in times.CLOCK_FORMATS:
            return _formatted(column, time_format)
        column = times.padded(column, time_format)
    days, nanoseconds, zone, first_rows = times.parts(column)
    clocks = np.array([clock // 1000 for clock in nanoseconds], float)
    if "" in first_rows:
        return {"": clocks}, DURATION
    elapsed, readings = days[0].endswith(("day", "days")), dict[str, np.ndarray]()
    for order, numbers in times.day_numbers(column, first_rows).items():
        number = dict(zip(first_rows, numbers, strict=True))
        own = (np.array([number[day] for day in days], float) - _EPOCH * (not elapsed)) * _DAY + clocks
        if not any(np.array_equal(own, other) for other in readings.values()):
            readings[order] = own
    return readings, DURATION if elapsed else ZONED if zone == "UTC" else DATE


def _formatted(column: Column, time_format: str) -> tuple[dict[str, np.ndarray], str]:
    lengths = [len(cell) for cell in column.cells if cell.isdigit()]
    if len(lengths) == len(column.cells) and min(lengths) < max(lengths):
        raise column.fault(int(np.argmin(lengths)), "seems to have lost a 0 in front, so it is ambiguous. Add it.")
    microseconds = times.stamped(column, time_format).astype("M8[us]").astype(np.int64).astype(float)
    if not times.has_date(time_format):
        return {"": microseconds % _DAY}, DURATION
    return {"": microseconds}, ZONED if "%z" in time_format.lower() else DATE
