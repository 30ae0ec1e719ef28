"""Fresh starts, for wells that lie off the marks' axes: some scattered, and some where bounds say that one may hide."""

import math

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.atlas import take_turn
from rie_fast.kernels.coupled.rivals import offer
from rie_fast.kernels.coupled.rows import gather, scatter
from rie_fast.kernels.coupled.sites import bounded, lengths
from rie_fast.kernels.lowlevel.memory import call, floats_at, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, choose, larger, largest, load, places, root, some
from rie_fast.kernels.lowlevel.structs import PACK_FIELD, Struct, on_the_stack

# Multiples of unrelated irrational numbers, modulo 1, fill a box evenly for any count of starts.
_STRIDES = np.sqrt([2.0, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59]) % 1
_OVERHANG = 0.1  # of the box. Starts beyond it are drawn back onto its faces
_NEAREST, _USUAL, _FARTHEST = -3, 6, 20  # powers of two, in lengths. One start in eight goes beyond the usual
_STAYING = 0.25  # the chance that a mark stays where it is

_WIDEST = 2.0**30  # in lengths: the first box
_WIDE = 8  # a side whose far end is so many times farther than its near end is cut at their geometric mean
_HARMLESS = 1e-3  # of a mark's force
_CUTS_PER_MARK = 48
_new_corners, _new_urgencies = on_the_stack(np.dtype((PACK_FIELD, (LANES,)))), stack(float, LANES)


@inline
def _turned(phases: Pack, by: Pack) -> Pack:
    return phases + by - choose(phases + by >= 1, 1.0, 0.0)


@jit
def scatter_starts(point: Struct, atlas: Struct, contest: Struct, count: int) -> None:
    """Every other start is in the box, for the marks that have one. The rest surround the centre, at many sizes."""
    centre, width = contest.centre.x, atlas.box_upper - atlas.box_lower
    for k in range(atlas.drawn, atlas.drawn + count):
        u = atlas.phases = _turned(atlas.phases, load(_STRIDES, 0))
        atlas.other_phases = _turned(atlas.other_phases, load(_STRIDES, 8))
        # The starts of a pack have one size, since the farthest takes longest and the others wait for it.
        pack = k // WIDTH
        power = _NEAREST + ((_FARTHEST if pack % 8 == 7 else _USUAL) - _NEAREST) * (pack * _STRIDES[16] % 1)
        x = centre + choose(atlas.other_phases < _STAYING, 0.0, math.exp2(power) * lengths(point, centre) * (2 * u - 1))
        if k % 2 == 0:
            x = choose(width < math.inf, atlas.box_lower + width * ((1 + 2 * _OVERHANG) * u - _OVERHANG), x)
        offer(point, atlas, contest, x)
    atlas.drawn += count


@jit
def zoom(point: Struct, atlas: Struct, contest: Struct) -> None:
    """Halve the boxes in which the couplings may hide a force, and start from the middle of each part that cannot.

    So the starts close in on a narrow well at any place and scale. Only the more urgent half of the lanes is cut again.
    """
    function, n, centre = atlas.hidden_forces, point.n, contest.centre.x
    rows, length = floats_at(function.rows), lengths(point, centre)
    lows, highs, cuts, urgencies = _new_corners(), _new_corners(), _new_corners(), _new_urgencies()
    scatter(rows, LANES, n, bounded(point, centre - _WIDEST * length))
    scatter(pointer(rows, n * LANES), LANES, n, bounded(point, centre + _WIDEST * length))
    count = 1
    for lane in range(0, LANES, WIDTH):
        take_turn(function, lane)
    for _ in range(_CUTS_PER_MARK * n):
        call(function.address, rows, pointer(rows, 2 * n * LANES), floats_at(function.constants), count)
        doubtful = 0
        for lane in range(count):
            low, high = gather(pointer(rows, lane), LANES, n), gather(pointer(rows, n * LANES + lane), LANES, n)
            hidden = gather(pointer(rows, 2 * n * LANES + lane), LANES, n) / point.force
            near, far = larger(larger(low - centre, centre - high), 0.0) + length, larger(high - centre, centre - low)
            if not some(hidden > _HARMLESS):
                if not some(far > _WIDE * near):
                    offer(point, atlas, contest, 0.5 * (low + high))
                continue
            widths = choose(hidden > 0, (high - low) / length, 0.0)
            middle = choose(
                far > _WIDE * near, centre + choose(low < centre, -1.0, 1.0) * root(near * far), 0.5 * (low + high)
            )
            middle = choose((low < centre) & (centre < high), centre, middle)
            widest = places() == largest(choose(widths == largest(widths), places(), 0.0))
            lows[doubtful], highs[doubtful], cuts[doubtful] = low, high, choose(widest, middle, math.nan)
            urgencies[doubtful], doubtful = largest(hidden) / largest(far / length) ** 2, doubtful + 1
        count = 0
        for k in range(doubtful):
            rank = 0
            for other in range(doubtful if 2 * doubtful > LANES else 0):
                rank += urgencies[other] > urgencies[k] or (urgencies[other] == urgencies[k] and other < k)
            for side in range(2 if 2 * rank < LANES and count < LANES else 0):
                cut = cuts[k] == cuts[k]
                scatter(pointer(rows, count), LANES, n, choose(cut, cuts[k], lows[k]) if side else lows[k])
                scatter(
                    pointer(rows, n * LANES + count), LANES, n, highs[k] if side else choose(cut, cuts[k], highs[k])
                )
                count += 1
        if count == 0:
            return
