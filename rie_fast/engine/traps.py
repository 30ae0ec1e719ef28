"""Warn of studies that are valid, and computed as written, but seldom mean what their author does.

Each check runs a small sample of the points: the ends of every axis, and some values in between.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from rie_fast.errors import StillMovingWarning, StimulusWarning
from rie_fast.evaluate.model import Model
from rie_fast.formulas.parse import Formula, parse
from rie_fast.loading import protocols, stages
from rie_fast.model.loading import Record
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study

Columns = dict[str, np.ndarray]

_SAMPLED = 64  # points, unless the ends of the axes alone are more
_MOST_SAMPLED = 1024
_SAMPLED_TIMES = 257
_NOTICED = 0.01  # of the stimulus's range, or of the state's
_MOVED = 1e-9  # relative. A smaller change of a settled state is rounding
_HELD = "the_held_stimulus"

_BELOW_ZERO = {
    "hill": "is meant for S >= 0. Below that it repeats the load of +S, or is undefined",
    "saturating": "saturates only for S > 0. Below that its load grows without limit",
}


def warn_of_the_stimulus(study: Study) -> None:
    built_in = isinstance(study.system.protocol, str)  # it starts at 0, and has the sign of S_max
    if built_in and study.values(["S_max"], sample_index(study))["S_max"].min() >= 0:
        return
    columns = _sample(study)
    if len(columns["solution"]):
        S = _stimuli(study, columns)
        meant = isinstance(study.system.protocol, Stages)  # their start is asked for by name
        dosed = "" if meant else _dosed_at_the_start(study, columns, S[:, 0])
        for text in filter(None, (_below_zero(study.system.responses, S), dosed)):
            warnings.warn(text, StimulusWarning, stacklevel=3)


def warn_if_still_moving(study: Study) -> None:
    """This takes every step of its sample, so it comes after the run."""
    if (study.values(["epsilon"], sample_index(study))["epsilon"] > 0).any():
        columns = _sample(study)
        if len(columns["solution"]) and (text := _still_moving(study, columns, _stimuli(study, columns)[:, -1])):
            warnings.warn(text, StillMovingWarning, stacklevel=3)


def sample_index(study: Study) -> tuple[np.ndarray, ...]:
    each = max(int(_SAMPLED ** (1 / max(len(study.shape), 1))), 2)
    index = [np.unique(np.linspace(0, size - 1, each).round().astype(int)) for size in study.shape]
    for d in range(len(index)):
        index[d] = index[d][-1:] if math.prod(map(len, index)) > _MOST_SAMPLED else index[d]
    return tuple(index)


def _sample(study: Study) -> Columns:
    """A column for each parameter, and for the solution."""
    index = sample_index(study)
    values: dict[str, Any] = study.values(study.parameters, index) | {"solution": study.solution}
    if "solution" in study.dims:
        along = [-1 if dim == "solution" else 1 for dim in study.dims]
        values["solution"] = study.axes["solution"][index[study.dims.index("solution")]].reshape(along)
    columns = dict(zip(values, (column.ravel() for column in np.broadcast_arrays(*values.values())), strict=True))
    valid = np.ones(len(columns["solution"]), bool)
    for rule in study.late_rules():
        valid &= rule.holds(*(columns[name] for name in rule.names))
    return {name: column[valid] for name, column in columns.items()}


def _stimuli(study: Study, columns: Columns) -> np.ndarray:
    """S from the start to the end, with a row for each point."""
    system, count = study.system, len(columns["solution"])
    if isinstance(system.protocol, Record):
        S = system.protocol.S
        return np.tile([S[0], S.min(), S.max(), S[-1]], (count, 1))
    if isinstance(system.protocol, Stages):
        once = replace(system.protocol, repeat=parse("1"))
        S = stages.nodes_of(once, columns, count)[0].shapes
        return np.where(np.reshape(system.protocol.repeat(columns), (-1, 1)) > 0, S, S[:, :1])
    with np.errstate(all="ignore"):
        shapes = protocols.shapes_at(system, columns, count, np.arange(float(_SAMPLED_TIMES))[None], _SAMPLED_TIMES - 1)
        return np.nan_to_num(np.reshape(protocols.scale(system, columns), (-1, 1)) * shapes, posinf=0.0, neginf=0.0)


def _below_zero(responses: tuple[str | Formula, ...], S: np.ndarray) -> str:
    name = next((response for response in responses if response in _BELOW_ZERO), None)
    if name is None or not (S.min(axis=1) < -_NOTICED * abs(S).max(axis=1)).any():
        return ""
    return (
        f'The stimulus falls to {S.min():.3g}, but the response "{name}" {_BELOW_ZERO[str(name)]}. '
        'To push the other way, make ell_inf negative instead, or give a formula such as response = "tanh(S)".'
    )


def _settled(study: Study, columns: Columns, S: np.ndarray) -> np.ndarray:
    """The state to which q0 settles under a held stimulus, with a row for each point."""
    system = study.system
    responding = [name for load in system.loads for name in load.names if name != "S"]
    given = {name: columns[name] for name in (*system.state_names, *system.landscape_names, *responding)}
    held = Study(
        system.landscape,  # type: ignore[arg-type]
        marks=system.marks or None,
        dissipation=system.dissipation if system.marks else None,
        response=list(system.responses) if system.marks else system.responses[0],
        protocol=_HELD,
        steps=1,
        search=dict(study.search) or None,
        parameters={name: column[0].item() for name, column in (given | {_HELD: S}).items()},
    )
    found = Model(held, ["q_start"])(given | {_HELD: S, "solution": columns["solution"]})
    return found["q_start"].reshape(len(S), -1)


def _dosed_at_the_start(study: Study, columns: Columns, S: np.ndarray) -> str:
    if not S.any():
        return ""
    rested, dosed = _settled(study, columns, 0 * S), _settled(study, columns, S)
    moved = (abs(dosed - rested) > _MOVED * (abs(dosed) + abs(rested))).any(axis=1)
    if not moved.any():
        return ""
    is_record = isinstance(study.system.protocol, Record)
    fix = (
        "put a row with S = 0 first, at the same time"
        if is_record
        else "give the protocol as stages, or let it rise from 0, as with a factor min(1, t/0.001)"
    )
    return (
        f"The stimulus is {S[moved][0]:.3g} at the start, not 0, and that moves the state before the run begins. "
        "So this dose is in q_start, and the scar and the regime are measured from there. "
        f"If the dose should count, {fix}."
    )


def _still_moving(study: Study, columns: Columns, S: np.ndarray) -> str:
    steps = max(study.steps) if isinstance(study.steps, tuple) else study.steps
    given = columns | ({"steps": steps} if isinstance(steps, int) else {})
    found = Model(study, ["q_res", "q_max", "q_min"], alone=True)(given)
    ended = (found["status"] == Status.ok) & (columns["epsilon"] > 0)
    if not ended.any():
        return ""
    end, high, low = (found[name][ended].reshape(ended.sum(), -1) for name in ("q_res", "q_max", "q_min"))
    starts = dict(zip([f"q0_{mark}" for mark in study.marks] or ["q0"], end.T, strict=True))
    rest = _settled(study, {name: column[ended] for name, column in columns.items()} | starts, S[ended])
    moving = (abs(rest - end) > _NOTICED * (high - low) + _MOVED * abs(end)).any(axis=1)
    if not moving.any():
        return ""
    where = f" at {moving.sum()} of {len(ended)} points sampled" if study.size > 1 else ""
    return (
        f"The viscous state is still moving when the protocol ends{where}. So scar, regime and switched describe that "
        "moment, and not where it would come to rest. To see that, let the protocol go on at its last stimulus."
    )
