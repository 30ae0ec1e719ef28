"""The knots of a protocol in stages, for many sets of its parameters at once."""

import numpy as np

from rie_fast.formulas import batched
from rie_fast.formulas.cache import kernel
from rie_fast.kernels import stages as row
from rie_fast.kernels.stages import Knots, lay_out
from rie_fast.loading.turning import Columns
from rie_fast.model.stages import Stages


def repeats(stages: Stages, columns: Columns) -> np.ndarray:
    """A count that is out of its limits fails its points, and must not ask for memory."""
    return np.fmax(stages.count(columns), 0.0)


def stretch_count(stages: Stages, columns: Columns) -> int:
    """The most stretches between knots that a row can have: one for each stage, and one for the edge of each hold."""
    return max(int(repeats(stages, columns).max()) * (len(stages.stages) + stages.holds), 1)


def knots_of(stages: Stages, columns: Columns, sets: int, steps: int = 0, edge_steps: int = 0) -> Knots:
    """With no steps to share out, each edge and each stage gets one."""
    rows = [stages.start(columns), repeats(stages, columns)]
    assert len(rows) == row.FIRST
    rows += [formula(columns) for stage in stages.stages for formula in (stage.value, stage.duration)]
    holds, count = np.array([stage.kind == "hold" for stage in stages.stages], np.int8), stretch_count(stages, columns)
    knots = Knots(*np.empty((2, sets, count + 1)), *np.empty((2, sets, count)))
    kernel(lay_out)(batched.stack(rows, (sets,)), holds, float(steps), float(edge_steps), knots)
    return knots
