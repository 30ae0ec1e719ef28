"""What a population's trajectory leaves out: its single cells, and its mean path between the nodes."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from rie_fast.evaluate.model import Model
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.plots.outline import Outline, extent, is_edge
from rie_fast.plots.variables import differing

_CHORD = 0.01  # of the picture. A step that is longer both across and up may hide a bend
_POINTS = 2000  # that are added to a loop, shared out by the change of the load
_LANDED = 1e-6  # of its range: a path that is computed again must pass this near each node
_VALUES = 2**21  # of states, that are held at once


def _cells(study: Study, names: Collection[str], times: int) -> Iterator[tuple[dict[str, np.ndarray], int]]:
    """These parameters of one batch of cells after another, and their number."""
    for values, count in Model(study).each_cell(max(_VALUES // times, 1)):
        yield (
            {name: np.broadcast_to(values[name], count) if np.ndim(values[name]) else values[name] for name in names},
            count,
        )


def states(study: Study, t: np.ndarray) -> np.ndarray:
    """Each cell's state at these times of the clock, over cells, times and any marks."""
    model, found = Model(study, ["q"], cells=0), []
    since = study.times.since(study.values(study.times.since.names)).item() if study.times else 0.0
    names = [name for name in study.parameters if differing(study, [name])]
    for given, count in _cells(study, names, len(t)):
        found.append(
            np.broadcast_to(model(given, t - since)["q"], (count, len(t), *[len(study.marks)] * bool(study.marks)))
        )
    return np.concatenate(found)


def _long(ell: np.ndarray, q: np.ndarray) -> np.ndarray:
    pushes, moves = (abs(np.diff(values, axis=0)) / extent(values) for values in (ell, q))
    return np.flatnonzero((np.minimum(pushes, moves) > _CHORD).any(axis=1))


def mean_outline(study: Study, nodes: Mapping[str, np.ndarray]) -> Outline:
    """As `outline`, with no jumps: each cell has its own."""
    ell, q = nodes["ell"], nodes["q"]
    if (steps := _long(ell, q)).size:
        if study.values(["epsilon"])["epsilon"].item() > 0:  # such a state cannot move in no time
            edges = steps[is_edge(study, nodes, steps)] + 1
            ell, q = np.insert(ell, edges, ell[edges], axis=0), np.insert(q, edges, q[edges - 1], axis=0)
        elif not study.marks and (finer := _between(study, nodes)):
            ell, q = (values[:, None] for values in finer)
    return Outline(ell, q, np.empty(0, int), len(_long(ell, q)))


def _between(study: Study, nodes: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean load and state of one rate-independent mark at many more points, if they can be had."""
    first, last = nodes["t"][[0, -1]]
    if not differing(study, study.system.protocol_names):
        return _along_the_stimulus(study, nodes) if np.isfinite(nodes["q"]).all() else None
    if not isinstance(study.system.protocol, Stages):
        return None
    path, _ = Model(study).trajectory(edge_steps=_POINTS)
    hair = len(path["t"]) * np.spacing(path["t"][-1])  # by which the nodes of an instant change follow one another
    kept = (path["t"] >= first) & (path["t"] <= last + hair * (last - nodes["t"][-2] <= hair))
    return path["ell"][kept], path["q"][kept]


def _along_the_stimulus(study: Study, nodes: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray] | None:
    """Time does not matter to such cells, so they follow a record of the stimulus whose clock counts the nodes."""
    system, (whole, _) = study.system, Model(study, cells=0).trajectory()
    count = np.arange(len(whole["t"]), dtype=float)
    own = count if len(count) == len(nodes["t"]) else count[np.isin(whole["t"], nodes["t"])]
    if len(own) != len(nodes["t"]):
        return None
    names = dict.fromkeys((*system.state_names, *system.landscape_names, *system.loads[0].names))
    names.pop("S", None)
    centre = {name: value.item() for name, value in study.values(names).items()}
    times = count[int(own[0]) : int(own[-1]) + 1]
    for _ in range(2):  # the second round mends what a curved response makes of the first
        way = np.r_[0, np.cumsum(abs(np.diff(system.loads[0](centre | {"S": np.interp(times, count, whole["S"])}))))]
        times = np.union1d(times, np.interp(np.linspace(0, way[-1], _POINTS), way, times))
    recorded = Study(
        study.landscape,
        solution=study.solution,
        search=dict(study.search) or None,
        protocol={"t": count, "S": whole["S"]},
        response=system.responses[0],
        steps="exact",
        parameters=centre,
    )
    model, S, sums = Model(recorded, ["q"]), np.interp(times, count, whole["S"]), np.zeros((2, len(times)))
    for given, cells in _cells(study, names, len(times)):
        loads = system.loads[0]({name: np.asarray(value)[..., None] for name, value in given.items()} | {"S": S})
        sums += [np.broadcast_to(each, (cells, len(times))).sum(axis=0) for each in (loads, model(given, times)["q"])]
    assert study.population
    ell, q = sums / study.population.cells
    landed = abs(q[np.searchsorted(times, own)] - nodes["q"][:, 0]) <= _LANDED * np.ptp(q)
    return (ell, q) if landed.all() else None  # it does not where steps miss a turn of the response
