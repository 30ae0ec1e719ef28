"""The state of up to LANES points that step together, one row of numbers for each quantity.

A landscape's `glide` takes STRIDE steps in all lanes at once. It may do so only while the state stays within
[Q_LO, Q_HI] and the load within [ELL_LO, ELL_HI], where nothing jumps. A lane that would leave them stops, with
the number of steps that it still owes in OWED, and the driver takes those one by one. `glide` returns how many
lanes owe steps, and how many still move.

The rows lie at fixed offsets in one array, which proves to LLVM that they do not overlap.
"""

import numpy as np

from rie_fast.kernels.layout import LANES
from rie_fast.kernels.lowlevel.options import inline

STRIDE = 16

# UP and DOWN are the thresholds, F, G and H the landscape at Q, and CONSTANTS the first of its constants' rows.
(Q, F, G, H, UP, DOWN, EPSILON, Q_LO, Q_HI, ELL_LO, ELL_HI) = range(0, 11 * LANES, LANES)
(Q_MAX, Q_MIN, DISSIPATION, DEFECT, VISCOUS_LOSS, OWED) = range(11 * LANES, 17 * LANES, LANES)
SPARE, CONSTANTS = 17 * LANES, 24 * LANES  # `glide` may use the rows in between as it likes


@inline
def update(lanes: np.ndarray, i: int, value: float) -> None:
    """Store a value that may be the old one. The addition stops LLVM from making that a slow masked store."""
    lanes[i] = value + 0.0
