"""Feed the lanes with their loads, a stride at a time: from one table if they share it, or else each its own."""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import LANES, VALUE, X, rows_address, run, set_lane
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.loads import SCALE, Loadings, equal_steps, rates_of, shape_number, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, floats_at, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, larger, load, save, smaller, some, spread
from rie_fast.kernels.scalar import rows as row
from rie_fast.kernels.scalar.rows import HIGHEST, LOWEST, STRIDE, Stride
from rie_fast.kernels.scalar.table import Table, contents_of, fill_loads

new_loads, new_rates = stack(float, row.LOAD_ROWS * LANES), stack(float, STRIDE * LANES)
new_scales, new_shapes = stack(float, LANES), stack(np.int64, LANES + 1)
_new_numbers = stack(np.int64, LANES)


class Feed(NamedTuple):
    loads: Pointer  # the rows of a `Stride`
    rates: Pointer
    scales: Pointer  # of each lane
    shapes: Pointer  # where in `Loadings.shapes` each lane's shape begins, and then 1 if those differ
    table: Table


@inline
def _own_loads(feed: Feed, loadings: Loadings, count: int, node: int, n: int) -> None:
    """Fill row n with each lane's load at a node."""
    rows, shapes = floats_at(rows_address(loadings.response, 1)), pointer(loadings.shapes, node)
    if feed.shapes[LANES]:
        for i in range(count):
            rows[X + i] = feed.scales[i] * shapes[feed.shapes[i]]
    else:
        for i in range(0, count, WIDTH):
            save(rows, X + i, load(feed.scales, i) * shapes[feed.shapes[0]])
    run(loadings.response, rows, count)
    for i in range(0, count, WIDTH):
        save(feed.loads, n * LANES + i, load(rows, VALUE + i))


@jit
def open_feed(feed: Feed, loadings: Loadings, chosen: Pointer, count: int) -> int:
    """Prepare for the `chosen` loadings, and fill row 0 with the first loads. Returns `Stride.own`."""
    own, feed.shapes[LANES] = False, 0
    for i in range(count):
        own |= chosen[i] != chosen[0]
    if not own:
        if contents_of(feed.table).loading != chosen[0]:
            contents_of(feed.table).loading = chosen[0]
            fill_loads(loadings, chosen[0], feed.table)
        save(feed.loads, 0, feed.table.ell[0])
        return 0
    numbers, distinct = _new_numbers(), 0
    for i in range(LANES):
        loading, slot = chosen[min(i, count - 1)], 0
        numbers[distinct] = shape_number(loadings, loading)
        while numbers[slot] != numbers[distinct]:
            slot += 1
        distinct += slot == distinct
        shape_of(loadings, loading, slot)
        feed.scales[i] = entry_of(loadings.table, SCALE, loading)
        feed.shapes[i] = (slot if len(loadings.protocol.made) else numbers[slot]) * loadings.shapes.shape[1]
        feed.shapes[LANES] |= feed.shapes[i] != feed.shapes[0]
        set_lane(loadings.response, loading, floats_at(rows_address(loadings.response, 1)), i)
    _own_loads(feed, loadings, LANES, 0, 0)
    return 1


@jit
def fill_stride(feed: Feed, loadings: Loadings, stride: Stride, count: int, node: int, size: int) -> bool:
    """The loads of `size` steps from `node`. Returns whether all are finite. If not, nor is a lane's HIGHEST."""
    loads, width, finite = feed.loads, (count + WIDTH - 1 & -WIDTH) if stride.own else WIDTH, True
    if stride.own:
        for i in range(0, width * (node > 0), WIDTH):
            save(loads, i, load(loads, STRIDE * LANES + i))
        for n in range(1, size + 1):
            _own_loads(feed, loadings, width, node + n, n)
    else:
        for n in range(size + 1):
            save(loads, n * LANES, feed.table.ell[node + n])
    for i in range(0, width, WIDTH):
        lowest, highest, flaw = spread(math.inf), spread(-math.inf), spread(0.0)
        for n in range(1, size + 1):
            ell = load(loads, n * LANES + i)
            lowest, highest, flaw = smaller(ell, lowest), larger(ell, highest), flaw + 0.0 * ell
        save(loads, LOWEST * LANES + i, lowest)
        save(loads, HIGHEST * LANES + i, highest + flaw)
        finite &= not some(flaw != 0)
    return finite


@jit
def fill_rates(loadings: Loadings, chosen: Pointer, stride: Stride, count: int, node: int) -> None:
    """Those of a whole stride of unequal steps, whose loads are there."""
    width = count + WIDTH - 1 & -WIDTH
    for i in range(width * stride.paced):
        rates = pointer(rates_of(loadings, chosen[min(i, count - 1)]), node)
        for n in range(STRIDE):
            stride.rates[n * LANES + i] = rates[n]
    for n in range(STRIDE * (1 - stride.paced)):
        save(stride.rates, n * LANES, rates_of(loadings, chosen[0])[node + n])
    for i in range(0, width if stride.paced else WIDTH, WIDTH):
        flaw = spread(0.0)
        for n in range(STRIDE):
            rate = load(stride.rates, n * LANES + i)
            flaw += 0.0 * rate
            save(stride.rates, n * LANES + i, choose(rate < math.inf, rate, 0.0))
        if some(flaw != 0):
            for lane in range(i, width if stride.own > stride.paced else i + WIDTH, WIDTH):
                save(stride.loads, HIGHEST * LANES + lane, load(stride.loads, HIGHEST * LANES + lane) + flaw)


@jit
def still_until(feed: Feed, loadings: Loadings, lanes: Pointer, count: int, node: int, limit: int) -> int:
    """Skip the whole strides of a shared load, up to `limit`, in which every lane would glide and stay as it is."""
    low, high, rates = -math.inf, math.inf, rates_of(loadings, contents_of(feed.table).loading)
    for i in range(count):
        g, margin = lanes[row.G + i], NOISE * abs(lanes[row.G + i])
        high = smaller(smaller(g + lanes[row.UP + i] * (1 - NOISE) - margin, lanes[row.ELL_HI + i]), high)
        low = larger(larger(g - lanes[row.DOWN + i] * (1 - NOISE) + margin, lanes[row.ELL_LO + i]), low)
    while node + STRIDE <= limit:
        for n in range(node + 1, node + STRIDE + 1, WIDTH):
            ell = load(feed.table.ell, n)
            if some(~((low <= ell) & (ell <= high) & (0.0 * ell == 0))):
                return node
            if not equal_steps(loadings) and some(load(rates, n - 1) == math.inf):
                return node
        node += STRIDE
    return node
