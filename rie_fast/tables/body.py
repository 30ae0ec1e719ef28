"""The rows below a header, gathered into columns."""

import re
from array import array
from bisect import bisect_left
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables.cells import Column, fault, is_error, is_number, numbers
from rie_fast.tables.header import Header, is_value
from rie_fast.tables.sheets import Block, Row
from rie_fast.tables.summaries import summary_words

_SAMPLE_ROWS = 1000
_SAMPLE_CELLS = 10**6
_SPLIT_NUMBER = re.compile(r"(?:^|,)[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?:,|$)")


@dataclass
class Body:
    """The wanted columns, without empty rows and comments.

    A fault in a row's layout is only noted, since that row may turn out to lie below the table's end.
    """

    header: Header
    cells: dict[int, list[str]]
    lines: array = field(default_factory=lambda: array("q"))
    empty_lines: array = field(default_factory=lambda: array("q"))
    _sample: list[tuple[int, list[str]]] = field(default_factory=list)  # the first rows and the last
    _faults: list[tuple[int, str]] = field(default_factory=list)
    of_samples: bool = False  # then it keeps the comments too, and notes the words that may mark a summary
    worded: dict[int, dict[int, str]] = field(default_factory=dict)  # for each column, those words by their rows
    _swallowing: int = 0  # like the next two, a line with such a row, or 0
    _hashed: int = 0
    _plain: int = 0

    @classmethod
    def read(cls, header: Header, wanted: list[int], of_samples: bool = False) -> "Body":
        body = cls(header, {index: [] for index in wanted}, of_samples=of_samples)
        for part in header.sheet.below(header.last_line):
            if not isinstance(part, Block):
                body._add_row(part)
            elif not body._add_block(part):
                for number in range(part.height):
                    body._add_row(part.row(number))
        return body

    def column(self, index: int) -> Column:
        return Column(self.header.sheet.source, self.header.name(index), self.cells[index], self.lines)

    def words(self, index: int) -> Column:
        """Any column, with only the cells that may mark a summary."""
        name = self.header.name(index) if index < len(self.header.cells) else f"#{index + 1}"
        cells = [self.worded[index].get(row, "") for row in range(len(self.lines))]
        return Column(self.header.sheet.source, name, cells, self.lines)

    def fill_merged(self, columns: Collection[int]) -> None:
        """Repeat a cell of these columns in the rows over which it is merged."""
        for span in self.header.sheet.merged:
            first, stop = bisect_left(self.lines, span.lines.start), bisect_left(self.lines, span.lines.stop)
            if span.columns.start in columns and first < stop and self.lines[first] == span.lines.start:
                cells = self.cells[span.columns.start]
                cells[first:stop] = [cells[first]] * (stop - first)

    def extras(self, first: int = 0, last: float = np.inf) -> dict[int, Column]:
        """The other columns between two lines, cut down to their first rows and their last."""
        rows = [(line, cells) for line, cells in self._sample if first <= line <= last]
        lines, source = [line for line, _ in rows], self.header.sheet.source
        return {
            index: Column(source, self.header.name(index), [_at(cells, index) for _, cells in rows], lines)
            for index in range(len(self.header.cells))
            if index not in self.cells
        }

    def numbers(self, column: Column, others: list[Column], decimal: str | None) -> np.ndarray:
        """`others`, and the columns that were not asked for, may settle what 1,234 means."""
        extras = self.extras(column.lines[0], column.lines[-1]).values()
        numeric = (extra for extra in extras if all(is_number(cell) for cell in extra.cells if cell))
        neighbours = (other for group in (others, numeric) for other in group)
        return numbers(column, neighbours, self.header.sheet.delimiter == ",", decimal)

    def check(self, first: int = 0, last: float = np.inf) -> None:
        """Refuse the first row between two lines that is badly laid out."""
        self.check_quotes(last)
        for line, message in self._faults:
            if first <= line <= last:
                raise self._fault(line, message)
        if self._plain and self._hashed and first <= self._hashed <= last:
            raise self._fault(self._hashed, "the '#' may start a comment or a label. Delete the row, or the '#'.")

    def check_rows(self, lines: np.ndarray) -> None:
        """Refuse the first of the rows on these lines that is badly laid out."""
        for index in np.flatnonzero(np.isin([line for line, _ in self._faults], lines)):
            raise self._fault(*self._faults[index])

    def is_misshapen(self, line: int) -> bool:
        return any(own == line for own, _ in self._faults)

    def check_quotes(self, last: float) -> None:
        if 0 < self._swallowing <= last:
            message = "a quotation mark opens a cell that takes in the rows below. Close it or delete it."
            raise self._fault(self._swallowing, message)

    def _fault(self, line: int, message: str) -> StudyError:
        return fault(self.header.sheet.source, line, message)

    def _add_block(self, block: Block) -> bool:
        """Take the rows at once, unless one of them may need a closer look."""
        named = self.header.named
        if block.width < max(named, max(self.cells) + 1):
            return False
        padded = block.width > named
        if padded and any(any(block.column(index)) for index in range(named, block.width)):
            return False
        if padded and self.header.sheet.delimiter == "," and named - 1 not in self.cells:
            return False
        columns = {index: block.column(index) for index in self.cells}
        if "#" in "".join(block.cells[:: block.width]) or not any(map(all, columns.values())):
            return False
        self._note_words(block.cells, block.width)
        for index, cells in columns.items():
            self.cells[index] += cells
        self.lines.frombytes(np.arange(block.line, block.line + block.height, dtype=np.int64).tobytes())
        self._plain = block.line
        room = min(max(self._sample_size - len(self._sample), 0), block.height - 1)
        for number in (*range(room), block.height - 1):
            self._keep(block.row(number))
        return True

    def _note_words(self, cells: list[str], width: int) -> None:
        """Of rows that are about to be added, whose cells lie end to end."""
        words = summary_words(cells) if self.of_samples else ()
        for place, cell in enumerate(cells if words else ()):
            if cell in words:
                self.worded.setdefault(place % width, {})[len(self.lines) + place // width] = cell.strip()

    @property
    def _sample_size(self) -> int:
        return max(2, min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(self.header.cells)))

    def _keep(self, row: Row) -> None:
        if len(self._sample) >= self._sample_size:
            self._sample.pop()
        self._sample.append((row[0], row[2]))

    def _add_row(self, row: Row) -> None:
        line, last, cells = row
        if not any(cells):
            self.empty_lines.extend(range(line, last + 1))
            return
        if last > line and self._swallows_rows(cells):
            self._swallowing = self._swallowing or line
        if cells[0].startswith("#") and not is_error(cells[0]) and not self.of_samples:
            numbered = re.match(r"#\s*\d", cells[0]) and any(cells[1:])
            if 0 in self.cells or not (numbered or any(is_value(_at(cells, index)) for index in self.cells)):
                return
            self._hashed = self._hashed or line
        else:
            self._plain = line
        if len(cells) != self.header.named and (fix := self._shifted(cells)):
            header = self.header
            self._note(line, f"the row has {len(cells)} cells, but line {header.line} has {header.named}. {fix}")
        self._note_words(cells, len(cells))
        self.lines.append(line)
        for index, column in self.cells.items():
            column.append(_at(cells, index))
        self._keep(row)

    def _note(self, line: int, message: str) -> None:
        if len(self._faults) < _SAMPLE_ROWS:
            self._faults.append((line, message))

    def _shifted(self, cells: list[str]) -> str | None:
        """The fix, if the cells may not be under their names. Those past the last name may be padding or notes."""
        delimiter, width, named = self.header.sheet.delimiter, len(self.header.cells), self.header.named
        if delimiter == " " and len(cells) < named and (len(cells) > 1 or list(self.cells) != [0, 1] or named > 2):
            return "Spaces cannot show which is absent: write NaN for a missing value, and quote names with spaces."
        if not delimiter or len(cells) < named:  # A workbook's cells cannot shift.
            return None
        shifted = any(cells[width:])
        if delimiter == "," and not shifted:
            # A decimal comma may have pushed its digits into a column that would otherwise be empty.
            room = any(map(is_number, cells[named:])) or (len(cells) > width and named - 1 not in self.cells)
            shifted = room and bool(_SPLIT_NUMBER.search(",".join(cells)))
        fix = "use decimal points" if delimiter == "," else "delete the extra cells"
        return f"Name every column, put cells that hold {delimiter!r} in quotes, or {fix}." if shifted else None

    def _swallows_rows(self, cells: list[str]) -> bool:
        """A cell may span lines, but a stray quotation mark (a ditto mark, say) would hide whole rows in one."""
        rows = (text.split(self.header.sheet.delimiter) for cell in cells for text in cell.split("\n"))
        return any(
            len(parts) > max(*self.cells, 1) and any(is_value(parts[index].strip()) for index in self.cells)
            for parts in rows
        )


def _at(cells: list[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""
