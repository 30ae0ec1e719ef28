"""Follow a minimum through a step, over which the load is linear, for as long as it moves without a jump."""

import math

from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import CAREFUL, new_site
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.sites import times_hessian
from rie_fast.kernels.coupled.tolerances import FINEST, HAIR
from rie_fast.kernels.floats import EPS
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Mask, Pack, largest, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import OK

MOST_EVENTS = 4096  # in one step
MOST_STALLS = 7  # ends of a branch that are no jump. After so many, the rest of the step is taken at once
JUMP_STRIDE = 0.125  # the longest share of a jump that a search for its barrier takes at once
_MOST_STRIDES = 1000
_SHORT_OF_FOLD, _LONGEST_GROWTH = (
    0.99,
    4.0,
)  # a stride aims at this share of the way to a fold that is so many strides near
_FIRST_PUSH = HAIR / 4  # in floors: the push past the end of a branch, which must not reach a rival's hair


@jit
def load_at(step: Struct, s: float) -> Pack:
    """The load at the share s of the step."""
    return step.ell1 if s >= 1 else step.ell0 + s * (step.ell1 - step.ell0)


@jit
def share_of(point: Struct, step: Struct, floors: float) -> float:
    """The share of the step over which some mark's load changes by so many floors."""
    change = largest(abs(step.ell1 - step.ell0) / point.floor)
    return max(floors / change, 2 * EPS) if change > 0 else math.inf


@jit
def pushed(point: Struct, step: Struct, s: float, stalls: int) -> float:
    """The share of the step just beyond s, where a branch has ended. Each stall pushes ever harder."""
    return min(s + share_of(point, step, _FIRST_PUSH * (1 << stalls * stalls)), 1.0) if stalls < MOST_STALLS else 1.0


@inline
def yielding(point: Struct, z: Struct, load: Pack) -> Mask:
    """The marks whose force is at a threshold."""
    force, margin = load - z.g, 0.5 * HAIR * point.floor + z.noise
    return (force >= point.up - margin) | (force <= margin - point.down)


@inline
def _to_fold(point: Struct, before: Struct, after: Struct) -> float:
    """How many more such strides lead to a fold. Towards one, the square of the curvature falls with the load."""
    move = after.x - before.x
    first, last = total(move * times_hessian(point, before, move)), total(move * times_hessian(point, after, move))
    return last * last / (first * first - last * last) if 0 < last < first else math.inf


@jit
def follow(point: Struct, step: Struct, z: Struct, s: float, stop: float, paying: bool) -> float:
    """Take z from the share s of the step towards `stop`. Returns the share at which its branch ends.

    With `paying`, each stride is paid for and is the base of the next, so that none can be taken back for free.
    """
    problem, attempt = step.problem, new_site()
    stride, finest, growth = stop - s, share_of(point, step, FINEST), 1.0
    for _ in range(_MOST_STRIDES):
        target = stop if stride >= stop - s else s + stride
        problem.load, problem.leading = load_at(step, target), yielding(point, z, load_at(step, s))
        copy(z, attempt)
        if descend(point, problem, attempt, CAREFUL) == OK:
            gone = target - s
            stride = min(_LONGEST_GROWTH * gone, max(finest, _SHORT_OF_FOLD * gone * _to_fold(point, z, attempt)))
            stride = stride if stride < _LONGEST_GROWTH * gone else growth * gone
            copy(attempt, z)
            if paying:
                step.spent, problem.base = step.spent + cost(point, problem, z.x), z.x
            s, growth = target, 2.0
            if s == stop:
                break
        elif stride <= finest:
            break
        else:
            stride, growth = 0.5 * (target - s), 1.0
    return s
