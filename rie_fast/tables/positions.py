"""Finding a table whose columns are picked by position, and which may have no header."""

import re
from pathlib import Path

from rie_fast.errors import StudyError
from rie_fast.tables.cells import fault, is_error, is_missing, is_number, warn
from rie_fast.tables.header import Header, is_value, refuse_rival_sheets
from rie_fast.tables.sheets import HEAD_LINES, Sheet

_HALVES = re.compile(r"\d+\s+[-+]?\d+")  # what commas leave between two numbers in "0,5 1,5"


def header_by_position(sheets: list[Sheet], indices: list[int], path: Path, decimal: str | None) -> Header:
    """The row above the first values in these columns, or a row of blanks if there is none."""
    if decimal == ",":  # then a comma separates columns only if nothing else can
        sheets = sorted(sheets, key=lambda sheet: sheet.delimiter == ",")
    tried = [_above_first_values(sheet, indices) for sheet in sheets]
    found = [header for header, _ in tried if header]
    if not found:
        raise StudyError(
            f"{path} has no two rows with values in column {' and '.join(str(index + 1) for index in indices)} "
            f"in its first {HEAD_LINES:,} lines. Check the positions, which count from 1."
        )
    refuse_rival_sheets(found)
    header = first = min(found, key=lambda header: header.last_line)
    if len(header.cells) == 1 and decimal != ",":
        header = next((other for other in found if other.named > 1 and other.sheet.delimiter != " "), header)
        if header is not first and not any(header.cells) and header.sheet.delimiter == "," and not decimal:
            message = 'the comma may separate columns or mark decimals. Write decimal = "." or decimal = ",".'
            raise fault(header.sheet.source, header.line, message)
    if settings := next(above for other, above in tried if other is header):
        warn(settings.fault(f"these rows are taken for settings, and the table is read from line {header.line}."))
    if any(is_value(header.cells[index]) for index in indices):
        warn(header.fault("this row is taken for the header, although it holds a number."))
    return header


def _above_first_values(sheet: Sheet, indices: list[int]) -> tuple[Header | None, Header | None]:
    """The header, and where values above it were passed over."""
    rows = [row for row in sheet.head() if any(row[2]) and (not row[2][0].startswith("#") or is_error(row[2][0]))]

    def is_data(cells: list[str]) -> bool:
        key = cells[indices[0]] if indices[0] < len(cells) else ""
        split = sheet.delimiter == "," and any(map(_HALVES.fullmatch, cells))
        return not split and (is_value(key) or is_error(key) or (len(indices) == 1 and bool(key) and is_missing(key)))

    start = 0
    settings: Header | None = None
    while start < len(rows):
        stop = next((row for row in range(start, len(rows)) if not is_data(rows[row][2])), len(rows))
        run = [cells for _, _, cells in rows[start:stop]]
        if len(run) > 1 and any(indices[-1] < len(cells) and is_number(cells[indices[-1]]) for cells in run):
            width = len(run[0]) if sheet.delimiter else max(map(len, run))
            if start and len(rows[start - 1][2]) > max(indices) and rows[start - 1][2][indices[0]]:
                line, last, names = rows[start - 1]
                if sheet.delimiter != " " or len(names) == width:
                    return Header(sheet, line, last, names), settings
            if width > max(indices):
                header = Header(sheet, rows[start][0], rows[start][0] - 1, [""] * width)
                # Pairs such as "Interval,60" look like rows, unless a table follows them.
                if is_value(run[0][0]) or any(run[0][2:]) or indices[0] == 0:
                    return header, settings
                settings = settings or header
        start = stop + 1
    return settings, None
