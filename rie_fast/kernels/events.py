"""The rate-independent evolution along one monotone stretch of load, from event to event.

A state that flows in the direction s obeys g(q) = y, where y = ℓ - sρ. An event is the value of y at which it
leaves its piece. It is found exactly, wherever the nodes lie, so one long step lands where many small ones do.
"""

import math

import numpy as np

from rie_fast.kernels.accounts import note_jump, note_move, reset
from rie_fast.kernels.defect import flow_defect, node_beyond
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import NOT_CONVERGED, NOWHERE, OK, UNKNOWN, Point, Record, Run
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.machine import item, larger, new_tally, smaller
from rie_fast.kernels.pieces import end, reach


@jit
def _maxwell(
    model: Landscape, here: Record, there: Record, q: float, y: float, s: int, limit: float, spare: Record
) -> tuple[float, float]:
    """The y before `limit` at which the piece `there` becomes as good as staying, and its rounding.

    Newton's method on the difference of the two minima of F(z) - yz, whose derivative is their distance.
    Energies are compared only here, between wells: within one they would drown a small true step in rounding.
    """
    trial, early, late = limit, -s * math.inf, limit
    z_here, z_there = q, there.q_rest
    for _ in range(200):
        z_here = reach(model, here, trial, 0.0, z_here, spare) if s * (trial - y) > 0 else q
        z_there = reach(model, there, trial, 0.0, z_there, spare)
        f_here, _, h, _ = model.probe(z_here)
        f_there = model.probe(z_there)[0]
        inverse = 1.0 / (z_there - z_here)
        level = (f_there - f_here) * inverse
        force = smaller(abs(h * z_here), abs(end(here, s)[1]))
        noise = NOISE * ((abs(f_here) + abs(f_there)) * abs(inverse) + abs(level) + force)
        if abs(level - trial) <= noise < math.inf:
            return level, noise
        if s * (trial - level) > 0:
            late = trial
        elif trial == limit:
            return limit, 0.0
        else:
            early = trial
        trial = level if s * early < s * level < s * late else 0.5 * (early + late)
        if not s * early < s * trial < s * late:
            return late, 0.0
    spare.status = NOT_CONVERGED
    return limit, 0.0


@inline
def _fold(pieces: np.ndarray, b: int, s: int) -> tuple[float, int, float]:
    """The event at the end of piece b: the state passes to the next, or falls to the first that holds it."""
    fold, chain = end(item(pieces, b), s)[1], item(pieces, b).chain
    if s * fold == math.inf:
        return fold, NOWHERE, 0.0
    landing, noise = b + s, NOISE * abs(fold)
    while item(pieces, landing).chain != chain and s * (end(item(pieces, landing), s)[1] - fold) <= noise:
        landing += s
    return fold, landing, noise


@jit
def _energetic_event(
    model: Landscape, pieces: np.ndarray, b: int, q: float, y: float, s: int
) -> tuple[float, int, float, int]:
    """The first event for the state q on piece b, and the solver's status."""
    spare = new_tally()
    spare.status, spare.residual, spare.iterations, spare.flowing = OK, 0.0, 0, 0
    event, landing, noise = _fold(pieces, b, s)
    other = len(pieces) - 1 if s > 0 else 0  # from afar, so that of equal wells the last wins
    while pieces[other].chain != pieces[b].chain and landing != NOWHERE:
        if s * (event - end(pieces[other], -s)[1]) > 0:
            level, rounding = _maxwell(model, pieces[b], pieces[other], q, y, s, event, spare)
            if s * (event - level) > rounding + noise:
                event, landing, noise = level, other, rounding
        other -= s
    return event, landing, noise, spare.status


@jit
def _remember_event(model: Landscape, pieces: np.ndarray, b: int, s: int) -> None:
    """The event is the same for every state that has yet to flow to it, so a sweep works it out once."""
    here = pieces[b]
    q, y = end(here, -s)
    event, landing, noise, status = _energetic_event(model, pieces, b, q, y, s)
    if status != OK:
        event = math.nan  # each point then tries for itself, and gets the status
    if s > 0:
        here.up_y, here.up_to, here.up_noise = event, landing, noise
    else:
        here.down_y, here.down_to, here.down_noise = event, landing, noise


@inline
def next_event(
    model: Landscape, pieces: np.ndarray, tally: Record, s: int, energetic: bool
) -> tuple[float, int, float]:
    """The next event in the direction s: its y, the piece on which it lands, and the rounding of that y."""
    if not energetic:
        return _fold(pieces, tally.piece, s)
    here = item(pieces, tally.piece)
    if (here.up_to if s > 0 else here.down_to) == UNKNOWN:
        _remember_event(model, pieces, tally.piece, s)
    event, landing, noise = (
        (here.up_y, here.up_to, here.up_noise) if s > 0 else (here.down_y, here.down_to, here.down_noise)
    )
    if not s * (tally.y - event) <= noise and (here.q_lo < here.q_hi or math.isnan(event)):
        event, landing, noise, status = _energetic_event(model, pieces, tally.piece, tally.q, tally.y, s)
        tally.status = status if tally.status == OK else tally.status
    return event, landing, noise


@inline
def advance(
    model: Landscape, pieces: np.ndarray, point: Point, tally: Record, s: int, run: Run, work: np.ndarray
) -> None:
    """Follow a run of the load in its direction s."""
    rho = point.rho if s > 0 else point.rho_down
    load = item(run.ell, run.last)
    target, tie = load - s * rho, NOISE * (abs(load) + rho)
    node = run.first + 1  # the first node that has not been passed
    while True:
        here = item(pieces, tally.piece)
        event, landing, noise = next_event(model, pieces, tally, s, point.energetic)
        if not s * (target - event) > tie + noise:  # on a tie the state stays put
            event, landing, noise = target, NOWHERE, tie
        if s * (event - tally.y) > noise:
            q, y = reach(model, here, event, 0.0, tally.q, tally), clamp(event, here.g_lo, here.g_hi)
            if run.stepped and q != tally.q:
                defect, node = flow_defect(model, here, run, node, s, rho, tally, q, y, landing == NOWHERE, work)
                tally.defect += defect
            note_move(tally, q, rho)
            tally.y = y
        if landing == NOWHERE:
            return
        there = item(pieces, landing)
        if there.status != OK:
            tally.status = there.status
            return
        q = reach(model, there, event, 0.0, there.q_rest, tally)
        if there.chain != here.chain:
            ell = s * clamp(s * event + rho, s * item(run.ell, run.first), s * load)
            node = node_beyond(run, node, s, ell + s * (noise + NOISE * (abs(ell) + rho)), tally)
            if run.stepped:
                tally.defect += (q - tally.q) * (item(run.ell, node) - ell)
            if not point.energetic:
                released = model.probe(tally.q)[0] - model.probe(q)[0] + event * (q - tally.q)
                tally.viscous_loss += larger(0.0, released)
            note_jump(tally, q, ell, node)
        note_move(tally, q, rho)
        tally.y, tally.piece, tally.well = clamp(event, there.g_lo, there.g_hi), landing, there.well


@jit
def step(model: Landscape, pieces: np.ndarray, point: Point, tally: Record, s: int, run: Run, work: np.ndarray) -> None:
    """`advance` as a call, for the places where speed does not pay for another inlined copy."""
    advance(model, pieces, point, tally, s, run, work)


@inline
def _put(pieces: np.ndarray, tally: Record, q: float, y: float, piece: int, status: int) -> None:
    tally.q, tally.y, tally.piece, tally.status, tally.well = q, y, piece, status, item(pieces, piece).well
    reset(tally)


@jit
def _settle(
    model: Landscape, pieces: np.ndarray, terrain: Record, point: Point, run: Run
) -> tuple[float, float, int, int]:
    """One rate-independent step from q0. An energetic state may gain both ways, and takes the better."""
    best, q, y, piece, status = math.inf, terrain.q0, terrain.g0, terrain.start, OK
    tally = new_tally()
    for s in (1, -1):
        _put(pieces, tally, terrain.q0, terrain.g0, terrain.start, OK)
        step(model, pieces, point, tally, s, run, run.ell)  # with no defect, it needs no room
        if tally.status != OK:
            status = tally.status
        elif tally.q != terrain.q0:
            cost = model.probe(tally.q)[0] - run.ell[0] * tally.q + tally.dissipation
            if not cost >= best:
                best, q, y, piece = cost, tally.q, tally.y, tally.piece
    return q, y, piece, status


@inline
def begin(model: Landscape, pieces: np.ndarray, terrain: Record, point: Point, tally: Record, run: Run) -> None:
    """Put the state at q_start, with empty accounts. `run` is the first node alone."""
    _put(pieces, tally, terrain.q0, terrain.g0, terrain.start, OK)
    up, down = run.ell[0] - point.rho, run.ell[0] + point.rho_down
    held = up <= terrain.g0 <= down
    if held and point.energetic:
        held = up <= next_event(model, pieces, tally, 1, True)[0]
        held &= next_event(model, pieces, tally, -1, True)[0] <= down
    if not held:
        q, y, piece, status = _settle(model, pieces, terrain, point, run)
        _put(pieces, tally, q, y, piece, status)
