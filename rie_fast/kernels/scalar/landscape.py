"""What the drivers ask of a landscape.

There are two kinds, `Parabolas` and `Smooth`, and each driver compiles once for each, with these methods inlined.
"""

from typing import Any, Protocol

from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import method
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.scalar.layout import Landscapes


class Landscape(Protocol):
    @method
    def at(self, landscapes: Landscapes, i: int) -> Any:
        """Landscape i. It is good until the next call."""

    @method
    def probe(self, q: float) -> tuple[float, float, float]:
        """F, g = F' and h = F'' at q."""

    @method
    def dh(self) -> float:
        """h' at the last probe. Only a smooth landscape needs it."""

    @method
    def invert(self, piece: Record, y: float, v: float, q: float, state: Record) -> float:
        """The z inside the piece with g(z) + v(z - q) = y. Where v is 0, q is only a guess."""

    @method
    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        """∫(g1 - g) dq from q0 to q1, both on one piece, where g is g0 and g1."""

    @method
    def flow_defect(self, piece: Record, flow: Any, table: Any) -> float:
        """The defect of a `defect.Flow` over the nodes of a table of loads."""

    @method
    def share_constants(self, landscapes: Landscapes, i: int, lane: int) -> None:
        """Give a lane the constants of landscape i, if it needs more than `enter_lane` gives it."""

    @method
    def enter_lane(self, lane: Struct, q: float) -> None:
        """Set what a lane needs to know of the landscape at q: see `rows.LANE`."""

    @method
    def leave_lane(self, lane: Struct, start: float, q: float) -> tuple[float, float]:
        """The defect of a lane's steps from the state `start` to q, and g there."""

    @method
    def step_lanes(self, lanes: Pointer, first: int, stop: int, block: Any, done: int) -> tuple[int, bool]:
        """Take the lanes from `first` to `stop` further through a `rows.Block`, of which so many steps are `done`.

        Returns how many are done then, and whether any lane has stayed behind.
        """
