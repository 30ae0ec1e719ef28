"""The rows of the lanes, which `formulas/coupled/lanes.py` updates in place.

The shared rows come first, and then those of each mark in turn.

shared: `state` is DONE, BUSY, GAVE_UP or SLID, and `fresh` the one in which a lane begins each step. `drag` is ε over
    the step's duration, or a descent's damping. The accounts run from `supplied` to `residual`. `code` is that of x,
    and `home` is 1 if x is on convex ground. `level` is the value of a descent's problem.
own: `before` is the state before x, `guess` the next move, and `g` the slope at x. `sharpness` is one over the force
    that a step may leave, and `stiffness` the force over the unit. The rest are as in `layout.POINT`.
"""

from collections import namedtuple
from typing import Any

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.lowlevel.memory import Pointer, call, pointer
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, load, places, some, spread


def _offsets(names: str) -> Any:
    return namedtuple("Rows", names)._make(range(0, len(names.split()) * LANES, LANES))  # type: ignore[attr-defined]


ROW = _offsets(
    "state drag supplied spent released defect iterations flowing residual code home level level_noise fresh"
)
MARK = _offsets(
    "x before guess g q_max q_min load up down floor sharpness stiffness unit lower upper inner_lower inner_upper"
)
SHARED, PER_MARK = len(ROW) * LANES, len(MARK) * LANES
DONE, BUSY, GAVE_UP, SLID = 0.0, 1.0, -1.0, -2.0


@jit
def gather(first: Pointer, stride: int, n: int) -> Pack:
    """The floats of n marks that lie `stride` apart."""
    found = spread(0.0)
    for i in range(n):
        found = choose(places() == i, first[i * stride], found)
    return found


@jit
def scatter(first: Pointer, stride: int, n: int, values: Pack) -> None:
    for i in range(n):
        first[i * stride] = values[i]


@jit
def own(rows: Pointer, field: int, n: int) -> Pack:
    """One field of all marks, in the lane at which `rows` points."""
    return gather(pointer(rows, SHARED + field), PER_MARK, n)


@jit
def set_own(rows: Pointer, field: int, n: int, values: Pack) -> None:
    scatter(pointer(rows, SHARED + field), PER_MARK, n, values)


@jit
def iterate(address: int, rows: Pointer, constants: Pointer, packs: int, rounds: int) -> bool:
    """Call a function on some packs while they have BUSY lanes, so many times at most. Returns whether all are DONE.

    `packs` has a bit for each, at the place of its first lane.
    """
    gave_up = False
    for _ in range(rounds):
        first = 0
        for i in range(0, LANES + WIDTH, WIDTH):
            if i == LANES or not packs >> i & 1:
                if i > first:
                    call(address, pointer(rows, first), pointer(rows, first), pointer(constants, first), i - first)
                first = i + WIDTH
        called, packs = packs, 0
        for i in range(0, LANES, WIDTH):
            if called >> i & 1 and some(load(rows, ROW.state + i) != DONE):
                gave_up |= some(load(rows, ROW.state + i) == GAVE_UP)
                packs |= some(load(rows, ROW.state + i) == BUSY) << i
        if packs == 0:
            return not gave_up
    return False
