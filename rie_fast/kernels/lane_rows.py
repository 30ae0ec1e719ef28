"""The state of up to LANES points that step together, one row of numbers for each quantity.

A landscape's `glide` takes STRIDE steps in all lanes at once. It may do so only while the state stays within
[Q_LO, Q_HI] and the load within [ELL_LO, ELL_HI], where nothing jumps. A lane that would leave them stops, with
the number of steps that it still owes in OWED, and the driver takes those one by one. `glide` returns how many
lanes owe steps, and how many still move.

The rows lie at fixed offsets in one array, which proves to LLVM that they do not overlap.
"""

from typing import Any

from numba.extending import intrinsic

from rie_fast.kernels.layout import LANES

STRIDE = 4

# UP and DOWN are the thresholds, F, G and H the landscape at Q, and CONSTANTS the first of its constants' rows.
(Q, F, G, H, UP, DOWN, EPSILON, Q_LO, Q_HI, ELL_LO, ELL_HI) = range(0, 11 * LANES, LANES)
(Q_MAX, Q_MIN, DISSIPATION, DEFECT, VISCOUS_LOSS, OWED, CONSTANTS) = range(11 * LANES, 18 * LANES, LANES)


@intrinsic
def lane_model(context: Any, model: Any, lanes: Any, lane: Any) -> Any:
    """A landscape of the type of `model`, with the constants of one lane."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = builder.gep(context.make_array(lanes)(context, builder, args[1]).data, [args[2]], inbounds=True)
        rows = (args[2].type(CONSTANTS + i * LANES) for i in range(len(model)))
        return context.make_tuple(builder, model, [builder.load(builder.gep(data, [row], True)) for row in rows])

    return model(model, lanes, lane), build
