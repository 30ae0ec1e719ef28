"""Columns of cells, and the numbers that they hold."""

import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import ClassVar

import numpy as np

from rie_fast.errors import StudyError, TableWarning

LONGEST_VALUE = 100  # characters. A longer cell is not searched for a date
SEPARATOR = "\0"  # in no cell, so that a column can be searched as one text

_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/[AD]|NV|NA)$|#{4,}$")
_MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "---", "–", "—"}


class Stored(str):
    """A number that a workbook stores as such, so that no locale can change its meaning."""

    __slots__ = ()


class StoredPercent(Stored):
    """A share that a workbook shows in per cent."""

    __slots__ = ()


class StoredTime(str):
    """A date or a duration that a workbook stores as such, in ISO form."""

    __slots__ = ()


class Uncalculated(str):
    """A formula with no saved result: "=" and the name of its cell."""

    __slots__ = ()


def duration(length: timedelta) -> StoredTime:
    hours, rest = divmod(abs(length), timedelta(hours=1))
    clock = (datetime.min + timedelta(seconds=rest.total_seconds())).time().isoformat()
    return StoredTime(f"{'-' * (length < timedelta(0))}{hours:02}{clock[2:]}")


def is_error(cell: str) -> bool:
    return isinstance(cell, Uncalculated) or _SPREADSHEET_ERROR.match(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def warn(message: object) -> None:
    warnings.warn(str(message), TableWarning, stacklevel=3)


def fault(source: str, line: int, message: str) -> StudyError:
    return StudyError(f"{source}, line {line}: {message}")


def quote(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")


@dataclass
class Column:
    source: str
    name: str
    cells: list[str]
    lines: Sequence[int]
    unit: ClassVar[str] = "line"

    def take(self, rows: range | np.ndarray) -> "Column":
        """Some of the rows, in their order."""
        if len(rows) == len(self.cells):
            return self
        kept = np.asarray(rows, int).tolist()
        return replace(self, cells=[*map(self.cells.__getitem__, kept)], lines=[*map(self.lines.__getitem__, kept)])

    def present(self) -> np.ndarray:
        """Which rows have a reading."""
        text = SEPARATOR.join(self.cells)
        if all(self.cells) and _only(text, "-+0123456789eE.," + SEPARATOR) and f"-{SEPARATOR}" not in text + SEPARATOR:
            return np.ones(len(self.cells), bool)
        return ~np.fromiter(map(_MISSING.__contains__, map(str.lower, self.cells)), bool, len(self.cells))

    def fault(self, row: int, cause: str) -> StudyError:
        """An error about one cell. `cause` continues a sentence whose subject is that cell."""
        cell = self.cells[row]
        if isinstance(cell, Uncalculated):
            message = (
                f"the formula in cell {cell[1:]} was never calculated. "
                "Open the workbook in a spreadsheet, recalculate it and save it."
            )
        elif cell:
            message = f"{quote(cell)} in column {quote(self.name)} {cause}"
        else:
            message = f"the value in column {quote(self.name)} is missing. Fill it in or delete the row."
        return StudyError(f"{self.source}, {self.unit} {self.lines[row]}: {message}")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    return re.compile(
        rf"[-+−]?(?:(?:\d+(?:{point}\d*)?|{point}\d+)(?:[eE][-+−]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{group}{_SPACERS}])\d{{3}}(?:\1\d{{3}})*(?:{point}\d*)?)",
        re.ASCII,
    )


_SPACERS = " \u00a0\u2009\u202f'’"
_OTHER = {".": ",", ",": "."}
_GRAMMAR = {mark: _grammar(mark, group) for mark, group in _OTHER.items()}
_TO_PYTHON = {mark: str.maketrans(mark + "−", ".-", group + _SPACERS) for mark, group in _OTHER.items()}
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")


def _only(text: str, characters: str) -> bool:
    return not text.encode().translate(None, characters.encode())


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell) for grammar in _GRAMMAR.values())


def numbers(column: Column, neighbours: Iterable[Column], comma_separated: bool, decimal: str | None) -> np.ndarray:
    """The column as finite, correctly rounded floats. `neighbours` may settle what 1,234 means."""
    mark = decimal or _decimal_mark(column, neighbours, comma_separated)
    values = _plain(column.cells, mark)
    if values is None:
        values = np.array([_number(column, row, mark) for row in range(len(column.cells))])
    if not np.isfinite(values).all():
        raise column.fault(int(np.isfinite(values).argmin()), "is too large for a float. Correct it.")
    return values


def _plain(cells: list[str], mark: str) -> np.ndarray | None:
    """The quick way for a column with only digits, signs, exponents and the decimal mark."""
    # `float` alone would also take "nan" and "1_0".
    text = SEPARATOR.join(cells)
    if _only(text, f"-+0123456789eE{mark}{SEPARATOR}"):
        with suppress(ValueError):
            return np.array(cells if mark == "." else text.replace(",", ".").split(SEPARATOR), np.float64)
    return None


def _number(column: Column, row: int, mark: str) -> float:
    cell = column.cells[row]
    if isinstance(cell, Stored):
        return float(cell)
    if not is_number(cell):
        raise column.fault(row, "is not a finite number. Write the value as a plain number, or delete it.")
    if not _GRAMMAR[mark].fullmatch(cell):
        raise column.fault(row, f"does not have the column's decimal mark, '{mark}'. Use one throughout.")
    return float(cell.translate(_TO_PYTHON[mark]))


def _marked(column: Column) -> Iterable[tuple[int, str]]:
    """The cells whose meaning may depend on the decimal mark."""
    return (
        (row, cell)
        for row, cell in enumerate(column.cells)
        if ("." in cell or "," in cell) and not isinstance(cell, Stored)
    )


def shown_mark(column: Column) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for _, cell in _marked(column):
        if not _EITHER.fullmatch(cell):
            marks = [mark for mark, grammar in _GRAMMAR.items() if grammar.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def _decimal_mark(column: Column, neighbours: Iterable[Column], comma_separated: bool) -> str:
    text = "".join(column.cells)
    if "." not in text and "," not in text:
        return "."
    if mark := shown_mark(column):
        if _OTHER[mark] not in text:
            return mark
        # 1.234 among 0,5 and 0,7 is as likely a slip as a thousand, unless a 1.234,5 shows the habit.
        grouped = [(row, cell) for row, cell in _marked(column) if _OTHER[mark] in cell]
        if not grouped or not all(_EITHER.fullmatch(cell) for _, cell in grouped):
            return mark
        row = grouped[0][0]
    else:
        doubtful = [(row, cell) for row, cell in _marked(column) if _EITHER.fullmatch(cell)]
        if not doubtful:
            return "."
        row = doubtful[0][0]
        shown = {mark for other in neighbours if (mark := shown_mark(other))}
        if comma_separated and all("." in cell for _, cell in doubtful):
            shown.add(".")
        one_kind = len({cell[-4] for _, cell in doubtful}) == 1
        if len(shown) == 1 and one_kind:
            mark, (_, cell) = shown.pop(), doubtful[0]
            if mark not in cell:
                # The columns may come from different programs, and a factor of 1000 must not pass unseen.
                cause = f"is read as {cell[:-4]}{cell[-3:]}, since other columns mark decimals with '{mark}'."
                warn(column.fault(row, cause))
            return mark
    cell = column.cells[row]
    raise column.fault(
        row,
        f"is ambiguous: '{cell[-4]}' may mark decimals or thousands. Name the decimal mark in the study, "
        'with decimal = "." or decimal = ",".',
    )
