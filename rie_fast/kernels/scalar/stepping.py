"""The driver that takes one point through one step after another, with no shortcut.

It records trajectories, and `lanes` falls back on its step.
"""

import math

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.grid import Cursor, entry_of, move_on, new_counter, rewind
from rie_fast.kernels.loads import PACE, Loadings, equal_steps, rates_of
from rie_fast.kernels.lowlevel.memory import Record, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import OK, PENDING
from rie_fast.kernels.scalar.defect import Step
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Landscapes, first_status, friction_at, new_tally
from rie_fast.kernels.scalar.rate_independent import begin, take_step
from rie_fast.kernels.scalar.table import Room, contents_of, make_table, new_table
from rie_fast.kernels.scalar.tally import close_tally, wants_defect
from rie_fast.kernels.scalar.viscous import viscous_step

TRACED = ("q", "force", "energy", "dissipation", "viscous_loss", "energy_defect", "n_jumps")


@jit
def plain_step(ground: Ground, friction: Friction, tally: Record, step: Step, rate: float) -> None:
    """A step of no duration has no defect, and a viscous state does not move in it."""
    instant = rate == math.inf
    if tally.status != OK or (instant and friction.epsilon > 0):
        return
    if friction.epsilon > 0:
        viscous_step(ground, friction, tally, step, friction.epsilon * rate)
    elif step.stop != step.start:
        step = Step(step.start, step.stop, step.first, step.counted and not instant)
        take_step(ground, friction, tally, 1 if step.stop > step.start else -1, step)


@inline
def record(landscape: Landscape, tally: Record, ell: float, trace: np.ndarray, node: int) -> None:
    if node < len(trace) and tally.status == OK:
        (f, g, _), row = landscape.probe(tally.q), pointer(trace, node * len(TRACED))
        row[0], row[1], row[2], row[3] = tally.q, ell - g, f - tally.q * ell, tally.dissipation
        row[4], row[5], row[6] = tally.viscous_loss, tally.defect, tally.n_jumps


@jit
def step_by_step(
    kind: Landscape, grid: np.ndarray, first: int, landscapes: Landscapes, loadings: Loadings, frictions: np.ndarray,
    addresses: np.ndarray, room: Room, trace: np.ndarray,
) -> int:  # fmt: skip
    """Returns how many points failed. `trace` has a row of `TRACED` for each node, or no row.

    In the exact limit it leaves viscous points to `holds.by_holds`, with the status PENDING.
    """
    counter, tally, table, results = new_counter(), new_tally(), new_table(room), pointer(addresses, 0)
    cursor, failed, ell, steps = Cursor(first, 0, 0, 0), 0, table.ell, loadings.shapes.shape[1] - 1
    stepped, even = not loadings.exact, equal_steps(loadings)
    counted = stepped and (wants_defect(results) or len(trace) > 0)
    for _ in range(rewind(grid, counter)):
        if contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, True)
        status = first_status(contents_of(table).status, landscapes, frictions, cursor)
        friction = friction_at(frictions, cursor.friction)
        if status == OK and friction.epsilon > 0 and not stepped:
            publish_status(results, cursor.out, PENDING)
        elif status == OK:
            ground = ground_at(kind, landscapes, cursor.landscape)
            pace, rates = entry_of(loadings.table, PACE, cursor.loading), rates_of(loadings, cursor.loading)
            begin(ground, friction, tally, ell[0])
            for node in range(steps + 1):
                if node:
                    rate = pace * rates[0 if even else node - 1] if stepped else 0.0
                    plain_step(ground, friction, tally, Step(ell[node - 1], ell[node], node - 1, counted), rate)
                record(ground.landscape, tally, ell[node], trace, node)
            failed += close_tally(ground.landscape, tally, ell[0], ell[steps], results, cursor.out)
        else:
            publish_status(results, cursor.out, status)
            failed += 1
        cursor = move_on(grid, cursor, counter)
    return failed
