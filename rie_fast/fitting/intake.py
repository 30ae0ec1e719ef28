"""Reading the rows of a fit: its named columns, from files or a DataFrame, after `melt` and `where`."""

import glob
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rie_fast.errors import StudyError
from rie_fast.fitting import columns as parsed
from rie_fast.fitting.data import Data
from rie_fast.fitting.selection import select
from rie_fast.fitting.settings import Settings, parts_of
from rie_fast.tables.cells import quote
from rie_fast.tables.files import Options
from rie_fast.tables.labels import spelt
from rie_fast.tables.layout import Melting, Request
from rie_fast.tables.samples import Samples, file_samples, frame_samples

_MOST_LABELS = 12  # of a column, in the report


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
    source: Any,
    settings: Settings,
    folder: Path,
    fitted: Data | None = None,
    held_out: bool = False,
    with_noise: bool = False,
) -> tuple[Data, pd.DataFrame]:
    """Rows to fit, or rows to predict from those that were `fitted`. Those need readings only if `held_out`, and
    the columns that describe their noise only then or `with_noise`.

    With them come the same rows as the user would know them: of a long DataFrame, with all of its columns.
    """
    request = _request(settings, fitting := fitted is None or held_out, fitting or with_noise)
    files = [] if isinstance(source, pd.DataFrame) else find_files(source, folder)
    options = Options(settings.sheet, settings.decimal, settings.encoding, settings.hidden)
    tables = [file_samples(path, request, options) for path in files] or [frame_samples(source, request)]
    tables = select(tables, settings.where)
    chosen = sum(len(table.rows) for table in tables)
    if fitting:
        tables = _with_readings(tables, settings)
    accounts, tables = [table.account for table in tables], [table for table in tables if len(table.rows)]

    columns, percent = parsed.values(tables, request, settings, fitted)
    times, clock = parsed.times(tables, settings.time) if settings.time else (None, "")
    if settings.time and settings.time.column and times is not None:
        columns[settings.time.column] = times
    places = [place for table in tables for place in table.places]
    own = None if files or accounts[0].stacked else source.iloc[tables[0].rows]
    rows = pd.DataFrame({str(name): column for name, column in columns.items()}, None if own is None else own.index)
    remarks = (*map(str, accounts), *_groups(rows, settings))
    data = Data(rows, times, places, tuple(map(str, files)), chosen - len(rows), remarks, percent, clock)
    if settings.stimulus:
        data = replace(data, samples=_samples(tables, rows, settings.stimulus.by))
    return data, (rows if own is None else own).copy()


def _request(settings: Settings, fitting: bool, noisy: bool) -> Request:
    measured, conditions, melt = settings.measured.values(), settings.conditions.values(), settings.melt
    readings = [entry.column for entry in measured]
    numbers = [condition.column for condition in conditions if condition.values is None]
    numbers += [name for entry in measured for name in (entry.sigma, entry.trials) if isinstance(name, str) and noisy]
    numbers += parts_of(settings.time and settings.time.column) + parts_of(
        settings.stimulus and settings.stimulus.column
    )
    labels = [condition.column for condition in conditions if condition.values]
    labels += [name for by in _groupings(settings, noisy) for name in parts_of(by)]
    stacking = Melting(melt.columns, melt.into, melt.label) if melt else None
    return Request(readings, numbers, labels, list(settings.where), stacking, fitting)


def _groupings(settings: Settings, noisy: bool = True) -> list[str]:
    others = [
        settings.stimulus.by if settings.stimulus else None,
        *(e.by for e in settings.measured.values() if noisy),
    ]
    return list(dict.fromkeys([*settings.groupings, *filter(None, others)]))


def _with_readings(tables: list[Samples], settings: Settings) -> list[Samples]:
    """A row that has no reading stays if it has a stimulus, since that still drives its sample."""
    readings = [entry.column for entry in settings.measured.values()]
    read = [np.any([table.columns[name].present() for name in readings], axis=0) for table in tables]
    if not any(map(np.any, read)):
        raise StudyError(f"fit.measured: no row has a reading in column {quote(readings[0])}. Check the data.")
    if stimulus := settings.stimulus:
        read = [own | table.columns[stimulus.column].present() for table, own in zip(tables, read, strict=True)]
    return [table.without(~own, "with no reading") for table, own in zip(tables, read, strict=True)]


def _samples(tables: list[Samples], rows: pd.DataFrame, by: str | None) -> np.ndarray:
    """Each file is a sample, and so is each stacked column and each label of `by`. They are numbered as they appear."""
    files = np.repeat(np.arange(len(tables)), [len(table.rows) for table in tables])
    keys = [files, np.concatenate([table.stacked_from for table in tables]), *([rows[by].to_numpy()] if by else [])]
    return pd.MultiIndex.from_arrays(keys).factorize()[0]


def _groups(rows: pd.DataFrame, settings: Settings) -> Iterator[str]:
    labelled = [*_groupings(settings), *(own.column for own in settings.conditions.values() if own.values)]
    for name in (name for name in dict.fromkeys(labelled) if name in rows):
        counts = [f"{spelt(label)} ({count:,})" for label, count in Counter(rows[name].tolist()).items()]
        more = len(counts) - _MOST_LABELS
        yield f"The rows by {name}: {'; '.join(counts[:_MOST_LABELS])}{f'; and {more:,} more' * (more > 0)}."
