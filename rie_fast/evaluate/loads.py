"""The loadings of a tile, as the kernels of both engines take them."""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.evaluate.tiles import Shape, Tile, Values, flat, numbers
from rie_fast.formulas import batched
from rie_fast.kernels import loads as row
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.loads import Loadings, Readings
from rie_fast.loading import protocols
from rie_fast.loading.shapes import ALL_MADE, Shapes, Steps, make_shapes, node_count
from rie_fast.loading.turning import Turns, monotone, monotone_above, pick, turning_points
from rie_fast.model.outputs import Status
from rie_fast.model.system import System

_TILE_NODES = 2**20  # of all the rows of nodes that are held at once
_TILE_LAZY = 4096


class Loads(NamedTuple):
    shape: Shape  # over which the loading varies
    of_marks: list[Loadings]
    readings: Readings


class Loader:
    """It keeps the last shapes, since one tile or call after another often has the same."""

    def __init__(self, system: System) -> None:
        self.system, self._responses = system, [batched.values(load, "S") for load in system.loads]
        self._may_turn = not system.marks and monotone_above(system, 0) > -np.inf
        shaping = protocols.shaping_names(system)
        self._shaping = {False: shaping, True: (*shaping, "T") if isinstance(system.protocol, str) else shaping}
        self._last: tuple[Any, Any] = None, None

    def limit(self, values: Values, timed: bool) -> tuple[tuple[str, ...], int]:
        """The parameters whose distinct values each take a row of nodes, and how many of those a tile may hold."""
        system, steps = self.system, values["steps"]
        steps = int(steps.max()) if isinstance(steps, np.ndarray) else steps
        most = _TILE_NODES // (node_count(system, steps, values) + 16)
        if system.marks or (steps == "exact" and self._may_turn):
            return system.loading_names, most
        # With a count of steps the kernels make the shapes, and hold only those of their lanes.
        return self._shaping[timed], _TILE_LAZY if most >= LANES and isinstance(steps, int) else most

    def _shapes(self, tile: Tile, names: tuple[str, ...], steps: Steps, times: np.ndarray | None) -> Shapes:
        shape = tile.span(names)
        columns = flat(tile.values, names, shape)
        key = steps, [np.asarray(column).tobytes() for column in (*columns.values(), () if times is None else times)]
        last_key, shapes = self._last
        if key != last_key:
            shapes = make_shapes(self.system, steps, columns, math.prod(shape), times, lazy=not self.system.marks)
            if shapes.protocol is ALL_MADE:  # the kernels write to the others, so threads cannot share them
                self._last = key, shapes
        return shapes

    def __call__(self, tile: Tile, times: np.ndarray | None, sparse: bool, given: Shapes | None = None) -> Loads:
        """`sparse` says that the loads at the turning nodes would do. `given` replaces the stimulus of one point."""
        system, values, names = self.system, tile.values, self._shaping[times is not None]
        steps = values["steps"].item() if "steps" in tile.spans else values["steps"]
        shape, over = tile.span(system.loading_names), tile.span(names)
        shapes = given or self._shapes(tile, names, steps, times)
        start, stop = protocols.span(system, values)
        pace = steps / (stop - start) if isinstance(steps, int) else 1.0
        scale = 1.0 if given else protocols.scale(system, values)
        table = batched.stack([numbers(over), scale, pace, shapes.status.reshape(over), not self._may_turn], shape)
        if self._may_turn and not given and (sparse or steps == "exact"):
            shapes = self._find_turns(tile, shape, shapes, table, names, steps == "exact")
        responses = [response.callee(values, shape) for response in self._responses]
        of_marks = [Loadings(table, shapes.values, shapes.rates, response, shapes.protocol) for response in responses]
        return Loads(shape, of_marks, shapes.readings)

    def _find_turns(
        self, tile: Tile, shape: Shape, shapes: Shapes, table: np.ndarray, names: tuple[str, ...], exact: bool
    ) -> Shapes:
        """Mark the loadings whose response is monotone. In the exact limit, the others get nodes where it turns."""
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
        if not exact or not (turning := np.flatnonzero(table[row.MONOTONE] == 0)).size:
            return shapes
        found = turning_points(system.loads[0], "S", pick(columns, turning), low[turning], high[turning])
        counts, status = np.zeros(len(which), np.int64), np.full(len(which), Status.ok)
        counts[turning], status[turning] = found.counts, found.status
        shapes = shapes.of_each(which, scales).through(Turns(found.places, np.cumsum(counts), status))
        table[row.SHAPE], table[row.SCALE], table[row.STATUS] = np.arange(len(which)), 1.0, shapes.status
        return shapes


def check_times(system: System, values: Values, times: np.ndarray) -> None:
    start, stop = protocols.span(system, values)
    if times.ndim != 1 or not times.size or not start <= times.min() <= times.max() <= np.min(stop):
        raise StudyError(f"times: give a list of times within the protocol, from {start:g} to {np.min(stop):g}.")
