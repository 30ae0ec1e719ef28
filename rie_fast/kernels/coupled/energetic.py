"""One energetic step: the best minimum under the new load, and the loads on the way at which the best changed."""

from rie_fast.kernels.coupled.accounts import carried, note_jump
from rie_fast.kernels.coupled.branch import MOST_EVENTS, MOST_STALLS, follow, set_load, share_of
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import FREE, STEP_BUDGET, Atlas
from rie_fast.kernels.coupled.search import search
from rie_fast.kernels.coupled.sites import copy, distinct, gain
from rie_fast.kernels.coupled.wells import barrier
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import NOT_CONVERGED, OK


@jit
def _tie(w: Record, z: Record, early: float, late: float) -> float:
    """Bisect for the share at which `rival`, better at `late`, is as good as the branch of z, at `early`.

    `near` and `rival` are then the two states there.
    """
    finest = share_of(w, 1e-3 * w.floor)
    copy(w, z, w.near)
    while late - early > finest:
        middle = 0.5 * (early + late)
        copy(w, w.near, w.early)
        copy(w, w.rival, w.late)
        ended = follow(w, w.early, early, middle) < middle
        set_load(w, middle)
        found = descend(w, w.late, FREE) == OK and distinct(w, w.early, w.late)
        if found and (ended or gain(w, w.early, w.late)[0] > 0):
            copy(w, w.late, w.rival)
            late = middle
        elif ended:
            late = middle
        else:
            copy(w, w.early, w.near)
            early = middle
    return late


@jit
def _note_change(w: Record, t: Record, before: Record, after: Record, s: float) -> bool:
    """Count a change of minimum as a jump, unless it only takes back what this same step has moved."""
    marks = beyond = carried(w, before, after)
    for i in range(w.n):
        if min(w.base[i], before.x[i]) <= after.x[i] <= max(w.base[i], before.x[i]):
            beyond &= ~(1 << i)
    jumped = distinct(w, before, after) and barrier(w, before, after, beyond, True, 0.125)[0] != 0
    if jumped:
        note_jump(w, t, before, after, s, marks)
    return jumped


@jit
def energetic_step(w: Record, t: Record, atlas: Atlas, z: Record) -> int:
    """Take z, the state at the start of the step, to its end. All along, D is measured from that start."""
    near, s, stalls = w.near, 0.0, 0
    for _ in range(MOST_EVENTS):
        copy(w, z, near)
        end, beaten = follow(w, near, s, 1.0), False
        for _ in range(MOST_EVENTS):  # back to the first rival that wins
            set_load(w, end)
            status = search(w, atlas, near) if w.iterations < STEP_BUDGET else NOT_CONVERGED
            if status != OK:
                return status
            if not distinct(w, near, w.best) or (beaten and gain(w, w.rival, w.best)[0] <= gain(w, near, w.best)[1]):
                break
            copy(w, w.best, w.rival)
            end, beaten, last = _tie(w, z, s, end), True, end
            if end == last:
                break
        if not beaten:
            if end == 1:
                copy(w, near, z)
                return descend(w, z, FREE)  # it is at rest: this restores its residual
            end = 1.0 if stalls >= MOST_STALLS else min(end + share_of(w, 4 * w.floor * 32.0**stalls), 1.0)
            set_load(w, end)
            copy(w, near, w.rival)
            status = descend(w, w.rival, FREE)
            if status == OK:
                status = search(w, atlas, w.rival)
            if status != OK:
                return status
            copy(w, w.best, w.rival)
        at_once = not beaten and stalls >= MOST_STALLS  # then only a barrier shows a jump, and not level ground
        if not at_once or barrier(w, near, w.rival, carried(w, near, w.rival), False, 0.125)[1]:
            stalls = 0 if _note_change(w, t, near, w.rival, end) else stalls + 1
        copy(w, w.rival, z)
        s = end
        if s == 1 and not beaten:
            return descend(w, z, FREE)
    return NOT_CONVERGED
