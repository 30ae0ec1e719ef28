"""Take rate-independent cells through a load that they share, under any protocol: one step for each monotone run."""

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.closed_form.cells import CELL, MODERATE
from rie_fast.kernels.closed_form.rate_independent import begin, end_run, open_run, state_at
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, load, save, spread
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.readings import Route, any_missed, plan_route
from rie_fast.kernels.scalar.table import Table, contents_of, make_table


@inline
def prepare_runs(loadings: Loadings, loading: int, table: Table, route: Route) -> bool:
    """Returns whether all the loads are moderate."""
    make_table(loadings, loading, table, False)
    if contents_of(table).status != OK:
        return False
    moderate, times = True, route.readings.nodes.shape[1]
    if times:
        plan_route(loadings, loading, table, route)
    for r in range(contents_of(table).runs + 1):
        moderate &= abs(table.peaks[r]) < MODERATE
    for time in range(2 * times):
        moderate &= abs(item(route.loads, time)) < MODERATE
    return moderate


@inline
def _run(
    lanes: Pointer, states: Pointer, count: int, s: float, peak: float, route: Route, first: int, stop: int,
    accounts: bool,
) -> None:  # fmt: skip
    """With the readings from `first` to `stop`."""
    loads = pointer(route.loads, 0)
    for i in range(0, count, WIDTH):
        cells = CELL.pack(lanes, i)
        run = open_run(cells, cells.q, s)
        for time in range(first, stop):
            save(states, time * LANES + i, state_at(cells, run, loads[time]))
        end_run(cells, run, peak, accounts)
        cells.ell = spread(peak)


@jit
def _read_missed(lanes: Pointer, states: Pointer, count: int, route: Route) -> None:
    """As `scalar.runs` does: take a step aside to the load at each time that the nodes miss."""
    times = route.readings.nodes.shape[1]
    for time in range(times):
        start, stop = route.loads[time], route.loads[times + time]
        for i in range(0, count if stop != start else 0, WIDTH):
            cells, place = CELL.pack(lanes, i), time * LANES + i
            save(
                states,
                place,
                state_at(cells, open_run(cells, load(states, place), 1.0 if stop > start else -1.0), stop),
            )


@jit
def along_runs(lanes: Pointer, states: Pointer, count: int, table: Table, route: Route, accounts: bool) -> None:
    """Run the cells that have been fetched, and leave their `states` at the times, in a row for each."""
    peaks, runs, times, first = table.peaks, contents_of(table).runs, route.readings.nodes.shape[1], 0
    for i in range(0, count, WIDTH):
        CELL.pack(lanes, i).ell = spread(peaks[runs])
    begin(lanes, count, accounts)
    for r in range(runs - 1, -1, -1):
        stop = item(route.stops, r) if times else 0
        if peaks[r] > peaks[r + 1]:  # two inlined copies, each with a constant direction
            _run(lanes, states, count, 1.0, peaks[r], route, first, stop, accounts)
        else:
            _run(lanes, states, count, -1.0, peaks[r], route, first, stop, accounts)
        first = stop
    if any_missed(route):
        _read_missed(lanes, states, count, route)
