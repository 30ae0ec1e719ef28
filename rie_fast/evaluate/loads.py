"""The loadings of a tile, as the kernels of both engines take them."""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate.tiles import Shape, Tile, Values, contents, flat, numbers
from rie_fast.formulas import batched
from rie_fast.formulas.parse import Formula
from rie_fast.kernels import loads as row
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.loads import Loadings, Readings
from rie_fast.loading import protocols
from rie_fast.loading.shapes import ALL_MADE, SINCE, Shapes, Steps, make_shapes, node_count
from rie_fast.loading.turning import Turns, monotone, monotone_above, pick, turning_points
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

_TILE_NODES = 2**20  # of all the rows of nodes that are held at once
_TILE_LAZY = 4096


class Loads(NamedTuple):
    shape: Shape  # over which the loading varies
    of_marks: list[Loadings]
    readings: Readings
    clocks: np.ndarray  # see `Shapes`


class Loader:
    """It keeps the last shapes, since one tile or call after another often has the same."""

    def __init__(self, system: System) -> None:
        self.system, self._responses = system, [batched.values(load, "S") for load in system.loads]
        self._may_turn = not system.marks and monotone_above(system, 0) > -np.inf
        shaping = protocols.shaping_names(system)
        # Each is without times, and then with them.
        self._shaping = shaping, tuple(dict.fromkeys((*shaping, *system.timing_names, SINCE)))
        self.names = system.loading_names, (*system.loading_names, SINCE)
        self._staged = isinstance(system.protocol, Stages)
        self._last: tuple[Any, Any] = None, None

    def limits(self, values: Values, times: np.ndarray | None) -> list[tuple[tuple[str, ...], int]]:
        """The parameters whose distinct values each take a row of nodes, and how many of those a tile may hold."""
        system, steps, timed = self.system, values["steps"], times is not None
        steps = int(steps.max()) if isinstance(steps, np.ndarray) else steps
        readings = 0 if times is None else 3 * len(times)
        most = _TILE_NODES // (node_count(system, steps, values) * (1 + self._staged) + readings + 16)
        if system.marks and isinstance(system.protocol, Stages):  # steps that only fill a row would stir a last bit
            return [(self.names[timed], most), (system.protocol.repeat.names, 1)]
        if system.marks or (self._may_turn and (steps == "exact" or self._staged)):
            return [(self.names[timed], most)]
        # With a count of steps the kernels make the shapes, and hold only those of their lanes.
        lazy = most >= LANES and isinstance(steps, int) and isinstance(system.protocol, str | Formula)
        return [(self._shaping[timed], min(_TILE_LAZY, _TILE_NODES // (readings + 1)) if lazy else most)]

    def _shapes(self, tile: Tile, names: tuple[str, ...], steps: Steps, times: np.ndarray | None) -> Shapes:
        shape = tile.span(names)
        columns = flat(tile.values, names, shape)
        key, (last_key, shapes) = (steps, contents(columns, times)), self._last
        if key != last_key:
            shapes = make_shapes(self.system, steps, columns, math.prod(shape), times, lazy=not self.system.marks)
            if shapes.protocol is ALL_MADE:  # the kernels write to the others, so threads cannot share them
                self._last = key, shapes
        return shapes

    def __call__(self, tile: Tile, times: np.ndarray | None, sparse: bool, given: Shapes | None = None) -> Loads:
        """`sparse` says that the loads at the turning nodes would do. `given` replaces the stimulus of one point."""
        system, values, names = self.system, tile.values, self._shaping[times is not None]
        steps = values["steps"].item() if "steps" in tile.spans else values["steps"]
        shape, over = tile.span(self.names[times is not None]), tile.span(names)
        shapes = given or self._shapes(tile, names, steps, times)
        pace, exact = 1.0, steps == "exact"
        if isinstance(steps, int) and not self._staged:
            start, stop = system.span(values)
            pace = steps / (stop - start)
        scale = 1.0 if given else protocols.scale(system, values)
        table = batched.stack([numbers(over), scale, pace, shapes.status.reshape(over), not self._may_turn], shape)
        if self._may_turn and (self._staged or (not given and (sparse or exact))):
            shapes = self._find_turns(tile, shape, shapes, table, names, exact or self._staged)
        responses = [response.callee(values, shape) for response in self._responses]
        of_marks = [Loadings(table, shapes.values, shapes.rates, exact, f, shapes.protocol) for f in responses]
        return Loads(shape, of_marks, shapes.readings, shapes.clocks)

    def _find_turns(
        self, tile: Tile, shape: Shape, shapes: Shapes, table: np.ndarray, names: tuple[str, ...], adding: bool
    ) -> Shapes:
        """Mark the loadings whose response is monotone. With `adding`, the others get nodes where it turns."""
        system = self.system
        which, scales = table[row.SHAPE].astype(int), table[row.SCALE]
        peaks = shapes.values
        if shapes.protocol is not ALL_MADE:
            knots = protocols.knots(system, flat(tile.values, names, tile.span(names)), len(shapes.status))
            peaks = np.where(knots.status[:, None] == Status.ok, knots.shapes, np.nan)
        ends = peaks.min(axis=1)[which] * scales, peaks.max(axis=1)[which] * scales
        low, high = np.minimum(*ends), np.maximum(*ends)
        columns = flat(tile.values, (name for name in system.loads[0].names if name != "S"), shape)
        table[row.MONOTONE] = monotone(system, columns, low, high)
        if not adding or not (turning := np.flatnonzero(table[row.MONOTONE] == 0)).size:
            return shapes
        found = turning_points(system.loads[0], "S", pick(columns, turning), low[turning], high[turning])
        counts, status = np.zeros(len(which), np.int64), np.full(len(which), Status.ok)
        counts[turning], status[turning] = found.counts, found.status
        shapes = shapes.of_each(which, scales).through(Turns(found.places, np.cumsum(counts), status))
        table[row.SHAPE], table[row.SCALE], table[row.STATUS] = np.arange(len(which)), 1.0, shapes.status
        return shapes
