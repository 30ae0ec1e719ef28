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
from rie_fast.kernels.coupled.wells import changed_wells, find_home
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at, pointer, put
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK, SLOT

_SEARCHES = 16  # at least, while the load crosses its range


@jit
def _pose(w: Record, t: Record, ell: np.ndarray, node: int, v: float) -> None:
    """Set up the step that ends at `node`, with `next` at its start."""
    for i in range(w.n):
        w.ell0[i] = ell[max(node - 1, 0), i]
        w.ell1[i] = w.load[i] = ell[node, i]
    rebase(w, t.now)
    copy(w, t.now, w.next)
    w.v, w.node, w.spent, w.released, w.iterations = v, node, 0.0, 0.0, 0


@inline
def _settle(w: Record, t: Record, atlas: Atlas, ell: np.ndarray) -> int:
    """One rate-independent step from q0."""
    for i in range(w.n):
        t.now.x[i] = w.q0[i]
    if not probe(w, t.now):
        return LANDSCAPE_NOT_FINITE
    _pose(w, t, ell, 0, 0.0)
    status = descend(w, w.next, FREE) if w.energetic or w.convex else flow(w, w.next)[0]
    copy(w, w.next, t.now)
    w.margin = math.inf
    if status == OK and w.energetic and not w.convex:
        status = search(w, atlas, w.next)
        copy(w, w.best, t.now)
    reset(w, t)
    return status


@inline
def _viscous_step(w: Record, t: Record) -> int:
    """Backward Euler. Where that has several solutions, the flow picks the first."""
    z = w.next
    status = descend(w, z, CROSSING)
    if status != OK:
        copy(w, t.now, z)
        status = flow(w, z)[0]
        if status == OK:
            status = descend(w, z, FREE)
    length = distance(w, t.now, z)
    w.released = w.v * length**2
    if status == OK and length > 0 and not w.convex:
        iterations, residual = w.iterations, w.residual
        find_home(w, z, w.anchor)
        marks = changed_wells(w, t.home, w.anchor, 1.0)
        if marks:
            note_jump(w, t, t.now, z, 1.0, marks)
        copy(w, w.anchor, t.home)
        rebase(w, t.now)
        w.iterations, w.residual = iterations, residual
    return status


@inline
def _next_search(w: Record, ell: np.ndarray, node: int, room: float) -> int:
    """The last node before the load has gone the distance `room`, or turns for any mark. At least the next."""
    rising = falling = 0
    for stop in range(node + 1, len(ell)):
        squares = 0.0
        for i in range(w.n):
            change = ell[stop, i] - ell[stop - 1, i]
            rising, falling, squares = rising | (change > 0) << i, falling | (change < 0) << i, squares + change**2
        room -= math.sqrt(squares)
        if rising & falling or room < 0:
            return max(stop - 1, node + 1)
    return len(ell) - 1


@inline
def _evolve(
    w: Record, tallies: np.ndarray, atlas: Atlas, ell: np.ndarray, rate: np.ndarray, room: float, trace: np.ndarray
) -> int:
    """An energetic state follows its own minimum for a stretch of nodes, and the last of them is searched.

    If a rival has won by then, the stretch is taken back and halved, down to the step in which it did.
    """
    t, z, last = tallies[0], w.next, len(ell) - 1
    done, suspect, margin = 0, 0, w.margin
    while done < last:
        searching, stop = w.energetic and not w.convex, last
        if searching:
            stop = _next_search(w, ell, done, min(room, margin))
            stop = min(stop, (done + suspect + 1) // 2) if suspect > done else stop
            tallies[1] = tallies[0]
        start = done
        for node in range(start + 1, stop + 1):
            _pose(w, t, ell, node, w.epsilon * rate[min(node, len(rate)) - 1])
            status = OK
            if w.epsilon > 0:
                status = _viscous_step(w, t)
            else:
                smooth = descend(w, z, CAREFUL) == OK
                if smooth and searching and node == stop:
                    iterations, residual = w.iterations, w.residual
                    smooth = search(w, atlas, z) == OK and not distinct(w, z, w.best)
                    w.iterations, w.residual, margin = iterations, residual, w.margin if smooth else margin
                if not smooth and searching and node > start + 1:
                    tallies[0] = tallies[1]
                    done, suspect = start, node
                    for skipped in range(start + 1, min(node, len(trace))):
                        for k in range(trace.shape[1]):
                            trace[skipped, k] = math.nan
                    break
                if not smooth:
                    copy(w, t.now, z)
                    status = energetic_step(w, t, atlas, z) if w.energetic else balanced_step(w, t, z)
                    margin = w.margin
            if status != OK:
                return status
            note_step(w, t, z)
            done = node
            if len(trace):
                record(w, t, trace[node])
    return OK


@inline
def _run_point(
    w: Record, tallies: np.ndarray, atlas: Atlas, ell: np.ndarray, rate: np.ndarray, plain: bool, results: Pointer,
    out: int, trace: np.ndarray,
) -> int:  # fmt: skip
    t, force, span = tallies[0], 0.0, 0.0
    for i in range(w.n):
        low = high = ell[0, i]
        for node in range(len(ell)):
            low, high = min(low, ell[node, i]), max(high, ell[node, i])
        force, span = max(force, -low, high), span + (high - low) ** 2
    w.floor = 1e-13 * force if force > 0 else max(w.floor, 1e-30)
    status = _settle(w, t, atlas, ell)
    if status != OK:
        return status
    if len(trace):
        record(w, t, trace[0])
    find_home(w, t.now, t.home)
    status = _evolve(w, tallies, atlas, ell, rate, 0.0 if plain else math.sqrt(span) / _SEARCHES, trace)
    if status != OK:
        return status
    if not w.convex or t.n_jumps > 0:
        find_home(w, w.start, t.home)
        find_home(w, t.now, w.anchor)
        t.switched = changed_wells(w, t.home, w.anchor, 1 / 32) != 0
    publish(w, t, ell, results, out)
    return OK


@inline
def _read(w: Record, points: Points, loading: int, trace: np.ndarray, results: Pointer, out: int) -> None:
    """The state at chosen times, between the nodes of the trace."""
    times = points.readings.nodes.shape[1]
    for k in range(times):
        node, share = points.readings.nodes[loading, k], points.readings.shares[loading, k]
        for i in range(w.n):
            put(results[SLOT.q], (out * times + k) * w.n + i, (1 - share) * trace[node, i] + share * trace[node + 1, i])


@inline
def run_points(
    work: np.ndarray, tallies: np.ndarray, atlas: Atlas, points: Points, plain: bool, addresses: np.ndarray,
    trace: np.ndarray,
) -> None:  # fmt: skip
    """Points that share a landscape should come together, as they then share its survey.

    `trace` has a row for each node, which the readings need, or none.
    """
    w, results, surveyed, floor, mapped = work[0], pointer(addresses, 0), -1, 0.0, False
    w.function, w.rows = points.energy.address, rows_address(points.energy, 0)
    for p in range(len(points.switches)):
        switches, values = points.switches[p], points.values[p]
        out, loading, status = switches[at.OUT], switches[at.LOADING], switches[at.STATUS]
        if status == OK:
            for i in range(w.n):
                w.up[i], w.down[i], w.q0[i] = values[at.UP, i], values[at.DOWN, i], values[at.Q0, i]
                w.lower[i], w.upper[i] = values[at.LOWER, i], values[at.UPPER, i]
            w.epsilon, w.grip, w.frozen = points.epsilon[p], 1.0, 0
            w.energetic = switches[at.ENERGETIC] != 0 and w.epsilon == 0
            if switches[at.LANDSCAPE] != surveyed:
                surveyed, mapped = switches[at.LANDSCAPE], False
                set_lane(points.energy, surveyed, floats_at(w.rows), 0)
                survey(w, atlas)
                floor = w.floor
            w.floor = floor
            if w.energetic and not w.convex and not mapped:
                find_wells(w, atlas)
                mapped = True
            status = _run_point(
                w, tallies, atlas, points.ell[loading], points.rate[loading], plain, results, out, trace
            )
            _read(w, points, loading, trace, results, out)
        publish_status(results, out, status)
