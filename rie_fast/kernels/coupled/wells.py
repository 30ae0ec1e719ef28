"""Whether two states lie in one well: a stretch of convex ground, with the slopes that drain into it."""

import math

from rie_fast.kernels.coupled.corners import close_in, falling
from rie_fast.kernels.coupled.descent import descend, pose
from rie_fast.kernels.coupled.layout import FREE, HOMING, new_problem, new_site
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.sites import (
    bounded,
    curvatures,
    distinct,
    hides,
    inside,
    lengths,
    no_marks,
    probe,
    rise,
    times_hessian,
)
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import Mask, choose, places, some, spread, total
from rie_fast.kernels.lowlevel.structs import Struct, copy

_AT_A_CORNER, _FINEST = 2.0**-12, 2.0**-40  # the shortest strides, as shares of the way
_OFF_THE_TOP = 1e-9  # of the length
_MOST_STRIDES = 20_000
_RAYS, _RAY_LENGTH, _RAY_STRIDE = 16, 16.0, 1 / 16  # besides those along the axes; in lengths; as a share of one


@jit
def _slide(point: Struct, z: Struct, marks: Mask, mode: int) -> None:
    """Let these marks run down F, with no load and no friction."""
    problem = new_problem()
    pose(point, problem, z.x, spread(0.0), 0.0)
    problem.up, problem.down, problem.frozen = spread(0.0), spread(0.0), ~marks
    descend(point, problem, z, mode)


@jit
def find_home(point: Struct, z: Struct, home: Struct) -> None:
    """z itself on convex ground, or else the first such ground that it would slide to."""
    marks = bent(point, z, inside(point, z.x), False)
    left = choose(marks & (z.g == 0), _OFF_THE_TOP * lengths(point, z.x), 0.0)  # a hilltop counts to its left
    if some(marks) and probe(point, home, bounded(point, z.x - left)):
        _slide(point, home, marks, HOMING)
    else:
        copy(z, home)


@jit
def too_long(point: Struct, problem: Struct, left: Struct, right: Struct, share: float, loose: bool) -> bool:
    """Whether a stride of a walk, which is this share of it, must be halved to show all that it passes."""
    if right.code != left.code:
        return share > _AT_A_CORNER
    return share > _FINEST and (math.isnan(rise(point, left, right, 0.0, loose)) or hides(point, problem, left, right))


@jit
def barrier(point: Struct, a: Struct, b: Struct, marks: Mask, strictly: bool, stride: float) -> tuple[Mask, bool]:
    """Those of the marks in which F is not convex somewhere on the line from a to b, in strides up to this share.

    Also whether that shows along the line itself or in a mark by itself, rather than only to one side.
    """
    left, right, across, problem, way = new_site(), new_site(), new_site(), new_problem(), b.x - a.x
    marks, share, longest, problem.refusals = marks & (way != 0), 0.0, stride, 0
    found = no_marks() if strictly else bent(point, a, marks, False)
    certain = some(found & (curvatures(point, a) < 0))
    copy(a, left)
    for _ in range(_MOST_STRIDES):
        if share >= 1 or not some(marks):
            break
        stride = min(stride, 1 - share)
        if share + stride >= 1:
            copy(b, right)
        elif not probe(point, right, a.x + (share + stride) * way):
            return marks, True
        if too_long(point, problem, left, right, stride, some(found)):
            stride *= 0.5
            continue
        share += stride
        if right.code != left.code:
            copy(right, across)
            close_in(point, left, across)
            over = falling(point, left, across, way) & marks
            found, certain = found | over, certain or some(over)
        if share < 1 or not strictly:
            here = bent(point, right, marks, strictly)
            bend = total(choose(here, way * times_hessian(point, right, way), 0.0))
            found, certain = found | here, certain or bend < 0 or some(here & (curvatures(point, right) < 0))
        copy(right, left)
        stride = min(2 * stride, longest)
    return found, certain


@jit
def looks_convex(point: Struct, centre: Struct) -> bool:
    """Whether F is convex along some long rays from a state."""
    end, length = new_site(), lengths(point, centre.x)
    for k in range(2 * point.n + _RAYS):
        way = choose(places() == k // 2, 1.0, 0.0)
        for i in range(point.n if k >= 2 * point.n else 0):
            way = choose(places() == i, math.sin((k // 2) * (i + 1.0)), way)
        if not probe(point, end, bounded(point, centre.x + (1 - 2 * (k % 2)) * _RAY_LENGTH * length * way)):
            continue
        if some(barrier(point, centre, end, ~no_marks(), False, _RAY_STRIDE)[0]):
            return False
    return True


@jit
def changed_wells(point: Struct, a: Struct, b: Struct, stride: float) -> Mask:
    """The marks that a barrier parts between two homes."""
    marks, certain = barrier(point, a, b, ~no_marks(), False, stride)
    if some(marks) and not certain:  # the line may only cut a bend in the well's rim
        rest, other_rest = new_site(), new_site()
        copy(a, rest)
        copy(b, other_rest)
        _slide(point, rest, marks, FREE)
        _slide(point, other_rest, marks, FREE)
        if not distinct(point, rest, other_rest):
            return no_marks()
    return marks
