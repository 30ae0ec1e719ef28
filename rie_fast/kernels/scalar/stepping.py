"""The driver that takes one point through one step after another, with no shortcut.

It records trajectories and checks the other drivers, and `lanes` falls back on its step.
"""

import math

import numpy as np

from rie_fast.kernels.accounts import publish_status
from rie_fast.kernels.grid import cursor_at, entry_of
from rie_fast.kernels.loads import RATE, Loadings, Readings, equal_steps, rates_of, shape_number
from rie_fast.kernels.lowlevel.memory import Record, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.results import OK, readings_of
from rie_fast.kernels.scalar.defect import Step
from rie_fast.kernels.scalar.events import Ground, ground_at
from rie_fast.kernels.scalar.landscape import Landscape
from rie_fast.kernels.scalar.layout import Friction, Points, friction_at, new_state
from rie_fast.kernels.scalar.rate_independent import begin, take_step
from rie_fast.kernels.scalar.state import close_state, wants_defect
from rie_fast.kernels.scalar.table import Room, contents_of, make_table, new_table
from rie_fast.kernels.scalar.viscous import viscous_step

TRACED = ("q", "force", "energy", "dissipation", "viscous_loss", "energy_defect", "n_jumps")


@jit
def plain_step(ground: Ground, friction: Friction, state: Record, step: Step, rate: float) -> None:
    """A step of no duration has no defect, and a viscous state does not move in it."""
    instant = rate == math.inf
    if state.status != OK or (instant and friction.epsilon > 0):
        return
    if friction.epsilon > 0:
        viscous_step(ground, friction, state, step, friction.epsilon * rate)
    elif step.stop != step.start:
        step = Step(step.start, step.stop, step.first, step.counted and not instant)
        take_step(ground, friction, state, 1 if step.stop > step.start else -1, step)


@inline
def record(landscape: Landscape, state: Record, ell: float, trace: np.ndarray, out: int, node: int) -> None:
    if trace.size and state.status == OK:
        f, g, _ = landscape.probe(state.q)
        found = (state.q, ell - g, f - state.q * ell, state.dissipation, state.viscous_loss, state.defect)
        for row, value in enumerate((*found, float(state.n_jumps))):
            trace[row, out, node] = value


@jit
def step_by_step(
    kind: Landscape, points: Points, cursors: np.ndarray, loadings: Loadings, readings: Readings, room: Room,
    trace: np.ndarray,
) -> None:  # fmt: skip
    """Run the points at these `cursors`. `trace` runs over `TRACED`, the points and the nodes, or is empty."""
    state, table, results = new_state(), new_table(room), pointer(points.results, 0)
    ell, steps, times = table.ell, loadings.shapes.shape[1] - 1, readings.nodes.shape[1]
    counted = not loadings.exact and (wants_defect(results) or trace.size > 0)
    for i in range(len(cursors)):
        cursor = cursor_at(cursors, i)
        if contents_of(table).loading != cursor.loading:
            make_table(loadings, cursor.loading, table, True)
        if contents_of(table).status != OK:
            publish_status(results, cursor.out, contents_of(table).status)
            continue
        ground, friction = (
            ground_at(kind, points.landscapes, cursor.landscape),
            friction_at(points.frictions, cursor.friction),
        )
        per_rate, rates = entry_of(loadings.table, RATE, cursor.loading), rates_of(loadings, cursor.loading)
        shape, states = shape_number(loadings, cursor.loading), readings_of(results, cursor.out, times)
        begin(ground, friction, state, ell[0])
        record(ground.landscape, state, ell[0], trace, cursor.out, 0)
        for node in range(steps):
            before, rate = state.q, per_rate * rates[0 if equal_steps(loadings) else node]
            plain_step(ground, friction, state, Step(ell[node], ell[node + 1], node, counted), rate)
            record(ground.landscape, state, ell[node + 1], trace, cursor.out, node + 1)
            while state.reading < times and readings.nodes[shape, state.reading] == node:
                share = readings.shares[shape, state.reading]
                states[state.reading] = (1 - share) * before + share * state.q
                state.reading += 1
        close_state(ground.landscape, state, ell[0], ell[steps], results, cursor.out)
