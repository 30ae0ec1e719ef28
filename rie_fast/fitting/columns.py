"""The cells of a fit's columns as numbers, times or labels."""

import re
from dataclasses import replace

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.fitting.data import Data
from rie_fast.fitting.settings import Columns, Settings, Time, parts_of
from rie_fast.tables import labels as labelling
from rie_fast.tables.cells import Column, Stored, StoredPercent, is_error, is_number, quote, warn
from rie_fast.tables.instants import instants
from rie_fast.tables.layout import Request
from rie_fast.tables.read import warn_of_day_counts
from rie_fast.tables.samples import Samples
from rie_fast.tables.times import is_time, joined

Parts = list[tuple[Samples, Column]]  # one column, in each table
_WELL = re.compile(r"\d\d?E\d\d?")  # a clone that is named after its plate and its well, such as 1E3


def values(
    tables: list[Samples], request: Request, settings: Settings, fitted: Data | None
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """All the columns but those of time, and the names of those that were written in per cent and are now shares."""
    gappy = {
        name: e for e in settings.measured.values() for name in (e.sigma, e.trials, e.column) if isinstance(name, str)
    }
    timed, conditions = (
        parts_of(settings.time and settings.time.column),
        [c.column for c in settings.conditions.values()],
    )
    columns, percent = {}, []
    for name in (name for name in tables[0].columns if all(name in table.columns for table in tables)):
        parts = [(table, table.columns[name]) for table in tables]
        if name in timed and name not in (*request.labelled, *conditions):
            continue
        if (
            name in gappy
            or (name in request.numeric and name not in timed)
            or name in set(conditions) - {*request.labelled}
        ):
            as_shown = name in gappy and gappy[name].percent is not None
            found = [
                _numbers(*part, name in gappy and name not in conditions, as_shown, name in conditions)
                for part in parts
            ]
            columns[name] = np.concatenate([numbers for numbers, _ in found])
            if any(marked for _, marked in found):
                percent.append(name)
            if name in request.labelled:
                columns[name] = _rounded(columns[name])
        else:
            as_text = fitted is not None and name in fitted.rows and fitted.rows[name].dtype.kind != "f"
            columns[name] = _labels(parts, as_text, name in request.labelled, name in conditions)
    for by in (free.by for free in (*settings.free.values(), *settings.measured.values(), settings.stimulus) if free):
        if isinstance(by, Columns) and all(name in columns for name in by.parts):
            columns[by] = _combined(by, [columns[name] for name in by.parts])
    return columns, tuple(percent)


def _numbers(table: Samples, column: Column, gaps: bool, as_shown: bool, is_condition: bool) -> tuple[np.ndarray, bool]:
    """A cell in per cent is a share, unless it is wanted `as_shown`. With them comes whether any became one."""
    values, rows = np.full(len(column.cells), np.nan), np.flatnonzero(column.present() | (not gaps))
    if not len((column := column.take(rows)).cells):
        return values, False
    typed = np.array([cell.endswith("%") and is_number(cell[:-1].rstrip()) for cell in column.cells])
    stored = np.array([isinstance(cell, StoredPercent) for cell in column.cells])
    bare = replace(
        column, cells=[c[:-1].rstrip() if own else c for c, own in zip(column.cells, typed.tolist(), strict=True)]
    )
    if is_condition and bare.present().all() and not any(is_number(cell) or is_error(cell) for cell in bare.cells):
        raise column.fault(0, "is not a finite number. For labels, write { column = ..., values = { LABEL = ... } }.")
    values[rows] = table.numbers(bare)
    if as_shown:
        values[rows[stored]] *= 100
        return values, False
    if typed.any() and (plain := ~typed & ~stored & (values[rows] != 0)).any():
        raise column.fault(int(plain.argmax()), "has no per cent sign, as other cells do. Write all of them alike.")
    values[rows[typed]] /= 100
    if (marked := typed | stored).any() and (gaps or typed.any()):
        row, fix = int(marked.argmax()), "To confirm that, write percent = true, or else percent = false."
        fix = fix if gaps else "If the study counts in per cent, leave out the signs."
        warn(column.fault(row, f"is shown in per cent, and is read as the share {values[rows[row]]:g}. {fix}"))
    return values, bool(marked.any())


def times(tables: list[Samples], time: Time) -> tuple[np.ndarray, str]:
    """Numbers, or `Instants` with their kind."""
    if time.column is None:
        return np.concatenate([table.spaced(time.every or 0)[table.rows] for table in tables]), ""
    found = []
    for table in tables:
        column = joined([table.columns[name] for name in parts_of(time.column)])
        dated = time.time_format or (is_time(column.cells[0]) and not is_number(column.cells[0]))
        found.append(instants(column, time.time_format) if dated else (table.numbers(column), ""))
        if not dated:
            warn_of_day_counts(column, found[-1][0])
    if len(kinds := {kind or "numbers" for _, kind in found}) > 1:
        raise StudyError(f"fit.time: some files hold {' and some '.join(sorted(kinds))}. Write all their times alike.")
    return np.concatenate([own for own, _ in found]), found[0][1]


def confusable(table: Samples, column: Column) -> tuple[str, str] | None:
    """Two labels of one table that differ, but not as numbers: the clones 1.1 and 1.10, or two long barcodes.

    A whole number may be written with a point or without.
    """
    seen: dict[float, str] = {}
    for cell, value in numbers_among(table, column).items():
        pair = seen.setdefault(value, cell), cell
        if len({re.sub(r"[.,]0*$", "", cell) for cell in pair}) > 1:
            return pair
    return None


def numbers_among(table: Samples, column: Column) -> dict[str, float]:
    """The value of each distinct cell that is a number."""
    last = {cell: row for row, cell in enumerate(column.cells)}
    part = column.take(np.sort(np.array([row for cell, row in last.items() if is_number(cell)], int)))
    return dict(zip(part.cells, table.numbers(part).tolist(), strict=True)) if part.cells else {}


def _rounded(numbers: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array(list(labelling.rounded(distinct.tolist()).values()))[places]


def _labels(parts: Parts, as_text: bool, grouping: bool, is_condition: bool) -> np.ndarray:
    """Numbers if all are, so that one file's 10 is another's 10.0. Only an empty cell is missing: "none" is a label."""
    distinct = dict.fromkeys(cell for _, column in parts for cell in column.cells)
    for _, column in parts if any(not cell or is_error(cell) for cell in distinct) else ():
        for row in (row for row, cell in enumerate(column.cells) if not cell or is_error(cell)):
            raise column.fault(row, "is a spreadsheet's error, not a label. Correct it.")
    source, name = parts[0][1].source, quote(parts[0][1].name)
    if not as_text and all(is_number(cell) and not _WELL.fullmatch(cell) for cell in distinct):
        if not (pair := next(filter(None, (confusable(*part) for part in parts)), None)):
            return _rounded(np.concatenate([table.numbers(column) for table, column in parts]))
        warn(f"{source}: {' and '.join(map(quote, pair))} are taken as two labels. If not, spell them alike.")
    spelling = labelling.spellings(distinct)
    if grouping and (pair := labelling.nearly_alike(spelling.values())):
        listing = " and ".join(map(quote, pair))
        warn(f"{source}: in column {name}, {listing} are taken as two labels. If they are one, spell them alike.")
    for table, column in parts:
        warn_of_encoding(table, column)
        if is_condition:  # a dose such as 0,5 among labels stands for itself, in Python's spelling
            written = numbers_among(table, column).items()
            spelling |= {
                c: labelling.spelt(x) for c, x in written if not isinstance(c, Stored) and re.search(r"[^\w.+-]", c)
            }
    return np.array([spelling[cell] for _, column in parts for cell in column.cells], object)


def warn_of_encoding(table: Samples, column: Column) -> None:
    if table.guessed_encoding and not "".join(column.cells).isascii():
        row = next(row for row, cell in enumerate(column.cells) if not cell.isascii())
        fix = 'If it looks garbled, name the right one, as in encoding = "cp1250". If not, write encoding = "cp1252".'
        warn(column.fault(row, f"is read in a guessed encoding, as the file is not all UTF-8. {fix}"))


def _combined(by: Columns, columns: list[np.ndarray]) -> np.ndarray:
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    names = {labels: ", ".join(map(labelling.spelt, labels)) for labels in dict.fromkeys(rows)}
    if len(set(names.values())) < len(names):
        raise StudyError(f"by: the labels of {' and '.join(by.parts)} run together, as they hold commas. Remove those.")
    return np.array([names[labels] for labels in rows], object)
