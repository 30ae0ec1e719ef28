"""Each mark's scales of force and of length, against which all tolerances are set.

The force is what loads and friction can exert, and the unit is how far that force moves the mark. Both follow the
mark's own units, and neither depends on its origin.
"""

import math

from rie_fast.kernels.coupled.layout import new_site
from rie_fast.kernels.coupled.sites import bounded, probe
from rie_fast.kernels.coupled.tolerances import HAIR
from rie_fast.kernels.floats import EPS
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import Pack, choose, larger, largest, places, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK

_FLOOR = 64 * EPS  # of the force
_INSIDE, _FIRST_INSIDE = 1e-30, 1e-100  # in units, and before those are known: how far inside a bound at 0 it is felt
_BLUR = 2e-15  # relative. The branches of `min` tie this near their corner, which may be on a bound
_NEAREST, _FARTHEST, _COARSE, _FINE = 2.0**-120, 2.0**120, 256.0, 4.0  # the rungs on which a unit is sought
_DRAGGED = 16  # a mark takes its force from the others if they pull so many times harder than its own
_MOST_OVAL = 1e-6  # relative: the hair of a ball


@jit
def _draw_in(point: Struct, offset: Pack) -> None:
    point.inner_lower = choose(point.lower > -math.inf, point.lower + (EPS * abs(point.lower) + offset), point.lower)
    point.inner_upper = choose(point.upper < math.inf, point.upper - (EPS * abs(point.upper) + offset), point.upper)


@jit
def _reach(point: Struct, start: Struct, far: Struct, i: int, s: float, force: float, energy: float) -> float:
    """How far mark i goes from its start, in the direction s, until its slope has risen by `force` + `energy` over
    that distance. `far` is then a little beyond. It is 0 if the bound or the end of the landscape comes first.
    """
    least, distance, ratio = s * start.g[i], max(_NEAREST, EPS * abs(start.x[i])), _COARSE
    guess = min(force / abs(start.h[i][i]), 1.0) / _COARSE**2  # most rungs can be skipped if F is a parabola up to here
    if guess > distance and probe(point, far, bounded(point, start.x + choose(places() == i, s * guess, 0.0))):
        distance = (
            guess
            if abs(s * (far.g[i] - start.g[i]) - start.h[i][i] * guess) < 0.5 * start.h[i][i] * guess
            else distance
        )
    while distance < _FARTHEST:
        x = start.x + choose(places() == i, s * distance, 0.0)
        defined = probe(point, far, bounded(point, x))
        # From the least slope so far, since a cusp falls before it rises, but not from one that no force would hold.
        risen, needed = s * far.g[i] - max(least, -force), force + energy / distance
        if defined and risen < needed and far.x[i] == x[i]:
            least, distance = min(least, s * far.g[i]), distance * ratio
        elif ratio == _COARSE:
            distance, ratio = distance / _COARSE * _FINE, _FINE
        else:
            return abs(far.x[i] - start.x[i]) * max(needed / risen, 1 / _FINE) if defined and risen >= needed else 0.0
    return 0.0


@jit
def _measure(point: Struct, start: Struct, i: int, force: float, energy: float) -> Pack:
    """Set one mark's force, unit and floor. Returns the forces that a move of one unit puts on the other marks."""
    far, mark = new_site(), places() == i
    unit, noise, pull = 0.0, start.noise[i], spread(0.0)
    for s in (1.0, -1.0):
        distance = _reach(point, start, far, i, s, force, energy)
        if distance > unit:
            unit, noise, pull = distance, min(noise, far.noise[i]), abs(far.g - start.g)
    if unit == 0:
        width = point.upper[i] - point.lower[i]
        unit = width if 0 < width < math.inf else abs(start.x[i]) if start.x[i] != 0 else 1.0
    force += energy / unit
    point.force, point.unit = choose(mark, force, point.force), choose(mark, unit, point.unit)
    point.floor = choose(mark, _FLOOR * force + noise, point.floor)
    return choose(mark, 0.0, pull)


@jit
def set_scales(point: Struct, start: Struct, loads: Pack, blurred: bool) -> int:
    """`loads` are each mark's greatest. Puts the site `start` at q0, and returns a status."""
    point.unit = point.floor = spread(1.0)
    _draw_in(point, spread(_FIRST_INSIDE))
    if not probe(point, start, point.q0):
        return LANDSCAPE_NOT_FINITE
    point.force = choose(places() < point.n, 0.0, 1.0)
    wanted, driving = loads + smaller(point.up, point.down), loads
    for _ in range(point.n):
        pulls = spread(0.0)
        for i in range(point.n):
            if wanted[i] > _DRAGGED * point.force[i]:  # a huge threshold pins its mark, and drags no other
                pulls = larger(_measure(point, start, i, wanted[i], 0.0) * (driving[i] / wanted[i]), pulls)
        wanted = driving = pulls
    energy = largest(choose(places() < point.n, point.force * point.unit, 0.0))
    for i in range(point.n):
        if point.force[i] == 0:  # nothing acts on it yet
            _measure(point, start, i, 0.0, energy if energy > 0 else abs(start.f) if start.f != 0 else 1.0)

    offset = (_BLUR if blurred else _INSIDE) * point.unit
    _draw_in(
        point, offset + _BLUR * smaller(abs(point.lower - point.q0), abs(point.upper - point.q0)) if blurred else offset
    )
    point.ball = point.ball != 0 and some(point.up > 0)
    if not point.convex:
        hair = places() * (smaller(HAIR * point.floor, _MOST_OVAL * point.up) if point.ball else HAIR * point.floor)
        hair = choose(places() < point.n, hair, 0.0)
        point.up, point.down = point.up + hair, point.down + hair
    return OK if probe(point, start, point.q0) else LANDSCAPE_NOT_FINITE
