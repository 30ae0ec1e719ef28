"""Whether two states lie in one well: a stretch of convex ground, with the slopes that drain into it."""

import math

from rie_fast.kernels.coupled.corners import close_in, falling
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import FREE, HOMING
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.sites import copy, distinct, has, probe, rebase, rise
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit

_SHORTEST = 2.0**-12
_OFF_THE_TOP = 1e-9  # of the reach
_MOST_STRIDES = 20_000


@jit
def slide(work: Record, z: Record, marks: int, mode: int) -> int:
    """Let these marks run down F, with no load and no friction. This overwrites the problem."""
    problem = work.problem
    for i in range(work.n):
        problem.load[i] = 0.0
    rebase(work, z)
    problem.v, problem.resisting, problem.frozen = 0.0, 0.0, ~marks
    status = descend(work, z, mode)
    problem.resisting, problem.frozen = 1.0, 0
    return status


@jit
def find_home(work: Record, z: Record, home: Record) -> None:
    """z itself on convex ground, or else the first such ground that it would slide to."""
    landscape = work.landscape
    inside = 0
    for i in range(work.n):
        inside |= (landscape.lower[i] < z.x[i] < landscape.upper[i]) << i
    copy(work, z, home)
    marks = bent(work, z, inside, False)
    if marks:
        for i in range(work.n):  # a hilltop counts to its left
            if has(marks, i) and z.g[i] == 0:
                home.x[i] = max(z.x[i] - _OFF_THE_TOP * landscape.reach, landscape.lower[i])
        if probe(work, home):
            slide(work, home, marks, HOMING)
        else:
            copy(work, z, home)


@jit
def barrier(work: Record, a: Record, b: Record, marks: int, strictly: bool, stride: float) -> tuple[int, bool]:
    """Those of the marks in which F is not convex somewhere on the line from a to b.

    Also whether that shows along the line itself or in a mark by itself, rather than only to one side.
    """
    left, right = work.wells.left, work.wells.right
    for i in range(work.n):
        work.wells.way[i] = b.x[i] - a.x[i]
        marks &= ~((work.wells.way[i] == 0) << i)
    copy(work, a, left)
    found, certain, share, longest = 0 if strictly else bent(work, a, marks, False), False, 0.0, stride
    for i in range(work.n):
        certain |= has(found, i) and a.h[i, i] < 0
    for _ in range(_MOST_STRIDES):
        if share >= 1 or marks == 0:
            break
        stride = min(stride, 1 - share)
        for i in range(work.n):
            right.x[i] = a.x[i] + (share + stride) * work.wells.way[i]
        if share + stride >= 1:
            copy(work, b, right)
        elif not probe(work, right):
            return marks, True
        smooth = right.code == left.code and not math.isnan(rise(work, left, right, 0.0, found != 0))
        if not smooth and stride > _SHORTEST:
            stride *= 0.5
            continue
        share += stride
        if right.code != left.code:
            copy(work, right, work.wells.across)
            close_in(work, left, work.wells.across)
            over = falling(work, left, work.wells.across, work.wells.way) & marks
            found, certain = found | over, certain or over != 0
        if share < 1 or not strictly:
            here, bend = bent(work, right, marks, strictly), 0.0
            for i in range(work.n):
                if has(here, i):
                    certain |= right.h[i, i] < 0
                    for j in range(work.n):
                        bend += work.wells.way[i] * right.h[i, j] * work.wells.way[j]
            found, certain = found | here, certain or bend < 0
        copy(work, right, left)
        stride = min(2 * stride, longest)
    return found, certain


@jit
def changed_wells(work: Record, a: Record, b: Record, stride: float) -> int:
    """The marks that a barrier parts between two homes."""
    marks, certain = barrier(work, a, b, (1 << work.n) - 1, False, stride)
    if marks and not certain:  # the line may only cut a bend in the well's rim
        copy(work, a, work.wells.rest)
        copy(work, b, work.wells.other_rest)
        slide(work, work.wells.rest, marks, FREE)
        slide(work, work.wells.other_rest, marks, FREE)
        if not distinct(work, work.wells.rest, work.wells.other_rest):
            return 0
    return marks
