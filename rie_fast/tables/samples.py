"""Named columns of numbers or labels, from a file or a DataFrame in which a row is one sample.

Every row below the header is either kept or entered in the `Account`, with the reason why it was left out.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import chain
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rie_fast.tables.account import Account
from rie_fast.tables.body import Body
from rie_fast.tables.cells import Column, Stored, duration, numbers, warn
from rie_fast.tables.extent import comment_rows, sample_rows
from rie_fast.tables.files import Options, hidden_rows, read_sheets
from rie_fast.tables.frames import frame_columns
from rie_fast.tables.header import Header, find_header, position
from rie_fast.tables.layout import Head, Request, Stack, Stacking, lay_out
from rie_fast.tables.positions import header_by_position
from rie_fast.tables.read import evenly
from rie_fast.tables.sheets import Sheet
from rie_fast.tables.summaries import summary_rows, summary_words

MAX_ROWS = 2**21  # of a file, and after its columns are stacked
_LOOKED_AT = 50  # rows below a header, to see how wide the table is

_COMMENTS, _UNITS, _FOOTER = "as comments", "as units", "as a footer or another table"
_SUMMARIES, _HIDDEN = "as summaries", "as hidden"


@dataclass
class Samples:
    columns: dict[str, Column]
    numbers: Callable[[Column], np.ndarray]  # reads any part of one of them
    spaced: Callable[[float], np.ndarray]  # the time of each row of the source, if the rows are that far apart
    rows: np.ndarray  # each sample's row in the source
    stacks: np.ndarray  # and the column of its reading, if several were stacked
    lines: list[Any]  # the line of each row of the source, or its label in a DataFrame
    account: Account
    guessed_encoding: bool = False

    def without(self, mask: np.ndarray, reason: str) -> "Samples":
        if not mask.any():
            return self
        self.account.left_out.setdefault(reason, []).extend(self.lines[row] for row in self.rows[mask].tolist())
        kept = np.flatnonzero(~mask)
        columns = {name: column.take(kept) for name, column in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[kept], stacks=self.stacks[kept])

    @property
    def places(self) -> list[str]:
        """Where each sample is, for messages."""
        start, pairs = (
            f"{self.account.source}, {self.account.unit}",
            zip(self.rows.tolist(), self.stacks.tolist(), strict=True),
        )
        return [f"{start} {self.lines[row]}" + (f", column {stack + 1}" if stack >= 0 else "") for row, stack in pairs]


class _FrameColumn(Column):
    """Its `lines` are the labels of a DataFrame's rows."""

    unit = "row"


def file_samples(path: Path, request: Request, options: Options) -> Samples:
    header, stacks, melt = lay_out(_head(read_sheets(path, options, MAX_ROWS), request, path, options), request)
    readings, others, labels = (
        [*dict.fromkeys(stack.columns[name] for stack in stacks for name in names if name in stack.columns)]
        for names in ([*request.readings, *([melt.into] if melt else ())], request.numbers, request.labels)
    )
    wanted = {index for stack in stacks for index in stack.columns.values()}
    body = Body.read(header, sorted({0, *wanted}), of_samples=True)
    body.fill_merged(wanted - set(readings))
    columns, count = {index: body.column(index) for index in body.cells}, len(body.lines)

    comments, doubtful = comment_rows(columns[0], [columns[i] for i in (*readings, *others)], 0 in (*readings, *others))
    rows = np.flatnonzero(~comments)
    start, stop = sample_rows(body, *([columns[i].take(rows) for i in part] for part in (readings, others, labels)))
    reasons = {_COMMENTS: np.flatnonzero(comments), _UNITS: rows[:start], _FOOTER: rows[stop:]}
    if not len(rows := rows[start:stop]):
        raise header.fault("there are no rows below the header. Add one for each sample.")
    words = {index: body.words(index).take(rows) for index in body.worded}
    reasons[_SUMMARIES] = rows[_summaries(words, [columns[i].take(rows) for i in readings], stacks, request)]
    rows = np.setdiff1d(rows, reasons[_SUMMARIES])
    body.check_rows(np.asarray(body.lines)[rows])

    def spaced(every: float) -> np.ndarray:
        times = np.full(count, np.nan)
        times[rows] = evenly(body, columns[0].take(rows), every)[0]
        return times

    kept = [columns[index].take(rows) for index in wanted]
    table = _stacked(header, columns, stacks, melt, partial(body.numbers, others=kept, decimal=options.decimal), spaced)
    table = _without_rows(table, reasons, doubtful)
    table.account.name = header.sheet.source.replace(str(path), path.name, 1)
    table.guessed_encoding = header.sheet.guessed
    hidden = hidden_rows(header.sheet, np.asarray(table.lines)[table.rows], options, table.stacks)
    return table.without(hidden, _HIDDEN)


def frame_samples(frame: pd.DataFrame, request: Request) -> Samples:
    header, values = frame_columns(frame, "data")
    if not len(frame):
        raise header.fault("the DataFrame has no rows. Add one for each sample.")
    above, below = [], [[_cell(value) for value in row] for row in frame.iloc[:_LOOKED_AT].itertuples(index=False)]
    if frame.columns.nlevels == 2:
        above, names = ([_cell(name) for name in frame.columns.get_level_values(level)] for level in (0, 1))
        names = [
            name if name and not name.startswith("Unnamed:") else own for own, name in zip(above, names, strict=True)
        ]
        header = replace(header, cells=names + header.cells[len(names) :])
    header, stacks, melt = lay_out(Head(header, above, below), request)
    labels: list[Any] = [str(label) for label in frame.index]

    def column(index: int, cells: list[str]) -> Column:
        return _FrameColumn("data", header.name(index) if index >= 0 else "index", cells, labels)

    wanted = {index for stack in stacks for index in stack.columns.values()}
    columns = {index: column(index, [_cell(value) for value in values[index].array]) for index in wanted}
    texts = {index: own for index, own in enumerate(values) if own.dtype.kind not in "biufmM"}
    words = {}
    for index, own in (texts | ({-1: frame.index} if frame.index.name is None else {})).items():
        if found := summary_words(cells := [cell if isinstance(cell, str) else "" for cell in own]):
            words[index] = column(index, [cell if cell in found else "" for cell in cells])
    readings = [columns[stack.columns[name]] for stack in stacks for name in request.readings if name in stack.columns]
    read = partial(numbers, neighbours=(), comma_separated=False, decimal=".")
    table = _stacked(header, columns, stacks, melt, read, lambda every: np.arange(len(frame)) * float(every), labels)
    return _without_rows(table, {_SUMMARIES: _summaries(words, readings, stacks, request)}, False)


def _head(sheets: list[Sheet], request: Request, path: Path, options: Options) -> Head:
    picks = [*request.melt.columns, *request.names] if request.melt else request.needed or request.names
    made = (request.melt.into, request.melt.label) if request.melt and request.needs_readings else ()
    if names := [pick for pick in picks if position(pick) is None and pick not in made]:
        header = find_header(sheets, names, 1 if request.melt or not request.needed else len(names), path)
    else:
        header = header_by_position(sheets, [position(picks[0]) or 0], path, options.decimal)
    rows = [row for row in header.sheet.head() if any(row[2]) and not row[2][0].startswith("# ")]
    above = [row for row in rows if row[1] < header.line][-1:]
    below = [row for row in rows if row[0] > header.last_line][:_LOOKED_AT]
    # Past an empty line there may be another table. The first row may be a line of names, and stand apart.
    stop = next((n for n in range(2, len(below)) if below[n][0] > below[n - 1][1] + 1), len(below))
    line, _, titles = above[0] if above else (0, 0, [])
    return Head(header, titles, [cells for _, _, cells in below[:stop]], line, below[0][1] if below else 0)


def _summaries(
    words: Mapping[int, Column], readings: list[Column], stacks: list[Stack], request: Request
) -> np.ndarray:
    """The rows. A column that `where` looks at is the user's to choose from."""
    found: set[int] = set()
    for index, column in words.items():
        names = {name for stack in stacks for name, own in stack.columns.items() if own == index}
        if not names & set(request.chosen):
            rows = reversed(range(len(column.cells)))
            samples = (
                row for row in rows if not column.cells[row] and any(own.cells[row] for own in readings or [column])
            )
            found.update(summary_rows(column, next(samples, len(column.cells)), bool(names)))
    return np.array(sorted(found), int)


def _stacked(
    header: Header, columns: Mapping[int, Column], stacks: list[Stack], melt: Stacking | None,
    read: Callable[[Column], np.ndarray], spaced: Callable[[float], np.ndarray], labels: list[Any] | None = None,
) -> Samples:  # fmt: skip
    """A DataFrame's rows have `labels`, and a file's have lines."""
    lines = list(columns[0].lines) if labels is None else labels
    if melt:  # an empty column may only part two groups
        stacks = [stack for stack in stacks if any(columns[stack.columns[melt.into]].cells)] or stacks
    if (total := len(lines) * len(stacks)) > MAX_ROWS:
        raise header.fault(
            f"the table has {total:,} rows{' once stacked' * bool(melt)}, over the limit of {MAX_ROWS:,}. Use fewer."
        )
    joined, own = {}, [stack.columns[melt.into] if melt else -1 for stack in stacks]
    for name in (name for name in stacks[0].columns if all(name in stack.columns for stack in stacks)):
        parts = [columns[stack.columns[name]] for stack in stacks]
        title = name if melt and name == melt.into else parts[0].name
        cells = list(chain.from_iterable(part.cells for part in parts))
        joined[name] = replace(parts[0], name=title, cells=cells, lines=lines * len(stacks))
    if melt and melt.label:
        cells = [stack.label for stack in stacks for _ in lines]
        joined[melt.label] = replace(joined[melt.into], name=melt.label, cells=cells)
    names = [f"{stack.label} in column {index + 1}" for stack, index in zip(stacks, own, strict=True)] if melt else []
    account = Account(header.sheet.source, header.sheet.source, total, "line" if labels is None else "row", names)
    rows = np.tile(np.arange(len(lines)), len(stacks))
    return Samples(joined, read, spaced, rows, np.repeat(own, len(lines)), lines, account)


def _without_rows(table: Samples, reasons: Mapping[str, np.ndarray], doubtful_comments: bool) -> Samples:
    """These are guesses, so they get a warning. A comment that holds no reading is none."""
    for reason, rows in reasons.items():
        table = table.without(np.isin(table.rows, rows), reason)
    account = table.account
    if guessed := [reason for reason in account.left_out if reason != _COMMENTS or doubtful_comments]:
        fixes = {
            _COMMENTS: " To fit such a row, delete its '#'.",
            _SUMMARIES: " If one is a sample, give it another label.",
        }
        listing = " and ".join(map(account.described, guessed))
        warn(
            f"{account.source}: of the rows, left out {listing}.{''.join(fixes.get(reason, '') for reason in guessed)}"
        )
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
