"""A file as rows of cells. Text is split here, and `workbook.py` fills the worksheets."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rie_fast.tables.cells import fault

HEAD_LINES = 1000
"""How far down a header is looked for."""

MAX_CELLS = 50_000_000
"""Of a workbook, or of a table of samples."""

Row = tuple[int, int, list[str]]
"""The first line, the last line (a quoted cell may span several) and the cells."""

_BLOCK_CHARACTERS = 2**16  # few enough to stay in the cache, and for an odd row to slow down only its neighbours
_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
_LINE = re.compile(r".*\n")


class Block(NamedTuple):
    """Rows of one width on consecutive lines, with their cells end to end and not yet stripped."""

    line: int
    width: int
    cells: list[str]

    def column(self, index: int) -> list[str]:
        return list(map(str.strip, self.cells[index :: self.width]))

    def row(self, number: int) -> Row:
        cells = self.cells[number * self.width : (number + 1) * self.width]
        return self.line + number, self.line + number, [cell.strip() for cell in cells]

    @property
    def height(self) -> int:
        return len(self.cells) // self.width


class Span(NamedTuple):
    lines: range
    columns: range


@dataclass(kw_only=True)
class _Traits:
    """What a sheet holds beside its cells."""

    guessed: bool = False  # whether its encoding was
    hidden_lines: list[int] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[Span] = field(default_factory=list)


@dataclass
class TextSheet(_Traits):
    """A text file, split at one of the delimiters that it might use. The text ends with a line end."""

    source: str
    text: str
    delimiter: str

    def _lines(self, start: int = 0) -> Iterator[str]:
        # `splitlines` would also break at form feeds and the like, which editors do not count.
        lines = (match[0] for match in _LINE.finditer(self.text, start))
        return (line.replace("\t", " ").strip(" \n") + "\n" for line in lines) if self.delimiter == " " else lines

    def offset(self, lines: int, start: int = 0) -> int:
        """Where the text goes on after this many lines."""
        return start + sum(len(match[0]) for match in islice(_LINE.finditer(self.text, start), lines))

    def head(self) -> Iterator[Row]:
        """The first rows. A stray quote in a title must not swallow the header, so each is read alone."""
        start, top = 0, list(islice(self._lines(), HEAD_LINES))
        while start < len(top):
            lines = top[start : start + 10]
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            try:
                cells, count = next(reader), reader.line_num
            except csv.Error:
                cells, count = [cell.strip(' "\n') for cell in lines[0].split(self.delimiter)], 1
            yield start + 1, start + count, [cell.strip() for cell in cells]
            start += count

    def below(self, line: int) -> Iterator[Row | Block]:
        """The rows after a line: in blocks where they are alike, which is several times quicker."""
        start = self.offset(line)
        while start < len(self.text):
            stop = self.text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(self.text)
            text = self.text[start:stop]
            count = text.count("\n")
            if block := self._block(text, line + 1, count):
                yield block
                start, line = stop, line + count
                continue
            first = line
            for row in self._rows(start, first):
                yield row
                if (line := row[1]) >= first + count:
                    break
            start = self.offset(line - first, start)

    def _block(self, text: str, line: int, count: int) -> Block | None:
        delimiter = self.delimiter
        if '"' not in text and delimiter != " " and delimiter.isascii():
            codes = np.frombuffer(text.encode(), np.uint8)
            ends = codes[(codes == ord(delimiter)) | (codes == ord("\n"))]
            width = len(ends) // count
            if len(ends) != width * count or (ends[width - 1 :: width] != ord("\n")).any():
                return None
            return Block(line, width, text[:-1].replace("\n", delimiter).split(delimiter))
        lines = (text.replace("\t", " ") if delimiter == " " else text)[:-1].split("\n")
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            return None
        if len(rows) != count or len(set(map(len, rows))) > 1 or not rows[0]:
            return None
        return Block(line, len(rows[0]), list(chain.from_iterable(rows)))

    def _rows(self, start: int, line: int) -> Iterator[Row]:
        reader = csv.reader(self._lines(start), delimiter=self.delimiter, skipinitialspace=True)
        last = line
        try:
            for cells in reader:
                first, last = last + 1, line + reader.line_num
                yield first, last, [cell.strip() for cell in cells]
        except csv.Error:
            raise fault(self.source, last + 1, "a cell is too long. Close its quotation mark, or shorten it.") from None


@dataclass
class Worksheet(_Traits):
    source: str
    rows: list[Row]
    delimiter: str = ""

    def head(self) -> Iterator[Row]:
        return islice(self.rows, HEAD_LINES)

    def below(self, line: int) -> Iterator[Row | Block]:
        """One empty row stands for each stretch of them."""
        for row in self.rows:
            if row[0] > line + 1:
                yield line + 1, row[0] - 1, []
            if row[0] > line:
                yield row
                line = row[0]


Sheet = TextSheet | Worksheet

RARE_DELIMITERS = ("|", " ")
"""These turn up inside names and titles, so they count only if no other gives a header."""


def text_sheets(text: str, guessed: bool, path: Path) -> list[Sheet]:
    """The text under each delimiter that it might use, or under the one that its `sep=` line declares."""
    text = text if text.endswith("\n") else text + "\n"
    if declared := _DECLARED.match(text):
        return [TextSheet(str(path), text[declared.end() :], declared[1], guessed=guessed)]
    # The comma comes late so that a lone column of 0,5 and 0,7 stays whole.
    return [TextSheet(str(path), text, delimiter, guessed=guessed) for delimiter in (";", "\t", ",", *RARE_DELIMITERS)]
