"""A DataFrame as a record or as a table of cases. Its columns are matched as a file's are."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from rie_fast.tables.cells import quote
from rie_fast.tables.header import Header
from rie_fast.tables.read import misspelling, warn_of_ignored
from rie_fast.tables.sheets import Worksheet


def frame_columns(frame: pd.DataFrame, key: str) -> tuple[Header, list[Any]]:
    """The names and the values, with each level of the index that has a name of its own."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    values = [frame.iloc[:, index] for index in range(frame.shape[1])]
    values += [frame.index.get_level_values(name).to_series() for name in levels]
    return Header(Worksheet(key, []), 0, 0, [str(name).strip() for name in (*frame.columns, *levels)]), values


def frame_record(frame: pd.DataFrame) -> tuple[Any, Any]:
    """The columns t and S. An index of dates or durations will do for t."""
    header, values = frame_columns(frame, "protocol")
    dated = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
    # Beside such an index, a column T is likelier a temperature than the time.
    found = header.match(("S",) if dated and "t" not in header.cells else ("t", "S"))
    for name in ("S",) if dated else ("t", "S"):
        if name not in found:
            raise header.fault(
                f"the DataFrame has no column '{name}' among {header.listing()}. "
                'Rename one, or pass {"t": frame["..."], "S": frame["..."]}.'
            )
    return values[found["t"]] if "t" in found else frame.index, values[found["S"]]


def frame_cases(frame: pd.DataFrame, names: Collection[str]) -> dict[str, np.ndarray]:
    header, values = frame_columns(frame, "cases")
    found = header.match(names)
    numeric = [index for index, column in enumerate(values) if column.dtype.kind in "iuf"]
    ignored = [header.cells[index] for index in numeric if index not in found.values()]
    if message := misspelling(ignored, [name for name in names if name not in found]):
        raise header.fault(message)
    if not found:
        raise header.fault(f"no column among {header.listing()} is a parameter. Name them from: {', '.join(names)}.")
    cases = {}
    for name, index in found.items():
        column, title = values[index].infer_objects(), quote(header.cells[index])
        if column.isna().any():
            label = frame.index[int(column.isna().argmax())]
            raise header.fault(f"column {title} has no value in row {label}. Fill it in or drop the row.")
        if column.dtype.kind not in "iuf" and len(column):
            raise header.fault(f"column {title} holds {column.dtype}, not numbers. Convert it with pd.to_numeric.")
        cases[name] = column.to_numpy(float)
    warn_of_ignored("cases", ignored)
    return cases
