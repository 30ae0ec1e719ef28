"""The numerical error of a fit's intervals. It descends again with more cells or steps, at the best point and each end.

Precise data can feel an error of the steps that is too small for `checks` to call them coarse.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.fitting.descent import Descent
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.profiles import Profiles
from rie_fast.fitting.verdicts import Interval
from rie_fast.fitting.walks import Level
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.schema import MAX_CELLS

_FINER = 4
# Of an interval's width. An end should be right to a tenth, and the finer model keeps about a third of the error.
_MOST_MOVE = 0.07
_ORDER = 0.75  # a sample's error falls as this power of its cells with two varied parameters, and faster with one
_MOST_GAP = 2  # allowances. The best of a population's stairs may gain about one by chance
_REFIT = 0.01, 8  # the least gain in cost and the most iterations of each descent


class _Change(NamedTuple):
    gap: float  # in the least cost
    move: float  # of the end that moves most, as a share of its interval's width
    end: str


def doubts(problem: Problem, profiles: Profiles, intervals: dict[str, Interval], coarse_steps: bool) -> Iterator[str]:
    """`coarse_steps` says that the steps have had their warning already."""
    study = problem.study

    def measure(**finer: Any) -> _Change | None:
        try:
            change = _refit(Problem(study.replace(**finer), problem.settings, problem.data), profiles, intervals)
        except StudyError:  # more cells reach further into the tails, and so past a limit. An exact study has no defect
            return None
        return change if change.move > _MOST_MOVE or _MOST_GAP * profiles.allowance < change.gap < math.inf else None

    if study.population:
        cells = study.population.cells
        if change := measure(population=study.population.table() | {"cells": min(_FINER * cells, MAX_CELLS)}):
            factor = max((2 * change.move / _MOST_MOVE) ** (1 / _ORDER), _FINER)
            enough = min(2 ** math.ceil(math.log2(factor * cells)), MAX_CELLS)
            yield f"With {_FINER} times the cells, {_described(change)}. Raise population.cells to {enough}."
    if isinstance(study.steps, int) and not coarse_steps:
        if study.marks and (change := measure(steps=min(_FINER * study.steps, MAX_STEPS))):
            yield f"With {_FINER} times the steps, {_described(change)}. Raise steps."
        elif not study.marks and (change := measure(steps="exact", outputs=None)):
            yield f'With no step error, {_described(change)}. Use steps = "exact".'


def _described(change: _Change) -> str:
    if change.move <= _MOST_MOVE:
        return f"the log-likelihood changes by {change.gap:.3g}, and the intervals may too"
    size = f"about {change.move:.0%} of" if change.move < 1 else "more than"
    return f"{change.end} moves by {size} the interval's width"


def _refit(finer: Problem, profiles: Profiles, intervals: dict[str, Interval]) -> _Change:
    """A profile's height rises by 1 over half of the width. So an end moves by half of the change in its height."""
    names, best, level = finer.space.names, profiles.best, profiles.level
    walks = [walk for walk in profiles.outermost() if math.isfinite(intervals[names[walk.axis]][:2][walk.bound])]
    ends = [walk.bracket(level)[0][-1] for walk in walks]
    masks = [np.ones(len(names), bool), *(walk.descent.moving for walk in walks)]
    with finer.objective(1, None) as objective:
        finer.probe(objective)
        found = objective.run_all(
            Descent(finer.likelihood, mask, *_REFIT).descend(start.u, best.widths)
            for mask, start in zip(masks, (best, *ends), strict=True)
        )
    finer_level = Level(min(point.cost for point in found), level.allowance)
    moves = {
        f"the {('lower', 'upper')[walk.bound]} end of {names[walk.axis]}": abs(
            finer_level.height(again) - level.height(end)
        )
        for walk, end, again in zip(walks, ends, found[1:], strict=True)
        if math.isfinite(again.cost)
    }
    worst = max(moves, key=moves.__getitem__, default="")
    return _Change(abs(finer_level.least - level.least), moves.get(worst, 0) / 2, worst)
