"""Dates, clock times and durations as seconds since the first row."""

import re
from contextlib import suppress
from datetime import date, datetime

import numpy as np

from rie_fast.tables.cells import Column, quote

# Whole nanoseconds keep the differences exact, so that each result is rounded only once.
_SECOND = 10**9
_DAY = 86_400 * _SECOND

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,9}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d{1,9}))?"
    r"\s*(?:([ap])\.?m\b\.?)?\s*([a-z]{1,5}|(?:utc|gmt)?[-+]\d\d?(?::?[0-5]\d)?)?$",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[-+]\d\d:\d\d)?")
_COMPACT = re.compile(r"\d{8}T\d{4}")
_ELAPSED_DAYS = re.compile(r"(\d{1,6}) days?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})\.?")
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")  # fmt: skip
_ORDERS = ("dmy", "mdy", "ymd")
_FIX = "Write it like 2024-01-31 14:05:00, like 14:05:00, or as a number."


def is_date(cell: str) -> bool:
    return any(_day(cell, order) is not None for order in _ORDERS)


def is_time(cell: str) -> bool:
    return bool(_CLOCK.search(cell) or _COMPACT.match(cell)) or is_date(cell)


def is_clock(cell: str) -> bool:
    """Whether the cell is a time without a date."""
    return _CLOCK.match(cell) is not None


def seconds(column: Column) -> np.ndarray:
    """Seconds since the first row. A time without a zone is taken at face value."""
    # Long records come from loggers, which write ISO. On a fault, the slower way below names the row.
    if all(map(_ISO.fullmatch, column.cells)):
        with suppress(ValueError, TypeError):
            origin = datetime.fromisoformat(column.cells[0])
            return np.array([(datetime.fromisoformat(cell) - origin).total_seconds() for cell in column.cells])
    days, clocks = [], []
    first_rows: dict[str, int] = {}
    first_form = None
    for row in range(len(column.cells)):
        day, clock, zone = _split(column, row)
        form = (bool(day), zone)
        first_form = first_form or form
        if form != first_form:
            raise column.fault(
                row,
                f"cannot be compared with the first time, {quote(column.cells[0])}. Write all rows alike: "
                "with or without a date, and with or without a zone such as +01:00.",
            )
        first_rows.setdefault(day, row)
        days.append(day)
        clocks.append(clock)
    elapsed = _elapsed_days(column, first_rows)
    start = clocks[0]
    return np.array([(elapsed[day] * _DAY + clock - start) / _SECOND for day, clock in zip(days, clocks, strict=True)])


def _split(column: Column, row: int) -> tuple[str, int, str]:
    """A cell's date as written, its nanoseconds past midnight, and the zone that those are in."""
    cell = column.cells[row]
    if _COMPACT.match(cell):
        try:
            cell = datetime.fromisoformat(cell).isoformat()
        except ValueError:
            raise column.fault(row, f"is not a date or time. {_FIX}") from None
    match = _CLOCK.search(cell)
    if not match:
        # Spreadsheets leave the clock out at midnight.
        if not is_date(cell):
            raise column.fault(row, f"is not a date or time. {_FIX}")
        return cell, 0, ""
    day = cell[: match.start()].rstrip(" \u00a0,T_")
    hour, minute, second, fraction, half, zone = match.groups("")
    if not second and not (day or half):
        if not fraction:
            raise column.fault(row, "is ambiguous: hours and minutes, or minutes and seconds. Write it as h:mm:ss.")
        hour, minute, second = "0", hour, minute
    hours = int(hour)
    if (fraction and not second) or (half and hours > 12) or (day and hours > 24):
        raise column.fault(row, f"is not a time of day. {_FIX}")
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    minutes = hours * 60 + int(minute)
    zone = zone.upper()
    if zone in ("Z", "GMT"):
        zone = "UTC"
    elif zone and (offset := _OFFSET.fullmatch(zone)):
        minutes -= int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3] or 0))
        zone = "UTC"
    return day, (minutes * 60 + int(second or 0)) * _SECOND + int(fraction.ljust(9, "0")), zone


def _day(text: str, order: str) -> int | None:
    """The number of the day that `text` names, if it can be read in this order of fields."""
    if not text:
        return None
    if match := _ELAPSED_DAYS.fullmatch(text):
        return int(match[1])
    match = _DATE.fullmatch(_WEEKDAY.sub("", text.lower()))
    # No country writes the month first with dots.
    if not match or (order == "mdy" and re.match(r"\d+\.", match[0])):
        return None
    fields = dict(zip(order, match.groups(), strict=True))
    year, month, day = fields["y"], fields["m"], fields["d"]
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        named = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(month)]
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        return date(century + int(year), named[0] if named else int(month), int(day)).toordinal()
    except ValueError:
        return None


def _elapsed_days(column: Column, first_rows: dict[str, int]) -> dict[str, int]:
    """Days since the first row for each date. One order of day, month and year must fit them all."""
    if "" in first_rows:
        return {"": 0}
    readings: dict[str, list[int]] = {order: [] for order in _ORDERS}
    for text, row in first_rows.items():
        for order in list(readings):
            day = _day(text, order)
            if day is None:
                del readings[order]
            else:
                readings[order].append(day)
        if not readings:
            cause = "is not in the form of the dates above it" if is_date(text) else "is not a valid date"
            raise column.fault(row, f"{cause}. {_FIX}")
    # 13/02/24, 14/02/24 also fits year-first. That is a serious rival only if it makes the record shorter.
    spans = {order: max(days) - min(days) for order, days in readings.items()}
    if spans.get("ymd", 0) > min(spans.values()):
        del readings["ymd"]
    elapsed = {}
    for index, (text, row) in enumerate(first_rows.items()):
        options = {days[index] - days[0] for days in readings.values()}
        if len(options) > 1:
            raise column.fault(
                row,
                "is ambiguous: nothing in the file shows the order of day, month and year. "
                "Write dates like 2024-01-31.",
            )
        elapsed[text] = options.pop()
    return elapsed
