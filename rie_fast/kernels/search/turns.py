"""The turning points of a protocol or a response."""

import math

import numpy as np

from rie_fast.kernels.lowlevel.memory import item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import LOAD_NOT_FINITE, LOAD_UNRESOLVED, OK
from rie_fast.kernels.search.changes import (
    changes,
    first_change,
    last_defined,
    look_again,
    probe_of,
    rises,
    spot_of,
    trusted,
)
from rie_fast.kernels.search.samples import Search, take_samples

SEEDS = 16
_POLE = 1e3  # beside a singular point, a value so many times the largest at the seeds is a pole
_LEAP = 1e-9  # as a share of that largest value: across neighbouring floats, more than this is a discontinuity
_SLIGHT = 1e-4  # also as such a share. A box in more doubt than this must be no wider than
_FINE = 2.0**-14  # this share of the range
_GOLDEN = 0.6180339887498949


@inline
def _sow(search: Search, low: float, high: float) -> None:
    """Uneven on purpose: even samples of a fast sine can look like a slow one, or land on a pole."""
    for i in range(SEEDS):
        share = (i + 0.5 * (i * _GOLDEN % 1)) / (SEEDS - 1)
        item(search.grown, i).x = low + (high - low) * share if i < SEEDS - 1 else high


@inline
def _turns(search: Search, column: int, low: float, high: float, found: np.ndarray, used: int) -> tuple[int, int]:
    """Append those of one function to `found`, while there is room. Returns the new count and a status."""
    _sow(search, low, high)
    count = take_samples(search, column, SEEDS, low - (high - low))  # seen from afar, all of it is as urgent
    probe, samples, size = probe_of(search), search.samples, 0.0
    for i in range(SEEDS):
        size = max(size, abs(item(search.grown, i).g))
    look_again(probe, samples, count)
    coarse = False
    for i in range(count):
        sample = item(samples, i)
        if math.isnan(sample.code):
            return used, LOAD_NOT_FINITE
        coarse |= sample.doubt > _SLIGHT * size and item(samples, i + 1).x - sample.x > _FINE * (high - low)
    if coarse or trusted(samples, 0, count - 1, 1, -math.inf) != count - 1:
        return used, LOAD_UNRESOLVED

    here, out = spot_of(item(samples, 0)), pointer(found, 0)
    for i in range(1, count):
        there, doubt = spot_of(item(samples, i)), item(samples, i - 1).doubt
        while here.x < there.x and changes(here, there, doubt):
            left, here = first_change(probe, here, there, doubt)
            if math.isnan(here.code):
                here = last_defined(probe, there.x, here.x)[0]
            if doubt == math.inf and not max(abs(left.g), abs(here.g)) <= _POLE * size:
                return used, LOAD_NOT_FINITE
            leaps = abs(here.g - left.g) > _LEAP * size
            if (leaps or rises(left) != rises(here)) and used + 2 <= len(found):
                out[used], out[used + 1] = left.x, here.x
                used += 1 + leaps
        if rises(here) != rises(there) and used < len(found):  # on level ground, where any place will do
            out[used], used = here.x, used + 1
        here = there
    return used, OK


@jit
def find_turns(search: Search, ranges: np.ndarray, found: np.ndarray, stops: np.ndarray, status: np.ndarray) -> bool:
    """The turns of function i within `ranges[:, i]` end at `found[stops[i]]`. Returns whether there was room."""
    used = 0
    for i in range(len(stops)):
        low, high, stop, status[i] = ranges[0, i], ranges[1, i], used, OK
        if not math.isfinite(high - low):
            status[i] = LOAD_NOT_FINITE
        elif low < high:
            stop, status[i] = _turns(search, i, low, high, found, used)
        if stop + 2 > len(found):
            return False
        stops[i] = used = stop if status[i] == OK else used
    return True


@jit
def insert_levels(shapes: np.ndarray, levels: np.ndarray, stops: np.ndarray, out: np.ndarray) -> int:
    """Give each shape a node wherever it passes one of its own rising levels, as `find_turns` lists them.

    `out[0]` gets the new shapes, as far as there is room, and `out[1]` each node's place among the old ones. Returns
    the room that they need.
    """
    longest = 0
    for i in range(len(shapes)):
        first, stop, count = stops[i - 1] if i else 0, stops[i], 0
        level = first  # the first that is not below the last node
        while level < stop and levels[level] < shapes[i, 0]:
            level += 1
        for node in range(shapes.shape[1]):
            before, after = shapes[i, max(node - 1, 0)], shapes[i, node]
            while True:
                up, down = level < stop and levels[level] < after, level > first and levels[level - 1] >= after
                S = levels[level] if up else levels[level - 1] if down else after
                level += int(up) - int(down)
                if count < out.shape[2]:
                    out[0, i, count] = S
                    out[1, i, count] = node - (0.0 if after == S else (after - S) / (after - before))
                count += 1
                if not (up or down):
                    break
        longest = max(longest, count)
        for node in range(count, out.shape[2]):  # steps of no length
            out[0, i, node], out[1, i, node] = out[0, i, count - 1], out[1, i, count - 1]
    return longest
