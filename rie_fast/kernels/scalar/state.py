"""Open and close the accounts of one point."""

import math

from rie_fast.kernels.accounts import open_ledger, open_totals, publish_ledger, publish_status, publish_totals
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK, SLOT
from rie_fast.kernels.scalar.landscape import Landscape


@inline
def open_state(state: Record, pieces: Pointer, q: float, y: float, piece: int, status: int) -> None:
    open_ledger(state, q)
    open_totals(state)
    state.y, state.piece, state.status, state.node, state.searches, state.reading = y, piece, status, 0, 0, 0
    state.well = state.well_start = item(pieces, piece).well


@inline
def wants_defect(results: Pointer) -> bool:
    return results[SLOT.energy_defect] != 0 or results[SLOT.work] != 0


@inline
def close_state(landscape: Landscape, state: Record, first: float, last: float, results: Pointer, out: int) -> None:
    """Publish a point that went from the load `first` to `last`."""
    spent = state.dissipation + state.viscous_loss + state.defect
    status = LANDSCAPE_NOT_FINITE if state.status == OK and not math.isfinite(spent) else state.status
    if results[SLOT.work] or results[SLOT.energy_change]:
        stored = landscape.probe(state.q)[0] - landscape.probe(state.q_start)[0]
        state.energy_change = stored - (state.q * last - state.q_start * first)
        # The balance gives the work, -Σ qΔℓ, without a pass over the nodes. The tests sum it directly.
        state.work = state.energy_change + spent
    state.switched = state.well != state.well_start
    publish_ledger(results, out, state)
    publish_totals(results, out, state)
    publish_status(results, out, status)
