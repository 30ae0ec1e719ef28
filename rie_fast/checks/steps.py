"""Measure the error of a study's steps, against the exact solution or, for coupled marks, against finer steps."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.checks.sample import FEW_CELLS, Found, Sample
from rie_fast.checks.stimulus import stimuli
from rie_fast.errors import CoarseStepsWarning
from rie_fast.formulas.batched import evaluate
from rie_fast.loading.shapes import node_count
from rie_fast.loading.turning import monotone_above
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.outputs import ADVICE, Status
from rie_fast.model.stages import Stages

STATES: tuple[str, ...] = ("q_res", "q_max", "q_min", "q")
TOLERANCE = 0.01  # of the range that the state covers
# These are checked if they are outputs, since they show what the states do not: a swing that the steps missed and a
# later one wiped out, or a jump that came too late. Each has the words for what its error is a share of.
_OTHERS = {"dissipation": "", "viscous_loss": " of the energy that is lost", "ell_jump": " of the load's range"}
_TOLERANCE_OF_OTHERS = 0.03
_ROUNDING = 1e-9  # of the state's own size
_PARTS = 2  # into which each step of coupled marks is cut. That leaves half of an error of the first order
_MANY_CELLS, _SECOND_LOOKS = 1024, 3  # one cell of a few may switch by chance, so the worst points run again with more
_SAMPLED_STIMULI = 33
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
    shape = len(rows), -1, len(sample.study.marks) or 1
    extent = extent_of(stepped, right).reshape(shape)
    scales = {name: extent for name in STATES if name in right}
    for name in (name for name in _OTHERS if name in sample.study.outputs):
        scale = _load_ranges(sample)[rows] if name == "ell_jump" else _lost(name, stepped, right)
        scale = scale.reshape(len(rows), 1, -1)
        scales[name] = np.where((scale > 0) & np.isfinite(extent).any(axis=(1, 2), keepdims=True), scale, np.inf)
    found, steps = [], sample.column("steps").tolist()
    for name, scale in scales.items():
        gaps = abs(stepped[name] - right[name]).reshape(len(rows), -1, scale.shape[-1]) / scale
        shares = np.minimum(_gain(sample) * gaps.reshape(len(rows), -1), 1)
        for i in np.flatnonzero((shares > (TOLERANCE if name in STATES else _TOLERANCE_OF_OTHERS)).any(axis=1)):
            place = int(np.nanargmax(shares[i]))
            found.append(_Error(steps[rows[i]], rows[i], shares[i, place], name, place))
    return sorted(found, key=lambda error: (error.steps, error.name in STATES, error.share), reverse=True)


def _gain(sample: Sample) -> float:
    """From the gap between the two runs to the error, at most. A missed peak shows in full."""
    return _PARTS / (_PARTS - 1) if sample.study.marks else 1.0


def _lost(name: str, *runs: Found) -> np.ndarray:
    """The larger loss of the runs. A viscous loss may be all but zero, so it counts with the dissipation."""
    return np.array([[run[loss] for loss in {name, "dissipation"}] for run in runs]).sum(axis=1).max(axis=0)


def _load_ranges(sample: Sample) -> np.ndarray:
    """With a row for each point, and a column for each mark."""
    system, S = sample.study.system, stimuli(sample)
    named = {name: sample.column(name)[:, None] for name in system.loading_names}
    S = np.linspace(S.min(axis=1), S.max(axis=1), _SAMPLED_STIMULI, axis=1)
    return np.column_stack([np.ptp(evaluate(load, named, {"S": S}) + 0 * S, axis=1) for load in system.loads])


def _cause(status: Status) -> str:
    if status == Status.load_not_finite:
        return "The load is infinite or undefined between two nodes. Check its formulas."
    if status == Status.load_unresolved:
        return "The load turns too often to find all its peaks. Try a second count of steps, and compare."
    return f"With smaller steps a point fails, with {status.name}. {ADVICE[status]}"


def _message(sample: Sample, error: _Error) -> str:
    study = sample.study
    time, mark = divmod(error.place, len(study.marks) or 1)
    what = error.name + (f" of {study.marks[mark]}" if study.marks and error.name in (*STATES, "ell_jump") else "")
    what += f" at t = {sample.times[time]:.6g}" if error.name == "q" and sample.times is not None else ""
    shares = dict.fromkeys((error.share / _gain(sample), error.share))
    size = " to ".join(format(share, ".1%" if share < 0.1 else ".0%") for share in shares)
    size += _OTHERS.get(error.name, " of the range that the state covers")
    fix = 'Use steps = "exact", which has no such error.'
    if study.marks:
        enough = (error.steps or node_count(study.system, None, sample.values)) * error.share / (TOLERANCE / 2)
        count = next((count for count in _ROUND_COUNTS if count >= enough), MAX_STEPS)
        fix = f"Try steps = {count}, and go on raising it until this warning stops."
    subject = "The record's own spacing" if error.steps is None else f"steps = {error.steps}"
    return f"{subject} is too coarse: {what} is off by {size}{sample.where(error.row, ', where ')}. {fix}"
