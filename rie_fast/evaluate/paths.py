"""One point at every node: a cell's trajectory with its accounts, or the mean and the deviation of a population's."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.tiles import Tile, Values
from rie_fast.formulas import batched
from rie_fast.kernels.loads import SCALE
from rie_fast.loading.history import History, UnresolvedError
from rie_fast.loading.shapes import NO_RATES, Shapes, staged_shapes
from rie_fast.model.loading import DEFAULT_STEPS, Record
from rie_fast.model.observables import Observable
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

Path = dict[str, np.ndarray]


def _nodes(system: System, values: Values, edge_steps: int) -> tuple[np.ndarray | None, Shapes | None]:
    """The times of the nodes, unless stages have yet to decide them, and any shape in place of the sweep's own."""
    history, steps = History(system, values), values["steps"]
    if isinstance(system.protocol, Stages):
        count = steps if isinstance(steps, int) else DEFAULT_STEPS
        return None, staged_shapes(system, count, values, 1, edge_steps=edge_steps, clocks=True)
    if isinstance(steps, int):
        return history.time(np.arange(steps + 1) / steps), None
    if steps is None and isinstance(system.protocol, Record):
        return system.protocol.t.copy(), None
    try:
        (u, S), status = history.outline(DEFAULT_STEPS), Status.ok
    except UnresolvedError:
        u, S, status = np.array([0.0, 1.0]), np.full(2, np.nan), Status.load_unresolved
    return history.time(u), Shapes(S[None].copy(), np.full(1, status), NO_RATES)


def _parted(t: np.ndarray) -> np.ndarray:
    """With each node of an edge a hair after the last. So each time has one state: that before any edge."""
    count = np.arange(len(t))
    return t + (count - np.searchsorted(t, t)) * np.spacing(t[-1])


def trace(cells: Cells, values: Values, edge_steps: int = 0) -> tuple[Path, int]:
    """`t`, `S`, `ell`, `q`, `force`, `energy` and the accounts so far, and the status."""
    system = cells.system
    with np.errstate(all="ignore"):
        t, shapes = _nodes(system, values, edge_steps)
        path, loads, status = cells.engine.trace(Tile.whole(values, (1,)), shapes)
        S = loads.of_marks[0].table[SCALE] * loads.of_marks[0].shapes  # the driver has made its one shape
    ell = np.stack([batched.values(load, "S")(values, 1, S)[0] for load in system.loads], axis=-1)
    path |= {"t": loads.clocks[0] if t is None else t, "S": S[0], "ell": ell if system.marks else ell[:, 0]}
    if t is None:  # without the steps that only fill the row
        kept = np.r_[True, np.isfinite(loads.of_marks[0].rates[0]) | (np.diff(path["S"]) != 0)]
        path = {name: column[kept] for name, column in path.items()}
    path["energy_change"] = path["energy"] - path["energy"][0]
    balance = path["energy_change"] + path["dissipation"] + path["viscous_loss"]
    if values["steps"] == "exact":
        path["work"] = balance
        del path["energy_defect"]
    else:
        power = path["q"][:-1] * np.diff(path["ell"], axis=0)
        # Through an instant change the state is not frozen, and the balance holds with no defect.
        gains = np.where(np.diff(path["t"]) > 0, -power.sum(axis=tuple(range(1, power.ndim))), np.diff(balance))
        path["work"] = np.concatenate([[0.0], np.cumsum(gains)])
    return path | ({"t": _parted(path["t"])} if t is None else {}), status


def observe(path: Path, observables: Mapping[str, Observable], values: Values, outputs: Mapping[str, Any]) -> Path:
    """The observables at every node. An output in one is that of the whole run."""
    found = {}
    for name, observable in observables.items():
        named = {parameter: values[parameter] for parameter in observable.parameters}
        for used, (source, mark) in observable.sources:
            array = outputs[source][0] if source in observable.outputs else path[source]
            named[used] = array if mark is None else array[..., mark]
        reached = ~np.isnan(path["dissipation"])  # a point that fails has no state from there on
        found[name] = np.where(reached, observable(named), np.nan)
    return found


def _at(path: Path, t: np.ndarray) -> Path:
    """A cell's path at other times, straight between its nodes. Of two at one time, the first counts."""
    own = path["t"]
    if np.array_equal(own, t):
        return path
    before = np.clip(np.searchsorted(own, t) - 1, 0, max(len(own) - 2, 0))
    after = np.minimum(before + 1, len(own) - 1)
    with np.errstate(all="ignore"):
        share = np.clip(np.nan_to_num((t - own[before]) / (own[after] - own[before])), 0, 1)
    # The second of two nodes at one time is the one after an instant change.
    repeats = np.flatnonzero(np.diff(t) == 0) + 1
    before[repeats] = after[repeats] = np.maximum(np.searchsorted(own, t[repeats], "right") - 1, 0)
    ended = np.where(t > own[-1] + len(own) * np.spacing(own[-1]), np.nan, 0.0)
    return {name: (x[before].T + (x[after] - x[before]).T * share + ended).T for name, x in path.items()}


def average(t: np.ndarray, paths: Iterable[tuple[Path, int]], partial: Iterable[str]) -> tuple[Path, int]:
    """The mean and the deviation of cells at the times `t`, as far as all their protocols go, and the worst status.

    The variables that are `partial` are taken over the cells in which they have a value.
    """
    sums: dict[str, np.ndarray] = {}
    partial, worst, end = set(partial), int(Status.ok), np.inf
    for path, status in paths:
        worst, end = max(worst, status), min(end, path["t"][-1] + len(path["t"]) * np.spacing(path["t"][-1]))
        for name, x in _at(path, t).items():
            count, mean, scatter = sums.setdefault(name, np.zeros((3, *x.shape)))  # by Welford's method
            known = ~np.isnan(x) if name in partial else True
            count += known
            gap = np.where(known, x - mean, 0.0) if name in partial else x - mean
            mean += gap / np.maximum(count, 1)
            scatter += gap * gap * (1 - 1 / np.maximum(count, 1))
    found = {}
    for name, (count, mean, scatter) in sums.items():
        with np.errstate(all="ignore"):
            found[name], found[f"{name}_sd"] = np.where(count > 0, mean, np.nan), np.sqrt(scatter / count)
    del found["t_sd"]
    return {name: column[t <= end] for name, column in (found | {"t": t}).items()}, worst
