"""Run coupled points: open each one, take them through their steps a batch at a time, and publish their results."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.calls import LANES, Callee, constants_address, rows_address, rows_of, set_lane
from rie_fast.kernels.coupled.accounts import publish
from rie_fast.kernels.coupled.lanes import Batch, drive, run_at
from rie_fast.kernels.coupled.layout import new_site
from rie_fast.kernels.coupled.scales import set_scales
from rie_fast.kernels.coupled.sites import probe
from rie_fast.kernels.coupled.stepping import Watch, settle
from rie_fast.kernels.coupled.wells import changed_wells, find_home
from rie_fast.kernels.lowlevel.memory import Pointer, address_at, address_of, floats_at, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, larger, load, save, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.results import OK

# The packs of a point's values, of which the last two are its least and greatest loads, and then its switches.
# PLACE is among the points of its tile.
UP, DOWN, Q0, LOWER, UPPER, LOWEST, HIGHEST = range(7)
OUT, LOADING, LANDSCAPE, ENERGETIC, PLACE = range(5)

_WELL_STRIDE = 1 / 8  # the longest share of the way from start to end that a search for a barrier takes at once


class Points(NamedTuple):
    switches: np.ndarray
    values: np.ndarray
    epsilon: np.ndarray
    units: np.ndarray  # a pack for each point, which the kernel fills
    ell: np.ndarray  # by mark, loading and node
    rates: np.ndarray  # one over the length of each step, or of all, with a row for each loading


class Functions(NamedTuple):
    """Those of `formulas/coupled`, with a set of constants for each landscape. One that is not needed is at 0."""

    site: Callee
    curvature_bounds: Callee
    step: Callee
    descent: Callee
    hidden_forces: Callee


class Settings(NamedTuple):
    ball: bool
    convex: bool  # the landscapes of all these points are proved so
    blurred: bool  # they have a `min` or a `max`
    box_lower: float  # NaN if the study gives no box
    box_upper: float
    points: int
    room: float


@jit
def _lend(callee: Callee, column: int, function: Struct, lane: int) -> None:
    """Give a point a dense function, with its constants in this lane."""
    set_lane(callee, column, rows_of(callee), lane)
    function.address, function.constants = callee.address, constants_address(callee, lane)


@jit
def _share(callee: Callee, column: int, function: Struct) -> None:
    """Give a point the lanes of a function, and the address of its own constants for them."""
    function.address, function.rows = callee.address, rows_address(callee, 0)
    function.constants = constants_address(callee, 0)
    function.count, function.stride = callee.constants.shape
    function.own = address_at(callee.constants, column)


@inline
def _value(points: Points, p: int, which: int) -> Pack:
    return load(points.values, (p * points.values.shape[1] + which) * WIDTH)


@inline
def _open(run: Struct, points: Points, p: int, functions: Functions, settings: Settings, lane: int) -> int:
    point, atlas, loading = run.point, run.atlas, run.point.loading
    switches = pointer(points.switches, p * points.switches.shape[1])
    lowest, highest = _value(points, p, LOWEST), _value(points, p, HIGHEST)
    point.n, _, loading.nodes = points.ell.shape
    point.up, point.down = _value(points, p, UP), _value(points, p, DOWN)
    point.lower, point.upper = _value(points, p, LOWER), _value(points, p, UPPER)
    point.q0, point.epsilon = _value(points, p, Q0), item(points.epsilon, p)
    point.out, point.ball, point.convex = switches[OUT], settings.ball, settings.convex
    point.searched = switches[ENERGETIC] != 0 and not settings.convex
    loading.number, loading.stride = switches[LOADING], points.ell.shape[1] * loading.nodes
    loading.span, loading.rate_count = highest - lowest, points.rates.shape[1]
    loading.ell = address_at(points.ell, loading.number * loading.nodes)
    loading.rates = address_at(points.rates, loading.number * loading.rate_count)

    column = switches[LANDSCAPE]
    _lend(functions.site, column, point.site, lane)
    _lend(functions.curvature_bounds, column, point.curvature_bounds, lane)
    set_lane(functions.step, column, rows_of(functions.step), lane)
    _share(functions.descent, column, atlas.descent)
    _share(functions.hidden_forces, column, atlas.hidden_forces)
    given = settings.box_lower < settings.box_upper
    atlas.box_lower = larger(settings.box_lower, point.lower) if given else point.lower
    atlas.box_upper = smaller(settings.box_upper, point.upper) if given else point.upper
    atlas.phases = atlas.other_phases = spread(0.5)
    atlas.room, atlas.points, atlas.separable = settings.room, settings.points, functions.hidden_forces.address == 0
    atlas.complete = atlas.n_wells = atlas.drawn = atlas.suspect = atlas.surprises = 0

    status = set_scales(point, run.tally.now, larger(highest, -lowest), settings.blurred)
    save(points.units, p * WIDTH, point.unit)
    return status


@inline
def _close(run: Struct, results: Pointer) -> None:
    point, tally, start, home = run.point, run.tally, new_site(), new_site()
    if run.status == OK:
        if not point.convex:
            probe(point, start, tally.start)
            find_home(point, start, home)
            find_home(point, tally.now, tally.home)
            tally.switched = some(changed_wells(point, home, tally.home, _WELL_STRIDE))
        publish(point, tally, results)
    publish_status(results, point.out, run.status)


@inline
def run_points(
    room: np.ndarray, points: Points, functions: Functions, settings: Settings, addresses: np.ndarray, watch: Watch
) -> None:
    """`room` holds a RUN for each lane. Points that share a loading should come together."""
    step = functions.step
    for first in range(0, len(points.switches), LANES):
        count = min(LANES, len(points.switches) - first)
        batch = Batch(
            address_of(room), count, settings.ball, step.address, rows_of(step), floats_at(constants_address(step, 0))
        )
        for lane in range(count):
            run = run_at(batch.runs, lane)
            run.status = _open(run, points, first + lane, functions, settings, lane)
            run.status = settle(run, watch) if run.status == OK else run.status
        drive(batch, watch)
        for lane in range(count):
            _close(run_at(batch.runs, lane), pointer(addresses, 0))
