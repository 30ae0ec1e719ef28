"""A point's running accounts, and the outputs that follow from them."""

import math

import numpy as np

from rie_fast.kernels.floats import NOISE, TINY, larger, smaller
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import (
    FLOATS,
    LANDSCAPE_NOT_FINITE,
    LOCKED_IN,
    OK,
    REVERSIBLE,
    UNMARKED,
    Record,
    Results,
)
from rie_fast.kernels.options import inline, jit

_WORK, _ENERGY_CHANGE = FLOATS.index("work"), FLOATS.index("energy_change")
_SAME_STATE = 1e-13  # relative. Newton's method finds one root twice to about this


@inline
def reset(tally: Record) -> None:
    """Measure everything from the present state."""
    tally.q_start = tally.q_max = tally.q_min = tally.q
    tally.well_start = tally.well
    tally.dissipation = tally.defect = tally.viscous_loss = tally.residual = 0.0
    tally.ell_jump = tally.q_before = tally.q_after = tally.ell_return = math.nan
    tally.n_jumps = tally.jump_node = tally.iterations = tally.flowing = 0


@inline
def note_move(tally: Record, q: float, rho: float) -> None:
    tally.dissipation += rho * abs(q - tally.q)
    tally.q, tally.q_max, tally.q_min = q, larger(q, tally.q_max), smaller(q, tally.q_min)


@inline
def note_jump(tally: Record, q: float, ell: float, node: int) -> None:
    """Count a jump from the present state to q, at the load `ell`, in the step that ends at `node`."""
    if tally.n_jumps == 0:
        tally.ell_jump, tally.q_before, tally.q_after, tally.jump_node = ell, tally.q, q, node
    elif math.isnan(tally.ell_return) and (q > tally.q) != (tally.q_after > tally.q_before):
        tally.ell_return = ell
    tally.n_jumps += 1


@inline
def regime(q_start: float, q_min: float, q_max: float, q_res: float) -> int:
    peak, size = larger(q_max - q_start, q_start - q_min), larger(q_max, -q_min)
    came_back = peak - abs(q_res - q_start) > smaller(_SAME_STATE * size, 0.5 * peak)
    return UNMARKED if peak <= NOISE * size + TINY else (REVERSIBLE if came_back else LOCKED_IN)


@jit
def publish_failure(results: Results, out: int, status: int) -> None:
    for row in range(len(results.floats)):
        results.floats[row, out] = math.nan
    results.codes[0, out], results.codes[1, out], results.codes[2, out] = status, 0, 0


@inline
def publish(model: Landscape, tally: Record, ell: np.ndarray, results: Results, out: int) -> None:
    t, rows = tally, results.rows
    change = 0.0
    if rows[_WORK] >= 0 or rows[_ENERGY_CHANGE] >= 0:
        change = model.probe(t.q)[0] - model.probe(t.q_start)[0] - (t.q * ell[len(ell) - 1] - t.q_start * ell[0])
    # The balance gives the work, -Σ qΔℓ, without a pass over the nodes. The tests sum it directly.
    work = change + t.dissipation + t.viscous_loss + t.defect
    if t.status != OK or not math.isfinite(work):
        publish_failure(results, out, LANDSCAPE_NOT_FINITE if t.status == OK else t.status)
        return
    values = (
        t.q_max, t.q, t.q - t.q_start, t.dissipation, t.defect, t.ell_jump, t.q_before, t.q_after,
        t.ell_return, t.q_start, t.q_min, work, change, t.viscous_loss,
        t.iterations / max(t.flowing, 1), t.residual, float(t.n_jumps), float(t.jump_node),
    )  # fmt: skip
    at = np.uint64(out)
    for i in range(len(values)):
        if rows[i] >= 0:
            results.floats[np.uint64(rows[i]), at] = values[i]
    results.codes[0, at] = OK
    results.codes[1, at] = regime(t.q_start, t.q_min, t.q_max, t.q)
    results.codes[2, at] = t.well != t.well_start
