"""A table's file as sheets, whatever its kind, with the keys that say how to read it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables.cells import warn
from rie_fast.tables.sheets import MAX_CELLS, Sheet, text_sheets
from rie_fast.tables.text import decode, read_bytes

MAX_BYTES = 256_000_000
"""The largest table, and the most that a workbook may unpack to."""

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", bytes.fromhex("d0cf11e0a1b11ae1")


class Options(NamedTuple):
    sheet: str | int | None = None
    decimal: str | None = None
    encoding: str | None = None
    hidden: str | None = None


def read_sheets(path: Path, options: Options, most_rows: int | None = None) -> list[Sheet]:
    data = read_bytes(path, MAX_BYTES)
    # The content decides, since exports often carry the wrong extension.
    if data.startswith(_ZIP):
        from rie_fast.tables.workbook import worksheets

        return [*worksheets(data, path, MAX_BYTES, options.sheet)]
    if data.startswith(_COMPOUND_FILE):
        raise StudyError(
            f"{path} is in the old Excel format, .xls, or has a password. Save the table as .xlsx or CSV, without one."
        )
    if options.sheet is not None:
        raise StudyError(f"{path} is text, which has no sheets. Remove the key `sheet`.")
    if most_rows:
        rows, cells = (max(data.count(sign) for sign in signs) for signs in (b"\n\r", b",;\t|"))
        if rows > most_rows or cells > MAX_CELLS:
            raise StudyError(f"{path} is over the limit of {most_rows:,} lines and {MAX_CELLS:,} cells. Use fewer.")
    return text_sheets(*decode(data, path, options.encoding), path)


def hidden_rows(sheet: Sheet, lines: np.ndarray, options: Options, columns: np.ndarray | int = -1) -> np.ndarray:
    """Which of the rows on these lines to skip. A reading that was stacked from a hidden column is hidden too."""
    hidden = np.isin(lines, sheet.hidden_lines)
    for span in sheet.hidden_columns:
        hidden |= (span.start <= columns) & (columns < span.stop)
    if hidden.any() and options.hidden is None:
        things = "readings" if np.any(columns != -1) else "rows"
        warn(
            f"{sheet.source}: {hidden.sum():,} of the {things}, the first on line {lines[hidden.argmax()]}, "
            f'{"is" if hidden.sum() == 1 else "are"} hidden or filtered out, but still read. Write hidden = "skip" to '
            'leave those out, or hidden = "keep".'
        )
    return hidden & (options.hidden == "skip")
