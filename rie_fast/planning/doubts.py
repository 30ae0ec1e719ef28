"""Reasons not to take a design at face value, and the refusal of one that cannot be computed."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from rie_fast import checks
from rie_fast.errors import StudyError
from rie_fast.fitting.space import listed
from rie_fast.model.outputs import ADVICE
from rie_fast.optimize.constrained import Minima
from rie_fast.planning.goal import Goal, Outcome

_NOTICEABLE = 0.01  # of an objective, or of how far a margin varies
_BESIDE = 1e-4  # of a value's range
_EXPLAINED = 8  # failing points, whose commonest cause is named
_ROUNDING = 1e-12  # of how far an objective or a margin varies
_FURTHER = 3  # times as far as the determined values move a margin
_STANDARD_ERRORS = 3  # by which a share of the draws may fall short by chance


def check_computable(goal: Goal) -> None:
    """Refuse a design whose formulas have no value at any of the trial points."""
    probed = goal.probed
    unread = [name for name in goal.settings.readings if np.isnan(probed.named[name]).all()]
    if not unread and (np.isfinite(probed.objective) & np.isfinite(probed.margins).all(0)).any():
        return
    failures = Counter(goal.readings.failures(goal.probes[:: len(goal.probes) // _EXPLAINED]))
    for (name, status, late), _ in failures.most_common(1):
        key = f"design.readings.{name}" if name in goal.settings.readings else "design"
        if late:
            t = goal.settings.readings[name].t
            raise StudyError(f"{key}: t = {t:g} lies outside the protocol. Lengthen the protocol, or read it earlier.")
        raise StudyError(f"{key}: the model fails at every trial point. {ADVICE[status]} Check the bounds and `at`.")
    raise StudyError(
        f"design: the formulas have no value at any of {len(goal.probes)} trial points within the bounds. The outputs "
        "of a jump need a jump, and a root or a logarithm needs a value that is not negative."
    )


def _where(result: xr.Dataset, mask: np.ndarray) -> str:
    """The points of the grid that a warning is about."""
    if mask.size == 1:
        return ""
    places = zip(result.feasible.dims, np.unravel_index(mask.argmax(), result.feasible.shape), strict=True)
    first = ", ".join(f"{dim} = {result[dim].values[place]}" for dim, place in places)
    return f" at {mask.sum():,} of {mask.size:,} points, such as {first}"


def about(goal: Goal, result: xr.Dataset, minima: Minima, rows: np.ndarray, outcome: Outcome) -> Iterator[str]:
    settings, feasible = goal.settings, result.feasible.values.ravel()
    if not feasible.all():
        missed = [not own[~feasible].all() for own in outcome.holds]
        texts = " and ".join(repr(own.text) for own, miss in zip(settings.requirements, missed, strict=True) if miss)
        yield (
            f"No design was found that meets {texts or 'its goal'}{_where(result, ~feasible)}. "
            "The values given are the nearest miss. Widen the bounds, or ask for less."
        )
    with np.errstate(invalid="ignore"):
        gaps = minima.runner_up[:, 1] - minima.costs[:, 1]
    small = _NOTICEABLE * np.abs(minima.costs[:, 1]) + _ROUNDING * _range(goal.probed.objective)
    if (alone := feasible & ((minima.runner_up[:, 0] > 0) | (gaps > small))).any():
        yield (
            f"The searches disagree{_where(result, alone)}: only one of them reached the best design, "
            "so there may be a better one still. Narrow the bounds, or try another seed."
        )
    yield from _limits(goal, result, rows, goal.costs_of(outcome))
    if "probability" in result and settings.confidence:
        chance, count = settings.confidence, goal.readings.draws
        least = chance - _STANDARD_ERRORS * np.sqrt(2 * max(chance * (1 - chance), 1 / count) / count)
        if (short := feasible & (result.probability.values.ravel() < least)).any():
            yield (
                f"The requirements hold in only {result.probability.values.ravel()[short].min():.0%} of the draws that "
                f"the search did not see{_where(result, short)}. Give more draws, and check that they have converged."
            )
    yield from map(str, checks.findings(goal.readings.samples(rows), checks.OF_A_TRAJECTORY))


def _limits(goal: Goal, result: xr.Dataset, rows: np.ndarray, costs: np.ndarray) -> Iterator[str]:
    """Whether a bound, or points at which the model fails, hold back a design that meets its requirements."""
    feasible = result.feasible.values.ravel()
    for axis, (name, free) in enumerate(goal.settings.free.items()):
        ends = goal.values(np.repeat([[0.0], [1.0]], goal.size, axis=1))[:, axis]
        beside, length = [], free.step or _BESIDE * (rows[:, 1 + axis] if free.scale == "log" else np.ptp(ends))
        for sign in (-1, 1):
            moved = rows.copy()
            moved[:, 1 + axis] = np.clip(rows[:, 1 + axis] + sign * length, *ends)
            beside.append((moved, goal.costs(moved)))
        for end, (_, inside) in zip(ends, beside[::-1], strict=True):
            if (pressed := feasible & (rows[:, 1 + axis] == end) & (inside != costs).any(1)).any():
                yield (
                    f"The best design lies on a bound{_where(result, pressed)}: {name} = {end:g}. "
                    "Widen it, unless no value beyond it makes sense."
                )
        for moved, found in beside:
            if (failing := feasible & np.isinf(found[:, 0])).any():
                for (_, status, late), _ in Counter(goal.readings.failures(moved[failing][:_EXPLAINED])).most_common(1):
                    why = "A reading then lies outside the protocol, so lengthen that." if late else ADVICE[status]
                    yield (
                        f"The best design rests where the model starts to fail{_where(result, failing)}, with a small "
                        f"change of {name}. A better one may lie beyond. {why}"
                    )


def of_the_cells(goal: Goal, result: xr.Dataset, outcome: Outcome, finer: Outcome, cells: int) -> Iterator[str]:
    """`finer` is the outcome of the same values with more `cells`."""
    # A margin whose trial points are mostly alike has a small scale, so its range counts too, up to that of a share.
    sizes = np.maximum(goal.scales, [min(_range(own), 1) for own in goal.probed.margins])
    # One that never passes 0 asks for every cell, and then a single cell that fails will move the design.
    every_cell = np.array([np.nan_to_num(own, nan=-np.inf).max() == 0 for own in goal.probed.margins], bool)
    slack = np.where(every_cell, 0, _NOTICEABLE * sizes)[:, None]
    with np.errstate(invalid="ignore"):
        worse = (outcome.margins - finer.margins).mean(-1) > slack
        change = np.abs(finer.objective.mean(1) - outcome.objective.mean(1))
    moved = worse.any(0) | (change > _NOTICEABLE * _range(goal.probed.objective))
    if (moved := moved & result.feasible.values.ravel()).any():
        yield (
            f"With {cells:,} cells, the same design does noticeably worse or better{_where(result, moved)}. So it "
            "depends on the few cells that were drawn. Raise population.cells, or ask less of the rarest cells."
        )


def _range(values: np.ndarray) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def of_the_fit(outcome: Outcome, along: Outcome, owners: np.ndarray, arbitrary: list[str]) -> Iterator[str]:
    """`along` is the outcome of the same values at points of the fit's profiles, of which `owners` has the names."""
    own, loose = np.concatenate([outcome.objective[None], outcome.margins]), np.isin(owners, arbitrary)
    moves = np.nan_to_num(np.abs(np.concatenate([along.objective[None], along.margins]) - own), nan=np.inf)
    usual = moves[..., ~loose].max(-1, initial=0, keepdims=True)
    rounding = _ROUNDING * (np.abs(along.margins).max(initial=0) + np.abs(own))
    far = (moves > _FURTHER * usual + rounding).any((0, 1))
    if names := list(dict.fromkeys(owners[far & loose].tolist())):
        yield (
            f"This design rests on {listed(names)}, which the data do not pin down, and it may fail with other values "
            "that fit as well. Pass draws=fit.sample() for a design that allows for that."
        )
