"""The state of up to LANES points that step together, one row of numbers for each quantity.

A landscape's `glide` takes STRIDE steps in all lanes at once. It may do so only while the state stays within
[Q_LO, Q_HI] and the load within [ELL_LO, ELL_HI], where nothing jumps. A lane that would leave them stops, with
the number of steps that it still owes in OWED, and the driver takes those one by one. `glide` returns whether any
lane owes steps, and whether any moved.
"""

from typing import NamedTuple

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import Pack, choose, load, save

STRIDE = 16

# UP and DOWN are the thresholds, and F, G and H the landscape at Q. DRAG times a step's rate is ε over its duration.
(Q, F, G, H, UP, DOWN, DRAG, Q_LO, Q_HI, ELL_LO, ELL_HI) = range(0, 11 * LANES, LANES)
(Q_MAX, Q_MIN, DISSIPATION, DEFECT, VISCOUS_LOSS, OWED) = range(11 * LANES, 17 * LANES, LANES)
(ITERATIONS, FLOWING, RESIDUAL) = range(17 * LANES, 20 * LANES, LANES)
SPARE, END = 20 * LANES, 29 * LANES  # a landscape may use the rows in between as it likes

# After the loads at a stride's nodes come the least and the greatest of those after its first. The greatest is NaN
# in a lane that has an instant change, so that it does not glide.
LOWEST, HIGHEST, LOAD_ROWS = range(STRIDE + 1, STRIDE + 4)


class Stride(NamedTuple):
    loads: Pointer
    own: int  # 1 if each lane has its own loads, or 0 if the first pack of each row serves all
    rates: Pointer  # a row for each step, in which an instant change has 0
    paced: int  # as `own`, for the rates
    even: bool  # whether all its rates are 1. The rows are then unset
    counted: bool  # whether the defect is wanted


@inline
def loads_of(stride: Stride, row: int, lane: int) -> Pack:
    return load(stride.loads, row * LANES + lane * stride.own)


@inline
def rates_in(stride: Stride, step: int, lane: int) -> Pack:
    return load(stride.rates, step * LANES + lane * stride.paced)


@inline
def loads_within(lanes: Pointer, i: int, stride: Stride) -> Pack:
    """Whether the stride's loads stay within [ELL_LO, ELL_HI]."""
    above = loads_of(stride, LOWEST, i) >= load(lanes, ELL_LO + i)
    return above & (loads_of(stride, HIGHEST, i) <= load(lanes, ELL_HI + i))


@inline
def cost_of(lanes: Pointer, i: int, dq: Pack) -> Pack:
    """The dissipation of a move that goes one way. An idle lane's thresholds are infinite, so no move is a case too."""
    return choose(dq > 0, load(lanes, UP + i), choose(dq < 0, -load(lanes, DOWN + i), 0.0)) * dq


@inline
def add(lanes: Pointer, i: int, amount: Pack) -> None:
    save(lanes, i, load(lanes, i) + amount)
