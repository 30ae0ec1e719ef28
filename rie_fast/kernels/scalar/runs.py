"""The driver for rate-independent points: one `advance` for each monotone run of the load."""

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.grid import Cursor, along, move_on, new_counter, rewind, split_rows
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, some
from rie_fast.kernels.results import OK, PENDING, readings_of
from rie_fast.kernels.scalar.defect import Run, Step
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Points, first_status, friction_at, new_state
from rie_fast.kernels.scalar.rate_independent import advance, begin, held_between, take_step
from rie_fast.kernels.scalar.readings import Reader, Route, any_missed, plan_route
from rie_fast.kernels.scalar.state import close_state, open_state
from rie_fast.kernels.scalar.table import Room, Table, contents_of, make_table, new_table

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
    aside, count = new_state(), route.readings.nodes.shape[1]
    for i in range(count):
        start, stop = route.loads[i], route.loads[count + i]
        if stop != start:
            open_state(aside, ground.pieces, states[i], route.slopes[2 * i], int(route.slopes[2 * i + 1]), OK)
            take_step(ground, friction, aside, 1 if stop > start else -1, Step(start, stop, 0, False))
            states[i] = aside.q if aside.status == OK and np.isfinite(stop) else np.nan


@inline
def _follow(
    ground: Ground, friction: Friction, state: Record, table: Table, route: Route, states: Pointer, counted: bool
) -> None:
    """Take a point through all the runs of its table, and read it on the way."""
    peaks, turns, stops, times = table.peaks, table.turns, pointer(route.stops, 0), route.readings.nodes.shape[1]
    r, dense, missed = contents_of(table).runs, contents_of(table).dense != 0, any_missed(route)
    begin(ground, friction, state, peaks[r])
    while r > 0:
        r -= 1
        if r >= _FEW_RUNS and not times and state.status == OK:
            r = _first_to_move(peaks, r, held_between(ground, friction, state))
        reader = Reader(pointer(route.loads, 0), stops[r] if times else 0, states, pointer(route.slopes, 0), missed)
        run = Run(peaks[r + 1], peaks[r], turns[r + 1], counted, turns[r], dense, table, reader)
        if run.stop > run.start:  # two inlined copies, each with a constant direction
            advance(ground, friction, state, 1, run)
        elif run.stop < run.start:
            advance(ground, friction, state, -1, run)
        else:  # a load that never changes
            run.read(ground, state, 0, 0.0, 0.0)
    if missed and state.status == OK:
        _read_missed(ground, friction, route, states)


@jit
def by_runs(
    kind: Landscape, points: Points, grid: np.ndarray, first: int, statuses: np.ndarray, loadings: Loadings,
    route: Route, room: Room, counted: bool, most_runs: int,
) -> None:  # fmt: skip
    """Run the points of a grid that are PENDING in `statuses`, unless they are viscous or their load has too many runs.

    `counted` says that the steps have a defect, and that it is wanted.
    """
    counter, state, table, results = new_counter(), new_state(), new_table(room), pointer(points.results, 0)
    cursor, times = Cursor(first, 0, 0, 0), route.readings.nodes.shape[1]
    outer, row, step = split_rows(grid)
    for _ in range(rewind(outer, counter)):
        if contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, counted)
            if times and contents_of(table).status == OK:
                plan_route(loadings, cursor.loading, table, route)
        runs, of_the_load = contents_of(table).runs, contents_of(table).status
        for j in range(row if runs <= most_runs else 0):
            here = along(cursor, step, j)
            friction = friction_at(points.frictions, here.friction)
            if item(statuses, here.out) != PENDING or friction.epsilon > 0:
                continue
            status = first_status(of_the_load, points, here)
            if status != OK:
                publish_status(results, here.out, status)
                continue
            ground = ground_at(kind, points.landscapes, here.landscape)
            _follow(ground, friction, state, table, route, readings_of(results, here.out, times), counted)
            close_state(ground.landscape, state, table.peaks[runs], table.peaks[0], results, here.out)
        cursor = move_on(outer, cursor, counter)
