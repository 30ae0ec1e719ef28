"""Run the kernels for one mark."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate.loads import Loader, Loads
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.surveys import Surveyor
from rie_fast.evaluate.tiles import Shape, Tile, Values
from rie_fast.formulas.batched import stack
from rie_fast.formulas.cache import kernel
from rie_fast.kernels.loads import Loadings
from rie_fast.kernels.scalar.lanes import in_lanes
from rie_fast.kernels.scalar.layout import Landscapes
from rie_fast.kernels.scalar.runs import by_runs, read_states
from rie_fast.kernels.scalar.smooth import Smooth
from rie_fast.kernels.scalar.stepping import TRACED, step_by_step
from rie_fast.kernels.scalar.table import Room
from rie_fast.loading.shapes import NO_READINGS, Shapes
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.system import System

_TILE_COLUMNS = 2**15  # of the tables of loadings and of frictions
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

    def _call(self, driver: Any, *arguments: Any, kind: Any = None) -> Any:
        return kernel(driver)(kind or self._kind, *arguments)

    def run(self, values: Values, points: Shape, results: Results, times: np.ndarray | None, effort: int = 0) -> bool:
        """Fill the results. Returns whether any point failed."""
        names, whole, failed = self._survey.names, Tile.whole(values, points), 0
        limits = (
            (names, self._survey.most(effort)),
            self._load.limit(values, times is not None),
            (self.system.loading_names, _TILE_COLUMNS),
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
        sparse = not (self.plain or viscous or {"work", "energy_defect"} & results.arrays.keys())
        loads = self._load(tile, times, sparse)
        arguments = self._arguments(tile, landscapes, loads, results)
        rates = loads.of_marks[0].rates
        # The runs would count a defect for an instant change.
        if self.plain or (viscous and len(rates)) or (not sparse and np.isinf(rates).any()):
            failed = self._every_step(self._kind, arguments, loads)
        else:
            failed, left = self._call(by_runs, *arguments)
            if left and len(rates):
                failed += self._call(in_lanes, *arguments, loads.readings, results.status)
        if times is not None and not viscous:
            self._call(read_states, *arguments, loads.readings)
        results.locate_jumps(arguments.grid, tile.first, loads.of_marks[0])
        if self._smooth and (names := _DIAGNOSTICS & results.arrays.keys()):
            # The fast paths solve many steps at once, so Newton's iterations are counted in a pass of their own.
            arguments = arguments._replace(addresses=results.only(names))
            self._every_step(Smooth(confirming=True), arguments, loads._replace(readings=NO_READINGS))
        return int(failed)

    def _every_step(self, kind: Any, arguments: _Arguments, loads: Loads) -> int:
        if len(loads.of_marks[0].rates):
            return self._call(in_lanes, *arguments, loads.readings, _ALL, kind=kind)
        return self._call(step_by_step, *arguments, _NO_TRACE, kind=kind)

    def _search_further(self, values: Values, points: Shape, results: Results, times: np.ndarray | None) -> None:
        lost = results.arrays["status"] == Status.search_exhausted
        if count := int(lost.sum()):
            theirs = {
                n: np.broadcast_to(v, points)[lost] if isinstance(v, np.ndarray) else v for n, v in values.items()
            }
            again = Results(results.arrays, (count,), 0, 0 if times is None else len(times))
            self.run(theirs, (count,), again, times, effort=1)
            for name, array in again.arrays.items():
                results.arrays[name][lost] = array

    def trace(self, tile: Tile, shapes: Shapes | None, effort: int = 0) -> tuple[dict[str, np.ndarray], Loads, int]:
        """One point at every node, its loads, and its status."""
        results, loads = Results((), tile.shape, 0), self._load(tile, None, False, shapes)
        trace = np.full((loads.of_marks[0].shapes.shape[1], len(TRACED)), np.nan)
        landscapes = self._survey(tile.values, tile.shape, effort)
        self._call(step_by_step, *self._arguments(tile, landscapes, loads, results), trace)
        if results.status[0] == Status.search_exhausted and not effort:
            return self.trace(tile, shapes, effort=1)
        return dict(zip(TRACED, trace.T.copy(), strict=True)), loads, int(results.status[0])
