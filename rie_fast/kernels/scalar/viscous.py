"""The viscous return map, by backward Euler: the first z along the force at which g(z) + v(z - q) = ℓ - sρ."""

import math
from typing import NamedTuple

from rie_fast.kernels.accounts import note_jump, note_state
from rie_fast.kernels.floats import NOISE, clamp, midpoint, near
from rie_fast.kernels.friction import threshold, yields
from rie_fast.kernels.lowlevel.memory import Record, item
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import NOT_CONVERGED, OK
from rie_fast.kernels.scalar.defect import Step, area
from rie_fast.kernels.scalar.events import Ground
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction
from rie_fast.kernels.scalar.pieces import end, reach, well_in_gap

_MOST_TRIALS = 2000
_LONGEST_TRIAL = 1 / 64  # as a share of the way to the far side of a gap


class Root(NamedTuple):
    """A state z with its g. It lies on `piece` or in a gap beside it. The way there is `smooth` if it left neither."""

    z: float
    g: float
    piece: int
    well: int
    smooth: bool


@inline
def viscous_step(ground: Ground, friction: Friction, state: Record, step: Step, v: float) -> None:
    """v is ε over the step's duration."""
    s = 1 if step.stop > state.y else -1
    rho = threshold(s, friction.rho, friction.rho_down)
    if yields(s, step.stop, rho, state.y):
        y = step.stop - s * rho
        root = _first_root(ground, state, s, step.stop, rho, v)
        if state.status == OK:
            _account(ground.landscape, state, root, step, rho, y, v)


@inline
def _first_root(ground: Ground, state: Record, s: int, ell: float, rho: float, v: float) -> Root:
    """Pass gaps and pieces in the direction s until g(z) + v(z - q) reaches y = ℓ - sρ."""
    landscape, pieces, q, b = ground.landscape, ground.pieces, state.q, state.piece
    y, z, smooth = ell - s * rho, q, True
    if s * (q - end(item(pieces, b), s)[0]) > 0:
        b += s
    while True:
        piece = item(pieces, b)
        entry = end(piece, -s)[0]
        if s * (entry - z) > 0 and not near(entry, z):
            z = _cross_gap(landscape, z, entry, s, y, v, q, state)
            if not math.isnan(z) and not near(z, entry):  # on a corner there, g may be that of its far side
                g = landscape.probe(z)[1]
                return Root(z, g, b, well_in_gap(pieces, b - 1 if s > 0 else b, g), smooth)
            smooth = False
        state.status = state.status if piece.status == OK else piece.status
        z, g = end(piece, s)
        if piece.status != OK or not yields(s, ell, rho, g + v * (z - q)):
            z = reach(landscape, piece, y, v, q, state)
            return Root(z, clamp(y - v * (z - q), piece.g_lo, piece.g_hi), b, piece.well, smooth)
        b, smooth = b + s, False


@jit
def _cross_gap(
    landscape: Landscape, start: float, stop: float, s: int, y: float, v: float, q: float, state: Record
) -> float:
    """The first root between two pieces, or NaN if the state crosses all the way.

    As g falls here, a step of the shortfall over v cannot pass a root. Newton's step is used where it is longer,
    but it may at most double, and never covers more than a small share of the gap.
    """
    z, length, beyond = start, 0.0, math.nan
    state.flowing += 1
    for _ in range(_MOST_TRIALS):
        _, g, h = landscape.probe(z)
        shortfall = s * (y - g - v * (z - q))
        if abs(shortfall) <= NOISE * (abs(y) + abs(g) + v * abs(z)):
            state.residual = max(state.residual, abs(shortfall))
            return z
        if shortfall < 0:
            beyond = z
        elif z == stop:
            return math.nan
        else:
            start = z
        newton = shortfall / (h + v) if h + v > 0 else math.inf
        if math.isnan(beyond):
            length = max(shortfall / v, min(newton, 2 * length, _LONGEST_TRIAL * abs(stop - q)))
            z = s * min(s * z + length, s * stop)
        else:
            z += s * newton
            if not s * start < s * z < s * beyond:
                z = midpoint(start, beyond)
                if z == start or z == beyond:
                    return z
        state.iterations += 1
    state.status = NOT_CONVERGED
    return z


@inline
def _account(landscape: Landscape, state: Record, root: Root, step: Step, rho: float, y: float, v: float) -> None:
    q, dq = state.q, root.z - state.q
    if step.counted:
        f0, _, h0 = landscape.probe(q)
        f1, _, h1 = landscape.probe(root.z)
        state.defect += area(q, dq, f0, f1, state.y, root.g, h0, h1) if root.smooth else (y - v * dq) * dq - (f1 - f0)
    state.viscous_loss += v * dq * dq
    state.dissipation += rho * abs(dq)
    if root.well != state.well:
        note_jump(state, q, root.z, step.stop, step.first, step.first + 1, 1.0)
        state.n_jumps += 1
    note_state(state, root.z)
    state.y, state.piece, state.well = root.g, root.piece, root.well
