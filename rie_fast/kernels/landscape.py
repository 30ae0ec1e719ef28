"""What the drivers ask of a landscape.

A landscape is a named tuple of constants with these methods. It takes the last four, its return map, from
`linear.Linear` or `newton.Newton`. The drivers compile once for each landscape, with the methods inlined.
"""

from typing import Any, Protocol

import numpy as np

from rie_fast.kernels.layout import Record, Run
from rie_fast.kernels.lowlevel.options import method


class Landscape(Protocol):
    def __len__(self) -> int: ...

    def __getitem__(self, constant: int) -> float: ...

    @method
    def at(self, own: np.ndarray) -> Any:
        """The same landscape with these values of its parameters."""

    @method
    def probe(self, q: float) -> tuple[float, float, float, float]:
        """F, g = F' and h = F'' at q, and a number that changes at each corner."""

    @method
    def survey(self, pieces: np.ndarray, row: np.ndarray, search: Any) -> int:
        """List the pieces within the bounds from left to right. Return their number, or minus a status."""

    @method
    def invert(self, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        """The z inside the piece with g(z) + v(z - q) = y. Where v is 0, q is only a guess."""

    @method
    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        """∫(g1 - g) dq from q0 to q1, both on one piece, where g is g0 and g1."""

    @method
    def across_nodes(
        self,
        piece: Record,
        run: Run,
        first: int,
        stop: int,
        shift: float,
        q: float,
        y: float,
        work: np.ndarray,
        tally: Record,
    ) -> tuple[float, float]:
        """Flow from the state q, where g = y, through g = ell[n] - shift for n from `first` up to `stop`.

        Returns the defect of those steps and the last state.
        """

    @method
    def glide(self, lanes: np.ndarray, count: int, ell: np.ndarray, rate: np.ndarray, node: int) -> tuple[int, int]:
        """Take `STRIDE` steps from `node` in every lane that stays on its piece: see `lane_rows`."""
