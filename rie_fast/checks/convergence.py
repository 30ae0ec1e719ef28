"""Check exact viscous results by a second method: backward Euler, extrapolated to steps of no length."""

from typing import NamedTuple

import numpy as np

from rie_fast.checks.sample import FEW_CELLS, Sample
from rie_fast.checks.steps import STATES, extent_of
from rie_fast.loading.shapes import node_count
from rie_fast.model.loading import DEFAULT_STEPS
from rie_fast.model.outputs import Status

_FINER = 4  # each run cuts the steps of the last into so many
# Of the range that the state covers. Steps that are longer than the mark's time scale miss its lag at a sharp turn of
# the load, and finer ones miss it by just as much. So below this, their change says little about their error.
_CLOSE = 1e-4
_MOST_NODES = 2**21


class Comparison(NamedTuple):
    points: int
    worst: float  # the largest gap, as a share of the range that the state covers
    faults: list[str]  # a line for each point whose gap is more than the steps' own error explains


def against_steps(sample: Sample) -> Comparison:
    """The steps' error is taken to be their last change. A point whose gap is large runs again with finer steps.

    Those tell a wrong result from one so near a switch that coarse steps end in the other well.
    """
    if sample.study.steps != "exact" or not sample.count or not np.any(sample.values["epsilon"]):
        return Comparison(0, 0.0, [])
    exact = sample.run(FEW_CELLS)
    rows = np.flatnonzero((exact["status"] == Status.ok) & (sample.column("epsilon") > 0))
    names = [name for name in STATES if name in exact]
    gaps, unexplained = np.zeros(sample.count), np.zeros(sample.count, bool)

    def states(found: dict[str, np.ndarray]) -> np.ndarray:
        return np.column_stack([found[name] for name in names])

    points, parts, nodes = len(rows), 1, DEFAULT_STEPS + node_count(sample.study.system, "exact", sample.values)
    coarse = states(sample.run(FEW_CELLS, DEFAULT_STEPS, parts, rows)) if points else np.empty(0)
    while len(rows) and (parts == 1 or parts * _FINER * nodes <= _MOST_NODES):
        parts *= _FINER
        stepped = sample.run(FEW_CELLS, DEFAULT_STEPS, parts, rows)
        fine, extent = states(stepped), extent_of(stepped, {name: exact[name][rows] for name in exact})
        limit = fine + (fine - coarse) / (_FINER - 1)
        gaps[rows] = abs(limit - states(exact)[rows]).max(axis=1) / extent
        unexplained[rows] = ~(gaps[rows] <= abs(fine - coarse).max(axis=1) / extent + _CLOSE)
        again = ~(gaps[rows] <= _CLOSE)
        rows, coarse = rows[again], fine[again]
    faults = [
        f"the exact states{sample.where(row, ' at ')} are off from those of {parts * DEFAULT_STEPS:,} steps "
        f"by {gaps[row]:.1e} of their range"
        for row in np.flatnonzero(unexplained).tolist()
    ]
    return Comparison(points, float(gaps.max()), faults)
