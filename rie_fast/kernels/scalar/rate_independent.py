"""The return map without viscosity. Over a monotone stretch of load, one long step lands where many small ones do."""

import math

from rie_fast.kernels.accounts import note_jump, note_state
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.friction import threshold, tie, yields
from rie_fast.kernels.lowlevel.memory import Record, item
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger, smaller
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.defect import Step, Stretch
from rie_fast.kernels.scalar.events import Event, Ground, next_event
from rie_fast.kernels.scalar.layout import NOWHERE, Friction, new_state
from rie_fast.kernels.scalar.pieces import reach
from rie_fast.kernels.scalar.state import open_state

TIED_COSTS = 16 * NOISE  # of their terms. Two first steps that differ by less are equally good, in any units


@inline
def advance(ground: Ground, friction: Friction, state: Record, s: int, stretch: Stretch) -> None:
    """Follow a stretch of load in its direction s, until g(q) = ℓ - sρ or friction holds the state."""
    rho = threshold(s, friction.rho, friction.rho_down)
    state.node = stretch.first + 1
    while state.status == OK:
        event = next_event(ground, state, s, friction.energetic)
        beyond = event.y + s * event.noise  # the event's own rounding is a tie too
        if not yields(s, stretch.stop, rho, beyond):
            event, beyond = Event(stretch.stop - s * rho, NOWHERE, tie(stretch.stop, rho)), s * math.inf
        stretch.read(ground, state, s, rho, beyond)
        if s * (event.y - state.y) > event.noise:
            _flow(ground, state, s, rho, event.y, stretch)
        if event.landing == NOWHERE:
            return
        _land(ground, friction, state, s, rho, event, stretch)


@inline
def _move(state: Record, q: float, y: float, rho: float) -> None:
    state.dissipation += rho * abs(q - state.q)
    note_state(state, q)
    state.y = y


@inline
def _flow(ground: Ground, state: Record, s: int, rho: float, y: float, stretch: Stretch) -> None:
    """Move along the piece to g(q) = y."""
    here = item(ground.pieces, state.piece)
    q, y = reach(ground.landscape, here, y, 0.0, state.q, state), clamp(y, here.g_lo, here.g_hi)
    if stretch.counted and q != state.q:
        state.defect += stretch.defect_to(ground.landscape, here, state, s, s * rho, q, y)
    _move(state, q, y, rho)


@inline
def _land(
    ground: Ground, friction: Friction, state: Record, s: int, rho: float, event: Event, stretch: Stretch
) -> None:
    """Pass to the piece on which an event lands. That is a jump, unless the two pieces join."""
    landscape, there = ground.landscape, item(ground.pieces, event.landing)
    if there.status != OK:
        state.status = there.status
        return
    q = reach(landscape, there, event.y, 0.0, there.q_rest, state)
    if there.chain != item(ground.pieces, state.piece).chain:
        ell = s * clamp(s * event.y + rho, s * stretch.start, s * stretch.stop)
        first, last, load = stretch.nodes_about(state, s, ell + s * (event.noise + tie(ell, rho)))
        if stretch.counted:
            state.defect += (q - state.q) * (load - ell)
        if not friction.energetic:
            released = landscape.probe(state.q)[0] - landscape.probe(q)[0] + event.y * (q - state.q)
            state.viscous_loss += larger(0.0, released)
        note_jump(state, state.q, q, ell, first, last, 1.0)
        state.n_jumps += 1
    _move(state, q, clamp(event.y, there.g_lo, there.g_hi), rho)
    state.piece, state.well = event.landing, there.well


@jit
def take_step(ground: Ground, friction: Friction, state: Record, s: int, step: Step) -> None:
    """`advance` over one step and as a call, for the places where speed does not pay for another inlined copy."""
    advance(ground, friction, state, s, step)


@inline
def held_between(ground: Ground, friction: Friction, state: Record) -> tuple[float, float]:
    """Two loads between which `advance` would leave the state as it is."""
    down, up = next_event(ground, state, -1, friction.energetic), next_event(ground, state, 1, friction.energetic)
    return larger(down.y, state.y) - friction.rho_down, smaller(up.y, state.y) + friction.rho


@jit
def _settle(ground: Ground, friction: Friction, ell: float) -> tuple[float, float, int, int]:
    """One rate-independent step from q0. An energetic state may gain both ways. It rises, unless falling is better."""
    terrain, state = item(ground.terrain, 0), new_state()
    best, q, y, piece, status = math.inf, terrain.q0, terrain.g0, terrain.start, OK
    for s in range(1, -2, -2):
        open_state(state, ground.pieces, terrain.q0, terrain.g0, terrain.start, OK)
        take_step(ground, friction, state, s, Step(ell, ell, 0, False))
        if state.status != OK:
            status = state.status
        elif state.q != terrain.q0:
            energy, work = ground.landscape.probe(state.q)[0], ell * state.q
            cost = energy - work + state.dissipation
            if not cost + TIED_COSTS * (abs(energy) + abs(work) + state.dissipation) >= best:
                best, q, y, piece = cost, state.q, state.y, state.piece
    return q, y, piece, status


@inline
def begin(ground: Ground, friction: Friction, state: Record, ell: float) -> None:
    """Put the state at q_start under the first load, with empty accounts."""
    terrain, up, down = item(ground.terrain, 0), ell - friction.rho, ell + friction.rho_down
    open_state(state, ground.pieces, terrain.q0, terrain.g0, terrain.start, OK)
    held = up <= terrain.g0 <= down
    if held and friction.energetic:
        held = up <= next_event(ground, state, 1, True).y and next_event(ground, state, -1, True).y <= down
    if not held:
        q, y, piece, status = _settle(ground, friction, ell)
        open_state(state, ground.pieces, q, y, piece, status)
