"""Where protocols and responses turn."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rie_fast.formulas import batched
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.search import turns
from rie_fast.kernels.search.samples import Search
from rie_fast.model.loading import RESPONSES
from rie_fast.model.outputs import Status
from rie_fast.model.system import System

Columns = Mapping[str, Any]  # each parameter's value in each of some loadings: a flat array, or one number for all

_BUDGETS = (2**8, 2**12, 2**16, 2**19)  # of cuts, tried in turn


class Turns(NamedTuple):
    """The rising turning points of some functions, end to end: those of function i end at `stops[i]`."""

    places: np.ndarray
    stops: np.ndarray
    status: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.diff(self.stops, prepend=0)


def pick(columns: Columns, chosen: Any) -> dict[str, Any]:
    return {name: column[chosen] if np.ndim(column) else column for name, column in columns.items()}


def turning_points(
    formula: Formula, variable: str, columns: Columns, low: Any, high: np.ndarray, effort: int = 0
) -> Turns:
    """Between `low` and `high`, for each set of parameters. One with a pole or a hole there gets a status."""
    probe, doubt, _ = batched.searchable(formula, variable, 0)
    search = Search.of(
        probe.callee(columns, high.shape), doubt.callee(columns, high.shape), turns.SEEDS, _BUDGETS[effort]
    )
    ranges, room = batched.stack([low, high], high.shape), 4 * (len(high) + _BUDGETS[effort])
    found = Turns(np.empty(room), np.empty(len(high), np.int64), np.empty(len(high), np.int64))
    while not kernel(turns.find_turns)(search, ranges, *found):
        found = found._replace(places=np.empty(8 * len(found.places)))
    found = found._replace(places=found.places[: found.stops[-1]])
    hard = np.flatnonzero(found.status == Status.load_unresolved)
    if not hard.size or effort + 1 == len(_BUDGETS):
        return found
    more = turning_points(formula, variable, pick(columns, hard), ranges[0, hard], ranges[1, hard], effort + 1)
    counts = found.counts
    counts[hard], found.status[hard] = more.counts, more.status
    return Turns(
        np.insert(found.places, np.repeat(found.stops[hard], more.counts), more.places), np.cumsum(counts), found.status
    )


def monotone_above(system: System, mark: int) -> float:
    """The stimulus above which a mark's response is known not to turn."""
    response = system.responses[mark]
    if isinstance(response, str):
        return RESPONSES[response].monotone_above
    return -np.inf if batched.searchable(response, "S", 0).straight else np.inf


def _outwards(x: np.ndarray) -> np.ndarray:
    """The next power of two, or minus one, that is not below x."""
    return np.sign(x) * np.ldexp(1.0, np.frexp(x)[1] - (x < 0))


def turn_counts(system: System, mark: int, columns: Columns, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """How often a mark's response turns from `low` to `high`, at most. It is -1 where that is not known.

    The ranges are widened to powers of two, so that loadings which differ only in their scale share a few searches.
    """
    known = monotone_above(system, mark)
    if known < np.inf:
        return np.where(low >= known, 0, -1)
    response, low, high = system.loads[mark], -_outwards(-low), _outwards(high)
    firsts = which = np.arange(len(low))
    if not any(np.ndim(columns[name]) for name in response.names if name != "S"):
        exponents = [end.view(np.uint64) >> 52 for end in (low, high)]
        _, firsts, which = np.unique(exponents[0] << 12 | exponents[1], return_index=True, return_inverse=True)
    found = turning_points(response, "S", pick(columns, firsts), low[firsts], high[firsts])
    return np.where(found.status == Status.ok, found.counts, -1)[which]


def insert_levels(S: np.ndarray, levels: Turns) -> tuple[np.ndarray, np.ndarray]:
    """Each row of S with a node wherever it passes one of its levels, and each node's place among the old ones."""
    out = np.empty((2, len(S), 0))
    while (room := kernel(turns.insert_levels)(S, levels.places, levels.stops, out)) > out.shape[2]:
        out = np.empty((2, len(S), room))
    return out[0], out[1]
