"""Run the kernels for coupled marks."""

from collections.abc import Mapping

import numpy as np

from rie_fast.evaluate.loads import Loader, Loads
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.tiles import Shape, Tile, Values, numbers
from rie_fast.formulas import batched
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.creases import round_creases
from rie_fast.formulas.parse import CORNERS
from rie_fast.kernels import loads as row
from rie_fast.kernels.calls import tabulate
from rie_fast.kernels.coupled import layout
from rie_fast.kernels.coupled.driver import run_points
from rie_fast.kernels.coupled.layout import TRACED, Atlas, Points
from rie_fast.kernels.loads import Readings
from rie_fast.loading.shapes import Shapes
from rie_fast.model import parameters
from rie_fast.model.outputs import Status
from rie_fast.model.system import System

DEFAULT_POINTS = 4096
_BLUR, _ROOMY = 2e-15, 1e-12  # relative: how far a bound is drawn in, if the two are this far apart
_TILE_POINTS = 2**14


def _clear_of_corners(start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Draw the bounds in by a few roundings.

    The branches of `min` tie that near their corner, so a bound on it could leave a sliver of the well beyond.
    """
    for bound, inwards in ((lower, 1), (upper, -1)):
        room = np.isfinite(bound) & (upper > lower + _ROOMY * (1 + np.abs(start)))
        bound[room] += inwards * _BLUR * (1 + np.abs(bound[room]))
    np.clip(start, lower, upper, out=start)


class CoupledEngine:
    """With `plain`, the energetic search runs at every step."""

    def __init__(self, system: System, search: Mapping[str, float], plain: bool) -> None:
        self.system, self.search, self.plain, self._load = system, search, plain, Loader(system)
        # The ball has one threshold, which stands in for those of every mark.
        known = system.state_names
        self._names = [
            [f"{k}_{m}" if f"{k}_{m}" in known else "rho" for m in system.marks] for k in parameters.PER_MARK
        ]
        self._shaping = [*system.landscape_names, *(name for names in self._names[layout.Q0 :] for name in names)]

    def run(self, values: Values, points: Shape, results: Results, times: np.ndarray | None) -> bool:
        """Fill the results. Returns whether any point failed."""
        limits = ((self.system.names, _TILE_POINTS), self._load.limit(values, times is not None))
        for tile in Tile.whole(values, points).cut(limits):
            loads = self._load(tile, times, False)
            self._run_tile(tile, loads, results, traced=times is not None)
            for mark, loadings in enumerate(loads.of_marks):
                results.locate_jumps(tile.grid(loads.shape, loads.shape, loads.shape), tile.first, loadings, mark)
        return bool((results.status != Status.ok).any())

    def trace(self, tile: Tile, shapes: Shapes | None) -> tuple[dict[str, np.ndarray], Loads, int]:
        """One point at every node, its loads, and its status."""
        n, loads = len(self.system.marks), self._load(tile, None, False, shapes)
        results = Results((), tile.shape, n)
        trace = self._run_tile(tile, loads, results, traced=True)
        path = {"q": trace[:, :n].copy(), "force": trace[:, n : 2 * n].copy()}
        return path | dict(zip(TRACED, trace[:, 2 * n :].T.copy(), strict=True)), loads, int(results.status[0])

    def _points(self, tile: Tile, loads: Loads) -> Points:
        def spread(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, tile.shape).ravel()

        table, shapes, rates = loads.of_marks[0][:3]
        which = table[row.SHAPE].astype(np.int64)
        ell = np.empty((len(loads.of_marks), len(which), shapes.shape[1]))
        for loadings, out in zip(loads.of_marks, ell, strict=True):
            kernel(tabulate)(loadings.response, shapes, which, table[row.SCALE], out)
        loadable = np.isfinite(ell).all(axis=(0, 2)) | (table[row.STATUS] != Status.ok)
        loading, landscape = spread(numbers(loads.shape)), spread(numbers(tile.span(self._shaping)))
        status = np.where(loadable, table[row.STATUS], Status.load_not_finite)[loading]
        status = np.where(spread(tile.values["#valid"]), status, Status.invalid_parameters)

        order, out = np.argsort(landscape, kind="stable"), numbers(tile.points)[tile.box].ravel()
        switches = np.column_stack([out, loading, landscape, spread(tile.values["#energetic"]), status])
        values = np.array([[spread(tile.values[name]) for name in names] for names in self._names], float)
        if any(step.op in ("min", "max") for step in self.system.energy.program):
            _clear_of_corners(*values[layout.Q0 :])
        return Points(
            switches[order].astype(np.int64),
            np.ascontiguousarray(values.transpose(2, 0, 1)[order]),
            spread(tile.values["epsilon"])[order].astype(float),
            batched.landscape(self.system.energy, self.system.marks).callee(tile.values, tile.span(self._shaping)),
            np.ascontiguousarray(ell.transpose(1, 2, 0)),
            table[row.PACE, :, None] * rates,
            Readings(*(array[which] if array.size else array for array in loads.readings)),
        )

    def _run_tile(self, tile: Tile, loads: Loads, results: Results, traced: bool) -> np.ndarray:
        """Returns the trace of the last point, if one is kept."""
        system, points = self.system, self._points(tile, loads)
        trace = np.full((points.ell.shape[1] * traced, 2 * len(system.marks) + len(TRACED)), np.nan)
        self._solve(points, results, trace)

        # Newton's method cannot rest on a crease between marks, so the points that meet one get it rounded.
        stuck = results.status[points.switches[:, layout.OUT]] == Status.not_converged
        if stuck.any() and (rounded := round_creases(system.energy, system.marks)) != system.energy:
            trace[:] = np.nan
            again = {name: getattr(points, name)[stuck] for name in ("switches", "values", "epsilon")}
            energy = batched.landscape(rounded, system.marks).callee(tile.values, tile.span(self._shaping))
            self._solve(points._replace(energy=energy, **again), results, trace)
        return trace

    def _solve(self, points: Points, results: Results, trace: np.ndarray) -> None:
        n, work = len(self.system.marks), np.zeros(1, layout.WORK)
        work["landscape"]["cornered"] = any(step.op in CORNERS for step in self.system.energy.program)
        work["n"], work["point"]["ball"] = n, self.system.dissipation == "euclidean"
        atlas = Atlas(
            float(self.search.get("lower", np.nan)),
            float(self.search.get("upper", np.nan)),
            np.empty((int(self.search.get("points", DEFAULT_POINTS)), 2 * n + 1)),
            np.empty((layout.MAX_WELLS, n + 2)),
            np.zeros((4 * n, 2)),
        )
        kernel(run_points)(work, np.zeros(2, layout.TALLY), atlas, points, self.plain, results.addresses, trace)
