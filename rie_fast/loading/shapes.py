"""The shapes of the stimulus at the nodes of a study's steps, and the times at which the state is read."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES, Callee
from rie_fast.kernels.loads import Protocol, Readings
from rie_fast.loading import protocols
from rie_fast.loading.turning import Columns, Turns, insert_levels
from rie_fast.model.loading import DEFAULT_STEPS, MAX_CYCLES, Record
from rie_fast.model.outputs import Status
from rie_fast.model.system import System

Steps = int | str | None  # a count, "exact", or None for a record's own nodes

NO_READINGS = Readings(np.empty((0, 0), np.int64), np.empty((0, 0)), np.empty((0, 0)))
ALL_MADE = Protocol(Callee.of(np.empty((0, 0))), np.empty(0), np.empty(0, np.int64))


class Shapes(NamedTuple):
    """A row for each distinct shape. `rates` and `protocol` are as in `kernels.loads.Loadings`."""

    values: np.ndarray
    status: np.ndarray
    rates: np.ndarray
    readings: Readings = NO_READINGS
    protocol: Protocol = ALL_MADE

    def of_each(self, which: np.ndarray, scales: np.ndarray) -> "Shapes":
        """The stimulus itself, with a row for each loading."""
        readings, scales = self.readings, scales[:, None]
        if readings.nodes.size:
            readings = Readings(readings.nodes[which], readings.shares[which], readings.shapes[which] * scales)
        return Shapes(self.values[which] * scales, self.status[which], self.rates, readings)

    def through(self, levels: Turns) -> "Shapes":
        """With a node wherever each row passes one of its levels."""
        values, places = insert_levels(self.values, levels)
        readings = self.readings
        if readings.nodes.size:
            nodes = (places[:, None, :] < readings.nodes[:, :, None]).sum(axis=2)
            readings = readings._replace(nodes=nodes)
        return Shapes(values, np.where(self.status == Status.ok, levels.status, self.status), self.rates, readings)


def node_count(system: System, steps: Steps, values: Columns) -> int:
    """About how many nodes a shape has."""
    if isinstance(steps, int):
        return steps + 1
    if isinstance(system.protocol, Record):
        return len(system.protocol.t)
    if not isinstance(system.protocol, str):
        return DEFAULT_STEPS
    periods = values.get("n_cycles", 1.0)
    periods = periods.max() if isinstance(periods, np.ndarray) else periods
    return 2 * int(periods if 0 < periods < MAX_CYCLES else MAX_CYCLES) + 3


def make_shapes(
    system: System, steps: Steps, columns: Columns, sets: int, times: np.ndarray | None, lazy: bool
) -> Shapes:
    """`times` rise, and lie within the protocol. With them, `columns` must hold its duration too.

    With `lazy`, the kernels may be left to make the shapes.
    """
    if lazy and isinstance(steps, int) and not isinstance(system.protocol, Record):
        function, parameters = protocols.shape_function(system.protocol, columns, steps)
        room = np.empty((min(sets, LANES), steps + 1))
        protocol = Protocol(function.callee(parameters, (sets,)), np.arange(steps + 1.0), np.full(len(room), -1))
        shapes = Shapes(room, np.full(sets, Status.ok), np.ones(1), protocol=protocol)
    elif isinstance(steps, int):
        values = protocols.shapes_at(system, columns, sets, np.arange(steps + 1.0)[None], steps)
        shapes = Shapes(values, np.full(sets, Status.ok), np.ones(1))
    else:
        knots, record = protocols.knots(system, columns, sets), system.protocol
        with np.errstate(divide="ignore"):  # an instant change has an infinite rate
            rates = 1 / np.diff(record.t) if steps is None and isinstance(record, Record) else np.empty(0)
        shapes = Shapes(knots.shapes, knots.status, rates)
    if times is None:
        return shapes

    start, stop = protocols.span(system, columns)
    u = np.clip((times - start) / (np.full(sets, stop) - start)[:, None], 0, 1)
    at_times = protocols.shapes_at(system, columns, sets, u)
    if steps == "exact":  # the times become nodes, so that the load is monotone up to each
        order = np.argsort(np.hstack([knots.u, u]), axis=1, kind="stable")
        values = np.take_along_axis(np.hstack([knots.shapes, at_times]), order, 1)
        nodes = np.ascontiguousarray(np.argsort(order, axis=1)[:, knots.u.shape[1] :])
        return shapes._replace(values=values, readings=Readings(nodes, np.zeros_like(u), at_times))
    count = shapes.values.shape[1] - 1
    places = u * count if isinstance(steps, int) else np.interp(u, knots.u[0], np.arange(count + 1))
    nodes = np.minimum(np.nan_to_num(places).astype(np.int64), count - 1)
    return shapes._replace(readings=Readings(nodes, places - nodes, at_times))
