"""Cut a box of points into smaller boxes, and describe one to the kernels."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, product
from typing import Any

import numpy as np

from rie_fast.kernels.layout import Grid
from rie_fast.model.study import Study

Box = tuple[slice, ...]


def kernel_order(study: Study) -> list[int]:
    """The dimensions from slowest to fastest, whatever their order in the study.

    Points that share a load come together, and within them those that share thresholds: they flow at the same nodes.
    """
    system = study.system
    thresholds = [name for name, kind in system.state_names.items() if kind.startswith("rho")]
    ranked = ["steps", *study.dims_of(system.loading_names), "solution", *study.dims_of(thresholds), *study.dims]
    return [study.dims.index(dim) for dim in dict.fromkeys(ranked) if dim in study.dims]


def fit(shape: Sequence[int], dims: Iterable[int], budget: int) -> list[int]:
    """The shape of a box with at most `budget` points along `dims`, which fills the later of them first."""
    sizes = list(shape)
    for d in reversed(list(dims)):
        pieces = math.ceil(shape[d] / max(budget, 1))
        sizes[d] = math.ceil(shape[d] / pieces)
        budget //= sizes[d]
    return sizes


def boxes(shape: Sequence[int], sizes: Sequence[int], order: Sequence[int] | None = None) -> Iterator[Box]:
    """The boxes of these sizes that cover `shape`. The last dimension of `order` changes fastest."""
    order = range(len(shape)) if order is None else order
    for starts in product(*(range(0, shape[d], sizes[d]) for d in order)):
        start = dict(zip(order, starts, strict=True))
        yield tuple(slice(start[d], min(start[d] + sizes[d], shape[d])) for d in range(len(shape)))


def extent(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def within(array: np.ndarray, box: Box) -> np.ndarray:
    """The part of an array that broadcasts over `box`."""
    return array[tuple(part if size > 1 else slice(None) for part, size in zip(box, array.shape, strict=True))]


def columns(arrays: Sequence[np.ndarray], box: Box) -> tuple[tuple[int, ...], np.ndarray]:
    """The shape over which some arrays vary within `box`, and a flat column of each over that shape."""
    parts = [within(array, box) for array in arrays]
    shape = tuple(map(max, zip(*(part.shape for part in parts), [1] * len(box), strict=True)))
    table = np.empty((len(parts), *shape))
    for row, part in zip(table, parts, strict=True):
        row[...] = part
    return shape, table.reshape(len(parts), math.prod(shape))


def strides(shape: Sequence[int]) -> list[int]:
    """How far one step along each dimension moves in a flat array of this shape: 0 where it broadcasts."""
    return [math.prod(shape[d + 1 :]) if size > 1 else 0 for d, size in enumerate(shape)]


class Cursors:
    """The grids of the tiles of one block, as the kernels walk them.

    A grid's cursors are the point's place in the block, its row in each of some tables, and then its offset into
    each of `arrays`.
    """

    def __init__(self, shape: Sequence[int], arrays: Sequence[np.ndarray]) -> None:
        self._values = np.concatenate([array.ravel() for array in arrays], dtype=float)
        self._offsets = np.cumsum([0, *(array.size for array in arrays[:-1])])
        self._out = strides(shape)
        self._strides = np.array([strides(array.shape) for array in arrays])

    def grid(self, tile: Box, *table_shapes: Sequence[int]) -> Grid:
        corner = np.array([part.start for part in tile])
        steps = np.array([self._out, *map(strides, table_shapes), *self._strides])
        origin = np.array([corner @ self._out, *[0] * len(table_shapes), *(self._offsets + self._strides @ corner)])
        return Grid(np.array(extent(tile)), steps.T.copy(), origin, self._values)


_HUGE_PAGE = 2**21
_STAGGER = cycle(range(0, 4096, 320))  # arrays that are written side by side must not share cache sets


def empty(size: int, dtype: Any) -> np.ndarray:
    """A flat array. A large one starts on a huge page, as faulting in small ones costs as much as a fast kernel."""
    length = size * np.dtype(dtype).itemsize
    if length < _HUGE_PAGE // 4:
        return np.empty(size, dtype)
    memory = np.empty(length + 2 * _HUGE_PAGE + 4096, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE + next(_STAGGER) :][:length].view(dtype)
