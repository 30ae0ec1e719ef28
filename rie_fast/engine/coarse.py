"""Warn when the steps miss the peaks of the load. A small energy defect is no sign that they do not."""

import math
import warnings
from itertools import islice, product
from typing import Any

import numpy as np

from rie_fast.engine.traps import sample_index
from rie_fast.errors import CoarseStepsWarning
from rie_fast.kernels.floats import NOISE
from rie_fast.loading.history import History, UnresolvedError
from rie_fast.loading.protocols import shaping_names
from rie_fast.loading.turning import monotone_above
from rie_fast.model.axes import Varying
from rie_fast.model.loading import DEFAULT_STEPS, MAX_STEPS
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.model.system import System

TOLERANCE = 0.01  # of the load's range
_MOST_LOADINGS = 128
_MOST_TURNS = 20_000
_BRIEF, _FEWEST_STEPS = 0.01, 10  # a stage that is under this share of the whole gets fewer steps than one would think
_STEPS_A_STAGE = 50  # in the advice. The error of a viscous state is then below 1% of its move
_ROUND_COUNTS = [n * 10**power for power in range(8) for n in (1, 2, 4) if n * 10**power <= MAX_STEPS]


def warn_if_coarse(study: Study, stacklevel: int = 3) -> None:
    own_nodes = study.steps is None  # these hold every turn of the stimulus, but a response may turn between them
    if study.steps == "exact" or (own_nodes and _turning_below(study.system) == -np.inf):
        return
    if problem := _starved(study) if isinstance(study.system.protocol, Stages) else _problem(study):
        warnings.warn(problem, CoarseStepsWarning, stacklevel=stacklevel)


def _turning_below(system: System) -> float:
    return max(monotone_above(system, mark) for mark in range(len(system.responses)))


def _starved(study: Study) -> str:
    """The peaks of stages are nodes. But a viscous state, or coupled marks on a ramp, need steps within each stage."""
    stages, steps = study.system.protocol, min(study.steps) if isinstance(study.steps, tuple) else study.steps
    assert isinstance(stages, Stages)
    assert isinstance(steps, int)
    values = study.values(("epsilon", *stages.timing_names), sample_index(study))
    with np.errstate(all="ignore"):
        shares = [
            np.where(((values["epsilon"] > 0) | (kind == "ramp" and bool(study.marks))) & (time > 0), time, np.inf)
            / stages.duration(values)
            for kind, time in ((stage.kind, stage.duration(values)) for stage in stages.stages)
        ]
    least = [np.fmin.reduce(np.abs(share), axis=None, initial=np.inf) for share in shares]
    if not min(least) * steps < (_FEWEST_STEPS if min(least) < _BRIEF else 1) * (1 - NOISE):
        return ""
    count = next((n for n in _ROUND_COUNTS if n * min(least) >= _STEPS_A_STAGE), None)
    advice = f"Use steps = {count} or more." if count else f"Even {MAX_STEPS:,} steps would be few."
    advice += ' Or use steps = "exact", which has no error.' * (stages.only_holds and not study.marks)
    return (
        f"steps = {steps} is too coarse: stage {np.argmin(least) + 1} gets only {max(round(min(least) * steps), 1)} of "
        f"them, so the states may be wrong. {advice}"
    )


def _problem(study: Study) -> str:
    counts: list[Any] = [*study.steps] if isinstance(study.steps, tuple) else [study.steps]
    histories, every_shape = _loadings(study)
    try:
        loadings = [_Peaks(history, every_shape) for history in histories]
    except UnresolvedError:
        return "The load turns too often to check that the steps resolve it, so the states may be wrong."
    if any(peaks.hides_a_pole(counts[0]) for peaks in loadings):
        return "The load is infinite or undefined between two nodes, so the states may be wrong. Check its formulas."
    misses = {count: max((peaks.miss(count) for peaks in loadings), default=0.0) for count in counts}
    if not (coarse := [count for count in counts if misses[count] > TOLERANCE]):
        return ""
    worst = max(coarse)
    enough = (n for n in _ROUND_COUNTS if n > (worst or 0) and all(p.miss(n) <= TOLERANCE / 2 for p in loadings))
    count = next(enough, None)
    advice = f"Use steps = {count} or more." if count else f"Even {MAX_STEPS:,} steps would not do."
    advice += "" if study.marks else ' If epsilon is 0, steps = "exact" misses nothing.'
    subject = "The record's own spacing" if worst is None else f"steps = {worst}"
    return (
        f"{subject} is too coarse: it misses a peak of the load by {misses[worst]:.0%} of its range, "
        f"so the states may be wrong. {advice}"
    )


def _loadings(study: Study) -> tuple[list[History], bool]:
    """The loadings to check, and whether they include every shape of the stimulus.

    Those are each shape, if there are few, with each other parameter at its least and its greatest.
    """
    names, shaping = study.system.loading_names, study.dims_of(shaping_names(study.system))
    picks: dict[str, set[int]] = {dim: set() for dim in study.dims_of(names)}
    for value in study.sources(names).values():
        if isinstance(value, Varying):
            for flat in (value.values.argmin(), value.values.argmax()):
                for dim, at in zip(value.dims, np.unravel_index(flat, value.values.shape), strict=True):
                    picks.get(dim, set()).add(int(at))
    lengths = (len(study.axes[dim] if dim in shaping else picked) for dim, picked in picks.items())
    if every_shape := math.prod(lengths) <= _MOST_LOADINGS:
        picks |= {dim: set(range(len(study.axes[dim]))) for dim in shaping}
    corners = list(islice(product(*(sorted(picks.get(dim, [0])) for dim in study.dims)), 2**16))
    histories = []
    for i in np.unique(np.linspace(0, len(corners) - 1, _MOST_LOADINGS).round().astype(int)):
        values = study.values(study.system.names if study.late_rules() else names, tuple([at] for at in corners[i]))
        if all(np.all(rule.holds(*(values[name] for name in rule.names))) for rule in study.late_rules()):
            histories.append(History(study.system, {name: values[name].item() for name in names}))
    return histories, every_shape or not shaping


class _Peaks:
    """The true peaks and troughs of one loading.

    If it stands for other shapes too, then nodes that happen to fall on its peaks must not count in its favour.
    """

    def __init__(self, history: History, alone: bool) -> None:
        self.history, self.alone = history, alone
        u, S = self.turns = history.stimulus_turns()
        if S.min() < _turning_below(history.system):
            u, S = history.outline(4 * DEFAULT_STEPS)
        self.marks, self.undefined = [], []
        for mark in range(len(history.system.responses)):
            ell = history.load(S, mark)
            if not np.isfinite(ell).all():
                self.undefined.append(mark)
            elif np.ptp(ell) > 1e-12 * np.abs(ell).max():
                moving = np.flatnonzero(np.diff(ell))
                sign = np.sign(np.diff(ell)[moving])
                turns = np.flatnonzero(np.diff(sign))
                turns = turns[:: len(turns) // _MOST_TURNS + 1]
                at = moving[turns] + 1
                self.marks.append((mark, u[at], ell[at], sign[turns], np.ptp(ell)))

    def hides_a_pole(self, steps: int | None) -> bool:
        """Whether the load is undefined somewhere, but at no node, where it would fail the point."""
        if not self.undefined:
            return False
        S = self.turns[1] if steps is None else self.history.stimulus(np.arange(steps + 1.0), steps)
        return all(np.isfinite(self.history.load(S, mark)).all() for mark in self.undefined)

    def miss(self, steps: int | None) -> float:
        """By what share of the load's range the nodes beside a peak fall short of it, at worst."""
        worst = 0.0
        for mark, u, ell, sign, span in self.marks:
            if steps is None:
                after = np.searchsorted(self.turns[0], u)
                S = self.turns[1][np.array([after - 1, after])]
            else:
                at = u * steps
                # A peak on a node may be that of an instant change, which shows only at the next.
                beside = [np.ceil(at) - 1, np.rint(at), np.floor(at) + 1] if self.alone else [at - 0.5, at + 0.5]
                S = self.history.stimulus(np.clip(beside, 0, steps), steps)
            short = sign * (ell - self.history.load(S, mark))
            worst = max(worst, short.min(axis=0).max(initial=0.0) / span)
        return worst
