"""Open and close the accounts of one point."""

import math

from rie_fast.kernels.accounts import open_ledger, open_totals, publish_ledger, publish_status, publish_totals
from rie_fast.kernels.lowlevel.memory import Pointer, Record, item
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, OK, SLOT
from rie_fast.kernels.scalar.landscape import Landscape


@inline
def open_tally(tally: Record, pieces: Pointer, q: float, y: float, piece: int, status: int) -> None:
    open_ledger(tally, q)
    open_totals(tally)
    tally.y, tally.piece, tally.status, tally.node, tally.searches, tally.reading = y, piece, status, 0, 0, 0
    tally.well = tally.well_start = item(pieces, piece).well


@inline
def wants_defect(results: Pointer) -> bool:
    return results[SLOT.energy_defect] != 0 or results[SLOT.work] != 0


@inline
def close_tally(landscape: Landscape, tally: Record, first: float, last: float, results: Pointer, out: int) -> bool:
    """Publish a point that went from the load `first` to `last`. Returns whether it failed."""
    spent = tally.dissipation + tally.viscous_loss + tally.defect
    status = LANDSCAPE_NOT_FINITE if tally.status == OK and not math.isfinite(spent) else tally.status
    if results[SLOT.work] or results[SLOT.energy_change]:
        stored = landscape.probe(tally.q)[0] - landscape.probe(tally.q_start)[0]
        tally.energy_change = stored - (tally.q * last - tally.q_start * first)
        # The balance gives the work, -Σ qΔℓ, without a pass over the nodes. The tests sum it directly.
        tally.work = tally.energy_change + spent
    tally.switched = tally.well != tally.well_start
    publish_ledger(results, out, tally)
    publish_totals(results, out, tally)
    publish_status(results, out, status)
    return status != OK
