"""Run the coupled kernels over a block."""

from dataclasses import replace

import numpy as np

from rie_fast.compiler.coupled import coupled_descent, coupled_driver, coupled_landscape, round_creases
from rie_fast.compiler.source import CORNERS
from rie_fast.engine import tiles
from rie_fast.engine.block import Block
from rie_fast.engine.loads import Columns, Stimuli, respond, stimulus_at
from rie_fast.engine.tiles import Box
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.coupled import layout
from rie_fast.kernels.coupled.layout import PER_MARK, PER_POINT, TRACED, Atlas, Points, Results
from rie_fast.model import parameters
from rie_fast.model.outputs import Status

DEFAULT_POINTS = 4096
_TILE_POINTS = 2**14


def _clear_of_corners(start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Draw the bounds in by a few roundings.

    The branches of `min` tie that near their corner, so a bound on it could leave a sliver of the well beyond.
    """
    for bound, inwards in ((lower, 1), (upper, -1)):
        room = np.isfinite(bound) & (upper > lower + 1e-12 * (1 + np.abs(start)))
        bound[room] += inwards * 2e-15 * (1 + np.abs(bound[room]))
    np.clip(start, lower, upper, out=start)


class CoupledRun:
    """Every output of a block. With `plain`, the energetic search runs at every step."""

    def __init__(self, block: Block, plain: bool = False) -> None:
        self.block, self.plain, self.system = block, plain, block.study.system
        n, search = len(self.system.marks), block.study.search
        self._work, self._tallies = np.zeros(1, layout.WORK), np.zeros(2, layout.TALLY)
        self._work["descent"] = coupled_descent().address
        self._work["cornered"] = any(step.op in CORNERS for step in self.system.energy.program)
        self._work["n"], self._work["ball"] = n, self.system.dissipation == "euclidean"
        self._atlas = Atlas(
            float(search.get("lower", np.nan)),
            float(search.get("upper", np.nan)),
            np.empty((int(search.get("points", DEFAULT_POINTS)), 2 * n + 1)),
            np.empty((layout.MAX_WELLS, n + 2)),
            np.zeros((4 * n, 2)),
        )
        self._results = Results(
            np.full((len(PER_MARK), block.size, n), np.nan),
            np.full((len(PER_POINT), block.size), np.nan),
            np.zeros(block.size, np.int8),
            np.empty((0, 2 * n + len(TRACED))),
        )
        self.outputs = dict(zip(PER_MARK, self._results.per_mark, strict=True))
        self.outputs |= dict(zip(PER_POINT, self._results.per_point, strict=True))
        self.outputs |= {"status": self._results.status, "S_jump": np.full((block.size, n), np.nan)}

    def run(self) -> dict[str, np.ndarray]:
        """Flat arrays in the block's order, with the marks last."""
        for tile in self.block.tiles(self.system.names, _TILE_POINTS, self.system.loading_names):
            shape, columns, stimuli = self.block.loadings(tile)
            points = self._run_tile(tile, shape, columns, stimuli, self._results)
            if "S_jump" in self.block.study.outputs:
                self._locate_jumps(points, columns, stimuli)
        return self.outputs

    def path(self, columns: Columns, stimuli: Stimuli) -> tuple[dict[str, np.ndarray], int]:
        """The trajectory of a block of one point, and its status."""
        n = len(self.system.marks)
        trace = np.full((stimuli.shapes.shape[1], 2 * n + len(TRACED)), np.nan)
        points = self._run_tile((slice(0, 1),), (1,), columns, stimuli, self._results._replace(trace=trace))
        path = {"q": trace[:, :n].copy(), "force": trace[:, n : 2 * n].copy(), "ell": points.ell[0]}
        return path | dict(zip(TRACED, trace[:, 2 * n :].T.copy(), strict=True)), int(self._results.status[0])

    def _run_tile(
        self, tile: Box, loadings: tuple[int, ...], columns: Columns, stimuli: Stimuli, results: Results
    ) -> Points:
        block, system, extent = self.block, self.system, tiles.extent(tile)

        def spread(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(tiles.within(array, tile), extent).ravel()

        def numbered(shape: tuple[int, ...]) -> np.ndarray:
            return np.broadcast_to(np.arange(np.prod(shape)).reshape(shape), extent).ravel()

        ell = np.stack([respond(load, stimuli, columns) for load in system.loads], axis=-1)
        loadable = np.isfinite(ell).all(axis=(1, 2)) | (stimuli.status != Status.ok)
        loading = numbered(loadings)
        status = np.where(loadable, stimuli.status, Status.load_not_finite)[loading]
        status = np.where(spread(block.valid), status, Status.invalid_parameters)

        # The ball has one threshold, which stands in for those of every mark.
        known = system.state_names
        names = [[f"{k}_{m}" if f"{k}_{m}" in known else "rho" for m in system.marks] for k in parameters.PER_MARK]
        shaping = [*system.landscape_names, *(name for row in names[layout.Q0 :] for name in row)]
        landscapes, table = tiles.columns([block.values[name] for name in shaping], tile)
        own, landscape = table.T.copy(), numbered(landscapes)
        order = np.argsort(landscape, kind="stable")
        out = np.arange(block.size).reshape(block.shape)[tile].ravel()
        switches = np.column_stack([out, loading, landscape, spread(block.energetic), status]).astype(np.int64)
        values = np.array([[spread(block.values[name]) for name in row] for row in names], float).transpose(2, 0, 1)
        if any(step.op in ("min", "max") for step in system.energy.program):
            _clear_of_corners(*values.transpose(1, 0, 2)[layout.Q0 :])
        points = Points(
            np.ascontiguousarray(switches[order]),
            np.ascontiguousarray(values[order]),
            spread(block.values["epsilon"])[order].astype(float),
            own.ctypes.data,
            own.strides[0],
            ell,
            np.broadcast_to(stimuli.rate, (len(ell), stimuli.rate.shape[1])).copy(),
        )
        self._solve(system.energy, points, results)

        # Newton's method cannot rest on a crease between marks, so the points that meet one get it rounded.
        stuck = results.status[points.switches[:, layout.OUT]] == Status.not_converged
        if stuck.any() and (rounded := round_creases(system.energy, system.marks)) != system.energy:
            results.trace[:] = np.nan
            again = {name: getattr(points, name)[stuck] for name in ("switches", "values", "epsilon")}
            self._solve(rounded, points._replace(**again), results)
        return points

    def _solve(self, energy: Formula, points: Points, results: Results) -> None:
        landscape = coupled_landscape(energy, self.system.marks)
        self._work["function"] = landscape.address
        coupled_driver().run(self._work, self._tallies, self._atlas, points, self.plain, results)

    def _locate_jumps(self, points: Points, columns: Columns, stimuli: Stimuli) -> None:
        """Invert each mark's response, or interpolate where its load stands still over the step."""
        for i, response in enumerate(self.system.responses):
            jumped = ~np.isnan(self.outputs["ell_jump"][points.switches[:, layout.OUT], i])
            out, loading = points.switches[jumped, layout.OUT], points.switches[jumped, layout.LOADING]
            ell, share = self.outputs["ell_jump"][out, i], self.outputs["jump_share"][out, i]
            node = self.outputs["jump_node"][out, i].astype(int)
            S = stimulus_at(replace(self.system, responses=(response,)), stimuli, columns, loading, node, ell)
            ends = [stimuli.scales[loading] * stimuli.shapes[stimuli.which[loading], n] for n in (node - 1, node)]
            still = points.ell[loading, node - 1, i] == points.ell[loading, node, i]
            self.outputs["S_jump"][out, i] = np.where(still, ends[0] + share * (ends[1] - ends[0]), S)
