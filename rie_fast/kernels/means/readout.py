"""What is read of each cell, and its sum over the cells at each time."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES, Callee, rows_of, run, set_lanes
from rie_fast.kernels.lowlevel.memory import Pointer, pointer
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, load, places, save, total
from rie_fast.kernels.means.fields import FURTHER, STATE, Fields, fetch, fill, go_to, value
from rie_fast.kernels.means.maps import settle

READ, START, OWN = range(3)  # a readout's variables: the state, q_start, and then the fields from FURTHER on


class Readout(NamedTuple):
    function: Callee  # with a result for each quantity, and a set of constants for each point
    first_timed: int  # of its variables. From this one on, the fields run over the times and not over the cells
    packs: np.ndarray  # one point's sums over quantities, times and lanes. Between points, all are 0
    sums: np.ndarray  # over points, quantities and times. Each call adds to them
    sure: np.ndarray  # for each point, whether its sums hold. It is only ever cleared


@inline
def open_point(fields: Fields, readout: Readout, point: int) -> None:
    go_to(fields, point)
    set_lanes(readout.function, point, rows_of(readout.function), LANES)


@inline
def copy_row(source: Pointer, target: Pointer) -> None:
    for i in range(0, LANES, WIDTH):
        save(target, i, load(source, i))


@inline
def read_row(readout: Readout) -> Pointer:
    return pointer(rows_of(readout.function), READ * LANES)


@inline
def begin(fields: Fields, readout: Readout, first: int, count: int, lanes: Pointer, energetic: bool) -> bool:
    """Put the cells from `first` on at q_start, under the row LOAD. Returns whether their own values are moderate."""
    rows, state, moderate = rows_of(readout.function), pointer(lanes, STATE * LANES), True
    settle(lanes, count, energetic, state)
    copy_row(state, pointer(rows, START * LANES))
    for variable in range(OWN, readout.first_timed):
        moderate &= fetch(fields, FURTHER + variable - OWN, first, pointer(rows, variable * LANES))
    return moderate


@inline
def read(fields: Fields, readout: Readout, time: int, count: int) -> None:
    """Add so many cells, whose states are in the `read_row`."""
    function, rows, whole = readout.function, rows_of(readout.function), count & -WIDTH
    for variable in range(readout.first_timed, function.variables):
        fill(pointer(rows, variable * LANES), value(fields, FURTHER + variable - OWN, time))
    run(function, rows, count + WIDTH - 1 & -WIDTH)
    for quantity in range(function.first - function.variables):
        results = pointer(rows, (function.variables + quantity) * LANES)
        place = (quantity * readout.sums.shape[2] + time) * WIDTH
        found = load(readout.packs, place)
        for i in range(0, whole, WIDTH):
            found += load(results, i)
        if whole < count:
            found += choose(places() < count - whole, load(results, whole), 0.0)
        save(readout.packs, place, found)


@inline
def read_still(fields: Fields, readout: Readout, first: int, stop: int, count: int, lanes: Pointer) -> None:
    """`read` at some times, of cells that do not move."""
    copy_row(pointer(lanes, STATE * LANES), read_row(readout))
    for time in range(first, stop):
        read(fields, readout, time, count)


@inline
def close_point(readout: Readout, point: int) -> None:
    size = readout.sums.shape[1] * readout.sums.shape[2]
    sums = pointer(readout.sums, point * size)
    for i in range(size):
        sums[i] += total(load(readout.packs, i * WIDTH))
        save(readout.packs, i * WIDTH, 0.0)
