"""The one way in which kernels call a formula: by address, on rows of lanes.

A batched function takes pointers to its variables, its results and its constants, each in rows of `LANES` floats, and a
count of lanes, which it rounds up to whole packs unless it is 1. The lanes of the constants come round again, so a
function with one variable and one result can run along a whole array. Thus a driver compiles once for all formulas,
and a lane's results do not depend on its place or on its neighbours.

A *dense* function takes a single lane, and its variables and its results are plain arrays.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.lowlevel.memory import CACHE_LINE, Pointer, address_at, address_of, call, floats_at, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save, some
from rie_fast.kernels.lowlevel.structs import Rows

LANES = 64

# Kernels keep the three kinds of rows end to end. A function of one variable has X and VALUE. A landscape has X, F,
# g = F', h = F'', a code that changes at each corner, dh = h', and then its constants.
SITE = Rows("q f g h code dh", LANES)
X, F, G, H, CODE, DH, CONSTANTS = range(0, SITE.size + 1, LANES)
VALUE = F


class Callee(NamedTuple):
    """A batched function, its constants with a column for each set, and room for two sets of its rows."""

    address: int
    variables: int  # their number
    first: int  # the row of the first constant
    constants: np.ndarray
    room: np.ndarray

    @classmethod
    def of(cls, constants: np.ndarray, address: int = 0, variables: int = 0, results: int = 0) -> "Callee":
        room = np.zeros(2 * LANES * (variables + results + len(constants)) + CACHE_LINE // 8)
        return cls(address, variables, variables + results, constants, room)


@inline
def run(callee: Callee, rows: Pointer, count: int) -> None:
    call(callee.address, rows, pointer(rows, callee.variables * LANES), pointer(rows, callee.first * LANES), count)


@inline
def run_landscape(address: int, rows: Pointer, count: int) -> None:
    """`run`, for rows that are known to be those of a landscape."""
    call(address, rows, pointer(rows, F), pointer(rows, CONSTANTS), count)


@inline
def rows_address(callee: Callee, which: int) -> int:
    return address_at(floats_at(address_of(callee.room)), which * LANES * (callee.first + len(callee.constants)))


@inline
def rows_of(callee: Callee) -> Pointer:
    return floats_at(rows_address(callee, 0))


@inline
def constants_address(callee: Callee, lane: int) -> int:
    return address_at(rows_of(callee), callee.first * LANES + lane)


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
def _along(callee: Callee, source: Pointer, scale: float, target: Pointer, start: int, stop: int) -> None:
    for i in range(start, stop, WIDTH):
        save(target, i, scale * load(source, i))
    if stop > start:
        part = pointer(target, start)
        call(callee.address, part, part, pointer(rows_of(callee), callee.first * LANES), stop - start)


@inline
def _flat(source: Pointer, start: int) -> bool:
    """Whether LANES elements all repeat the one before them."""
    i = start
    while i < start + LANES and not some(load(source, i) != source[start - 1]):
        i += WIDTH
    return i == start + LANES


@inline
def apply_to_packs(callee: Callee, column: int, source: Pointer, scale: float, target: Pointer, count: int) -> None:
    """Set `target` to a function of one variable at `scale * source`. Both must have room for whole packs.

    Where the source stands still, as between pulses, one value serves.
    """
    set_lanes(callee, column, rows_of(callee), count)
    done = 0
    for start in range(LANES, count - LANES + 1, LANES):
        if _flat(source, start):
            _along(callee, source, scale, target, done, start)
            done = start + LANES
            for i in range(start, done, WIDTH):
                save(target, i, target[start - 1])
    _along(callee, source, scale, target, done, count)


@jit
def apply(callee: Callee, column: int, source: Pointer, scale: float, target: Pointer, count: int) -> None:
    """`apply_to_packs`, for arrays that end anywhere."""
    whole, rows = count & -WIDTH, rows_of(callee)
    apply_to_packs(callee, column, source, scale, target, whole)
    set_lanes(callee, column, rows, WIDTH)
    for i in range(WIDTH):
        rows[X + i] = scale * source[min(whole + i, count - 1)]
    run(callee, rows, WIDTH)
    for i in range(whole, count):
        target[i] = rows[VALUE + i - whole]


@jit
def tabulate(callee: Callee, sources: np.ndarray, which: np.ndarray, scales: np.ndarray, out: np.ndarray) -> None:
    """Row i of `out` is the function, with its set i of constants, of `scales[i] * sources[which[i]]`."""
    count = out.shape[1]
    for i in range(len(out)):
        apply(callee, i, pointer(sources, item(which, i) * count), item(scales, i), pointer(out, i * count), count)
