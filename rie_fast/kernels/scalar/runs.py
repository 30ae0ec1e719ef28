"""The drivers for rate-independent points: one `advance` for each monotone run of the load."""

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.calls import apply
from rie_fast.kernels.grid import Cursor, entry_of, move_on, new_counter, rewind, split_rows
from rie_fast.kernels.loads import SCALE, Loadings, Readings, shape_number, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, Record, copy_record, item, pointer, put, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, some
from rie_fast.kernels.results import INVALID_PARAMETERS, OK, PENDING, SLOT
from rie_fast.kernels.scalar.defect import Run, Step
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Landscapes, friction_at, new_tally, valid_at
from rie_fast.kernels.scalar.rate_independent import advance, begin, held_between, take_step
from rie_fast.kernels.scalar.table import Room, Table, contents_of, make_table, new_table
from rie_fast.kernels.scalar.tally import close_tally, wants_defect

_FEWEST_NODES_A_RUN = 16  # on average. A noisier load is quicker in lanes, unless it has no more runs than this
_FEW_RUNS = 8  # so many are not worth searching for the first that moves the state
_new_pair = stack(float, 2)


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
    addresses: np.ndarray, room: Room,
) -> tuple[int, int]:  # fmt: skip
    """Returns how many points failed, and how many it leaves to `lanes.in_lanes`, with the status PENDING."""
    counter, tally, table, results = new_counter(), new_tally(), new_table(room), pointer(addresses, 0)
    stepped, cursor, failed, left = len(loadings.rates) > 0, Cursor(first, 0, 0, 0), 0, 0
    counted, peaks, turns = stepped and wants_defect(results), table.peaks, table.turns
    most_runs = _FEWEST_NODES_A_RUN + loadings.shapes.shape[1] // (_FEWEST_NODES_A_RUN if stepped else 1)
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


@jit
def _go(ground: Ground, friction: Friction, tally: Record, start: float, stop: float) -> None:
    if stop != start:
        take_step(ground, friction, tally, 1 if stop > start else -1, Step(start, stop, 0, False))


@jit
def read_states(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, readings: Readings,
) -> None:  # fmt: skip
    """The state of each rate-independent point at chosen times.

    Each is a side step, from the node before it to the load at that time, so it changes nothing that follows.
    """
    counter, tally, aside, table, loads = new_counter(), new_tally(), new_tally(), new_table(room), _new_pair()
    cursor, count = Cursor(first, 0, 0, 0), readings.nodes.shape[1]
    for _ in range(rewind(grid, counter)):
        if (
            _ready(cursor, loadings, frictions, table, False)
            == item(landscapes.terrains, cursor.landscape).status
            == OK
        ):
            ground, friction = ground_at(kind, landscapes, cursor.landscape), friction_at(frictions, cursor.friction)
            r, row = contents_of(table).runs, shape_number(loadings, cursor.loading) * count
            begin(ground, friction, tally, table.peaks[r])
            for i in range(count):
                node = item(readings.nodes, row + i)
                while r > 0 and table.turns[r - 1] <= node:
                    _go(ground, friction, tally, table.peaks[r], table.peaks[r - 1])
                    r -= 1
                loads[0], loads[1] = shape_of(loadings, cursor.loading, 0)[node], item(readings.shapes, row + i)
                scale = entry_of(loadings.table, SCALE, cursor.loading)
                apply(loadings.response, cursor.loading, loads, scale, loads, 2)
                copy_record(tally, aside)
                _go(ground, friction, aside, table.peaks[r], loads[0])
                _go(ground, friction, aside, loads[0], loads[1])
                defined = aside.status == OK and np.isfinite(loads[1])
                put(item(addresses, SLOT.q), cursor.out * count + i, aside.q if defined else np.nan)
        cursor = move_on(grid, cursor, counter)
