"""One block of a study: its parameter values, laid out for the kernels, and room for its results."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from rie_fast.engine import tiles
from rie_fast.engine.loads import Columns, Steps, Stimuli, make_stimuli, node_count
from rie_fast.engine.tiles import Box
from rie_fast.model.study import Study

_TILE_NODES = 2**20  # of all the rows of nodes that are held at once


class Block:
    """The points that `index` picks, with a slice or an integer array for each dimension of the study.

    Its arrays have their dimensions in `tiles.kernel_order`, after one of length 1 that a lone point needs.
    """

    def __init__(self, study: Study, index: tuple[Any, ...]) -> None:
        self.study, self._order = study, tiles.kernel_order(study)
        picked = {dim: axis[pick] for (dim, axis), pick in zip(study.axes.items(), index, strict=True)}
        self.shape = (1, *(len(picked[study.dims[d]]) for d in self._order))
        self.size = math.prod(self.shape)
        values = study.values(study.system.names, index)
        self.values = {name: self._arrange(array) for name, array in values.items()}
        self.valid = self._arrange(study.valid(values))
        self._loadable = self._arrange(study.valid(values, study.system.loading_names))

        def along(key: str, fixed: Any) -> np.ndarray:
            shape = [-1 if dim == key else 1 for dim in study.dims]
            return self._arrange(np.reshape(picked.get(key, fixed), shape))

        self.energetic = along("solution", study.solution) == "energetic"
        self._steps = along("steps", study.steps)

    def _arrange(self, array: np.ndarray) -> np.ndarray:
        return array.transpose(self._order)[None]

    def restore(self, flat: np.ndarray) -> np.ndarray:
        """A view of flat results in the study's order. Further dimensions of `flat` stay last."""
        array = flat.reshape((*self.shape[1:], *flat.shape[1:]))
        return array.transpose((*np.argsort(self._order).tolist(), *range(len(self._order), array.ndim)))

    def flatten(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Flat views of those arrays that lie in memory as the kernels would write them."""
        arranged = {name: self._arrange(array) for name, array in arrays.items()}
        return {name: array.reshape(-1) for name, array in arranged.items() if array.flags.c_contiguous}

    def _dims_of(self, names: Iterable[str]) -> list[int]:
        arrays = [self.values[name] for name in names]
        return [d for d in range(len(self.shape)) if any(array.shape[d] > 1 for array in arrays)]

    def tiles(self, names: Iterable[str], most: int, tabulated: Iterable[str]) -> Iterator[Box]:
        """Boxes with one count of steps, and at `most` so many loadings and distinct values of `names`.

        Each distinct value of the `tabulated` parameters takes a row of nodes, so a box has few of those.
        """
        system = self.study.system
        nodes = max(node_count(system, steps, self.values) for steps in self._steps.ravel().tolist())
        other = self._dims_of(names)
        limits = (
            tiles.fit(self.shape, self._dims_of(tabulated), _TILE_NODES // (nodes + 16)),
            tiles.fit(self.shape, self._dims_of(system.loading_names), most),
            tiles.fit(self.shape, other, most),
            [1 if count > 1 else size for count, size in zip(self._steps.shape, self.shape, strict=True)],
        )
        order = [*dict.fromkeys((*other, *range(len(self.shape))))]
        return tiles.boxes(self.shape, [min(sizes) for sizes in zip(*limits, strict=True)], order)

    def loadings(self, tile: Box) -> tuple[tuple[int, ...], Columns, Stimuli]:
        """The shape over which the loading varies in a tile, each loading's parameters, and its stimulus."""
        names = self.study.system.loading_names
        shape, table = tiles.columns([self._loadable, *(self.values[name] for name in names)], tile)
        steps: Steps = tiles.within(self._steps, tile).item()
        columns = dict(zip(names, table[1:], strict=True))
        return shape, columns, make_stimuli(self.study.system, steps, columns, table[0] > 0)
