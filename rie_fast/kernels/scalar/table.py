"""The loads of one loading, indexed by their monotone runs.

A driver makes each table when it comes to it, so that it stays in the nearest cache. If the response is monotone and
no defect is wanted, the load turns where the shape does, and is worked out at those nodes alone.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import apply, apply_to_packs
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.loads import MONOTONE, SCALE, STATUS, Loadings, equal_steps, rates_of, shape_number, shape_of
from rie_fast.kernels.lowlevel.memory import (
    CACHE_LINE,
    Pointer,
    Record,
    address_of,
    floats_at,
    item,
    pointer,
    record_type,
)
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, reverse, save, some, sums_to_the_end, total
from rie_fast.kernels.results import LOAD_NOT_FINITE, OK

HINTS = 64
PANEL_ROOM, PANELS_A_PACK = 2 * WIDTH, 5  # the weights of a panel, and the panels for WIDTH nodes: see `panels.py`

# Which loading a table holds, and which shape is known to read the same backwards or has its turns listed.
_CONTENTS = record_type("", "loading runs status dense mirror_shape mirrored turn_shape")


class Table(NamedTuple):
    contents: Pointer  # to one record: see `contents_of`
    turns: Pointer  # the nodes at which the runs end, the last run first, and then 0
    peaks: Pointer  # the loads there
    shape_peaks: Pointer  # and the shape, if the table is not dense
    ell: Pointer  # at every node, if it is dense
    squares: Pointer  # the sum of Δℓ² from each node to the end of its run
    hints: Pointer  # the nodes that the point before searched for
    panels: Pointer  # their weights
    weighed: Pointer  # for each panel, one more than the loading that its weights are for


class Room(NamedTuple):
    """Working memory for a table, since the kernels allocate none."""

    floats: np.ndarray
    integers: np.ndarray
    contents: np.ndarray
    row: int  # the length of a row of nodes, with a pack to spare

    @classmethod
    def of(cls, nodes: int, smooth: bool) -> "Room":
        row = (nodes // WIDTH + 2) * WIDTH
        panels = PANELS_A_PACK * row // WIDTH if smooth else 0
        floats = np.empty(4 * row + panels * PANEL_ROOM + CACHE_LINE // 8)
        return cls(floats, np.empty(row + HINTS + panels, np.int64), np.empty(1, _CONTENTS), row)


@inline
def contents_of(table: Table) -> Record:
    return item(table.contents, 0)


@inline
def new_table(room: Room) -> Table:
    contents, floats, row = item(room.contents, 0), floats_at(address_of(room.floats)), room.row
    contents.loading = contents.mirror_shape = contents.turn_shape = -1
    turns, hints, weighed = pointer(room.integers, 0), pointer(room.integers, row), pointer(room.integers, row + HINTS)
    for i in range(row, len(room.integers)):
        turns[i] = 0
    peaks, shape_peaks, squares = pointer(floats, row), pointer(floats, 2 * row), pointer(floats, 3 * row)
    panels = pointer(floats, 4 * row)
    return Table(pointer(room.contents, 0), turns, peaks, shape_peaks, floats, squares, hints, panels, weighed)


@inline
def _back_along(ell: Pointer, squares: Pointer, node: int, s: float) -> tuple[int, float]:
    """Where the run in the direction s that ends at `node` begins, and its sum of squares.

    The sums run back from the end: most flows last until there, and then lose no digits.
    """
    so_far = 0.0
    while node >= WIDTH:
        rises = load(ell, node - WIDTH + 1) - load(ell, node - WIDTH)
        if some(s * rises < 0):
            break
        save(squares, node - WIDTH, sums_to_the_end(rises * rises) + so_far)
        node, so_far = node - WIDTH, so_far + total(rises * rises)
    while node > 0 and not s * (ell[node] - ell[node - 1]) < 0:
        node, so_far = node - 1, so_far + (ell[node] - ell[node - 1]) * (ell[node] - ell[node - 1])
        squares[node] = so_far
    return node, so_far


@jit
def _find_runs(ell: Pointer, nodes: int, turns: Pointer, peaks: Pointer, squares: Pointer) -> int:
    """Returns their number, or -1 if a value is not finite."""
    node, count = nodes - 1, 0
    while node > 0:
        turns[count], peaks[count], count, moving = node, ell[node], count + 1, node
        while moving > WIDTH and not some(load(ell, moving - WIDTH) != ell[node]):
            moving -= WIDTH
        while moving > 1 and ell[moving - 1] == ell[node]:
            moving -= 1
        node, so_far = _back_along(ell, squares, node, 1.0 if ell[node] > ell[moving - 1] else -1.0)
        if not math.isfinite(so_far):
            return -1
    turns[count], peaks[count] = 0, ell[0]
    return count


@inline
def _mirrored(shape: Pointer, nodes: int) -> bool:
    if nodes < 2 * WIDTH:
        return False
    for n in range(0, (nodes + 1) // 2, WIDTH):
        if some(load(shape, n) != reverse(load(shape, nodes - WIDTH - n))):
            return False
    return True


@jit
def fill_loads(loadings: Loadings, i: int, table: Table) -> None:
    """The load at every node. Under a shape that reads the same backwards, half of them are copies."""
    shape, nodes, contents = shape_of(loadings, i), loadings.shapes.shape[1], contents_of(table)
    if contents.mirror_shape != shape_number(loadings, i):
        contents.mirror_shape, contents.mirrored = shape_number(loadings, i), _mirrored(shape, nodes)
    copies = nodes // 2 & -WIDTH if contents.mirrored else 0
    apply(loadings.response, i, shape, entry_of(loadings.table, SCALE, i), table.ell, nodes - copies)
    for n in range(0, copies, WIDTH):
        save(table.ell, nodes - WIDTH - n, reverse(load(table.ell, n)))


@jit
def make_table(loadings: Loadings, i: int, table: Table, counted: bool) -> None:
    """Fill the table with loading i. `counted` says that a defect is wanted."""
    contents, nodes = contents_of(table), loadings.shapes.shape[1]
    contents.loading, contents.status = i, int(entry_of(loadings.table, STATUS, i))
    contents.dense = counted or entry_of(loadings.table, MONOTONE, i) == 0
    if contents.dense:
        fill_loads(loadings, i, table)
        # Steps that only fill a row are left out, or their number would show in the last bit of a defect.
        rates = rates_of(loadings, i)
        while nodes > 2 and not equal_steps(loadings) and rates[nodes - 2] == math.inf:
            if table.ell[nodes - 1] != table.ell[nodes - 2]:
                break
            nodes -= 1
        contents.turn_shape, contents.runs = -1, _find_runs(table.ell, nodes, table.turns, table.peaks, table.squares)
    else:
        if contents.turn_shape != shape_number(loadings, i):
            contents.turn_shape = shape_number(loadings, i)
            contents.runs = _find_runs(shape_of(loadings, i), nodes, table.turns, table.shape_peaks, table.squares)
            for r in range(contents.runs + 1, contents.runs + WIDTH):
                table.shape_peaks[r] = 0.0  # not whatever was there, which may be slow to multiply
        scale = entry_of(loadings.table, SCALE, i)
        apply_to_packs(loadings.response, i, table.shape_peaks, scale, table.peaks, contents.runs + 1)
    finite = contents.runs >= 0
    for r in range(contents.runs + 1):
        finite &= math.isfinite(table.peaks[r])
    if contents.status == OK and not finite:
        contents.status = LOAD_NOT_FINITE
