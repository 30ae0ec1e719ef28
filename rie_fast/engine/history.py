"""One loading as a function of time, in NumPy: its stimulus, its load and its true turning points."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rie_fast.engine.turning import insert_levels, turning_points
from rie_fast.formulas.parse import Formula
from rie_fast.model.loading import PROTOCOLS, RESPONSES, Record
from rie_fast.model.system import System


def monotone_above(system: System) -> float:
    """The stimulus above which no response is known to turn."""
    return max(RESPONSES[r].monotone_above if isinstance(r, str) else np.inf for r in system.responses)


@dataclass(frozen=True)
class History:
    """Time is a share `u` of the whole, from 0 to 1."""

    system: System
    values: Mapping[str, float]

    def time(self, u: np.ndarray) -> np.ndarray:
        record = self.system.protocol
        if isinstance(record, Record):
            return record.t[0] * (1 - u) + record.t[-1] * u
        return self.values["T"] * u

    def stimulus(self, count: np.ndarray, of: float = 1.0) -> np.ndarray:
        """S at u = count/of. Whole numbers put a node that ends a period exactly on its end."""
        protocol = self.system.protocol
        if isinstance(protocol, Record):
            return np.interp(self.time(count / of), protocol.t, protocol.S)
        if isinstance(protocol, Formula):
            return np.broadcast_to(protocol({**self.values, "t": self.time(count / of)}), count.shape)
        phase = count * self._periods % of
        return self._shaped(np.where((phase == 0) & (count > 0), of, phase), of)

    @property
    def _periods(self) -> float:
        return self.values["n_cycles"] if PROTOCOLS[str(self.system.protocol)].periodic else 1.0

    def _shaped(self, phase: np.ndarray, of: float = 1.0) -> np.ndarray:
        protocol = PROTOCOLS[str(self.system.protocol)]
        own = (self.values[name] for name in protocol.parameters)
        return self.values["S_max"] * protocol.shape(phase / of, (of - phase) / of, *own)

    def load(self, S: np.ndarray, mark: int = 0) -> np.ndarray:
        return np.broadcast_to(self.system.loads[mark]({**self.values, "S": S}), S.shape)

    def stimulus_turns(self) -> tuple[np.ndarray, np.ndarray]:
        """(u, S) at nodes between which S is monotone."""
        protocol = self.system.protocol
        if isinstance(protocol, Record):
            return (protocol.t - protocol.t[0]) / (protocol.t[-1] - protocol.t[0]), protocol.S
        if isinstance(protocol, Formula):
            u = turning_points(self.stimulus, 0.0, 1.0)
            return u, self.stimulus(u)
        built_in, ends = PROTOCOLS[protocol], np.array([0.0, 1.0])
        knots = np.array(built_in.knots(*(self.values[name] for name in built_in.parameters)))
        phases = (np.arange(np.ceil(self._periods))[:, None] + knots).ravel()
        u = phases[phases < self._periods] / self._periods
        S = np.resize(self._shaped(knots), len(u))
        return np.insert(ends, 1, u), np.insert(self.stimulus(ends), 1, S)

    def with_load_turns(self, u: np.ndarray, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These nodes, between which S is monotone, and those at which a response turns."""
        if not S.min() < min(S.max(), monotone_above(self.system)):
            return u, S
        for mark in range(len(self.system.responses)):
            levels = turning_points(lambda x, mark=mark: self.load(x, mark), S.min(), S.max())  # type: ignore[misc]
            if np.isnan(levels).any():
                return u, np.full_like(S, np.nan)
            u, S = insert_levels(u, S, levels)
        return u, S

    def outline(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """(u, S) at equal steps and at every turning point of the load."""
        (u, S), count = self.stimulus_turns(), np.arange(steps + 1)
        u, first = np.unique(np.concatenate([u, count / steps]), return_index=True)
        return self.with_load_turns(u, np.concatenate([S, self.stimulus(count, steps)])[first])
