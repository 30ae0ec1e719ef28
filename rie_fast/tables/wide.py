"""`melt`: which columns of a wide table hold readings, and which others go with each.

A *title* stands over a group of columns. A second row may give each column of the group a *name*.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from rie_fast.tables.cells import is_missing, quote, warn
from rie_fast.tables.header import Header, fold, is_value, position
from rie_fast.tables.layout import ColumnSet, Melting, Request, Top, absent, at, is_unnamed, match, warn_of_unread
from rie_fast.tables.summaries import summary_words

# The usual names of replicates: A, 2, r2, rep 2, a well such as B12, or Prism's A:Y2.
_REPLICATE = re.compile(
    r"(?:[a-z]:)?(?:rep|repl|replicate|repeat|sample|well|exp|run|trial|[a-z])?[ ._#-]*(?:\d{1,2}|[a-z])"
)


class _Group(NamedTuple):
    title: str
    readings: list[int]
    own: dict[str, int]  # such as its own column of doses, or of sigma


def melting(top: Top, request: Request) -> Melting | None:
    """How to stack this table, if at all."""
    if not request.needs_readings:  # rows that are to be predicted may be long, though the fitted table was wide
        return request.melt if request.melt and _count([*top.header.cells, *top.above], request.melt.columns) else None
    return request.melt or _repeated_under_titles(top, request.readings[0])


def _count(cells: Sequence[str], names: Sequence[str]) -> int:
    """How many of the names stand among these cells."""
    return len(set(map(fold, names)) & set(map(fold, cells)))


def _repeated_under_titles(top: Top, name: str) -> Melting | None:
    """A table may repeat its columns for each group, side by side."""
    spread = top.spread(top.above, top.line_above)
    titles = [*dict.fromkeys(spread[index] for index, cell in enumerate(top.header.cells) if fold(cell) == fold(name))]
    if len(titles) < 2 or not all(titles):
        return None
    listing = ", ".join(f'"{title}"' for title in titles)
    message = (
        f"column {quote(name)} stands under each of {listing}, and all of them are fitted as one group. To tell them "
        f'apart, write melt = {{ columns = [{listing}], into = "{name}", label = "group" }}, and use by = "group".'
    )
    warn(top.header.fault(message))
    return Melting(titles, name, None)


class Wide:
    """`header` reaches down to the row of names, and has one cell for each column."""

    def __init__(self, top: Top, melt: Melting, request: Request) -> None:
        self._top, self._melt, self._request, header = top, melt, request, top.header
        self._others = [name for name in request.names if name not in (melt.into, melt.label)]
        if _count(top.above, melt.columns) > _count(header.cells, melt.columns):
            self._line, self._titles, names = top.line_above, top.spread(top.above, top.line_above), header.cells
        else:
            self._line, self._titles, names = header.line, top.spread(header.cells, header.line), []
            if header.line and top.below and self._holds_names(top.below[0]):
                names, header = top.below[0], replace(header, last_line=top.line_below)
                self._top = top._replace(below=top.below[1:])
        self._names = ["" if is_unnamed(name := at(names, i)) else name for i in range(len(self._titles))]
        # A column that the fit asks for by its title keeps that, since the cell below may be its unit.
        self._asked = [
            bool(_count([title], self._others)) and (not i or self._titles[i - 1] != title)
            for i, title in enumerate(self._titles)
        ]
        cells = [
            title if asked else name or (title if not _count([title], self._others) else "")
            for title, name, asked in zip(self._titles, self._names, self._asked, strict=True)
        ]
        self.header = replace(header, cells=cells)

    def _holds_names(self, row: list[str]) -> bool:
        """Whether the row below the titles names their columns, in words or by counting, and is no sample."""
        melted = [
            [at(row, i) for i, title in enumerate(self._titles) if _count([title], [pick])]
            for pick in self._melt.columns
        ]
        beside = {title: at(row, i) for i, title in enumerate(self._titles) if not _count([title], self._melt.columns)}
        if any(is_value(cell) or (cell and _count([title], self._request.labelled)) for title, cell in beside.items()):
            return False
        in_words = not any(is_value(cell) for cells in melted for cell in cells)
        counted = bool(beside) and all(cells == [str(n + 1) for n in range(len(cells))] for cells in melted)
        return (in_words or counted) and any(sum(not is_missing(c) for c in set(cells)) > 1 for cells in melted)

    def column_sets(self) -> list[ColumnSet]:
        groups = self._evened([self._group(pick) for pick in self._melt.columns])
        readings = [index for group in groups for index in group.readings]
        if len(set(readings)) < len(readings):
            raise self.header.fault(
                "melt.columns names one column twice, so its readings would count double. Name it once."
            )
        sets = []
        for number, (title, own_readings, own) in enumerate(groups):
            indices = own | self._shared(
                [name for name in self._others if name not in own], readings, number, len(groups)
            )
            for index in own_readings:
                caption = " ".join(dict.fromkeys(filter(None, (title, self._names[index])))) + f" in column {index + 1}"
                sets.append(ColumnSet(indices | {self._melt.into: index}, title, caption))
        self._check_unused({index for own in sets for index in own.indices.values()}, groups)
        return sets

    def _only(self, cells: Sequence[str], columns: Sequence[int]) -> Header:
        return replace(self.header, cells=[cell if index in columns else "" for index, cell in enumerate(cells)])

    def _shared(self, names: list[str], readings: list[int], number: int, count: int) -> dict[str, int]:
        """The columns beside the groups. A name that stands once for each of the groups goes with them in turn."""
        cells, columns = self.header.cells, [index for index in range(len(self._titles)) if index not in readings]
        for name in names:
            if len(twins := [index for index in columns if fold(cells[index]) == fold(name)]) == count:
                columns = [index for index in columns if index not in twins or index == twins[number]]
        needed = [name for name in names if name in self._request.needed]
        return match(self._only(cells, columns), names, needed) if needed else self._only(cells, columns).match(names)

    def _group(self, pick: str) -> _Group:
        for key in (str, fold):
            for level in (self._titles, self._names):
                if columns := [index for index, cell in enumerate(level) if cell and key(cell) == key(pick)]:
                    own = self._only(self._names, columns).match([n for n in self._others if position(n) is None])
                    rest = [index for index in columns if index not in own.values()]
                    return _Group(level[columns[0]], self._readings(rest) if len(columns) > 1 else columns, own)
        if (index := position(pick)) is None or index >= len(self._titles):
            raise absent(self.header, pick, [*self._titles, *self._names])
        if pick[1:] in self._titles and self._titles[index] != pick[1:]:
            self._warn(
                f'in melt.columns, {pick[1:]} is a position. For the column with that title, write "{pick[1:]}".'
            )
        return _Group(self._titles[index] or self._names[index] or pick, [index], {})

    def _readings(self, columns: list[int]) -> list[int]:
        """Those of the columns under one title that hold its replicates."""
        if named := [index for index in columns if fold(self._names[index]) == fold(self._melt.into)]:
            return named
        names = {index: self._names[index] for index in columns if not self._holds_notes(index)}
        if words := summary_words(names.values()):
            listing = ", ".join(map(quote, sorted(words)))
            if not (names := {index: name for index, name in names.items() if name not in words}):
                raise self.header.fault(f"a title stands only over {listing}. Give the one to fit as melt.into.")
            self._warn(f"melt leaves out the columns named {listing}, as summaries.")
        title = self._titles[columns[0]].lower()
        distinct = [*dict.fromkeys(filter(None, names.values()))]
        if len(distinct) > 1 and not all(_REPLICATE.fullmatch(name.lower().removeprefix(title)) for name in distinct):
            self._warn(
                f"melt takes {', '.join(map(quote, distinct))} for replicates. To fit just one of them, give its name "
                "as melt.into. If they are replicates, name them r1, r2 and so on."
            )
        over = self._top.spread(self._top.above, self._top.line_above) if self._line == self._top.header.line else []
        if len(groups := [*dict.fromkeys(filter(None, (at(over, index) for index in names)))]) > 1:
            self._warn(f"melt pools the columns under {' and '.join(map(quote, groups))}, since they have one title.")
        return list(names)

    def _holds_notes(self, index: int) -> bool:
        """Whether a column has words and no numbers, and is not named as a replicate is."""
        cells = [cell for row in self._top.below if not is_missing(cell := at(row, index))]
        name = self._names[index].lower()
        return bool(cells and name) and not self._top.has_numbers(index) and not _REPLICATE.fullmatch(name)

    def _evened(self, groups: list[_Group]) -> list[_Group]:
        """Unless a title is merged or its columns have names, only their number shows where it ends.

        So it ends at an empty column, and the last title has one column if all the others do. `_check_unused` says so.
        """
        merged = {span.columns.start for span in self.header.sheet.merged if self._line in span.lines}
        if any(self._names) or merged:
            return groups
        for number, group in enumerate(groups):
            empty = [index for index in group.readings[1:] if not any(at(row, index) for row in self._top.below)]
            if empty and any(self._top.has_numbers(index) for index in group.readings if index > empty[0]):
                groups[number] = group._replace(readings=[index for index in group.readings if index < empty[0]])
        widths = [sum(map(self._top.has_numbers, group.readings)) for group in groups]
        last = max(range(len(groups)), key=lambda number: groups[number].readings[0])
        if set(widths[:last] + widths[last + 1 :]) == {1}:
            groups[last] = groups[last]._replace(readings=groups[last].readings[:1])
        elif len(set(widths)) > 1:
            listing = ", ".join(f"{quote(group.title)} {width}" for group, width in zip(groups, widths, strict=True))
            self._warn(
                f"the titles stand over different numbers of columns: {listing}. If that is right, name the columns."
            )
        return groups

    def _check_unused(self, used: set[int], groups: list[_Group]) -> None:
        """Numbers that are not read may show that the titles do not stand where they seem to."""
        readings = [index for group in groups for index in group.readings]
        for index in (index for index in range(min(readings)) if index not in used and self._top.has_numbers(index)):
            untitled = not self._titles[index] or (
                _count([self._titles[index]], self._others) and not self._asked[index]
            )
            if (
                untitled
                and self._names[index] in (self._names[own] for own in readings)
                and (index or self._names[index])
            ):
                raise self.header.fault(
                    f"column {index + 1} has no title. Put each title over the first of its columns."
                )
        named = used | {
            index for index, name in enumerate(self._names) if name and not _REPLICATE.fullmatch(name.lower())
        }
        for group in groups:
            warn_of_unread(
                self._top, self._titles, group.readings[0], named, "list their positions in melt.columns too"
            )

    def _warn(self, message: str) -> None:
        warn(self.header.fault(message))
