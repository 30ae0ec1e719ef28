"""Up to LANES points that step together, with a row of numbers for each quantity, and the block of their next steps.

A landscape may step a lane only while its state stays within [q_lo, q_hi] and its load within [ell_lo, ell_hi], where
nothing jumps. A lane that would leave them stays behind. The driver then takes its `owed` steps, one by one.
"""

from typing import NamedTuple

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import Mask, Pack, load
from rie_fast.kernels.lowlevel.structs import Rows, Struct

BLOCK = 32  # steps

# `up` and `down` are the thresholds, and g, h and dh the landscape's derivatives at q. `drag` times a step's rate is v,
# which is ε over the step's duration. `live` is 0 in a lane that has no point, or whose point has failed.
_STATE = "q g h dh up down drag q_lo q_hi ell_lo ell_hi live owed"
ACCOUNTS = "dissipation viscous_loss defect supplied crookedness iterations flowing residual"
_PARABOLAS = "k compliance mobility trial top bottom spent squares dragged"  # see `parabolas.py`
_SMOOTH = "v excess resisted unsolved"  # see `smooth.py`
LANE = Rows(f"{_STATE} q_max q_min {ACCOUNTS} {_PARABOLAS} {_SMOOTH}", LANES)

# Of each lane in a block: its least and its greatest load after the first, and the rate of its steps. The greatest is
# NaN if any load is not finite, and the rate is NaN unless all its steps have the same.
RANGE = Rows("lowest highest rate", LANES)


class Block(NamedTuple):
    """Some steps from the node `first`."""

    first: int
    size: int
    loads: Pointer  # a row for each node
    rates: Pointer  # a row for each step. It is set only where the range has no rate
    ranges: Pointer
    own: int  # 1 if each lane has its own loading, or 0 if the first pack of each row serves all
    counted: bool  # whether the defect is wanted


@inline
def loads_at(block: Block, node: int, lane: int) -> Pack:
    return load(block.loads, node * LANES + lane * block.own)


@inline
def rates_at(block: Block, step: int, lane: int) -> Pack:
    return load(block.rates, step * LANES + lane * block.own)


@inline
def range_of(block: Block, lane: int) -> Struct:
    return RANGE.pack(block.ranges, lane * block.own)


@inline
def within_limits(marks: Struct, lowest: Pack, highest: Pack) -> Mask:
    return (lowest >= marks.ell_lo) & (highest <= marks.ell_hi)


@inline
def at_rest(marks: Struct, loads: Struct) -> Mask:
    """Whether no load in this range does anything to a mark."""
    held = (marks.g - loads.lowest <= marks.down) & (loads.highest - marks.g <= marks.up)
    return held & within_limits(marks, loads.lowest, loads.highest)
