"""Stimuli that seldom mean what their author does."""

from dataclasses import replace

import numpy as np

from rie_fast.checks.sample import Sample
from rie_fast.errors import StimulusWarning
from rie_fast.formulas.parse import parse
from rie_fast.loading import protocols, stages
from rie_fast.model.loading import Record
from rie_fast.model.stages import Stages

_SAMPLED_TIMES = 257
_NOTICED = 0.01  # of the stimulus's range
MOVED = 1e-9  # relative. A smaller change of a settled state is rounding

_BELOW_ZERO = {
    "hill": "is meant for S >= 0. Below that it repeats the load of +S, or is undefined",
    "saturating": "saturates only for S > 0. Below that its load grows without limit",
}


def stimuli(sample: Sample) -> np.ndarray:
    """S from the start to the end, with a row for each point."""
    system, values, count = sample.study.system, sample.values, sample.count
    if isinstance(system.protocol, Record):
        S = system.protocol.S
        return np.tile([S[0], S.min(), S.max(), S[-1]], (count, 1))
    if isinstance(system.protocol, Stages):
        S = stages.knots_of(replace(system.protocol, repeat=parse("1")), values, count).values
        return np.where(np.reshape(system.protocol.repeat(values), (-1, 1)) > 0, S, S[:, :1])
    times = 3 if isinstance(system.protocol, str) else _SAMPLED_TIMES
    with np.errstate(all="ignore"):
        shapes = protocols.shapes_at(system, values, count, np.arange(float(times))[None], times - 1)
        if isinstance(system.protocol, str):  # it runs between 0 and S_max
            shapes[:, 1] = 1.0
        return np.nan_to_num(np.reshape(protocols.scale(system, values), (-1, 1)) * shapes, posinf=0.0, neginf=0.0)


def negative_stimulus(sample: Sample) -> Warning | None:
    name = next((response for response in sample.study.system.responses if response in _BELOW_ZERO), None)
    if name is None:
        return None
    S = stimuli(sample)
    if not (S.min(axis=1) < -_NOTICED * abs(S).max(axis=1)).any():
        return None
    return StimulusWarning(
        f'The stimulus falls to {S.min():.3g}, but the response "{name}" {_BELOW_ZERO[str(name)]}. '
        'To push the other way, make ell_inf negative instead, or give a formula such as response = "tanh(S)".'
    )


def _differ(states: np.ndarray, others: np.ndarray) -> np.ndarray:
    return (abs(states - others) > MOVED * (abs(states) + abs(others))).any(axis=1)


def dosed_at_the_start(sample: Sample) -> Warning | None:
    protocol = sample.study.system.protocol
    if isinstance(protocol, Stages | str):  # stages ask for their start by name, and a built-in starts at 0
        return None
    S = stimuli(sample)[:, 0]
    if not S.any():
        return None
    marks, dosed = sample.study.marks, sample.settled(S)
    given = np.column_stack([sample.column(name) for name in [f"q0_{mark}" for mark in marks] or ["q0"]])
    # The dose has moved a state that is neither where it was put, nor where it would settle without the dose.
    moved = np.all([_differ(dosed, other) for other in (given, sample.settled(0 * S))], axis=0)
    if not moved.any():
        return None
    fix = (
        "put a row first, at the same time, with the stimulus at rest, which is usually S = 0"
        if isinstance(protocol, Record)
        else "give the protocol as stages, or let it rise from 0, as with a factor min(1, t/0.001)"
    )
    return StimulusWarning(
        f"The stimulus is {S[moved][0]:.3g} at the start, not 0, and that moves the state before the run begins. "
        "So this dose is in q_start, and the scar and the regime are measured from there. "
        f"If the dose should count, {fix}."
    )
