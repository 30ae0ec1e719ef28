"""A point's running accounts, and the outputs that follow from them."""

import math

import numpy as np

from rie_fast.kernels import accounts
from rie_fast.kernels.coupled.branch import load_at, share_of
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.rows import gather
from rie_fast.kernels.coupled.sites import lengths, rise
from rie_fast.kernels.coupled.tolerances import SURE
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Pointer, floats_at, item, pointer
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import Mask, Pack, largest, some, total
from rie_fast.kernels.lowlevel.structs import Struct, copy

TRACED = ("energy", "dissipation", "viscous_loss", "energy_defect", "n_jumps")  # after q and the force

_CARRIED = 1e-6  # a mark takes part in a jump if it covers this share of what another does, each in its own length


@jit
def load_of(point: Struct, node: int) -> Pack:
    return gather(pointer(floats_at(point.loading.ell), node), point.loading.stride, point.n)


@jit
def open_tally(point: Struct, tally: Struct) -> None:
    """Measure everything from the present state."""
    tally.start = tally.before = tally.now.x
    tally.start_f, tally.supplied, tally.jump_time = tally.now.f, 0.0, -math.inf
    tally.node = tally.reading = 0
    for i in range(point.n):
        ledger = item(tally.ledgers, i)
        accounts.open_ledger(ledger, tally.now.x[i])
        ledger.jump_to, ledger.jump_share = 0, math.nan
    accounts.open_totals(tally)


@jit
def carried(point: Struct, before: Struct, after: Struct) -> Mask:
    """The marks that take part in a jump."""
    shares = abs(after.x - before.x) / lengths(point, before.x)
    return shares > _CARRIED * largest(shares)


@jit
def note_jump(point: Struct, tally: Struct, step: Struct, before: Pack, after: Pack, s: float, marks: Mask) -> None:
    """Jumps that only a hair of load parts are one."""
    time, ell = step.node + s, load_at(step, s)
    same = point.epsilon == 0 and time - tally.jump_time <= min(share_of(point, step, SURE), 0.5)
    if not same:
        tally.n_jumps, tally.jump_time = tally.n_jumps + 1, time
    for i in range(point.n):
        ledger = item(tally.ledgers, i)
        if marks[i] and same and ledger.jump_to + ledger.jump_share >= tally.jump_time:
            ledger.q_after = after[i]
        elif marks[i]:
            accounts.note_jump(ledger, before[i], after[i], ell[i], step.node - 1, step.node, s)


@jit
def note_move(
    point: Struct, tally: Struct, z: Struct, supplied: float, spent: float, released: float, stored: float
) -> None:
    """Move on to z. `stored` is an estimate of the rise of F, which serves if it is as good as their difference."""
    rounding = 2 * (z.f_noise + tally.now.f_noise) + NOISE * (abs(supplied) + spent)
    defect = (
        supplied - spent - released - (stored if abs(stored - (z.f - tally.now.f)) <= rounding else z.f - tally.now.f)
    )
    tally.defect += 0.0 if -rounding < defect < 0 else defect
    tally.supplied += supplied
    tally.dissipation += spent
    tally.viscous_loss += released
    for i in range(point.n):
        accounts.note_state(item(tally.ledgers, i), z.x[i])
    copy(z, tally.now)


@jit
def note_step(point: Struct, tally: Struct, step: Struct, z: Struct) -> None:
    """End the step at z. The way from its problem's base is still to be paid for."""
    tally.node, tally.before = step.node, tally.now.x
    if step.spent != 0 or some(z.x != tally.now.x):
        supplied, spent = total(step.ell1 * (z.x - tally.now.x)), step.spent + cost(point, step.problem, z.x)
        note_move(point, tally, z, supplied, spent, step.released, rise(point, tally.now, z, 0.0, False))
        tally.iterations += step.problem.iterations
        tally.flowing += 1
        tally.residual = max(step.problem.residual, tally.residual)


@jit
def forgive(tally: Struct, defect: float) -> None:
    """Set the defect back after an instant change, in which the load does only the work that the state takes up."""
    tally.supplied, tally.defect = tally.supplied - (tally.defect - defect), defect


@jit
def record(point: Struct, tally: Struct, trace: np.ndarray) -> None:
    row, ell, n = (
        pointer(trace, (point.out * trace.shape[1] + tally.node) * trace.shape[2]),
        load_of(point, tally.node),
        point.n,
    )
    for i in range(n):
        row[i], row[n + i] = tally.now.x[i], ell[i] - tally.now.g[i]
    values = (
        tally.now.f - total(tally.now.x * ell),
        tally.dissipation,
        tally.viscous_loss,
        tally.defect,
        float(tally.n_jumps),
    )
    for k in range(len(values)):
        row[2 * n + k] = values[k]


@jit
def publish(point: Struct, tally: Struct, results: Pointer) -> None:
    # Summed by parts, the work -Σ q·Δℓ is Σ ℓ·Δq less the change of q·ℓ.
    first, last = load_of(point, 0), load_of(point, tally.node)
    change = total((tally.now.x - tally.start) * last + tally.start * (last - first))
    tally.work, tally.energy_change = tally.supplied - change, tally.now.f - tally.start_f - change
    for i in range(point.n):
        accounts.publish_ledger(results, point.out * point.n + i, item(tally.ledgers, i))
    accounts.publish_totals(results, point.out, tally)
