"""Warn when the steps miss the peaks of the load. A small energy defect is no sign that they do not."""

import warnings
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from rie_fast.engine.history import History, monotone_above
from rie_fast.engine.turning import UnresolvedError
from rie_fast.errors import CoarseStepsWarning
from rie_fast.model.axes import Varying
from rie_fast.model.loading import DEFAULT_STEPS, MAX_STEPS
from rie_fast.model.study import Study

TOLERANCE = 0.01  # of the load's range
_MOST_LOADINGS = 64
_MOST_TURNS = 20_000
_ROUND_COUNTS = [n * 10**power for power in range(8) for n in (1, 2, 4) if n * 10**power <= MAX_STEPS]


def warn_if_coarse(study: Study, stacklevel: int = 3) -> None:
    if not isinstance(study.steps, int | tuple):
        return
    counts = np.atleast_1d(study.steps).tolist()
    try:
        loadings = [_Peaks(history) for history in _extreme_loadings(study)]
    except UnresolvedError:
        problem, advice = "The load turns too often to check that the steps resolve it", "Slow it down."
    else:
        misses = {count: max((peaks.miss(count) for peaks in loadings), default=0.0) for count in counts}
        coarse = max((count for count in counts if misses[count] > TOLERANCE), default=0)
        if not coarse:
            return
        problem = f"steps = {coarse} is too coarse: it misses a peak of the load by {misses[coarse]:.0%} of its range"
        enough = (n for n in _ROUND_COUNTS if n > coarse and all(p.miss(n) <= TOLERANCE / 2 for p in loadings))
        count = next(enough, None)
        advice = f"Use steps = {count} or more" if count else f"Even {MAX_STEPS:,} steps would not do"
        advice += "." if study.marks else ' (or "exact", if epsilon is 0).'
    warnings.warn(f"{problem}, so the states may be wrong. {advice}", CoarseStepsWarning, stacklevel=stacklevel)


def _extreme_loadings(study: Study) -> Iterator[History]:
    """The loadings at which each varying parameter is least or greatest, in every combination up to a limit."""
    names = study.system.loading_names
    picks: dict[str, set[int]] = {dim: set() for dim in study.dims_of(names)}
    for value in study.parameters.values():
        if isinstance(value, Varying):
            for flat in (value.values.argmin(), value.values.argmax()):
                for dim, at in zip(value.dims, np.unravel_index(flat, value.values.shape), strict=True):
                    picks.get(dim, set()).add(int(at))
    corners = list(islice(product(*(sorted(picks.get(dim, [0])) for dim in study.dims)), 2**16))
    for i in np.unique(np.linspace(0, len(corners) - 1, _MOST_LOADINGS).astype(int)):
        values = study.values(study.system.names, tuple([at] for at in corners[i]))
        if study.valid(values).all():
            yield History(study.system, {name: values[name].item() for name in names})


class _Peaks:
    """The true peaks and troughs of one loading."""

    def __init__(self, history: History) -> None:
        self.history = history
        u, S = history.stimulus_turns()
        if S.min() < monotone_above(history.system):
            u, S = history.outline(4 * DEFAULT_STEPS)
        self.marks = []
        for mark in range(len(history.system.responses)):
            ell = history.load(S, mark)
            if np.isfinite(ell).all() and np.ptp(ell) > 1e-12 * np.abs(ell).max():
                moving = np.flatnonzero(np.diff(ell))
                sign = np.sign(np.diff(ell)[moving])
                turns = np.flatnonzero(np.diff(sign))
                turns = turns[:: len(turns) // _MOST_TURNS + 1]
                at = moving[turns] + 1
                self.marks.append((mark, u[at], ell[at], sign[turns], np.ptp(ell)))

    def miss(self, steps: int) -> float:
        """By what share of the load's range the nodes beside a peak fall short of it, at worst."""
        worst = 0.0
        for mark, u, ell, sign, span in self.marks:
            beside = np.array([np.floor(u * steps), np.ceil(u * steps)])
            short = sign * (ell - self.history.load(self.history.stimulus(beside, steps), mark))
            worst = max(worst, short.min(axis=0).max(initial=0.0) / span)
        return worst
