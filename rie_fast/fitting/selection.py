"""`where`: the rows that have the wanted labels, or whose values lie in a range."""

import math
from collections.abc import Mapping

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting.columns import confusable, numbers_among, warn_of_encoding
from rie_fast.fitting.settings import Between
from rie_fast.tables.cells import Column, is_error, is_number, quote, warn
from rie_fast.tables.labels import Label, loosely, matches, spelt
from rie_fast.tables.samples import Samples

_MOST_OFFERED = 30  # labels in a hint


def select(tables: list[Samples], where: Mapping[str, list[Label] | Between]) -> list[Samples]:
    for name, wanted in where.items():
        seen: dict[Label, None] = {}
        for number, table in enumerate(tables):
            labels = _labels(table, column := table.columns[name], wanted)
            passes = {cell: _passes(label, wanted) for cell, label in labels.items()}
            _warn_of_left_out(table, column, {c: label for c, label in labels.items() if not passes[c]}, wanted)
            seen |= dict.fromkeys(labels.values())
            tables[number] = table.without(np.array([not passes[cell] for cell in column.cells], bool), "by `where`")
        start = f"fit.where.{name}: no row{' of those that the other keys leave' * (name != next(iter(where)))} has"
        if isinstance(wanted, Between):
            if not any(len(table.rows) for table in tables):
                raise StudyError(f"{start} a number in that range. Widen it, or check the column.")
        elif absent := [value for value in wanted if not any(matches(label, value) for label in seen)]:
            hint = suggest(spelt(absent[0]), [spelt(label) for label in seen][:_MOST_OFFERED])
            if any(table.guessed_encoding for table in tables) and not (hint + spelt(absent[0])).isascii():
                hint += " The file is not UTF-8, so give its `encoding`."
            if len(absent) == len(wanted):
                raise StudyError(f"{start} {quote(spelt(absent[0]))} there. {hint}")
            warn(f"{start} {quote(spelt(absent[0]))} there. {hint}")
    return tables


def _labels(table: Samples, column: Column, wanted: list[Label] | Between) -> dict[str, Label]:
    """What each distinct cell stands for."""
    labels: dict[str, Label] = {cell: str(cell) for cell in column.cells}
    if isinstance(wanted, Between) or not all(isinstance(value, str) for value in wanted):
        return labels | numbers_among(table, column)
    numeric = any(is_number(str(value)) for value in wanted) and not confusable(table, column)
    return labels | numbers_among(table, column) if numeric else labels


def _passes(label: Label, wanted: list[Label] | Between) -> bool:
    if not isinstance(wanted, Between):
        return any(matches(label, value) for value in wanted)
    lower, upper = (
        -math.inf if wanted.lower is None else wanted.lower,
        math.inf if wanted.upper is None else wanted.upper,
    )
    return not isinstance(label, str) and (lower <= label <= upper or matches(label, lower) or matches(label, upper))


def _warn_of_left_out(table: Samples, column: Column, labels: dict[str, Label], wanted: list[Label] | Between) -> None:
    """Of a row that cannot be told, or whose label is nearly one that is wanted."""
    texts = [] if isinstance(wanted, Between) else [value for value in wanted if isinstance(value, str)]
    near = {loosely(text): text for text in texts}
    if not all(map(str.isascii, texts)):
        warn_of_encoding(table, column)
    for cell in (cell for cell, label in labels.items() if isinstance(label, str)):
        if not texts or not cell or is_error(cell) or loosely(cell) in near:
            place = f"{column.source}, {column.unit} {column.lines[column.cells.index(cell)]}"
            fix = (
                f" If it means {quote(near[loosely(cell)])}, correct it or list it too."
                if loosely(cell) in near
                else ""
            )
            warn(
                f"{place}: column {quote(column.name)} has {quote(cell)}, "
                f"so `where` leaves out this row and any like it.{fix}"
            )
            return
