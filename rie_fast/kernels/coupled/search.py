"""Look for a better minimum of the problem than the one at hand. docs/coupled.md says what can be missed.

Descents start from the dips along some rays, from the most promising wells, and from the most promising sample
in each direction. Energies are compared only between distinct minima.
"""

import math

from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import FREE, Atlas
from rie_fast.kernels.coupled.sites import copy, cost, distance, distinct, gain, probe
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import OK, SEARCH_EXHAUSTED

_NEAREST, _FARTHEST = 1e-5, 1e3  # along a ray, in half widths of the box
_MOST_ROUNDS = 64
_NEAR_STRIDE, _FAR_STRIDE = 0.25, 0.5  # shares of the way so far, within the box and beyond it
_NO_RAY = 1e-100


@jit
def _try(work: Record, seed: Record) -> int:
    """Descend from a seed, and keep the result if it is the best so far. A failure counts only if it is."""
    status = descend(work, seed, FREE)
    if distinct(work, work.search.best, seed):
        better, rounding = gain(work, work.search.best, seed)
        if better > rounding:
            copy(work, seed, work.search.best)
            return status
        work.search.margin = min(work.search.margin, -better / distance(work, work.search.best, seed))
    return OK


@jit
def _scan(work: Record) -> int:
    """Walk along `ray` from the centre, sliding along any bound, and try the dips."""
    landscape, point = work.landscape, work.point
    walker, centre = work.search.walker, work.search.centre
    gone, stride, sinking, least = 0.0, _NEAREST * landscape.reach, False, math.inf
    while gone < _FARTHEST * landscape.reach:
        gone += stride
        for i in range(work.n):
            walker.x[i] = clamp(centre.x[i] + gone * work.search.ray[i], landscape.lower[i], landscape.upper[i])
        if not probe(work, walker):
            break
        slope = outward = squares = 0.0
        ended = True
        for i in range(work.n):
            d = walker.x[i] - work.problem.base[i]
            squares += d * d
            if work.search.ray[i] != 0 and landscape.lower[i] < walker.x[i] < landscape.upper[i]:
                ended = False
                slope += (walker.g[i] - work.problem.load[i]) * work.search.ray[i]
                outward += work.search.ray[i] * (d if point.ball else (point.up[i] if d > 0 else -point.down[i]))
        slope += point.up[0] * outward / math.sqrt(squares) if point.ball and squares > 0 else outward
        width = stride
        stride = min(_NEAR_STRIDE * gone, landscape.spacing) if gone < 2 * landscape.reach else _FAR_STRIDE * gone
        if ended or (sinking and slope >= 0) or (slope < 0 and gone >= _FARTHEST * landscape.reach):
            # The dip lies between this sample and the last, which `seed` holds, and no lower than its tangent.
            copy(work, walker, work.search.dip)
            start = work.search.seed if sinking and gain(work, walker, work.search.seed)[0] > 0 else work.search.dip
            above = -gain(work, work.search.best, walker)[0]
            if above < larger(slope, 0.0) * width or gain(work, work.search.best, start)[0] > 0:
                status = _try(work, start)
                if status != OK:
                    return status
            elif above / gone < least and distinct(work, centre, start):
                least = above / gone
                copy(work, start, work.search.pick)
        if ended:
            break
        sinking = slope < 0
        if sinking:
            copy(work, walker, work.search.seed)
    return _try(work, work.search.pick) if least < math.inf else OK


@jit
def _rays(work: Record) -> int:
    """Each mark alone both ways, then all together: along the force, its signs, and through the origin."""
    centre = work.search.centre
    for k in range(2 * work.n + 3):
        size = 0.0
        for i in range(work.n):
            force = work.problem.load[i] - centre.g[i]
            if k < 2 * work.n:
                work.search.ray[i] = (1.0 - 2 * (k % 2)) * (i == k // 2)
            elif k == 2 * work.n:
                work.search.ray[i] = force
            elif k == 2 * work.n + 1:
                work.search.ray[i] = 1.0 * (force > 0) - 1.0 * (force < 0)
            else:
                work.search.ray[i] = -centre.x[i]
            size = larger(abs(work.search.ray[i]), size)
        if k == 2 * work.n and distinct(work, centre, work.search.best):
            break  # single marks first, so that one which only ties is not carried along
        if size > _NO_RAY:
            for i in range(work.n):
                work.search.ray[i] /= size
            status = _scan(work)
            if status != OK:
                return status
    return OK


@jit
def _from_atlas(work: Record, atlas: Atlas) -> int:
    """Rank the samples and the wells by how much worse than the centre they are for their distance."""
    landscape = work.landscape
    centre, seed, n, scores, wells = work.search.centre, work.search.seed, work.n, atlas.scores, atlas.wells
    level = centre.f + cost(work, centre)
    for sector in range(len(scores)):
        scores[sector, 0] = math.inf
    for k in range(landscape.n_samples):
        row = atlas.samples[k]
        tangent = row[2 * n] - centre.f
        for i in range(n):
            tangent -= row[n + i] * (row[i] - centre.x[i])
        # In the centre's own well every tangent plane passes below it. On the near side of a rival they do not.
        if tangent > 0:
            above, squares, widest, sector = row[2 * n] - level, 0.0, 0.0, 0
            for i in range(n):
                e, seed.x[i] = row[i] - centre.x[i], row[i]
                above, squares = above - work.problem.load[i] * e, squares + e * e
                if abs(e) > widest:
                    widest, sector = abs(e), 2 * i + (e > 0)
            above += cost(work, seed)
            score = above / math.sqrt(squares)
            if score < scores[sector, 0]:
                scores[sector, 0], scores[sector, 1] = score, k
            if above < scores[2 * n + sector, 0]:
                scores[2 * n + sector, 0], scores[2 * n + sector, 1] = above, k
    for k in range(landscape.n_wells):
        for i in range(n):
            seed.x[i] = wells[k, i]
        seed.f = wells[k, n]
        wells[k, n + 1] = -gain(work, centre, seed)[0] / distance(work, centre, seed)

    for k in range(len(scores) + min(landscape.n_wells, 4 * n)):
        if k < len(scores):
            if scores[k, 0] == math.inf or (k >= 2 * n and scores[k, 1] == scores[k - 2 * n, 1]):
                continue
            row = atlas.samples[int(scores[k, 1])]
        else:
            first = 0
            for other in range(landscape.n_wells):
                if not wells[other, n + 1] >= wells[first, n + 1]:
                    first = other
            row = wells[first]
            row[n + 1] = math.inf
        for i in range(n):
            seed.x[i] = row[i]
        status = _try(work, seed) if probe(work, seed) else OK
        if status != OK:
            return status
    return OK


@jit
def search(work: Record, atlas: Atlas, z: Record) -> int:
    """Set `best` to the best minimum found, which is z on a tie. Returns a status.

    `margin` is then how far the load must move before any other minimum that was seen can be as good.
    """
    copy(work, z, work.search.best)
    for _ in range(_MOST_ROUNDS):
        copy(work, work.search.best, work.search.centre)
        work.search.margin = math.inf
        status = _rays(work)
        if status == OK and not distinct(work, work.search.centre, work.search.best):
            status = _from_atlas(work, atlas)
        if status != OK or not distinct(work, work.search.centre, work.search.best):
            return status
    return SEARCH_EXHAUSTED
