"""A viscous state under a constant load, on a stretch where g is straight.

With time in units of ε, the state obeys q' = s·e, where the *excess* e = s(y - g(q)) is the force beyond the threshold.
If g has the slope k, the excess decays as exp(-kt).
"""

import math
from typing import NamedTuple

from rie_fast.kernels.floats import clamp
from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, load, save, smaller

SETTLED = 40.0  # after so many times 1/k, what is left of a decay is below rounding
_HALVINGS = 8
_TAYLOR = tuple(1 / math.factorial(n) for n in range(11, 0, -1))  # enough for SETTLED / 2**_HALVINGS
_SHORT = 0.125  # below this, 1 - exp(-x) loses a digit


class Hold(NamedTuple):
    """A constant load that moves the state in the direction s, towards g = y. The tally's `clock` runs to `span`."""

    y: float
    s: int
    span: float
    moments: Pointer  # of the readings, since their holds began and in the study's unit. A pack more may be loaded
    pace: float  # 1/ε
    stop: int  # the first reading after this hold
    states: Pointer  # at the readings. A pack more may be saved


@inline
def covered(x: Pack) -> Pack:
    """1 - exp(-x), for x from 0 to SETTLED: a series for a small part of x, and then c(2x) = c(x)·(2 - c(x))."""
    small = x * 0.5**_HALVINGS
    series = 0.0 * small
    for coefficient in _TAYLOR:
        series = coefficient - small * series
    share = small * series
    for _ in range(_HALVINGS):
        share = share * (2.0 - share)
    return share


@inline
def due(tally: Record, hold: Hold) -> int:
    """The first reading that the tally's clock has not reached."""
    stop = tally.reading
    while stop < hold.stop and hold.moments[stop] * hold.pace <= tally.clock:
        stop += 1
    return stop


@inline
def decay(tally: Record, hold: Hold, z: float, excess: float, left: float, k: float, compliance: float) -> float:
    """Move towards z, where the excess has fallen to `left`, until there or until the hold ends. Returns the excess."""
    q, s, began, reach = tally.q, hold.s, tally.clock, excess * compliance
    # Under a great load, the excess falls by little: k times the way has the digits that `excess - left` would lose.
    arrival = began + math.log1p(k * s * (z - q) / left) * compliance if left > 0 else math.inf
    tally.clock = smaller(arrival, hold.span)
    stop = due(tally, hold)
    for first in range(tally.reading, stop, WIDTH):
        shares = covered(clamp(k * (load(hold.moments, first) * hold.pace - began), 0.0, SETTLED))
        save(hold.states, first, choose(shares == 1, z, s * smaller(s * q + reach * shares, s * z)))
    tally.reading = stop
    if arrival <= hold.span:
        tally.q = z
        return left
    x = smaller(k * (hold.span - began), SETTLED)
    share = -math.expm1(-x) if x < _SHORT else 1.0 - math.exp(-x)
    tally.q = z if share == 1 else s * smaller(s * q + reach * share, s * z)
    return excess * (1 - share)
