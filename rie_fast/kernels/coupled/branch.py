"""Follow a minimum through a step, over which the load is linear, for as long as it moves without a jump."""

import math

from rie_fast.kernels.coupled.accounts import load_at
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import CAREFUL
from rie_fast.kernels.coupled.sites import copy
from rie_fast.kernels.coupled.tolerances import FINEST
from rie_fast.kernels.floats import EPS
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import OK

MOST_EVENTS = 4096  # in one step
MOST_STALLS = 6  # ends of a branch that are no jump. After so many, the rest of the step is taken at once
_MOST_STRIDES = 1000
_FIRST_PUSH, _HARDER = 4, 32.0  # in floors: the push past the end of a branch, and its growth with each stall


@jit
def set_load(work: Record, s: float) -> None:
    for i in range(work.n):
        work.problem.load[i] = load_at(work, s, i)


@jit
def share_of(work: Record, force: float) -> float:
    """The share of the step over which the load changes by this much."""
    change = 0.0
    for i in range(work.n):
        change = max(change, abs(work.step.ell1[i] - work.step.ell0[i]))
    return max(force / change, 2 * EPS) if change > 0 else math.inf


@jit
def pushed(work: Record, s: float, stalls: int) -> float:
    """The share of the step just beyond s, where a branch has ended."""
    if stalls >= MOST_STALLS:
        return 1.0
    return min(s + share_of(work, _FIRST_PUSH * work.point.floor * _HARDER**stalls), 1.0)


@jit
def follow(work: Record, z: Record, s: float, stop: float) -> float:
    """Take z from the share s of the step towards `stop`. Returns the share at which its branch ends."""
    stride, finest = stop - s, share_of(work, FINEST * work.point.floor)
    for _ in range(_MOST_STRIDES):
        target = stop if stride >= stop - s else s + stride
        set_load(work, target)
        copy(work, z, work.jump.attempt)
        if descend(work, work.jump.attempt, CAREFUL) == OK:
            copy(work, work.jump.attempt, z)
            s = target
            if s == stop:
                break
        elif stride <= finest:
            break
        else:
            stride = 0.5 * (target - s)
    return s
