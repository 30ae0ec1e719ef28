"""Named columns of numbers or labels, from a file or a DataFrame in which a row is one sample.

Every row below the header is either kept or entered in the `Account`, with the reason why it was left out.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rie_fast.tables.account import Account
from rie_fast.tables.body import Body
from rie_fast.tables.cells import Column, Stored, duration, numbers, quote, warn
from rie_fast.tables.extent import comment_rows, sample_rows
from rie_fast.tables.files import Options, hidden_rows, read_sheets
from rie_fast.tables.frames import frame_columns
from rie_fast.tables.header import Header, find_header, position
from rie_fast.tables.layout import ColumnSet, Melting, Request, Top, is_unnamed, long_columns
from rie_fast.tables.positions import header_by_position
from rie_fast.tables.read import evenly
from rie_fast.tables.sheets import Sheet
from rie_fast.tables.summaries import summary_rows, summary_words
from rie_fast.tables.wide import Wide, melting

MAX_ROWS = 2**21  # of a file, and after its columns are stacked
_LOOKED_AT = 50  # rows below a header, to see what its columns hold

_COMMENTS, _UNITS, _FOOTER = "as comments", "as units", "as a footer or another table"
_SUMMARIES, _HIDDEN = "as summaries", "as hidden"
_INDEX = -1  # stands for a DataFrame's index among its columns


@dataclass
class Samples:
    columns: dict[str, Column]
    numbers: Callable[[Column], np.ndarray]  # reads any part of one of them
    spaced: Callable[[float], np.ndarray]  # the time of each row of the source, if the rows are that far apart
    rows: np.ndarray  # each sample's row in the source
    stacked_from: np.ndarray  # and the index of the column that held its reading, or -1 in a long table
    lines: list[Any]  # the line of each row of the source, or its label in a DataFrame
    account: Account
    guessed_encoding: bool = False

    def without(self, mask: np.ndarray, reason: str) -> "Samples":
        if not mask.any():
            return self
        self.account.left_out.setdefault(reason, []).extend(self.lines[row] for row in self.rows[mask].tolist())
        kept = np.flatnonzero(~mask)
        columns = {name: column.take(kept) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[kept], stacked_from=self.stacked_from[kept])

    @property
    def places(self) -> list[str]:
        """Where each sample is, for messages."""
        start = f"{self.account.source}, {self.account.unit}"
        pairs = zip(self.rows.tolist(), self.stacked_from.tolist(), strict=True)
        return [f"{start} {self.lines[row]}" + (f", column {index + 1}" if index >= 0 else "") for row, index in pairs]


class _Layout(NamedTuple):
    header: Header
    sets: list[ColumnSet]
    melt: Melting | None

    @classmethod
    def of(cls, top: Top, request: Request) -> "_Layout":
        if melt := melting(top, request):
            wide = Wide(top, melt, request)
            return cls(wide.header, wide.column_sets(), melt)
        return cls(top.header, [long_columns(top, request)], None)

    def indices(self, names: Iterable[str]) -> list[int]:
        """Of the columns that hold any of these."""
        return [*dict.fromkeys(own.indices[name] for name in names for own in self.sets if name in own.indices)]


class _FrameColumn(Column):
    """Its `lines` are the labels of a DataFrame's rows."""

    unit = "row"


def file_samples(path: Path, request: Request, options: Options) -> Samples:
    layout = _Layout.of(_top(read_sheets(path, options, MAX_ROWS), request, path, options), request)
    header, wanted = layout.header, layout.indices(request.names)
    body = Body.read(header, sorted({0, *wanted}), of_samples=True)
    body.fill_merged(set(wanted) - set(layout.indices(request.readings)))
    columns = {index: body.column(index) for index in body.cells}

    def holding(names: Iterable[str], rows: range | np.ndarray) -> list[Column]:
        return [columns[index].take(rows) for index in layout.indices(names)]

    numeric = [*request.readings, *request.numeric]
    comments, with_values = comment_rows(
        columns[0], holding(numeric, range(len(body.lines))), 0 in layout.indices(numeric)
    )
    rows = np.flatnonzero(~comments)
    start, stop = sample_rows(
        body, *(holding(own, rows) for own in (request.readings, request.numeric, request.labelled))
    )
    left_out = {_COMMENTS: np.flatnonzero(comments), _UNITS: rows[:start], _FOOTER: rows[stop:]}
    if not len(rows := rows[start:stop]):
        raise header.fault("there are no rows below the header. Add one for each sample.")
    words = {index: body.words(index).take(rows) for index in body.worded}
    summaries, fix = _summaries(words, holding(request.readings, rows), layout, request)
    left_out[_SUMMARIES], rows = rows[summaries], np.delete(rows, summaries)
    body.check_rows(np.asarray(body.lines)[rows])

    def spaced(every: float) -> np.ndarray:
        times = np.full(len(body.lines), np.nan)
        times[rows] = evenly(body, columns[0].take(rows), every)[0]
        return times

    read = partial(body.numbers, others=holding(request.names, rows), decimal=options.decimal)
    table = _joined(layout, columns, list(body.lines), read, spaced)
    table.account.name, table.guessed_encoding = (
        header.sheet.source.replace(str(path), path.name, 1),
        header.sheet.guessed,
    )
    # A comment that has no value is plainly no sample, and needs no warning.
    fixes = {_UNITS: "", _FOOTER: "", _SUMMARIES: fix} | (
        {_COMMENTS: " To fit such a row, delete its '#'."} if with_values else {}
    )
    table = _without(table, left_out, fixes)
    hidden = hidden_rows(header.sheet, np.asarray(table.lines)[table.rows], options, table.stacked_from)
    return table.without(hidden, _HIDDEN)


def frame_samples(frame: pd.DataFrame, request: Request) -> Samples:
    header, values = frame_columns(frame, "data")
    if not len(frame):
        raise header.fault("the DataFrame has no rows. Add one for each sample.")
    titles, below = [], [[_cell(value) for value in row] for row in frame.iloc[:_LOOKED_AT].itertuples(index=False)]
    if frame.columns.nlevels == 2:
        titles, names = ([_cell(name) for name in frame.columns.get_level_values(level)] for level in (0, 1))
        names = [title if is_unnamed(name) else name for title, name in zip(titles, names, strict=True)]
        header = replace(header, cells=names + header.cells[len(names) :])
    layout, lines = _Layout.of(Top(header, titles, below), request), list[Any](map(str, frame.index))

    def column(index: int, cells: list[str]) -> Column:
        return _FrameColumn("data", "index" if index == _INDEX else layout.header.name(index), cells, lines)

    columns = {index: column(index, list(map(_cell, values[index].array))) for index in layout.indices(request.names)}
    texts = {index: own for index, own in enumerate(values) if own.dtype.kind not in "biufmM"}
    words = {}
    for index, own in (texts | ({_INDEX: frame.index} if frame.index.name is None else {})).items():
        if found := summary_words(cells := [cell if isinstance(cell, str) else "" for cell in own]):
            words[index] = column(index, [cell if cell in found else "" for cell in cells])
    summaries, fix = _summaries(words, [columns[index] for index in layout.indices(request.readings)], layout, request)
    read = partial(numbers, neighbours=(), comma_separated=False, decimal=".")
    table = _joined(layout, columns, lines, read, lambda every: np.arange(len(frame)) * float(every))
    return _without(table, {_SUMMARIES: summaries}, {_SUMMARIES: fix})


def _top(sheets: list[Sheet], request: Request, path: Path, options: Options) -> Top:
    picks = [*request.melt.columns, *request.names] if request.melt else request.needed or request.names
    made = (request.melt.into, request.melt.label) if request.melt and request.needs_readings else ()
    if names := [pick for pick in picks if position(pick) is None and pick not in made]:
        header = find_header(sheets, names, 1 if request.melt or not request.needed else len(names), path)
    else:
        header = header_by_position(sheets, [position(picks[0]) or 0], path, options.decimal)
    top, end = Top(header, [], []), 0
    for line, last, cells in header.sheet.head():
        if not any(cells) or cells[0].startswith("# "):
            continue
        if last < header.line:
            top = top._replace(above=cells, line_above=line)
        elif line > header.last_line:
            # Past an empty line there may be another table. The first row may hold names, and stand apart.
            if len(top.below) == _LOOKED_AT or (len(top.below) > 1 and line > end + 1):
                break
            top, end = top._replace(below=[*top.below, cells], line_below=top.line_below or last), last
    return top


def _summaries(
    words: Mapping[int, Column], readings: list[Column], layout: _Layout, request: Request
) -> tuple[np.ndarray, str]:
    """The rows that are summaries, and how to keep one. In a column that `where` looks at, the user chooses."""
    found, fix = set[int](), ""
    for index in sorted(words.keys() - set(layout.indices(request.chosen))):
        column = words[index]
        if rows := summary_rows(column, readings, index <= 0, index in layout.indices(request.names)):
            found.update(rows)
            fix = f" If {quote(column.cells[rows[0]])} in column {quote(column.name)} is a sample's label, list that "
            fix += "column's labels in `where`."
    return np.array(sorted(found), int), fix


def _joined(
    layout: _Layout, columns: Mapping[int, Column], lines: list[Any], read: Callable[[Column], np.ndarray],
    spaced: Callable[[float], np.ndarray],
) -> Samples:  # fmt: skip
    """The sets of columns, end to end."""
    header, sets, melt = layout
    if melt:  # an empty column may only part two groups
        sets = [own for own in sets if any(columns[own.indices[melt.into]].cells)] or sets
    if (total := len(lines) * len(sets)) > MAX_ROWS:
        stacked = " once stacked" * bool(melt)
        raise header.fault(f"the table has {total:,} rows{stacked}, over the limit of {MAX_ROWS:,}. Use fewer.")
    joined = {}
    for name in (name for name in sets[0].indices if all(name in own.indices for own in sets)):
        parts = [columns[own.indices[name]] for own in sets]
        title = " or ".join(dict.fromkeys(own.label for own in sets)) if melt and name == melt.into else parts[0].name
        cells = list(chain.from_iterable(part.cells for part in parts))
        joined[name] = replace(parts[0], name=title, cells=cells, lines=lines * len(sets))
    if melt and melt.label:
        joined[melt.label] = replace(
            joined[melt.into], name=melt.label, cells=[own.label for own in sets for _ in lines]
        )
    captions, source = [own.caption for own in sets if melt], header.sheet.source
    account = Account(source, source, total, "line" if header.line else "row", captions)
    stacked_from = np.repeat([own.indices[melt.into] if melt else -1 for own in sets], len(lines))
    return Samples(joined, read, spaced, np.tile(np.arange(len(lines)), len(sets)), stacked_from, lines, account)


def _without(table: Samples, rows: Mapping[str, np.ndarray], fixes: Mapping[str, str]) -> Samples:
    """Leave out the source's `rows` for each reason. The reasons in `fixes` are guesses, and get a warning."""
    for reason, own in rows.items():
        table = table.without(np.isin(table.rows, own), reason)
    account = table.account
    if guessed := [reason for reason in account.left_out if reason in fixes]:
        listing, advice = " and ".join(map(account.described, guessed)), "".join(map(fixes.__getitem__, guessed))
        warn(f"{account.source}: of the rows, left out {listing}.{advice}")
    return table


def _cell(value: Any) -> str:
    """A DataFrame's value as a file would hold it. `str` keeps a float32's 0.1 equal to 0.1."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(value if isinstance(value, Integral | np.floating) else float(value))
    return duration(value) if isinstance(value, timedelta) else str(value).strip()
