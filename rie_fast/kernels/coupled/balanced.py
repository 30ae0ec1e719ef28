"""One balanced-viscosity step: along the branch to its end, through the jump by the viscous flow, and on."""

from rie_fast.kernels.coupled.accounts import carried, note_jump
from rie_fast.kernels.coupled.branch import MOST_EVENTS, follow, pushed, set_load
from rie_fast.kernels.coupled.flow import flow
from rie_fast.kernels.coupled.matrices import factorise, solve, take_hessian
from rie_fast.kernels.coupled.sites import copy, cost, distance, gain, length_scale, probe, rebase
from rie_fast.kernels.coupled.tolerances import JUMP_STRIDE
from rie_fast.kernels.coupled.wells import barrier
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import NOT_CONVERGED, OK

_LEVEL_STALLS = 3  # after more, the load has been pushed too far for a long move to count as a jump
_FOLD_SPAN = 1e-5  # of the length scale: how far apart the two curvatures are that place a fold
_LONG_MOVE = 1e-3  # of the length scale: over level ground, a longer move may be a jump
_RELEASING = 16  # a jump releases more than so many times the rounding of its energy


@jit
def _onto_fold(work: Record, z: Record) -> None:
    """A load within rounding of a fold leaves the state the root of that away. The curvature places it fully."""
    landscape, newton = work.landscape, work.newton
    marks, other, span = 0, work.jump.beside, _FOLD_SPAN * length_scale(work, z)
    for i in range(work.n):
        marks |= (z.x[i] != work.problem.base[i] and landscape.lower[i] < z.x[i] < landscape.upper[i]) << i
        newton.r[i] = work.step.ell1[i] - work.step.ell0[i]
    take_hessian(work, z)
    if work.point.ball or not factorise(work, marks, 0.0):
        return
    solve(work, marks)
    size = here = there = 0.0
    for i in range(work.n):
        size = max(size, abs(newton.move[i]))
    for i in range(work.n):
        newton.move[i] *= span / size
        other.x[i] = z.x[i] + newton.move[i]
    if not probe(work, other) or other.code != z.code:
        return
    for i in range(work.n):
        for j in range(work.n):
            here += newton.move[i] * z.h[i, j] * newton.move[j]
            there += newton.move[i] * other.h[i, j] * newton.move[j]
    share, inside = here / (here - there), True
    for i in range(work.n):
        other.x[i] = z.x[i] + share * newton.move[i]
        inside &= landscape.lower[i] <= other.x[i] <= landscape.upper[i]
    if abs(share) < 1 and inside and probe(work, other):
        copy(work, other, z)


@jit
def balanced_step(work: Record, tally: Record, z: Record) -> int:
    """Take z, the state at the start of the step, to its end."""
    before, s, stalls = work.jump.near, 0.0, 0
    for _ in range(MOST_EVENTS):
        s = follow(work, z, s, 1.0)
        if s == 1:
            return OK
        _onto_fold(work, z)
        work.step.spent += cost(work, z)
        copy(work, z, before)
        rebase(work, z)
        # On the fold itself nothing drives the flow, so it runs under a load that is just beyond.
        beyond = pushed(work, s, stalls)
        set_load(work, beyond)
        status, spent = flow(work, z)
        if status != OK:
            return status
        work.step.spent += spent
        set_load(work, s)
        released, rounding = gain(work, before, z)
        released += cost(work, z) - spent
        marks, length = carried(work, before, z), distance(work, before, z)
        jumped = released > _RELEASING * (rounding + work.point.floor * length)
        if not jumped and stalls < _LEVEL_STALLS and length > _LONG_MOVE * length_scale(work, z):
            jumped = barrier(work, before, z, marks, True, JUMP_STRIDE)[0] != 0  # level ground releases nothing
        if jumped:
            work.step.released += max(released, 0.0)
            note_jump(work, tally, before, z, s, marks)
        rebase(work, z)
        s, stalls = beyond, 0 if jumped else stalls + 1
        if s == 1:
            return OK
    return NOT_CONVERGED
