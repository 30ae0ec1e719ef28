"""A study's record, from a file, a DataFrame or a pair of arrays."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rie_fast.errors import StudyError, suggest
from rie_fast.model.loading import Record
from rie_fast.model.schema import Evenly, RecordFile
from rie_fast.tables.arrays import array_record


def is_frame(value: Any) -> bool:
    """Whether it is a DataFrame, found without importing pandas."""
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def read_record(protocol: Any, folder: Path) -> Record:
    if isinstance(protocol, Mapping) and not {"t", "S"} & set(protocol):
        return _from_file(RecordFile.read(protocol, "protocol"), folder)
    if is_frame(protocol):
        from rie_fast.tables.frames import frame_record

        series = array_record(*frame_record(protocol))
    elif set(protocol) == {"t", "S"}:
        series = array_record(protocol["t"], protocol["S"])
    else:
        raise StudyError('protocol: a record is {"t": array, "S": array}, or { file = "record.csv" }.')
    return Record(series.t, series.S, series.unit, start=series.start)


def _from_file(source: RecordFile, folder: Path) -> Record:
    from rie_fast.tables import read
    from rie_fast.tables.times import UNITS

    if source.time_unit not in (None, *UNITS):
        raise StudyError(f"protocol.time_unit: {source.time_unit!r} is unknown. {suggest(source.time_unit, UNITS)}")
    path = source.path(folder)
    series = read.read_record(
        path,
        source.time,
        source.stimulus,
        every=source.time.every if isinstance(source.time, Evenly) else None,
        time_format=source.time_format,
        time_unit=source.time_unit,
        **source.options,
    )
    return Record(series.t, series.S, series.unit, str(path), series.start)
