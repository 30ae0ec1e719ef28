"""Stretches of load, and the energy defect over them, summed from terms that are not negative.

The states at the nodes are exact, so the defect is what freezing the state over each step takes from the work:
each increment dq, made at the load ℓ, adds dq times the distance from ℓ to the load at the next node.
"""

from typing import Any, NamedTuple, Protocol

from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import inline, method
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, larger, total
from rie_fast.kernels.lowlevel.packs import load as load_pack
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.readings import Reader, read_flow
from rie_fast.kernels.scalar.table import HINTS, Table

# g is as good as straight over a step if h changes by less than the first share, and the trapezoid of h gives g's
# rise to within the second. Hermite's rule is then off by about the product of the two.
_STRAIGHT_SLOPE, _STRAIGHT_RISE = 1e-3, 1e-7


class Stretch(Protocol):
    """A monotone stretch of load from `start`, at the node `first`, to `stop`. It has a defect if it is `counted`."""

    @property
    def start(self) -> float: ...

    @property
    def stop(self) -> float: ...

    @property
    def first(self) -> int: ...

    @property
    def counted(self) -> bool: ...

    @method
    def read(self, ground: Any, state: Record, s: int, rho: float, event: float) -> None:
        """Take any readings before the state's next event: see `readings.read_flow`."""

    @method
    def nodes_about(self, state: Record, s: int, load: float) -> tuple[int, int, float]:
        """Two nodes between which the stretch passes a load, and the load at the second."""

    @method
    def defect_to(
        self, landscape: Landscape, piece: Record, state: Record, s: int, shift: float, q: float, y: float
    ) -> float:
        """The defect of a flow along a piece, on which g = ℓ - shift, from the present state to (q, y)."""


class Step(NamedTuple):
    """A stretch with no node inside."""

    start: float
    stop: float
    first: int
    counted: bool

    def read(self, ground: Any, state: Record, s: int, rho: float, event: float) -> None:
        pass

    def nodes_about(self, state: Record, s: int, load: float) -> tuple[int, int, float]:
        return self.first, self.first + 1, self.stop

    def defect_to(
        self, landscape: Landscape, piece: Record, state: Record, s: int, shift: float, q: float, y: float
    ) -> float:
        overshoot = larger(s * (self.stop - shift - y), 0.0)
        return landscape.step_defect(state.q, state.y, q, y) + abs(q - state.q) * overshoot


class Flow(NamedTuple):
    """A move from (q0, y0) to (q1, y1), in the direction s and with y = ℓ - shift.

    It begins in the step before the node `first`, and ends in the one before `stop`. Its run ends at `last`.
    """

    q0: float
    y0: float
    q1: float
    y1: float
    shift: float
    s: int
    first: int
    stop: int
    last: int


class Run(NamedTuple):
    """A stretch from one turning node to the next. The table holds the loads in between only if it is `dense`."""

    start: float
    stop: float
    first: int
    counted: bool
    last: int
    dense: bool
    table: Table
    reader: Reader

    def read(self, ground: Any, state: Record, s: int, rho: float, event: float) -> None:
        if state.reading < self.reader.stop:
            read_flow(ground, state, self.reader, s, rho, event)

    def nodes_about(self, state: Record, s: int, load: float) -> tuple[int, int, float]:
        if not self.dense:
            return self.first, self.last, self.stop
        node = _pass_load(self, state, s, load)
        return node - 1, node, self.table.ell[node]

    def defect_to(
        self, landscape: Landscape, piece: Record, state: Record, s: int, shift: float, q: float, y: float
    ) -> float:
        first = _pass_load(self, state, s, state.y + shift)
        stop = self.last if y == self.stop - shift else _pass_load(self, state, s, y + shift)
        return landscape.flow_defect(piece, Flow(state.q, state.y, q, y, shift, s, first, stop, self.last), self.table)


@inline
def _pass_load(run: Run, state: Record, s: int, load: float) -> int:
    """Move the state on to the first node that is beyond `load`, or else to the run's last, and return it."""
    ell, hints, node, load = run.table.ell, run.table.hints, state.node, s * load
    size = run.last - node + 1
    if size <= 1 or s * ell[node] > load:
        return node
    # Neighbouring points often differ only in their landscape, and then start to flow at the same node.
    slot, state.searches = state.searches & (HINTS - 1), state.searches + 1
    if node < hints[slot] <= run.last and s * ell[hints[slot] - 1] <= load < s * ell[hints[slot]]:
        state.node = hints[slot]
        return state.node
    # The cells of a population differ a little in their thresholds, and then start a few nodes away.
    first = hints[slot] - WIDTH // 2
    if node <= first <= run.last - WIDTH:
        passed = int(total(choose(s * load_pack(ell, first) <= load, 1.0, 0.0)))
        if 0 < passed < WIDTH:
            state.node = hints[slot] = first + passed
            return state.node
    while size > 1:
        half = size >> 1
        node += half * (s * ell[node + half - 1] <= load)
        size -= half
    state.node = hints[slot] = node
    return node


@inline
def hermite(dq: Any, dg: Any, dh: Any) -> Any:
    """Hermite's rule for the area of a step, from the changes of q, g and h. These functions take floats or packs."""
    return dq * (0.5 * dg + dq * dh * (1 / 12))


@inline
def crookedness(dq: Any, dg: Any, h0: Any, dh: Any) -> Any:
    """It is positive unless g is as good as straight over the step."""
    return larger(abs(dh) - _STRAIGHT_SLOPE * abs(h0), abs(dg - dq * (h0 + 0.5 * dh)) - _STRAIGHT_RISE * abs(dg))


@inline
def better_area(rule: Any, direct: Any, size: Any, crooked: Any) -> Any:
    """The energies give an area directly, but the rounding of terms of this `size` swamps a small one. Hermite's rule
    is taken in its place where it agrees to within that rounding, or where g is as good as straight.
    """
    return choose((abs(direct - rule) <= 2 * NOISE * size) | (crooked <= 0.0), rule, direct)


@inline
def area(q: Any, dq: Any, f0: Any, f1: Any, g0: Any, g1: Any, h0: Any, h1: Any) -> Any:
    """∫(g1 - g) dq over a smooth step from q."""
    size = abs(f0) + abs(f1) + abs(g1) * (abs(q) + abs(dq))
    return better_area(hermite(dq, g1 - g0, h1 - h0), g1 * dq - (f1 - f0), size, crookedness(dq, g1 - g0, h0, h1 - h0))
