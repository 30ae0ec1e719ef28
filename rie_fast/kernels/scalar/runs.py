"""The driver for rate-independent points: one `advance` for each monotone run of the load."""

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.grid import Cursor, along, move_on, new_counter, rewind, split_rows
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import Pointer, floats_at, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, some
from rie_fast.kernels.results import OK, PENDING, SLOT
from rie_fast.kernels.scalar.defect import Run, Step
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Landscapes, first_status, friction_at, new_tally
from rie_fast.kernels.scalar.rate_independent import advance, begin, held_between, take_step
from rie_fast.kernels.scalar.readings import Reader, Route, plan_route
from rie_fast.kernels.scalar.table import Room, contents_of, make_table, new_table
from rie_fast.kernels.scalar.tally import close_tally, open_tally

_FEW_RUNS = 8  # so many are not worth searching for the first that moves the state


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
def _read_missed(ground: Ground, friction: Friction, route: Route, states: Pointer) -> None:
    """Take a step aside, from the state at the node before each time that is missed to the load at that time."""
    aside, count = new_tally(), route.readings.nodes.shape[1]
    for i in range(count):
        start, stop = route.loads[i], route.loads[count + i]
        if stop != start:
            open_tally(aside, ground.pieces, states[i], route.slopes[2 * i], int(route.slopes[2 * i + 1]), OK)
            take_step(ground, friction, aside, 1 if stop > start else -1, Step(start, stop, 0, False))
            states[i] = aside.q if aside.status == OK and np.isfinite(stop) else np.nan


@jit
def by_runs(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, counted: bool, most_runs: int, route: Route,
) -> tuple[int, int]:  # fmt: skip
    """Returns how many points failed, and how many it leaves PENDING: the viscous ones, and those with too many runs.

    `counted` says that the steps have a defect, and that it is wanted.
    """
    counter, tally, table, results = new_counter(), new_tally(), new_table(room), pointer(addresses, 0)
    cursor, failed, left, peaks, turns = Cursor(first, 0, 0, 0), 0, 0, table.peaks, table.turns
    (outer, row, step), times, stops = split_rows(grid), route.readings.nodes.shape[1], pointer(route.stops, 0)
    for _ in range(rewind(outer, counter)):
        if contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, counted)
            if times and contents_of(table).status == OK:
                plan_route(loadings, cursor.loading, table, route)
        runs, dense, of_the_load = contents_of(table).runs, contents_of(table).dense != 0, contents_of(table).status
        missed = stops[len(route.stops) - 1] != 0
        for j in range(row):
            here = along(cursor, step, j)
            status, friction = (
                first_status(of_the_load, landscapes, frictions, here),
                friction_at(frictions, here.friction),
            )
            status = PENDING if status == OK and (friction.epsilon > 0 or runs > most_runs) else status
            if status != OK:
                publish_status(results, here.out, status)
                failed, left = failed + (status != PENDING), left + (status == PENDING)
                continue
            ground, states = (
                ground_at(kind, landscapes, here.landscape),
                floats_at(results[SLOT.q] + 8 * here.out * times),
            )
            begin(ground, friction, tally, peaks[runs])
            r = runs
            while r > 0:
                r -= 1
                if r >= _FEW_RUNS and not times and tally.status == OK:
                    r = _first_to_move(peaks, r, held_between(ground, friction, tally))
                stop = stops[r] if times else 0
                reader = Reader(pointer(route.loads, 0), stop, states, pointer(route.slopes, 0), missed)
                run = Run(peaks[r + 1], peaks[r], turns[r + 1], counted, turns[r], dense, table, reader)
                if run.stop > run.start:  # two inlined copies, each with a constant direction
                    advance(ground, friction, tally, 1, run)
                elif run.stop < run.start:
                    advance(ground, friction, tally, -1, run)
                else:  # a load that never changes
                    run.read(ground, tally, 0, 0.0, 0.0, 0.0)
            if missed and tally.status == OK:
                _read_missed(ground, friction, route, states)
            failed += close_tally(ground.landscape, tally, peaks[runs], peaks[0], results, here.out)
        cursor = move_on(outer, cursor, counter)
    return failed, left
