"""The driver for rate-independent cells that share their loads, under any protocol."""

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, save, spread
from rie_fast.kernels.means.fields import (
    ENERGETIC,
    LOAD,
    LOADING,
    MODERATE,
    STATE,
    Fields,
    fetch_cells,
    fill,
    new_lanes,
    of,
    value,
)
from rie_fast.kernels.means.maps import pushed, settle
from rie_fast.kernels.means.plays import Ladder, add_plays, line_up
from rie_fast.kernels.means.readout import Readout, begin, close_point, open_point, read, read_row, read_still
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.readings import Route, plan_route
from rie_fast.kernels.scalar.table import Room, Table, contents_of, make_table, new_table


@jit
def _push(lanes: Pointer, count: int, rising: bool, ell: float, peak: float, energetic: bool, target: Pointer) -> None:
    for i in range(0, count, WIDTH):
        q = of(lanes, STATE, i)
        if rising:  # two inlined copies, each with a constant direction
            save(target, i, pushed(lanes, i, q, 1, spread(ell), spread(peak), energetic))
        else:
            save(target, i, pushed(lanes, i, q, -1, spread(ell), spread(peak), energetic))


@inline
def _follow(
    fields: Fields, readout: Readout, lanes: Pointer, count: int, table: Table, route: Route, energetic: bool
) -> None:
    """Within a run, one step from its start leads to any of its loads."""
    peaks, loads, times, first = table.peaks, pointer(route.loads, 0), route.readings.nodes.shape[1], 0
    states = read_row(readout)
    for r in range(contents_of(table).runs - 1, -1, -1):
        rising, stop = peaks[r] > peaks[r + 1], item(route.stops, r) if times else 0
        for time in range(first, stop):
            _push(lanes, count, rising, loads[time], peaks[r], energetic, states)
            if loads[times + time] != loads[time]:  # the steps miss this time, so take one aside
                fill(pointer(lanes, LOAD * LANES), loads[times + time])
                settle(lanes, count, energetic, states)
            read(fields, readout, time, count)
        _push(lanes, count, rising, peaks[r], peaks[r], energetic, pointer(lanes, STATE * LANES))
        first = stop
    if not times:
        read_still(fields, readout, 0, 1, count, lanes)


@inline
def _prepare(loadings: Loadings, loading: int, table: Table, route: Route) -> bool:
    """Returns whether all its loads are moderate."""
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


@jit
def along_runs(fields: Fields, readout: Readout, ladder: Ladder, loadings: Loadings, room: Room, route: Route) -> None:
    """With no times, read at the end. A `ladder` with room says that q is read over time, on the quadratic."""
    lanes, table, usable = new_lanes(), new_table(room), False
    for point in range(len(readout.sums)):
        open_point(fields, readout, point)
        loading = int(value(fields, LOADING, 0))
        if contents_of(table).loading != loading:
            usable = _prepare(loadings, loading, table, route)
        energetic, runs = value(fields, ENERGETIC, 0) != 0, contents_of(table).runs
        missed = item(route.stops, len(route.stops) - 1) != 0
        if not usable:
            readout.sure[point] = False
        elif len(ladder.bands) > fields.cells and not missed and line_up(fields, ladder):
            add_plays(ladder, table.peaks, runs, route, pointer(readout.sums, point * readout.sums.shape[2]))
        else:
            for first in range(0, fields.cells, LANES):
                count = min(fields.cells - first, LANES)
                fill(pointer(lanes, LOAD * LANES), table.peaks[runs])
                moderate = fetch_cells(fields, first, lanes)
                readout.sure[point] &= moderate & begin(fields, readout, first, count, lanes, energetic)
                _follow(fields, readout, lanes, count, table, route, energetic)
            close_point(readout, point)
