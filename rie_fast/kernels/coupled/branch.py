"""Follow a minimum through a step, over which the load is linear, for as long as it moves without a jump."""

import math

from rie_fast.kernels.coupled.accounts import load_at
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import CAREFUL
from rie_fast.kernels.coupled.sites import copy
from rie_fast.kernels.floats import EPS
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import OK

MOST_EVENTS = 4096  # in one step
MOST_STALLS = 6  # ends of a branch that are no jump. After so many, the rest of the step is taken at once


@jit
def set_load(w: Record, s: float) -> None:
    for i in range(w.n):
        w.load[i] = load_at(w, s, i)


@jit
def share_of(w: Record, force: float) -> float:
    """The share of the step over which the load changes by this much."""
    change = 0.0
    for i in range(w.n):
        change = max(change, abs(w.ell1[i] - w.ell0[i]))
    return max(force / change, 2 * EPS) if change > 0 else math.inf


@jit
def follow(w: Record, z: Record, s: float, stop: float) -> float:
    """Take z from the share s of the step towards `stop`. Returns the share at which its branch ends."""
    stride, finest = stop - s, share_of(w, 1e-3 * w.floor)
    for _ in range(1000):
        target = stop if stride >= stop - s else s + stride
        set_load(w, target)
        copy(w, z, w.attempt)
        if descend(w, w.attempt, CAREFUL) == OK:
            copy(w, w.attempt, z)
            s = target
            if s == stop:
                break
        elif stride <= finest:
            break
        else:
            stride = 0.5 * (target - s)
    return s
