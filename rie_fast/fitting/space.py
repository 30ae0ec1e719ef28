"""The free values, and their coordinates: each runs from 0 at its lower bound to 1 at its upper, on its own scale.

The search sees only coordinates, so it does not depend on the user's units.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from rie_fast.fitting.settings import Free
from rie_fast.tables.labels import Label, spelt


class Unknown(NamedTuple):
    """A free parameter, or its value in one group."""

    parameter: str
    by: str | None = None
    label: Label | None = None

    @property
    def name(self) -> str:
        return self.parameter if self.label is None else f"{self.parameter}[{spelt(self.label)}]"


def listed(names: Sequence[str], most: int = 4) -> str:
    """Some of the free values, for a message."""
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


class Space:
    def __init__(self, free: dict[str, Free], rows: pd.DataFrame) -> None:
        self.unknowns = [
            Unknown(name, entry.by, label)
            for name, entry in free.items()
            for label in (sorted(set(rows[entry.by].tolist())) if entry.by else [None])
        ]
        self.names = [unknown.name for unknown in self.unknowns]
        self.size = len(self.unknowns)
        entries = [free[unknown.parameter] for unknown in self.unknowns]
        self.lower, self.upper = np.array([[entry.lower, entry.upper] for entry in entries], float).T
        self.logarithmic = np.array([entry.scale == "log" for entry in entries])
        self._origin = self._scaled(self.lower)
        self._span = self._scaled(self.upper) - self._origin

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        return np.log(values, out=np.array(values, float), where=self.logarithmic)

    def values(self, u: np.ndarray) -> np.ndarray:
        """Along the last axis. The ends are the bounds to the bit, since those may be a parameter's limits."""
        scaled = self._origin + u * self._span
        values = np.exp(scaled, out=scaled, where=self.logarithmic)
        values = np.where(u >= 0, np.maximum(values, self.lower), values)
        values = np.where(u <= 1, np.minimum(values, self.upper), values)
        return np.where(u == 0, self.lower, np.where(u == 1, self.upper, values))

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        return (self._scaled(values) - self._origin) / self._span

    def of(self, parameter: str) -> list[int]:
        return [index for index, unknown in enumerate(self.unknowns) if unknown.parameter == parameter]

    def share_rows(self, first: int, second: int) -> bool:
        """False if the two values belong to different groups of one column."""
        one, other = self.unknowns[first], self.unknowns[second]
        return one.by != other.by or one.label == other.label

    def groups(self) -> list[np.ndarray]:
        """For each group of rows, a mask of the values that are its own."""
        keys = [unknown[1:] for unknown in self.unknowns]
        return [np.array([key == group for key in keys]) for group in dict.fromkeys(keys) if group[0]]
