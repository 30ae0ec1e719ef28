"""Where a rate-independent state leaves its piece.

A state that flows in the direction s obeys g(q) = y, where y = ℓ - sρ. An *event* is the value of y at which it
leaves its piece. It is found exactly, wherever the nodes lie.
"""

import math
from typing import NamedTuple

from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import smaller
from rie_fast.kernels.results import NOT_CONVERGED, OK
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import NOWHERE, UNKNOWN, Landscapes, new_state
from rie_fast.kernels.scalar.pieces import end, reach

_MOST_TRIALS = 200


class Ground(NamedTuple):
    """A landscape with its pieces."""

    landscape: Landscape
    pieces: Pointer
    terrain: Pointer  # to one record, as a tuple cannot hold a record by reference


class Event(NamedTuple):
    y: float
    landing: int  # the piece, or NOWHERE
    noise: float  # the rounding of y


@inline
def ground_at(kind: Landscape, landscapes: Landscapes, i: int) -> Ground:
    pieces = pointer(landscapes.pieces, item(landscapes.terrains, i).first)
    return Ground(kind.at(landscapes, i), pieces, pointer(landscapes.terrains, i))


@inline
def _fold(pieces: Pointer, b: int, s: int) -> Event:
    """The event at the end of piece b: the state passes to the next, or falls to the first that holds it."""
    fold, chain = end(item(pieces, b), s)[1], item(pieces, b).chain
    if s * fold == math.inf:
        return Event(fold, NOWHERE, 0.0)
    landing, noise = b + s, NOISE * abs(fold)
    while item(pieces, landing).chain != chain and s * (end(item(pieces, landing), s)[1] - fold) <= noise:
        landing += s
    return Event(fold, landing, noise)


@inline
def _maxwell(
    landscape: Landscape, here: Record, there: Record, q: float, y: float, s: int, limit: float, solver: Record
) -> tuple[float, float]:
    """The y before `limit` at which the piece `there` becomes as good as staying, and its rounding.

    Newton's method on the difference of the two minima of F(z) - yz, whose derivative is their distance.
    Energies are compared only here, between wells: within one they would drown a small true step in rounding.
    """
    trial, early, late = limit, -s * math.inf, limit
    z_here, z_there = q, there.q_rest
    for _ in range(_MOST_TRIALS):
        z_here = reach(landscape, here, trial, 0.0, z_here, solver) if s * (trial - y) > 0 else q
        z_there = reach(landscape, there, trial, 0.0, z_there, solver)
        f_here, _, h = landscape.probe(z_here)
        f_there = landscape.probe(z_there)[0]
        inverse = 1.0 / (z_there - z_here)
        level = (f_there - f_here) * inverse
        # The state's rounding acts as a force. The last bound is for a cusp at 0, which is steep but has no rounding.
        steepest = abs(end(here, s)[1])
        force = smaller(smaller(abs(h * z_here), steepest), abs(trial) + steepest * abs(z_here * inverse))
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
    solver.status = NOT_CONVERGED
    return limit, 0.0


@jit
def _energetic_event(ground: Ground, b: int, q: float, y: float, s: int) -> tuple[Event, int]:
    """The first event for the state q on piece b, and the solver's status."""
    pieces, solver = ground.pieces, new_state()
    solver.status, solver.residual, solver.iterations, solver.flowing = OK, 0.0, 0, 0
    here, event = item(pieces, b), _fold(pieces, b, s)
    other = item(ground.terrain, 0).count - 1 if s > 0 else 0  # from afar, so that of equal wells the last wins
    while item(pieces, other).chain != here.chain and event.landing != NOWHERE:
        if s * (event.y - end(item(pieces, other), -s)[1]) > 0:
            level, noise = _maxwell(ground.landscape, here, item(pieces, other), q, y, s, event.y, solver)
            if s * (event.y - level) > noise + event.noise:
                event = Event(level, other, noise)
        other -= s
    return event, solver.status


@jit
def _remember_event(ground: Ground, b: int, s: int) -> None:
    """The event is the same for every state that has yet to flow to it, so a sweep works it out once."""
    here = item(ground.pieces, b)
    q, y = end(here, -s)
    event, status = _energetic_event(ground, b, q, y, s)
    level = event.y if status == OK else math.nan  # each point then tries for itself, and gets the status
    if s > 0:
        here.up_y, here.up_to, here.up_noise = level, event.landing, event.noise
    else:
        here.down_y, here.down_to, here.down_noise = level, event.landing, event.noise


@inline
def next_event(ground: Ground, state: Record, s: int, energetic: bool) -> Event:
    """The next event in the direction s."""
    here = item(ground.pieces, state.piece)
    if not energetic or s * end(here, s)[1] == math.inf:
        return _fold(ground.pieces, state.piece, s)
    if (here.up_to if s > 0 else here.down_to) == UNKNOWN:
        _remember_event(ground, state.piece, s)
    event = Event(here.up_y, here.up_to, here.up_noise) if s > 0 else Event(here.down_y, here.down_to, here.down_noise)
    if not s * (state.y - event.y) <= event.noise and (here.q_lo < here.q_hi or math.isnan(event.y)):
        event, status = _energetic_event(ground, state.piece, state.q, state.y, s)
        state.status = status if state.status == OK else state.status
    return event
