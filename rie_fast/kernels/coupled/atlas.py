"""What a point knows of its landscape's wells, and the walks along each mark's axis that chart them.

A *landmark* is a value of one mark in a stretch on which F is convex along its axis. Every choice of one landmark for
each mark is a start for a descent. If the couplings are products of two marks, these cover all the wells that a mark
can have by itself, wherever the others are.
"""

import math

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.layout import new_site
from rie_fast.kernels.coupled.matrices import solve
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.sites import curvature_bounds, curvatures, lengths, probe
from rie_fast.kernels.coupled.wells import too_long
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.lowlevel.memory import Pointer, floats_at, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Pack, choose, largest, places, save, smaller, spread
from rie_fast.kernels.lowlevel.structs import PACK_FIELD, Struct, copy, struct_type

MOST_LANDMARKS, MOST_CHOICES, MOST_WELLS = 16, 8192, 256
_ENOUGH_LANDMARKS = 7  # a mark that has more may be left with its best so many, since the search moves on from there
_MOST_PIECES, _MOST_STRIDES = 64, 4096  # of a walk
_HORIZON, _FIRST_STRIDE = 1e30, 0.25  # in lengths

# A function whose lanes the points take turns in: the addresses of its code, its rows and its constants' rows. This
# point's `count` constants begin at the address `own`, and are `stride` apart.
_FUNCTION = struct_type(integers="address rows constants own count stride")

# `counts` are those of each mark's `landmarks`, which are `complete` if they hold at any state. If the couplings are
# also too weak to make wells of their own, the landscape is `tame`. `wells` are the other minima that were found, as a
# ring. Starts are drawn from the box by the `phases`, at first `points` of them. A rival cannot win before the load has
# gone the distance `margin`, and searches are never more than `room` apart. Up to the node `suspect`, every step is
# searched.
ATLAS = struct_type(
    "counts box_lower box_upper phases other_phases",
    "margin room",
    "complete tame separable n_wells points drawn suspect surprises",
    landmarks=(PACK_FIELD, (MOST_LANDMARKS,)),
    wells=(PACK_FIELD, (MOST_WELLS,)),
    descent=_FUNCTION,
    hidden_forces=_FUNCTION,
)
_new_found = stack(float, 2 * (2 * _MOST_PIECES + 2))


@jit
def take_turn(function: Struct, lane: int) -> None:
    """Give the pack of lanes from this one the point's constants."""
    for c in range(function.count):
        save(floats_at(function.constants), c * LANES + lane, floats_at(function.own)[c * function.stride])


@jit
def _walk(point: Struct, problem: Struct, centre: Struct, i: int, s: float, found: Pointer) -> int:
    """Put the landmarks of mark i that lie in the direction s into `found`, and return their number."""
    left, right, mark, origin, length = new_site(), new_site(), places() == i, centre.x[i], lengths(point, centre.x)[i]
    end = choose(mark, clamp(origin + s * _HORIZON * length, point.lower[i], point.upper[i]), centre.x)
    end_code = right.code if probe(point, right, end) else math.nan
    count, stride, entry, problem.refusals = 0, _FIRST_STRIDE * length, math.nan, 0
    copy(centre, left)
    for _ in range(_MOST_STRIDES):
        here, convex = left.x[i], left.h[i][i] >= 0
        clear = convex and not abs(left.code - end_code) > 0 and curvature_bounds(point, left.x, end)[0][i] >= 0
        ended = clear or here == end[i]
        if not ended:
            defined = probe(point, right, choose(mark, here + s * min(stride, abs(end[i] - here)), centre.x))
            if too_long(point, problem, left, right, stride / (abs(here - origin) + length), True):
                stride *= 0.5
                continue
            ended = not defined or right.x[i] == here
        if not math.isnan(entry) and (ended or right.code != left.code or right.h[i][i] < 0):
            depth = min(abs((end[i] if clear else here) - entry), max(abs(entry - origin), length))
            found[count], count, entry, problem.refusals = entry + s * 0.5 * depth, count + 1, math.nan, 0
        if ended or count == _MOST_PIECES:
            found[count] = here  # where concave ground ends, a bound may hold the mark, or it may run away
            return count + (ended and not convex)
        if right.code != left.code or (right.h[i][i] >= 0 and not convex):
            entry = right.x[i]
        copy(right, left)
        stride *= 2
    return count


@inline
def choices(point: Struct, atlas: Struct) -> int:
    count = 1
    for i in range(point.n):
        count *= int(atlas.counts[i])
    return count


@inline
def choice(point: Struct, atlas: Struct, number: int) -> Pack:
    x = spread(0.0)
    for i in range(point.n):
        count = int(atlas.counts[i])
        x, number = choose(places() == i, atlas.landmarks[number % count], x), number // count
    return x


@jit
def chart(point: Struct, problem: Struct, atlas: Struct, centre: Struct) -> bool:
    """Set the landmarks about a state, the lowest in E + D first. False if there are too many to try."""
    found, site, atlas.complete, atlas.counts = _new_found(), new_site(), atlas.separable, spread(0.0)
    softest = curvatures(point, centre)
    levels, wanted, atlas.landmarks[0] = _new_found(), spread(0.0), centre.x
    for i in range(point.n):
        mark, count = places() == i, _walk(point, problem, centre, i, 1.0, found)
        for k in range(_walk(point, problem, centre, i, -1.0, levels)):
            found[count], count = levels[k], count + 1
        for k in range(count):
            probe(point, site, choose(mark, found[k], centre.x))
            levels[k] = site.f - problem.load[i] * (found[k] - centre.x[i]) + cost(point, problem, site.x)
            softest = choose(mark, smaller(site.h[i], softest), softest)
            levels[k] = math.inf if math.isnan(levels[k]) else levels[k]
        for k in range(count):
            rank = 1
            for other in range(count):
                rank += levels[other] < levels[k] or (levels[other] == levels[k] and other < k)
            if rank < MOST_LANDMARKS:
                atlas.landmarks[rank] = choose(mark, found[k], atlas.landmarks[rank])
        wanted = choose(mark, count + 1, wanted)
    atlas.counts = choose(wanted > MOST_LANDMARKS, MOST_LANDMARKS, wanted)
    while choices(point, atlas) > MOST_CHOICES and largest(atlas.counts) > _ENOUGH_LANDMARKS:
        atlas.counts = choose(atlas.counts == largest(atlas.counts), atlas.counts - 1, atlas.counts)
    atlas.complete = atlas.separable != 0 and largest(wanted - atlas.counts) == 0
    shift = softest - curvatures(point, centre)
    atlas.tame = atlas.complete != 0 and solve(point.n, centre.h, shift, point.lower < point.upper, shift)[0]
    return choices(point, atlas) <= MOST_CHOICES
