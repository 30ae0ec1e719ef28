"""The stimulus and the load at every node, made once for each distinct loading."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rie_fast.compiler.modules import response_address, tabulator
from rie_fast.engine.history import History, monotone_above
from rie_fast.engine.turning import UnresolvedError
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.layout import Loadings
from rie_fast.model.loading import DEFAULT_STEPS, MAX_CYCLES, Record
from rie_fast.model.outputs import Status
from rie_fast.model.system import System

Steps = int | str | None  # a count, "exact", or None for a record's own nodes
Columns = Mapping[str, np.ndarray]  # each parameter's value in each of some loadings


class Stimuli(NamedTuple):
    """The stimulus of loading i at the nodes is scales[i] * shapes[which[i]]."""

    shapes: np.ndarray
    which: np.ndarray
    scales: np.ndarray
    rate: np.ndarray  # as in `Loadings`
    status: np.ndarray


def node_count(system: System, steps: Steps, values: Columns) -> int:
    """About how many nodes a loading has."""
    if isinstance(steps, int):
        return steps + 1
    if isinstance(system.protocol, Record):
        return len(system.protocol.t)
    if isinstance(system.protocol, Formula) or monotone_above(system) == np.inf:
        return DEFAULT_STEPS
    return 2 * int(np.fmin(np.max(values.get("n_cycles", 1)), MAX_CYCLES)) + 3


def _rows(response: Formula, columns: Columns, count: int) -> np.ndarray:
    names = [name for name in response.names if name != "S"]
    rows = np.empty((count, len(names)))
    for i, name in enumerate(names):
        rows[:, i] = columns[name]
    return rows


def respond(response: Formula, stimuli: Stimuli, columns: Columns) -> np.ndarray:
    """The load at every node of every loading."""
    out = np.empty((len(stimuli.which), stimuli.shapes.shape[1]))
    tabulator().tabulate(response_address(response), *stimuli[:3], _rows(response, columns, len(out)), out)
    return out


def make_loadings(response: Formula, stimuli: Stimuli, columns: Columns) -> Loadings:
    """What the scalar kernels need to make each loading's loads for themselves."""
    mirrored = np.array_equal(stimuli.shapes, stimuli.shapes[:, ::-1])
    return Loadings(*stimuli, _rows(response, columns, len(stimuli.which)), response_address(response), mirrored)


def shaping_names(system: System) -> tuple[str, ...]:
    """Loadings that agree in these share one shape: they differ only in scale, in pace or in their response."""
    scaling = ("S_max", "T") if isinstance(system.protocol, str) else ()
    return tuple(name for name in system.protocol_names if name not in scaling)


def make_stimuli(system: System, steps: Steps, columns: Columns, valid: np.ndarray) -> Stimuli:
    """`valid` says for each loading whether its parameters are within their limits."""
    protocol, count = system.protocol, len(valid)
    if isinstance(steps, int):
        span = protocol.t[-1] - protocol.t[0] if isinstance(protocol, Record) else columns["T"]
        rate = (steps / np.where(valid, span, 1.0))[:, None].copy()
    elif steps is None and isinstance(protocol, Record):
        rate = 1 / np.diff(protocol.t)[None]
    else:
        rate = np.empty((count, 0))

    scales = np.array(columns["S_max"]) if isinstance(protocol, str) else np.ones(count)
    made = _shapes(system, steps, {name: columns[name] for name in shaping_names(system)}, valid)
    if steps == "exact":
        lowest = min(0, made[0].min() * scales.max(), made[0].max() * scales.min())
        if lowest < monotone_above(system):  # the response may turn, and each loading then has nodes of its own
            made, scales = _shapes(system, steps, columns, valid, responding=True), np.ones(count)
    shapes, which, status = made
    return Stimuli(shapes, which, scales, rate, status[which])


def _shapes(
    system: System, steps: Steps, columns: Columns, valid: np.ndarray, responding: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row of S for each distinct set of values in `columns`, which row each loading has, and their status."""
    varied = [column for column in (valid, *columns.values()) if (column != column[0]).any()]
    firsts, which = np.zeros(1, int), np.zeros(len(valid), int)
    if varied:
        _, firsts, which = np.unique(np.column_stack(varied), axis=0, return_index=True, return_inverse=True)
    rows, status = [], np.full(len(firsts), int(Status.ok))
    for row, i in enumerate(firsts):
        values = (("S_max", 1.0), *((name, float(column[i])) for name, column in columns.items()))
        try:
            rows.append(_nodes(system, values, steps, responding) if valid[i] else np.zeros(1))
        except UnresolvedError:
            rows.append(np.zeros(1))
            status[row] = Status.load_unresolved
    shapes = np.empty((len(rows), max(2, *map(len, rows))))
    for shape, S in zip(shapes, rows, strict=True):
        shape[: len(S)], shape[len(S) :] = S, S[-1]  # a pause at the end changes nothing in the exact limit
    return shapes, np.ascontiguousarray(which.ravel()), status


@lru_cache(maxsize=1)  # one tile after another often has the same shape
def _nodes(system: System, values: tuple[tuple[str, float], ...], steps: Steps, responding: bool) -> np.ndarray:
    history = History(system, dict(values))
    if isinstance(steps, int):
        return history.stimulus(np.arange(steps + 1.0), steps)
    turns = history.stimulus_turns()
    return (history.with_load_turns(*turns) if responding else turns)[1]


def stimulus_at(
    system: System, stimuli: Stimuli, columns: Columns, loading: np.ndarray, node: np.ndarray, ell: np.ndarray
) -> np.ndarray:
    """The S at which the load is `ell`, in the step that ends at `node`. Each argument has one entry a point."""
    scales, which = stimuli.scales[loading], stimuli.which[loading]
    before, after = (scales * stimuli.shapes[which, n] for n in (node - 1, node))
    own = {name: columns[name][loading] for name in system.loads[0].names if name != "S"}

    def load(S: np.ndarray) -> np.ndarray:
        trial = Stimuli(np.ones((1, 1)), np.zeros(len(S), int), S, stimuli.rate, stimuli.status)
        return respond(system.loads[0], trial, own)[:, 0]

    start, stop = load(before), load(after)
    ends = np.where(ell == stop, after, np.where(ell == start, before, np.nan))
    sign = np.sign(stop - start)
    for _ in range(64):
        middle = 0.5 * (before + after)
        passed = sign * (load(middle) - ell) >= 0
        before, after = np.where(passed, before, middle), np.where(passed, middle, after)
    return np.where(np.isnan(ends), after, ends)
