"""Run the kernels for one mark."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate.loads import Loader, Loads
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.surveys import Surveyor
from rie_fast.evaluate.tiles import Shape, Tile, Values, chosen
from rie_fast.formulas.batched import stack
from rie_fast.formulas.cache import kernel
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.scalar.holds import Schedule, by_holds
from rie_fast.kernels.scalar.lanes import in_lanes
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.readings import Route
from rie_fast.kernels.scalar.runs import by_runs
from rie_fast.kernels.scalar.smooth import Smooth
from rie_fast.kernels.scalar.stepping import TRACED, step_by_step
from rie_fast.kernels.scalar.table import Room
from rie_fast.loading.shapes import NO_READINGS, Shapes
from rie_fast.model.loading import Record
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

_TILE_COLUMNS = 2**15  # of the tables of loadings and of frictions
_FEWEST_NODES_A_RUN = 16  # on average. A noisier load is quicker in lanes, unless it has no more runs than this
_FRICTION = ("rho", "rho_down", "epsilon", "#energetic", "#valid")
_DIAGNOSTICS = {name for name, output in OUTPUTS.items() if output.needs == "newton"}
_ALL, _NO_TRACE = np.empty(0, np.int8), np.empty((0, len(TRACED)))


class _Arguments(NamedTuple):
    """What every driver takes."""

    grid: np.ndarray
    first: int
    landscapes: Landscapes
    loadings: Loadings
    frictions: np.ndarray
    addresses: np.ndarray
    room: Room


class ScalarEngine:
    """With `plain`, every point takes every step."""

    def __init__(self, system: System, search: Mapping[str, float], plain: bool) -> None:
        self.system, self.plain, self._load, self._survey = system, plain, Loader(system), Surveyor(system, search)
        self._kind, self._smooth = self._survey.kind, isinstance(self._survey.kind, Smooth)
        protocol = system.protocol
        self._instants = (isinstance(protocol, Stages) and protocol.holds > 0) or (
            isinstance(protocol, Record) and not np.diff(protocol.t).all()
        )

    def _call(self, driver: Any, *arguments: Any, kind: Any = None) -> Any:
        return kernel(driver)(kind or self._kind, *arguments)

    def run(self, values: Values, points: Shape, results: Results, times: np.ndarray | None, effort: int = 0) -> bool:
        """Fill the results. Returns whether any point failed."""
        if self.system.only_holds and not (
            self.plain or _DIAGNOSTICS & results.arrays.keys() or np.any(values["epsilon"])
        ):
            values = {**values, "steps": "exact"}  # nothing moves within a hold, so its steps would change no bit
        names, whole, failed = self._survey.names, Tile.whole(values, points), 0
        limits = (
            (names, self._survey.most(effort)),
            *self._load.limits(values, times),
            (self._load.names[times is not None], _TILE_COLUMNS),
            (_FRICTION, _TILE_COLUMNS),
        )
        dims = whole.dims(names)
        for _, alike in groupby(whole.cut(limits), lambda tile: [tile.box[d] for d in dims]):
            landscapes = None
            for tile in alike:
                landscapes = landscapes or self._survey(tile.values, tile.span(names), effort)
                failed += self._run_tile(tile, landscapes, results, times)
        if failed and self._survey.searches and not effort:
            self._search_further(values, points, results, times)
        return failed > 0

    def _arguments(self, tile: Tile, landscapes: Landscapes, loads: Loads, results: Results) -> _Arguments:
        (loadings,), shape = loads.of_marks, tile.span(_FRICTION)
        frictions = stack([tile.values[name] for name in _FRICTION], shape)
        grid = tile.grid(loads.shape, tile.span(self._survey.names), shape)
        room = Room.of(loadings.shapes.shape[1], self._smooth)
        return _Arguments(grid, tile.first, landscapes, loadings, frictions, results.addresses, room)

    def _run_tile(self, tile: Tile, landscapes: Landscapes, results: Results, times: np.ndarray | None) -> int:
        viscous = (tile.values["epsilon"] > 0).all() if "epsilon" in tile.spans else tile.values["epsilon"] > 0
        balanced = bool({"work", "energy_defect"} & results.arrays.keys()) and not self.system.only_holds
        loads = self._load(tile, times, not (self.plain or viscous or balanced))
        arguments, exact = self._arguments(tile, landscapes, loads, results), loads.of_marks[0].exact
        route, unread = Route.of(loads.readings, arguments.room.row), not viscous
        if viscous:
            failed = self._over_time(arguments, loads, _ALL)
        elif self.plain or (balanced and self._instants and not exact):  # the runs would give an instant a defect
            failed = self._every_step(self._kind, arguments, loads)
            if exact and np.any(tile.values["epsilon"]):
                failed += self._over_time(arguments, loads, results.status)
        else:
            most_runs = self._most_runs(tile, loads)
            failed, left = self._call(by_runs, *arguments, balanced and not exact, most_runs, route)
            unread = left and most_runs < loads.of_marks[0].shapes.shape[1]
            failed += self._over_time(arguments, loads, results.status) if left else 0
        if times is not None and unread:  # only the runs can read a rate-independent state between nodes
            self._call(by_runs, *arguments._replace(addresses=results.only(["q"])), False, arguments.room.row, route)
        results.locate_jumps(arguments.grid, tile.first, loads.of_marks[0])
        if self._smooth and (names := _DIAGNOSTICS & results.arrays.keys()):
            # The fast paths solve many steps at once, so Newton's iterations are counted in a pass of their own.
            arguments = arguments._replace(addresses=results.only(names))
            self._every_step(Smooth(confirming=True), arguments, loads._replace(readings=NO_READINGS))
        return int(failed)

    def _most_runs(self, tile: Tile, loads: Loads) -> int:
        """It does not go by the nodes of stages, as their number depends on the other points of the tile."""
        nodes = loads.of_marks[0].shapes.shape[1]
        if loads.of_marks[0].exact or self.system.only_holds:
            return nodes
        nodes = int(np.max(tile.values["steps"])) if isinstance(self.system.protocol, Stages) else nodes
        return _FEWEST_NODES_A_RUN + nodes // _FEWEST_NODES_A_RUN

    def _over_time(self, arguments: _Arguments, loads: Loads, statuses: np.ndarray, trace: Any = _NO_TRACE) -> int:
        """Follow the clock, for the points that the runs do not take: the viscous ones, and those with a noisy load."""
        if not loads.of_marks[0].exact:
            return self._call(in_lanes, *arguments, loads.readings, statuses)
        schedule = Schedule.of(arguments.room.row, loads.readings.nodes.shape[1])
        return self._call(by_holds, *arguments, loads.readings, statuses, schedule, trace)

    def _every_step(self, kind: Any, arguments: _Arguments, loads: Loads) -> int:
        if not loads.of_marks[0].exact:
            return self._call(in_lanes, *arguments, loads.readings, _ALL, kind=kind)
        return self._call(step_by_step, *arguments, _NO_TRACE, kind=kind)

    def _search_further(self, values: Values, points: Shape, results: Results, times: np.ndarray | None) -> None:
        lost = results.arrays["status"] == Status.search_exhausted
        if count := int(lost.sum()):
            again = Results(results.arrays, (count,), 0, 0 if times is None else len(times))
            self.run(chosen(values, lost), (count,), again, times, effort=1)
            for name, array in again.arrays.items():
                results.arrays[name][lost] = array

    def trace(self, tile: Tile, shapes: Shapes | None, effort: int = 0) -> tuple[dict[str, np.ndarray], Loads, int]:
        """One point at every node, its loads, and its status."""
        results, loads = Results((), tile.shape, 0), self._load(tile, None, False, shapes)
        trace = np.full((loads.of_marks[0].shapes.shape[1], len(TRACED)), np.nan)
        arguments = self._arguments(tile, self._survey(tile.values, tile.shape, effort), loads, results)
        if loads.of_marks[0].exact and tile.values["epsilon"] > 0:
            self._over_time(arguments, loads, _ALL, trace)
        else:
            self._call(step_by_step, *arguments, trace)
        if results.status[0] == Status.search_exhausted and not effort:
            return self.trace(tile, shapes, effort=1)
        return dict(zip(TRACED, trace.T.copy(), strict=True)), loads, int(results.status[0])
