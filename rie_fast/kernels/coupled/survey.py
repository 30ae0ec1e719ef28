"""Sample a landscape once, for all the points that share it: is it convex, and where are its wells?"""

import math

import numpy as np

from rie_fast.kernels.coupled.corners import close_in, falling
from rie_fast.kernels.coupled.layout import FREE, Atlas
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.sites import copy, extent, probe
from rie_fast.kernels.coupled.wells import slide
from rie_fast.kernels.floats import clamp
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import OK

# Multiples of unrelated irrational numbers, modulo 1, fill a box evenly for any count of samples.
_STRIDES = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0, 23.0]) % 1
_DEFAULT_RADIUS = 4.0  # of the search box about q0
_MOST_CORNERS = 256
_SAMPLES_PER_START = 256  # divided by the square of the number of marks


@jit
def _frame(w: Record, atlas: Atlas) -> None:
    w.reach = 0.0
    for i in range(w.n):
        low, high = atlas.lower, atlas.upper
        if math.isnan(low):
            low, high = w.lower[i], w.upper[i]
            if not math.isfinite(high - low):
                low, high = w.q0[i] - _DEFAULT_RADIUS, w.q0[i] + _DEFAULT_RADIUS
        w.box_lower[i], w.box_upper[i] = clamp(low, w.lower[i], w.upper[i]), clamp(high, w.lower[i], w.upper[i])
        w.reach = max(w.reach, 0.5 * (w.box_upper[i] - w.box_lower[i]))
    if w.reach == 0:
        w.reach = _DEFAULT_RADIUS
    w.spacing = 2 * w.reach / max(32.0, math.sqrt(len(atlas.samples)))


@jit
def _place(w: Record, site: Record, k: int) -> None:
    """Even samples fill the box and its faces. Odd ones surround q0 or 0, at sizes over five decades."""
    count = k // 2
    size = w.reach * math.exp(math.log(10.0) * (5 * (count * _STRIDES[8] % 1) - 3))
    for i in range(w.n):
        u = (0.5 + count * _STRIDES[i]) % 1
        if k % 2:
            x = (w.q0[i] if count % 2 else 0.0) + size * (2 * u - 1)
        else:
            x = w.box_lower[i] + (w.box_upper[i] - w.box_lower[i]) * (1.04 * u - 0.02)
        site.x[i] = clamp(x, w.lower[i], w.upper[i])


@jit
def _note_well(w: Record, site: Record, wells: np.ndarray) -> None:
    for k in range(w.n_wells):
        apart = 0.0
        for i in range(w.n):
            apart = max(apart, abs(wells[k, i] - site.x[i]))
        if apart <= 1e-4 * (extent(w, site) + 1e-3 * w.reach):
            return
    for i in range(w.n):
        wells[w.n_wells, i] = site.x[i]
    wells[w.n_wells, w.n] = site.f
    w.n_wells += 1


@jit
def survey(w: Record, atlas: Atlas) -> None:
    """One sign of ground that is not convex is enough: in a Hessian, between two samples, or at a corner."""
    site, last, n = w.seed, w.walker, w.n
    _frame(w, atlas)
    movable = corners = 0
    for i in range(n):
        site.x[i] = w.q0[i]
        movable |= (w.lower[i] < w.upper[i]) << i
    w.floor, w.convex, w.n_samples, w.n_wells = 0.0, 1, 0, 0
    if probe(w, site):
        for i in range(n):
            w.floor = max(w.floor, 1e-13 * (abs(site.g[i]) + min(1e-2 * w.reach * abs(site.h[i, i]), 1.0)))
    for k in range(len(atlas.samples)):
        _place(w, site, k)
        if not probe(w, site):
            continue
        row = atlas.samples[w.n_samples]
        for i in range(n):
            row[i], row[n + i] = site.x[i], site.g[i]
        row[2 * n] = site.f
        if w.convex and bent(w, site, movable, False):
            w.convex = 0
        if w.convex and w.n_samples:
            ahead = behind = 0.0
            size = abs(site.f) + abs(last.f)
            for i in range(n):
                w.step[i] = site.x[i] - last.x[i]
                ahead, behind = ahead + site.g[i] * w.step[i], behind + last.g[i] * w.step[i]
            slack = 1e-10 * (size + abs(ahead) + abs(behind)) + w.floor * w.reach
            w.convex = behind - slack <= site.f - last.f <= ahead + slack
            if w.convex and site.code != last.code and corners < _MOST_CORNERS:
                corners += 1
                copy(w, site, w.hub)
                close_in(w, last, w.hub)
                w.convex = falling(w, last, w.hub) == 0
        copy(w, site, last)
        w.n_samples += 1


@jit
def find_wells(w: Record, atlas: Atlas) -> None:
    """The minima of F that a share of the samples slide to."""
    site = w.seed
    for k in range(w.n_samples * w.n**2 // _SAMPLES_PER_START):
        for i in range(w.n):
            site.x[i] = atlas.samples[k, i]
        if w.n_wells < len(atlas.wells) and probe(w, site) and slide(w, site, -1, FREE) == OK:
            _note_well(w, site, atlas.wells)
