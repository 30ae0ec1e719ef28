"""Finding a table's header, and matching its cells to the names that a study uses."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import cached_property
from itertools import islice
from pathlib import Path

from rie_fast.errors import StudyError
from rie_fast.tables.cells import LONGEST_VALUE, fault, is_missing, is_number, quote
from rie_fast.tables.sheets import HEAD_LINES, RARE_DELIMITERS, Sheet
from rie_fast.tables.times import is_time


@dataclass
class Header:
    sheet: Sheet
    line: int  # 0 for a table that is not in a file
    last_line: int
    cells: list[str]

    def fault(self, message: str) -> StudyError:
        source = self.sheet.source
        return fault(source, self.line, message) if self.line else StudyError(f"{source}: {message}")

    @cached_property
    def named(self) -> int:
        """How many columns there are up to the last that has a name."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=len(self.cells))

    def name(self, index: int) -> str:
        return self.cells[index] or f"#{index + 1}"

    def listing(self) -> str:
        listing = ", ".join(quote(cell) for cell in self.cells[:30] if cell)
        garbled = self.sheet.guessed and not listing.isascii()
        return listing + " (read as Windows-1252: if they look garbled, give the file's `encoding`)" * garbled

    def match(self, names: Collection[str]) -> dict[str, int]:
        """The column of each name that has one, in file order. Exact matches go first."""
        found: dict[str, int] = {}
        for key in (str, fold):
            free = {index: key(cell) for index, cell in enumerate(self.cells) if index not in found.values()}
            for name in [name for name in names if name not in found]:
                hits = [index for index, cell in free.items() if cell == key(name)]
                if len(hits) > 1:
                    raise self.fault(
                        f"columns {hits[0] + 1} and {hits[1] + 1} both match '{name}'. Rename one, or give the "
                        f"position of the one that you mean, {hits[0] + 1} or {hits[1] + 1}, in place of its name. "
                        "If they are replicates for a fit, stack them with `melt`."
                    )
                for other, index in found.items():
                    if index in hits:
                        raise self.fault(
                            f"column {quote(self.cells[index])} could be '{other}' or '{name}'. Write its name exactly."
                        )
                if hits:
                    found[name] = hits[0]
        for name in names:
            if name not in found and (place := position(name)) is not None and place < len(self.cells):
                found[name] = place
        return dict(sorted(found.items(), key=lambda item: item[1]))


def position(name: str) -> int | None:
    """The index of a column that is given as "#3"."""
    return int(name[1:]) - 1 if re.fullmatch(r"#[1-9][0-9]{0,5}", name) else None


def is_value(cell: str) -> bool:
    return len(cell) < LONGEST_VALUE and (is_number(cell) or is_time(cell))


def find_header(sheets: list[Sheet], names: Collection[str], needed: int, path: Path) -> Header:
    """The row that best matches `names`, or else the likeliest header, for the caller to explain."""
    for rare in (False, True):
        tried = [sheet for sheet in sheets if (sheet.delimiter in RARE_DELIMITERS) == rare]
        ranked = [pair for sheet in tried for pair in _candidates(sheet, names, needed)]
        # Split at spaces, any title that mentions the names would do.
        if ranked := [(rank, header) for rank, header in ranked if not rare or rank[-2]]:
            refuse_rival_sheets([header for rank, header in ranked if rank[-2]])
            return max(ranked, key=lambda pair: pair[0])[1]
    if guesses := [pair for sheet in sheets for pair in _above_values(sheet, names)]:
        return max(guesses, key=lambda pair: pair[0])[1]
    raise StudyError(
        f"{path} has no header in its first {HEAD_LINES:,} lines. Put the columns' names ({', '.join(names)}) "
        "above their values, or give their positions, from 1, in place of their names."
    )


def refuse_rival_sheets(headers: list[Header]) -> None:
    sources = sorted({header.sheet.source for header in headers})
    if len(sources) > 1:
        raise StudyError(f'{sources[0]} and {sources[1]} both hold such a table. Choose one with sheet = "...".')


def misspelt(cell: str, names: Collection[str]) -> str | None:
    """The name that `cell` was probably meant to be."""
    # Stricter than `suggest`, which would take 'row' for 'rho' and 'q_max' for 'S_max'.
    word = fold(re.split(r"[(\[/]", cell)[0])
    near = [
        name
        for name, folded in ((name, fold(name)) for name in names)
        if sorted(word) == sorted(folded)
        or (len(folded) > 2 and word.startswith(folded))
        or SequenceMatcher(None, word, folded).ratio() >= 0.8
    ]
    if not near:
        return None
    best = max(near, key=lambda name: SequenceMatcher(None, word, fold(name)).ratio())
    return best


def fold(name: str) -> str:
    return re.sub(r"[\s_\u200b\ufeff]", "", unicodedata.normalize("NFKC", name)).casefold()


def _head(sheet: Sheet) -> Iterator[tuple[Header, bool, list[list[str]]]]:
    """Each row as a header, whether it is a comment, and the next rows that are not."""
    rows = [row for row in sheet.head() if any(row[2])]
    for index, (line, last, cells) in enumerate(rows):
        below = (rows[later][2] for later in range(index + 1, len(rows)) if not rows[later][2][0].startswith("#"))
        # NumPy writes its header as a comment.
        names = [cells[0].lstrip("# "), *cells[1:]]
        comment = bool(names[0]) and names[0] != cells[0]
        if sheet.delimiter == " " and cells[0] == "#" and names[1:]:
            names, comment = names[1:], True
        yield Header(sheet, line, last, names), comment, list(islice(below, 2))


def _candidates(sheet: Sheet, names: Collection[str], needed: int) -> Iterator[tuple[tuple[int, ...], Header]]:
    folded = {fold(name) for name in names}
    above: list[int] = []
    for header, comment, below in _head(sheet):
        # Going on to a later header would drop the values under an earlier one.
        if above and _holds_values(header.cells, above):
            return
        hits = [index for index, cell in enumerate(header.cells) if fold(cell) in folded]
        if len(hits) < needed:
            continue
        # A title or a setting such as "T,37" may hold a name too, and a row of units may hold K or s.
        words_only = not any(map(is_value, header.cells))
        exact = sum(cell in names for cell in header.cells)
        # Values right below count for more than values below a row that may be units.
        has_values = max([0, *(2 - n for n, row in enumerate(_under_units(below)) if _holds_values(row, hits))])
        yield (words_only, not comment, exact, len(hits), has_values, len(header.cells)), header
        if words_only:
            above = hits


def _holds_values(cells: list[str], columns: list[int]) -> bool:
    filled = [cells[index] for index in columns if index < len(cells) and not is_missing(cells[index])]
    return bool(filled) and all(map(is_value, filled))


def _under_units(below: list[list[str]]) -> list[list[str]]:
    """The next row, and the one after it if the next could be a row of units."""
    return below[:1] if below and any(map(is_value, below[0])) else below


def _above_values(sheet: Sheet, names: Collection[str]) -> Iterator[tuple[tuple[int, ...], Header]]:
    """The rows of words that stand above values, ranked by how well they fit those values."""
    folded = {fold(name) for name in names}
    for header, _, below in _head(sheet):
        if not any(map(is_value, header.cells)):
            hits = sum(fold(cell) in folded for cell in header.cells)
            for distance, cells in enumerate(_under_units(below)):
                if covered := sum(bool(name) and is_value(c) for name, c in zip(header.cells, cells, strict=False)):
                    usual = sheet.delimiter not in RARE_DELIMITERS
                    yield (usual, covered, hits, -distance, len(header.cells)), header
