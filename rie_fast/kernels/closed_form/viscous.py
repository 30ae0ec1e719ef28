"""A pack of viscous cells under a constant load, exactly or by equal steps of backward Euler.

Within a well, the distance to the state of rest shrinks by a factor E = exp(-x). With no step error x = kt/ε. Each step
of the duration dt adds log(1 + k·dt/ε) to x instead, so one closed form serves both.

If the load passes the fold, the state decays towards `rest` until it reaches its `pivot`, and from there towards `far`
in the other well. The pivot is the barrier, or with steps the last node before it, and there E·(1 + lag) = 1.
A node on the barrier, to within rounding, counts as before it.
"""

import math
from typing import NamedTuple

from rie_fast.kernels.accounts import note_state
from rie_fast.kernels.calls import LANES
from rie_fast.kernels.closed_form.cells import BALANCE, PATH, note_jumps, stored, well_of
from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.friction import threshold, yields
from rie_fast.kernels.lowlevel.memory import call, pointer, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Mask, Pack, choose, floor, load, save, some, spread
from rie_fast.kernels.lowlevel.structs import Rows, Struct

# The timing of a hold: its duration and its count of steps, which is 1 if they have no error; k·dt/ε, and the x of one
# step; and x, 1 - E and E at its end. The last three are the rows of the function `decay`.
TIMING = "duration count ratio exponent x share left"
DECAY = Rows("x share left", LANES)
new_decay = stack(float, DECAY.size)
_AND_ROUNDING = 1 + 4 * NOISE


class Elementary(NamedTuple):
    """The addresses of two batched functions."""

    decay: int  # from x to 1 - E and E, each with all its digits. No time at an infinite rate is NaN, and counts as 0
    log1p: int


class Way(NamedTuple):
    """`lag` is infinite if the state stays in its well, and `rest` is the state itself if friction holds it."""

    rest: Pack
    pivot: Pack
    far: Pack
    lag: Pack
    low: Pack  # the state stays between these two
    high: Pack


class Drive(NamedTuple):
    """A hold's load and stimulus, the direction of its force, and the threshold that resists it."""

    ell: Pack
    S: Pack
    s: Pack
    rho: Pack


@jit
def _last_node(functions: Elementary, exponent: Pack, start: Pack, target: Pack, level: Pack) -> tuple[Pack, Pack]:
    """The last state before a `level` on the way from `start` towards `target`, and 1/E - 1 there."""
    rows = new_decay()
    decay = DECAY.pack(rows, 0)
    save(rows, 0, (level - start) / (target - level))
    call(functions.log1p, rows, rows, rows, WIDTH)
    decay.x = floor(_AND_ROUNDING * load(rows, 0) / exponent) * exponent
    call(functions.decay, rows, pointer(rows, DECAY.start.share), rows, WIDTH)
    return start + (target - start) * decay.share, _AND_ROUNDING * decay.share / decay.left


@inline
def drive_of(cells: Struct, ell: Pack, S: Pack) -> Drive:
    s = choose(ell > cells.k * (cells.q - well_of(cells, cells.q).centre), 1.0, -1.0)
    return Drive(ell, S, s, threshold(s, cells.rho, cells.rho_down))


@inline
def aim(functions: Elementary, cells: Struct, drive: Drive, timing: Struct, stepped: bool) -> Way:
    q, well, (ell, _, s, rho) = cells.q, well_of(cells, cells.q), drive
    moves = yields(s, ell, rho, cells.k * (q - well.centre)) & (timing.duration > 0.0) & (cells.epsilon > 0.0)
    shift = (ell - s * rho) * cells.compliance
    rest, pivot, lag = choose(moves, well.centre + shift, q), spread(0.0), spread(math.inf)
    low, high, crosses = well.low, well.high, moves & (s * well.centre < 0.0) & yields(s, ell, rho, s * cells.fold)
    if some(crosses):
        if stepped:
            pivot, lag = _last_node(functions, timing.exponent, q, rest, pivot)
            pivot = clamp(pivot, low, high)
        lag = choose(crosses, lag if stepped else -q / rest, math.inf)
        low, high = choose(crosses, cells.q_lower, low), choose(crosses, cells.q_upper, high)
    return Way(rest, pivot, shift - well.centre, lag, low, high)


@inline
def state_after(q: Pack, way: Way, share: Pack, left: Pack) -> Pack:
    """Where 1 - E and E have these values."""
    near, past = choose(share == 1.0, way.rest, q + (way.rest - q) * share), share - left * way.lag
    return clamp(choose(past > 0.0, way.pivot + (way.far - way.pivot) * past, near), way.low, way.high)


@inline
def _defect(
    functions: Elementary, cells: Struct, timing: Struct, way: Way, y: Pack, z: Pack, crossed: Mask, released: Pack
) -> Pack:
    """The defect in what the steps have `released`, ∫(y - g) dq. The rest of that is the viscous loss.

    A whole step of length d on one parabola has the defect kd²/2 and the loss εd²/dt, so all are in one ratio. The step
    over the barrier starts from the wrong parabola, and a step onto a bound is cut short.
    """
    q, corner = cells.q, choose(crossed, -2.0 * cells.fold * abs(way.pivot), 0.0)
    cut_short = cut_short_loss = spread(0.0)
    stopped = (z != q) & ((z == cells.q_lower) | (z == cells.q_upper))
    if some(stopped):
        start, target = choose(crossed, way.pivot, q), choose(crossed, way.far, way.rest)
        stopped &= (target - z) * (z - start) > 0.0
        length = choose(stopped, z - _last_node(functions, timing.exponent, start, target, z)[0], 0.0)
        cut_short = length * (y - cells.k * (z - 0.5 * length - well_of(cells, z).centre))
        cut_short_loss = choose(stopped, cells.k * length * length / timing.ratio, 0.0)
    whole = (released - corner - cut_short) / (1.0 + 2.0 / timing.ratio)
    return choose(z != q, whole + corner + cut_short - cut_short_loss, 0.0)


@inline
def end_hold(
    functions: Elementary, cells: Struct, drive: Drive, timing: Struct, way: Way, stepped: bool, needs: int
) -> None:
    q, z = cells.q, state_after(cells.q, way, timing.share, timing.left)
    if stepped:  # until the step after the pivot, not even rounding takes it out of its well
        well = well_of(cells, q)
        z = choose(timing.share > timing.left * way.lag, z, clamp(z, well.low, well.high))
    if needs < PATH:
        cells.q = z
        return
    was_right, is_right = q > cells.left_end, z > cells.left_end
    crossed = (was_right & ~is_right) | (is_right & ~was_right)
    if needs >= BALANCE:
        y = drive.ell - drive.s * drive.rho
        released = y * (z - q) - stored(cells, q, z)
        defect = _defect(functions, cells, timing, way, y, z, crossed, released) if stepped else spread(0.0)
        cells.energy_defect += defect
        cells.viscous_loss += released - defect
    if some(crossed):
        before = choose(is_right, cells.left_end, cells.right_start)
        after = choose(is_right, cells.right_start, cells.left_end)
        if stepped:
            before, after = way.pivot, way.pivot + (way.far - way.pivot) / (1.0 + 1.0 / timing.ratio)
        note_jumps(cells, crossed, before, clamp(after, way.low, way.high), drive.ell, drive.S)
    cells.dissipation += drive.rho * abs(z - q)
    note_state(cells, z)
