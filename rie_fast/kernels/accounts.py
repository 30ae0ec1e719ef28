"""A point's running accounts, and the outputs that follow from them."""

import math

import numpy as np

from rie_fast.kernels.floats import NOISE, TINY
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import (
    LANDSCAPE_NOT_FINITE,
    LOCKED_IN,
    OK,
    REVERSIBLE,
    UNMARKED,
    USUAL,
    Record,
    Results,
)
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.machine import larger, smaller, store

_SAME_STATE = 1e-13  # relative. Newton's method finds one root twice to about this


@inline
def reset(tally: Record) -> None:
    """Measure everything from the present state."""
    tally.q_start = tally.q_max = tally.q_min = tally.q
    tally.well_start = tally.well
    tally.dissipation = tally.defect = tally.viscous_loss = tally.residual = 0.0
    tally.ell_jump = tally.q_before = tally.q_after = tally.ell_return = math.nan
    tally.n_jumps = tally.jump_node = tally.iterations = tally.flowing = tally.searches = 0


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


@inline
def _publish_codes(results: Results, out: int, status: int, regime: int, switched: bool) -> None:
    store(results.codes[0], out, np.int8(status))
    store(results.codes[1], out, np.int8(regime))
    store(results.codes[2], out, np.int8(switched))


@jit
def publish_failure(results: Results, out: int, status: int) -> None:
    for address in results.floats:
        if address:
            store(address, out, math.nan)
    _publish_codes(results, out, status, 0, False)


@inline
def _keep(addresses: np.ndarray, out: int, first: int, values: tuple[float, ...]) -> None:
    for i in range(len(values)):
        if addresses[first + i]:
            store(addresses[first + i], out, values[i])


@inline
def publish(model: Landscape, t: Record, ell: np.ndarray, results: Results, out: int) -> None:
    if t.status != OK or not math.isfinite(t.dissipation + t.viscous_loss + t.defect):
        publish_failure(results, out, LANDSCAPE_NOT_FINITE if t.status == OK else t.status)
        return
    _keep(results.floats, out, 0, (t.q_max, t.q, t.q - t.q_start, t.dissipation, t.defect, t.ell_jump))
    _publish_codes(results, out, OK, regime(t.q_start, t.q_min, t.q_max, t.q), t.well != t.well_start)
    if results.extras:
        change = model.probe(t.q)[0] - model.probe(t.q_start)[0] - (t.q * ell[-1] - t.q_start * ell[0])
        # The balance gives the work, -Σ qΔℓ, without a pass over the nodes. The tests sum it directly.
        work = change + t.dissipation + t.viscous_loss + t.defect
        _keep(results.floats, out, USUAL, (t.q_before, t.q_after, t.ell_return, t.q_start, t.q_min, work))
        counts = (t.iterations / max(t.flowing, 1), t.residual, float(t.n_jumps), float(t.jump_node))
        _keep(results.floats, out, USUAL + 6, (change, t.viscous_loss) + counts)  # noqa: RUF005 (Numba cannot unpack)
