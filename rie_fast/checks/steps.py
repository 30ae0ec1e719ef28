"""Measure the error of a study's steps, against the exact solution or, for coupled marks, against finer steps."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.checks.sample import FEW_CELLS, Found, Sample
from rie_fast.errors import CoarseStepsWarning
from rie_fast.loading.shapes import node_count
from rie_fast.loading.turning import monotone_above
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.outputs import ADVICE, Status
from rie_fast.model.stages import Stages

STATES: tuple[str, ...] = ("q_res", "q_max", "q_min", "q")
TOLERANCE = 0.01  # of the range that the state covers
_TOLERANCE_OF_DISSIPATION = 0.03  # of itself. It sums the errors of all the swings
_ROUNDING = 1e-9  # of the state's own size
_PARTS = 2  # into which each step of coupled marks is cut. That leaves half of an error of the first order
_MANY_CELLS, _SECOND_LOOKS = 1024, 3  # one cell of a few may switch by chance, so the worst points run again with more
_ROUND_COUNTS = [n * 10**power for power in range(8) for n in (1, 2, 4) if n * 10**power <= MAX_STEPS]


class _Error(NamedTuple):
    """In one variable of one point."""

    steps: int | None
    row: int
    share: float
    name: str
    place: int  # among its times and marks


def step_error(sample: Sample) -> Warning | None:
    if _has_none(sample):
        return None
    stepped, right = _runs(sample, FEW_CELLS, slice(None))
    if (unknown := (stepped["status"] == Status.ok) & (right["status"] != Status.ok)).any():
        cause = _cause(Status(right["status"][unknown].max()))
        return CoarseStepsWarning(f"The error of the steps could not be measured, so the states may be wrong. {cause}")
    errors = _errors(sample, stepped, right, np.arange(sample.count))
    if sample.study.population and sample.study.population.cells > FEW_CELLS:
        rows = list(dict.fromkeys(error.row for error in errors))[:_SECOND_LOOKS]
        looks = (_errors(sample, *_runs(sample, _MANY_CELLS, [row]), np.array([row])) for row in rows)
        errors = next(filter(None, looks), [])
    return CoarseStepsWarning(_message(sample, errors[0])) if errors else None


def _has_none(sample: Sample) -> bool:
    """Without viscosity one mark depends on the load's turning points alone, and here they are all nodes."""
    study, system = sample.study, sample.study.system
    if study.steps == "exact" or study.marks or np.any(sample.values["epsilon"]):
        return study.steps == "exact"
    return isinstance(system.protocol, Stages) or (study.steps is None and monotone_above(system, 0) == -np.inf)


def _runs(sample: Sample, cells: int, rows: Any) -> tuple[Found, Found]:
    """With the study's steps, and as a reference."""
    right = sample.run(cells, None, _PARTS, rows) if sample.study.marks else sample.run(cells, "exact", 0, rows)
    return sample.run(cells, rows=rows), right


def extent_of(one: Found, other: Found) -> np.ndarray:
    """The range that each state covers in two runs. It is infinite for one that stands still, which has no error."""
    high, low = np.maximum(one["q_max"], other["q_max"]), np.minimum(one["q_min"], other["q_min"])
    return np.where(high - low > _ROUNDING * np.maximum(high, -low), high - low, np.inf)


def _errors(sample: Sample, stepped: Found, right: Found, rows: np.ndarray) -> list[_Error]:
    """Those that are past their tolerance, the worst first. Of an axis of counts, the finest that fails comes first."""
    gain = _PARTS / (_PARTS - 1) if sample.study.marks else 1
    shape = len(rows), -1, len(sample.study.marks) or 1
    extent, states = extent_of(stepped, right).reshape(shape), [name for name in STATES if name in right]
    gaps = {name: (abs(stepped[name] - right[name]).reshape(shape) / extent, TOLERANCE) for name in states}
    if "dissipation" in sample.study.outputs:  # it shows a swing that the steps missed, and that a later one wiped out
        spent = np.maximum(stepped["dissipation"], right["dissipation"])
        spent = np.where((spent > 0) & np.isfinite(extent).any(axis=(1, 2)), spent, np.inf)
        gaps["dissipation"] = abs(stepped["dissipation"] - right["dissipation"]) / spent, _TOLERANCE_OF_DISSIPATION
    found, steps = [], sample.column("steps").tolist()
    for name, (gap, tolerance) in gaps.items():
        shares = np.minimum(gain * gap.reshape(len(rows), -1), 1)
        for i in np.flatnonzero((shares > tolerance).any(axis=1)):
            place = int(np.nanargmax(shares[i]))
            found.append(_Error(steps[rows[i]], rows[i], shares[i, place], name, place))
    return sorted(found, key=lambda error: (error.steps, error.name != "dissipation", error.share), reverse=True)


def _cause(status: Status) -> str:
    if status == Status.load_not_finite:
        return "The load is infinite or undefined between two nodes. Check its formulas."
    if status == Status.load_unresolved:
        return "The load turns too often to find all its peaks. Try a second count of steps, and compare."
    return f"With smaller steps a point fails, with {status.name}. {ADVICE[status]}"


def _message(sample: Sample, error: _Error) -> str:
    study, is_state = sample.study, error.name != "dissipation"
    time, mark = divmod(error.place, len(study.marks) or 1)
    what = error.name + (f" of {study.marks[mark]}" if study.marks and is_state else "")
    what += f" at t = {sample.times[time]:.6g}" if error.name == "q" and sample.times is not None else ""
    size = "about " * bool(study.marks) + format(error.share, ".1%" if error.share < 0.1 else ".0%")
    size += " of the range that the state covers" * is_state
    fix = 'Use steps = "exact", which has no such error.'
    if study.marks:
        enough = (error.steps or node_count(study.system, None, sample.values)) * error.share / (TOLERANCE / 2)
        fix = f"Use steps = {next((count for count in _ROUND_COUNTS if count >= enough), MAX_STEPS)} or more."
    subject = "The record's own spacing" if error.steps is None else f"steps = {error.steps}"
    return f"{subject} is too coarse: {what} is off by {size}{sample.where(error.row, ', where ')}. {fix}"
