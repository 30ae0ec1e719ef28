"""The loadings of a tile, as the kernels of both engines take them."""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate.tiles import Shape, Tile, Values, contents, flat, numbers
from rie_fast.formulas import batched
from rie_fast.formulas.cache import kernel
from rie_fast.kernels import loads as row
from rie_fast.kernels.calls import tabulate
from rie_fast.kernels.loads import Loadings, Readings
from rie_fast.loading import protocols, refining
from rie_fast.loading.shapes import NO_READINGS, SINCE, Shapes, Steps, clocks_at, make_shapes, node_count, read
from rie_fast.loading.turning import Columns, Turns, monotone_above, pick, turn_counts, turning_points
from rie_fast.model.loading import DEFAULT_STEPS, Record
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

    def of_each(self, rows: np.ndarray) -> np.ndarray:
        """From a row for each shape, or one for all, to one for each loading."""
        return rows[self.of_marks[0].table[row.SHAPE].astype(np.int64) % len(rows)]

    def readings_of_each(self) -> Readings:
        return Readings(*(self.of_each(rows) if rows.size else rows for rows in self.readings))

    def stimuli(self) -> np.ndarray:
        """S by loading and node. Here and in `at_nodes`, the shapes must all have been made."""
        return self.of_each(self.of_marks[0].shapes) * self.of_marks[0].table[row.SCALE, :, None]

    def at_nodes(self) -> np.ndarray:
        """ℓ by mark, loading and node."""
        table, shapes = self.of_marks[0].table, self.of_marks[0].shapes
        ell = np.empty((len(self.of_marks), table.shape[1], shapes.shape[1]))
        for loadings, rows in zip(self.of_marks, ell, strict=True):
            kernel(tabulate)(loadings.response, shapes, table[row.SHAPE].astype(np.int64), table[row.SCALE], rows)
        return ell


class Nodes(NamedTuple):
    """How the nodes differ from those that the study asks for.

    With `parts`, every turn of the load and every time that is read is a node too, and each step is then cut into so
    many. The exact limit starts from the default count of steps.
    """

    parts: int = 0
    edge_steps: int = 0  # shared out among the instant changes of one mark's stages
    whole: bool = False  # the caller needs every row, so none is left for the kernels to make


class Loader:
    """It keeps the last shapes, since one tile or call after another often has the same."""

    def __init__(self, system: System, nodes: Nodes) -> None:
        self.system, self._responses = system, [batched.values(load, "S") for load in system.loads]
        self._nodes, self._staged = nodes, isinstance(system.protocol, Stages)
        self._lazy = not (system.marks or nodes.whole or nodes.parts)
        searched = range(len(system.loads)) if nodes.parts or not system.marks else ()
        self._turning = [mark for mark in searched if monotone_above(system, mark) > -np.inf]
        shaping = protocols.shaping_names(system)
        # Each is without times, and then with them.
        self._shaping = shaping, tuple(dict.fromkeys((*shaping, *system.timing_names, SINCE)))
        self.names = system.loading_names, (*system.loading_names, SINCE)
        self._last: tuple[Any, Any] = None, None

    def limits(self, values: Values, times: np.ndarray | None) -> list[tuple[tuple[str, ...], int]]:
        """The parameters whose distinct values each take a row of nodes, and how many of those a tile may hold."""
        system, steps, timed = self.system, values["steps"], times is not None
        steps = int(steps.max()) if isinstance(steps, np.ndarray) else steps
        readings, parts = 0 if times is None else len(times), self._nodes.parts
        nodes = node_count(system, steps, values)
        if parts:
            nodes = parts * (max(nodes, DEFAULT_STEPS) + node_count(system, "exact", values) + readings)
        # Some drivers and searches need a row for each loading, and not only for each shape.
        each = not self._lazy or (self._turning and (steps == "exact" or self._staged))
        each = each or (steps == "exact" and np.any(values["epsilon"]))
        if isinstance(steps, int) and not (each or isinstance(system.protocol, Record)):  # the kernels make the rows
            nodes = max(node_count(system, "exact", values) if self._staged else 0, _TILE_NODES // _TILE_LAZY)
        most = _TILE_NODES // (nodes * (1 + self._staged) + 3 * readings + 16)
        limits = [(self.names[timed] if each else self._shaping[timed], most)]
        if system.marks and isinstance(system.protocol, Stages):  # steps that only fill a row would stir a last bit
            limits.append((system.protocol.repeat.names, 1))
        return limits

    def _shapes(self, steps: Steps, columns: Columns, sets: int, times: np.ndarray | None) -> tuple[Shapes, Readings]:
        key, (last_key, found) = (steps, contents(columns, times)), self._last
        if key != last_key:
            if self._nodes.parts:
                steps = (steps if isinstance(steps, int) else DEFAULT_STEPS) if self._staged else "exact"
            shapes = make_shapes(self.system, steps, columns, sets, self._lazy, self._nodes.edge_steps)
            found = shapes, NO_READINGS if times is None else read(self.system, shapes, columns, times)
            self._last = key, found
        return found

    def __call__(self, tile: Tile, times: np.ndarray | None, sparse: bool = False) -> Loads:
        """`sparse` says that the loads at the turning nodes would do, and that time does not matter."""
        system, values, names = self.system, tile.values, self._shaping[times is not None]
        steps = values["steps"].item() if "steps" in tile.spans else values["steps"]
        shape, over = tile.span(self.names[times is not None]), tile.span(names)
        shapes, readings = self._shapes(steps, flat(values, names, over), math.prod(over), times)
        start, stop = system.span(values) if not self._staged else (0.0, 1.0)
        if shapes.clocks.size or self._staged:
            rate = 1 / stop if isinstance(system.protocol, str) else 1.0
        else:
            rate = steps / (stop - start)
        rows = [numbers(over), protocols.scale(system, values), rate, shapes.status.reshape(over), not self._turning]
        table, exact = batched.stack(rows, shape), steps == "exact"

        adding = exact or self._staged or self._nodes.parts > 0
        turns = self._turns(tile, shape, shapes, table, names, adding) if sparse or adding else []
        if turns or self._nodes.parts:
            columns = flat(values, self.names[times is not None], shape)
            shapes = self._refined(shapes, table, turns, steps, columns, times, sparse and times is None)
            if times is not None:
                # A loading that has gained no node must keep its readings to the bit, whatever its neighbours.
                gained = sum(levels.counts for levels in turns) + np.full(table.shape[1], self._nodes.parts) > 0
                pairs = zip(read(system, shapes, columns, times), readings, strict=True)
                nodes, shares, S = (
                    np.where(gained[:, None], new, old[table[row.SHAPE].astype(int)]) for new, old in pairs
                )
                readings = Readings(nodes, shares, S * table[row.SCALE, :, None])
            table[row.SHAPE], table[row.SCALE], table[row.STATUS] = np.arange(table.shape[1]), 1.0, shapes.status
        of_marks = [shapes.loadings(table, exact, response.callee(values, shape)) for response in self._responses]
        return Loads(shape, of_marks, readings, shapes.clocks)

    def _turns(
        self, tile: Tile, shape: Shape, shapes: Shapes, table: np.ndarray, names: tuple[str, ...], adding: bool
    ) -> list[Turns]:
        """Mark the loadings whose response is monotone. With `adding`, find the stimuli at which the others turn."""
        if not self._turning:
            return []
        system, found = self.system, []
        which, peaks = table[row.SHAPE].astype(int), shapes.values
        if shapes.lazy and self._staged:
            peaks = shapes.source.knots.values
        elif shapes.lazy:
            knots = protocols.knots(system, flat(tile.values, names, tile.span(names)), len(shapes.status))
            peaks = np.where(knots.status[:, None] == Status.ok, knots.shapes, np.nan)
        ends = peaks.min(axis=1)[which] * table[row.SCALE], peaks.max(axis=1)[which] * table[row.SCALE]
        low, high = np.minimum(*ends), np.maximum(*ends)
        for mark in self._turning:
            columns = flat(tile.values, (name for name in system.loads[mark].names if name != "S"), shape)
            table[row.MONOTONE] = turn_counts(system, mark, columns, low, high) == 0
            if adding and (unsure := np.flatnonzero(table[row.MONOTONE] == 0)).size:
                turns = turning_points(system.loads[mark], "S", pick(columns, unsure), low[unsure], high[unsure])
                counts, status = np.zeros(len(which), np.int64), np.full(len(which), Status.ok)
                counts[unsure], status[unsure] = turns.counts, turns.status
                found.append(Turns(turns.places, np.cumsum(counts), status))
        return found

    def _refined(
        self, shapes: Shapes, table: np.ndarray, turns: list[Turns], steps: Steps, columns: Columns,
        times: np.ndarray | None, timeless: bool,
    ) -> Shapes:  # fmt: skip
        """The stimulus of each loading, with the nodes that it lacks."""
        system, scales, parts = self.system, table[row.SCALE].copy(), self._nodes.parts

        def along(clocks: np.ndarray) -> np.ndarray:
            return scales[:, None] * protocols.curve_at(system, columns, clocks)

        curve = along if protocols.is_curved(system) and not timeless else None
        shapes = shapes.of_each(table[row.SHAPE].astype(int), scales)
        for levels in turns:
            shapes = refining.through(shapes, levels, curve)
        if parts and steps is not None and not self._staged:
            count = steps if isinstance(steps, int) else DEFAULT_STEPS
            u = np.arange(count + 1) / count
            shapes = refining.with_clocks(shapes, shapes.clocks[:, :1] * (1 - u) + shapes.clocks[:, -1:] * u, curve)
        if parts and times is not None:
            shapes = refining.with_clocks(shapes, clocks_at(system, columns, len(scales), times)[0], curve)
        return refining.subdivided(shapes, parts, curve) if parts > 1 else shapes
