"""Which columns of a table of samples hold which names. A wide table is several such sets of columns, to be stacked."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rie_fast.errors import suggest
from rie_fast.tables.cells import is_missing, is_number, quote, warn
from rie_fast.tables.header import Header, fold, is_value, position
from rie_fast.tables.summaries import summary_words

_COUNTER = re.compile(r"\d+|\b[a-z]\b|[\W_]")  # by which the names of replicates differ


class Stacking(NamedTuple):
    """The key `melt`."""

    columns: Sequence[str]
    into: str
    label: str | None


@dataclass(frozen=True)
class Request:
    """The columns that a fit reads. Each is a name, or a position as in "#3"."""

    readings: Sequence[str]
    numbers: Sequence[str]  # the other columns that hold numbers or times
    labels: Sequence[str]
    chosen: Collection[str]  # those that `where` looks at
    melt: Stacking | None
    needs_readings: bool  # rows that are only to be predicted need none

    @property
    def names(self) -> list[str]:
        return [*dict.fromkeys((*self.readings, *self.numbers, *self.labels, *self.chosen))]

    @property
    def needed(self) -> list[str]:
        readings = self.readings if self.needs_readings else ()
        return [*dict.fromkeys((*readings, *self.numbers, *self.labels, *self.chosen))]


class Stack(NamedTuple):
    columns: dict[str, int]
    label: str = ""  # the name that stands over its reading


class Head(NamedTuple):
    """A header, with the row right above it and some of those below."""

    header: Header
    above: list[str]
    below: list[list[str]]
    line_above: int = 0
    line_below: int = 0  # on which the first of those ends


def lay_out(head: Head, request: Request) -> tuple[Header, list[Stack], Stacking | None]:
    """The header may come back with more names, and a line longer."""
    header, melt = head.header, request.melt
    if melt and not request.needs_readings and not _count([*header.cells, *head.above], melt.columns):
        melt = None  # rows that are to be predicted may be long, though the fitted table was wide
    elif not melt and request.needs_readings:
        melt = _repeated_under_titles(head, request.readings[0])
    if melt:
        return *_stacks(head, melt, request), melt
    found = _match(header, request.names, request.needed)
    for name in found.keys() & request.readings:
        _warn_of_unnamed(head, name, found)
    return header, [Stack(found)], None


def _count(cells: Sequence[str], names: Sequence[str]) -> int:
    """How many of the names stand among these cells."""
    return len(set(map(fold, names)) & set(map(fold, cells)))


def _match(header: Header, names: Sequence[str], needed: Sequence[str]) -> dict[str, int]:
    found = header.match(names)
    for name in needed or ([] if found or not header.line else names):
        if name not in found:
            raise _absent(header, name, header.cells)
    return found


def _absent(header: Header, name: str, cells: Sequence[str]) -> Exception:
    hint = suggest(name, filter(None, cells))
    hint = hint if hint.startswith("Did") else "Name one of them, or rename the column."
    return header.fault(f"there is no column {quote(name)} among {replace(header, cells=[*cells]).listing()}. {hint}")


def _at(cells: Sequence[str], index: int) -> str:
    return cells[index] if index < len(cells) else ""


def _spread(head: Head, titles: Sequence[str], line: int) -> list[str]:
    """Each title over the unnamed columns after it, as far as it is merged. pandas calls them "Unnamed: 3" or "x.1"."""
    merged = {span.columns.start: span.columns for span in head.header.sheet.merged if line in span.lines}
    spread, start = list[str](), 0
    for index in range(max(map(len, (titles, head.header.cells, *head.below)))):
        title, last = _at(titles, index), spread[start] if spread else ""
        if title and not re.fullmatch(rf"Unnamed: \d+\w*|{re.escape(last)}\.\d+" if not is_number(last) else "", title):
            start, last = index, title
        spread.append(last if index in merged.get(start, [index]) else "")
    return spread


def _warn_of_unnamed(head: Head, name: str, found: dict[str, int]) -> None:
    header, own = head.header, found[name]
    spread = _spread(head, header.cells, header.line)
    beside = [index for index, title in enumerate(spread) if title and title == spread[own] and index > own]
    beside = [i for i in beside if i not in found.values() and any(is_number(_at(row, i)) for row in head.below)]
    if beside and position(name) is None:
        warn(
            header.fault(
                f"only column {own + 1} is read as {quote(name)}, but that name also stands over the numbers in column "
                f"{' and '.join(str(index + 1) for index in beside)}. If those are replicates, write melt = "
                f'{{ columns = ["{name}"], into = "{name}" }}. If not, give them a name.'
            )
        )


def _repeated_under_titles(head: Head, name: str) -> Stacking | None:
    """A table may repeat its columns for each group, side by side."""
    spread = _spread(head, head.above, head.line_above)
    titles = [spread[index] for index, cell in enumerate(head.header.cells) if fold(cell) == fold(name)]
    if len(set(titles)) < 2 or not all(titles):
        return None
    listing = ", ".join(f'"{title}"' for title in dict.fromkeys(titles))
    warn(
        head.header.fault(
            f"column {quote(name)} stands under each of {listing}, and all of them are fitted as one group. To tell "
            f'them apart, write melt = {{ columns = [{listing}], into = "{name}", label = "group" }}, '
            'and use by = "group".'
        )
    )
    return Stacking(list(dict.fromkeys(titles)), name, None)


def _levels(head: Head, melt: Stacking, request: Request) -> tuple[Header, list[str], list[str]]:
    """The header down to its last line, the title over each column, and each column's own name under that, if any."""
    header = head.header
    if _count(head.above, melt.columns) > _count(header.cells, melt.columns):
        return header, _spread(head, head.above, head.line_above), header.cells
    titles, row = _spread(head, header.cells, header.line), next(iter(head.below), [])
    groups = [[_at(row, i) for i, own in enumerate(titles) if own and fold(own) == fold(name)] for name in melt.columns]
    others = {i: _at(row, i) for i, title in enumerate(titles) if fold(title) not in map(fold, melt.columns)}
    named = all(not is_value(cell) for cells in (*groups, others.values()) for cell in cells) and not any(
        cell and fold(titles[i]) in map(fold, request.labels) for i, cell in others.items()
    )
    counted = others and not any(others.values()) and all(c == list(map(str, range(1, len(c) + 1))) for c in groups)
    if header.line and (named or counted) and any(sum(not is_missing(cell) for cell in set(own)) > 1 for own in groups):
        return replace(header, last_line=head.line_below), titles, row
    return header, titles, []


def _stacks(head: Head, melt: Stacking, request: Request) -> tuple[Header, list[Stack]]:
    header, titles, own_names = _levels(head, melt, request)
    names = [_at(own_names, index) or title for index, title in enumerate(titles)]
    others = [name for name in request.names if name not in (melt.into, melt.label)]
    groups: list[tuple[str, dict[str, int], list[int]]] = []
    for pick in melt.columns:
        under, label = _under(pick, titles, names)
        if not under:
            raise _absent(header, pick, list(dict.fromkeys((*titles, *names))))
        # A group may have its own column of doses, or of sigma.
        own = _only(header, own_names, under).match([name for name in others if position(name) is None])
        readings = [index for index in under if fold(_at(own_names, index)) == fold(melt.into)]
        rest = [index for index in under if index not in own.values() and not _holds_notes(head, own_names, index)]
        groups.append((label, own, readings or (_replicates(header, own_names, rest) if len(under) > 1 else under)))
    stacked = [index for _, _, readings in groups for index in readings]
    if len(set(stacked)) < len(stacked):
        raise header.fault("melt.columns names one column twice, so its readings would count double. Name it once.")
    for index in (index for index, title in enumerate(titles) if not title and index < min(stacked, default=0)):
        if names[index] and names[index] in (names[own] for own in stacked) and index not in stacked:
            raise header.fault(f"column {index + 1} has no title. Put each title over the first of its columns.")
    header, stacks = replace(header, cells=names), []
    outside = _only(header, names, [index for index in range(len(names)) if index not in stacked])
    for label, own, readings in groups:
        left = [name for name in others if name not in own]
        shared = _match(outside, left, [name for name in left if name in request.needed]) if left else {}
        stacks += [Stack(own | shared | {melt.into: index}, label) for index in readings]
    return header, stacks


def _under(pick: str, titles: list[str], names: list[str]) -> tuple[list[int], str]:
    """The columns that a title, a name or a position stands for, and their label."""
    for key in (str, fold):
        for level in (titles, names):
            if under := [index for index, cell in enumerate(level) if cell and key(cell) == key(pick)]:
                return under, level[under[0]]
    index = position(pick)
    return ([index], titles[index] or names[index] or pick) if index is not None and index < len(names) else ([], "")


def _holds_notes(head: Head, names: Sequence[str], index: int) -> bool:
    """Whether a column under a title has a name of its own, and words but no numbers."""
    cells = [cell for row in head.below[1:] if not is_missing(cell := _at(row, index))]
    stems = [_COUNTER.sub("", name.lower()) for name in names]
    return bool(cells) and not any(map(is_value, cells)) and bool(_at(stems, index)) and stems.count(stems[index]) == 1


def _only(header: Header, names: Sequence[str], columns: Sequence[int]) -> Header:
    return replace(header, cells=[name if index in columns else "" for index, name in enumerate(names)])


def _replicates(header: Header, names: list[str], columns: list[int]) -> list[int]:
    """Those of the columns under one title that are no summary of the others."""
    own = {index: _at(names, index) for index in columns}
    if words := summary_words(own.values()):
        if not (own := {index: name for index, name in own.items() if name not in words}):
            listing = ", ".join(map(quote, sorted(words)))
            raise header.fault(f"a title stands only over {listing}. Give the name of the one to fit as melt.into.")
        warn(header.fault(f"melt leaves out the columns named {', '.join(map(quote, sorted(words)))}, as summaries."))
    if len({_COUNTER.sub("", name.lower()) for name in own.values() if name}) > 1:
        listing = ", ".join(map(quote, own.values()))
        warn(header.fault(f"melt takes {listing} for replicates. To fit just one of them, give its name as melt.into."))
    return list(own)
