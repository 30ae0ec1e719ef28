"""The return map without viscosity. Over a monotone stretch of load, one long step lands where many small ones do."""

import math

from rie_fast.kernels.accounts import note_jump, note_state
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.memory import Record, item
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger, smaller
from rie_fast.kernels.results import OK
from rie_fast.kernels.scalar.defect import Step, Stretch
from rie_fast.kernels.scalar.events import Event, Ground, next_event
from rie_fast.kernels.scalar.layout import NOWHERE, Friction, new_tally
from rie_fast.kernels.scalar.pieces import reach
from rie_fast.kernels.scalar.tally import open_tally

TIED_COSTS = 16 * NOISE  # of their terms. Two first steps that differ by less are equally good, in any units


@inline
def advance(ground: Ground, friction: Friction, tally: Record, s: int, stretch: Stretch) -> None:
    """Follow a stretch of load in its direction s, until g(q) = ℓ - sρ or friction holds the state."""
    rho = friction.rho if s > 0 else friction.rho_down
    target, tie = stretch.stop - s * rho, NOISE * (abs(stretch.stop) + rho)
    tally.node = stretch.first + 1
    while tally.status == OK:
        event = next_event(ground, tally, s, friction.energetic)
        if not s * (target - event.y) > tie + event.noise:  # on a tie the state stays put
            event = Event(target, NOWHERE, tie)
        stretch.read(
            ground, tally, s, rho, math.inf if event.landing == NOWHERE else s * event.y + tie + event.noise, tie
        )
        if s * (event.y - tally.y) > event.noise:
            _flow(ground, tally, s, rho, event.y, stretch)
        if event.landing == NOWHERE:
            return
        _land(ground, friction, tally, s, rho, event, stretch)


@inline
def _move(tally: Record, q: float, y: float, rho: float) -> None:
    tally.dissipation += rho * abs(q - tally.q)
    note_state(tally, q)
    tally.y = y


@inline
def _flow(ground: Ground, tally: Record, s: int, rho: float, y: float, stretch: Stretch) -> None:
    """Move along the piece to g(q) = y."""
    here = item(ground.pieces, tally.piece)
    q, y = reach(ground.landscape, here, y, 0.0, tally.q, tally), clamp(y, here.g_lo, here.g_hi)
    if stretch.counted and q != tally.q:
        tally.defect += stretch.defect_to(ground.landscape, here, tally, s, s * rho, q, y)
    _move(tally, q, y, rho)


@inline
def _land(
    ground: Ground, friction: Friction, tally: Record, s: int, rho: float, event: Event, stretch: Stretch
) -> None:
    """Pass to the piece on which an event lands. That is a jump, unless the two pieces join."""
    landscape, there = ground.landscape, item(ground.pieces, event.landing)
    if there.status != OK:
        tally.status = there.status
        return
    q = reach(landscape, there, event.y, 0.0, there.q_rest, tally)
    if there.chain != item(ground.pieces, tally.piece).chain:
        ell = s * clamp(s * event.y + rho, s * stretch.start, s * stretch.stop)
        first, last, load = stretch.nodes_about(tally, s, ell + s * (event.noise + NOISE * (abs(ell) + rho)))
        if stretch.counted:
            tally.defect += (q - tally.q) * (load - ell)
        if not friction.energetic:
            released = landscape.probe(tally.q)[0] - landscape.probe(q)[0] + event.y * (q - tally.q)
            tally.viscous_loss += larger(0.0, released)
        note_jump(tally, tally.q, q, ell, first, last, 1.0)
        tally.n_jumps += 1
    _move(tally, q, clamp(event.y, there.g_lo, there.g_hi), rho)
    tally.piece, tally.well = event.landing, there.well


@jit
def take_step(ground: Ground, friction: Friction, tally: Record, s: int, step: Step) -> None:
    """`advance` over one step and as a call, for the places where speed does not pay for another inlined copy."""
    advance(ground, friction, tally, s, step)


@inline
def held_between(ground: Ground, friction: Friction, tally: Record) -> tuple[float, float]:
    """Two loads between which `advance` would leave the state as it is."""
    down, up = next_event(ground, tally, -1, friction.energetic), next_event(ground, tally, 1, friction.energetic)
    return larger(down.y, tally.y) - friction.rho_down, smaller(up.y, tally.y) + friction.rho


@jit
def _settle(ground: Ground, friction: Friction, ell: float) -> tuple[float, float, int, int]:
    """One rate-independent step from q0. An energetic state may gain both ways. It rises, unless falling is better."""
    terrain, tally = item(ground.terrain, 0), new_tally()
    best, q, y, piece, status = math.inf, terrain.q0, terrain.g0, terrain.start, OK
    for s in range(1, -2, -2):
        open_tally(tally, ground.pieces, terrain.q0, terrain.g0, terrain.start, OK)
        take_step(ground, friction, tally, s, Step(ell, ell, 0, False))
        if tally.status != OK:
            status = tally.status
        elif tally.q != terrain.q0:
            energy, work = ground.landscape.probe(tally.q)[0], ell * tally.q
            cost = energy - work + tally.dissipation
            if not cost + TIED_COSTS * (abs(energy) + abs(work) + tally.dissipation) >= best:
                best, q, y, piece = cost, tally.q, tally.y, tally.piece
    return q, y, piece, status


@inline
def begin(ground: Ground, friction: Friction, tally: Record, ell: float) -> None:
    """Put the state at q_start under the first load, with empty accounts."""
    terrain, up, down = item(ground.terrain, 0), ell - friction.rho, ell + friction.rho_down
    open_tally(tally, ground.pieces, terrain.q0, terrain.g0, terrain.start, OK)
    held = up <= terrain.g0 <= down
    if held and friction.energetic:
        held = up <= next_event(ground, tally, 1, True).y and next_event(ground, tally, -1, True).y <= down
    if not held:
        q, y, piece, status = _settle(ground, friction, ell)
        open_tally(tally, ground.pieces, q, y, piece, status)
