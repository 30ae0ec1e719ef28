"""The rows of a fit, and where each came from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rie_fast.errors import StudyError
from rie_fast.model.loading import Record


@dataclass(frozen=True, eq=False)
class Data:
    rows: pd.DataFrame  # columns of floats, or of text. A missing reading is NaN
    times: np.ndarray | None
    places: list[str]  # where each row came from, for messages
    files: tuple[str, ...] = ()
    blank: int = 0  # rows that were left out, as they have no reading at all
    remarks: tuple[str, ...] = ()  # for the report: what was read, and what was left out
    percent: tuple[str, ...] = ()  # the columns whose per cent signs have made them shares
    clock: str = ""  # the kind of the times, while they are still `Instants` and not on the protocol's clock
    samples: np.ndarray | None = None  # if the table holds its own stimulus: the number of each row's sample
    records: tuple[Record, ...] = ()  # and the stimulus of each sample

    def fault(self, row: int, message: str) -> StudyError:
        return StudyError(f"{self.places[row]}: {message}")

    def take(self, rows: np.ndarray) -> "Data":
        times, samples = (None if array is None else array[rows] for array in (self.times, self.samples))
        places = [self.places[row] for row in rows]
        return replace(self, rows=self.rows.iloc[rows], times=times, places=places, samples=samples)

    def followed_by(self, other: "Data") -> "Data":
        times = samples = None
        if self.times is not None and other.times is not None:
            times = np.concatenate([self.times, other.times])
        if self.samples is not None and other.samples is not None:
            samples = np.concatenate([self.samples, len(self.records) + other.samples])
        rows, records = pd.concat([self.rows, other.rows], ignore_index=True), self.records + other.records
        return replace(
            self, rows=rows, times=times, places=self.places + other.places, samples=samples, records=records
        )
