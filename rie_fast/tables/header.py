"""Finding a table's header, and matching its cells to the names that a study uses."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from pathlib import Path

from rie_fast.errors import StudyError
from rie_fast.tables.cells import fault, is_number, quote
from rie_fast.tables.sheets import HEAD_LINES, Sheet
from rie_fast.tables.times import is_time


@dataclass
class Header:
    sheet: Sheet
    line: int
    last_line: int
    cells: list[str]

    def fault(self, message: str) -> StudyError:
        return fault(self.sheet.source, self.line, message)

    def listing(self) -> str:
        return ", ".join(quote(cell) for cell in self.cells[:30] if cell)

    def match(self, names: Collection[str]) -> dict[str, int]:
        """The column of each name that has one, in file order. Exact matches go first."""
        found: dict[str, int] = {}
        for key in (str, _fold):
            free = {index: key(cell) for index, cell in enumerate(self.cells) if index not in found.values()}
            for name in [name for name in names if name not in found]:
                hits = [index for index, cell in free.items() if cell == key(name)]
                if len(hits) > 1:
                    raise self.fault(
                        f"columns {hits[0] + 1} and {hits[1] + 1} both match '{name}'. Rename or delete one."
                    )
                for other, index in found.items():
                    if index in hits:
                        raise self.fault(
                            f"column {quote(self.cells[index])} could be '{other}' or '{name}'. Write its name exactly."
                        )
                if hits:
                    found[name] = hits[0]
        return dict(sorted(found.items(), key=lambda item: item[1]))


def is_value(cell: str) -> bool:
    return len(cell) < 100 and (is_number(cell) or is_time(cell))


def find_header(sheets: list[Sheet], names: Collection[str], needed: int, path: Path) -> Header:
    """The row that best matches `names`, or else the likeliest header, for the caller to explain."""
    ranked = [pair for sheet in sheets for pair in _candidates(sheet, names, needed)]
    sources = sorted({header.sheet.source for rank, header in ranked if rank[-2]})
    if len(sources) > 1:
        raise StudyError(
            f"{sources[0]} and {sources[1]} both hold such a table. Save the one you mean in its own file."
        )
    if ranked:
        return max(ranked, key=lambda pair: pair[0])[1]
    guesses = [header for sheet in sheets for header in _above_values(sheet)]
    if guesses:
        return max(guesses, key=lambda header: len(header.cells))
    raise StudyError(
        f"{path} has no header in its first {HEAD_LINES:,} lines. Put the columns' names "
        f"({', '.join(names)}) above their values, separated by commas, semicolons or tabs."
    )


def misspelt(cell: str, names: Collection[str]) -> str | None:
    """The name that `cell` was probably meant to be."""
    # Stricter than `suggest`, which would take 'row' for 'rho' and 'q_max' for 'S_max'.
    word = _fold(re.split(r"[(\[/]", cell)[0])
    near = [
        name
        for name, folded in ((name, _fold(name)) for name in names)
        if sorted(word) == sorted(folded)
        or (len(folded) > 2 and word.startswith(folded))
        or SequenceMatcher(None, word, folded).ratio() >= 0.8
    ]
    if not near:
        return None
    best = max(near, key=lambda name: SequenceMatcher(None, word, _fold(name)).ratio())
    return best


def _fold(name: str) -> str:
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def _head(sheet: Sheet) -> Iterator[tuple[Header, bool, list[str]]]:
    """Each row as a header, whether it is a comment, and the next row that is not one."""
    rows = [row for row in sheet.head() if any(row[2])]
    for index, (line, last, cells) in enumerate(rows):
        below = next((row[2] for row in rows[index + 1 :] if not row[2][0].startswith("#")), [])
        # NumPy writes its header as a comment.
        names = [cells[0].lstrip("# "), *cells[1:]]
        yield Header(sheet, line, last, names), bool(names[0]) and names[0] != cells[0], below


def _candidates(sheet: Sheet, names: Collection[str], needed: int) -> Iterator[tuple[tuple[int, ...], Header]]:
    folded = {_fold(name) for name in names}
    above: list[int] = []
    for header, comment, below in _head(sheet):
        # Going on to a later header would drop the values under an earlier one.
        if above and _holds_values(header.cells, above):
            return
        hits = [index for index, cell in enumerate(header.cells) if _fold(cell) in folded]
        if len(hits) < needed:
            continue
        # A title or a setting such as "T,37" may hold a name too, and a row of units may hold K or s.
        words_only = not any(map(is_value, header.cells))
        exact = sum(cell in names for cell in header.cells)
        has_values = _holds_values(below, hits)
        yield (words_only, not comment, exact, len(hits), has_values, len(header.cells)), header
        if words_only:
            above = hits


def _holds_values(cells: list[str], columns: list[int]) -> bool:
    filled = [cells[index] for index in columns if index < len(cells) and cells[index]]
    return bool(filled) and all(map(is_value, filled))


def _above_values(sheet: Sheet) -> Iterator[Header]:
    for header, _, below in _head(sheet):
        if not any(map(is_value, header.cells)) and any(map(is_value, below)):
            yield header
