"""The records and arrays of the coupled kernels. A set of marks is an integer with a bit for each."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.accounts import LEDGER, TOTALS
from rie_fast.kernels.calls import Callee
from rie_fast.kernels.loads import Readings
from rie_fast.kernels.lowlevel.memory import record_type
from rie_fast.model.parameters import MAX_MARKS

VECTOR, MATRIX = ("f8", (MAX_MARKS,)), ("f8", (MAX_MARKS, MAX_MARKS))


def _record(*groups: tuple[str, Any]) -> np.dtype:
    return np.dtype([(name, kind) for names, kind in groups for name in names.split()], align=True)


# A state x, with F, its gradient and its Hessian there. `code` changes at each corner, and is NaN where the
# landscape is undefined.
SITE = _record(("x g", VECTOR), ("f code", "f8"), ("h", MATRIX))

# One point's state and its running accounts. `home` is a state on convex ground in the same well.
TALLY = _record(
    ("now home", SITE), ("ledgers", (record_type(*LEDGER), (MAX_MARKS,))), (TOTALS[0], "f8"), (TOTALS[1], "i8")
)

# The addresses of the landscape's function and of its rows, its bounds, and what the survey found. `reach` is half the
# width of the search box, and `spacing` the longest stride within it.
_LANDSCAPE = _record(
    ("function rows cornered convex n_samples n_wells", "i8"),
    ("q0 lower upper box_lower box_upper", VECTOR),
    ("reach spacing", "f8"),
)
# How one point resists, and its settled start. A force below `floor` may be rounding inside the formula.
_POINT = _record(("up down", VECTOR), ("epsilon floor", "f8"), ("ball energetic", "i8"), ("start", SITE))
# The step from the load `ell0` to `ell1`, what it has cost so far, and the state at its end with that one's home.
_STEP = _record(
    ("ell0 ell1", VECTOR), ("spent released residual", "f8"), ("node iterations", "i8"), ("next home", SITE)
)
# To minimise F(z) - load·z + resisting·D(base, z) + v|z - base|²/2 within the bounds, over the marks not `frozen`.
_PROBLEM = _record(("base load", VECTOR), ("v resisting", "f8"), ("frozen", "i8"))

# What the kernels are passed: the number of marks, those four, and the working memory of each solver.
WORK = _record(
    ("n", "i8"),
    ("landscape", _LANDSCAPE),
    ("point", _POINT),
    ("step", _STEP),
    ("problem", _PROBLEM),
    ("newton", _record(("d r noise move stop", VECTOR), ("matrix factor", MATRIX), ("free", "i8"))),
    ("descent", _record(("low high beyond_low beyond_high", VECTOR), ("trial far", SITE))),
    ("corners", _record(("middle", SITE))),
    ("flow", _record(("origin target", VECTOR), ("whole half halves", SITE))),
    ("wells", _record(("way", VECTOR), ("left right across rest other_rest", SITE))),
    ("survey", _record(("way", VECTOR), ("site last across", SITE))),
    ("search", _record(("ray", VECTOR), ("margin", "f8"), ("best seed walker centre pick dip", SITE))),
    ("jump", _record(("attempt beside near rival early late", SITE))),
)

# How a descent treats ground that is not convex. CAREFUL gives up there, CROSSING too but passes over corners,
# and FREE goes on downhill. HOMING does so too, but stops each mark once it is on convex ground.
CAREFUL, CROSSING, FREE, HOMING = range(4)
LOST = -1  # in place of a status: the descent gave up

# The rows of a point's values, each with a column for each mark, and the columns of its switches.
UP, DOWN, Q0, LOWER, UPPER = range(5)
OUT, LOADING, LANDSCAPE, ENERGETIC, STATUS = range(5)

TRACED = ("energy", "dissipation", "viscous_loss", "energy_defect", "n_jumps")  # after q and the force

MAX_WELLS = 512
STEP_BUDGET = 5_000_000  # of iterations, some seconds: a step that needs more does not converge


class Points(NamedTuple):
    switches: np.ndarray
    values: np.ndarray
    epsilon: np.ndarray
    energy: Callee  # with a set of constants for each landscape
    ell: np.ndarray  # by loading, node and mark
    rate: np.ndarray  # one over the length of each step, or of all, with a row for each loading
    readings: Readings  # with a row for each loading


class Atlas(NamedTuple):
    """The search box (NaN for the default), and room for the survey of one landscape."""

    lower: float
    upper: float
    samples: np.ndarray  # a row of x, g and F for each
    wells: np.ndarray  # a row of x, F and a score for each
    scores: np.ndarray  # the best sample in each direction: its score and its row
