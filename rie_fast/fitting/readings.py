"""The readings of one measured name, with the numbers or columns that describe their noise."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.tables.cells import quote

if TYPE_CHECKING:  # the settings take the names of the noise models from noise.py, which reads these
    from rie_fast.fitting.data import Data

_MOST_NAMED = 3  # rows in a message


@dataclass(frozen=True, eq=False)
class Readings:
    name: str
    entry: dict[str, Any]  # the keys under fit.measured.NAME. One that is not given is None
    data: "Data"  # the rows that have a reading
    resolution: float  # the least share that the model can tell from none

    def __str__(self) -> str:
        return f"column {quote(self.entry['column'])}"

    def values(self, key: str = "column") -> np.ndarray:
        """For each row, the value of a key that gives a number or names a column."""
        rows, source = self.data.rows, self.entry[key]
        return rows[source].to_numpy(float) if isinstance(source, str) else np.full(len(rows), float(source))

    @property
    def in_per_cent(self) -> bool:
        return bool(self.entry["percent"]) or self.entry["column"] in self.data.percent

    def shares(self, key: str = "column") -> np.ndarray:
        """The values, over 100 if they are per cent."""
        return self.values(key) / (100 if self.entry["percent"] else 1)

    def error(self, message: str) -> StudyError:
        return StudyError(f"fit.measured.{self.name}: {message}")

    def demand(self, key: str, holds: np.ndarray, fix: str) -> None:
        """Refuse the first row in which the key's value does not hold."""
        if holds.all():
            return
        row, source = int(holds.argmin()), self.entry[key]
        if not isinstance(source, str):
            raise self.error(f"{source:g} is given, but {fix}")
        found = "no value" if np.isnan(value := self.values(key)[row]) else f"{value:g}"
        raise self.data.fault(row, f"column {quote(source)} has {found}, but {fix}")

    def cite(self, rows: np.ndarray, key: str = "column") -> str:
        """Some values and where they stand, for a message."""
        named = [f"{self.values(key)[row]:g} ({self.data.places[row]})" for row in rows[:_MOST_NAMED]]
        return "; ".join(named) + f"; and {len(rows) - len(named):,} more" * (len(rows) > len(named))
