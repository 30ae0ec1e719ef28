"""The shapes of the stimulus at the nodes of a study's steps, and the times at which the state is read."""

from typing import NamedTuple

import numpy as np

from rie_fast.formulas.cache import kernel
from rie_fast.kernels.calls import Callee
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.loads import Loadings, Readings, Source
from rie_fast.kernels.stages import Knots, locate, write_out
from rie_fast.loading import protocols, stages
from rie_fast.loading.turning import Columns
from rie_fast.model.loading import DEFAULT_STEPS, MAX_CYCLES, PROTOCOLS, Record
from rie_fast.model.outputs import Status
from rie_fast.model.parameters import SAME_TIME
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

Steps = int | str | None  # a count, "exact", or None for a record's own nodes

SINCE = "#since"  # among the values: what is added to each time at which the state is read
_NOTHING, _EQUAL_RATES = np.empty((0, 0)), np.ones((1, 1))
NO_READINGS = Readings(np.empty((0, 0), np.int64), _NOTHING, _NOTHING)
_ALL_MADE = Source(Callee.of(_NOTHING), np.empty(0), Knots(*[_NOTHING] * 4), np.empty(0, np.int64))
_JUST_BEFORE = 1 - 4 * NOISE


class Shapes(NamedTuple):
    """A row for each distinct shape, as in `kernels.loads.Loadings`. With a `source`, the rows have yet to be made."""

    values: np.ndarray
    status: np.ndarray
    rates: np.ndarray
    clocks: np.ndarray = _NOTHING  # at each node, unless the steps are equal: see `protocols.Knots`
    source: Source = _ALL_MADE

    @classmethod
    def at_clocks(cls, values: np.ndarray, status: np.ndarray, clocks: np.ndarray) -> "Shapes":
        with np.errstate(divide="ignore"):  # an instant change has an infinite rate
            return cls(values, status, 1 / np.diff(clocks), clocks)

    @property
    def lazy(self) -> bool:
        return self.source is not _ALL_MADE

    def loadings(self, table: np.ndarray, exact: bool, response: Callee) -> Loadings:
        """What the kernels write to is new, so that threads can share these shapes."""
        if not self.lazy:
            return Loadings(table, self.values, self.rates, exact, response, self.source)
        function = self.source.function._replace(room=np.zeros_like(self.source.function.room))
        source = self.source._replace(function=function, made=np.full(1, -1))
        return Loadings(table, np.empty_like(self.values), self.rates.copy(), exact, response, source)

    def written_out(self) -> "Shapes":
        """With every node of stages."""
        if not len(self.source.knots.values):
            return self
        sets, nodes = len(self.status), self.values.shape[1]
        values, rates, clocks = np.empty((sets, nodes)), np.empty((sets, nodes - 1)), np.empty((sets, nodes))
        kernel(write_out)(self.source.knots, values, rates, clocks)
        return Shapes(values, self.status, rates, clocks)

    def of_each(self, which: np.ndarray, scales: np.ndarray) -> "Shapes":
        """The stimulus itself, with a row for each loading."""
        values, status, rates, clocks = (rows[which % len(rows)] for rows in self.written_out()[:4])
        return Shapes(values * scales[:, None], status, rates, clocks)


def node_count(system: System, steps: Steps, values: Columns) -> int:
    """About how many nodes a shape has."""
    protocol, count = system.protocol, steps if isinstance(steps, int) else 0
    if isinstance(protocol, Stages):
        return count * (2 if system.marks else 1) + stages.stretch_count(protocol, values) + 1
    if count:
        return count + 1
    if isinstance(protocol, Record):
        return len(protocol.t)
    if not isinstance(protocol, str):
        return DEFAULT_STEPS
    periods = values.get("n_cycles", 1.0)
    periods = periods.max() if isinstance(periods, np.ndarray) else periods
    return len(PROTOCOLS[protocol].knots) * int(periods if 0 < periods < MAX_CYCLES else MAX_CYCLES) + 3


def make_shapes(system: System, steps: Steps, columns: Columns, sets: int, lazy: bool, edge_steps: int = 0) -> Shapes:
    """With `lazy`, the kernels may be left to make the rows. `edge_steps` are shared among the edges of stages."""
    protocol, ok = system.protocol, np.full(sets, Status.ok)
    if isinstance(protocol, Stages):
        count = steps if isinstance(steps, int) else 0
        # Coupled marks depend on the whole path of the load, so their edges get as many steps as their stages.
        edge_steps = (count if system.marks else edge_steps) if protocol.holds else 0
        knots = stages.knots_of(protocol, columns, sets, count, edge_steps)
        if not count:
            return Shapes(knots.values, ok, knots.rates, knots.clocks)
        total = count + edge_steps + knots.rates.shape[1]
        shapes = Shapes(np.empty((1, total + 1)), ok, np.empty((1, total)), source=_ALL_MADE._replace(knots=knots))
        return shapes if lazy else shapes.written_out()
    if isinstance(steps, int) and lazy and not isinstance(protocol, Record):
        function, parameters = protocols.shape_function(protocol, columns, steps)
        source = _ALL_MADE._replace(function=function.callee(parameters, (sets,)), numbers=np.arange(steps + 1.0))
        return Shapes(np.empty((1, steps + 1)), ok, _EQUAL_RATES, source=source)
    if isinstance(steps, int):
        shapes = Shapes(
            protocols.shapes_at(system, columns, sets, np.arange(steps + 1.0)[None], steps), ok, _EQUAL_RATES
        )
    else:
        clocks, values, status = protocols.knots(system, columns, sets)
        shapes = Shapes.at_clocks(values, status, clocks)
    if len(shapes.values) < sets:  # a record, whose one shape serves every SINCE
        shapes = shapes._replace(values=shapes.values.repeat(sets, axis=0), status=ok)
    return shapes


def clocks_at(system: System, columns: Columns, sets: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each shape's clock at some times since its own SINCE, and the rounding of that."""
    since = np.full(sets, columns[SINCE])[:, None]
    share = SAME_TIME if isinstance(system.protocol, Stages) else 4 * NOISE
    unit = np.full(sets, columns["T"] if isinstance(system.protocol, str) else 1.0)[:, None]
    return (times + since) / unit, share * (abs(times) + abs(since)) / unit


def _located(clocks: np.ndarray, at: np.ndarray, roundings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps, shares = np.empty(at.shape, np.int64), np.empty(at.shape)
    kernel(locate)(clocks, at, roundings, steps, shares)
    return steps, shares


def between(rows: np.ndarray, steps: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each row at some shares of some of its steps, in a straight line that meets both nodes exactly."""
    before, after = (np.take_along_axis(rows, steps + n, 1) for n in (0, 1))
    return np.where(shares == 1, after, before + (after - before) * shares)


def read(system: System, shapes: Shapes, columns: Columns, times: np.ndarray) -> Readings:
    """Where some rising times fall among the steps. `columns` must hold the protocol's duration and SINCE too."""
    sets, knots = len(shapes.status), shapes.source.knots
    at_times = shapes_at_times(system, columns, sets, times)
    if shapes.clocks.size:
        return Readings(*_located(shapes.clocks, *clocks_at(system, columns, sets, times)), at_times)
    first, counts = np.zeros((), np.int64), np.array(shapes.values.shape[1] - 1.0)
    if knots.clocks.size:
        stretches, shares = _located(knots.clocks, *clocks_at(system, columns, sets, times))
        counts = np.take_along_axis(knots.counts, stretches, 1)
        first = (np.take_along_axis(knots.counts.cumsum(axis=1), stretches, 1) - counts).astype(np.int64)
    else:
        shares = _shares_of_the_whole(system, columns, sets, times)
    whole = np.maximum(np.ceil(shares * counts).astype(np.int64) - 1, 0)
    return Readings(first + whole, shares * counts - whole, at_times)


def shapes_at_times(system: System, columns: Columns, sets: int, times: np.ndarray) -> np.ndarray:
    """Each shape at these rising times since its own SINCE, and just before any instant change there."""
    if isinstance(system.protocol, Stages):
        values, clocks, *_ = stages.knots_of(system.protocol, columns, sets)
    elif isinstance(system.protocol, Record):
        clocks, values, _ = protocols.knots(system, columns, sets)
    else:
        return protocols.shapes_at(system, columns, sets, _shares_of_the_whole(system, columns, sets, times))
    return between(values, *_located(clocks, *clocks_at(system, columns, sets, times)))


def _shares_of_the_whole(system: System, columns: Columns, sets: int, times: np.ndarray) -> np.ndarray:
    (start, stop), since = system.span(columns), np.full(sets, columns[SINCE])[:, None]
    u = np.clip(np.nan_to_num((times + since - start) / (np.full(sets, stop) - start)[:, None]), 0, 1)
    square = np.full(sets, columns["rise"] == 0 if system.protocol == "pulses" else False)
    return np.where(square[:, None], u * _JUST_BEFORE, u)
