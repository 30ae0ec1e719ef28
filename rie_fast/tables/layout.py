"""What a fit asks of a table of samples, and which columns of a long table hold those names."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rie_fast.errors import StudyError, suggest
from rie_fast.tables.cells import is_number, quote, warn
from rie_fast.tables.header import Header, position

_UNNAMED = re.compile(r"|Unnamed: \d+\w*")  # as a file leaves a name out, or pandas fills it in


class Melting(NamedTuple):
    """The key `melt`."""

    columns: Sequence[str]
    into: str
    label: str | None


@dataclass(frozen=True)
class Request:
    """The columns that a fit reads. Each is a name, or a position as in "#3"."""

    readings: Sequence[str]
    numeric: Sequence[str]  # the other columns that hold numbers or times
    labelled: Sequence[str]
    chosen: Collection[str]  # those that `where` looks at
    melt: Melting | None
    needs_readings: bool  # rows that are only to be predicted need none

    @property
    def names(self) -> list[str]:
        return [*dict.fromkeys((*self.readings, *self.numeric, *self.labelled, *self.chosen))]

    @property
    def needed(self) -> list[str]:
        readings = self.readings if self.needs_readings else ()
        return [*dict.fromkeys((*readings, *self.numeric, *self.labelled, *self.chosen))]


class ColumnSet(NamedTuple):
    """The index of each name. A long table has one such set, and a wide one has one for each column of readings."""

    indices: dict[str, int]
    label: str = ""  # the title over its readings
    caption: str = ""  # for the report


class Top(NamedTuple):
    """The top of a table: its header, the row above that, and the first rows below."""

    header: Header
    above: list[str]
    below: list[list[str]]
    line_above: int = 0
    line_below: int = 0  # on which the first of those ends

    def spread(self, titles: Sequence[str], line: int) -> list[str]:
        """For each column, its title. That reaches over the unnamed columns after it, or as far as it is merged."""
        merged = {span.columns.start: span.columns for span in self.header.sheet.merged if line in span.lines}
        spread, start = list[str](), 0
        for index in range(max(map(len, (titles, self.header.cells, *self.below)))):
            start = start if is_unnamed(at(titles, index)) else index
            reaches = index in merged.get(start, [index]) and not is_unnamed(at(titles, start))
            spread.append(titles[start] if reaches else "")
        return spread

    def has_numbers(self, index: int) -> bool:
        return any(is_number(at(row, index).removesuffix("%")) for row in self.below)


def at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def is_unnamed(cell: str) -> bool:
    return _UNNAMED.fullmatch(cell) is not None


def long_columns(top: Top, request: Request) -> ColumnSet:
    found = match(top.header, request.names, request.needed)
    titles = top.spread(top.header.cells, top.header.line)
    for name in found.keys() & request.readings:
        if position(name) is None:
            fix = f'write melt = {{ columns = ["{name}"], into = "{name}" }}, and list any that has another name'
            warn_of_unread(top, titles, found[name], found.values(), fix)
    return ColumnSet(found)


def warn_of_unread(top: Top, titles: list[str], read: int, used: Collection[int], fix: str) -> None:
    """Of numbers under the title of a column that is `read`. pandas renames a repeated name x to x.1."""
    title, in_a_frame = at(titles, read), not top.header.line
    alike = re.compile(re.escape(title) + r"(?:\.\d+)?" * in_a_frame)
    unread = [
        i for i, other in enumerate(titles) if title and alike.fullmatch(other) and i not in used and top.has_numbers(i)
    ]
    if unread:
        listing = " and ".join(str(index + 1) for index in unread)
        message = (
            f"the numbers in column {listing} are not read, though they seem to belong to {quote(title)}. "
            f"If they are replicates, {fix}. If not, give them a name of their own."
        )
        warn(top.header.fault(message))


def match(header: Header, names: Sequence[str], needed: Sequence[str]) -> dict[str, int]:
    found = header.match(names)
    for name in needed or ([] if found or not header.line else names):
        if name not in found:
            raise absent(header, name)
    return found


def absent(header: Header, name: str, cells: Sequence[str] | None = None) -> StudyError:
    header = header if cells is None else replace(header, cells=[*dict.fromkeys(cells)])
    hint = suggest(name, filter(None, header.cells))
    hint = hint if hint.startswith("Did") else "Name one of them, or rename the column."
    return header.fault(f"there is no column {quote(name)} among {header.listing()}. {hint}")
