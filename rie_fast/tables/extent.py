"""Where a table's values begin and end: below its row of units, and above a footer or a second table."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator

from rie_fast.tables.body import Body
from rie_fast.tables.cells import SEPARATOR, Column, is_error, is_missing, warn
from rie_fast.tables.header import is_value

SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|median|sd|stdev):?", re.I)

_MOST_UNIT_ROWS = 3
_NOT_A_DIGIT_FIRST = re.compile(SEPARATOR + r"(?![-+]?\d)")
_DIGIT = re.compile(r"\d")


def value_rows(body: Body, key: Column, readings: Column, is_key: Callable[[str], bool]) -> range:
    """The rows of the first table. `key` is the column that each of them fills, with cells that pass `is_key`.

    A row that could be a damaged reading stays in, for its reader to refuse.
    """

    def is_text(row: int) -> bool:
        cell, reading = key.cells[row], readings.cells[row]
        if is_key(cell) or is_error(cell) or is_error(reading):
            return False
        if is_missing(cell):
            return not (is_value(reading) or is_missing(reading))
        return not (_DIGIT.search(cell) and (key is readings or is_value(reading)))

    count, start = len(key.cells), 0
    while start < min(count, _MOST_UNIT_ROWS) and is_text(start) and not is_value(readings.cells[start]):
        start += 1
    stop = next((row for row in _unlike_numbers(key.cells) if row >= start and is_text(row)), count)
    if stop < count and not _ends_table(body, key, readings, stop, is_key):
        stop = count
    while key is not readings and stop > start and not (key.cells[stop - 1] or readings.cells[stop - 1]):
        stop -= 1  # a footer's text is in another column
    stop = _above_summary(body, start, stop)

    if count:  # the rows that a stray quotation mark takes in would pass for a footer
        body.check_quotes(key.lines[min(stop, count - 1)])

    parts = [(0, start, "units"), (stop, count, "a footer or another table")]
    if start < stop and (
        left_out := [f"{_lines(key, first, last)} (taken for {what})" for first, last, what in parts if first < last]
    ):
        warn(f"{key.source}: read {_lines(key, start, stop)}, and left out {' and '.join(left_out)}.")
    return range(start, stop)


def _lines(column: Column, start: int, stop: int) -> str:
    first, last = column.lines[start], column.lines[stop - 1]
    return f"line {first}" if first == last else f"lines {first} to {last}"


def _unlike_numbers(cells: list[str]) -> Iterator[int]:
    """The rows that do not begin with a digit, found without a step of Python for each of the others."""
    text, row, place = SEPARATOR + SEPARATOR.join(cells), 0, 0
    for match in _NOT_A_DIGIT_FIRST.finditer(text) if cells else ():
        row, place = row + text.count(SEPARATOR, place, match.start()), match.start()
        yield row


def _ends_table(body: Body, key: Column, readings: Column, row: int, is_key: Callable[[str], bool]) -> bool:
    """Whether text begins a footer or another table. A remark among the readings must not cut them short."""
    resumed = next((below for below in range(row, len(key.cells)) if is_key(key.cells[below])), None)
    if resumed is None:
        return True
    between = range(row, resumed)
    if any(key.cells[above] == key.name for above in between):
        return True
    gap = bisect_left(body.empty_lines, key.lines[row - 1])
    set_apart = row > 0 and gap < len(body.empty_lines) and body.empty_lines[gap] < key.lines[row]
    pairs = ((key.cells[above], readings.cells[above]) for above in between)
    headed = key is not readings and any(not any(is_missing(name) or is_value(name) for name in pair) for pair in pairs)
    titled = sum(not is_missing(key.cells[above]) for above in between) > 1
    # Any one of these signs alone may be a logger's remark, such as "sensor,error".
    return set_apart + headed + titled > 1


def _above_summary(body: Body, start: int, stop: int) -> int:
    """Totals and means may be labelled in the first column, and have numbers in the others."""
    if start >= stop or not (labels := body.extras(body.lines[start], body.lines[stop - 1]).get(0)):
        return stop
    for label, line in zip(labels.cells[::-1], labels.lines[::-1], strict=True):
        if line != body.lines[stop - 1] or not SUMMARY.fullmatch(label) or labels.cells.count(label) > 1:
            break
        stop -= 1
    return stop
