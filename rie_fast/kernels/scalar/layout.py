"""The records and tables of the scalar kernels."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.accounts import LEDGER, TOTALS
from rie_fast.kernels.calls import Callee
from rie_fast.kernels.grid import Cursor, entry_of
from rie_fast.kernels.lowlevel.memory import item, record_type, stack
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.results import INVALID_PARAMETERS, LANDSCAPE_NOT_FINITE, OK

# A stretch of states on which g = F' rises smoothly, from g_lo at q_lo to g_hi at q_hi: the only places where
# a flowing state can rest. A convex corner or a bound is a piece of no width. Between pieces g does not rise.
#   fold_lo, fold_hi  g at an end where g' vanishes, or else infinite
#   q_rest  a first guess for Newton's method
#   chain   equal for pieces that join without a jump
#   well    equal for pieces with no barrier between them
#   status  what a state that arrives here gets: not OK at the end of the landscape as far as it is known
#   up_*, down_*  the energetic event that ends a flow along the piece, kept once it has been worked out
#   barrier  likewise, the state at which its well ends in the gap after it
PIECE = record_type(
    "q_lo q_hi g_lo g_hi fold_lo fold_hi q_rest up_y up_noise down_y down_noise barrier",
    "chain well status up_to down_to",
)
NOWHERE, UNKNOWN = -1, -2  # in place of the piece on which an event lands

# One landscape has `count` pieces from `first` on. Its initial state is q0, on its piece `start`, where g = g0.
# A *hole* is a stretch on which a formula cannot be evaluated. `hole_below` and `hole_above` are states in the nearest
# ones, and `hidden` says that a well may lie where the survey could not look.
TERRAIN = record_type("q0 g0 hole_below hole_above", "first count start status hidden")

# One point's state and its accounts. `y` is g(q) as the load set it, free of any solver's rounding. `node` is the
# first node that the load has not passed, and `searches` counts the searches for one. `reading` is the next one to
# take.
STATE = record_type(
    f"y {LEDGER[0]} {TOTALS[0]}", f"piece well well_start status node searches reading {LEDGER[1]} {TOTALS[1]}"
)
new_state = stack(STATE)

# The rows of the table of landscapes. A built-in has wells at ±WELL, whose pieces end at ±FOLD.
Q0, LOWER, UPPER, WELL, FOLD = range(5)


class Landscapes(NamedTuple):
    table: np.ndarray  # a column for each landscape
    energy: Callee  # with a set of constants for each. Parabolas have the constants alone
    terrains: np.ndarray
    pieces: np.ndarray


class Points(NamedTuple):
    """What every driver takes. A `grid.Cursor` says which columns of the tables a point has."""

    landscapes: Landscapes
    frictions: np.ndarray
    results: np.ndarray  # see `results.py`


FRICTION = ("rho", "rho_down", "epsilon", "#energetic", "#valid")  # the values in the rows of the table of frictions


class Friction(NamedTuple):
    """How one point resists the load."""

    rho: float
    rho_down: float
    epsilon: float
    energetic: bool


@inline
def friction_at(frictions: np.ndarray, i: int) -> Friction:
    epsilon = entry_of(frictions, 2, i)
    energetic = entry_of(frictions, 3, i) != 0 and epsilon == 0
    return Friction(entry_of(frictions, 0, i), entry_of(frictions, 1, i), epsilon, energetic)


@inline
def valid_at(frictions: np.ndarray, i: int) -> bool:
    return entry_of(frictions, 4, i) != 0


@inline
def first_status(of_the_load: int, points: Points, cursor: Cursor) -> int:
    """What is wrong with a point's values, its load or its landscape, or else OK."""
    if not valid_at(points.frictions, cursor.friction):
        return INVALID_PARAMETERS
    terrain = item(points.landscapes.terrains, cursor.landscape)
    if terrain.hidden and of_the_load == OK and friction_at(points.frictions, cursor.friction).energetic:
        return LANDSCAPE_NOT_FINITE  # only an energetic state can leap into a hole
    return terrain.status if of_the_load == OK else of_the_load
