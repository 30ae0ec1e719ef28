"""One energetic step: the best minimum under the new load, and the loads on the way at which the best changed."""

from rie_fast.kernels.coupled.accounts import carried, note_jump
from rie_fast.kernels.coupled.branch import JUMP_STRIDE, MOST_EVENTS, MOST_STALLS, follow, load_at, pushed, share_of
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.gains import gain
from rie_fast.kernels.coupled.layout import FREE, STEP_BUDGET, new_site
from rie_fast.kernels.coupled.search import search
from rie_fast.kernels.coupled.sites import distinct
from rie_fast.kernels.coupled.tolerances import FINEST
from rie_fast.kernels.coupled.wells import barrier
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger, smaller, some, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import NOT_CONVERGED, OK


@inline
def _tie(point: Struct, step: Struct, near: Struct, rival: Struct, early: float, late: float) -> float:
    """The share at which `rival`, better at `late`, is as good as the branch of `near`, which is at `early`.

    Both are then the states there. The rival gains at the rate Δℓ·(rival - near), which Newton's method uses.
    """
    problem, own, other = step.problem, new_site(), new_site()
    finest, middle = share_of(point, step, FINEST), late
    while late - early > finest:
        middle = middle if early < middle < late else 0.5 * (early + late)
        copy(near, own)
        copy(rival, other)
        ended = follow(point, step, own, early, middle, False) < middle
        problem.load = load_at(step, middle)
        found = descend(point, problem, other, FREE) == OK and distinct(point, own, other)
        better, rate = gain(point, problem, own, other)[0], total((step.ell1 - step.ell0) * (other.x - own.x))
        tied = found and not ended and abs(better) <= rate * finest
        if found and (ended or better > 0 or tied):
            copy(other, rival)
        if ended or (found and better > 0) or tied:
            late = middle
        if not (ended or (found and better > 0)) or tied:
            copy(own, near)
            early = middle
        middle -= better / rate if found and not ended else 0.0
    return late


@inline
def _note_change(point: Struct, tally: Struct, step: Struct, before: Struct, after: Struct, s: float) -> bool:
    """Count a change of minimum as a jump, unless it only takes back what this same step has moved."""
    marks, base = carried(point, before, after), step.problem.base
    beyond = marks & ((after.x < smaller(base, before.x)) | (after.x > larger(base, before.x)))
    jumped = distinct(point, before, after) and some(barrier(point, before, after, beyond, True, JUMP_STRIDE)[0])
    if jumped:
        note_jump(point, tally, step, before.x, after.x, s, marks)
    return jumped


@jit
def energetic_step(point: Struct, tally: Struct, atlas: Struct, step: Struct, z: Struct) -> int:
    """Take z, the state at the start of the step, to its end. All along, D is measured from that start."""
    problem, near, rival, best, s, stalls = step.problem, new_site(), new_site(), new_site(), 0.0, 0
    for _ in range(MOST_EVENTS):
        copy(z, near)
        end, beaten = follow(point, step, near, s, 1.0, False), False
        for _ in range(MOST_EVENTS):  # back to the first rival that wins
            problem.load = load_at(step, end)
            status = (
                search(point, problem, atlas, near, best, False) if problem.iterations < STEP_BUDGET else NOT_CONVERGED
            )
            if status != OK:
                return status
            if not distinct(point, near, best):
                break
            better, rounding = gain(point, problem, rival if beaten else near, best)
            if beaten and better <= rounding:
                break
            copy(best, rival)
            copy(z, near)
            end, beaten, last = _tie(point, step, near, rival, s, end), True, end
            if end == last:
                break
        if not beaten:
            if end == 1:
                copy(near, z)
                return descend(point, problem, z, FREE)  # it is at rest: this restores its residual
            end = pushed(point, step, end, stalls)
            problem.load = load_at(step, end)
            copy(near, best)
            status = descend(point, problem, best, FREE)
            status = search(point, problem, atlas, best, rival, True) if status == OK else status
            if status != OK:
                return status
        at_once = not beaten and stalls >= MOST_STALLS  # then only a barrier shows a jump, and not level ground
        if not at_once or barrier(point, near, rival, carried(point, near, rival), False, JUMP_STRIDE)[1]:
            stalls = 0 if _note_change(point, tally, step, near, rival, end) else stalls + 1
        copy(rival, z)
        s = end
        if s == 1 and not beaten:
            return descend(point, problem, z, FREE)
    return NOT_CONVERGED
