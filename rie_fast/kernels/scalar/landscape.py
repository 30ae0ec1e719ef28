"""What the drivers ask of a landscape.

There are two kinds, `Parabolas` and `Smooth`, and each driver compiles once for each, with these methods inlined.
"""

from typing import Any, Protocol

from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import method
from rie_fast.kernels.scalar.layout import Landscapes


class Landscape(Protocol):
    @method
    def at(self, landscapes: Landscapes, i: int) -> Any:
        """Landscape i. It is good until the next call."""

    @method
    def probe(self, q: float) -> tuple[float, float, float]:
        """F, g = F' and h = F'' at q."""

    @method
    def bend(self) -> float:
        """h' at the last probe. Only a smooth landscape needs it."""

    @method
    def invert(self, piece: Record, y: float, v: float, q: float, tally: Record) -> float:
        """The z inside the piece with g(z) + v(z - q) = y. Where v is 0, q is only a guess."""

    @method
    def step_defect(self, q0: float, g0: float, q1: float, g1: float) -> float:
        """∫(g1 - g) dq from q0 to q1, both on one piece, where g is g0 and g1."""

    @method
    def flow_defect(self, piece: Record, flow: Any, table: Any) -> float:
        """The defect of a `defect.Flow` over the nodes of a table of loads."""

    @method
    def drift(self, tally: Record, hold: Any, z: float, g: float, rests: bool) -> None:
        """Move a viscous state towards z, where the slope is g, for as long as a `decay.Hold` lasts.

        The way lies within one piece or one gap. With `rests`, z bears the load. It updates `q`, `y`, the clock, the
        readings and the viscous loss.
        """

    @method
    def enter_lane(self, landscapes: Landscapes, i: int, lanes: Pointer, lane: int) -> None:
        """Give a lane the constants of landscape i."""

    @method
    def glide(self, lanes: Pointer, count: int, stride: Any) -> tuple[bool, bool]:
        """Take the steps of a `rows.Stride` in every lane that stays within its limits: see `rows`."""
