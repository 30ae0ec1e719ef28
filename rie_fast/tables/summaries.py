"""Rows that sum up other rows, such as a mean and its deviation. They are known by a word in any of their cells."""

import re
from collections import Counter
from collections.abc import Collection, Iterable

from rie_fast.tables.cells import LONGEST_VALUE, Column, quote, warn

_SURE = "mean|average|avg|mittelwert|moyenne|promedio|subtotal|grand total|sem|stdev|std ?dev|st dev|stabw|std ?err"
_LIKELY = "totals?|sum|summe|gesamt|median|sd|std|se|cv|standard (?:deviation|error)"  # but SD is also a rat
_POSSIBLE = "n|count|min|max|var|variance|%cv|cv%"
_WORD = re.compile(rf"(?:({_SURE})|({_LIKELY}|.+ (?:total|average|mean))|({_POSSIBLE})):?(?: ?[(±].*)?")


def _certainty(cell: str) -> int:
    """It is 1 if the cell surely marks a summary, up to 3 if it only may, and 0 if it does not."""
    match = _WORD.fullmatch(cell.strip().lower().replace(".", "")) if len(cell) < LONGEST_VALUE else None
    return match.lastindex or 0 if match else 0


def summary_words(cells: Iterable[str]) -> set[str]:
    return {cell for cell in set(cells) if not cell[-1:].isdigit() and _certainty(cell)}


def summary_rows(column: Column, last_sample: int, named: bool) -> list[int]:
    """`column` has only its words. `named` says that the study reads it, so that the report shows its labels.

    A word that could be a sample's label counts beside a sure one, or if it stands once, below the `last_sample`.
    """
    counts = Counter(filter(None, column.cells))
    sure = max((count for word, count in counts.items() if _certainty(word) == 1), default=0)
    if counts.total() == len(column.cells):
        if sure and len(counts) > 1:
            listing = ", ".join(map(quote, counts))
            raise column.fault(0, f"marks a summary, as every row's does: {listing}. Choose one kind with `where`.")
        return []
    rows = [
        row
        for row, word in enumerate(column.cells)
        if word and (counts[word] <= sure or (row > last_sample and counts[word] == 1 and _certainty(word) < 3))
    ]
    _warn_of_kept(column, () if named or 2 * counts.total() >= len(column.cells) else counts, set(rows))
    return rows


def _warn_of_kept(column: Column, words: Collection[str], left_out: set[int]) -> None:
    for row in (column.cells.index(word) for word in words if _certainty(word) < 3):
        if row not in left_out:
            cause = "may mark a summary, but its row is taken for a sample. If it is none, leave it out with `where`."
            return warn(column.fault(row, cause))
