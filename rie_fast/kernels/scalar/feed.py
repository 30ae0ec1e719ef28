"""Feed the lanes with their loads, a block at a time: from one table if they share a loading, or else each its own.

A lane with a loading of its own makes its stimulus as it goes, from its formula or from its knots. Rows of nodes for
all the lanes would not stay in the cache.
"""

import math
from typing import NamedTuple

from rie_fast.kernels.calls import LANES, Callee, rows_address, set_lane
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.loads import SCALE, Loadings, equal_steps, rates_of, shape_number, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, call, floats_at, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, largest, load, save, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Rows, Struct
from rie_fast.kernels.scalar.rows import BLOCK, RANGE, Block
from rie_fast.kernels.scalar.table import Table, contents_of, fill_loads
from rie_fast.kernels.stages import on_the_line

# A lane's scale and shape. Then the straight line that it is on: the knot at its end, the stimulus at both ends and
# its change in a step, the rate and the count of the steps, and how many of them it has taken.
_LINE = Rows("scale shape knot first last slope rate count taken", LANES)
new_lines, new_ranges = stack(float, _LINE.size), stack(float, RANGE.size)
new_loads, new_rates = stack(float, (BLOCK + 1) * LANES), stack(float, BLOCK * LANES)
_new_steps = stack(float, BLOCK)


class Feed(NamedTuple):
    loadings: Loadings
    table: Table
    lines: Pointer
    loading: int  # that of the first lane
    one_shape: bool  # whether all lanes have its shape


@inline
def _constants(function: Callee) -> Pointer:
    return pointer(floats_at(rows_address(function, 1)), function.first * LANES)


@inline
def _apply(function: Callee, rows: Pointer, size: int, count: int) -> None:
    """Replace the first lanes of some rows by a function of them, each with its own constants."""
    if count > LANES - WIDTH:
        call(function.address, rows, rows, _constants(function), size * LANES)
    else:
        for n in range(size):
            call(
                function.address,
                pointer(rows, n * LANES),
                pointer(rows, n * LANES),
                _constants(function),
                max(count, 2),
            )


@inline
def _next_line(loadings: Loadings, line: Struct) -> None:
    """Shapes that are written out have a knot at every node. Past its last knot, a lane has steps of no duration."""
    knots, shape, knot = loadings.source.knots, int(line.shape), int(line.knot)
    line.knot, line.first, line.taken = knot + 1.0, line.last, 0.0
    if len(knots.values) == 0:
        line.last, line.count = loadings.shapes[shape, knot + 1], 1.0
        line.rate = 1.0 if equal_steps(loadings) else loadings.rates[min(shape, len(loadings.rates) - 1), knot]
    elif knot < knots.rates.shape[1]:
        line.last, line.count = knots.values[shape, knot + 1], knots.counts[shape, knot]
        line.rate = knots.rates[shape, knot]
    else:
        line.count = line.rate = math.inf
    line.slope = (line.last - line.first) / line.count


@inline
def _past_a_knot(feed: Feed, block: Block, lane: int) -> None:
    """One lane's stimuli and rates, step by step."""
    line, steady = _LINE.lane(feed.lines, lane), True
    for n in range(block.size):
        if line.taken == line.count:
            _next_line(feed.loadings, line)
        line.taken += 1.0
        S = on_the_line(line.first, line.last, line.slope, line.taken, line.count)
        block.loads[(n + 1) * LANES + lane], block.rates[n * LANES + lane] = line.scale * S, line.rate
        steady &= line.rate == block.rates[lane]
    RANGE.lane(block.ranges, lane).rate = line.rate if steady else math.nan


@inline
def _along_lines(feed: Feed, block: Block, count: int) -> None:
    for i in range(0, count, WIDTH):
        line = _LINE.pack(feed.lines, i)
        first, slope, taken, scale = line.first, line.slope, line.taken, line.scale
        passing = taken + block.size >= line.count
        for n in range(1, block.size + 1):
            save(block.loads, n * LANES + i, scale * (first + slope * (taken + n)))
        RANGE.pack(block.ranges, i).rate = line.rate
        line.taken = taken + choose(passing, 0.0, block.size)
        for lane in range(WIDTH if some(passing) else 0):
            if passing[lane]:
                _past_a_knot(feed, block, i + lane)


@inline
def _shared_rates(feed: Feed, block: Block, count: int) -> None:
    rate = 1.0
    if not equal_steps(feed.loadings):
        rates = pointer(rates_of(feed.loadings, feed.loading), block.first)
        rate = rates[0]
        for n in range(block.size):
            rate = rate if rates[n] == rates[0] else math.nan
            for i in range(0, count, WIDTH):
                save(block.rates, n * LANES + i, rates[n])
    for i in range(0, count, WIDTH):
        RANGE.pack(block.ranges, i).rate = spread(rate)


@inline
def _own_loads(feed: Feed, block: Block, count: int, first: int) -> None:
    """Fill the rows of loads from `first` on, but for shapes that come from knots."""
    loadings, rows, size = feed.loadings, pointer(block.loads, first * LANES), block.size + 1 - first
    if feed.one_shape:
        shape = pointer(shape_of(loadings, feed.loading), block.first + first)
        for i in range(0, count, WIDTH):
            scale = _LINE.pack(feed.lines, i).scale
            for n in range(size):
                save(rows, n * LANES + i, scale * shape[n])
    elif loadings.source.function.address:
        for n in range(size):
            for i in range(0, count, WIDTH):
                save(rows, n * LANES + i, block.first + first + n)
        _apply(loadings.source.function, rows, size, count)
        for n in range(size):
            for i in range(0, count, WIDTH):
                save(rows, n * LANES + i, _LINE.pack(feed.lines, i).scale * load(rows, n * LANES + i))
    _apply(loadings.response, rows, size, count)


@jit
def open_feed(feed: Feed, block: Block, chosen: Pointer, count: int) -> None:
    """Prepare for the `chosen` loadings. The block has no steps, and gets the first loads."""
    loadings, knots = feed.loadings, feed.loadings.source.knots
    if not block.own:
        shape_of(loadings, feed.loading)  # for its rates
        if contents_of(feed.table).loading != feed.loading:
            contents_of(feed.table).loading = feed.loading
            fill_loads(loadings, feed.loading, feed.table)
        save(block.loads, 0, feed.table.ell[0])
        return
    for i in range(LANES):
        loading, line = chosen[min(i, count - 1)], _LINE.lane(feed.lines, i)
        shape = shape_number(loadings, loading)
        line.scale, line.shape, line.knot = entry_of(loadings.table, SCALE, loading), float(shape), 0.0
        set_lane(loadings.response, loading, floats_at(rows_address(loadings.response, 1)), i)
        if loadings.source.function.address:
            set_lane(loadings.source.function, shape, floats_at(rows_address(loadings.source.function, 1)), i)
        else:
            line.last = knots.values[shape, 0] if len(knots.values) else loadings.shapes[shape, 0]
            block.loads[i] = line.scale * line.last
            _next_line(loadings, line)
    _own_loads(feed, block, count, 0)


@inline
def _bounds(loads: Pointer, stride: int, count: int) -> tuple[Pack, Pack]:
    """The least and the greatest of some packs. The greatest is NaN where any is not finite."""
    lowest, highest, flaws = spread(math.inf), spread(-math.inf), spread(0.0)
    for n in range(count):
        ell = load(loads, n * stride)
        lowest, highest, flaws = smaller(ell, lowest), larger(ell, highest), flaws + 0.0 * ell
    return lowest, highest + flaws


@jit
def feed_ranges(feed: Feed, block: Block, count: int) -> None:
    """Set the range of each lane's loads in the next block. Loads of their own are then all there."""
    if not block.own:
        ell, steps = pointer(feed.table.ell, block.first + 1), _new_steps()
        if block.size < BLOCK:
            for n in range(BLOCK):
                steps[n] = ell[min(n, block.size - 1)]
            ell = steps
        (lowest, highest), loads = _bounds(ell, WIDTH, BLOCK // WIDTH), RANGE.pack(block.ranges, 0)
        loads.lowest = spread(-largest(-lowest))
        loads.highest = spread(math.nan if some(highest != highest) else largest(highest))
        return
    for i in range(0, count if block.first else 0, WIDTH):
        save(block.loads, i, load(block.loads, BLOCK * LANES + i))
    if feed.one_shape or feed.loadings.source.function.address:
        _shared_rates(feed, block, count)
    else:
        _along_lines(feed, block, count)
    _own_loads(feed, block, count, 1)
    for i in range(0, count, WIDTH):
        loads = RANGE.pack(block.ranges, i)
        loads.lowest, loads.highest = _bounds(pointer(block.loads, LANES + i), LANES, block.size)


@inline
def feed_steps(feed: Feed, block: Block) -> None:
    """After `feed_ranges`, fill the rows that are still unset. A block in which all lanes rest does without."""
    if not block.own:
        for n in range(block.size + 1):
            save(block.loads, n * LANES, feed.table.ell[block.first + n])
        _shared_rates(feed, block, WIDTH)
