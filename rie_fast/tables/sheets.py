"""A file as rows of cells: delimited text, or the sheets of a workbook."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from rie_fast.errors import StudyError
from rie_fast.tables.cells import Stored, fault

HEAD_LINES = 1000
"""How far down a header is looked for."""

Row = tuple[int, int, list[str]]
"""The first line, the last line (a quoted cell may span several) and the cells."""

_DECLARED = re.compile(r'"?sep=([^"\n])"?[,;\t ]*$', re.IGNORECASE)


@dataclass
class TextSheet:
    """A text file, split at one of the delimiters that it might use."""

    source: str
    lines: list[str]
    delimiter: str

    def head(self) -> Iterator[Row]:
        """The first rows. A stray quote in a title must not swallow the header, so each is read alone."""
        start = 0
        while start < min(len(self.lines), HEAD_LINES):
            lines = self.lines[start : start + 10]
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            try:
                cells, count = next(reader), reader.line_num
            except csv.Error:
                cells, count = [cell.strip(' "\n') for cell in lines[0].split(self.delimiter)], 1
            yield start + 1, start + count, [cell.strip() for cell in cells]
            start += count

    def below(self, line: int) -> Iterator[Row]:
        reader = csv.reader(islice(self.lines, line, None), delimiter=self.delimiter, skipinitialspace=True)
        last = line
        try:
            for cells in reader:
                first, last = last + 1, line + reader.line_num
                yield first, last, [cell.strip() for cell in cells]
        except csv.Error:
            raise fault(self.source, last + 1, "a cell is too long. Close its quotation mark, or shorten it.") from None


@dataclass
class Worksheet:
    source: str
    rows: list[Row]
    delimiter: str = ""

    def head(self) -> Iterator[Row]:
        return islice(self.rows, HEAD_LINES)

    def below(self, line: int) -> Iterator[Row]:
        return (row for row in self.rows if row[0] > line)


Sheet = TextSheet | Worksheet


def text_sheets(text: str, path: Path) -> list[Sheet]:
    """The text under each delimiter that it might use, or under the one that its `sep=` line declares."""
    # `splitlines` would also break at form feeds and the like, which editors do not count.
    lines = [line + "\n" for line in text.split("\n")]
    if declared := _DECLARED.match(lines[0]):
        lines[0] = "\n"
    # The comma is last so that a lone column of 0,5 and 0,7 stays whole.
    return [TextSheet(str(path), lines, delimiter) for delimiter in (declared[1] if declared else ";\t,")]


def worksheets(data: bytes, path: Path, max_bytes: int) -> list[Sheet]:
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size > max_bytes:
            raise StudyError(
                f"{path} unpacks to {size:,} bytes, over the limit of {max_bytes:,}. "
                "Save the sheet with the table as CSV."
            )
        from openpyxl import load_workbook

        with warnings.catch_warnings():
            # They are about styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            typed, saved = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (False, True)
            )
            return [
                Worksheet(f"{path}, sheet '{sheet.title}'", list(_rows(sheet, saved[sheet.title])))
                for sheet in typed.worksheets
            ]
    except (StudyError, ImportError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook makes openpyxl raise almost anything.
        raise StudyError(
            f"{path} is not a readable .xlsx workbook ({error}). Save the table again as .xlsx or CSV."
        ) from error


def _rows(typed: Any, saved: Any) -> Iterator[Row]:
    """The rows that are not empty, with each formula's saved result.

    The saved values alone would not do: a row of formulas that were never calculated looks empty there.
    """
    # Some writers declare a wrong size, at which openpyxl would cut the sheet.
    typed.reset_dimensions()
    saved.reset_dimensions()
    results = enumerate(saved.iter_rows(), 1)
    for line, row in enumerate(typed.iter_rows(), 1):
        values = [cell.value for cell in row]
        if any(cell.data_type == "f" for cell in row):
            result = next(cells for number, cells in results if number == line)
            values = [
                "=(formula never calculated)"
                if cell.data_type == "f" and done.value is None and done.data_type == "n"
                else done.value
                for cell, done in zip(row, result, strict=True)
            ]
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, line, cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.days} days {(datetime.min + value % timedelta(days=1)).time().isoformat()}"
    return str(value).strip()
