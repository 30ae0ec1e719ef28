"""The loadings of a tile, as the kernels of both engines take them."""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.evaluate.tiles import Shape, Tile, flat, numbers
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
        self.system, self._last = system, (None, None)
        self._responses = [batched.values(load, "S") for load in system.loads]

    def _shaping(self, timed: bool) -> tuple[str, ...]:
        return protocols.shaping_names(self.system) + ("T",) * (timed and isinstance(self.system.protocol, str))

    def limit(self, values: Any, timed: bool) -> tuple[tuple[str, ...], int]:
        """The parameters whose distinct values each take a row of nodes, and how many of those a tile may hold."""
        system, counts = self.system, np.ravel(values["steps"]).tolist()
        own_nodes = system.marks or (counts == ["exact"] and monotone_above(system, 0) > -np.inf)
        nodes = max(node_count(system, steps, values) for steps in counts)
        most = _TILE_NODES // (nodes + 16)
        if most >= LANES and isinstance(counts[0], int) and not system.marks:
            most = _TILE_LAZY  # the kernels make the shapes, and hold those of their lanes alone
        return system.loading_names if own_nodes else self._shaping(timed), most

    def _shapes(self, tile: Tile, steps: Steps, times: np.ndarray | None, lazy: bool) -> tuple[Shape, Shapes]:
        names = self._shaping(times is not None)
        shape = tile.span(names)
        columns = flat(tile.values, names, shape)
        key = steps, [np.asarray(column).tobytes() for column in (*columns.values(), () if times is None else times)]
        last_key, shapes = self._last
        if shapes is None or key != last_key:
            shapes = make_shapes(self.system, steps, columns, math.prod(shape), times, lazy)
            if shapes.protocol is ALL_MADE:  # the kernels write to the others, so threads cannot share them
                self._last = key, shapes  # type: ignore[assignment]
        return shape, shapes

    def __call__(self, tile: Tile, times: np.ndarray | None, sparse: bool, given: Shapes | None = None) -> Loads:
        """`sparse` says that the loads at the turning nodes would do. `given` replaces the stimulus of one point."""
        system, values, steps = self.system, tile.values, np.asarray(tile.values["steps"]).item()
        shape = tile.span((*system.loading_names, *self._shaping(times is not None)))
        over, shapes = self._shapes(tile, steps, times, not system.marks) if given is None else (shape, given)
        start, stop = protocols.span(system, values)
        pace = steps / (stop - start) if isinstance(steps, int) else 1.0
        scale = protocols.scale(system, values) if given is None else 1.0
        table = batched.stack([numbers(over), scale, pace, shapes.status.reshape(over), 0.0], shape)
        if given is None and (sparse or steps == "exact") and not system.marks:
            shapes = self._find_turns(tile, shape, shapes, table, self._shaping(times is not None), steps == "exact")
        responses = (response.callee(values, shape) for response in self._responses)
        return Loads(
            shape,
            [Loadings(table, shapes.values, shapes.rates, r, shapes.protocol) for r in responses],
            shapes.readings,
        )

    def _find_turns(
        self, tile: Tile, shape: Shape, shapes: Shapes, table: np.ndarray, names: tuple[str, ...], exact: bool
    ) -> Shapes:
        """Mark the loadings whose response is monotone. In the exact limit, the others get nodes where it turns."""
        system = self.system
        if monotone_above(system, 0) == -np.inf:
            table[row.MONOTONE] = 1.0
            return shapes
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


def check_times(system: System, values: Any, times: np.ndarray) -> None:
    start, stop = protocols.span(system, values)
    if times.ndim != 1 or not times.size or not start <= times.min() <= times.max() <= np.min(stop):
        raise StudyError(f"times: give a list of times within the protocol, from {start:g} to {np.min(stop):g}.")
