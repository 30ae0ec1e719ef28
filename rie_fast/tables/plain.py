"""The quick way through a long record with nothing to skip, guess or refuse: NumPy parses all of it."""

import io
import warnings

import numpy as np

from rie_fast.tables.cells import Column, shown_mark
from rie_fast.tables.extent import SUMMARY
from rie_fast.tables.header import Header
from rie_fast.tables.sheets import TextSheet
from rie_fast.tables.times import ISO

SHORTEST = 2**18  # characters. A shorter file gains nothing
_SAMPLE_ROWS = 200


def plain_record(
    header: Header, time: int, stimulus: int, decimal: str | None
) -> tuple[np.ndarray, np.ndarray, str] | None:
    """The times, the readings, and the first time if it is a date. None leaves the record to the careful reader."""
    sheet = header.sheet
    if not isinstance(sheet, TextSheet) or sheet.delimiter not in ",;\t|" or len(sheet.text) < SHORTEST:
        return None
    text, delimiter = sheet.text[sheet.offset(header.last_line) :].strip("\n"), sheet.delimiter
    sample = [line.split(delimiter) for line in text[:SHORTEST].split("\n", _SAMPLE_ROWS)[:-1]]
    width = header.named
    if len(sample) < 2 or any(len(cells) != width for cells in sample) or max(time, stimulus) >= width:
        return None
    if '"' in text or "#" in text or SUMMARY.match(text[text.rfind("\n") :].lstrip()):
        return None
    commas = delimiter != "," and "," in text
    mark = "," if commas else "."
    if (commas and "." in text) or decimal not in (None, mark):
        return None

    # With a field for every column, NumPy refuses a row of any other width.
    kinds = ["U1"] * width
    for index in (time, stimulus):
        column = Column(sheet.source, "", [cells[index].strip() for cells in sample], range(len(sample)))
        # Whole numbers alone need no proof of what a mark means.
        kinds[index] = "f8" if decimal or delimiter == "," or shown_mark(column) == mark else "i8"
    first = sample[0][time]
    if dated := first.isascii() and ISO.fullmatch(first) is not None and not first[19:].strip(".0123456789"):
        kinds[time] = f"S{len(first) + 1}"
    try:
        lines = io.BytesIO((text.replace(",", ".") if commas else text).encode())
        with warnings.catch_warnings():
            # Older versions of NumPy cut 1.5 to 1 in a column of whole numbers, with only this warning.
            warnings.simplefilter("error", DeprecationWarning)
            table = np.loadtxt(lines, ",".join(kinds), comments=None, delimiter=delimiter, encoding="utf-8")
        t, S = table[f"f{time}"], table[f"f{stimulus}"].astype(float)
        t = _seconds(t) if dated else t.astype(float)
    except (ValueError, DeprecationWarning):
        return None
    return (t, S, first * dated) if np.isfinite(t).all() and np.isfinite(S).all() and (t[1:] > t[:-1]).all() else None


def _seconds(stamps: np.ndarray) -> np.ndarray:
    """All must have the form of the first, as NumPy would also take "now", a bare year or a zone."""
    codes = stamps.copy().view(np.uint8).reshape(len(stamps), -1)
    lowest, digits = codes[0].copy(), codes[0] - np.uint8(ord("0")) < 10
    lowest[digits] = ord("0")
    if (codes - lowest > (9 * digits).astype(np.uint8)).any():
        raise ValueError("the dates differ in form")
    dates = stamps.astype("datetime64[us]")
    return (dates - dates[0]) / np.timedelta64(1, "s")
