"""One loading as a function of time: its stimulus, its load and its true turning points. Stages need none of it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rie_fast.loading import protocols
from rie_fast.loading.turning import insert_levels, monotone_above, turning_points
from rie_fast.model.loading import Record
from rie_fast.model.outputs import Status
from rie_fast.model.system import System


class UnresolvedError(Exception):
    """The load turns too often for the finest search."""


@dataclass(frozen=True)
class History:
    """Time is a share `u` of the whole, from 0 to 1. Where the turning points show a pole or a hole, S is NaN."""

    system: System
    values: Mapping[str, float]

    def time(self, u: np.ndarray) -> np.ndarray:
        start, stop = self.system.span(self.values)
        return start * (1 - u) + stop * u

    def stimulus(self, count: np.ndarray, of: float = 1.0) -> np.ndarray:
        """S at u = count/of."""
        shape = protocols.shapes_at(self.system, self.values, 1, count.reshape(1, -1), of).reshape(count.shape)
        return protocols.scale(self.system, self.values) * shape

    def load(self, S: np.ndarray, mark: int = 0) -> np.ndarray:
        return np.broadcast_to(self.system.loads[mark]({**self.values, "S": S}), S.shape)

    def stimulus_turns(self) -> tuple[np.ndarray, np.ndarray]:
        """(u, S) at nodes between which S is monotone."""
        knots = protocols.knots(self.system, self.values, 1)
        return knots.u[0], _checked(protocols.scale(self.system, self.values) * knots.shapes[0], knots.status[0])

    def with_load_turns(self, u: np.ndarray, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These nodes, between which S is monotone, and those at which a response turns."""
        for mark, response in enumerate(self.system.loads):
            if S.min() < min(S.max(), monotone_above(self.system, mark)):
                levels = turning_points(response, "S", self.values, S.min(), S.max(keepdims=True))
                (S,), (places,) = insert_levels(S[None].copy(), levels)
                u, S = np.interp(places, np.arange(len(u)), u), _checked(S, levels.status[0])
        return u, S

    def outline(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """(u, S) at equal steps and at every turning point of the load."""
        (u, S), count = self.stimulus_turns(), np.arange(steps + 1.0)
        count = count[~np.isin(count / steps, u)]
        u, S = np.concatenate([u, count / steps]), np.concatenate([S, self.stimulus(count, steps)])
        order = np.argsort(u, kind="stable")
        new = np.diff(u[order], prepend=-1) > 0
        if isinstance(self.system.protocol, Record):  # a time that repeats is an instant change
            new[:] = True
        return self.with_load_turns(u[order][new], S[order][new])


def _checked(S: np.ndarray, status: int) -> np.ndarray:
    if status == Status.load_unresolved:
        raise UnresolvedError
    return S if status == Status.ok else np.full_like(S, np.nan)
