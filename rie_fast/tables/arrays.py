"""A record from arrays in memory."""

from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables.cells import duration, warn
from rie_fast.tables.series import Series


def array_record(times: Any, readings: Any) -> Series:
    """Check and copy the arrays. Dates and durations become seconds since the first. NaN or a mask skips a reading."""
    try:
        (t, unit, start), S = _times(times), _floats(readings)
    except (TypeError, ValueError, OverflowError) as error:
        raise StudyError(f"protocol: a record's t and S must be arrays of numbers ({error}).") from None
    if t.ndim != 1 or t.shape != S.shape:
        raise StudyError(f"protocol: a record needs t and S of one length. Their shapes are {t.shape} and {S.shape}.")
    missing = np.isnan(S)
    kept, skipped = np.flatnonzero(~missing), np.flatnonzero(missing)
    if len(kept) < 2 and skipped.size:
        raise StudyError(f"protocol: S[{skipped[0]}] is nan or masked, and a record needs two readings. Fill it in.")
    for name, values in (("t", t), ("S", S)):
        if (bad := np.flatnonzero(~np.isfinite(values) & ~missing)).size:
            found = f"{values[bad[0]]}{' or masked' * bool(np.isnan(values[bad[0]]))}"
            raise StudyError(f"protocol: {name}[{bad[0]}] is {found}. Fill or drop that entry.")
    series = Series(t[kept], S[kept], unit, start)
    if (bad := kept[1:][np.diff(series.t) < 0]).size:
        raise StudyError(f"protocol: time must increase, but t[{bad[0]}] does not. Sort the record.")
    if skipped.size:
        warn(f"protocol: {series.skipping(kept, skipped, f'no reading (the first is S[{skipped[0]}])')}")
    return series


def _floats(given: Any) -> np.ndarray:
    if hasattr(given, "to_numpy") and hasattr(given, "isna"):  # pandas has a missing value of its own
        given = np.where(given.isna(), np.nan, given.to_numpy(object)) if given.isna().any() else given
    values = np.ma.asarray(given) if np.ma.isMaskedArray(given) else np.asarray(given)
    if values.dtype.kind in "Mmc":
        raise TypeError(f"not of {values.dtype}")
    return np.ma.filled(values.astype(float), np.nan)


def _times(given: Any) -> tuple[np.ndarray, str, str]:
    zoned = getattr(getattr(given, "dtype", None), "tz", None) is not None
    t = np.array(given, f"datetime64[{given.dtype.unit}]") if zoned else np.array(given)
    masked = np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else np.zeros(t.shape, bool)
    if t.dtype == object and t.ndim == 1 and any(isinstance(item, date | timedelta) for item in t[:1]):
        zoned, t = getattr(t[0], "tzinfo", None) is not None, _stamps(t)
    if t.dtype.kind not in "Mm":
        return _floats(given), "", ""
    known = t[~(masked | np.isnat(t))]
    if not known.size:
        return np.full(t.shape, np.nan), "s", ""
    first = known[0].astype(f"{t.dtype.kind}8[us]")
    start = duration(first.item()) if t.dtype.kind == "m" else f"{first}{'Z' * zoned}"
    return np.where(masked, np.nan, (t - known[0]) / np.timedelta64(1, "s")), "s", start


def _stamps(items: np.ndarray) -> np.ndarray:
    """Python's and pandas' times as NumPy's. Python would subtract two times of one zone by their clocks."""
    import pandas as pd

    if isinstance(items[0], timedelta):
        return pd.to_timedelta(items).to_numpy()
    if len({item.tzinfo is None for item in items if isinstance(item, datetime) and item is not pd.NaT}) > 1:
        raise ValueError("only some of the times have a zone")
    if not all(isinstance(item, date) or item is None for item in items):
        raise ValueError("only some of the times are dates")
    return pd.to_datetime(items, utc=True).tz_localize(None).to_numpy()
