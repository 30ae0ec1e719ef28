"""The running accounts that both engines keep, and the outputs that follow from them.

A *ledger* is a record with the fields of one mark, and *totals* one with those of a whole point. With one mark, a
single record is both.
"""

import math
from typing import Any

import numpy as np

from rie_fast.kernels.floats import NOISE, TINY
from rie_fast.kernels.lowlevel.memory import Pointer, Record, put
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import choose, larger, smaller
from rie_fast.kernels.results import LOCKED_IN, REVERSIBLE, SLOT, UNMARKED

# The floats of each, and then its integers.
LEDGER = "q q_start q_max q_min ell_jump q_before q_after ell_return jump_share", "jump_from jump_to"
TOTALS = "work energy_change dissipation viscous_loss defect residual", "n_jumps iterations flowing switched"

KNOWN_STIMULUS = -1  # in place of the nodes about a jump: the driver has written S_jump itself

_SAME_STATE = 1e-13  # relative. Newton's method finds one root twice to about this


@inline
def open_ledger(ledger: Any, q: Any) -> None:
    """Measure everything from the state q. Here and in `note_state`, the ledger may be a pack of them."""
    ledger.q = ledger.q_start = ledger.q_max = ledger.q_min = q
    ledger.ell_jump = ledger.q_before = ledger.q_after = ledger.ell_return = math.nan


@inline
def open_totals(totals: Record) -> None:
    totals.work = totals.energy_change = totals.dissipation = totals.viscous_loss = 0.0
    totals.defect = totals.residual = 0.0
    totals.n_jumps = totals.iterations = totals.flowing = totals.switched = 0


@inline
def note_state(ledger: Any, q: Any) -> None:
    ledger.q, ledger.q_max, ledger.q_min = q, larger(q, ledger.q_max), smaller(q, ledger.q_min)


@inline
def note_jump(ledger: Record, before: float, after: float, ell: float, first: int, last: int, share: float) -> None:
    """A jump at the load `ell`, at that share of the way from the node `first` to `last`."""
    if math.isnan(ledger.ell_jump):
        ledger.ell_jump, ledger.q_before, ledger.q_after = ell, before, after
        ledger.jump_from, ledger.jump_to, ledger.jump_share = first, last, share
    elif math.isnan(ledger.ell_return) and (after > before) != (ledger.q_after > ledger.q_before):
        ledger.ell_return = ell


@inline
def regime_of(ledger: Any) -> Any:
    """Its code, as a float. The ledger may be a pack of them."""
    peak = larger(ledger.q_max - ledger.q_start, ledger.q_start - ledger.q_min)
    size = larger(ledger.q_max, -ledger.q_min)
    came_back = peak - abs(ledger.q - ledger.q_start) > smaller(_SAME_STATE * size, 0.5 * peak)
    return choose(peak <= NOISE * size + TINY, UNMARKED, choose(came_back, REVERSIBLE, LOCKED_IN))


@inline
def publish_ledger(results: Pointer, out: int, ledger: Record) -> None:
    """The outputs that each mark has. A value's type must be that of its output."""
    put(results[SLOT.q_max], out, ledger.q_max)
    put(results[SLOT.q_res], out, ledger.q)
    put(results[SLOT.scar], out, ledger.q - ledger.q_start)
    put(results[SLOT.ell_jump], out, ledger.ell_jump)
    put(results[SLOT.regime], out, np.int8(regime_of(ledger)))
    if not results[SLOT.extras]:
        return
    put(results[SLOT.q_before], out, ledger.q_before)
    put(results[SLOT.q_after], out, ledger.q_after)
    put(results[SLOT.ell_return], out, ledger.ell_return)
    put(results[SLOT.q_start], out, ledger.q_start)
    put(results[SLOT.q_min], out, ledger.q_min)
    if results[SLOT.S_jump]:  # `jumps.py` finds it from these
        put(results[SLOT.jump_from], out, np.int32(ledger.jump_from))
        put(results[SLOT.jump_to], out, np.int32(ledger.jump_to))
        put(results[SLOT.jump_share], out, ledger.jump_share)


@inline
def publish_totals(results: Pointer, out: int, totals: Record) -> None:
    """The outputs of a whole point."""
    put(results[SLOT.dissipation], out, totals.dissipation)
    put(results[SLOT.energy_defect], out, totals.defect)
    put(results[SLOT.switched], out, np.int8(totals.switched))
    if not results[SLOT.extras]:
        return
    put(results[SLOT.n_jumps], out, np.int32(totals.n_jumps))
    put(results[SLOT.work], out, totals.work)
    put(results[SLOT.energy_change], out, totals.energy_change)
    put(results[SLOT.viscous_loss], out, totals.viscous_loss)
    put(results[SLOT.newton_iterations], out, totals.iterations / max(totals.flowing, 1))
    put(results[SLOT.newton_residual], out, totals.residual)


@inline
def publish_status(results: Pointer, out: int, status: int) -> None:
    put(results[SLOT.status], out, np.int8(status))
