"""Dates, clock times and durations as seconds since the first row."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import datetime

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables.cells import LONGEST_VALUE, SEPARATOR, Column, StoredTime, is_error, quote, warn
from rie_fast.tables.dates import ORDERS, day_number, is_date, is_dotted

UNITS = {
    name: length
    for names, length in (("s second", 1), ("min minute", 60), ("h hour", 3600), ("d day", 86_400))
    for name in f"{names} {names.split()[1]}s".split()
}
MIDNIGHT = "T00:00:00"  # as a workbook's date ends
FIX = 'Write it like 2024-01-31 14:05:00 or 14:05:00, or describe it, as in time_format = "%d/%m/%Y %H:%M".'

# The longest step over the shortest. The margin between the two keeps the lengths of months from deciding an order.
_REGULAR, _IRREGULAR = 1.25, 1.5
# A clock that goes back has passed midnight if that makes a step of under an hour, or a few of its other steps.
_MIDNIGHT_STEPS = 4

# Whole nanoseconds keep the differences exact, so that each result is rounded only once.
_SECOND = 10**9
_DAY = 86_400 * _SECOND

_CLOCK = re.compile(
    r"(?<![\d:])(\d{1,9}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d{1,9}))?"
    r"\s*(?:([ap])\.?m\b\.?)?\s*([a-z]{1,5}|(?:utc|gmt)?[-+]\d\d?(?::?[0-5]\d)?)?$",
    re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?")
ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[-+]\d\d:\d\d)?")
_COMPACT = re.compile(r"\d{8}T\d{4}")
_LIKE_A_DATE = re.compile(r"(?=.*\d)[\w \u00a0,./-]*(?<!-)")
_DIGITS_AS_ZERO = str.maketrans("123456789", "0" * 9)
CLOCK_FORMATS = {"%H:%M": "{}:00", "%M:%S": "0:{}", "%H:%M:%S": "{}"}  # these may count past a day


def is_time(cell: str) -> bool:
    if len(cell) >= LONGEST_VALUE:
        return False
    if match := _CLOCK.search(cell):
        # A name such as "Time, GMT+02:00" ends like a clock too.
        day = cell[: match.start()]
        return not day.strip("-+") or _LIKE_A_DATE.fullmatch(day) is not None
    return bool(_COMPACT.match(cell)) or is_date(cell)


def is_clock(cell: str) -> bool:
    """Whether the cell is a time without a date."""
    return _CLOCK.match(cell) is not None


def fits(cell: str, time_format: str) -> bool:
    try:
        datetime.strptime(cell, time_format)
    except (ValueError, re.error):
        return False
    return True


def joined(columns: list[Column]) -> Column:
    """A column of dates and one of clock times as one."""
    if len(columns) == 1:
        return columns[0]
    if sum(map(is_clock, columns[0].cells[:10])) > sum(map(is_clock, columns[1].cells[:10])):
        columns = columns[::-1]
    dates, clocks = columns

    def join(day: str, clock: str) -> str:
        if is_error(day) or is_error(clock):
            return day if is_error(day) else clock
        if day == clock:  # one moment, shown in two formats
            return day
        # The "?" keeps a date that lacks its time from passing for midnight.
        text = f"{day.removesuffix(MIDNIGHT)} {clock or '?' * bool(day)}".strip()
        return StoredTime(text) if isinstance(day, StoredTime) else text

    return replace(dates, name=f"{dates.name} + {clocks.name}", cells=list(map(join, dates.cells, clocks.cells)))


def seconds(column: Column, time_format: str | None = None) -> np.ndarray:
    """Seconds since the first row. A time without a zone is taken at face value."""
    if time_format and not all(isinstance(cell, StoredTime) for cell in column.cells):
        return _formatted(column, time_format)
    t = _iso(column.cells)
    return _any_form(column) if t is None else t


def _iso(cells: list[str]) -> np.ndarray | None:
    """Long records come from loggers, which write ISO. On a fault, the slower way names the row."""
    forms = set(SEPARATOR.join(cells).translate(_DIGITS_AS_ZERO).split(SEPARATOR))
    if all(form.isascii() and ISO.fullmatch(form) for form in forms):
        with suppress(ValueError, TypeError):
            if not any(form[19:].strip(".0") for form in forms):
                stamps = np.array(cells, "datetime64[us]")
                return (stamps - stamps[0]) / np.timedelta64(1, "s")
            origin = datetime.fromisoformat(cells[0])
            return np.array([(datetime.fromisoformat(cell) - origin).total_seconds() for cell in cells])
    return None


def _formatted(column: Column, time_format: str) -> np.ndarray:
    if time_format in CLOCK_FORMATS:
        return _any_form(padded(column, time_format))
    stamps = stamped(column, time_format)
    t = (stamps - stamps[0]) / np.timedelta64(1, "s")
    return t if has_date(time_format) else t + UNITS["d"] * _midnights(column, t)


def has_date(time_format: str) -> bool:
    return re.search("%[djmbByYcx]", time_format) is not None


def _misfit(column: Column, row: int, time_format: str) -> StudyError:
    return column.fault(row, f"does not fit time_format = {time_format!r}. Correct the one or the other.")


def padded(column: Column, time_format: str) -> Column:
    """Times in one of the CLOCK_FORMATS, as hours, minutes and seconds."""
    cells = [CLOCK_FORMATS[time_format].format(cell) for cell in column.cells]
    if time_format == "%M:%S":
        cells = [re.sub(r"^0:(\d{1,9}):", lambda m: f"{int(m[1]) // 60}:{int(m[1]) % 60:02}:", c) for c in cells]
    for row, cell in enumerate(cells):
        if len(cell) >= LONGEST_VALUE or not is_clock(cell) or cell.count(":") != 2:
            raise _misfit(column, row, time_format)
    return replace(column, cells=cells)


def stamped(column: Column, time_format: str) -> np.ndarray:
    """As NumPy's dates, in UTC if they have a zone."""
    import pandas as pd

    try:
        if "%" not in time_format:
            raise ValueError("it has no field")
        stamps = pd.to_datetime(column.cells, format=time_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise StudyError(
            f'time_format = {time_format!r} cannot be used: {error}. Write it like "%d/%m/%Y %H:%M".'
        ) from None
    # pandas reads these two words under any format.
    if (bad := np.flatnonzero(stamps.isna() | pd.Index(column.cells).isin(["now", "today"]))).size:
        raise _misfit(column, int(bad[0]), time_format)
    return stamps.tz_localize(None).to_numpy()


def parts(column: Column) -> tuple[list[str], list[int], str, dict[str, int]]:
    """Each cell's date as written and its nanoseconds past midnight, their zone, and the first row of each date."""
    days, clocks = [], []
    first_rows: dict[str, int] = {}
    first_form = None
    for row in range(len(column.cells)):
        day, clock, zone = _split(column, row)
        form = (bool(day), day.endswith(("day", "days")), zone)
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
    return days, clocks, zone, first_rows


def _any_form(column: Column) -> np.ndarray:
    days, clocks, zone, first_rows = parts(column)
    if "" in first_rows:
        on_dial = all(0 <= clock < _DAY for clock in clocks) or bool(zone)
        elapsed = _midnights(column, np.array(clocks, float) / _SECOND) if on_dial else np.zeros(len(days), int)
    else:
        elapsed = _elapsed_days(column, first_rows, days, np.array(clocks, float) / _SECOND)
    start = clocks[0]
    pairs = zip(elapsed.tolist(), clocks, strict=True)
    return np.array([(day * _DAY + clock - start) / _SECOND for day, clock in pairs])


def _midnights(column: Column, t: np.ndarray) -> np.ndarray:
    """How many midnights a clock has passed by each row. Any other step back is left for the caller to refuse."""
    steps, day = np.diff(t, prepend=t[0]), UNITS["d"]
    usual = max(_MIDNIGHT_STEPS * steps.max(), UNITS["h"]) if steps.max() > 0 else day
    passed = steps + day < min(day / 2, usual + 1)
    if passed.any():
        more = f", as are {passed.sum() - 1:,} later steps back" if passed.sum() > 1 else ""
        warn(column.fault(int(passed.argmax()), f"is taken to be on the next day{more}."))
    return passed.cumsum()


def _split(column: Column, row: int) -> tuple[str, int, str]:
    """A cell's date as written, its nanoseconds past midnight, and the zone that those are in."""
    cell = column.cells[row]
    if len(cell) >= LONGEST_VALUE:
        raise column.fault(row, f"is not a date or time. {FIX}")
    if _COMPACT.match(cell):
        try:
            cell = datetime.fromisoformat(cell).isoformat()
        except ValueError:
            raise column.fault(row, f"is not a date or time. {FIX}") from None
    match = _CLOCK.search(cell)
    if not match:
        # Spreadsheets leave the clock out at midnight.
        if not is_date(cell):
            raise column.fault(row, f"is not a date or time. {FIX}")
        return cell, 0, ""
    day = cell[: match.start()].rstrip(" \u00a0,T_")
    sign, day = (-1, "") if day == "-" else (1, day)  # a duration may be negative
    hour, minute, second, fraction, half, zone = match.groups("")
    if not second and not (day or half):
        if not fraction:
            raise column.fault(row, 'is ambiguous. Write time_format = "%H:%M" for hours, or "%M:%S" for minutes.')
        hour, minute, second = "0", hour, minute
    hours = int(hour)
    if (fraction and not second) or (half and hours > 12) or (day and hours > 24):
        raise column.fault(row, f"is not a time of day. {FIX}")
    if half:
        hours = hours % 12 + (12 if half in "pP" else 0)
    minutes = hours * 60 + int(minute)
    zone = zone.upper()
    if zone in ("Z", "GMT"):
        zone = "UTC"
    elif zone and (offset := _OFFSET.fullmatch(zone)):
        minutes -= int(offset[1] + "1") * (int(offset[2]) * 60 + int(offset[3] or 0))
        zone = "UTC"
    return day, sign * ((minutes * 60 + int(second or 0)) * _SECOND + int(fraction.ljust(9, "0"))), zone


def _elapsed_days(column: Column, first_rows: dict[str, int], dates: list[str], clocks: np.ndarray) -> np.ndarray:
    """Days since the first row. One order of day, month and year must fit all the dates."""
    dotted, numbers = is_dotted(dates[0]), day_numbers(column, first_rows)
    if dotted and numbers.keys() == {"mdy"}:
        warn(column.fault(0, "is read month first, since no other order fits all the dates."))
    place = {text: index for index, text in enumerate(first_rows)}
    which = np.array([place[text] for text in dates])
    readings: dict[str, np.ndarray] = {}
    for order, days in numbers.items():
        elapsed = np.array(days)[which] - days[0]
        if not any(np.array_equal(elapsed, other) for other in readings.values()):
            readings[order] = elapsed
    if len(readings) == 1:
        return readings.popitem()[1]

    row = int(np.ptp(list(readings.values()), axis=0).astype(bool).argmax())
    steps = {order: np.diff(elapsed * UNITS["d"] + clocks) for order, elapsed in readings.items()}
    disputed = np.ptp(list(steps.values()), axis=0) > 0
    spreads = {order: _spread(own, disputed) for order, own in steps.items()}
    best, rival, *_ = sorted(spreads, key=spreads.__getitem__)
    settle = 'give time_format, such as "%d/%m/%Y %H:%M" or "%m.%d.%y %H:%M:%S".'
    if spreads[best] <= _REGULAR and spreads[rival] >= _IRREGULAR:
        if not (dotted and best == "dmy"):
            warn(column.fault(row, f"is read {ORDERS[best]}, as only that makes the times regular. If not, {settle}"))
        return readings[best]
    if dotted and readings.keys() == {"dmy", "mdy"}:
        warn(column.fault(row, f"is read day first, as is usual with dots. If the month is first, {settle}"))
        return readings["dmy"]
    raise column.fault(row, f"is ambiguous: nothing shows the order of day, month and year. To settle it, {settle}")


def day_numbers(column: Column, first_rows: dict[str, int]) -> dict[str, list[int]]:
    """The number of each date, in each order that fits them all."""
    numbers: dict[str, list[int]] = {order: [] for order in ORDERS}
    for text, row in first_rows.items():
        for order in list(numbers):
            if (day := day_number(text, order)) is None:
                del numbers[order]
            else:
                numbers[order].append(day)
        if not numbers:
            cause = "is not in the form of the dates above it" if is_date(text) else "is not a valid date"
            raise column.fault(row, f"{cause}. {FIX}")
    # 13/02/24, 14/02/24 also fits year-first. That is a serious rival only if it makes the record shorter.
    dotted = is_dotted(next(iter(first_rows)))
    spans = {order: max(days) - min(days) for order, days in numbers.items() if not (dotted and order == "mdy")}
    if "ymd" in spans and spans["ymd"] > min(spans.values()):
        del numbers["ymd"]
    return numbers


def _spread(steps: np.ndarray, disputed: np.ndarray) -> float:
    """Of the steps that depend on the order of the date, and the median of the rest, of which some may be odd."""
    agreed = np.sort(steps[~disputed & (steps != 0)])
    steps = np.append(steps[disputed & (steps != 0)], agreed[len(agreed) // 2 :][:1])  # 0 is an instant change
    return steps.max() / steps.min() if steps.size and steps.min() > 0 else np.inf
