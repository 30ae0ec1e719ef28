"""The driver that takes every step: time outside, and points that share a load inside, in SIMD lanes.

It serves viscous points and noisy loads, records trajectories, and is the cross-check of `runs`.
"""

import math

import numpy as np

from rie_fast.kernels import lane_rows as row
from rie_fast.kernels import layout as at
from rie_fast.kernels.accounts import publish, publish_failure
from rie_fast.kernels.events import begin, next_event, step
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.grid import landscape_at, move_on, needs_lanes, point_at, rewind, status_at
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import LANES, OK, Grid, Landscapes, Loadings, Point, Record, Results, Run, Scratch
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.machine import larger, part, smaller
from rie_fast.kernels.pieces import end
from rie_fast.kernels.tables import make_table
from rie_fast.kernels.viscous import viscous_step

_PADDING = 8  # lanes run in whole multiples of this, so that each takes the same instructions


@jit
def _idle(lanes: np.ndarray, i: int) -> None:
    """Make a lane one that never moves and never stops."""
    for offset in range(0, len(lanes) - LANES + 1, LANES):
        lanes[offset + i] = 1.0
    lanes[row.OWED + i] = 0.0
    lanes[row.UP + i] = lanes[row.DOWN + i] = lanes[row.Q_HI + i] = lanes[row.ELL_HI + i] = math.inf
    lanes[row.Q_LO + i] = lanes[row.ELL_LO + i] = -math.inf


@jit
def _enter(model: Landscape, pieces: np.ndarray, point: Point, tally: Record, lanes: np.ndarray, i: int) -> None:
    """Put a point into its lane, with the limits within which it may glide."""
    ell_lo, ell_hi = -math.inf, math.inf
    if point.energetic and tally.status == OK:
        ell_lo = next_event(model, pieces, tally, -1, True)[0] - point.rho_down
        ell_hi = next_event(model, pieces, tally, 1, True)[0] + point.rho
    if tally.status != OK:
        _idle(lanes, i)
        return
    piece, q = pieces[tally.piece], tally.q
    f, g, h, _ = model.probe(q)
    # A hair wider, so that rounding does not move a state whose load only ties with its threshold.
    up, down, q_lo, q_hi = point.rho * (1 + NOISE), point.rho_down * (1 + NOISE), piece.q_lo, piece.q_hi
    if not q_lo <= q <= q_hi:
        # A viscous state between two pieces: it may glide for as long as it stays in its well.
        s = 1 if q > q_hi else -1
        ends = end(piece, s)[0], end(pieces[tally.piece + s], -s)[0]
        q_lo, q_hi = _well_within(model, q, g, min(ends), max(ends))
    elif q_lo == q_hi:  # on a corner or a bound, which bears a range of forces
        up, down = up + (piece.g_hi - g), down + (g - piece.g_lo)
    for c in range(len(model)):
        lanes[row.CONSTANTS + c * LANES + i] = model[c]
    lanes[row.Q + i], lanes[row.F + i], lanes[row.G + i], lanes[row.H + i] = q, f, g, h
    lanes[row.UP + i], lanes[row.DOWN + i], lanes[row.EPSILON + i] = up, down, point.epsilon
    lanes[row.Q_LO + i], lanes[row.Q_HI + i] = q_lo, q_hi
    lanes[row.ELL_LO + i], lanes[row.ELL_HI + i] = ell_lo, ell_hi
    lanes[row.Q_MAX + i] = lanes[row.Q_MIN + i] = q
    lanes[row.DISSIPATION + i] = lanes[row.DEFECT + i] = lanes[row.VISCOUS_LOSS + i] = lanes[row.OWED + i] = 0.0


@jit
def _well_within(model: Landscape, q: float, g: float, low: float, high: float) -> tuple[float, float]:
    """A stretch of the gap about q that ends short of the barrier, where g changes sign."""
    far = high if g >= 0 else low
    for _ in range(12):
        if (model.probe(far)[1] >= 0) == (g >= 0):
            return (low, far) if g >= 0 else (far, high)
        far = 0.5 * (q + far)
    return q, q


@jit
def _leave(model: Landscape, pieces: np.ndarray, tally: Record, lanes: np.ndarray, i: int) -> None:
    """Bring a point's tally up to date with its lane."""
    if tally.status != OK:
        return
    piece, q = pieces[tally.piece], lanes[row.Q + i]
    if q != tally.q:
        g = model.probe(q)[1]
        tally.q, tally.y = q, clamp(g, piece.g_lo, piece.g_hi) if piece.q_lo <= q <= piece.q_hi else g
    tally.q_max, tally.q_min = max(tally.q_max, lanes[row.Q_MAX + i]), min(tally.q_min, lanes[row.Q_MIN + i])
    tally.dissipation += lanes[row.DISSIPATION + i]
    tally.defect += lanes[row.DEFECT + i]
    tally.viscous_loss += lanes[row.VISCOUS_LOSS + i]


@jit
def _still_for(lanes: np.ndarray, count: int, ell: np.ndarray) -> int:
    """For how many of these loads every lane is sure to stay as it is, so that they need no step."""
    low, high = -math.inf, math.inf
    for i in range(count):
        g, up, down = lanes[row.G + i], lanes[row.UP + i], lanes[row.DOWN + i]
        margin = NOISE * abs(g)
        high = smaller(smaller(g + up * (1 - NOISE) - margin, lanes[row.ELL_HI + i]), high)
        low = larger(larger(g - down * (1 - NOISE) + margin, lanes[row.ELL_LO + i]), low)
    for n in range(len(ell)):
        if not low <= ell[n] <= high:
            return n
    return len(ell)


@jit
def _record(model: Landscape, tally: Record, ell: float, trace: np.ndarray, node: int) -> None:
    f, g, _, _ = model.probe(tally.q)
    values = (tally.q, ell - g, f - tally.q * ell, tally.dissipation, tally.viscous_loss, tally.defect)
    for i in range(len(values)):
        trace[i, node] = values[i]
    trace[len(values), node] = tally.n_jumps


@jit
def _one_by_one(
    model: Landscape, pieces: np.ndarray, point: Point, tally: Record, run: Run, rate: np.ndarray,
    trace: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """Take the steps from node `run.first` to `run.last` with the scalar return map."""
    ell = run.ell
    for node in range(run.first, run.last + 1):
        if tally.status != OK:
            return
        if node > run.first and point.epsilon > 0:
            viscous_step(model, pieces, point, tally, ell[node], rate[min(node, len(rate)) - 1], node)
        elif node > run.first and ell[node] != ell[node - 1]:
            s = 1 if ell[node] > ell[node - 1] else -1
            step(model, pieces, point, tally, s, Run(ell, run.squares, run.hints, node - 1, node, run.stepped), work)
        if trace.shape[1] and tally.status == OK:
            _record(model, tally, ell[node], trace, node)


@inline
def _drive(
    blank: Landscape, grid: Grid, landscapes: Landscapes, loadings: Loadings, results: Results, scratch: Scratch,
    count: int, gliding: bool,
) -> None:  # fmt: skip
    """Run the first `count` points of `scratch.cursors`, which share a loading."""
    loading, work, hints = scratch.cursors[0, at.LOADING], scratch.numbers, scratch.hints
    ell, squares, rate = scratch.table.ell, scratch.table.squares, loadings.rate[min(loading, len(loadings.rate) - 1)]
    lanes = work[: row.CONSTANTS + len(blank) * LANES]
    steps, stepped = len(ell) - 1, len(rate) > 0
    glided = steps - steps % row.STRIDE if gliding and stepped else 0
    padded = (count + _PADDING - 1) // _PADDING * _PADDING
    for i in range(count, padded):
        _idle(lanes, i)
    for i in range(count):
        model, pieces = landscape_at(blank, landscapes, scratch.cursors[i, at.LANDSCAPE])
        point, tally = point_at(grid, scratch.cursors[i]), scratch.tallies[i]
        begin(
            model,
            pieces,
            landscapes.terrains[scratch.cursors[i, at.LANDSCAPE]],
            point,
            tally,
            Run(ell, squares, hints, 0, 0, False),
        )
        _enter(model, pieces, point, tally, lanes, i)

    node = 0
    while node < glided:
        owing, moving = blank.glide(lanes, padded, ell, rate, node)
        if owing:
            for i in range(count):
                owed = int(lanes[row.OWED + i])
                if owed:
                    model, pieces = landscape_at(blank, landscapes, scratch.cursors[i, at.LANDSCAPE])
                    point, tally = point_at(grid, scratch.cursors[i]), scratch.tallies[i]
                    run = Run(ell, squares, hints, node + row.STRIDE - owed, node + row.STRIDE, True)
                    _leave(model, pieces, tally, lanes, i)
                    _one_by_one(model, pieces, point, tally, run, rate, results.trace, work)
                    _enter(model, pieces, point, tally, lanes, i)
        node += row.STRIDE
        if not moving:
            node += _still_for(lanes, count, part(ell, node + 1, glided + 1)) // row.STRIDE * row.STRIDE

    for i in range(count):
        model, pieces = landscape_at(blank, landscapes, scratch.cursors[i, at.LANDSCAPE])
        point, tally = point_at(grid, scratch.cursors[i]), scratch.tallies[i]
        _leave(model, pieces, tally, lanes, i)
        _one_by_one(
            model, pieces, point, tally, Run(ell, squares, hints, glided, steps, stepped), rate, results.trace, work
        )
        publish(model, tally, ell, results, scratch.cursors[i, at.OUT])


@inline
def in_lanes(
    blank: Landscape, grid: Grid, landscapes: Landscapes, loadings: Loadings, results: Results, scratch: Scratch,
    mode: int,
) -> None:  # fmt: skip
    size, cursor = rewind(grid, scratch.counter)
    count, loading, n_runs, load_status = 0, -1, 0, OK
    for n in range(size):
        if cursor[at.LOADING] != loading:
            loading = cursor[at.LOADING]
            n_runs, load_status = make_table(loadings, loading, scratch.table)
        status = status_at(grid, cursor, load_status)
        if status == OK:
            status = landscapes.terrains[cursor[at.LANDSCAPE]].status
        if status != OK:
            publish_failure(results, cursor[at.OUT], status)
        elif mode != at.FASTEST or needs_lanes(point_at(grid, cursor), loadings, n_runs):
            for c in range(at.CURSORS):
                scratch.cursors[count, c] = cursor[c]
            count += 1
        cursor = move_on(grid, cursor, scratch.counter)
        if count and (count == LANES or n == size - 1 or cursor[at.LOADING] != loading):
            _drive(blank, grid, landscapes, loadings, results, scratch, count, mode != at.SCALAR)
            count = 0
