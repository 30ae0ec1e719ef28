"""A record as it was read, from a file or from arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Series:
    """Times and readings, as which it unpacks. `unit` is empty if the times were plain numbers."""

    t: np.ndarray
    S: np.ndarray
    unit: str
    start: str = ""  # the date or the clock time from which `t` counts, in ISO form, if that is known

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.t, self.S))

    def skipping(self, kept: np.ndarray, skipped: np.ndarray, cause: str) -> str:
        """A sentence on the rows that had no reading. `kept` and `skipped` number the rows in one rising order."""
        t, unit = self.t, f" {self.unit}".rstrip()
        gaps = np.diff(t)[np.diff(np.searchsorted(skipped, kept)) > 0]
        bridged = (
            f"The longest gap, which a straight line bridges, is {gaps.max():g}{unit}"
            if gaps.size
            else "That leaves no gap between readings"
        )
        rows = f"{len(skipped):,} row{'s' * (len(skipped) > 1)}"
        return f"skipped {rows} with {cause}. {bridged}, and the record runs from {t[0]:.10g} to {t[-1]:.10g}{unit}."
