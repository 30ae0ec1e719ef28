"""Take each point through every step of its load."""

import math

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.calls import rows_address, set_lane
from rie_fast.kernels.coupled import layout as at
from rie_fast.kernels.coupled.accounts import note_jump, note_step, publish, record, reset
from rie_fast.kernels.coupled.balanced import balanced_step
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.energetic import energetic_step
from rie_fast.kernels.coupled.flow import flow
from rie_fast.kernels.coupled.layout import CAREFUL, CROSSING, FREE, Atlas, Points
from rie_fast.kernels.coupled.search import search
from rie_fast.kernels.coupled.sites import copy, distance, distinct, probe, rebase
from rie_fast.kernels.coupled.survey import find_wells, survey
from rie_fast.kernels.coupled.tolerances import FLOOR, LEAST_FLOOR
from rie_fast.kernels.coupled.wells import changed_wells, find_home
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at, pointer, put
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK, SLOT

_WELL_STRIDE = 1 / 32  # the longest share of the way from start to end that a search for a barrier takes at once
_SEARCHES = 16  # at least, while the load crosses its range


@jit
def _pose(work: Record, tally: Record, ell: np.ndarray, node: int, v: float) -> None:
    """Set up the step that ends at `node`, with `next` at its start."""
    step = work.step
    for i in range(work.n):
        step.ell0[i] = ell[max(node - 1, 0), i]
        step.ell1[i] = work.problem.load[i] = ell[node, i]
    rebase(work, tally.now)
    copy(work, tally.now, step.next)
    work.problem.v, step.node, step.spent, step.released, step.iterations = v, node, 0.0, 0.0, 0


@inline
def _settle(work: Record, tally: Record, atlas: Atlas, ell: np.ndarray) -> int:
    """One rate-independent step from q0."""
    step = work.step
    for i in range(work.n):
        tally.now.x[i] = work.landscape.q0[i]
    if not probe(work, tally.now):
        return LANDSCAPE_NOT_FINITE
    _pose(work, tally, ell, 0, 0.0)
    status = (
        descend(work, step.next, FREE) if work.point.energetic or work.landscape.convex else flow(work, step.next)[0]
    )
    copy(work, step.next, tally.now)
    work.search.margin = math.inf
    if status == OK and work.point.energetic and not work.landscape.convex:
        status = search(work, atlas, step.next)
        copy(work, work.search.best, tally.now)
    reset(work, tally)
    return status


@inline
def _viscous_step(work: Record, tally: Record) -> int:
    """Backward Euler. Where that has several solutions, the flow picks the first."""
    step = work.step
    z = step.next
    status = descend(work, z, CROSSING)
    if status != OK:
        copy(work, tally.now, z)
        status = flow(work, z)[0]
        if status == OK:
            status = descend(work, z, FREE)
    length = distance(work, tally.now, z)
    step.released = work.problem.v * length**2
    if status == OK and length > 0 and not work.landscape.convex:
        iterations, residual = step.iterations, step.residual
        find_home(work, z, step.home)
        marks = changed_wells(work, tally.home, step.home, 1.0)
        if marks:
            note_jump(work, tally, tally.now, z, 1.0, marks)
        copy(work, step.home, tally.home)
        rebase(work, tally.now)
        step.iterations, step.residual = iterations, residual
    return status


@inline
def _next_search(work: Record, ell: np.ndarray, node: int, room: float) -> int:
    """The last node before the load has gone the distance `room`, or turns for any mark. At least the next."""
    rising = falling = 0
    for stop in range(node + 1, len(ell)):
        squares = 0.0
        for i in range(work.n):
            change = ell[stop, i] - ell[stop - 1, i]
            rising, falling, squares = rising | (change > 0) << i, falling | (change < 0) << i, squares + change**2
        room -= math.sqrt(squares)
        if rising & falling or room < 0:
            return max(stop - 1, node + 1)
    return len(ell) - 1


@inline
def _evolve(
    work: Record, tallies: np.ndarray, atlas: Atlas, ell: np.ndarray, rate: np.ndarray, room: float, trace: np.ndarray
) -> int:
    """An energetic state follows its own minimum for a stretch of nodes, and the last of them is searched.

    If a rival has won by then, the stretch is taken back and halved, down to the step in which it did.
    """
    point, step = work.point, work.step
    tally, z, last = tallies[0], step.next, len(ell) - 1
    done, suspect, margin = 0, 0, work.search.margin
    while done < last:
        searching, stop = point.energetic and not work.landscape.convex, last
        if searching:
            stop = _next_search(work, ell, done, min(room, margin))
            stop = min(stop, (done + suspect + 1) // 2) if suspect > done else stop
            tallies[1] = tallies[0]
        start = done
        for node in range(start + 1, stop + 1):
            _pose(work, tally, ell, node, point.epsilon * rate[min(node, len(rate)) - 1])
            status = OK
            if point.epsilon > 0:
                status = _viscous_step(work, tally)
            else:
                smooth = descend(work, z, CAREFUL) == OK
                if smooth and searching and node == stop:
                    iterations, residual = step.iterations, step.residual
                    smooth = search(work, atlas, z) == OK and not distinct(work, z, work.search.best)
                    step.iterations = iterations
                    step.residual = residual
                    margin = work.search.margin if smooth else margin
                if not smooth and searching and node > start + 1:
                    tallies[0] = tallies[1]
                    done, suspect = start, node
                    for skipped in range(start + 1, min(node, len(trace))):
                        for k in range(trace.shape[1]):
                            trace[skipped, k] = math.nan
                    break
                if not smooth:
                    copy(work, tally.now, z)
                    status = energetic_step(work, tally, atlas, z) if point.energetic else balanced_step(work, tally, z)
                    margin = work.search.margin
            if status != OK:
                return status
            note_step(work, tally, z)
            done = node
            if len(trace):
                record(work, tally, trace[node])
    return OK


@inline
def _run_point(
    work: Record, tallies: np.ndarray, atlas: Atlas, ell: np.ndarray, rate: np.ndarray, plain: bool, results: Pointer,
    out: int, trace: np.ndarray,
) -> int:  # fmt: skip
    tally, force, span = tallies[0], 0.0, 0.0
    for i in range(work.n):
        low = high = ell[0, i]
        for node in range(len(ell)):
            low, high = min(low, ell[node, i]), max(high, ell[node, i])
        force, span = max(force, -low, high), span + (high - low) ** 2
    work.point.floor = FLOOR * force if force > 0 else max(work.point.floor, LEAST_FLOOR)
    status = _settle(work, tally, atlas, ell)
    if status != OK:
        return status
    if len(trace):
        record(work, tally, trace[0])
    find_home(work, tally.now, tally.home)
    status = _evolve(work, tallies, atlas, ell, rate, 0.0 if plain else math.sqrt(span) / _SEARCHES, trace)
    if status != OK:
        return status
    if not work.landscape.convex or tally.n_jumps > 0:
        find_home(work, work.point.start, tally.home)
        find_home(work, tally.now, work.step.home)
        tally.switched = changed_wells(work, tally.home, work.step.home, _WELL_STRIDE) != 0
    publish(work, tally, ell, results, out)
    return OK


@inline
def _read(work: Record, points: Points, loading: int, trace: np.ndarray, results: Pointer, out: int) -> None:
    """The state at chosen times, between the nodes of the trace."""
    times = points.readings.nodes.shape[1]
    for k in range(times):
        node, share = points.readings.nodes[loading, k], points.readings.shares[loading, k]
        for i in range(work.n):
            put(
                results[SLOT.q],
                (out * times + k) * work.n + i,
                (1 - share) * trace[node, i] + share * trace[node + 1, i],
            )


@inline
def run_points(
    works: np.ndarray, tallies: np.ndarray, atlas: Atlas, points: Points, plain: bool, addresses: np.ndarray,
    trace: np.ndarray,
) -> None:  # fmt: skip
    """Points that share a landscape should come together, as they then share its survey.

    `trace` has a row for each node, which the readings need, or none.
    """
    work, results, surveyed, floor, mapped = works[0], pointer(addresses, 0), -1, 0.0, False
    work.landscape.function, work.landscape.rows = points.energy.address, rows_address(points.energy, 0)
    for p in range(len(points.switches)):
        switches, values = points.switches[p], points.values[p]
        out, loading, status = switches[at.OUT], switches[at.LOADING], switches[at.STATUS]
        if status == OK:
            for i in range(work.n):
                work.point.up[i] = values[at.UP, i]
                work.point.down[i] = values[at.DOWN, i]
                work.landscape.q0[i] = values[at.Q0, i]
                work.landscape.lower[i], work.landscape.upper[i] = values[at.LOWER, i], values[at.UPPER, i]
            work.point.epsilon, work.problem.resisting, work.problem.frozen = points.epsilon[p], 1.0, 0
            work.point.energetic = switches[at.ENERGETIC] != 0 and work.point.epsilon == 0
            if switches[at.LANDSCAPE] != surveyed:
                surveyed, mapped = switches[at.LANDSCAPE], False
                set_lane(points.energy, surveyed, floats_at(work.landscape.rows), 0)
                survey(work, atlas)
                floor = work.point.floor
            work.point.floor = floor
            if work.point.energetic and not work.landscape.convex and not mapped:
                find_wells(work, atlas)
                mapped = True
            status = _run_point(
                work, tallies, atlas, points.ell[loading], points.rate[loading], plain, results, out, trace
            )
            _read(work, points, loading, trace, results, out)
        publish_status(results, out, status)
