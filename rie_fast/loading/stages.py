"""The nodes of a protocol in stages, for many sets of its parameters at once."""

from typing import Any

import numpy as np

from rie_fast.formulas import batched
from rie_fast.formulas.cache import kernel
from rie_fast.kernels import stages as row
from rie_fast.kernels.loads import Readings
from rie_fast.kernels.stages import Layout, lay_out
from rie_fast.loading.turning import Columns
from rie_fast.model.stages import Stages


def _repeats(stages: Stages, columns: Columns) -> np.ndarray:
    """A count that is out of its limits fails its points, and must not ask for memory."""
    return np.fmax(stages.count(columns), 0.0)


def step_count(stages: Stages, columns: Columns, shared: int) -> int:
    """The steps of the longest row, if so many are shared out. Each edge and each stage may take one more."""
    return max(shared + int(_repeats(stages, columns).max()) * (len(stages.stages) + stages.holds), 1)


def nodes_of(
    stages: Stages, columns: Columns, sets: int, steps: int = 0, edge_steps: int = 0, times: Any = (), since: Any = 0.0,
    clocks: bool = False,
) -> tuple[Layout, Readings]:  # fmt: skip
    """`times` rise. With no steps, there is one for each edge and one for each stage."""
    rows = [stages.start(columns), _repeats(stages, columns), since]
    assert len(rows) == row.FIRST
    rows += [formula(columns) for stage in stages.stages for formula in (stage.value, stage.duration)]
    edge_steps *= stages.holds > 0
    count, holds = step_count(stages, columns, steps + edge_steps), [stage.kind == "hold" for stage in stages.stages]
    room = np.empty((sets, count + 1)), np.empty((sets, count)), np.empty((sets * clocks, count + 1))
    layout, shape = Layout(np.array(holds, np.int8), steps, edge_steps, *room), (sets, len(times))
    readings = Readings(np.empty(shape, np.int64), np.empty(shape), np.empty(shape))
    kernel(lay_out)(batched.stack(rows, (sets,)), layout, np.array(times, float), readings)
    return layout, readings
