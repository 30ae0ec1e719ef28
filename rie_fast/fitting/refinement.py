"""The numerical error of a fit's intervals, from the cost at the best point and at each end with more cells or steps.

Nothing need be minimised again for that. In a linear model the other values gain as much at an end as at the best.

A population whose cells move an end is finished with more. Precise data can also feel an error of the steps that is too
small for `checks` to call them coarse, and that gets a warning.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rie_fast import checks
from rie_fast.errors import CoarseStepsWarning, StimulusWarning, StudyError
from rie_fast.fitting.ends import DATA, End, find_ends
from rie_fast.fitting.objective import Objective
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.profiles import Profiles
from rie_fast.model.loading import MAX_STEPS
from rie_fast.model.schema import MAX_CELLS
from rie_fast.optimize.tuning import GROWTH, JUMP, MOST_MOVE, MOST_REFINEMENTS, ORDER

_ObjectiveOf = Callable[[Problem], Objective]


class _Move(NamedTuple):
    size: float  # of an end, as a share of its interval's width
    words: str


class _Probe:
    """A problem's predictions at the best point of some profiles, and on either side of each closed end."""

    def __init__(self, problem: Problem, objective: Objective, profiles: Profiles, ends: list[End]) -> None:
        self.problem, self.objective, self._profiles, self._ends = problem, objective, profiles, ends
        self._closed, points = list[End](), [profiles.best]
        for end in (end for end in ends if end.cause == DATA):
            path, outside = end.walk.bracket()
            own = [path[-1], *([outside] if outside and end.walk.level.height(outside) < 1 + JUMP else [])]  # no cliff
            self._closed += [end] * len(own)
            points += own
        self._costs, self._predicted = objective(np.array([point.u for point in points]))

    def refined(self, make: Callable[[], Problem], objective_of: _ObjectiveOf) -> "_Probe | None":
        """There is none if the finer problem fails at the best point."""
        try:
            problem = make()
            problem.likelihood.take_limits(self.problem.likelihood)
            finer = _Probe(problem, objective_of(problem), self._profiles, self._ends)
        except StudyError:  # more cells reach further into the tails, and so past a limit. An exact study has no defect
            return None
        return finer if math.isfinite(finer._costs[0]) else None

    def move_to(self, finer: "_Probe") -> _Move:
        """The largest move of an end. Or else the change in the predictions, since an interval may be so narrow that
        it lies within one stair of the finer model too.
        """
        own = self._predicted[0]
        error = math.sqrt(self.problem.likelihood.slopes(own)[1] @ (finer._predicted[0] - own) ** 2)
        overall = _Move(MOST_MOVE * error, f"the predictions change by {error:.3g} standard errors in all")
        moves = [_Move(0.0, "")]
        with np.errstate(invalid="ignore"):
            changes = np.abs((finer._costs - finer._costs[0]) - (self._costs - self._costs[0]))[1:]
        for end, change in zip(self._closed, changes, strict=True):
            walk, other = end.walk, self._ends[2 * end.walk.axis + 1 - end.walk.bound]
            width = end.place + other.place if other.cause == DATA else 2 * (end.place - walk.place(walk.origin))
            if math.isfinite(change) and width > 0:
                # A parabola's slope is four allowances per width. A profile that this model traced may show a smaller.
                traced = self.objective is self._profiles.objective
                size = max(change / (4 * walk.level.allowance), traced * walk.retreat(change) / width)
                name = self.problem.space.names[walk.axis]
                words = (
                    f"the {('lower', 'upper')[walk.bound]} end of {name} moves by {size:.0%} of the interval's width"
                )
                moves.append(_Move(size, words))
        return max(moves) if max(moves).size > MOST_MOVE else overall


def finish(problem: Problem, profiles: Profiles, objective_of: _ObjectiveOf) -> tuple[Problem, list[End], list[str]]:
    """The problem with enough cells, the ends of its profiles, and warnings about the errors that are left."""
    ends, doubts = find_ends(profiles), []
    probe, most = _Probe(problem, profiles.objective, profiles, ends), problem.cells * GROWTH**MOST_REFINEMENTS
    while problem.study.population:
        cells = probe.problem.cells
        finer = probe.refined(partial(problem.with_cells, min(GROWTH * cells, MAX_CELLS)), objective_of)
        move = probe.move_to(finer) if finer else _Move(0.0, "")
        if finer and move.size > MOST_MOVE and cells < most:
            probe = finer
        elif probe.objective is not profiles.objective:  # the optimum then sinks into new stairs, so measure again
            probe.objective.roughness = probe.problem.roughness(profiles.best.u)
            profiles.carry_to(probe.objective, restarts=cells <= GROWTH * problem.cells)
            probe = _Probe(probe.problem, probe.objective, profiles, ends := find_ends(profiles))
        else:
            if move.size > MOST_MOVE:
                enough = 2 ** math.ceil(math.log2(cells * (2 * move.size / MOST_MOVE) ** (1 / ORDER)))
                doubts.append(
                    f"The fit was finished with {cells:,} cells, but with {GROWTH} times as many {move.words}. "
                    f"Raise population.cells to {min(enough, MAX_CELLS)}."
                )
            break
    return probe.problem, ends, [*_steps(profiles, probe, objective_of), *doubts]


def checked(problem: Problem, profiles: Profiles) -> list[Warning]:
    """The warnings that a run of the study at its best values would give."""
    samples = problem.predictor.samples(problem.space.values(profiles.best.u))
    meant = problem.settings.stimulus and problem.settings.stimulus.start is not None  # that it moves the state
    found = checks.findings(samples, checks.OF_A_TRAJECTORY)
    return [warning for warning in found if not (meant and isinstance(warning, StimulusWarning))]


def _steps(profiles: Profiles, probe: _Probe, objective_of: _ObjectiveOf) -> Iterator[str]:
    problem, study = probe.problem, probe.problem.study
    yield from map(str, found := checked(problem, profiles))
    if not isinstance(study.steps, int) or any(isinstance(warning, CoarseStepsWarning) for warning in found):
        return
    keys: dict[str, Any] = {"steps": "exact", "outputs": None}
    words, fix = "no step error", 'Use steps = "exact".'
    if study.marks:
        keys, words, fix = {"steps": min(GROWTH * study.steps, MAX_STEPS)}, f"{GROWTH} times the steps", "Raise steps."
    finer = probe.refined(lambda: Problem(study.replace(**keys), problem.settings, problem.data), objective_of)
    if finer and (move := probe.move_to(finer)).size > MOST_MOVE:
        yield f"With {words}, {move.words}. {fix}"
