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


def flat(values: Values, names: Iterable[str], shape: Shape) -> dict[str, Any]:
    """Each value as a column over the shape, or as a number if it does not vary."""
    arrays = {name: np.asarray(values[name]) for name in names}
    return {name: np.broadcast_to(a, shape).ravel() if a.size > 1 else a.item() for name, a in arrays.items()}


def spans(values: Values) -> dict[str, Shape]:
    """The shapes of those that are arrays."""
    return {name: value.shape for name, value in values.items() if type(value) is np.ndarray and value.ndim}


def contents(columns: Values, times: np.ndarray | None) -> list[bytes]:
    """A key by which what was made from these can be kept for the next call."""
    return [np.asarray(column).tobytes() for column in (*columns.values(), () if times is None else times)]


def chosen(values: Values, mask: np.ndarray) -> dict[str, Any]:
    """The values of some of the points, along one dimension."""
    return {name: np.broadcast_to(v, mask.shape)[mask] if np.ndim(v) else v for name, v in values.items()}


def numbers(shape: Shape) -> np.ndarray:
    """Each element's place in a flat array."""
    return np.arange(math.prod(shape)).reshape(shape)


class Tile(NamedTuple):
    """A box of some points, and the values within it. `first` is its corner's place among the points."""

    box: Box
    shape: Shape
    values: Values
    spans: Mapping[str, Shape]  # of those values that are arrays
    points: Shape
    first: int

    @classmethod
    def whole(cls, values: Values, points: Shape) -> "Tile":
        return cls(tuple(slice(0, size) for size in points), points, values, spans(values), points, 0)

    def part(self, box: Box) -> "Tile":
        """A box of a whole."""
        parts = {
            name: self.values[name][
                tuple(cut if size > 1 else slice(None) for cut, size in zip(box, span, strict=True))
            ]
            for name, span in self.spans.items()
        }
        first = sum(cut.start * stride for cut, stride in zip(box, strides(self.points), strict=True))
        shapes = {name: array.shape for name, array in parts.items()}
        return Tile(box, extent(box), {**self.values, **parts}, shapes, self.points, first)

    def span(self, names: Iterable[str]) -> Shape:
        """The shape over which these values vary."""
        shapes = {self.spans[name] for name in names if name in self.spans}
        if len(shapes) > 1:
            return tuple(map(max, *shapes))
        return shapes.pop() if shapes else (1,) * len(self.shape)

    def dims(self, names: Iterable[str]) -> list[int]:
        return [d for d, size in enumerate(self.span(names)) if size > 1]

    def cut(self, limits: Sequence[tuple[Sequence[str], int]]) -> Iterable["Tile"]:
        """Parts in which each group of names takes at most so many distinct values. The first changes slowest."""
        limits = [*limits, (("steps",), 1)] if "steps" in self.spans else limits
        if math.prod(self.shape) <= min(most for _, most in limits):
            return [self]
        sizes = list(self.shape)
        for names, most in limits:
            sizes = fit(sizes, self.dims(names), most)
        order = [*dict.fromkeys((*self.dims(limits[0][0]), *range(len(self.shape))))]
        return map(self.part, boxes(self.shape, sizes, order))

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
