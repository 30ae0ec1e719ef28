"""The rows of a fit: its named columns, from files or a DataFrame, after `where`."""

import glob
import os
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.settings import Label, Settings
from rie_fast.tables.cells import Column, is_error, is_number, quote, warn
from rie_fast.tables.samples import Samples, file_samples, frame_samples


@dataclass(frozen=True, eq=False)
class Data:
    rows: pd.DataFrame  # columns of floats, or of text. A missing reading is NaN
    times: np.ndarray | None
    places: list[str]  # where each row came from, for messages
    files: tuple[str, ...] = ()
    blank: int = 0  # rows that were left out, as they have no reading at all

    def fault(self, row: int, message: str) -> StudyError:
        return StudyError(f"{self.places[row]}: {message}")

    def take(self, rows: np.ndarray) -> "Data":
        times = None if self.times is None else self.times[rows]
        return replace(self, rows=self.rows.iloc[rows], times=times, places=[self.places[row] for row in rows])


def spelt(label: Label) -> str:
    """A label as it stands in a name such as `rho[0.5]`."""
    return label if isinstance(label, str) else repr(float(label) + 0.0).removesuffix(".0")


def matches(label: Label, wanted: Label) -> bool:
    """Whether a label is one that a study names. TOML's keys are always text, and its true is a table's TRUE."""
    if isinstance(label, str) and isinstance(wanted, str):
        return label == wanted or (label.lower() == wanted.lower() and label.lower() in ("true", "false"))
    try:
        return float(label) == float(wanted)
    except ValueError:
        return False


def find_files(source: Any, folder: Path) -> list[Path]:
    """The files that a name, a pattern or a list of them stands for."""
    entries = source if isinstance(source, list | tuple) else [source]
    if not entries or not all(isinstance(entry, str | os.PathLike) and "\0" not in str(entry) for entry in entries):
        raise StudyError('fit.data: give a file, a list of files or a pattern such as "plate_*.csv", or a DataFrame.')
    files: dict[str, Path] = {}
    for entry in map(os.path.expanduser, entries):
        found = [folder / entry]
        if not os.path.lexists(found[0]) and set("*?[") & set(entry):
            # A spreadsheet program keeps a lock file, "~$name", beside a workbook that is open.
            found = [folder / name for name in sorted(glob.glob(entry, root_dir=folder)) if "~$" not in name]
            if not found:
                raise StudyError(f"fit.data: no file matches {folder / entry}. Check the pattern and the folder.")
        for path in found:
            if files.setdefault(os.path.realpath(path), path) is not path:
                raise StudyError(f"fit.data: {path} is named twice, so its rows would count double. Name it once.")
    return list(files.values())


def read_data(
    source: Any, settings: Settings, folder: Path, fitted: Data | None = None, held_out: bool = False
) -> Data:
    """Rows to fit, or rows to predict from those that were `fitted`. Those need readings only if `held_out`."""
    fitting = fitted is None or held_out
    time, measured = settings.time, settings.measured.values()
    readings = [entry.column for entry in measured]
    noise = [name for entry in measured for name in (entry.sigma, entry.trials) if isinstance(name, str)]
    numeric = [time.column] if time and time.column else []
    numeric += [condition.column for condition in settings.conditions.values() if condition.values is None]
    labelled = [*(condition.column for condition in settings.conditions.values()), *settings.groupings]
    needed = [*dict.fromkeys((*readings * fitting, *numeric, *labelled, *settings.where, *noise * fitting))]
    files = [] if isinstance(source, pd.DataFrame) else find_files(source, folder)
    tables = [file_samples(path, needed, readings, settings.sheet, settings.decimal) for path in files]
    tables = tables or [frame_samples(source, needed, readings * fitting)]

    chosen = _chosen(tables, settings.where)
    kept = chosen
    if fitting:
        kept = [
            rows[np.any([table.columns[name].present()[rows] for name in readings], axis=0)]
            for table, rows in zip(tables, chosen, strict=True)
        ]
        if not any(map(len, kept)):
            raise StudyError(f"fit.measured: no row has a reading in column {quote(readings[0])}. Check the data.")
    parts = [(table, rows) for table, rows in zip(tables, kept, strict=True) if len(rows)]
    columns: dict[str, np.ndarray] = {}
    for name in (name for name in tables[0].columns if all(name in table.columns for table in tables)):
        cells = [(table, table.columns[name].take(rows)) for table, rows in parts]
        if name in numeric:
            columns[name] = np.concatenate([_filled(table, column, name in labelled) for table, column in cells])
        elif name in (*readings, *noise):
            columns[name] = np.concatenate([_with_gaps(table, column) for table, column in cells])
        else:
            as_text = fitted is not None and name in fitted.rows and fitted.rows[name].dtype.kind != "f"
            columns[name] = _labels(cells, as_text)
    times = None
    if time:
        spaced = (table.spaced(time.every or 0)[rows] for table, rows in parts)
        times = columns[time.column] if time.column else np.concatenate(list(spaced))
    places = [table.places[row] for table, rows in parts for row in rows]
    index = pd.RangeIndex(len(places)) if files else source.index[kept[0]]
    blank = sum(map(len, chosen)) - len(places)
    return Data(pd.DataFrame(columns, index), times, places, tuple(map(str, files)), blank)


def chosen_rows(frame: pd.DataFrame, where: Mapping[str, list[Label]]) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # reading the rows has given them
        return frame.iloc[_chosen([frame_samples(frame, list(where), ())], where)[0]]


def _filled(table: Samples, column: Column, is_condition: bool) -> np.ndarray:
    if is_condition and column.present().all() and not any(is_number(cell) or is_error(cell) for cell in column.cells):
        raise column.fault(0, "is not a finite number. For labels, write { column = ..., values = { LABEL = ... } }.")
    return table.numbers(column)


def _with_gaps(table: Samples, column: Column) -> np.ndarray:
    values, present = np.full(len(column.cells), np.nan), np.flatnonzero(column.present())
    if present.size:
        values[present] = table.numbers(column.take(present))
    return values


def _confusable(table: Samples, column: Column) -> tuple[str, str] | None:
    """Two labels of one table that differ, but not as numbers: the clones 1.1 and 1.10, or two long barcodes.

    A whole number may be written with a point or without.
    """
    rows = np.array([*{cell: row for row, cell in enumerate(column.cells) if is_number(cell)}.values()], int)
    seen: dict[float, str] = {}
    for row, value in zip(rows, table.numbers(column.take(rows)).tolist() if rows.size else (), strict=True):
        pair = seen.setdefault(value, column.cells[row]), column.cells[row]
        if len({re.sub(r"[.,]0*$", "", cell) for cell in pair}) > 1:
            return pair
    return None


def _labels(cells: list[tuple[Samples, Column]], as_text: bool) -> np.ndarray:
    """Numbers if all are, so that one file's 10 is another's 10.0. Only an empty cell is missing: "none" is a label."""
    for _, column in cells:
        for row, cell in enumerate(column.cells):
            if not cell or is_error(cell):
                raise column.fault(row, "is a spreadsheet's error, not a label. Correct it.")
    if not as_text and all(is_number(cell) for _, column in cells for cell in set(column.cells)):
        if not (pair := next(filter(None, (_confusable(*part) for part in cells)), None)):
            return np.concatenate([table.numbers(column) for table, column in cells])
        warn(
            f"{cells[0][1].source}: {' and '.join(map(quote, pair))} are taken as two labels. If not, spell them alike."
        )
    return np.array([str(cell) for _, column in cells for cell in column.cells], object)


def _chosen(tables: list[Samples], where: Mapping[str, list[Label]]) -> list[np.ndarray]:
    """The rows of each table that pass `where`."""
    chosen = [np.arange(len(table.places)) for table in tables]
    for name, wanted in where.items():
        seen: dict[Label, None] = {}
        for number, table in enumerate(tables):
            column = table.columns[name].take(chosen[number])
            labels: list[Label] = [str(cell) for cell in column.cells]
            texts = [value for value in wanted if isinstance(value, str)]
            if len(texts) < len(wanted) or (any(map(is_number, texts)) and not _confusable(table, column)):
                numeric = np.flatnonzero([is_number(cell) for cell in column.cells])
                for row, value in zip(
                    numeric, table.numbers(column.take(numeric)) if numeric.size else (), strict=True
                ):
                    labels[row] = float(value)
            seen |= dict.fromkeys(labels)
            numeric_key = not any(isinstance(value, str) for value in wanted)
            for origin, label, cell in zip(chosen[number], labels, column.cells, strict=True):
                if isinstance(label, str) and (numeric_key or not cell or is_error(cell)):
                    found = f"{table.places[origin]}: column {quote(name)} has {quote(cell)}"
                    warn(f"{found}, so `where` leaves out this row and any like it.")
                    break
            passes = {label: any(matches(label, value) for value in wanted) for label in set(labels)}
            chosen[number] = chosen[number][np.array([passes[label] for label in labels], bool)]
        if absent := [value for value in wanted if not any(matches(label, value) for label in seen)]:
            others = " of those that the other keys leave" if name != next(iter(where)) else ""
            hint = suggest(spelt(absent[0]), [spelt(label) for label in seen][:30])
            message = f"fit.where.{name}: no row{others} has {quote(spelt(absent[0]))} there. {hint}"
            if len(absent) == len(wanted):
                raise StudyError(message)
            warn(message)
    return chosen
