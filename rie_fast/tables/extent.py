"""Where a table's values begin and end: below its row of units, and above a footer or a second table."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from rie_fast.tables.body import Body
from rie_fast.tables.cells import SEPARATOR, Column, is_error, is_missing, warn
from rie_fast.tables.header import is_value
from rie_fast.tables.summaries import summary_words

SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|median|sd|stdev):?", re.I)

_MOST_UNIT_ROWS = 3
_NOT_A_DIGIT_FIRST = re.compile(SEPARATOR + r"(?![-+]?\d)")
_NUMBERED = re.compile(r"#\s*\d[\d.-]*")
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


def comment_rows(first: Column, numeric: list[Column], holds_numbers: bool) -> tuple[np.ndarray, bool]:
    """Which rows of samples are comments, and whether any of those has a value. A clone may be named "#4"."""
    hashed = [row for row, cell in enumerate(first.cells) if cell.startswith("#") and not is_error(cell)]
    valued = [row for row in hashed if any(is_value(column.cells[row]) for column in numeric)]
    plain = {cell for cell in first.cells if cell and not cell.startswith("#")} if valued else set()

    def is_label(cell: str) -> bool:  # and not one of the others, with a mark in front
        numbered = _NUMBERED.fullmatch(cell) and cell.lstrip("# ") not in plain and not all(map(is_value, plain))
        return not holds_numbers and (not plain or bool(numbered))

    labels = set(filter(is_label, {first.cells[row] for row in valued}))
    comments = np.zeros(len(first.cells), bool)
    comments[[row for row in hashed if first.cells[row] not in labels]] = True
    return comments, bool(comments[valued].any())


def sample_rows(body: Body, readings: list[Column], numbers: list[Column], labels: list[Column]) -> tuple[int, int]:
    """Where the first table of samples starts and stops.

    Only a row with words in place of its readings can lie outside it. One that has a dose or a known label stays in,
    for its reader to refuse.
    """
    keys = readings or numbers
    if not keys:
        return 0, len(labels[0].cells) if labels else len(body.lines)
    lines, count = keys[0].lines, len(keys[0].cells)
    unlike = set.intersection(*(set(_unlike_numbers(column.cells)) for column in keys))
    known = [{cell for row, cell in enumerate(own.cells) if cell and row not in unlike} for own in labels if unlike]

    def is_sample(row: int) -> bool:
        return (
            any(_DIGIT.search(own.cells[row]) or is_error(own.cells[row]) for own in keys)
            or any(is_value(own.cells[row]) for own in numbers)
            or any(own.cells[row] in seen for own, seen in zip(labels, known, strict=True))
        )

    def has_words(row: int, columns: list[Column]) -> list[bool]:
        return [not is_missing(own.cells[row]) for own in columns]

    def begins_another(run: list[int], worded: list[int]) -> bool:
        """The header again, or after an empty line, what looks like another header."""
        if any(own.cells[row] == own.name for own in keys for row in worded):
            return True
        gap = bisect_left(body.empty_lines, lines[run[0] - 1])
        set_apart = gap < len(body.empty_lines) and body.empty_lines[gap] < lines[worded[0]]
        headed = any(sum(has_words(row, [*readings, *numbers])) > len(readings) for row in worded)
        titled = len({keys[0].cells[row] for row in run}) > 1
        return set_apart and (headed or titled or body.is_misshapen(lines[worded[0]]))

    start, stop, others = 0, count, [row for row in sorted(unlike) if not is_sample(row)]
    titles: list[tuple[Column, int]] = []
    for _, pairs in groupby(enumerate(others), lambda pair: pair[1] - pair[0]):  # rows that follow each other
        run = [row for _, row in pairs]
        if not (worded := [row for row in run if any(has_words(row, keys))]):
            if run[0] and run[-1] < count - 1:
                titles += [(own, row) for row in run for own in numbers if not is_missing(own.cells[row])]
            continue
        if run[0] == 0:
            start = min(worded[-1] + 1, _MOST_UNIT_ROWS)
        elif run[-1] == count - 1 or begins_another(run, worded):
            stop = run[0]
            break
    stop = _above_settings(body, numbers[0], stop) if readings and numbers else stop
    for column, row in [(column, row) for column, row in titles if row < stop][:1]:
        warn(
            column.fault(
                row, "may be the title of another table, but the rows below it are fitted too. If so, delete them."
            )
        )
    if count:  # the rows that a stray quotation mark takes in would pass for a footer
        body.check_quotes(lines[min(stop, count - 1)])
    return start, stop


def _above_settings(body: Body, doses: Column, stop: int) -> int:
    """An instrument may end with rows such as "Temperature,25", below an empty line."""
    first = stop
    while first and not is_value(doses.cells[first - 1]) and not is_error(doses.cells[first - 1]):
        first -= 1
    if not first or first == stop or is_missing(doses.cells[first]) or summary_words(doses.cells[first : first + 1]):
        return stop
    gap = bisect_left(body.empty_lines, doses.lines[first - 1])
    return first if gap < len(body.empty_lines) and body.empty_lines[gap] < doses.lines[first] else stop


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
