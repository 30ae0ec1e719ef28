"""A point's running accounts, and the outputs that follow from them."""

import numpy as np

from rie_fast.kernels import accounts
from rie_fast.kernels.coupled.sites import copy, cost, distance, has, rise
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger

_CARRIED = 1e-6  # a mark takes part in a jump if it covers this share of it


@jit
def reset(work: Record, tally: Record) -> None:
    """Measure everything from the present state."""
    copy(work, tally.now, work.point.start)
    for i in range(work.n):
        accounts.open_ledger(tally.ledgers[i], tally.now.x[i])
    accounts.open_totals(tally)


@jit
def load_at(work: Record, s: float, i: int) -> float:
    """The load on mark i at the share s of the step."""
    step = work.step
    return step.ell1[i] if s >= 1 else step.ell0[i] + s * (step.ell1[i] - step.ell0[i])


@jit
def carried(work: Record, before: Record, after: Record) -> int:
    """The marks that take part in a jump."""
    marks, least = 0, _CARRIED * distance(work, before, after)
    for i in range(work.n):
        marks |= (abs(after.x[i] - before.x[i]) > least) << i
    return marks


@jit
def note_jump(work: Record, tally: Record, before: Record, after: Record, s: float, marks: int) -> None:
    tally.n_jumps += 1
    for i in range(work.n):
        if has(marks, i):
            accounts.note_jump(
                tally.ledgers[i], before.x[i], after.x[i], load_at(work, s, i), work.step.node - 1, work.step.node, s
            )


@jit
def note_step(work: Record, tally: Record, z: Record) -> None:
    """End the step at z. The way from `base` is still to be paid for, after `spent` and `released`."""
    step = work.step
    q, still = tally.now, step.spent == 0
    for i in range(work.n):
        tally.work -= q.x[i] * (step.ell1[i] - step.ell0[i])
        still &= z.x[i] == q.x[i]
    if still:
        return
    spent, supplied, size = step.spent + cost(work, z), 0.0, abs(q.f) + abs(z.f)
    for i in range(work.n):
        supplied += step.ell1[i] * (z.x[i] - q.x[i])
        size += abs(z.g[i] * z.x[i])
        accounts.note_state(tally.ledgers[i], z.x[i])
    stored = rise(work, q, z, 0.0, False)
    if not abs(stored - (z.f - q.f)) <= 2 * NOISE * size:
        stored = z.f - q.f
    defect = supplied - stored - spent - step.released
    tally.defect += 0.0 if -NOISE * (abs(supplied) + spent) < defect < 0 else defect
    tally.dissipation += spent
    tally.viscous_loss += step.released
    tally.iterations += step.iterations
    tally.flowing += 1
    tally.residual = larger(step.residual, tally.residual)
    copy(work, z, q)


@jit
def record(work: Record, tally: Record, row: np.ndarray) -> None:
    energy = tally.now.f
    for i in range(work.n):
        row[i], row[work.n + i] = tally.now.x[i], work.step.ell1[i] - tally.now.g[i]
        energy -= tally.now.x[i] * work.step.ell1[i]
    values = (energy, tally.dissipation, tally.viscous_loss, tally.defect, float(tally.n_jumps))
    for k in range(len(values)):
        row[2 * work.n + k] = values[k]


@jit
def publish(work: Record, tally: Record, ell: np.ndarray, results: Pointer, out: int) -> None:
    tally.energy_change = tally.now.f - work.point.start.f
    for i in range(work.n):
        tally.energy_change -= tally.now.x[i] * ell[len(ell) - 1, i] - work.point.start.x[i] * ell[0, i]
        accounts.publish_ledger(results, out * work.n + i, tally.ledgers[i])
    accounts.publish_totals(results, out, tally)
