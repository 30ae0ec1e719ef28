"""Records and tables of cases, read as people save them. What could be read in two ways is refused."""

import re
import warnings
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables import times
from rie_fast.tables.cells import Column, fault, is_number, numbers, quote
from rie_fast.tables.header import Header, find_header, is_value, misspelt
from rie_fast.tables.sheets import text_sheets, worksheets
from rie_fast.tables.text import decode, read_bytes

MAX_BYTES = 256_000_000
"""The largest table, and the most that a workbook may unpack to."""

_SAMPLE_ROWS = 1000
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/[AD]|NV|NA)$|#{4,}$")
_SUMMARY = re.compile(r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|mean|average|median|sd|stdev):?", re.I)
_SPLIT_NUMBER = re.compile(r"(?:^|,)[-+]?\d+,\d+(?:[eE][-+]?\d+)?(?:,|$)")


def read_record(path: Path, time: str = "t", stimulus: str = "S") -> tuple[np.ndarray, np.ndarray]:
    """The times and stimuli of a record. Dates and clock times become seconds since the first row."""
    if time == stimulus:
        raise StudyError(f"{path}: time and stimulus are both '{time}'. Name two different columns.")
    header = _header(path, (time, stimulus), needed=2)
    found = header.match((time, stimulus))
    for key, name in (("time", time), ("stimulus", stimulus)):
        if name not in found:
            raise header.fault(
                f"there is no column '{name}' among {header.listing()}. "
                f'Rename one, or name it in the study with {key} = "...".'
            )
    table = _table(header, found)
    clock = table.columns[time]
    if len(clock.cells) < 2:
        raise header.fault("a record needs at least two rows of values below its header. Add them.")

    first = clock.cells[0]
    dated = times.is_time(first) and not is_number(first)
    t = times.seconds(clock) if dated else table.numbers(time)
    if times.is_clock(first):
        _refuse_separate_dates(header, clock, table.extras)
    rising = t[1:] > t[:-1]
    if not rising.all():
        row = int(rising.argmin()) + 1
        cause = "repeats" if t[row] == t[row - 1] else "runs backwards from"
        fix = "Time must increase: sort the rows, or correct or delete one."
        if dated:
            fix += " Past midnight add the date, and across a clock change add the zone, such as +01:00."
        raise clock.fault(row, f"{cause} {quote(clock.cells[row - 1])} on line {clock.lines[row - 1]}. {fix}")
    # The years 2009 to 2050, as a spreadsheet shows a date that has lost its format.
    if not dated and t[0] > 40_000 and t[-1] < 55_000:
        cause = (
            "looks like a spreadsheet's count of days, and is used as it stands. "
            "To get seconds since the first row, format the column as dates."
        )
        warnings.warn(str(clock.fault(0, cause)), UserWarning, stacklevel=2)
    return t, table.numbers(stimulus)


def read_cases(path: Path, names: Collection[str]) -> dict[str, np.ndarray]:
    """The columns that match `names`, keyed by the proper name, in file order."""
    header = _header(path, names, needed=1)
    found = header.match(names)
    if not found:
        hints = [f"Did you mean '{name}'?" for cell in header.cells if (name := misspelt(cell, names))]
        hint = hints[0] if hints else f"Name the columns after parameters: {', '.join(names)}."
        raise header.fault(f"no column among {header.listing()} is a parameter of the study. {hint}")
    table = _table(header, found)
    if not table.columns[next(iter(found))].cells:
        raise header.fault("there are no cases below the header. Add a row for each.")

    for extra in table.extras:
        for row, cell in enumerate(extra.cells):
            if _SUMMARY.fullmatch(cell) and row >= len(extra.cells) - 3 and extra.cells.count(cell) == 1:
                raise extra.fault(row, "seems to mark a summary, not a case. Delete the row, or relabel it.")

    ignored = [column.name for column in table.extras if any(map(is_number, column.cells))]
    for cell in ignored:
        if name := misspelt(cell, [name for name in names if name not in found]):
            raise header.fault(
                f"column {quote(cell)} is not a parameter of the study. Did you mean '{name}'? "
                "If not, give it a clearly different name."
            )
    cases = {name: table.numbers(name) for name in found}
    if ignored:
        warnings.warn(
            f"{header.sheet.source}: these columns hold numbers but are not parameters of the study, "
            f"and are ignored: {', '.join(map(quote, ignored))}.",
            UserWarning,
            stacklevel=2,
        )
    return cases


@dataclass
class _Table:
    columns: dict[str, Column]
    extras: list[Column]
    """The other columns, cut down to their first rows and their last."""
    comma_separated: bool

    def numbers(self, name: str) -> np.ndarray:
        numeric = [extra for extra in self.extras if all(is_number(cell) for cell in extra.cells if cell)]
        return numbers(self.columns[name], [*self.columns.values(), *numeric], self.comma_separated)


def _header(path: Path, names: Collection[str], needed: int) -> Header:
    data = read_bytes(path, MAX_BYTES)
    # The content decides, since exports often carry the wrong extension.
    if data.startswith(b"PK\x03\x04"):
        sheets = worksheets(data, path, MAX_BYTES)
    else:
        sheets = text_sheets(decode(data, path), path)
    return find_header(sheets, names, needed, path)


def _table(header: Header, found: dict[str, int]) -> _Table:
    source = header.sheet.source
    lines = array("q")
    columns = {name: Column(source, header.cells[index], [], lines) for name, index in found.items()}
    targets = [(columns[name].cells, index) for name, index in found.items()]
    sample: list[tuple[int, list[str]]] = []
    for line, cells in _value_rows(header, list(found.values())):
        lines.append(line)
        for target, index in targets:
            target.append(cells[index])
        if len(sample) < _SAMPLE_ROWS:
            sample.append((line, cells))
        else:
            sample[-1] = line, cells
    sampled = [line for line, _ in sample]
    extras = [
        Column(source, name or f"unnamed column {index + 1}", [cells[index] for _, cells in sample], sampled)
        for index, name in enumerate(header.cells)
        if index not in found.values()
    ]
    return _Table(columns, extras, header.sheet.delimiter == ",")


def _value_rows(header: Header, wanted: list[int]) -> Iterator[tuple[int, list[str]]]:
    """The rows below the header, at least as wide as it is, without empty rows and comments."""
    source, width = header.sheet.source, len(header.cells)
    named = max(index for index, cell in enumerate(header.cells) if cell) + 1
    hashed = plain = 0
    for line, last, cells in header.sheet.below(header.last_line):
        if not any(cells):
            continue
        if last > line:
            _refuse_swallowed_rows(header, wanted, line, cells)
        if len(cells) < width:
            cells = cells + [""] * (width - len(cells))
        if cells[0].startswith("#") and not _SPREADSHEET_ERROR.match(cells[0]):
            numbered = re.match(r"#\s*\d", cells[0]) and any(cells[1:])
            if 0 in wanted or not (numbered or any(is_value(cells[index]) for index in wanted)):
                continue
            hashed = hashed or line
        else:
            plain = line
        if len(cells) > named:
            _refuse_overflow(header, named, wanted, line, cells)
        yield line, cells
    if hashed and plain:
        raise fault(source, hashed, "the '#' may start a comment or a label. Delete the row, or the '#'.")


def _refuse_overflow(header: Header, named: int, wanted: list[int], line: int, cells: list[str]) -> None:
    """Cells past the last name mean that the row has shifted, unless they are clearly padding or notes."""
    delimiter, width = header.sheet.delimiter, len(header.cells)
    if not delimiter:  # A workbook's cells cannot shift.
        return
    shifted = any(cells[width:])
    if delimiter == "," and not shifted:
        # A decimal comma may have pushed its digits into a column that would otherwise be empty.
        room = any(map(is_number, cells[named:])) or (len(cells) > width and named - 1 not in wanted)
        shifted = room and bool(_SPLIT_NUMBER.search(",".join(cells)))
    if shifted:
        fix = "use decimal points" if delimiter == "," else "delete the extra cells"
        raise fault(
            header.sheet.source,
            line,
            f"the row has {len(cells)} cells, but the header on line {header.line} names {named}. "
            f"Name every column, put cells that hold {delimiter!r} in quotes, or {fix}.",
        )


def _refuse_swallowed_rows(header: Header, wanted: list[int], line: int, cells: list[str]) -> None:
    """A cell may span lines, but a stray quotation mark (a ditto mark, say) would hide whole rows in one."""
    for cell in cells:
        for text in cell.split("\n"):
            parts = text.split(header.sheet.delimiter)
            if len(parts) > max(*wanted, 1) and any(is_value(parts[index].strip()) for index in wanted):
                raise fault(
                    header.sheet.source,
                    line,
                    "a quotation mark opens a cell that takes in the rows below. Close it or delete it.",
                )


def _refuse_separate_dates(header: Header, clock: Column, extras: list[Column]) -> None:
    """Clock times alone would lose the days that pass in a column of dates."""
    for extra in extras:
        dates = {cell.removesuffix("T00:00:00") for cell in extra.cells if cell}
        if len(dates) > 1 and all(map(times.is_date, dates)):
            raise header.fault(
                f"the dates in column {quote(extra.name)} change, but column {quote(clock.name)} holds "
                "only the time of day. Join them in one column, like 2024-01-31 14:05:00."
            )
