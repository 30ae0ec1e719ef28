"""The careful path: settle one point, and take its steps one by one.

An energetic state follows its own minimum until a search is due. If a rival has won by then, the steps since the last
search are taken again, each with a search. If it had won even before that, the whole run is.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.coupled.accounts import forgive, load_of, note_step, open_tally, record
from rie_fast.kernels.coupled.atlas import ATLAS
from rie_fast.kernels.coupled.balanced import balanced_step
from rie_fast.kernels.coupled.branch import yielding
from rie_fast.kernels.coupled.descent import descend, pose
from rie_fast.kernels.coupled.energetic import energetic_step
from rie_fast.kernels.coupled.flow import flow
from rie_fast.kernels.coupled.layout import CAREFUL, FREE, LOST, POINT, TALLY, new_problem, new_site, new_step
from rie_fast.kernels.coupled.search import search
from rie_fast.kernels.coupled.sites import distinct, probe
from rie_fast.kernels.coupled.viscous import viscous_step
from rie_fast.kernels.coupled.wells import find_home, looks_convex
from rie_fast.kernels.loads import Readings
from rie_fast.kernels.lowlevel.memory import floats_at, item, put
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Pack, choose, largest, some, spread
from rie_fast.kernels.lowlevel.structs import Struct, copy, struct_type
from rie_fast.kernels.results import OK, SEARCH_EXHAUSTED

# All that one point needs while it runs. `checked` is its tally at the last search.
RUN = struct_type(integers="status", point=POINT, tally=TALLY, checked=TALLY, atlas=ATLAS)

# Distances of the load are sums over the steps of the largest change, as a share of that mark's range.
_CAUTION = 0.9  # of the margin: a rival moves too, and gains a little more than its margin says
_TURN = 1 / 64  # a search comes where a load turns, if it has gone so far
# It then explores too. In a tame landscape that waits for this distance, or a quarter at a turn.
_UNEXPLORED = 0.5
_MOST_SURPRISES = 8  # rivals that are found only after they have won. With more, others are likely to be unseen


class Watch(NamedTuple):
    """Where states on the way are wanted: at the `readings`, in the output at `address`, or at every node."""

    readings: Readings  # with a row for each loading
    address: int
    trace: np.ndarray  # over points, nodes and what is traced, or empty


@inline
def rate_at(point: Struct, node: int) -> float:
    """One over the duration of the step to this node, which is infinite for an instant change."""
    return floats_at(point.loading.rates)[min(node, point.loading.rate_count) - 1]


@inline
def is_instant(point: Struct, node: int) -> bool:
    return node > 0 and rate_at(point, node) == math.inf


@inline
def drag_at(point: Struct, node: int) -> float:
    """No viscous state takes a step of no duration, so that has none."""
    return point.epsilon * rate_at(point, node) if point.epsilon > 0 and not is_instant(point, node) else 0.0


@jit
def take_readings(point: Struct, tally: Struct, watch: Watch, node: int, before: Pack, x: Pack) -> int:
    """Those within the step to `node`. Returns the node of the next one."""
    times = watch.readings.nodes.shape[1]
    while tally.reading < times:
        k = point.loading.number * times + tally.reading
        if item(watch.readings.nodes, k) >= node:
            return item(watch.readings.nodes, k) + 1
        q = (1 - item(watch.readings.shares, k)) * before + item(watch.readings.shares, k) * x
        # After going back to a search, those of the step before it are at hand already.
        for i in range(point.n if item(watch.readings.nodes, k) == node - 1 else 0):
            put(watch.address, (point.out * times + tally.reading) * point.n + i, q[i])
        tally.reading += 1
    return point.loading.nodes


@jit
def _schedule(run: Struct) -> None:
    """After a search: the next is due at the last node before the load has used up the margin, or where it turns."""
    point, tally, atlas = run.point, run.tally, run.atlas
    room = min(atlas.room, _CAUTION * atlas.margin) if tally.node >= atlas.suspect else 0.0
    scale, ell, gone, way = 1 / point.loading.span, load_of(point, tally.node), 0.0, spread(0.0)
    scale, tally.due = choose(point.loading.span > 0, scale, 0.0), tally.node
    while tally.due < point.loading.nodes - 1:
        ahead = load_of(point, tally.due + 1)
        change = (ahead - ell) * scale
        turns = some(change * way < 0) and gone >= _TURN
        if tally.due > tally.node and (turns or gone + largest(abs(change)) >= room):
            tally.unexplored += 0.75 * _UNEXPLORED * turns
            break
        tally.due, gone, way = tally.due + 1, gone + largest(abs(change)), choose(change != 0, change, way)
        ell = ahead
    tally.unexplored += gone if tally.due < point.loading.nodes - 1 else _UNEXPLORED
    copy(tally, run.checked)


@jit
def settle(run: Struct, watch: Watch) -> int:
    """One rate-independent step from q0."""
    point, tally, problem, z = run.point, run.tally, new_problem(), new_site()
    pose(point, problem, point.q0, load_of(point, 0), 0.0)
    probe(point, z, point.q0)
    status = descend(point, problem, z, FREE) if point.searched or point.convex else flow(point, problem, z)[0]
    if status == OK and not (point.searched or point.convex) and some(z.x != point.q0):
        probe(point, tally.now, point.q0)
        if looks_convex(point, tally.now):  # then it settles as it would if that were proved
            status = descend(point, problem, z, FREE)
    copy(z, tally.now)
    if status == OK and point.searched:
        status = search(point, problem, run.atlas, z, tally.now, True)
    if status != OK:
        return status
    open_tally(point, tally)
    tally.due, tally.unexplored = point.loading.nodes, 0.0
    if not point.convex:
        find_home(point, tally.now, tally.home)
    if point.searched:
        _schedule(run)
    if len(watch.trace):
        record(point, tally, watch.trace)
    return OK


@jit
def _is_best(run: Struct, problem: Struct, z: Struct, exploring: bool) -> bool:
    best = new_site()
    return search(run.point, problem, run.atlas, z, best, exploring) == OK and not distinct(run.point, z, best)


@inline
def _searched_step(run: Struct, step: Struct, z: Struct) -> int:
    """An energetic step: along the state's own branch, unless that ends or a search finds a better one."""
    point, tally, atlas = run.point, run.tally, run.atlas
    ended = descend(point, step.problem, z, CAREFUL) != OK
    if not ended and step.node < tally.due:
        return OK
    if ended:  # the well that it falls into may be new
        descend(point, step.problem, z, FREE)
    exploring = ended or tally.unexplored >= (_UNEXPLORED if atlas.tame else _TURN)
    tally.unexplored *= not exploring
    if _is_best(run, step.problem, z, exploring) and not ended:
        return OK
    if step.node > atlas.suspect:
        return LOST
    copy(tally.now, z)
    status = energetic_step(point, tally, atlas, step, z)
    atlas.margin, tally.unexplored = 0.0, _UNEXPLORED
    return status


@inline
def _step(run: Struct) -> int:
    """Take the next step. LOST if a rival may have won before it."""
    point, tally, step, z = run.point, run.tally, new_step(), new_site()
    step.node, step.spent, step.released = tally.node + 1, 0.0, 0.0
    step.ell0, step.ell1 = load_of(point, tally.node), load_of(point, step.node)
    pose(point, step.problem, tally.now.x, step.ell1, drag_at(point, step.node))
    step.problem.leading = yielding(point, tally.now, step.ell0)
    copy(tally.now, z)
    instant, defect = is_instant(point, step.node), tally.defect
    if point.epsilon > 0:
        status = OK if instant else viscous_step(point, tally, step, z)
    elif point.convex:
        status = descend(point, step.problem, z, FREE)
    elif not point.searched:
        status = balanced_step(point, tally, step, z)
    else:
        status = _searched_step(run, step, z)
    if status == OK:
        note_step(point, tally, step, z)
        if instant:
            forgive(tally, defect)
        if step.node >= tally.due:
            _schedule(run)
    return status


@inline
def _go_back(run: Struct, watch: Watch) -> int:
    """To the last search, or to the start if a well that is known by now had won even there."""
    point, tally, atlas, problem = run.point, run.tally, run.atlas, new_problem()
    atlas.suspect = tally.node + 1
    copy(run.checked, tally)
    tally.due = tally.node + 1
    pose(point, problem, tally.now.x, load_of(point, tally.node), 0.0)
    if _is_best(run, problem, tally.now, False):
        return OK
    atlas.surprises += 1
    return settle(run, watch) if atlas.surprises <= _MOST_SURPRISES else SEARCH_EXHAUSTED


@jit
def advance(run: Struct, node: int, watch: Watch) -> int:
    """Take the point to this node. Returns a status."""
    point, tally = run.point, run.tally
    while tally.node < node:
        status = _step(run)
        if status == OK:
            take_readings(point, tally, watch, tally.node, tally.before, tally.now.x)
            if len(watch.trace):
                record(point, tally, watch.trace)
        status = _go_back(run, watch) if status == LOST else status
        if status != OK:
            return status
    return OK
