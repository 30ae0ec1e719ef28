"""The shapes of the stimulus at the nodes of a study's steps, and the times at which the state is read."""

from typing import NamedTuple

import numpy as np

from rie_fast.formulas.cache import kernel
from rie_fast.kernels.calls import LANES, Callee
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.loads import Protocol, Readings
from rie_fast.kernels.search.turns import move_readings
from rie_fast.loading import protocols, stages
from rie_fast.loading.turning import Columns, Turns, insert_levels
from rie_fast.model.loading import DEFAULT_STEPS, MAX_CYCLES, Record
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

Steps = int | str | None  # a count, "exact", or None for a record's own nodes

SINCE = "#since"  # among the values: what is added to each time at which the state is read
NO_READINGS = Readings(np.empty((0, 0), np.int64), np.empty((0, 0)), np.empty((0, 0)))
ALL_MADE = Protocol(Callee.of(np.empty((0, 0))), np.empty(0), np.empty(0, np.int64))
NO_RATES, _EQUAL_RATES, _NO_CLOCKS = np.empty((1, 0)), np.ones((1, 1)), np.empty((0, 0))
_JUST_BEFORE = 1 - 4 * NOISE


class Shapes(NamedTuple):
    """A row for each distinct shape. `rates` and `protocol` are as in `kernels.loads.Loadings`."""

    values: np.ndarray
    status: np.ndarray
    rates: np.ndarray
    readings: Readings = NO_READINGS
    protocol: Protocol = ALL_MADE
    clocks: np.ndarray = _NO_CLOCKS  # the time at each node, for a trajectory through stages

    def of_each(self, which: np.ndarray, scales: np.ndarray) -> "Shapes":
        """The stimulus itself, with a row for each loading."""
        readings, scales = self.readings, scales[:, None]
        if readings.nodes.size:
            readings = Readings(readings.nodes[which], readings.shares[which], readings.shapes[which] * scales)
        rates = self.rates[which] if len(self.rates) > 1 else self.rates
        return Shapes(self.values[which] * scales, self.status[which], rates, readings, clocks=self.clocks)

    def through(self, levels: Turns) -> "Shapes":
        """With a node wherever each row passes one of its levels."""
        values, places = insert_levels(self.values, levels)
        readings, rates, clocks = self.readings, self.rates, self.clocks
        if readings.nodes.size:
            readings = Readings(readings.nodes.copy(), readings.shares.copy(), readings.shapes)
            kernel(move_readings)(places, readings.nodes, readings.shares)
        if rates.size:
            parents = np.maximum(np.ceil(places[:, 1:]).astype(int) - 1, 0)
            rates = np.take_along_axis(rates, parents, 1) / np.diff(places)
        if clocks.size:
            clocks = np.interp(places, np.arange(clocks.size), clocks.ravel())
        status = np.where(self.status == Status.ok, levels.status, self.status)
        return Shapes(values, status, rates, readings, clocks=clocks)


def node_count(system: System, steps: Steps, values: Columns) -> int:
    """About how many nodes a shape has."""
    if isinstance(system.protocol, Stages):
        shared = steps * (2 if system.marks else 1) if isinstance(steps, int) else 0
        return stages.step_count(system.protocol, values, shared) + 1
    if isinstance(steps, int):
        return steps + 1
    if isinstance(system.protocol, Record):
        return len(system.protocol.t)
    if not isinstance(system.protocol, str):
        return DEFAULT_STEPS
    periods = values.get("n_cycles", 1.0)
    periods = periods.max() if isinstance(periods, np.ndarray) else periods
    return 2 * int(periods if 0 < periods < MAX_CYCLES else MAX_CYCLES) + 3


def staged_shapes(
    system: System, steps: int, columns: Columns, sets: int, times: np.ndarray | None = None, edge_steps: int = 0,
    clocks: bool = False,
) -> Shapes:  # fmt: skip
    """Coupled marks depend on the whole path of the load, so their edges get as many steps as their stages."""
    assert isinstance(system.protocol, Stages)
    at, since = ((), 0.0) if times is None else (times, columns[SINCE])
    edge_steps = steps if system.marks else edge_steps
    layout, readings = stages.nodes_of(system.protocol, columns, sets, steps, edge_steps, at, since, clocks)
    return Shapes(layout.shapes, np.full(sets, Status.ok), layout.rates, readings, clocks=layout.clocks)


def make_shapes(
    system: System, steps: Steps, columns: Columns, sets: int, times: np.ndarray | None, lazy: bool
) -> Shapes:
    """`times` rise. With them, `columns` must hold the protocol's duration and SINCE too.

    With `lazy`, the kernels may be left to make the shapes.
    """
    protocol = system.protocol
    if isinstance(protocol, Stages):
        return staged_shapes(system, steps if isinstance(steps, int) else 0, columns, sets, times)
    if lazy and isinstance(steps, int) and not isinstance(protocol, Record):
        function, parameters = protocols.shape_function(protocol, columns, steps)
        room = np.empty((min(sets, LANES), steps + 1))
        maker = Protocol(function.callee(parameters, (sets,)), np.arange(steps + 1.0), np.full(len(room), -1))
        shapes = Shapes(room, np.full(sets, Status.ok), _EQUAL_RATES, protocol=maker)
    elif isinstance(steps, int):
        values = protocols.shapes_at(system, columns, sets, np.arange(steps + 1.0)[None], steps)
        shapes = Shapes(values, np.full(sets, Status.ok), _EQUAL_RATES)
    else:
        knots = protocols.knots(system, columns, sets)
        with np.errstate(divide="ignore"):  # an instant change has an infinite rate
            rates = 1 / np.diff(protocol.t)[None] if steps is None and isinstance(protocol, Record) else NO_RATES
        shapes = Shapes(knots.shapes, knots.status, rates)
    if times is None:
        return shapes

    if isinstance(protocol, Record):  # its one shape serves every SINCE
        shapes = shapes._replace(values=np.resize(shapes.values, (sets, shapes.values.shape[1])))
        shapes = shapes._replace(status=np.resize(shapes.status, sets))
        if not isinstance(steps, int):
            return shapes._replace(readings=_in_a_record(protocol, columns, sets, times))
    u, at_times = _shares_of_the_whole(system, columns, sets, times), shapes_at_times(system, columns, sets, times)
    if isinstance(steps, int):
        nodes = np.maximum(np.ceil(u * steps).astype(np.int64) - 1, 0)
        return shapes._replace(readings=Readings(nodes, u * steps - nodes, at_times))
    # Between two knots only the stimulus tells how far a time has come, as that is how the load's turns are placed.
    order = np.argsort(np.hstack([u, knots.u]), axis=1, kind="stable")
    nodes = np.maximum(np.argsort(order, axis=1)[:, : len(times)] - np.arange(len(times)) - 1, 0)
    before, after = (np.take_along_axis(knots.shapes, nodes + n, 1) for n in (0, 1))
    shares = np.clip(np.nan_to_num((at_times - before) / (after - before)), 0, 1)
    return shapes._replace(readings=Readings(np.ascontiguousarray(nodes), shares, at_times))


def shapes_at_times(system: System, columns: Columns, sets: int, times: np.ndarray) -> np.ndarray:
    """Each shape at these rising times since its own SINCE, and just before any instant change there."""
    if isinstance(system.protocol, Stages):
        return stages.nodes_of(system.protocol, columns, sets, times=times, since=columns[SINCE])[1].shapes
    if isinstance(system.protocol, Record):
        return _in_a_record(system.protocol, columns, sets, times).shapes
    return protocols.shapes_at(system, columns, sets, _shares_of_the_whole(system, columns, sets, times))


def _shares_of_the_whole(system: System, columns: Columns, sets: int, times: np.ndarray) -> np.ndarray:
    (start, stop), since = system.span(columns), np.full(sets, columns[SINCE])[:, None]
    u = np.clip(np.nan_to_num((times + since - start) / (np.full(sets, stop) - start)[:, None]), 0, 1)
    square = np.full(sets, columns["rise"] == 0 if system.protocol == "pulses" else False)
    return np.where(square[:, None], u * _JUST_BEFORE, u)


def _in_a_record(record: Record, columns: Columns, sets: int, times: np.ndarray) -> Readings:
    since = np.full(sets, columns[SINCE])[:, None]
    t, rounding = times + since, NOISE * (abs(times) + abs(since))
    nodes = np.clip(np.searchsorted(record.t, t - rounding) - 1, 0, len(record.t) - 2)
    (begin, end), (before, after) = ((column[nodes], column[nodes + 1]) for column in (record.t, record.S))
    shares = np.clip(np.nan_to_num((t - begin) / (end - begin), posinf=0.0), 0, 1)
    return Readings(nodes, shares, np.where(shares == 1, after, before + (after - before) * shares))
