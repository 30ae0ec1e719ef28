"""The return map without viscosity, for a pack of cells. A monotone run of the load takes one step."""

import math
from typing import Any, NamedTuple

from rie_fast.kernels.accounts import note_state
from rie_fast.kernels.closed_form.cells import CELL, Well, note_jumps, open_accounts, stored, well_of
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.friction import threshold, yield_load
from rie_fast.kernels.lowlevel.memory import Pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, Pack, choose, larger, root, smaller, some, spread
from rie_fast.kernels.lowlevel.structs import Struct
from rie_fast.kernels.scalar.rate_independent import TIED_COSTS


class Run(NamedTuple):
    """What a load that moves in the direction s does to the state q. s is a float or a pack."""

    s: Any
    rho: Pack
    q: Pack
    well: Well
    onset: Pack  # the load at which it starts to flow
    event: Pack  # the y = ℓ - sρ at which it jumps, or ±infinity
    may_jump: bool  # in any lane


@inline
def open_run(cells: Struct, q: Pack, s: Any) -> Run:
    well, rho = well_of(cells, q), threshold(s, cells.rho, cells.rho_down)
    g, fold = cells.k * (q - well.centre), cells.fold
    behind, event = (s * well.centre < 0.0) & (fold < math.inf), spread(math.inf)  # so that the other well lies ahead
    if some(behind):
        level = spread(0.0)  # at which an energetic state trades one well for the other
        if some(behind & (cells.energetic > 0.0) & (s * g > 0.0)):
            # Staying costs F(q) - yq, and the other well -ya - y²/2k. They are equal at y = -(√(ka) - √(ka - g))².
            gap = root(fold) - root(larger(fold - larger(s * g, 0.0), 0.0))
            level = -(gap * gap)
        event = choose(behind, choose(cells.energetic > 0.0, level, fold), event)
    return Run(s, rho, q, well, yield_load(s, rho, g), s * event, some(behind))


@inline
def _jumps(cells: Struct, run: Run, ell: Any) -> Mask:
    """The event's own rounding is a tie too."""
    return run.s * (ell - yield_load(run.s, run.rho, run.event + run.s * NOISE * cells.fold)) > 0.0


@inline
def state_at(cells: Struct, run: Run, ell: Any) -> Pack:
    shift = (ell - run.s * run.rho) * cells.compliance
    z = choose(run.s * (ell - run.onset) > 0.0, clamp(run.well.centre + shift, run.well.low, run.well.high), run.q)
    if run.may_jump:
        z = choose(_jumps(cells, run, ell), clamp(shift - run.well.centre, cells.q_lower, cells.q_upper), z)
    return z


@inline
def end_run(cells: Struct, run: Run, ell: Any, accounts: bool) -> None:
    """Take the cells from their present load to `ell`. The accounts of a jump hold only without bounds."""
    z, s = state_at(cells, run, ell), run.s
    if not accounts:
        cells.q = z
        return
    jumps = _jumps(cells, run, ell)
    if run.may_jump and some(jumps):
        shift = run.event * cells.compliance
        before = clamp(s * larger(s * (run.well.centre + shift), s * run.q), run.well.low, run.well.high)
        after, load = shift - run.well.centre, s * smaller(larger(s * run.event + run.rho, s * cells.ell), s * ell)
        note_jumps(cells, jumps, before, after, load, spread(math.nan))
        released = run.event * (after - before) - stored(cells, before, after)
        cells.viscous_loss += choose(jumps & (cells.energetic == 0.0), released, 0.0)
    cells.dissipation += run.rho * abs(z - run.q)
    note_state(cells, z)


@inline
def _cost(cells: Struct, z: Pack, rho: Pack) -> tuple[Pack, Pack]:
    """Of a step from q0 to z, and the size of its terms."""
    stretch = abs(z) - cells.a
    spent = 0.5 * cells.k * stretch * stretch + rho * abs(z - cells.q0)
    return spent - cells.ell * z, spent + abs(cells.ell * z)


@inline
def _pushed(cells: Struct, s: float, g: Pack) -> Pack:
    """No state moves before y passes -|g|."""
    if not some(s * cells.ell - threshold(s, cells.rho, cells.rho_down) > -abs(g)):
        return cells.q0
    return state_at(cells, open_run(cells, cells.q0, s), cells.ell)


@jit
def begin(lanes: Pointer, count: int, accounts: bool) -> None:
    """Settle q0 under the first load. An energetic state that gains both ways rises, unless falling is better."""
    for i in range(0, count, WIDTH):
        cells = CELL.pack(lanes, i)
        q = cells.q0
        g = cells.k * (q - well_of(cells, q).centre)
        up, down = _pushed(cells, 1.0, g), _pushed(cells, -1.0, g)
        rises = up != q
        if some(rises & (down != q)):
            rising, _ = _cost(cells, up, cells.rho)
            falling, size = _cost(cells, down, cells.rho_down)
            rises &= (down == q) | (falling + TIED_COSTS * size >= rising)
        cells.q = cells.q_start = choose(rises, up, down)
        if accounts:
            open_accounts(cells)
