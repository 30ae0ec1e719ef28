"""Run cells in closed form, LANES at a time, and store their results or add them to the sums of their population.

The "cells" of a study that has no population are its points. These kernels know no failures: the caller leaves any
cell that might fail to the general drivers.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.accounts import KNOWN_STIMULUS
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.closed_form.cells import CELL, INPUTS, PATH, close_cells, fetch_cells
from rie_fast.kernels.closed_form.holds import STAGE, Batch, Holds, own_timing, through_holds
from rie_fast.kernels.closed_form.plays import Ladder, add_plays, line_up
from rie_fast.kernels.closed_form.runs import along_runs, prepare_runs
from rie_fast.kernels.fields import Fields, go_to, point_count, value
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import CACHE_LINE, Pointer, address_of, floats_at, pointer, put
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save
from rie_fast.kernels.moments import Sums, add_cells
from rie_fast.kernels.results import SLOT, readings_of
from rie_fast.kernels.scalar.readings import Route, any_missed
from rie_fast.kernels.scalar.table import Room, contents_of, new_table
from rie_fast.model.outputs import OUTPUTS

STATES = len(CELL.names)  # the first row of the states at the times
LOADING = len(INPUTS)  # under a shared load, the field that has each point's loading
_BYTES = np.array([np.dtype(output.dtype).itemsize for output in OUTPUTS.values()])  # each size has one type


def room_for(times: int, stages: int) -> np.ndarray:
    return np.empty(CELL.size + times * LANES + stages * STAGE.size + CACHE_LINE // 8)


class Target(NamedTuple):
    """Where the cells go: into `results`, from the place `first` on, or if that is empty into the sums."""

    results: np.ndarray
    first: int
    sums: tuple[Sums, Sums]  # at the end, and over time
    needs: int  # see `cells.NEEDS`


@jit
def _store(results: Pointer, out: int, lanes: Pointer, count: int, times: int) -> None:
    for slot in range(SLOT.status):
        address, row = results[slot], pointer(lanes, slot * LANES)
        if address and _BYTES[slot] == 8:
            for i in range(0, count & -WIDTH, WIDTH):
                save(floats_at(address), out + i, load(row, i))
            for i in range(count & -WIDTH, count):
                put(address, out + i, row[i])
        elif address and _BYTES[slot] == 4:
            for i in range(count):
                put(address, out + i, np.int32(row[i]))
        elif address:
            for i in range(count):
                put(address, out + i, np.int8(row[i]))
    for i in range(count if results[SLOT.jump_from] else 0):
        put(results[SLOT.jump_from], out + i, np.int32(KNOWN_STIMULUS))
    for i in range(count if times else 0):
        states = readings_of(results, out + i, times)
        for time in range(times):
            states[time] = lanes[(STATES + time) * LANES + i]


@inline
def _deliver(fields: Fields, target: Target, lanes: Pointer, point: int, first: int, count: int, times: int) -> None:
    close_cells(lanes, count, target.needs)
    if len(target.results):
        _store(pointer(target.results, 0), target.first + point * fields.cells + first, lanes, count, times)
    else:
        add_cells(target.sums, fields, lanes, point, first, count)


@jit
def by_holds(fields: Fields, target: Target, memory: np.ndarray, holds: Holds) -> None:
    """`memory` is from `room_for`."""
    lanes, times, own = floats_at(address_of(memory)), len(holds.times), own_timing(fields, holds)
    states, stages = pointer(lanes, CELL.size), pointer(lanes, CELL.size + times * LANES)
    for point in range(point_count(fields)):
        go_to(fields, point)
        for first in range(0, fields.cells, LANES):
            count = min(fields.cells - first, LANES)
            fetch_cells(fields, first, lanes)
            through_holds(fields, holds, Batch(lanes, states, stages, count, own, target.needs), first)
            _deliver(fields, target, lanes, point, first, count, times)


@jit
def by_shared_runs(
    fields: Fields, target: Target, memory: np.ndarray, loadings: Loadings, route: Route, room: Room, ladder: Ladder,
    usable: np.ndarray,
) -> None:  # fmt: skip
    """For populations. A `ladder` with room says that nothing is wanted but the mean of q over time.

    It sets which loadings are `usable`, and skips the points of the others.
    """
    lanes, table = floats_at(address_of(memory)), new_table(room)
    for point in range(point_count(fields)):
        go_to(fields, point)
        loading = int(value(fields, LOADING, 0))
        if contents_of(table).loading != loading:
            usable[loading] = prepare_runs(loadings, loading, table, route)
        if not usable[loading]:
            continue
        if len(ladder.bands) > fields.cells and not any_missed(route) and line_up(fields, ladder):
            add_plays(ladder, table, route, fields.cells, target.sums[1].moments, point)
            continue
        for first in range(0, fields.cells, LANES):
            count = min(fields.cells - first, LANES)
            fetch_cells(fields, first, lanes)
            along_runs(lanes, pointer(lanes, CELL.size), count, table, route, target.needs >= PATH)
            _deliver(fields, target, lanes, point, first, count, route.readings.nodes.shape[1])
