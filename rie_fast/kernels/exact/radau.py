"""One step of ε·q' = y(t) - g(q) for a pack of marks, by Radau IIA collocation at eight nodes.

The method has order 15, and is stable however small ε is. Over the step, x runs from 0 to 1, and the state moves by a
polynomial u(x) of degree 8 that meets the equation at the nodes. That gives the state at any time within the step.

The unknowns are the coefficients a of u' in Legendre's polynomials P_k on [0, 1]. With v = ε over the step's duration,
and h the curvature at its start, the equation is v·u' + h·u = r, where r = y - g(q + u) + h·u depends only weakly on u.
As ∫P_k = (P_(k+1) - P_(k-1))/(4k + 2), and P_8 = P_7 at the nodes, its left side is a tridiagonal matrix times a. The
simplified Newton method solves that again with each new r. See Hairer and Wanner, Solving Ordinary Differential
Equations II, on the W-transformation.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from rie_fast.kernels.calls import LANES, VALUE, Callee, X, rows_of, run
from rie_fast.kernels.floats import EPS, NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Pointer, item, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, Pack, choose, larger, load, root, save, some, spread, total
from rie_fast.kernels.lowlevel.structs import Rows, Struct

STAGES = LANES // WIDTH  # so that one call of a function takes every node of every mark

TOLERANCE = 2e-10  # of the range of states so far, anywhere within a step. Its end is far more accurate
_SOLVED = 1e-11  # of the step's own move: what Newton's method may leave
_MOST_ITERATIONS = 12
_FASTEST_GROWTH = 2.0  # -h/v. A longer step would damp a state's escape from a barrier, and not notice
# The polynomial is off by at most 1/70 of what its slope misses at the start. In a stiff step that miss says little,
# and the last coefficient stands in for the next, which is smaller. Both were measured on linear equations.
_PER_MISSED_SLOPE, _PER_LAST_COEFFICIENT = 1 / 40, 1 / 100
_AMPLIFIED = 8.0  # how much the rounding of the forces grows on its way into those estimates

_ROOTS = np.sort(legendre.legroots([0.0] * (STAGES - 1) + [-1, 1]).real)
_ROOTS[-1] = 1.0
NODES = (1 + _ROOTS) / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, STAGES - 1)).copy()
_TO_MOVES = legendre.legvander(_ROOTS, STAGES) @ legendre.legint(np.eye(STAGES), lbnd=-1, scl=0.5)
_NORMS = 1 / (2 * np.arange(STAGES + 1) + 1)  # ∫P_k²

# What the caller sets for each mark: its state, and the two between which g is smooth; the protocol's argument and the
# load at the start, and how the argument changes; sρ, v, and the range of states so far. Then what it gets back: the
# step's `leeway`; the load and the slope at the end; the viscous loss; and Newton's count and last residual.
STEP = Rows("q low high argument ell change shift v extent leeway ell_end g_end loss iterations residual", WIDTH)
# The rows of the functions. Each `noise` bounds a rounding error.
SITE = Rows("q f g h f_noise g_noise", LANES)
LOAD = Rows("argument ell S noise", LANES)

_new_series = stack(float, LANES)  # a pack for each node, or for each coefficient


class Functions(NamedTuple):
    slope: Callee  # g alone. It and `load` have a mark's constants in that mark's lane of every pack
    site: Callee
    load: Callee


@inline
def _transform(matrix: np.ndarray, source: Pointer, target: Pointer) -> None:
    """Four rows at a time, since their sums then fit in the registers."""
    for first in range(0, STAGES, 4):
        a = b = c = d = spread(0.0)
        for j in range(STAGES):
            x, entry = load(source, j * WIDTH), first * STAGES + j
            a += item(matrix, entry) * x
            b += item(matrix, entry + STAGES) * x
            c += item(matrix, entry + 2 * STAGES) * x
            d += item(matrix, entry + 3 * STAGES) * x
        save(target, first * WIDTH, a)
        save(target, (first + 1) * WIDTH, b)
        save(target, (first + 2) * WIDTH, c)
        save(target, (first + 3) * WIDTH, d)


class _Factors(NamedTuple):
    """Of the tridiagonal matrix, whose row k has h/(4k - 2) left of its diagonal and -h/(4k + 6) right of it."""

    inverses: Pointer  # of the pivots
    left: Pointer  # the multipliers of the elimination
    right: Pointer  # the entries to the right, over minus their pivots


@inline
def _factorise(v: Pack, h: Pack, factors: _Factors) -> None:
    inverse = 1.0 / (v + 0.5 * h)
    save(factors.inverses, 0, inverse)
    for k in range(1, STAGES):
        left, right = 0.5 * _NORMS[k - 1] * h, 0.5 * _NORMS[k] * h
        save(factors.left, k * WIDTH, left * inverse)
        save(factors.right, (k - 1) * WIDTH, right * inverse)
        inverse = 1.0 / ((v + right if k == STAGES - 1 else v) + (left * inverse) * right)
        save(factors.inverses, k * WIDTH, inverse)


@inline
def _solve(factors: _Factors, forces: Pointer, room: Pointer, series: Pointer, kept: Mask) -> Pack:
    """Replace the series, but where it is `kept`, by that for these forces. Returns the size of the change."""
    reduced = load(forces, 0)
    save(room, 0, reduced)
    for k in range(1, STAGES):
        reduced = load(forces, k * WIDTH) - load(factors.left, k * WIDTH) * reduced
        save(room, k * WIDTH, reduced)
    later = change = spread(0.0)
    for k in range(STAGES - 1, -1, -1):
        own = load(room, k * WIDTH) * load(factors.inverses, k * WIDTH)
        later = own if k == STAGES - 1 else own + load(factors.right, k * WIDTH) * later
        old = load(series, k * WIDTH)
        change += _NORMS[k] * abs(later - old)
        save(series, k * WIDTH, choose(kept, old, later))
    return change


@inline
def _loads(step: Struct, function: Callee, targets: Pointer) -> Pack:
    """Set y at each node, and the load at the end. Returns the rounding of y."""
    rows, held = rows_of(function), step.change == 0.0
    if some(~held):
        for i in range(STAGES):
            LOAD.pack(rows, i * WIDTH).argument = step.argument + NODES[i] * step.change
        run(function, rows, LANES)
    for i in range(STAGES):
        step.ell_end = choose(held, step.ell, LOAD.pack(rows, i * WIDTH).ell)
        save(targets, i * WIDTH, step.ell_end - step.shift)
    noise = larger(LOAD.pack(rows, 0).noise, LOAD.pack(rows, LANES - WIDTH).noise) + NOISE * abs(step.ell)
    return choose(held, 0.0, noise) + EPS * abs(step.ell - step.shift)


@inline
def _newton(
    step: Struct, slope: Callee, targets: Pointer, h: Pack, blur: Pack, factors: _Factors, series: Pointer
) -> Mask:
    """Improve the series of the linear equation. Returns where that converged, to within the states' rounding `blur`.

    Beyond `low` and `high`, g goes on in a straight line. So a step may cross a corner, and be cut off there.
    """
    rows, moves, forces, room = rows_of(slope), _new_series(), _new_series(), _new_series()
    last = spread(0.0)
    for k in range(STAGES):
        last += _NORMS[k] * abs(load(series, k * WIDTH))
    allowed, ended = _SOLVED * last, last == 0.0
    solved, step.iterations = ended, spread(0.0)
    for _ in range(_MOST_ITERATIONS):
        _transform(_TO_MOVES, series, moves)
        for i in range(0, LANES, WIDTH):
            save(rows, X + i, clamp(step.q + load(moves, i), step.low, step.high))
        run(slope, rows, LANES)
        for i in range(0, LANES, WIDTH):
            save(moves, i, load(targets, i) - load(rows, VALUE + i) + h * (load(rows, X + i) - step.q))
        _transform(_TO_SERIES, moves, forces)
        change = _solve(factors, forces, room, series, ended)
        step.iterations += choose(ended, 0.0, 1.0)
        step.residual = choose(ended, step.residual, change * (step.v + abs(h)))
        # If each change is θ times the last, then θ/(1 - θ) times this one is still to come.
        theta = change / last
        solved |= ~ended & ((change * theta <= (1.0 - theta) * allowed) | (change <= blur))
        ended |= solved | ~(theta < 1.0)
        last = change
        if not some(~ended):
            break
    return solved


@inline
def _site(function: Callee, q: Pack) -> Struct:
    site = SITE.pack(rows_of(function), 0)
    site.q = q
    run(function, rows_of(function), WIDTH)
    return site


@jit
def try_step(step: Struct, functions: Functions, series: Pointer) -> None:
    """Fill `series` with a pack for each coefficient of u'.

    A step's `leeway` is about the factor by which it could be longer, and still keep within the tolerance. So it counts
    if that is at least 1. The error grows as the ninth power of the length, but an eighth root is near enough.
    """
    site, v = _site(functions.site, clamp(step.q, step.low, step.high)), step.v
    start, f, g, h, f_noise, g_noise = site.q, site.f, site.g, site.h, site.f_noise, site.g_noise
    targets, pushes, room = _new_series(), _new_series(), _new_series()
    factors = _Factors(_new_series(), _new_series(), _new_series())
    _factorise(v, h, factors)
    load_noise = _loads(step, functions.load, targets)
    for i in range(0, LANES, WIDTH):
        save(room, i, load(targets, i) - g)
        save(series, i, 0.0)
    _transform(_TO_SERIES, room, pushes)
    _solve(factors, pushes, room, series, v != v)
    compliance = 1.0 / (v + abs(h))
    solved = _newton(
        step, functions.slope, targets, h, _AMPLIFIED * (load_noise + g_noise) * compliance, factors, series
    )

    first_slope = loss = pushed = spread(0.0)
    for k in range(STAGES):
        a = load(series, k * WIDTH)
        first_slope += -a if k % 2 else a
        loss += _NORMS[k] * (v * a) * a
        pushed += _NORMS[k] * load(pushes, k * WIDTH) * a
    move = load(series, 0)
    site = _site(functions.site, clamp(step.q + move, step.low, step.high))
    step.g_end, step.loss = site.g, loss
    noise = _AMPLIFIED * (load_noise + larger(g_noise, site.g_noise))
    allowed = TOLERANCE * larger(step.extent, abs(move)) + noise * compliance

    per_force = 1.0 / (v * (1 / _PER_MISSED_SLOPE) + abs(h))
    missed, stiffness = abs(v * first_slope - (step.ell - step.shift - g)), abs(h) * per_force
    error = missed * per_force + stiffness * stiffness * _PER_LAST_COEFFICIENT * abs(load(series, LANES - WIDTH))
    # A narrow step of F can lie between the nodes, but it upsets the balance of energy. That delays the state by the
    # lost energy over the force that drives it.
    beyond = move - (site.q - start)
    stored = site.f - f + (site.g + 0.5 * h * beyond) * beyond
    unseen = abs(g * move + pushed - loss - stored) - _AMPLIFIED * (f_noise + site.f_noise) - noise * abs(move)
    error = larger(unseen * compliance / larger(abs(move), allowed), error) / allowed
    error = larger(EPS, choose(allowed > 0.0, error, 0.0))
    step.leeway = choose(solved, 1.0 / larger(-h / (_FASTEST_GROWTH * v), root(root(root(error)))), math.nan)


class Path(NamedTuple):
    """One mark's way through its step."""

    series: Pointer  # to its first coefficient. The others follow a pack apart


@inline
def whole_move(path: Path) -> float:
    """u(1), since every other polynomial of the series has a mean of 0."""
    return path.series[0]


@inline
def move_and_speed(path: Path, x: Any) -> tuple[Any, Any]:
    """u and u' at x, which is a float or a pack."""
    z = 2.0 * x - 1.0
    before, now = 0.0 * z + 1.0, z
    move, speed = path.series[0] * x, path.series[0] * before
    for k in range(1, STAGES):
        a = path.series[k * WIDTH]
        after = (2.0 - 1 / (k + 1)) * z * now - k / (k + 1) * before
        move += 0.5 * _NORMS[k] * a * (after - before)
        speed += a * now
        before, now = now, after
    return move, speed


@inline
def loss_until(path: Path, v: float, x: float) -> float:
    """v·∫u'² from 0 to x. The nodes' own rule of quadrature is exact for it."""
    speeds = move_and_speed(path, x * load(NODES, 0))[1]
    return x * total(load(_TO_SERIES, 0) * (v * speeds) * speeds)
