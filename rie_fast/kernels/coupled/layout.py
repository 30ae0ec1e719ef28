"""The structs that several coupled kernels share. Each solver keeps its own scratch on the stack."""

import numpy as np

from rie_fast.kernels.accounts import LEDGER, TOTALS
from rie_fast.kernels.lowlevel.memory import record_type
from rie_fast.kernels.lowlevel.structs import PACK_FIELD, on_the_stack, struct_type
from rie_fast.model.parameters import MAX_MARKS

MATRIX = np.dtype((PACK_FIELD, (MAX_MARKS,)))

# A state x, with F, its gradient g and its Hessian h there, and bounds on the rounding of g and F. `code` changes at
# each corner, and is NaN where the landscape is undefined.
SITE = struct_type("g noise x", "f f_noise code", h=MATRIX)

# A dense batched function, by the addresses of its code and of this point's constants.
_FUNCTION = struct_type(integers="address constants")
# The address of the first mark's loads, how far on those of the next begin, and one over the lengths of the steps.
_LOADING = struct_type("span", integers="number ell stride nodes rates rate_count")

# What stays the same through a point's run. `scales.py` sets the last five packs.
POINT = struct_type(
    "q0 lower upper up down inner_lower inner_upper force unit floor",
    "epsilon",
    "n out ball convex searched",
    site=_FUNCTION,
    curvature_bounds=_FUNCTION,
    loading=_LOADING,
)

# To minimise F(z) - load·z + D(base, z) + v|z - base|²/2 within the bounds, over the marks that are not `frozen`. D has
# the thresholds `up` and `down`. If the marks cannot all move at once, those that are `leading` go first.
PROBLEM = struct_type("base load up down", "v residual", "iterations refusals", "frozen leading")

# The step to `node`, from the load `ell0` to `ell1`, and what it has cost on the way to its problem's base.
STEP = struct_type("ell0 ell1", "spent released", "node", problem=PROBLEM)

# A point at `node`, with its running accounts. `before` is the state at the node before, and `home` one on convex
# ground in the same well. `supplied` sums ℓ·Δq. The last jump came at `jump_time`, in steps. The next search is `due`
# at that node, and the load has then gone the distance `unexplored` since the last one that explored.
TALLY = struct_type(
    "before start",
    f"{TOTALS[0]} supplied start_f jump_time unexplored",
    f"{TOTALS[1]} node due reading",
    now=SITE,
    home=SITE,
    ledgers=(record_type(*LEDGER), (MAX_MARKS,)),
)

new_site, new_matrix, new_problem, new_step, new_tally = map(on_the_stack, (SITE, MATRIX, PROBLEM, STEP, TALLY))

# How a descent treats ground that is not convex. CAREFUL gives up there, CROSSING too but passes over corners,
# and FREE goes on downhill. HOMING does so too, but stops each mark once it is on convex ground.
CAREFUL, CROSSING, FREE, HOMING = range(4)
LOST = -1  # in place of a status: the descent gave up

STEP_BUDGET = 2_000_000  # of iterations, some seconds: a step that needs more does not converge
