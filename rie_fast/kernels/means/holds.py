"""The driver for holds, with or without viscosity. Each cell may have its own loads."""

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.loads import Loadings, Readings, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, save, some
from rie_fast.kernels.means.fields import (
    ENERGETIC,
    EPSILON,
    LOAD,
    LOADING,
    STATE,
    Fields,
    K,
    fetch,
    fetch_cells,
    new_lanes,
    of,
    value,
    varies,
)
from rie_fast.kernels.means.maps import aim, decayed, drifted, settle
from rie_fast.kernels.means.readout import Readout, begin, close_point, open_point, read, read_row, read_still
from rie_fast.kernels.scalar.holds import Schedule, plan_holds


@jit
def _drift(lanes: Pointer, count: int, alike: bool, time: float, target: Pointer) -> None:
    """The states so long after the hold began. `alike` says that all cells have the same k and ε."""
    share, left = decayed(of(lanes, K, 0) * time / of(lanes, EPSILON, 0))
    for i in range(0, count, WIDTH):
        if not alike:
            share, left = decayed(of(lanes, K, i) * time / of(lanes, EPSILON, i))
        save(target, i, drifted(lanes, i, share, left))


@inline
def _all_are(lanes: Pointer, viscous: bool) -> bool:
    odd = False
    for i in range(0, LANES, WIDTH):
        odd |= some(of(lanes, EPSILON, i) == 0.0) if viscous else some(of(lanes, EPSILON, i) > 0.0)
    return not odd


@jit
def through_holds(
    fields: Fields, readout: Readout, first_load: int, timing: Loadings, readings: Readings, schedule: Schedule
) -> None:
    """The shapes of the `timing` number the levels of the stimulus, whose loads are the fields from `first_load` on.

    With no readings, the state is read at the end.
    """
    lanes, planned, steps = new_lanes(), -1, timing.shapes.shape[1] - 1
    state, ell = pointer(lanes, STATE * LANES), pointer(lanes, LOAD * LANES)
    alike = not (varies(fields, K) or varies(fields, EPSILON))
    for point in range(len(readout.sums)):
        open_point(fields, readout, point)
        loading = int(value(fields, LOADING, 0))
        if planned != loading:
            plan_holds(timing, loading, readings, schedule)
        planned, levels, sure = loading, shape_of(timing, loading, 0), True
        viscous = value(fields, EPSILON, 0) > 0
        energetic = value(fields, ENERGETIC, 0) != 0 and not viscous
        for first in range(0, fields.cells, LANES):
            count, level, time = min(fields.cells - first, LANES), levels[0], 0
            sure &= fetch_cells(fields, first, lanes) & fetch(fields, first_load + int(level), first, ell)
            sure &= begin(fields, readout, first, count, lanes, energetic)
            sure &= alike or _all_are(lanes, viscous)
            for node in range(1, steps + 1):
                duration, stop = item(schedule.durations, node), item(schedule.stops, node)
                if duration > 0 and levels[node] != level:
                    level = levels[node]
                    sure &= fetch(fields, first_load + int(level), first, ell)
                    if not viscous:
                        settle(lanes, count, energetic, state)
                if duration > 0 and viscous:
                    aim(lanes, count)
                    for due in range(time, stop):
                        _drift(lanes, count, alike, item(schedule.moments, due), read_row(readout))
                        read(fields, readout, due, count)
                    _drift(lanes, count, alike, duration, state)
                elif time < stop:
                    read_still(fields, readout, time, stop, count, lanes)
                time = stop
            if not readings.nodes.shape[1]:
                read_still(fields, readout, 0, 1, count, lanes)
        close_point(readout, point)
        readout.sure[point] &= sure
