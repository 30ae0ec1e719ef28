"""The sheets of an .xlsx workbook as rows of cells."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from openpyxl import load_workbook
from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel

from rie_fast.errors import StudyError, suggest
from rie_fast.tables.cells import Stored, StoredTime, Uncalculated
from rie_fast.tables.sheets import Row, Sheet, Worksheet

_MAX_ROWS = 2**20  # of a sheet, in the format's own specification
_LONGEST_ELAPSED_DAYS = 10_000  # a larger count under a format with no year is a date, in 1927 or later
# openpyxl reports this flag as set where a book leaves it out.
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")


def worksheets(data: bytes, path: Path, max_bytes: int, wanted: str | int | None) -> list[Sheet]:
    """All the sheets, or the one with the `wanted` name or position."""
    try:
        with ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > max_bytes:
                raise StudyError(
                    f"{path} unpacks to {size:,} bytes, over the limit of {max_bytes:,}. "
                    "Save the sheet with the table as CSV."
                )
            parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
            stale = any(_CALCULATE_ON_LOAD.search(archive.read(name)) for name in parts)
        with warnings.catch_warnings():
            # They are about styles and extensions, which have no bearing on the values.
            warnings.filterwarnings("ignore", module="openpyxl")
            typed, saved = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (False, True)
            )
            # Keep times as counts of days. As dates of 1900, days 59 and 60 would both be 28 February.
            typed._date_formats = saved._date_formats = set()
            return [
                Worksheet(f"{path}, sheet '{title}'", _rows(typed[title], saved[title], typed.epoch, stale))
                for title in _chosen([sheet.title for sheet in typed.worksheets], wanted, path)
            ]
    except (StudyError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook makes openpyxl raise almost anything.
        raise StudyError(
            f"{path} is not a readable .xlsx workbook ({error}). Save the table again as .xlsx or CSV."
        ) from error


def _chosen(titles: list[str], wanted: str | int | None, path: Path) -> list[str]:
    if wanted is None:
        return titles
    if isinstance(wanted, int) and 1 <= wanted <= len(titles):
        return [titles[wanted - 1]]
    if wanted not in titles:
        raise StudyError(f"{path} has no sheet {wanted!r}. {suggest(wanted, titles)}")
    return [str(wanted)]


def _rows(typed: Any, saved: Any, epoch: datetime, stale: bool) -> list[Row]:
    """The rows that are not empty, with each formula's saved result.

    A writer that cannot calculate saves no result, or else 0 and a flag that makes the book `stale`.
    """
    rows: list[Row] = []
    zeros: list[tuple[list[str], int, str]] = []
    calculated = set()
    for line, row, results in _with_results(typed, saved):
        cells = [_text(result, epoch) for result in results]
        for index, (cell, result) in enumerate(zip(row, results, strict=True)):
            if cell.data_type != "f":
                continue
            if result.value is None and result.data_type == "n":
                cells[index] = Uncalculated(f"={cell.coordinate}")
            elif stale and result.value == 0:
                zeros.append((cells, index, cell.coordinate))
            else:
                calculated.add(index)
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((line, line, cells))
    for cells, index, coordinate in zeros:
        if index not in calculated:
            cells[index] = Uncalculated(f"={coordinate}")
    return rows


def _with_results(typed: Any, saved: Any) -> Iterator[tuple[int, Any, Any]]:
    # Some writers declare a wrong size, at which openpyxl would cut the sheet.
    typed.reset_dimensions()
    saved.reset_dimensions()
    results = enumerate(saved.iter_rows(), 1)
    for line, row in enumerate(typed.iter_rows(), 1):
        if line > _MAX_ROWS:
            raise ValueError(f"a sheet has more than {_MAX_ROWS:,} rows")
        has_formula = any(cell.data_type == "f" for cell in row)
        yield line, row, next(cells for number, cells in results if number == line) if has_formula else row


@lru_cache(maxsize=256)
def _elapsed_below(number_format: str) -> float | None:
    """The count of days below which this format shows a duration and not a date. None if it shows a number."""
    if not is_date_format(number_format):
        return None
    if is_timedelta_format(number_format):
        return float("inf")
    return 1 if "yy" in number_format.lower() else _LONGEST_ELAPSED_DAYS


def _text(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if (limit := _elapsed_below(cell.number_format)) is None:
            return Stored(value)
        try:
            value = from_excel(value, epoch, timedelta=0 <= value < limit)
        except (OverflowError, ValueError):
            return "#VALUE!"
    if isinstance(value, date | time):
        return StoredTime(value.isoformat())
    if isinstance(value, timedelta):
        hours, rest = divmod(value, timedelta(hours=1))
        return StoredTime(f"{hours:02}{(datetime.min + rest).time().isoformat()[2:]}")
    return str(value).strip()
