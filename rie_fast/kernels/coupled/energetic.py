"""One energetic step: the best minimum under the new load, and the loads on the way at which the best changed."""

from rie_fast.kernels.coupled.accounts import carried, note_jump
from rie_fast.kernels.coupled.branch import MOST_EVENTS, MOST_STALLS, follow, pushed, set_load, share_of
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.layout import FREE, STEP_BUDGET, Atlas
from rie_fast.kernels.coupled.search import search
from rie_fast.kernels.coupled.sites import copy, distinct, gain
from rie_fast.kernels.coupled.tolerances import FINEST, JUMP_STRIDE
from rie_fast.kernels.coupled.wells import barrier
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import NOT_CONVERGED, OK


@jit
def _tie(work: Record, z: Record, early: float, late: float) -> float:
    """Bisect for the share at which `rival`, better at `late`, is as good as the branch of z, at `early`.

    `near` and `rival` are then the two states there.
    """
    jump = work.jump
    finest = share_of(work, FINEST * work.point.floor)
    copy(work, z, jump.near)
    while late - early > finest:
        middle = 0.5 * (early + late)
        copy(work, jump.near, jump.early)
        copy(work, jump.rival, jump.late)
        ended = follow(work, jump.early, early, middle) < middle
        set_load(work, middle)
        found = descend(work, jump.late, FREE) == OK and distinct(work, jump.early, jump.late)
        if found and (ended or gain(work, jump.early, jump.late)[0] > 0):
            copy(work, jump.late, jump.rival)
            late = middle
        elif ended:
            late = middle
        else:
            copy(work, jump.early, jump.near)
            early = middle
    return late


@jit
def _note_change(work: Record, tally: Record, before: Record, after: Record, s: float) -> bool:
    """Count a change of minimum as a jump, unless it only takes back what this same step has moved."""
    marks = beyond = carried(work, before, after)
    for i in range(work.n):
        if min(work.problem.base[i], before.x[i]) <= after.x[i] <= max(work.problem.base[i], before.x[i]):
            beyond &= ~(1 << i)
    jumped = distinct(work, before, after) and barrier(work, before, after, beyond, True, JUMP_STRIDE)[0] != 0
    if jumped:
        note_jump(work, tally, before, after, s, marks)
    return jumped


@jit
def energetic_step(work: Record, tally: Record, atlas: Atlas, z: Record) -> int:
    """Take z, the state at the start of the step, to its end. All along, D is measured from that start."""
    jump = work.jump
    near, s, stalls = jump.near, 0.0, 0
    for _ in range(MOST_EVENTS):
        copy(work, z, near)
        end, beaten = follow(work, near, s, 1.0), False
        for _ in range(MOST_EVENTS):  # back to the first rival that wins
            set_load(work, end)
            status = search(work, atlas, near) if work.step.iterations < STEP_BUDGET else NOT_CONVERGED
            if status != OK:
                return status
            if not distinct(work, near, work.search.best) or (
                beaten and gain(work, jump.rival, work.search.best)[0] <= gain(work, near, work.search.best)[1]
            ):
                break
            copy(work, work.search.best, jump.rival)
            end, beaten, last = _tie(work, z, s, end), True, end
            if end == last:
                break
        if not beaten:
            if end == 1:
                copy(work, near, z)
                return descend(work, z, FREE)  # it is at rest: this restores its residual
            end = pushed(work, end, stalls)
            set_load(work, end)
            copy(work, near, jump.rival)
            status = descend(work, jump.rival, FREE)
            if status == OK:
                status = search(work, atlas, jump.rival)
            if status != OK:
                return status
            copy(work, work.search.best, jump.rival)
        at_once = not beaten and stalls >= MOST_STALLS  # then only a barrier shows a jump, and not level ground
        if not at_once or barrier(work, near, jump.rival, carried(work, near, jump.rival), False, JUMP_STRIDE)[1]:
            stalls = 0 if _note_change(work, tally, near, jump.rival, end) else stalls + 1
        copy(work, jump.rival, z)
        s = end
        if s == 1 and not beaten:
            return descend(work, z, FREE)
    return NOT_CONVERGED
