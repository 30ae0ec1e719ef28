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


@jit
def slide(w: Record, z: Record, marks: int, mode: int) -> int:
    """Let these marks run down F, with no load and no friction. This overwrites the problem."""
    for i in range(w.n):
        w.load[i] = 0.0
    rebase(w, z)
    w.v, w.grip, w.frozen = 0.0, 0.0, ~marks
    status = descend(w, z, mode)
    w.grip, w.frozen = 1.0, 0
    return status


@jit
def find_home(w: Record, z: Record, home: Record) -> None:
    """z itself on convex ground, or else the first such ground that it would slide to."""
    inside = 0
    for i in range(w.n):
        inside |= (w.lower[i] < z.x[i] < w.upper[i]) << i
    copy(w, z, home)
    marks = bent(w, z, inside, False)
    if marks:
        for i in range(w.n):  # a hilltop counts to its left
            if has(marks, i) and z.g[i] == 0:
                home.x[i] = max(z.x[i] - 1e-9 * w.reach, w.lower[i])
        if probe(w, home):
            slide(w, home, marks, HOMING)
        else:
            copy(w, z, home)


@jit
def barrier(w: Record, a: Record, b: Record, marks: int, strictly: bool, stride: float) -> tuple[int, bool]:
    """Those of the marks in which F is not convex somewhere on the line from a to b.

    Also whether that shows along the line itself or in a mark by itself, rather than only to one side.
    """
    left, right = w.left, w.right
    for i in range(w.n):
        w.step[i] = b.x[i] - a.x[i]
        marks &= ~((w.step[i] == 0) << i)
    copy(w, a, left)
    found, certain, t, longest = 0 if strictly else bent(w, a, marks, False), False, 0.0, stride
    for i in range(w.n):
        certain |= has(found, i) and a.h[i, i] < 0
    for _ in range(20_000):
        if t >= 1 or marks == 0:
            break
        stride = min(stride, 1 - t)
        for i in range(w.n):
            right.x[i] = a.x[i] + (t + stride) * w.step[i]
        if t + stride >= 1:
            copy(w, b, right)
        elif not probe(w, right):
            return marks, True
        smooth = right.code == left.code and not math.isnan(rise(w, left, right, 0.0, found != 0))
        if not smooth and stride > _SHORTEST:
            stride *= 0.5
            continue
        t += stride
        if right.code != left.code:
            copy(w, right, w.far)
            close_in(w, left, w.far)
            over = falling(w, left, w.far) & marks
            found, certain = found | over, certain or over != 0
        if t < 1 or not strictly:
            here, bend = bent(w, right, marks, strictly), 0.0
            for i in range(w.n):
                if has(here, i):
                    certain |= right.h[i, i] < 0
                    for j in range(w.n):
                        bend += w.step[i] * right.h[i, j] * w.step[j]
            found, certain = found | here, certain or bend < 0
        copy(w, right, left)
        stride = min(2 * stride, longest)
    return found, certain


@jit
def changed_wells(w: Record, a: Record, b: Record, stride: float) -> int:
    """The marks that a barrier parts between two homes."""
    marks, certain = barrier(w, a, b, (1 << w.n) - 1, False, stride)
    if marks and not certain:  # the line may only cut a bend in the well's rim
        copy(w, a, w.rest)
        copy(w, b, w.other_rest)
        slide(w, w.rest, marks, FREE)
        slide(w, w.other_rest, marks, FREE)
        if not distinct(w, w.rest, w.other_rest):
            return 0
    return marks
