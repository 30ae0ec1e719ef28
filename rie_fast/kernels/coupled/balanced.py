"""One balanced-viscosity step: along the branch to its end, through the jump by the viscous flow, and on."""

from rie_fast.kernels.coupled.accounts import carried, note_jump
from rie_fast.kernels.coupled.branch import JUMP_STRIDE, MOST_EVENTS, follow, load_at, pushed, yielding
from rie_fast.kernels.coupled.flow import flow
from rie_fast.kernels.coupled.gains import gain
from rie_fast.kernels.coupled.layout import new_site
from rie_fast.kernels.coupled.matrices import bent, solve
from rie_fast.kernels.coupled.newton import cost, frictionless
from rie_fast.kernels.coupled.sites import apart, bounded, inside, lengths, probe, times_hessian
from rie_fast.kernels.coupled.tolerances import HAIR, SURE
from rie_fast.kernels.coupled.wells import barrier
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import Pack, choose, largest, some, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import NOT_CONVERGED, OK

_LEVEL_STALLS = 4  # after more, the load has been pushed too far for a long move to count as a jump
_FOLD_SPAN = 1e-5  # of the length: how far apart the two curvatures are that place a fold
_SOFT = 1e-7  # of a mark's stiffness: the shift that keeps a fold's matrix positive
_ON_THE_FOLD = 4  # in floors: the most that placing it may change a force
_LONG_MOVE = 1e-3  # of the length: over level ground, a longer move may be a jump
_RELEASING = 16  # a jump releases more than so many times the rounding of its energy


@inline
def _onto_fold(point: Struct, z: Struct, load: Pack, jump: Pack) -> None:
    """A load within rounding of a fold leaves the state the root of that away. The curvature places it fully.

    The state moves along the force in the ball, and otherwise along the soft mode of the jumping marks that yield.
    """
    other, marks = new_site(), (jump != 0) & inside(point, z.x)
    way = choose(marks, load - z.g, 0.0)
    if not point.ball:
        way = choose(jump > 0, point.force, -point.force)
        way = solve(point.n, z.h, _SOFT * point.force / point.unit, marks & yielding(point, z, load), way)[1]
    e = way * (_FOLD_SPAN / largest(abs(way) / lengths(point, z.x)))
    if not (some(way != 0) and probe(point, other, bounded(point, z.x + e)) and other.code == z.code):
        return
    here, there = total(e * times_hessian(point, z, e)), total(e * times_hessian(point, other, e))
    share = here / (here - there)
    placed = abs(share) < _FOLD_SPAN**-0.5 and probe(point, other, bounded(point, z.x + share * e))
    if placed and abs(total((other.g - z.g) * e)) <= _ON_THE_FOLD * total((point.floor + z.noise) * abs(e)):
        copy(other, z)


@inline
def _nudge(point: Struct, step: Struct, z: Struct) -> Pack:
    """The force that tips a mark off a ridge if no friction holds it and no load moves it: up, if that is free."""
    idle = bent(point, z, frictionless(point, step.problem, z), False) & (step.ell1 == step.ell0)
    size = (point.n + 1) * HAIR * point.floor
    return choose(idle, choose(point.up < SURE * point.floor, size, -size), 0.0)


@jit
def balanced_step(point: Struct, tally: Struct, step: Struct, z: Struct) -> int:
    """Take z, the state at the start of the step, to its end."""
    problem, before, s, stalls = step.problem, new_site(), 0.0, 0
    for _ in range(MOST_EVENTS):
        s = follow(point, step, z, s, 1.0, True)
        if s == 1:
            return OK
        copy(z, before)
        # On the fold itself nothing drives the flow, so it runs under a load that is just beyond.
        beyond = pushed(point, step, s, stalls)
        problem.load = load_at(step, s)
        problem.load = load_at(step, beyond) + _nudge(point, step, z)
        status, spent = flow(point, problem, z)
        if status != OK:
            return status
        problem.load = load_at(step, s)
        released, rounding = gain(point, problem, before, z)
        released += cost(point, problem, z.x) - spent
        marks = carried(point, before, z)
        jumped = released > _RELEASING * (rounding + total(point.floor * abs(z.x - before.x)))
        if not jumped and stalls < _LEVEL_STALLS and apart(point, before.x, z.x, _LONG_MOVE):
            jumped = some(barrier(point, before, z, marks, True, JUMP_STRIDE)[0])  # level ground releases nothing
        if jumped:
            step.released += max(released, 0.0)
            _onto_fold(point, before, problem.load, choose(marks, z.x - before.x, 0.0))
            note_jump(point, tally, step, before.x, z.x, s, marks)
        step.spent, problem.base = step.spent + spent, z.x
        s, stalls = beyond, 0 if jumped else stalls + 1
        if s == 1:
            return OK
    return NOT_CONVERGED
