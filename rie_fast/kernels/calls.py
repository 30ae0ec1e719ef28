"""The one way in which kernels call a formula: by address, on rows of lanes.

A batched function takes a pointer to rows of `LANES` floats and a count of lanes, which it rounds up to whole packs.
The first rows hold its variables, the next receive its results, and the rest hold its constants. So a driver compiles
once for all formulas, and a lane's results do not depend on its place or on its neighbours.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.lowlevel.memory import CACHE_LINE, Pointer, address_of, call, floats_at, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save

LANES = 64

# Where the rows begin. A function of one variable has X and VALUE, and a landscape X, F, g = F', h = F'' and a code
# that changes at each corner.
X, F, G, H, CODE = range(0, 5 * LANES, LANES)
VALUE = F


class Callee(NamedTuple):
    """A batched function, its constants with a column for each set, and room for two sets of its rows."""

    address: int
    first: int  # the row of the first constant
    constants: np.ndarray
    room: np.ndarray

    @classmethod
    def of(cls, address: int, first: int, constants: np.ndarray) -> "Callee":
        return cls(address, first, constants, np.zeros(2 * LANES * (first + len(constants)) + CACHE_LINE // 8))


@inline
def rows_address(callee: Callee, which: int) -> int:
    return address_of(callee.room) + which * 8 * LANES * (callee.first + len(callee.constants))


@inline
def rows_of(callee: Callee) -> Pointer:
    return floats_at(rows_address(callee, 0))


@inline
def set_lane(callee: Callee, column: int, rows: Pointer, lane: int) -> None:
    """Give one lane a set of constants."""
    count, sets = callee.constants.shape
    for c in range(count):
        rows[(callee.first + c) * LANES + lane] = item(callee.constants, c * sets + column)


@inline
def set_lanes(callee: Callee, column: int, rows: Pointer, lanes: int) -> None:
    """Give the first so many lanes the same set."""
    count, sets = callee.constants.shape
    for i in range(0, min(lanes, LANES), WIDTH):
        for c in range(count):
            save(rows, (callee.first + c) * LANES + i, item(callee.constants, c * sets + column))


@inline
def _copy(source: Pointer, scale: float, target: Pointer, count: int) -> None:
    whole = count & -WIDTH
    for i in range(0, whole, WIDTH):
        save(target, i, scale * load(source, i))
    for i in range(WIDTH - 1):  # a fixed count, which LLVM unrolls and does not try to vectorise
        if whole + i < count:
            target[whole + i] = scale * source[whole + i]


@inline
def apply(callee: Callee, column: int, source: Pointer, scale: float, target: Pointer, count: int) -> None:
    """Set `count` elements of `target` to a function of one variable at `scale * source`."""
    rows = rows_of(callee)
    set_lanes(callee, column, rows, count)
    for start in range(0, count, LANES):
        size = min(count - start, LANES)
        _copy(pointer(source, start), scale, pointer(rows, X), size)
        call(callee.address, rows, size)
        _copy(pointer(rows, VALUE), 1.0, pointer(target, start), size)


@jit
def tabulate(callee: Callee, sources: np.ndarray, which: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
    """Row i of `out` is the function, with its set i of constants, of `scales[i] * sources[which[i]]`."""
    count = out.shape[1]
    for i in range(len(out)):
        apply(callee, i, pointer(sources, item(which, i) * count), item(scales, i), pointer(out, i * count), count)
