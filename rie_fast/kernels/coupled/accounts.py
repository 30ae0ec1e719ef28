"""A point's running accounts, and the outputs that follow from them."""

import numpy as np

from rie_fast.kernels import accounts
from rie_fast.kernels.coupled.sites import copy, cost, distance, has, rise
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Pointer, Record
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import larger


@jit
def reset(w: Record, t: Record) -> None:
    """Measure everything from the present state."""
    copy(w, t.now, w.start)
    for i in range(w.n):
        accounts.open_ledger(t.ledgers[i], t.now.x[i])
    accounts.open_totals(t)


@jit
def load_at(w: Record, s: float, i: int) -> float:
    """The load on mark i at the share s of the step."""
    return w.ell1[i] if s >= 1 else w.ell0[i] + s * (w.ell1[i] - w.ell0[i])


@jit
def carried(w: Record, before: Record, after: Record) -> int:
    """The marks that take part in a jump."""
    marks, least = 0, 1e-6 * distance(w, before, after)
    for i in range(w.n):
        marks |= (abs(after.x[i] - before.x[i]) > least) << i
    return marks


@jit
def note_jump(w: Record, t: Record, before: Record, after: Record, s: float, marks: int) -> None:
    t.n_jumps += 1
    for i in range(w.n):
        if has(marks, i):
            accounts.note_jump(t.ledgers[i], before.x[i], after.x[i], load_at(w, s, i), w.node - 1, w.node, s)


@jit
def note_step(w: Record, t: Record, z: Record) -> None:
    """End the step at z. The way from `base` is still to be paid for, after `spent` and `released`."""
    q, still = t.now, w.spent == 0
    for i in range(w.n):
        t.work -= q.x[i] * (w.ell1[i] - w.ell0[i])
        still &= z.x[i] == q.x[i]
    if still:
        return
    spent, supplied, size = w.spent + cost(w, z), 0.0, abs(q.f) + abs(z.f)
    for i in range(w.n):
        supplied += w.ell1[i] * (z.x[i] - q.x[i])
        size += abs(z.g[i] * z.x[i])
        accounts.note_state(t.ledgers[i], z.x[i])
    stored = rise(w, q, z, 0.0, False)
    if not abs(stored - (z.f - q.f)) <= 2 * NOISE * size:
        stored = z.f - q.f
    defect = supplied - stored - spent - w.released
    t.defect += 0.0 if -NOISE * (abs(supplied) + spent) < defect < 0 else defect
    t.dissipation += spent
    t.viscous_loss += w.released
    t.iterations, t.flowing, t.residual = t.iterations + w.iterations, t.flowing + 1, larger(w.residual, t.residual)
    copy(w, z, q)


@jit
def record(w: Record, t: Record, row: np.ndarray) -> None:
    energy = t.now.f
    for i in range(w.n):
        row[i], row[w.n + i] = t.now.x[i], w.ell1[i] - t.now.g[i]
        energy -= t.now.x[i] * w.ell1[i]
    values = (energy, t.dissipation, t.viscous_loss, t.defect, float(t.n_jumps))
    for k in range(len(values)):
        row[2 * w.n + k] = values[k]


@jit
def publish(w: Record, t: Record, ell: np.ndarray, results: Pointer, out: int) -> None:
    t.energy_change = t.now.f - w.start.f
    for i in range(w.n):
        t.energy_change -= t.now.x[i] * ell[len(ell) - 1, i] - w.start.x[i] * ell[0, i]
        accounts.publish_ledger(results, out * w.n + i, t.ledgers[i])
    accounts.publish_totals(results, out, t)
