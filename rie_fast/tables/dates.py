"""Dates as numbers of days, in each order of day, month and year that they may be written in."""

import re
from datetime import date

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_ELAPSED_DAYS = re.compile(r"(\d{1,6}) days?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*")
_DATE = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/., ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})\.?")
_YEAR_AND_MONTH = re.compile(r"\d{4}[-/]\d\d")
_MONTH_AND_YEAR = re.compile(r"(?:\d\d?/|[a-z]{3,9}[- ])\d{4}")
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")  # fmt: skip


def is_date(cell: str) -> bool:
    return any(day_number(cell, order) is not None for order in ORDERS)


def is_dotted(text: str) -> bool:
    """Whether it is like 31.01.2024, which by custom is day first."""
    return re.match(r"\d+\.", _WEEKDAY.sub("", text.lower())) is not None


def day_number(text: str, order: str) -> int | None:
    """The number of the day that `text` names, if it can be read in this order of fields. A month is its first day."""
    if match := _ELAPSED_DAYS.fullmatch(text):
        return int(match[1])
    text = _WEEKDAY.sub("", text.lower())
    if _YEAR_AND_MONTH.fullmatch(text):
        text, order = f"{text}-1", "ymd"
    elif _MONTH_AND_YEAR.fullmatch(text):
        text, order = f"1-{text}", "dmy"
    if not (match := _DATE.fullmatch(text)):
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
