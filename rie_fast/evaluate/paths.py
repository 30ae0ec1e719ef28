"""Cells at every node: a trajectory with its accounts, or the mean and the deviation of a population's."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.summary import NO_SUMS, statistic
from rie_fast.evaluate.tiles import Tile, Values
from rie_fast.formulas.cache import kernel
from rie_fast.kernels.fields import Fields
from rie_fast.kernels.moments import MOMENTS, add_fields
from rie_fast.model.loading import Record
from rie_fast.model.observables import Observable
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages

Path = dict[str, np.ndarray]


class Paths(NamedTuple):
    """Of some cells. Each variable runs over the cells, or has one row for all, and then over nodes and any marks."""

    variables: Path
    kept: np.ndarray  # the nodes that count. The others only fill a row
    status: int  # the worst
    parted: bool  # whether the nodes of an instant change get times of their own

    def of(self, cell: int) -> Path:
        kept = self.kept[cell % len(self.kept)]
        path = {name: rows[cell % len(rows)][kept] for name, rows in self.variables.items()}
        if self.parted:  # a few roundings apart, so that each time has one state: that before any edge
            t = path["t"]
            path["t"] = t + (np.arange(len(t)) - np.searchsorted(t, t)) * np.spacing(t[-1])
        return path


def trace(cells: Cells, engine: Any, values: Values, count: int, observables: Mapping[str, Observable]) -> Paths:
    """`t`, `S`, `ell`, `q`, `force`, `energy`, the accounts so far, and these observables.

    The `engine` has the nodes of a trajectory, and that of the `cells` those of a sweep.
    """
    system = cells.system
    path, loads, statuses = engine.trace(Tile.whole(values, (count,)))
    S, ell, rates = loads.stimuli(), np.moveaxis(loads.at_nodes(), 0, -1), loads.of_each(loads.of_marks[0].rates)
    if loads.clocks.size:
        t = loads.of_each(loads.clocks) * (np.reshape(values["T"], (-1, 1)) if isinstance(system.protocol, str) else 1)
    else:
        (start, stop), u = system.span(values), np.arange(S.shape[1]) / (S.shape[1] - 1)
        t = start * (1 - u) + np.reshape(stop, (-1, 1)) * u
    path |= {"t": t, "S": S, "ell": ell if system.marks else ell[..., 0]}
    path["energy_change"] = path["energy"] - path["energy"][:, :1]
    balance = path["energy_change"] + path["dissipation"] + path["viscous_loss"]
    if values["steps"] == "exact":
        path["work"] = balance
        del path["energy_defect"]
    else:
        power = path["q"][:, :-1] * np.diff(path["ell"], axis=1)
        # Through an instant change the state is not frozen, and the balance holds with no defect.
        gains = np.where(np.diff(t) > 0, -(power.sum(axis=-1) if system.marks else power), np.diff(balance))
        path["work"] = np.pad(np.cumsum(gains, axis=1), ((0, 0), (1, 0)))
    outputs = {name for observable in observables.values() for name in observable.outputs}
    whole = cells.run(values, (count,), outputs, None).arrays if outputs else {}
    path |= {name: _observe(path, observable, values, whole) for name, observable in observables.items()}
    own_nodes = isinstance(system.protocol, Record) and values["steps"] is None
    kept = np.pad(np.isfinite(rates) | (np.diff(S) != 0) | own_nodes, ((0, 0), (1, 0)), constant_values=True)
    return Paths(path, kept, int(statuses.max()), isinstance(system.protocol, Stages | str))


def _observe(path: Path, observable: Observable, values: Values, outputs: Mapping[str, Any]) -> np.ndarray:
    """At every node. An output in it is that of the whole run."""
    named = {parameter: np.reshape(values[parameter], (-1, 1)) for parameter in observable.parameters}
    for used, (source, mark) in observable.sources:
        array = outputs[source][:, None] if source in observable.outputs else path[source]
        named[used] = array if mark is None else array[..., mark]
    reached = ~np.isnan(path["dissipation"])  # a point that fails has no state from there on
    return np.where(reached, observable(named), np.nan)


def _at(path: Path, t: np.ndarray) -> Path:
    """A cell's path at other times, straight between its nodes. Of two at one time, the first counts."""
    own = path["t"]
    if np.array_equal(own, t):
        return path
    before = np.clip(np.searchsorted(own, t) - 1, 0, max(len(own) - 2, 0))
    after = np.minimum(before + 1, len(own) - 1)
    share = np.clip(np.nan_to_num((t - own[before]) / (own[after] - own[before])), 0, 1)
    # The second of two nodes at one time is the one after an instant change.
    repeats = np.flatnonzero(np.diff(t) == 0) + 1
    before[repeats] = after[repeats] = np.maximum(np.searchsorted(own, t[repeats], "right") - 1, 0)
    return {name: (x[before].T + (x[after] - x[before]).T * share).T for name, x in path.items()} | {"t": own[-1:]}


def _rows_at(paths: Paths, count: int, t: np.ndarray) -> tuple[Path, float]:
    """The cells at the times `t`, and when the first of their protocols ends."""
    times = paths.variables["t"]
    if (times == times[0]).all() and (paths.kept == paths.kept[0]).all() and np.array_equal(paths.of(0)["t"], t):
        return {name: rows[:, paths.kept[0]] for name, rows in paths.variables.items()}, t[-1]
    each = [_at(paths.of(cell), t) for cell in range(count)]
    rows = {name: np.array([path[name] for path in each]) for name in each[0] if name != "t"}
    return rows, min(path["t"][-1] for path in each)


def average(t: np.ndarray, batches: Iterable[tuple[Paths, int]], partial: Collection[str]) -> tuple[Path, int]:
    """The mean and the deviation of cells at the times `t`, as far as all their protocols go, and the worst status.

    The variables that are `partial` are taken over the cells in which they have a value.
    """
    moments: dict[str, np.ndarray] = {}
    worst, end = int(Status.ok), np.inf
    for paths, count in batches:
        rows, ended = _rows_at(paths, count, t)
        worst, end = max(worst, paths.status), min(end, ended + len(t) * np.spacing(ended))
        for name in (name for name in rows if name != "t"):
            own = moments.setdefault(name, np.zeros(rows[name].shape[1:], MOMENTS))
            field = np.broadcast_to(rows[name].reshape(len(rows[name]), -1), (count, own.size)).T[None]
            sums = NO_SUMS._replace(
                direct=np.zeros(1, np.int64), partial=np.array([name in partial]), moments=own.reshape(1, 1, -1)
            )
            kernel(add_fields)(Fields.of([field], (1,), count), (NO_SUMS, sums))
    found = {"t": t}
    for name, own in moments.items():
        found[name], found[f"{name}_sd"] = statistic(own, "mean"), statistic(own, "sd")
    return {name: column[t <= end] for name, column in found.items()}, worst
