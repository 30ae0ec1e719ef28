"""Run the kernels for coupled marks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate.loads import Loader, Loads, Nodes
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.surveys import may_hide_wells
from rie_fast.evaluate.tiles import Shape, Tile, Values, flat, numbers
from rie_fast.formulas.batched import Batched
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.coupled import ground, lanes
from rie_fast.formulas.coupled.creases import round_creases
from rie_fast.formulas.coupled.lanes import Care
from rie_fast.formulas.parse import Formula
from rie_fast.kernels import loads as row
from rie_fast.kernels.calls import LANES, WIDTH, Callee
from rie_fast.kernels.coupled import driver
from rie_fast.kernels.coupled.accounts import TRACED
from rie_fast.kernels.coupled.driver import Functions, Points, Settings, run_points
from rie_fast.kernels.coupled.stepping import RUN, Watch
from rie_fast.kernels.lowlevel.memory import CACHE_LINE
from rie_fast.kernels.results import SLOT
from rie_fast.model import parameters
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.system import System

DEFAULT_POINTS = 256  # of the first search's fresh starts, unless a study asks for a box or a number
_BOXED_POINTS = 4096
_ROOM = 1 / 16  # of the load's range: searches are never further apart
_TILE_POINTS = 2**14
_PER_POINT = ("switches", "values", "epsilon", "units")


def _some(points: Points, chosen: np.ndarray) -> Points:
    return points._replace(**{name: getattr(points, name)[chosen] for name in _PER_POINT})


def proved_convex(system: System, values: Values) -> np.ndarray:
    """Where the landscape is sure to be smooth and convex within the bounds, so that nothing can jump."""
    sides = {"low": "q_lower", "high": "q_upper"}
    bounds: dict[Any, Any] = {
        (side, i): values[f"{sides[side]}_{mark}"] for side in sides for i, mark in enumerate(system.marks)
    }
    with np.errstate(all="ignore"):
        return np.asarray(ground.convexity(system.energy, system.marks)({**values, **bounds})[0]) > 0


class CoupledEngine:
    """With `plain`, the energetic search runs at every step."""

    def __init__(self, system: System, search: Mapping[str, float], plain: bool, nodes: Nodes) -> None:
        self.system, self._load, self.closed_form = system, Loader(system, nodes), None
        # The ball has one threshold, which stands in for those of every mark.
        known = system.state_names
        self._names = [
            [f"{k}_{m}" if f"{k}_{m}" in known else "rho" for m in system.marks] for k in parameters.PER_MARK
        ]
        self._settings = Settings(
            system.dissipation == "euclidean",
            False,
            any(step.op in ("min", "max") for step in system.energy.program),
            float(search.get("lower", np.nan)),
            float(search.get("upper", np.nan)),
            int(search.get("points", _BOXED_POINTS if search else DEFAULT_POINTS)),
            0.0 if plain else _ROOM,
        )

    def run(self, values: Values, points: Shape, results: Results, times: np.ndarray | None) -> None:
        """Fill the results."""
        limits = ((self.system.names, _TILE_POINTS), *self._load.limits(values, times))
        for tile in Tile.whole(values, points).cut(limits):
            loads = self._load(tile, times)
            self._run_tile(tile, loads, results, np.empty((0, 0, 0)))
            for mark, loadings in enumerate(loads.of_marks):
                results.locate_jumps(tile.grid(loads.shape, loads.shape, loads.shape), tile.first, loadings, mark)

    def trace(self, tile: Tile) -> tuple[dict[str, np.ndarray], Loads, np.ndarray]:
        """Some points at every node, their loads, and their statuses."""
        n, loads = len(self.system.marks), self._load(tile, None)
        results = Results((), tile.shape, n)
        trace = np.full((len(results.status), loads.of_marks[0].shapes.shape[1], 2 * n + len(TRACED)), np.nan)
        self._run_tile(tile, loads, results, trace)
        path = {"q": trace[..., :n], "force": trace[..., n : 2 * n]}
        return path | dict(zip(TRACED, np.moveaxis(trace[..., 2 * n :], -1, 0), strict=True)), loads, results.status

    def _points(self, tile: Tile, loads: Loads, results: Results, convex: np.ndarray) -> Points:
        """Those that can be run, in the order of their loadings. The others get their status."""

        def spread(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, tile.shape).ravel()

        table, ell = loads.of_marks[0].table, loads.at_nodes()
        ends, loading = np.array([ell.min(axis=2), ell.max(axis=2)]), spread(numbers(loads.shape))
        loadable = np.isfinite(ends).all(axis=(0, 1)) | (table[row.STATUS] != Status.ok)
        status = np.where(loadable, table[row.STATUS], Status.load_not_finite)[loading]
        out = numbers(tile.points)[tile.box].ravel()
        epsilon, landscape = spread(tile.values["epsilon"]), spread(numbers(tile.span(self.system.landscape_names)))
        energetic = spread(tile.values["#energetic"]) & (epsilon == 0)
        if (searched := energetic & ~convex).any():  # only an energetic state can leap into a hole
            status[searched & (status == Status.ok) & spread(may_hide_wells(self.system, tile))] = (
                Status.landscape_not_finite
            )
        results.status[out] = np.where(spread(tile.values["#valid"]), status, Status.invalid_parameters)

        switches = np.column_stack([out, loading, landscape, energetic, np.arange(len(out))])
        values = np.zeros((len(out), len(self._names) + len(ends), WIDTH))
        own = [[spread(tile.values[name]) for name in names] for names in self._names]
        values[:, :, : len(ell)] = np.concatenate([own, ends[:, :, loading]]).transpose(2, 0, 1)
        rates = table[row.RATE, :, None] * loads.of_each(loads.of_marks[0].rates)
        points = Points(switches, values, epsilon.astype(float), np.zeros((len(out), WIDTH)), ell, rates)
        order = np.argsort(loading, kind="stable")
        return _some(points, order[results.status[out[order]] == Status.ok])

    def _run_tile(self, tile: Tile, loads: Loads, results: Results, trace: np.ndarray) -> None:
        system = self.system
        convex = np.broadcast_to(proved_convex(system, tile.values), tile.shape).ravel()
        points = self._points(tile, loads, results, convex)
        watch = Watch(loads.readings_of_each(), int(results.addresses[SLOT.q]), trace)
        columns = flat(tile.values, system.landscape_names, tile.span(system.landscape_names))

        frictionless = (points.values[:, [driver.UP, driver.DOWN], : len(system.marks)] == 0).any(axis=(1, 2))
        cares = np.where(frictionless | (points.epsilon > 0), Care.stability, Care.barriers)
        cares[convex[points.switches[:, driver.PLACE]]] = Care.none
        for care in map(Care, np.unique(cares)):
            chosen = points if (cares == care).all() else _some(points, cares == care)
            self._solve(system.energy, columns, chosen, care, results, watch)
            stuck = _some(chosen, results.status[chosen.switches[:, driver.OUT]] == Status.not_converged)
            if len(stuck.switches):
                self._solve_rounded(columns, stuck, care, results, watch)

    def _solve_rounded(self, columns: Values, points: Points, care: Care, results: Results, watch: Watch) -> None:
        """Newton's method cannot rest on a crease between marks, so the points that fail get any creases rounded."""
        landscapes, marks = points.switches[:, driver.LANDSCAPE], self.system.marks
        own = {name: column[landscapes] if np.ndim(column) else column for name, column in columns.items()}
        starts, units = (
            dict(zip(marks, packs.T, strict=False)) for packs in (points.values[:, driver.Q0], points.units)
        )
        rounded, widths = round_creases(self.system.energy, own, starts, units)
        if widths:
            landscapes[:] = np.arange(len(landscapes))
            if watch.trace.size:
                watch.trace[points.switches[:, driver.OUT]] = np.nan
            self._solve(rounded, own | widths, points, care, results, watch)

    def _solve(
        self, energy: Formula, columns: Values, points: Points, care: Care, results: Results, watch: Watch
    ) -> None:
        marks, convex = self.system.marks, care == Care.none
        settings = self._settings._replace(convex=convex)
        shape = np.broadcast_shapes((1,), *map(np.shape, columns.values()))
        bounded = bool(np.isfinite(points.values[:, [driver.LOWER, driver.UPPER], : len(marks)]).any())
        diagnosed = any(OUTPUTS[name].needs == "newton" for name in results.arrays.keys() & OUTPUTS.keys())
        needs = lanes.Needs(settings.ball, bounded, bool(points.epsilon.any()), diagnosed)
        searched = not convex and points.switches[:, driver.ENERGETIC].any()
        functions: list[Batched | None] = [
            ground.site(energy, marks),
            None if convex else ground.curvature_bounds(energy, marks),
            lanes.step(energy, marks, needs, care),
            lanes.descent(energy, marks, settings.ball, bounded) if searched else None,
            ground.hidden_forces(energy, marks) if searched else None,
        ]
        callees = Functions(*(f.callee(columns, shape) if f else Callee.of(np.empty((0, 1))) for f in functions))
        room = np.empty(min(LANES, len(points.switches)) * RUN.itemsize + CACHE_LINE, np.uint8)
        kernel(run_points)(room, points, callees, settings, results.addresses, watch)
