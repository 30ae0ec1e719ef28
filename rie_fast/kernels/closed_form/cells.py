"""Up to LANES cells on F = k(|q| - a)²/2, with a row of numbers for each quantity. The quadratic has a = 0.

The left well has the states up to 0, and the right one those from ABOVE_ZERO on. In each, g = k(q - centre).
"""

import math
from typing import NamedTuple

from rie_fast.kernels.accounts import open_ledger, regime_of
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.fields import Fields, refresh
from rie_fast.kernels.lowlevel.memory import Pointer, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, Pack, choose, spread
from rie_fast.kernels.lowlevel.structs import Rows, Struct
from rie_fast.kernels.scalar.pieces import ABOVE_ZERO
from rie_fast.model.outputs import OUTPUTS

# The first fields, each of which is fetched into the row of its name.
INPUTS = ("k", "a", "q_lower", "q_upper", "epsilon", "rho", "rho_down", "q0", "energetic", "steps", "since", "repeat")
_SHAPING = INPUTS.index("rho")  # the rows before this one decide those of `_derive`

# `rate` is k/ε. The wells end at `left_end` and begin at `right_start`, where g is ±`fold`. That is infinite if a = 0,
# or if the bounds leave only one well. `q` and `ell` are the present state and load.
_DERIVED = "compliance rate left_end right_start fold q ell ell_start"
_HOLDS = "period elapsed begin end given rest pivot far lag low high"  # see `holds.py` and `viscous.Way`
CELL = Rows(f"{' '.join(OUTPUTS)} {' '.join(INPUTS)} {_DERIVED} {_HOLDS}", LANES)
_FIRST_INPUT = len(OUTPUTS) * LANES

MODERATE = 1e60  # products of smaller values cannot overflow

# How much must be kept track of: the state; what follows from where it begins and ends; the way that it took; and the
# balance of energy. Each comes with the outputs that need no more.
STATE, ENDS, PATH, BALANCE = range(4)
NEEDS = dict.fromkeys(OUTPUTS, PATH) | dict.fromkeys(("q", "q_start", "q_res", "status"), STATE)
NEEDS |= dict.fromkeys(("scar", "switched"), ENDS)
NEEDS |= dict.fromkeys(("work", "energy_change", "viscous_loss", "energy_defect"), BALANCE)


class Well(NamedTuple):
    """The one that a state is in."""

    centre: Pack
    low: Pack
    high: Pack


@inline
def well_of(cells: Struct, q: Pack) -> Well:
    right = q > cells.left_end
    low, high = choose(right, cells.right_start, cells.q_lower), choose(right, cells.q_upper, cells.left_end)
    return Well(choose(right, cells.a, -cells.a), low, high)


@inline
def stored(cells: Struct, q: Pack, z: Pack) -> Pack:
    """F(z) - F(q), with no cancellation."""
    return cells.k * (abs(z) - abs(q)) * (0.5 * (abs(z) + abs(q)) - cells.a)


@inline
def _derive(cells: Struct) -> None:
    two = (cells.a > 0.0) & (cells.q_lower < 0.0) & (cells.q_upper > 0.0)
    cells.compliance, cells.rate = 1.0 / cells.k, cells.k / cells.epsilon
    cells.left_end = choose(two, 0.0, choose(cells.q_upper > 0.0, -math.inf, cells.q_upper))
    cells.right_start = choose(two, ABOVE_ZERO, cells.q_lower)
    cells.fold = choose(two, cells.k * cells.a, math.inf)


@inline
def fetch_cells(fields: Fields, first: int, lanes: Pointer) -> None:
    reshaped = False
    for field in range(len(INPUTS)):
        reshaped |= refresh(fields, field, first, pointer(lanes, _FIRST_INPUT + field * LANES)) and field < _SHAPING
    for i in range(0, LANES if reshaped else 0, WIDTH):
        _derive(CELL.pack(lanes, i))


@inline
def open_accounts(cells: Struct) -> None:
    open_ledger(cells, cells.q)
    cells.ell_start, cells.S_jump = cells.ell, spread(math.nan)
    cells.dissipation = cells.viscous_loss = cells.energy_defect = cells.n_jumps = spread(0.0)


@inline
def note_jumps(cells: Struct, jumps: Mask, before: Pack, after: Pack, ell: Pack, S: Pack) -> None:
    """With two wells, the second jump is the first one back."""
    first, second = jumps & (cells.n_jumps == 0.0), jumps & (cells.n_jumps == 1.0)
    cells.ell_jump, cells.S_jump = choose(first, ell, cells.ell_jump), choose(first, S, cells.S_jump)
    cells.q_before, cells.q_after = choose(first, before, cells.q_before), choose(first, after, cells.q_after)
    cells.ell_return = choose(second, ell, cells.ell_return)
    cells.n_jumps += choose(jumps, 1.0, 0.0)


@jit
def close_cells(lanes: Pointer, count: int, needs: int) -> None:
    """Fill the rows of the outputs."""
    for i in range(0, count, WIDTH):
        cells = CELL.pack(lanes, i)
        q, start = cells.q, cells.q_start
        cells.q_res = q
        if needs >= ENDS:
            cells.scar = q - start
            cells.switched = abs(choose(q > cells.left_end, 1.0, 0.0) - choose(start > cells.left_end, 1.0, 0.0))
        if needs >= PATH:
            cells.regime = regime_of(cells)
            cells.newton_iterations = cells.newton_residual = spread(0.0)
        if needs >= BALANCE:
            cells.energy_change = stored(cells, start, q) - (q * cells.ell - start * cells.ell_start)
            cells.work = cells.energy_change + (cells.dissipation + cells.viscous_loss + cells.energy_defect)
