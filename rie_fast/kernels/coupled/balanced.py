"""One balanced-viscosity step: along the branch to its end, through the jump by the viscous flow, and on."""

from rie_fast.kernels.coupled.accounts import carried, note_jump
from rie_fast.kernels.coupled.branch import MOST_EVENTS, MOST_STALLS, follow, set_load, share_of
from rie_fast.kernels.coupled.flow import flow
from rie_fast.kernels.coupled.matrices import factorise, solve, take_hessian
from rie_fast.kernels.coupled.sites import copy, cost, distance, extent, gain, probe, rebase
from rie_fast.kernels.coupled.wells import barrier
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import NOT_CONVERGED, OK

_LEVEL_STALLS = 3  # after more, the load has been pushed too far for a long move to count as a jump


@jit
def _onto_fold(w: Record, z: Record) -> None:
    """A load within rounding of a fold leaves the state the root of that away. The curvature places it fully."""
    marks, other, span = 0, w.attempt, 1e-5 * (extent(w, z) + 1e-3 * w.reach)
    for i in range(w.n):
        marks |= (z.x[i] != w.base[i] and w.lower[i] < z.x[i] < w.upper[i]) << i
        w.r[i] = w.ell1[i] - w.ell0[i]
    take_hessian(w, z)
    if w.ball or not factorise(w, marks, 0.0):
        return
    solve(w, marks)
    size = here = there = 0.0
    for i in range(w.n):
        size = max(size, abs(w.step[i]))
    for i in range(w.n):
        w.step[i] *= span / size
        other.x[i] = z.x[i] + w.step[i]
    if not probe(w, other) or other.code != z.code:
        return
    for i in range(w.n):
        for j in range(w.n):
            here += w.step[i] * z.h[i, j] * w.step[j]
            there += w.step[i] * other.h[i, j] * w.step[j]
    share, inside = here / (here - there), True
    for i in range(w.n):
        other.x[i] = z.x[i] + share * w.step[i]
        inside &= w.lower[i] <= other.x[i] <= w.upper[i]
    if abs(share) < 1 and inside and probe(w, other):
        copy(w, other, z)


@jit
def balanced_step(w: Record, t: Record, z: Record) -> int:
    """Take z, the state at the start of the step, to its end."""
    before, s, stalls = w.near, 0.0, 0
    for _ in range(MOST_EVENTS):
        s = follow(w, z, s, 1.0)
        if s == 1:
            return OK
        _onto_fold(w, z)
        w.spent += cost(w, z)
        copy(w, z, before)
        rebase(w, z)
        # On the fold itself nothing drives the flow, so it runs under a load that is just beyond.
        beyond = 1.0 if stalls == MOST_STALLS else min(s + share_of(w, 4 * w.floor * 32.0**stalls), 1.0)
        set_load(w, beyond)
        status, spent = flow(w, z)
        if status != OK:
            return status
        w.spent += spent
        set_load(w, s)
        released, rounding = gain(w, before, z)
        released += cost(w, z) - spent
        marks, length = carried(w, before, z), distance(w, before, z)
        jumped = released > 16 * (rounding + w.floor * length)
        if not jumped and stalls < _LEVEL_STALLS and length > 1e-3 * (extent(w, z) + 1e-3 * w.reach):
            jumped = barrier(w, before, z, marks, True, 0.125)[0] != 0  # a run over level ground releases nothing
        if jumped:
            w.released += max(released, 0.0)
            note_jump(w, t, before, z, s, marks)
        rebase(w, z)
        s, stalls = beyond, 0 if jumped else stalls + 1
        if s == 1:
            return OK
    return NOT_CONVERGED
