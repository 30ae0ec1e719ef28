"""Named columns of numbers or labels, from a file or a DataFrame in which a row is one sample."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rie_fast.errors import StudyError, suggest
from rie_fast.tables.body import Body
from rie_fast.tables.cells import Column, Stored, numbers, quote
from rie_fast.tables.extent import SUMMARY, value_rows
from rie_fast.tables.frames import _columns
from rie_fast.tables.header import Header, find_header, is_value
from rie_fast.tables.read import Pick, _evenly, _sheets


@dataclass
class Samples:
    columns: dict[str, Column]
    numbers: Callable[[Column], np.ndarray]  # reads any part of one of them
    spaced: Callable[[float], np.ndarray]  # the rows' times, if they are that far apart
    places: list[str]  # where each row is, for messages


class _FrameColumn(Column):
    """Its `lines` are the labels of a DataFrame's rows."""

    def fault(self, row: int, cause: str) -> StudyError:
        return StudyError(str(super().fault(row, cause)).replace(", line ", ", row ", 1))


def file_samples(
    path: Path, needed: Sequence[str], optional: Collection[str], sheet: Pick | None, decimal: str | None
) -> Samples:
    """The first of the `needed` columns shows where the table begins and ends."""
    header = find_header(_sheets(path, sheet), needed or optional, len(needed) or 1, path)
    found = _match(header, needed, optional)
    body = Body.read(header, list(found.values()))
    leading = body.column(found[needed[0]] if needed else min(found.values()))
    numeric = any(map(is_value, leading.cells))
    rows = value_rows(body, leading, leading, is_value) if numeric else range(len(leading.cells))
    if not rows:
        raise header.fault("there are no rows below the header. Add one for each sample.")
    body.check(body.lines[rows[0]], body.lines[rows[-1]])
    columns = {name: body.column(index).take(rows) for name, index in found.items()}
    for column in columns.values():
        for row in range(len(rows))[-3:]:
            if SUMMARY.fullmatch(cell := column.cells[row]) and column.cells.count(cell) == 1:
                raise column.fault(row, "seems to mark a summary, not a sample. Delete the row, or relabel it.")
    leading = leading.take(rows)
    return Samples(
        columns,
        partial(body.numbers, others=list(columns.values()), decimal=decimal),
        lambda every: _evenly(body, leading, every)[0],
        [f"{leading.source}, line {line}" for line in leading.lines],
    )


def frame_samples(frame: pd.DataFrame, needed: Sequence[str], optional: Collection[str]) -> Samples:
    header, values = _columns(frame, "data")
    if not len(frame):
        raise header.fault("the DataFrame has no rows. Add one for each sample.")
    labels: list[Any] = [str(label) for label in frame.index]
    columns: dict[str, Column] = {
        name: _FrameColumn("data", header.name(index), [_cell(value) for value in values[index].array], labels)
        for name, index in _match(header, needed, optional).items()
    }
    return Samples(
        columns,
        partial(numbers, neighbours=(), comma_separated=False, decimal="."),
        lambda every: np.arange(len(frame)) * float(every),
        [f"data, row {label}" for label in labels],
    )


def _match(header: Header, needed: Sequence[str], optional: Collection[str]) -> dict[str, int]:
    found = header.match([*dict.fromkeys((*needed, *optional))])
    for name in needed or ([] if found or not header.line else optional):
        if name not in found:
            hint = suggest(name, filter(None, header.cells))
            hint = hint if hint.startswith("Did") else "Name one of them, or rename the column."
            raise header.fault(f"there is no column {quote(name)} among {header.listing()}. {hint}")
    return found


def _cell(value: Any) -> str:
    """A DataFrame's value as a file would hold it. `str` keeps a float32's 0.1 equal to 0.1."""
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        return Stored(value if isinstance(value, Integral | np.floating) else float(value))
    return str(value).strip()
