"""The shape of the stimulus over time, for many sets of parameters at once. Time is a share `u` of the whole.

Stages have nodes of their own: see `stages.py`.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rie_fast.formulas import batched
from rie_fast.formulas.graph import Graph, Line, Value, equal
from rie_fast.formulas.parse import Formula, parse
from rie_fast.formulas.stable import stabilised
from rie_fast.loading.turning import Columns, turning_points
from rie_fast.model.loading import MAX_CYCLES, PROTOCOLS, Record
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System


class Knots(NamedTuple):
    """The nodes between which each shape is straight, or monotone if it is curved. A short row repeats its last.

    The clock of a built-in protocol runs from 0 to 1. That of any other shows the time.
    """

    clocks: np.ndarray
    shapes: np.ndarray
    status: np.ndarray


def is_curved(system: System) -> bool:
    protocol = system.protocol
    return isinstance(protocol, Formula) or (isinstance(protocol, str) and PROTOCOLS[protocol].curved)


def shaping_names(system: System) -> tuple[str, ...]:
    """Loadings that agree in these share one shape: they differ only in scale, in pace or in their response."""
    scaling = ("S_max", "T") if isinstance(system.protocol, str) else ()
    return tuple(name for name in system.protocol_names if name not in scaling)


def scale(system: System, values: Columns) -> Any:
    """The stimulus is this times the shape."""
    return values["S_max"] if isinstance(system.protocol, str) else 1.0


def _built_in(protocol: str, count: Line, of: Value) -> Line:
    """The shape at u = count/of. Whole numbers put a node that ends a period exactly on its end."""
    periods = count.graph.leaf("name", "n_cycles") if PROTOCOLS[protocol].periodic else 1.0
    within = equal(count, 0.0, 0.0, (count * periods).apply("wrap", of))
    phases = {"phase": within / of, "rest": (of - within) / of}
    return count.graph.read(parse(PROTOCOLS[protocol].shape), phases, reciprocals=False)


def stimulus(protocol: str | Formula, clock: Line) -> Line:
    """S as a function of the protocol's clock."""
    if isinstance(protocol, Formula):
        return stabilised(clock.graph.read(protocol, {"t": clock}, reciprocals=False))
    return clock.graph.leaf("name", "S_max") * _built_in(protocol, clock, 1.0)


@lru_cache(maxsize=256)
def _function(protocol: str | Formula) -> batched.Batched:
    """The shape at u = count/of."""
    graph = Graph()
    count, of = graph.leaf("variable", 0), graph.leaf("name", "#of")
    if isinstance(protocol, Formula):
        return batched.Batched([count], [stimulus(protocol, graph.leaf("name", "T") * (count / of))])
    return batched.Batched([count], [_built_in(protocol, count, of)])


def shape_function(protocol: str | Formula, columns: Columns, of: float) -> tuple[batched.Batched, Columns]:
    """A function of the count, and its parameters."""
    periods = {"n_cycles": _periods(protocol, columns)} if isinstance(protocol, str) else {}
    return _function(protocol), {**columns, "#of": of, **periods}


def _periods(protocol: str, columns: Columns) -> Any:
    """A count that is out of its limits fails its points, and must not ask for memory."""
    periods = columns["n_cycles"] if PROTOCOLS[protocol].periodic else 1.0
    return np.where((periods > 0) & (periods <= MAX_CYCLES), periods, 1.0)


def shapes_at(system: System, columns: Columns, sets: int, count: np.ndarray, of: float = 1.0) -> np.ndarray:
    """Each shape at u = count/of. `count` has one row for all the sets, or one for each."""
    protocol = system.protocol
    if isinstance(protocol, Record):
        u = count / of
        S = np.interp(protocol.t[0] * (1 - u) + protocol.t[-1] * u, protocol.t, protocol.S)
        return np.where(u == 0, protocol.S[0], S)  # before any instant change at the start
    assert not isinstance(protocol, Stages)
    function, parameters = shape_function(protocol, columns, of)
    return function(parameters, sets, count)


def curve_at(system: System, columns: Columns, clocks: np.ndarray) -> np.ndarray:
    """Each curved shape at a row of its clock."""
    if isinstance(system.protocol, Formula):
        return batched.values(system.protocol, "t", False)(columns, len(clocks), clocks)
    return shapes_at(system, columns, len(clocks), clocks)


def knots(system: System, columns: Columns, sets: int) -> Knots:
    protocol = system.protocol
    if isinstance(protocol, Record):
        return Knots(protocol.t[None].copy(), protocol.S[None].copy(), np.full(1, Status.ok))
    if isinstance(protocol, Formula):
        duration = np.full(sets, columns["T"], float)
        turns = turning_points(protocol, "t", columns, 0.0, duration)
        t = np.repeat(duration[:, None], turns.counts.max() + 2, axis=1)
        t[:, 0], t[:, 1:][np.arange(t.shape[1] - 1) < turns.counts[:, None]] = 0.0, turns.places
        return Knots(t, curve_at(system, columns, t), turns.status)
    assert not isinstance(protocol, Stages)
    periods = np.full(sets, _periods(protocol, columns))[:, None]
    within, clear = (
        batched.stack([parse(phase)(columns) for phase in phases], (sets,)).T
        for phases in zip(*PROTOCOLS[protocol].knots, strict=True)
    )
    phases = (np.arange(np.ceil(periods.max()))[:, None] + within[:, None]).reshape(sets, -1)
    first, last = shapes_at(system, columns, sets, np.array([[0.0, 1.0]])).T[:, :, None]
    one_period = np.tile(
        shapes_at(system, {**columns, "n_cycles": 1.0}, sets, clear), phases.shape[1] // clear.shape[1]
    )
    u = np.hstack([np.zeros((sets, 1)), np.fmin(phases / periods, 1), np.ones((sets, 1))])
    return Knots(u, np.hstack([first, np.where(phases < periods, one_period, last), last]), np.full(sets, Status.ok))
