"""Records and tables of cases, read as people save them. What could be read in two ways is refused."""

from collections.abc import Collection, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables import times
from rie_fast.tables.body import Body
from rie_fast.tables.cells import Column, fault, is_missing, is_number, quote, warn
from rie_fast.tables.dates import is_date
from rie_fast.tables.extent import SUMMARY, value_rows
from rie_fast.tables.files import Options, hidden_rows, read_sheets
from rie_fast.tables.header import Header, find_header, is_value, misspelt
from rie_fast.tables.instants import start_of
from rie_fast.tables.plain import plain_record
from rie_fast.tables.positions import header_by_position
from rie_fast.tables.series import Series
from rie_fast.tables.sheets import Sheet

Pick = str | int
"""A name, or a position from 1."""

_DAY_COUNTS = 40_000, 55_000  # the years 2009 to 2050, as a spreadsheet shows a date that has lost its format
_EXACT_INTEGERS = 2**53


def read_record(
    path: Path,
    time: Pick | Sequence[Pick] = "t",
    stimulus: Pick = "S",
    *,
    every: float | None = None,
    time_format: str | None = None,
    time_unit: str | None = None,
    **keys: Any,
) -> Series:
    """Dates and clock times count from the first row. `every` replaces `time`, and puts the rows that far apart.

    `keys` are those of `Options`.
    """
    options, start = Options(**keys), ""
    decimal, picks = options.decimal, [] if every else [time] if isinstance(time, Pick) else list(time)
    header, indices = _locate(read_sheets(path, options), [*picks, stimulus], path, decimal)
    if len(picks) == 1 and not time_format and (plain := plain_record(header, indices[0], indices[1], decimal)):
        t, S, start = plain
        if start:
            return Series(t / times.UNITS[time_unit or "s"], S, time_unit or "s", start)
        if not (time_unit or _counts_days(t)):
            return Series(t, S, "")

    body = Body.read(header, indices)
    readings = body.column(indices[-1])
    clock = times.joined([body.column(index) for index in indices[:-1]]) if picks else readings

    def is_time(cell: str) -> bool:
        return is_value(cell) or bool(time_format and picks and times.fits(cell, time_format))

    rows = value_rows(body, clock, readings, is_time)
    if rows:
        body.check(body.lines[rows[0]], body.lines[rows[-1]])
    clock, readings = clock.take(rows), readings.take(rows)
    present = readings.present() & ~hidden_rows(header.sheet, np.asarray(readings.lines), options)
    if present.sum() < 2:
        raise header.fault(f"a record needs at least two rows with a value in column {quote(readings.name)}. Add them.")
    values = readings.take(np.flatnonzero(present))
    S = body.numbers(values, [clock], decimal)

    if every:
        t, skipped = evenly(body, readings, every)
        t, unit = t[present], ""
    else:
        # A row without a reading still shows when the record began, and that midnight has passed.
        timed = present.copy()
        timed[~present] = [is_time(clock.cells[row]) for row in np.flatnonzero(~present)]
        t, unit = _times(body, stamps := clock.take(np.flatnonzero(timed)), values, time_format, time_unit, decimal)
        start = start_of(stamps, time_format, t[-1] * times.UNITS[unit]) if unit else ""
        t, skipped = t[present[timed]], []
        _check_order(clock.take(np.flatnonzero(present)), t, bool(unit))
    if not unit and (time_unit or time_format):
        raise header.fault(
            "the times are plain numbers, which are used as they stand. Remove time_unit and time_format, "
            "which are for a column of dates or clock times."
        )
    series = Series(t, S, unit, start)
    if skipped := sorted([*skipped, *np.asarray(readings.lines)[~present].tolist()]):
        visible = "visible " * (options.hidden == "skip")
        cause = f"no {visible}reading in column {quote(readings.name)} (the first on line {skipped[0]})"
        warn(f"{readings.source}: {series.skipping(np.asarray(values.lines), np.array(skipped), cause)}")
    return series


def read_cases(path: Path, names: Collection[str], **keys: Any) -> dict[str, np.ndarray]:
    """The columns that match `names`, keyed by the proper name, in file order. `keys` are those of `Options`."""
    options = Options(**keys)
    header = find_header(read_sheets(path, options), names, 1, path)
    found = header.match(names)
    if not found:
        hints = [f"Did you mean '{name}'?" for cell in header.cells if (name := misspelt(cell, names))]
        hint = hints[0] if hints else f"Name the columns after parameters: {', '.join(names)}."
        raise header.fault(f"no column among {header.listing()} is a parameter of the study. {hint}")
    body = Body.read(header, list(found.values()))
    body.check()
    if not body.lines:
        raise header.fault("there are no cases below the header. Add a row for each.")

    extras = body.extras().values()
    for extra in extras:
        for row, cell in list(enumerate(extra.cells))[-3:]:
            if SUMMARY.fullmatch(cell) and extra.cells.count(cell) == 1:
                raise extra.fault(row, "seems to mark a summary, not a case. Delete the row, or relabel it.")

    ignored = [column.name for column in extras if any(map(is_number, column.cells))]
    if message := misspelling(ignored, [name for name in names if name not in found]):
        raise header.fault(message)
    if not len(rows := np.flatnonzero(~hidden_rows(header.sheet, np.asarray(body.lines), options))):
        raise header.fault('every case is hidden. Show some, or write hidden = "keep".')
    columns = [body.column(index).take(rows) for index in found.values()]
    cases = {name: body.numbers(column, columns, options.decimal) for name, column in zip(found, columns, strict=True)}
    warn_of_ignored(header.sheet.source, ignored)
    return cases


def misspelling(ignored: list[str], unused: list[str]) -> str | None:
    """What to say if a column of numbers was probably meant for a parameter."""
    for cell in ignored:
        if name := misspelt(cell, unused):
            return (
                f"column {quote(cell)} is not a parameter of the study. Did you mean '{name}'? "
                "If not, give it a clearly different name."
            )
    return None


def warn_of_ignored(source: str, ignored: list[str]) -> None:
    if ignored:
        warn(
            f"{source}: these columns hold numbers but are not parameters of the study, "
            f"and are ignored: {', '.join(map(quote, ignored))}."
        )


def _locate(sheets: list[Sheet], picks: list[Pick], path: Path, decimal: str | None) -> tuple[Header, list[int]]:
    """The header, and the index of each picked column. The last is the stimulus, and the others give the time."""
    if len(set(picks)) < len(picks):
        raise StudyError(f"{path}: time and stimulus are both {max(picks, key=picks.count)!r}. Name different columns.")
    if names := [pick for pick in picks if isinstance(pick, str)]:
        header = find_header(sheets, names, len(names), path)
    else:
        header = header_by_position(sheets, [int(pick) - 1 for pick in picks], path, decimal)
    found, indices = header.match(names), []
    for key, pick in zip(["time"] * (len(picks) - 1) + ["stimulus"], picks, strict=True):
        index = found.get(pick, -1) if isinstance(pick, str) else pick - 1
        if not 0 <= index < len(header.cells):
            evenly = " For rows at equal intervals, write time = { every = 1 }." if key == "time" else ""
            raise header.fault(
                f"there is no column {pick!r} among {header.listing()}. "
                f'Name one in the study with {key} = "...", or give its position, from 1.{evenly}'
            )
        if index in indices:
            raise header.fault(f"time and stimulus are both column {index + 1}. Name different columns.")
        indices.append(index)
    return header, indices


def evenly(body: Body, readings: Column, every: float) -> tuple[np.ndarray, list[int]]:
    """The time of each row, and the empty lines that stand for missing readings."""
    lines, empty = np.asarray(readings.lines), np.asarray(body.empty_lines)
    empty = empty[(lines[0] < empty) & (empty < lines[-1])]
    if len(lines) > 2 and (np.diff(lines) == 2).all():  # double-spaced, as doubled line ends leave a file
        empty = empty[:0]
    if empty.size and body.header.named > 1:
        raise fault(
            readings.source,
            int(empty[0]),
            "the empty row may or may not take its turn in time. Write NaN for a missing reading, or delete the row.",
        )
    counts, step = np.arange(len(lines)) + np.searchsorted(empty, lines), Fraction(repr(every))
    exact = max(step.numerator * int(counts[-1]), step.denominator) < _EXACT_INTEGERS  # so that 3 × 0.1 is 0.3
    return counts * step.numerator / step.denominator if exact else counts * float(every), empty.tolist()


def _times(
    body: Body, clock: Column, readings: Column, time_format: str | None, unit: str | None, decimal: str | None
) -> tuple[np.ndarray, str]:
    first = clock.cells[0]
    if not time_format and (is_number(first) or not times.is_time(first)):
        if not (is_number(first) or is_missing(first) or first.startswith(("#", "="))):
            raise clock.fault(0, f"is not a finite number, a date or a time. {times.FIX}")
        t = body.numbers(clock, [readings], decimal)
        warn_of_day_counts(clock, t)
        return t, ""
    if times.is_clock(first):
        _refuse_separate_dates(body, clock)
    return times.seconds(clock, time_format) / times.UNITS[unit or "s"], unit or "s"


def _counts_days(t: np.ndarray) -> bool:
    return _DAY_COUNTS[0] < t.min() and t.max() < _DAY_COUNTS[1]


def warn_of_day_counts(clock: Column, t: np.ndarray) -> None:
    if _counts_days(t):
        cause = (
            "looks like a spreadsheet's count of days, and is used as it stands. If it is, format the column as dates."
        )
        warn(clock.fault(0, cause))


def _check_order(clock: Column, t: np.ndarray, dated: bool) -> None:
    rising = t[1:] >= t[:-1] if t[-1] > t[0] else t[1:] > t[:-1]
    if not rising.all():
        row = int(rising.argmin()) + 1
        cause = "repeats" if t[row] == t[row - 1] else "runs backwards from"
        fix = "Time must increase: sort the rows, or correct or delete one."
        if dated:
            fix += (
                " Over several days add the date, and across a clock change add the zone, such as +01:00."
                " If day and month are swapped, give time_format."
            )
        raise clock.fault(row, f"{cause} {quote(clock.cells[row - 1])} on line {clock.lines[row - 1]}. {fix}")
    if (crowded := np.flatnonzero(t[2:] == t[:-2])).size:
        warn(
            f"{clock.source}: three or more rows have the time {quote(clock.cells[crowded[0]])}, from line "
            f"{clock.lines[crowded[0]]}. They are read as instant changes. If time passes there, give it in full."
        )


def _refuse_separate_dates(body: Body, clock: Column) -> None:
    """Clock times alone would lose the days that pass in a column of dates."""
    for extra in body.extras(clock.lines[0], clock.lines[-1]).values():
        dates = {cell.removesuffix(times.MIDNIGHT) for cell in extra.cells if cell}
        if len(dates) > 1 and all(map(is_date, dates)):
            raise body.header.fault(
                f"the dates in column {quote(extra.name)} change, but column {quote(clock.name)} holds "
                f'only the time of day. Name both: time = ["{extra.name}", "{clock.name}"].'
            )
