"""Cut a box of points into smaller boxes, and describe one to the kernels."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

Box = tuple[slice, ...]
Shape = tuple[int, ...]
Values = Mapping[str, Any]  # numbers, and arrays that all have the dimensions of the points and broadcast over them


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


def extent(box: Box) -> Shape:
    return tuple(part.stop - part.start for part in box)


def strides(shape: Sequence[int]) -> list[int]:
    """How far one step along each dimension moves in a flat array of this shape: 0 where it broadcasts."""
    return [math.prod(shape[d + 1 :]) if size > 1 else 0 for d, size in enumerate(shape)]


def spanned(values: Values, names: Iterable[str], ndim: int) -> Shape:
    """The shape over which these values vary."""
    shapes = [value.shape for name in names if isinstance(value := values[name], np.ndarray)]
    return tuple(map(max, (1,) * ndim, *shapes)) if shapes else (1,) * ndim


def flat(values: Values, names: Iterable[str], shape: Shape) -> dict[str, Any]:
    """Each value as a column over the shape, or as a number if it does not vary."""
    arrays = {name: np.asarray(values[name]) for name in names}
    return {name: np.broadcast_to(a, shape).ravel() if a.size > 1 else a.item() for name, a in arrays.items()}


def numbers(shape: Shape) -> np.ndarray:
    """Each element's place in a flat array."""
    return np.arange(math.prod(shape)).reshape(shape)


class Tile(NamedTuple):
    """A box of some points, and the values within it. `first` is its corner's place among the points."""

    box: Box
    shape: Shape
    values: Values
    points: Shape
    first: int

    def span(self, names: Iterable[str]) -> Shape:
        return spanned(self.values, names, len(self.shape))

    def key(self, names: Iterable[str]) -> Any:
        """Equal for two tiles of the same points if these values are the same in both."""
        whole = [self.values["#shapes"].get(name, ()) for name in names]
        return [part for d, part in enumerate(self.box) if any(shape and shape[d] > 1 for shape in whole)]

    def grid(self, *tables: Shape) -> np.ndarray:
        """As `kernels/grid.py` walks it, with tables of loadings, landscapes and frictions over these shapes."""
        return _grid(self.shape, self.points, *tables)


@lru_cache(maxsize=64)
def _grid(shape: Shape, *tables: Shape) -> np.ndarray:
    """Two dimensions that every table counts through as one become one."""
    rows = [[1] + [0] * len(tables)]
    for size, *steps in zip(shape, *map(strides, tables), strict=True):
        if size > 1 and (rows[-1][0] == 1 or rows[-1][1:] == [size * step for step in steps]):
            rows[-1] = [rows[-1][0] * size, *steps]
        elif size > 1:
            rows.append([size, *steps])
    return np.array(rows)


def tiles(values: Values, points: Shape, limits: Sequence[tuple[Sequence[str], int]]) -> Iterator[Tile]:
    """Boxes in which each group of names takes at most so many distinct values. The first group changes slowest."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    values = {**values, "#shapes": {name: array.shape for name, array in arrays.items()}}
    dims = [[d for d, size in enumerate(spanned(values, names, len(points))) if size > 1] for names, _ in limits]
    sizes = tuple(map(min, points, *(fit(points, along, most) for along, (_, most) in zip(dims, limits, strict=True))))
    for box in boxes(points, sizes, [*dict.fromkeys((*dims[0], *range(len(points))))]):
        parts = {
            name: array[tuple(part if size > 1 else slice(None) for part, size in zip(box, array.shape, strict=True))]
            for name, array in arrays.items()
        }
        first = sum(part.start * stride for part, stride in zip(box, strides(points), strict=True))
        yield Tile(box, extent(box), values | parts, points, first)
