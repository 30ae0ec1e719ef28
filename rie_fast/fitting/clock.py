"""Putting the rows on the protocol's clock: dates and durations, and the samples of a table that holds its stimulus."""

from dataclasses import replace

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.fitting.data import Data
from rie_fast.fitting.settings import Settings, Stimulus, Time
from rie_fast.model.loading import Record
from rie_fast.model.study import Study
from rie_fast.tables.cells import Column, warn
from rie_fast.tables.instants import DURATION, MICROSECONDS, instants, written
from rie_fast.tables.times import UNITS

_INSTANT = 1e-10  # of a sample's times. A change that takes no time gets so much, so that each row has its own moment


def check_time_keys(data: Data, settings: Settings, study: Study) -> None:
    """Plain numbers are used as they stand. Their unit may only confirm that of a dated record."""
    if (time := settings.time) and not data.clock and (time.start or (time.time_unit and not _record(settings, study))):
        raise data.fault(
            0,
            "the times are plain numbers, which are used as they stand. Remove start and time_unit, which are for "
            "dates and durations, or write the times as such.",
        )


def _record(settings: Settings, study: Study) -> Record | None:
    """The study's, if it was read from dates or durations and is used."""
    protocol = study.system.protocol
    return protocol if isinstance(protocol, Record) and protocol.unit and not settings.stimulus else None


def timed(data: Data, settings: Settings, study: Study) -> tuple[Data, Settings]:
    """The settings come back with the start and the unit that were used, so that later rows count alike."""
    record = _record(settings, study)
    if (time := settings.time) and data.times is not None:
        if record and UNITS[time.time_unit or record.unit] != UNITS[record.unit]:
            raise StudyError(f"fit.time_unit: the study's record counts in '{record.unit}'. Give both the same unit.")
        if data.clock:
            data, time = _counted(data, time, record)
            settings = replace(settings, time=time)
        elif record and record.start and record.unit == "s" and time.column and not time.time_unit:
            warn(
                f"fit.time: the numbers in column {time.column!r} are read as seconds since {record.start}, when the "
                'record begins. To confirm that, write time_unit = "s". If they are dates, give time_format.'
            )
    return with_records(data, settings.stimulus) if settings.stimulus else data, settings


def _counted(data: Data, time: Time, record: Record | None) -> tuple[Data, Time]:
    assert data.times is not None
    unit, start = time.time_unit or (record.unit if record else "s"), time.start or (record.start if record else "")
    if data.samples is not None:  # each sample counts from its first row, as a record does
        origin = data.times[np.unique(data.samples, return_index=True)[1]][data.samples]
    else:
        origin, start = _origin(data, start, record is not None and not time.start)
    times = (data.times - origin) / (MICROSECONDS * UNITS[unit])
    remark = f"The times are {data.clock}, counted in '{unit}'" + f" from {start}" * bool(start) + "."
    data = replace(data, rows=data.rows.assign(**{str(time.column): times}), times=times, clock="")
    time = time.model_copy(update={"time_unit": unit, "start": start or None})
    return replace(data, remarks=(*data.remarks, remark)), time


def _origin(data: Data, start: str, of_a_record: bool) -> tuple[float, str]:
    """The moment at which the protocol begins, and the same in words."""
    assert data.times is not None
    if not start and data.clock == DURATION:
        return 0.0, ""
    if not start and of_a_record:
        raise StudyError(
            "fit.time: the record's first date is ambiguous. Give protocol.time_format, or fit.time.start."
        )
    if not start:
        start = written(data.times.min(), data.clock)
        warn(
            f"fit.time: the dates count from the earliest, {start}, since the study has no dated record. "
            f'Say when the protocol begins, as in time = {{ column = ..., start = "{start}" }}.'
        )
    (origin,), kind = instants(Column("fit.time", "start", [start], [1]), None)
    if kind == data.clock:
        return origin, start
    if data.clock == DURATION:
        warn(
            f"fit.time: the times have no date, so they are read as the time that has passed since {start}. "
            'To confirm that, give fit.time start = "0:00:00". If they are times of day, add their dates.'
        )
        return 0.0, "0:00:00"
    raise data.fault(0, f"the times are {data.clock}, but the protocol's start is {start}. Write both alike.")


def with_records(data: Data, stimulus: Stimulus) -> Data:
    """The rows of each sample, in their order, are its record. Without times they lie one unit apart."""
    assert data.samples is not None
    times, loads, records = np.empty(len(data.rows)), data.rows[stimulus.column].to_numpy(float), []
    order = np.argsort(data.samples, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(data.samples[order])) + 1):
        t = np.arange(len(rows), dtype=float) if data.times is None else data.times[rows]
        if (back := np.flatnonzero(np.diff(t) < 0)).size:
            raise data.fault(
                rows[back[0] + 1],
                "the time runs backwards. Sort the rows. If a new sample begins here, give its column as stimulus.by.",
            )
        instant, S = _INSTANT * (np.abs(t).max() or 1), loads[rows]
        times[rows] = t = t + instant * (np.arange(len(t)) - np.searchsorted(t, t))
        if (back := np.flatnonzero(np.diff(t) <= 0)).size:
            raise data.fault(rows[back[0] + 1], "the times lie too close for their size. Count them from the start.")
        if stimulus.start is not None or len(t) == 1:
            t, S = np.append(t[0] - instant, t), np.append(S[0] if stimulus.start is None else stimulus.start, S)
        records.append(Record(t.copy(), S))
    return replace(data, times=times, records=tuple(records))
