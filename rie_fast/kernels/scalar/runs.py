"""The driver for rate-independent points: one `advance` for each monotone run of the load."""

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.grid import Cursor, move_on, new_counter, rewind, split_rows
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, some
from rie_fast.kernels.results import INVALID_PARAMETERS, OK, PENDING
from rie_fast.kernels.scalar.defect import Run
from rie_fast.kernels.scalar.events import ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Landscapes, friction_at, new_tally, valid_at
from rie_fast.kernels.scalar.rate_independent import advance, begin, held_between
from rie_fast.kernels.scalar.table import Room, Table, contents_of, make_table, new_table
from rie_fast.kernels.scalar.tally import close_tally

_FEW_RUNS = 8  # so many are not worth searching for the first that moves the state


@inline
def _ready(cursor: Cursor, loadings: Loadings, frictions: np.ndarray, table: Table, counted: bool) -> int:
    """Make the point's table. Returns what is wrong with its values or its load, or PENDING if it is viscous, or OK."""
    if not valid_at(frictions, cursor.friction):
        return INVALID_PARAMETERS
    if friction_at(frictions, cursor.friction).epsilon > 0:
        return PENDING
    if contents_of(table).loading != cursor.loading:
        make_table(loadings, cursor.loading, table, counted)
    return contents_of(table).status


@inline
def _first_to_move(peaks: Pointer, r: int, held: tuple[float, float]) -> int:
    """The first run from r on that ends beyond these loads, or else the last. A noisy record has many to skip."""
    low, high = held
    while r >= WIDTH and not some((load(peaks, r - WIDTH + 1) < low) | (load(peaks, r - WIDTH + 1) > high)):
        r -= WIDTH
    while r > 0 and low <= peaks[r] <= high:
        r -= 1
    return r


@jit
def by_runs(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, counted: bool, most_runs: int,
) -> tuple[int, int]:  # fmt: skip
    """Returns how many points failed, and how many it leaves PENDING: the viscous ones, and those with too many runs.

    `counted` says that the steps have a defect, and that it is wanted.
    """
    counter, tally, table, results = new_counter(), new_tally(), new_table(room), pointer(addresses, 0)
    cursor, failed, left, peaks, turns = Cursor(first, 0, 0, 0), 0, 0, table.peaks, table.turns
    outer, row = split_rows(grid)
    for _ in range(rewind(outer, counter)):
        status, friction = _ready(cursor, loadings, frictions, table, counted), friction_at(frictions, cursor.friction)
        runs, dense = contents_of(table).runs, contents_of(table).dense != 0
        status = PENDING if status == OK and runs > most_runs else status
        for j in range(row):
            own_status = item(landscapes.terrains, cursor.landscape + j).status if status == OK else status
            if own_status != OK:
                publish_status(results, cursor.out + j, own_status)
                failed, left = failed + (status != PENDING), left + (status == PENDING)
                continue
            ground = ground_at(kind, landscapes, cursor.landscape + j)
            begin(ground, friction, tally, peaks[runs])
            r = runs
            while r > 0:
                r -= 1
                if r >= _FEW_RUNS and tally.status == OK:
                    r = _first_to_move(peaks, r, held_between(ground, friction, tally))
                run = Run(peaks[r + 1], peaks[r], turns[r + 1], counted, turns[r], dense, table)
                if run.stop > run.start:  # two inlined copies, each with a constant direction
                    advance(ground, friction, tally, 1, run)
                elif run.stop < run.start:
                    advance(ground, friction, tally, -1, run)
            failed += close_tally(ground.landscape, tally, peaks[runs], peaks[0], results, cursor.out + j)
        cursor = move_on(outer, cursor, counter)
    return failed, left
