"""Rows that sum up other rows, such as a mean and its deviation. They are known by a word in any of their cells."""

import re
from collections import Counter
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from rie_fast.tables.cells import LONGEST_VALUE, Column, is_number, quote, warn


class _Sign(IntEnum):
    """How strongly a word shows a summary. SEM is also a cell line, SD a rat, and n may stand for no."""

    NONE, SURE, LIKELY, POSSIBLE = range(4)


_SURE = "mean|avg|mittelwert|moyenne|promedio|subtotal|grand total|stdev|std ?dev|st dev|stabw|std ?err"
_LIKELY = "average|totals?|sum|summe|gesamt|median|sem|sd|std|se|%? ?cv ?%?|standard (?:deviation|error)"
_LIKELY += "|.+[ _](?:total|average|mean)|(?:average|mean)[ _].+"
_WORD = re.compile(rf"(?:({_SURE})|({_LIKELY})|(n|count|min|max|var|variance)):?(?: ?[(±].*| of .*)?")
_AGREEMENT = 0.01  # relative. A mean is often rounded to two or three digits


def _sign(cell: str) -> _Sign:
    match = _WORD.fullmatch(cell.strip().lower().replace(".", "")) if len(cell) < LONGEST_VALUE else None
    return _Sign(match.lastindex or 0 if match else 0)


def summary_words(cells: Iterable[str]) -> set[str]:
    return {cell for cell in set(cells) if not cell[:1].isdigit() and _sign(cell)}


def summary_rows(words: Column, readings: list[Column], first: bool, named: bool) -> list[int]:
    """`words` is a column with only its summary words. It may be the table's `first`, and be `named` by the study.

    A word that is only likely counts beside another, or if its reading is the mean or the sum of those above it, or if
    it stands once, in the first column and below the last sample. Otherwise its row is kept.
    """
    counts = Counter(filter(None, words.cells))
    strong = [word for word in counts if _sign(word) < _Sign.POSSIBLE]
    if counts.total() == len(words.cells):
        if len(strong) > 1:
            listing = ", ".join(map(quote, counts))
            raise words.fault(0, f"marks a summary, as every row's does: {listing}. Choose one kind with `where`.")
        return []
    rows = [row for row, word in enumerate(words.cells) if word]
    if not strong:
        return []
    last = next(
        (row for row in reversed(range(len(words.cells))) if not words.cells[row] and _is_read(readings, row)), -1
    )
    own = [row for row in rows if words.cells[row] == strong[0]]
    if (
        len(strong) > 1
        or _sign(strong[0]) == _Sign.SURE
        or (first and len(own) == 1 and own[0] > last)
        or (readings and _sums_up(readings[0], own[0], set(rows)))
    ):
        most = max(counts[word] for word in strong)
        return [row for row in rows if counts[words.cells[row]] <= most]
    if not named and 2 * len(own) < len(words.cells):  # the report shows the labels of a column that is named
        cause = "may mark a summary, but its row is taken for a sample. If it is none, leave it out with `where`."
        warn(words.fault(own[0], cause))
    return []


def _is_read(readings: list[Column], row: int) -> bool:
    return not readings or any(column.cells[row] for column in readings)


def _sums_up(readings: Column, row: int, others: set[int]) -> bool:
    cells = [
        cell.replace(",", ".")
        for above, cell in enumerate(readings.cells[: row + 1])
        if above == row or above not in others
    ]
    try:
        *values, own = (float(cell) for cell in cells if is_number(cell))
    except ValueError:  # none is a number, or their thousands are marked
        return False
    return (
        len(values) > 1
        and is_number(cells[-1])
        and bool(np.isclose(own, [np.mean(values), sum(values)], _AGREEMENT, 0).any())
    )
