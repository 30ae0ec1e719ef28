"""Take up to LANES points through their steps together, with time outside and the points in SIMD lanes.

The step itself is a batched function: see `formulas/coupled/lanes.py`. A lane that it gives up on, or whose search is
due, takes that step on the careful path and then joins the others again. So does a rate-independent one where an
instant change begins or ends, which keeps the steps that have a defect apart from those that have none.
"""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.accounts import forgive, note_move, record
from rie_fast.kernels.coupled.layout import new_site, new_tally
from rie_fast.kernels.coupled.rows import BUSY, DONE, GAVE_UP, MARK, PER_MARK, ROW, SHARED, iterate, own, set_own
from rie_fast.kernels.coupled.sites import probe
from rie_fast.kernels.coupled.stepping import RUN, Watch, advance, drag_at, is_instant, take_readings
from rie_fast.kernels.coupled.tolerances import HAIR, SURE
from rie_fast.kernels.lowlevel.memory import Pointer, floats_at, item, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, larger, load, save, some, spread
from rie_fast.kernels.lowlevel.structs import Struct, at_address, copy
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK

_MOST_ITERATIONS = 8
_LEFT_OVER = HAIR / 4  # in floors: the force that a step may leave, which must not hide a hair

run_at = at_address(RUN)
_new_addresses = stack(np.int64, LANES)


class Batch(NamedTuple):
    runs: int  # the address of a RUN for each lane
    size: int
    ball: bool
    function: int
    rows: Pointer
    constants: Pointer


@jit
def _enter(run: Struct, rows: Pointer) -> None:
    """Put a point's state into the lane at which `rows` points, with empty accounts."""
    tally, n, x = run.tally, run.point.n, run.tally.now.x
    for field in range(ROW.supplied, ROW.residual + LANES, LANES):
        rows[field] = 0.0
    rows[ROW.state], rows[ROW.fresh] = DONE, BUSY if run.status == OK else DONE
    rows[ROW.code], rows[ROW.home] = tally.now.code, not some(tally.home.x != x)
    for field in (MARK.x, MARK.q_max, MARK.q_min):
        set_own(rows, field, n, x)
    set_own(rows, MARK.before, n, tally.before)
    set_own(rows, MARK.guess, n, x - tally.before)
    set_own(rows, MARK.g, n, tally.now.g)


@inline
def _pose(point: Struct, rows: Pointer) -> None:
    set_own(rows, MARK.up, point.n, point.up)
    set_own(rows, MARK.down, point.n, point.down)
    set_own(rows, MARK.floor, point.n, point.floor)
    set_own(rows, MARK.sharpness, point.n, 1 / (_LEFT_OVER * point.floor))
    set_own(rows, MARK.stiffness, point.n, point.force / point.unit)
    set_own(rows, MARK.lower, point.n, point.lower)
    set_own(rows, MARK.upper, point.n, point.upper)
    set_own(rows, MARK.inner_lower, point.n, point.inner_lower)
    set_own(rows, MARK.inner_upper, point.n, point.inner_upper)


@jit
def _leave(point: Struct, tally: Struct, rows: Pointer, node: int) -> int:
    """Bring a tally up to date with its lane, which is at this node. Returns a status."""
    z, n = new_site(), point.n
    if not probe(point, z, own(rows, MARK.x, n)):
        return LANDSCAPE_NOT_FINITE
    tally.node, tally.before = node, own(rows, MARK.before, n)
    if point.epsilon > 0 and some(z.x != tally.now.x):
        copy(z, tally.home)
    supplied, spent, released = rows[ROW.supplied], rows[ROW.spent], rows[ROW.released]
    defect = tally.defect
    note_move(point, tally, z, supplied, spent, released, supplied - spent - released - rows[ROW.defect])
    if point.epsilon == 0 and is_instant(point, node):
        forgive(tally, defect)
    q_max, q_min = own(rows, MARK.q_max, n), own(rows, MARK.q_min, n)
    for i in range(n):
        ledger = item(tally.ledgers, i)
        ledger.q_max, ledger.q_min = max(ledger.q_max, q_max[i]), min(ledger.q_min, q_min[i])
    tally.iterations += int(rows[ROW.iterations])
    tally.flowing += int(rows[ROW.flowing])
    tally.residual = max(tally.residual, rows[ROW.residual])
    return OK


@inline
def _held(rows: Pointer, n: int, ball: bool) -> bool:
    """Whether a pack has been at rest for a step, and is sure to stay so. Its step would then change nothing."""
    squares = margin = spread(0.0)
    for i in range(SHARED, SHARED + n * PER_MARK, PER_MARK):
        x = load(rows, i + MARK.x)
        if some(load(rows, i + MARK.before) != x):
            return False
        force = load(rows, i + MARK.load) - load(rows, i + MARK.g)
        margin = larger(SURE * load(rows, i + MARK.floor), margin if ball else spread(0.0))
        force = choose(x == choose(force > 0, load(rows, i + MARK.upper), load(rows, i + MARK.lower)), 0.0, force)
        squares += force * force
        if some(~((force < load(rows, i + MARK.up) - margin) & (margin - load(rows, i + MARK.down) < force))):
            return False
    radius = load(rows, SHARED + MARK.up) - margin
    return not (ball and some(squares >= radius * radius))


@inline
def _feed(batch: Batch, loads: Pointer, mixed: int, node: int) -> int:
    """Begin the step to a node. Returns the packs that may move in it.

    `loads` has the address of each lane's loads, and `mixed` has the packs in which those differ.
    """
    first, packs = run_at(batch.runs, 0).point, 0
    n, stride = first.n, first.loading.stride
    for lane in range(0, batch.size, WIDTH):
        rows = pointer(batch.rows, lane)
        if mixed >> lane & 1:
            for k in range(WIDTH):
                for i in range(n):
                    rows[SHARED + i * PER_MARK + MARK.load + k] = floats_at(loads[lane + k])[i * stride + node]
        else:
            ell = pointer(floats_at(loads[lane]), node)
            for i in range(n):
                save(rows, SHARED + i * PER_MARK + MARK.load, ell[i * stride])
        if not _held(rows, n, batch.ball):
            save(rows, ROW.state, load(rows, ROW.fresh))
            packs |= 1 << lane
    return packs


@inline
def _pace(batch: Batch, node: int) -> bool:
    """Give each lane the drag of the step to a node. Returns whether any must take it on the careful path."""
    careful = False
    for lane in range(batch.size):
        point, rows = run_at(batch.runs, lane).point, pointer(batch.rows, lane)
        rows[ROW.drag], instant = drag_at(point, node), is_instant(point, node)
        if point.epsilon > 0:
            rows[ROW.state] = DONE if instant else rows[ROW.state]
        elif instant != is_instant(point, node - 1) and rows[ROW.fresh] == BUSY:
            rows[ROW.state], careful = GAVE_UP, True
    return careful


@inline
def _observe(batch: Batch, watch: Watch, node: int) -> int:
    """Take the readings of the step to this node, and its trace. Returns the next node at which one is wanted."""
    soonest, aside = 1 << 62, new_tally()
    for lane in range(batch.size):
        run, rows = run_at(batch.runs, lane), pointer(batch.rows, lane)
        if run.status == OK:
            point = run.point
            before, x = own(rows, MARK.before, point.n), own(rows, MARK.x, point.n)
            soonest = min(soonest, take_readings(point, run.tally, watch, node, before, x))
            if len(watch.trace):
                copy(run.tally, aside)
                soonest, run.status = node + 1, _leave(point, aside, rows, node)
                record(point, aside, watch.trace)
    return soonest


@jit
def drive(batch: Batch, watch: Watch) -> None:
    """Take the settled points to the last node, or until they fail."""
    rows, loads, mixed = batch.rows, _new_addresses(), 0
    last, padded = run_at(batch.runs, 0).point.loading.nodes - 1, batch.size + -batch.size % WIDTH
    for lane in range(padded):  # the spare lanes idle on a copy of the last point
        run = run_at(batch.runs, min(lane, batch.size - 1))
        _pose(run.point, pointer(rows, lane))
        _enter(run, pointer(rows, lane))
        rows[ROW.fresh + lane] *= lane < batch.size
        loads[lane] = run.point.loading.ell
        mixed |= (loads[lane] != loads[lane & -WIDTH]) << (lane & -WIDTH)

    due = watched = 1
    for node in range(1, last + 1):
        packs = _feed(batch, loads, mixed, node)
        if node <= run_at(batch.runs, 0).point.loading.rate_count and _pace(batch, node):
            due = node
        for lane in range(batch.size if node >= due else 0):
            if rows[ROW.fresh + lane] == BUSY and run_at(batch.runs, lane).tally.due <= node:
                rows[ROW.state + lane] = GAVE_UP
        if not iterate(batch.function, rows, batch.constants, packs, _MOST_ITERATIONS) or node >= due:
            due = last + 1
            for lane in range(batch.size):
                run = run_at(batch.runs, lane)
                if rows[ROW.state + lane] != DONE:
                    run.status = _leave(run.point, run.tally, pointer(rows, lane), node - 1)
                    run.status = advance(run, node, watch) if run.status == OK else run.status
                    _enter(run, pointer(rows, lane))
                due = min(due, run.tally.due) if run.status == OK else due
        if node >= watched:
            watched = _observe(batch, watch, node)

    for lane in range(batch.size):
        run = run_at(batch.runs, lane)
        run.status = _leave(run.point, run.tally, pointer(rows, lane), last) if run.status == OK else run.status
