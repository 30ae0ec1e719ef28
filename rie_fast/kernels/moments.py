"""Means, deviations and counts over cells, a batch of cells at a time.

The cells are dealt out to WIDTH groups, and each group is summed in its order. So the results are the same to the bit
however the batches are cut and laid out. A group is summed about its first value, which keeps its digits, and makes
the deviation of equal cells exactly 0.
"""

import math
from typing import Any

import numpy as np

from rie_fast.kernels.lowlevel.memory import item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, load, save

# The rows of the sums: how many values were not NaN, the first of those, and Σ(x - first) and Σ(x - first)².
COUNT, ORIGIN, SUM, SQUARES, ROWS = range(5)
CODES = 4
_COUNT_BITS = 16  # the counts of all the codes lie side by side in one integer, so that it can stay in a register
_MOST_COUNTED = 2**_COUNT_BITS - 1
_ROUNDS = 16  # of the deal that a pack of sums takes at once, so that it stays in registers


@inline
def _added(x: Any, n: Any, origin: Any, total: Any, squares: Any) -> tuple[Any, Any, Any, Any]:
    origin = choose(n == 0, x, origin)
    change = choose(x == x, x - origin, 0.0)
    return n + choose(x == x, 1.0, 0.0), origin, total + change, squares + change * change


@jit
def accumulate(values: np.ndarray, cells: int, sums: np.ndarray) -> None:
    """`values` is flat, and runs over points, `cells` and columns. Only the last batch may end within a deal.

    `sums` runs over points, ROWS, and then groups and columns as one dimension.
    """
    row, rounds = sums.shape[2], cells // WIDTH
    for point in range(len(sums)):
        own, batch = pointer(sums, point * ROWS * row), pointer(values, point * cells * (row // WIDTH))
        for first in range(0, rounds, _ROUNDS):
            for i in range(0, row, WIDTH):
                n, origin = load(own, COUNT * row + i), load(own, ORIGIN * row + i)
                total, squares = load(own, SUM * row + i), load(own, SQUARES * row + i)
                for r in range(first, min(first + _ROUNDS, rounds)):
                    n, origin, total, squares = _added(load(batch, r * row + i), n, origin, total, squares)
                save(own, COUNT * row + i, n)
                save(own, ORIGIN * row + i, origin)
                save(own, SUM * row + i, total)
                save(own, SQUARES * row + i, squares)
        for i in range(cells % WIDTH * (row // WIDTH)):
            a, b, c, d = COUNT * row + i, ORIGIN * row + i, SUM * row + i, SQUARES * row + i
            own[a], own[b], own[c], own[d] = _added(item(batch, rounds * row + i), own[a], own[b], own[c], own[d])


@jit
def conclude(sums: np.ndarray, fewest: int, means: np.ndarray, deviations: np.ndarray) -> None:
    """Both are flat, and NaN where fewer than `fewest` cells had a value."""
    row, columns = sums.shape[2], sums.shape[2] // WIDTH
    for point in range(len(sums)):
        for column in range(columns):
            own = pointer(sums, point * ROWS * row + column)
            count = origin = total = scatter = 0.0
            for i in range(0, row, columns):
                n = own[COUNT * row + i]
                if n:
                    origin = origin if count else own[ORIGIN * row + i]
                    count, total = count + n, total + own[SUM * row + i] + n * (own[ORIGIN * row + i] - origin)
            for i in range(0, row, columns):
                n = own[COUNT * row + i]
                if n:  # the squares about the group's mean, and those of that about the whole's
                    shift = own[SUM * row + i] / n
                    gap = own[ORIGIN * row + i] - origin + shift - total / count
                    scatter += own[SQUARES * row + i] - own[SUM * row + i] * shift + n * gap * gap
            known = count >= fewest
            means[point * columns + column] = origin + total / count if known else math.nan
            deviations[point * columns + column] = math.sqrt(max(scatter, 0.0) / count) if known else math.nan


@jit
def count_codes(codes: np.ndarray, cells: int, counts: np.ndarray) -> None:
    """`codes` is flat, and runs over points, `cells` and columns. `counts` runs over points, columns and CODES."""
    columns = counts.shape[1]
    for point in range(len(counts)):
        for column in range(columns):
            own = pointer(codes, point * cells * columns + column)
            for first in range(0, cells, _MOST_COUNTED):
                packed = 0
                for cell in range(first, min(first + _MOST_COUNTED, cells)):
                    packed += 1 << _COUNT_BITS * own[cell * columns]
                for code in range(CODES):
                    counts[point, column, code] += packed >> _COUNT_BITS * code & _MOST_COUNTED
