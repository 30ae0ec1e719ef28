"""Run the scalar kernels over a block."""

from collections.abc import Collection, Mapping
from types import MappingProxyType, ModuleType

import numpy as np

from rie_fast.compiler.modules import landscape_kernels
from rie_fast.compiler.source import lift_numbers
from rie_fast.engine import tiles
from rie_fast.engine.block import Block
from rie_fast.engine.loads import Columns, Stimuli, make_loadings, respond, shaping_names, stimulus_at
from rie_fast.engine.tiles import Box
from rie_fast.formulas.parse import Formula
from rie_fast.kernels import layout
from rie_fast.kernels.layout import CODES, FLOATS, Grid, Landscapes, Results, Scratch
from rie_fast.kernels.search import Search

_TILE_LANDSCAPES = 4096
_NOWHERE: Mapping[str, np.ndarray] = MappingProxyType({})


def _target(offered: np.ndarray | None, size: int, dtype: type) -> np.ndarray:
    if offered is not None and offered.itemsize == np.dtype(dtype).itemsize:
        assert offered.shape == (size,)
        assert offered.flags.c_contiguous
        return offered
    return tiles.empty(size, dtype)


def _as_rows(grid: Grid) -> tuple[Grid, int]:
    """The grid without its last dimensions, if they only count through the landscapes, and their size."""
    shape, length = grid.shape.copy(), 1
    for d, strides in reversed(list(enumerate(grid.strides.tolist()))):
        if shape[d] > 1 and strides != [length * (c in (layout.OUT, layout.LANDSCAPE)) for c in range(len(strides))]:
            break
        shape[d], length = 1, length * int(shape[d])
    return grid._replace(shape=shape), length


class ScalarRun:
    """The outputs `names` of a block, computed tile by tile in one of the `layout` modes."""

    def __init__(
        self, block: Block, names: Collection[str], mode: int, into: Mapping[str, np.ndarray] = _NOWHERE
    ) -> None:
        """Results go straight into those flat arrays of `into` that are of the kernels' type."""
        self.block, self.mode, self.system = block, mode, block.study.system
        landscape, values, own = self.system.landscape, block.values, self.system.landscape_names
        if isinstance(landscape, Formula):
            landscape, numbers = lift_numbers(landscape)
            values = values | {name: np.full([1] * len(block.shape), number) for name, number in numbers.items()}
            own = tuple(name for name in landscape.names if name != "q")
        self.kernels: ModuleType = landscape_kernels(landscape)
        self._columns = [values[name] for name in ("q0", "q_lower", "q_upper", *own)]
        self._shaping = ("q0", "q_lower", "q_upper", *self.system.landscape_names)
        self._surveyed: tuple[object, tuple[int, ...], Landscapes] | None = None

        needed = {*names, *(("ell_jump", "jump_node") if "S_jump" in names else ())}
        types = {name: float for name in FLOATS if name in needed} | dict.fromkeys(CODES, np.int8)
        self.outputs = {name: _target(into.get(name), block.size, dtype) for name, dtype in types.items()}
        floats, codes = (
            np.array([self.outputs[name].ctypes.data if name in types else 0 for name in group])
            for group in (FLOATS, CODES)
        )
        self._results = Results(floats, codes, bool(floats[layout.USUAL :].any()), np.empty((len(layout.TRACED), 0)))
        if "S_jump" in names:
            self.outputs["S_jump"] = np.full(block.size, np.nan)

        resisting = [block.values[name] for name in ("rho", "rho_down", "epsilon")]
        self._cursors = tiles.Cursors(block.shape, [*resisting, block.energetic, block.valid])
        self._all_viscous = (block.values["epsilon"] > 0).all()
        self._search = Search.of(**block.study.search)

    def run(self) -> dict[str, np.ndarray]:
        """Flat arrays in the block's order."""
        exact = self.block.study.steps == "exact"  # the response then has a say in where the nodes lie
        tabulated = self.system.loading_names if exact else shaping_names(self.system)
        for tile in self.block.tiles(self._shaping, _TILE_LANDSCAPES, tabulated):
            shape, columns, stimuli = self.block.loadings(tile)
            self._run_tile(tile, shape, columns, stimuli, self._results)
            if "S_jump" in self.outputs:
                self._locate_jumps(tile, shape, columns, stimuli)
        return self.outputs

    def path(self, columns: Columns, stimuli: Stimuli) -> tuple[dict[str, np.ndarray], int]:
        """The trajectory of a block of one point, and its status."""
        trace = np.full((len(layout.TRACED), stimuli.shapes.shape[1]), np.nan)
        self._run_tile((slice(0, 1),), (1,), columns, stimuli, self._results._replace(trace=trace))
        ell = respond(self.system.loads[0], stimuli, columns)[0]
        return dict(zip(layout.TRACED, trace, strict=True)) | {"ell": ell}, int(self.outputs["status"][0])

    def _run_tile(
        self, tile: Box, loadings: tuple[int, ...], columns: Columns, stimuli: Stimuli, results: Results
    ) -> None:
        shape, landscapes = self._landscapes(tile)
        grid = self._cursors.grid(tile, loadings, shape)
        scratch = Scratch.of(len(tile), len(self.kernels.BLANK), stimuli.shapes.shape[1])
        arguments = (landscapes, make_loadings(self.system.loads[0], stimuli, columns), results, scratch)
        rows, length = _as_rows(grid)
        if self.mode != layout.FASTEST or self._all_viscous or self.kernels.runs(rows, *arguments, length):
            self.kernels.lanes(grid, *arguments, self.mode)

    def _landscapes(self, tile: Box) -> tuple[tuple[int, ...], Landscapes]:
        """Survey the tile's distinct landscapes, unless they are those of the tile before."""
        key = [part for d, part in enumerate(tile) if any(array.shape[d] > 1 for array in self._columns)]
        if self._surveyed is None or self._surveyed[0] != key:
            shape, table = tiles.columns(self._columns, tile)
            rows = table.T.copy()
            pieces = np.empty(layout.MAX_PIECES + 4 * len(rows), layout.PIECE)
            constants, terrains = np.empty((len(rows), len(self.kernels.BLANK))), np.empty(len(rows), layout.TERRAIN)
            found = Landscapes(rows, constants, terrains, pieces)
            done = 0
            while (done := self.kernels.survey(found, done, self._search)) < len(rows):
                found = found._replace(pieces=np.resize(found.pieces, 2 * len(found.pieces)))
            self._surveyed = key, shape, found
        return self._surveyed[1:]

    def _locate_jumps(self, tile: Box, loadings: tuple[int, ...], columns: Columns, stimuli: Stimuli) -> None:
        ell, node, S = (self.outputs[n].reshape(self.block.shape)[tile] for n in ("ell_jump", "jump_node", "S_jump"))
        jumped = ~np.isnan(ell)
        loading = np.broadcast_to(np.arange(len(stimuli.which)).reshape(loadings), ell.shape)[jumped]
        S[jumped] = stimulus_at(self.system, stimuli, columns, loading, node[jumped].astype(int), ell[jumped])
