"""Sample a landscape once, for all the points that share it: is it convex, and where are its wells?"""

import math

import numpy as np

from rie_fast.kernels.coupled.corners import close_in, falling
from rie_fast.kernels.coupled.layout import FREE, Atlas
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.sites import copy, length_scale, probe
from rie_fast.kernels.coupled.tolerances import FLOOR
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
_FEWEST_STRIDES = 32.0  # across the box
_OVERHANG = 0.02  # of the box. Samples beyond it are drawn back onto its faces
_SAME_WELL = 1e-4  # of the length scale
_TYPICAL_MOVE = 1e-2  # of the reach: the floor allows for the force that it takes
_CHORD_SLACK = 1e-10  # relative. A chord may pass its tangents by so much on convex ground


@jit
def _frame(work: Record, atlas: Atlas) -> None:
    landscape = work.landscape
    landscape.reach = 0.0
    for i in range(work.n):
        low, high = atlas.lower, atlas.upper
        if math.isnan(low):
            low, high = landscape.lower[i], landscape.upper[i]
            if not math.isfinite(high - low):
                low, high = landscape.q0[i] - _DEFAULT_RADIUS, landscape.q0[i] + _DEFAULT_RADIUS
        landscape.box_lower[i] = clamp(low, landscape.lower[i], landscape.upper[i])
        landscape.box_upper[i] = clamp(high, landscape.lower[i], landscape.upper[i])
        landscape.reach = max(landscape.reach, 0.5 * (landscape.box_upper[i] - landscape.box_lower[i]))
    if landscape.reach == 0:
        landscape.reach = _DEFAULT_RADIUS
    landscape.spacing = 2 * landscape.reach / max(_FEWEST_STRIDES, math.sqrt(len(atlas.samples)))


@jit
def _place(work: Record, site: Record, k: int) -> None:
    """Even samples fill the box and its faces. Odd ones surround q0 or 0, at sizes over five decades."""
    landscape = work.landscape
    count = k // 2
    size = landscape.reach * math.exp(math.log(10.0) * (5 * (count * _STRIDES[8] % 1) - 3))
    for i in range(work.n):
        u = (0.5 + count * _STRIDES[i]) % 1
        if k % 2:
            x = (landscape.q0[i] if count % 2 else 0.0) + size * (2 * u - 1)
        else:
            x = landscape.box_lower[i] + (landscape.box_upper[i] - landscape.box_lower[i]) * (
                (1 + 2 * _OVERHANG) * u - _OVERHANG
            )
        site.x[i] = clamp(x, landscape.lower[i], landscape.upper[i])


@jit
def _note_well(work: Record, site: Record, wells: np.ndarray) -> None:
    landscape = work.landscape
    for k in range(landscape.n_wells):
        apart = 0.0
        for i in range(work.n):
            apart = max(apart, abs(wells[k, i] - site.x[i]))
        if apart <= _SAME_WELL * length_scale(work, site):
            return
    for i in range(work.n):
        wells[landscape.n_wells, i] = site.x[i]
    wells[landscape.n_wells, work.n] = site.f
    landscape.n_wells += 1


@jit
def survey(work: Record, atlas: Atlas) -> None:
    """One sign of ground that is not convex is enough: in a Hessian, between two samples, or at a corner."""
    landscape, point = work.landscape, work.point
    site, last, n = work.survey.site, work.survey.last, work.n
    _frame(work, atlas)
    movable = corners = 0
    for i in range(n):
        site.x[i] = landscape.q0[i]
        movable |= (landscape.lower[i] < landscape.upper[i]) << i
    point.floor, landscape.convex, landscape.n_samples, landscape.n_wells = 0.0, 1, 0, 0
    if probe(work, site):
        for i in range(n):
            point.floor = max(
                point.floor, FLOOR * (abs(site.g[i]) + min(_TYPICAL_MOVE * landscape.reach * abs(site.h[i, i]), 1.0))
            )
    for k in range(len(atlas.samples)):
        _place(work, site, k)
        if not probe(work, site):
            continue
        row = atlas.samples[landscape.n_samples]
        for i in range(n):
            row[i], row[n + i] = site.x[i], site.g[i]
        row[2 * n] = site.f
        if landscape.convex and bent(work, site, movable, False):
            landscape.convex = 0
        if landscape.convex and landscape.n_samples:
            ahead = behind = 0.0
            size = abs(site.f) + abs(last.f)
            for i in range(n):
                work.survey.way[i] = site.x[i] - last.x[i]
                ahead, behind = ahead + site.g[i] * work.survey.way[i], behind + last.g[i] * work.survey.way[i]
            slack = _CHORD_SLACK * (size + abs(ahead) + abs(behind)) + point.floor * landscape.reach
            landscape.convex = behind - slack <= site.f - last.f <= ahead + slack
            if landscape.convex and site.code != last.code and corners < _MOST_CORNERS:
                corners += 1
                copy(work, site, work.survey.across)
                close_in(work, last, work.survey.across)
                landscape.convex = falling(work, last, work.survey.across, work.survey.way) == 0
        copy(work, site, last)
        landscape.n_samples += 1


@jit
def find_wells(work: Record, atlas: Atlas) -> None:
    """The minima of F that a share of the samples slide to."""
    site = work.survey.site
    for k in range(work.landscape.n_samples * work.n**2 // _SAMPLES_PER_START):
        for i in range(work.n):
            site.x[i] = atlas.samples[k, i]
        if work.landscape.n_wells < len(atlas.wells) and probe(work, site) and slide(work, site, -1, FREE) == OK:
            _note_well(work, site, atlas.wells)
