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


@jit
def _try(w: Record, seed: Record) -> int:
    """Descend from a seed, and keep the result if it is the best so far. A failure counts only if it is."""
    status = descend(w, seed, FREE)
    if distinct(w, w.best, seed):
        better, rounding = gain(w, w.best, seed)
        if better > rounding:
            copy(w, seed, w.best)
            return status
        w.margin = min(w.margin, -better / distance(w, w.best, seed))
    return OK


@jit
def _scan(w: Record) -> int:
    """Walk along `ray` from the hub, sliding along any bound, and try the dips."""
    walker, hub = w.walker, w.hub
    t, stride, sinking, least = 0.0, _NEAREST * w.reach, False, math.inf
    while t < _FARTHEST * w.reach:
        t += stride
        for i in range(w.n):
            walker.x[i] = clamp(hub.x[i] + t * w.ray[i], w.lower[i], w.upper[i])
        if not probe(w, walker):
            break
        slope = outward = squares = 0.0
        ended = True
        for i in range(w.n):
            d = walker.x[i] - w.base[i]
            squares += d * d
            if w.ray[i] != 0 and w.lower[i] < walker.x[i] < w.upper[i]:
                ended = False
                slope += (walker.g[i] - w.load[i]) * w.ray[i]
                outward += w.ray[i] * (d if w.ball else (w.up[i] if d > 0 else -w.down[i]))
        slope += w.up[0] * outward / math.sqrt(squares) if w.ball and squares > 0 else outward
        width, stride = stride, (min(0.25 * t, w.spacing) if t < 2 * w.reach else 0.5 * t)
        if ended or (sinking and slope >= 0) or (slope < 0 and t >= _FARTHEST * w.reach):
            # The dip lies between this sample and the last, which `seed` holds, and no lower than its tangent.
            copy(w, walker, w.attempt)
            start = w.seed if sinking and gain(w, walker, w.seed)[0] > 0 else w.attempt
            above = -gain(w, w.best, walker)[0]
            if above < larger(slope, 0.0) * width or gain(w, w.best, start)[0] > 0:
                status = _try(w, start)
                if status != OK:
                    return status
            elif above / t < least and distinct(w, hub, start):
                least = above / t
                copy(w, start, w.pick)
        if ended:
            break
        sinking = slope < 0
        if sinking:
            copy(w, walker, w.seed)
    return _try(w, w.pick) if least < math.inf else OK


@jit
def _rays(w: Record) -> int:
    """Each mark alone both ways, then all together: along the force, its signs, and through the origin."""
    hub = w.hub
    for k in range(2 * w.n + 3):
        size = 0.0
        for i in range(w.n):
            force = w.load[i] - hub.g[i]
            if k < 2 * w.n:
                w.ray[i] = (1.0 - 2 * (k % 2)) * (i == k // 2)
            elif k == 2 * w.n:
                w.ray[i] = force
            elif k == 2 * w.n + 1:
                w.ray[i] = 1.0 * (force > 0) - 1.0 * (force < 0)
            else:
                w.ray[i] = -hub.x[i]
            size = larger(abs(w.ray[i]), size)
        if k == 2 * w.n and distinct(w, hub, w.best):
            break  # single marks first, so that one which only ties is not carried along
        if size > 1e-100:
            for i in range(w.n):
                w.ray[i] /= size
            status = _scan(w)
            if status != OK:
                return status
    return OK


@jit
def _from_atlas(w: Record, atlas: Atlas) -> int:
    """Rank the samples and the wells by how much worse than the hub they are for their distance."""
    hub, seed, n, scores, wells = w.hub, w.seed, w.n, atlas.scores, atlas.wells
    level = hub.f + cost(w, hub)
    for sector in range(len(scores)):
        scores[sector, 0] = math.inf
    for k in range(w.n_samples):
        row = atlas.samples[k]
        tangent = row[2 * n] - hub.f
        for i in range(n):
            tangent -= row[n + i] * (row[i] - hub.x[i])
        # In the hub's own well every tangent plane passes below it. On the near side of a rival they do not.
        if tangent > 0:
            above, squares, widest, sector = row[2 * n] - level, 0.0, 0.0, 0
            for i in range(n):
                e, seed.x[i] = row[i] - hub.x[i], row[i]
                above, squares = above - w.load[i] * e, squares + e * e
                if abs(e) > widest:
                    widest, sector = abs(e), 2 * i + (e > 0)
            above += cost(w, seed)
            score = above / math.sqrt(squares)
            if score < scores[sector, 0]:
                scores[sector, 0], scores[sector, 1] = score, k
            if above < scores[2 * n + sector, 0]:
                scores[2 * n + sector, 0], scores[2 * n + sector, 1] = above, k
    for k in range(w.n_wells):
        for i in range(n):
            seed.x[i] = wells[k, i]
        seed.f = wells[k, n]
        wells[k, n + 1] = -gain(w, hub, seed)[0] / distance(w, hub, seed)

    for k in range(len(scores) + min(w.n_wells, 4 * n)):
        if k < len(scores):
            if scores[k, 0] == math.inf or (k >= 2 * n and scores[k, 1] == scores[k - 2 * n, 1]):
                continue
            row = atlas.samples[int(scores[k, 1])]
        else:
            first = 0
            for other in range(w.n_wells):
                if not wells[other, n + 1] >= wells[first, n + 1]:
                    first = other
            row = wells[first]
            row[n + 1] = math.inf
        for i in range(n):
            seed.x[i] = row[i]
        status = _try(w, seed) if probe(w, seed) else OK
        if status != OK:
            return status
    return OK


@jit
def search(w: Record, atlas: Atlas, z: Record) -> int:
    """Set `best` to the best minimum found, which is z on a tie. Returns a status.

    `margin` is then how far the load must move before any other minimum that was seen can be as good.
    """
    copy(w, z, w.best)
    for _ in range(_MOST_ROUNDS):
        copy(w, w.best, w.hub)
        w.margin = math.inf
        status = _rays(w)
        if status == OK and not distinct(w, w.hub, w.best):
            status = _from_atlas(w, atlas)
        if status != OK or not distinct(w, w.hub, w.best):
            return status
    return SEARCH_EXHAUSTED
