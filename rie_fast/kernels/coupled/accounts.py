"""A point's running accounts, and the outputs that follow from them."""

import math

import numpy as np

from rie_fast.kernels.accounts import regime
from rie_fast.kernels.coupled.layout import Results
from rie_fast.kernels.coupled.sites import copy, cost, distance, has, rise
from rie_fast.kernels.floats import NOISE, larger, smaller
from rie_fast.kernels.layout import Record
from rie_fast.kernels.lowlevel.options import jit


@jit
def reset(w: Record, t: Record) -> None:
    """Measure everything from the present state."""
    copy(w, t.now, w.start)
    for i in range(w.n):
        t.q_start[i] = t.q_max[i] = t.q_min[i] = t.now.x[i]
        t.ell_jump[i] = t.q_before[i] = t.q_after[i] = t.ell_return[i] = t.jump_node[i] = t.jump_share[i] = math.nan
    t.work = t.dissipation = t.viscous_loss = t.defect = t.residual = t.n_jumps = t.iterations = t.flowing = 0.0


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
        if not has(marks, i):
            continue
        if math.isnan(t.ell_jump[i]):
            t.ell_jump[i], t.q_before[i], t.q_after[i] = load_at(w, s, i), before.x[i], after.x[i]
            t.jump_node[i], t.jump_share[i] = w.node, s
        elif math.isnan(t.ell_return[i]) and (after.x[i] > before.x[i]) != (t.q_after[i] > t.q_before[i]):
            t.ell_return[i] = load_at(w, s, i)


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
        t.q_max[i], t.q_min[i] = larger(z.x[i], t.q_max[i]), smaller(z.x[i], t.q_min[i])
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
    values = (energy, t.dissipation, t.viscous_loss, t.defect, t.n_jumps)
    for k in range(len(values)):
        row[2 * w.n + k] = values[k]


@jit
def publish(w: Record, t: Record, ell: np.ndarray, switched: bool, results: Results, out: int) -> None:
    change = t.now.f - w.start.f
    for i in range(w.n):
        q, start = t.now.x[i], t.q_start[i]
        change -= q * ell[len(ell) - 1, i] - start * ell[0, i]
        own = (
            t.q_max[i], q, q - start, t.ell_jump[i], t.q_before[i], t.q_after[i], t.ell_return[i], start, t.q_min[i],
            float(regime(start, t.q_min[i], t.q_max[i], q)), t.jump_node[i], t.jump_share[i],
        )  # fmt: skip
        for k in range(len(own)):
            results.per_mark[k, out, i] = own[k]
    shared = (
        t.dissipation, t.defect, t.work, change, t.viscous_loss,
        t.iterations / max(t.flowing, 1.0), t.residual, t.n_jumps, 1.0 * switched,
    )  # fmt: skip
    for k in range(len(shared)):
        results.per_point[k, out] = shared[k]
