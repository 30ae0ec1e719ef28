"""The defect of a smooth flow, at a cost that hardly grows with the steps.

A flow is covered by *panels* of whole steps, and each takes 8 solves whatever its size: see `weights`. Counted back
from the end of the run, a panel ends on a multiple of a power of two that is up to 16 times that on which it begins. So
a few cover any flow, and the points that share a loading share their weights. A panel is shortened while it is too
near a fold, where dq/dy is infinite, or while its polynomial has not converged. What is left over is solved node by
node, in *chains* of up to 7 steps. Thus each part fills one pack, and eight parts are solved at once.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.calls import CONSTANTS, DH, LANES, F, G, H, X, run_landscape
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Pointer, Record, floats_at, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, load, root, save, smaller, some, spread, total
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.defect import Flow, area
from rie_fast.kernels.scalar.layout import new_state
from rie_fast.kernels.scalar.newton import halley, solve
from rie_fast.kernels.scalar.table import PANEL_ROOM, PANELS_A_PACK, Table, contents_of
from rie_fast.kernels.scalar.weights import COEFFICIENTS, PLACES, weigh

# The polynomial's last two coefficients may be this share of the panel's range of q. They fall at least threefold
# each, so the error of the defect is about a tenth of that.
_CONVERGED = 3e-9
_LONGEST = 16  # in units of the power of two on which a panel begins
_SMALL_PANEL = 1 / 32  # one with a smaller share of the flow's range gets the allowance of one with this share
_NEAREST_FOLD = 0.45  # in widths of the panel. Nearer, it would fail that test
# The last correction may change h by the first share and y by the second share of its range. h is corrected too, so
# its error is about their square.
_SOLVED_SLOPE, _SOLVED_RANGE = 1e-5, 3e-6
_MOST_PASSES = 12  # of Halley's method in lanes. The bracketed one then takes over
_FARTHEST = 0.9  # of the way to an end of the flow, where h may vanish
_STEEPEST_END = 1e4  # of g at an end of the flow, against its mean slope, for the first guess
_LANE = np.arange(float(WIDTH))

# Each lane's y, how far its node's y lies beyond the flow's end, and its last correction.
_Y, _BEYOND, _STEP, _END = range(0, 4 * LANES, LANES)
_new_targets = stack(float, _END)
_new_parts = stack(np.int64, 2 * WIDTH)  # the first node and the steps of each. A chain has fewer than WIDTH
_new_spans = stack(np.int64, 3 * 32 * WIDTH)  # what is still to cover: two nodes, and the most steps of a panel


class Guess(NamedTuple):
    """y(q) between a flow's ends as a rational quadratic, which is monotone and has their slopes."""

    slope0: float
    slope1: float
    per_y: float


@inline
def _guess(flow: Flow, guess: Guess, y: Pack) -> Pack:
    """With both scaled to run from 0 to 1, y = (q² + s₀q(1 - q))/(1 + (s₀ + s₁ - 2)q(1 - q)). This is its root."""
    rise = (y - flow.y0) * guess.per_y
    b = guess.slope0 - rise * (guess.slope0 + guess.slope1 - 2)
    share = 2 * rise / (b + root(larger(b * b + 4 * (1 - b) * rise, 0.0)))
    inside = flow.q0 + (flow.q1 - flow.q0) * smaller(share, 1.0)
    return choose(y == flow.y0, flow.q0, choose(y == flow.y1, flow.q1, inside))


@inline
def _next_part(piece: Record, flow: Flow, ell: Pointer, node: int, stop: int, most: int) -> int:
    """The steps of the largest panel from `node` that fits, or else of a chain up to where one could begin."""
    left = flow.last - node
    whole_stop = stop - (stop == flow.stop and ell[stop] - flow.shift != flow.y1)
    unit = left & -left
    modulus = _LONGEST * unit if node >= flow.first and unit >= WIDTH else 0
    while modulus >= WIDTH:
        steps = left & (modulus - 1) or modulus
        if steps <= most and node + steps <= whole_stop:
            low, high = min(ell[node], ell[node + steps]), max(ell[node], ell[node + steps])
            clearance = min(low - flow.shift - piece.fold_lo, piece.fold_hi - (high - flow.shift))
            if clearance >= _NEAREST_FOLD * (high - low):
                return steps
        modulus >>= 1
    return min(left % WIDTH or WIDTH - 1, stop - node)


@inline
def _aim(flow: Flow, ell: Pointer, node: int, steps: int, targets: Pointer, i: int) -> None:
    """Set the y of each lane of one part. A chain's spare lanes repeat its last node."""
    low, high = min(flow.y0, flow.y1), max(flow.y0, flow.y1)
    if steps >= WIDTH:
        y = 0.5 * (ell[node] + ell[node + steps]) + 0.5 * (ell[node + steps] - ell[node]) * load(PLACES, 0)
    else:
        y = choose(load(_LANE, 0) <= steps, load(ell, node), ell[node + steps])
    y -= flow.shift
    inside = clamp(y, low, high)
    if node < flow.first:
        inside = choose(load(_LANE, 0) == 0, flow.y0, inside)
    if node + steps == flow.stop and steps < WIDTH:
        inside = choose(load(_LANE, 0) >= steps, flow.y1, inside)
    save(targets, _Y + i, inside)
    save(targets, _BEYOND + i, larger(flow.s * (y - inside), 0.0))


@inline
def _solve_lanes(landscape: Any, flow: Flow, guess: Guess, targets: Pointer, count: int) -> bool:
    """Solve g = y into the row X, and leave F and H beside it. Returns whether that succeeded."""
    rows, low, high = floats_at(landscape.many), min(flow.q0, flow.q1), max(flow.q0, flow.q1)
    allowed = _SOLVED_RANGE * abs(flow.y1 - flow.y0)
    for i in range(0, count, WIDTH):
        save(rows, X + i, _guess(flow, guess, load(targets, _Y + i)))
    for _ in range(_MOST_PASSES):
        run_landscape(landscape.address, rows, count)
        unsolved = False
        for i in range(0, count, WIDTH):  # two short loops, whose rounds overlap better than those of a long one
            q, y, h, dh = load(rows, X + i), load(targets, _Y + i), load(rows, H + i), load(rows, DH + i)
            residual = choose((y == flow.y0) | (y == flow.y1), 0.0, load(rows, G + i) - y)
            save(targets, _STEP + i, choose(residual == 0, 0.0, halley(residual, h, dh)))
            close = (abs(residual) <= allowed) & (abs(dh * residual) < _SOLVED_SLOPE * h * h)
            unsolved |= some(~(close | (abs(residual) <= NOISE * (abs(y) + abs(h * q))) | (residual == 0)))
        for i in range(0, count, WIDTH):
            q, step = load(rows, X + i), load(targets, _STEP + i)
            save(rows, X + i, q + clamp(step, _FARTHEST * (low - q), _FARTHEST * (high - q)))
        if not unsolved:
            for i in range(0, count, WIDTH):
                step = load(targets, _STEP + i)
                save(rows, F + i, load(rows, F + i) + 0.5 * (load(rows, G + i) + load(targets, _Y + i)) * step)
                save(rows, H + i, load(rows, H + i) + load(rows, DH + i) * step)
            return True
    return False


@jit
def _solve_singly(landscape: Any, flow: Flow, targets: Pointer, count: int) -> None:
    rows, solver, q = floats_at(landscape.many), new_state(), flow.q0
    solver.status, solver.residual, solver.iterations, solver.flowing = OK, 0.0, 0, 0
    for i in range(count):
        y = targets[_Y + i]
        if y == flow.y0 or y == flow.y1:
            q = flow.q0 if y == flow.y0 else flow.q1
        else:
            q = solve(landscape, min(flow.q0, flow.q1), max(flow.q0, flow.q1), y, 0.0, q, solver)
        rows[X + i] = q if solver.status == OK else math.nan
    run_landscape(landscape.address, rows, count)


@inline
def _chain_defect(rows: Pointer, targets: Pointer, i: int, steps: int) -> Pack:
    q, dq = load(rows, X + i), load(rows, X + i + 1) - load(rows, X + i)
    f0, f1, h0, h1 = load(rows, F + i), load(rows, F + i + 1), load(rows, H + i), load(rows, H + i + 1)
    terms = area(q, dq, f0, f1, load(targets, _Y + i), load(targets, _Y + i + 1), h0, h1)
    return choose((load(_LANE, 0) < steps) & (dq != 0), terms + abs(dq) * load(targets, _BEYOND + i + 1), 0.0)


@inline
def _converged(flow: Flow, rows: Pointer, targets: Pointer, i: int, q: Pack, slopes: Pack, half: float) -> bool:
    tail = 0.0
    for k in range(2 * WIDTH - 2, 2 * WIDTH):
        tail += abs(total(q * load(COEFFICIENTS, 2 * WIDTH * k) + slopes * load(COEFFICIENTS, 2 * WIDTH * k + WIDTH)))
    span = abs(rows[X + i + WIDTH - 1] - rows[X + i])
    allowed = _CONVERGED * max(span, _SMALL_PANEL * abs(flow.q1 - flow.q0)) + NOISE * abs(rows[X + i])
    return (tail - allowed) * abs(half) <= NOISE * (abs(targets[_Y + i]) + abs(flow.shift)) * span


@inline
def _weights(table: Table, node: int, steps: int) -> Pointer:
    """Each is made when a flow first needs it, in one of the PANELS_A_PACK slots of a pack of nodes.

    A panel whose size is a power of two is known by its middle, and a pack holds at most two of those. The others are
    known by their first node, and by whether they are up to 4, 8 or 16 units long.
    """
    units, middle = steps // (steps & -steps), (2 * node + steps) // WIDTH
    pack, place = (middle >> 1, middle & 1) if units == 1 else (node // WIDTH, 2 + (units > 4) + (units > 8))
    slot = pack * PANELS_A_PACK + place
    weights = pointer(table.panels, slot * PANEL_ROOM)
    if table.weighed[slot] != contents_of(table).loading + 1:
        table.weighed[slot] = contents_of(table).loading + 1
        weigh(pointer(table.ell, node), steps, weights)
    return weights


@jit
def flow_defect(landscape: Any, piece: Record, flow: Flow, table: Table) -> float:
    ell = table.ell
    rows, targets, parts, spans = floats_at(landscape.many), _new_targets(), _new_parts(), _new_spans()
    for row in range(CONSTANTS, CONSTANTS + landscape.constants * LANES, LANES):
        for i in range(0, LANES, WIDTH):
            save(rows, row + i, floats_at(landscape.one)[row])
    per_y = 1.0 / (flow.y1 - flow.y0)
    slope0 = smaller(landscape.probe(flow.q0)[2] * (flow.q1 - flow.q0) * per_y, _STEEPEST_END)
    slope1 = smaller(landscape.probe(flow.q1)[2] * (flow.q1 - flow.q0) * per_y, _STEEPEST_END)
    guess, defect = Guess(larger(slope0, 0.0), larger(slope1, 0.0), per_y), spread(0.0)

    spans[0], spans[1], spans[2], top = flow.first - 1, flow.stop, flow.last, 3
    while top:
        count = 0
        while top and count < WIDTH:
            node, stop = spans[top - 3], spans[top - 2]
            steps = _next_part(piece, flow, ell, node, stop, spans[top - 1])
            spans[top - 3], top = node + steps, top - 3 * (node + steps == stop)
            if ell[node] != ell[node + steps] or node < flow.first or node + steps == flow.stop:
                _aim(flow, ell, node, steps, targets, count * WIDTH)
                parts[2 * count], parts[2 * count + 1], count = node, steps, count + 1
        if count and not _solve_lanes(landscape, flow, guess, targets, count * WIDTH):
            _solve_singly(landscape, flow, targets, count * WIDTH)
        for part in range(count):
            node, steps, i = parts[2 * part], parts[2 * part + 1], part * WIDTH
            half = 0.5 * (ell[node + steps] - ell[node])
            if steps < WIDTH:
                defect += _chain_defect(rows, targets, i, steps)
            elif half != 0:
                q, slopes = load(rows, X + i) - rows[X + i], half / load(rows, H + i)
                if _converged(flow, rows, targets, i, q, slopes, half):
                    weights = _weights(table, node, steps)
                    defect += half * (q * load(weights, 0) + slopes * load(weights, WIDTH))
                else:
                    spans[top], spans[top + 1], spans[top + 2], top = node, node + steps, steps - 1, top + 3
    return total(defect)
