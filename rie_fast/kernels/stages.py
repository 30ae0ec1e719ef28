"""Lay out a protocol in stages, for many sets of its values, and find where some times fall among the steps.

A *knot* is a moment at which a stage begins or ends. Between two knots the stimulus is a straight line, cut into some
equal steps. A hold whose value differs from the stimulus before it begins with an *edge*: steps of no duration, whose
rate is infinite. A row that is shorter than the others ends in one such step after another, at its last value.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rie_fast.kernels.floats import clamp
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, floor, larger, places, save, smaller, spread

# The rows of the table of stages. From FIRST on, each stage has its value and then its duration.
START, REPEAT, FIRST = range(3)
_ROUND_UP = 0.5 + 1e-6  # a share of exactly half a step rounds the same way in any unit of time


class Knots(NamedTuple):
    """Each array has a row for each set. `rates` and `counts` are of the steps that lead to the next knot."""

    values: np.ndarray
    clocks: np.ndarray
    rates: np.ndarray
    counts: np.ndarray


@inline
def steps_until(steps: Any, share: Any, given: Any) -> Any:
    """The steps that are due by this share of the protocol, if so many were due before. It takes and gives packs."""
    return larger(smaller(floor(steps * share + _ROUND_UP), steps), given)


@inline
def on_the_line(first: Any, last: Any, slope: Any, step: Any, count: Any) -> Any:
    """The stimulus after some of the steps between two knots. It meets the second exactly."""
    return choose(step < count, first + slope * step, last)


@inline
def _stage(table: np.ndarray, j: int, i: int) -> tuple[float, float]:
    return entry_of(table, FIRST + 2 * j, i), entry_of(table, FIRST + 2 * j + 1, i)


@inline
def _totals(table: np.ndarray, holds: np.ndarray, i: int, repeat: int) -> tuple[float, float]:
    """The duration of one pass, and the height of all the edges."""
    level, period, height = entry_of(table, START, i), 0.0, 0.0
    for r in range(min(repeat, 2)):  # every pass after the first begins at the same level
        for j in range(len(holds)):
            value, duration = _stage(table, j, i)
            if duration > 0:
                if item(holds, j):
                    height += abs(value - level) * (repeat - 1 if r else 1)
                level = value
                period += 0.0 if r else duration
    return period, height


@inline
def _add_knot(knots: Knots, i: int, n: int, value: float, clock: float, duration: float, due: float) -> int:
    """After the knot n of row i. A stretch gets one step even if none is due."""
    count = max(due, 1.0)
    knots.values[i, n + 1], knots.clocks[i, n + 1] = value, clock
    knots.rates[i, n], knots.counts[i, n] = count / duration, count
    return n + 1


@jit
def lay_out(table: np.ndarray, holds: np.ndarray, steps: float, edge_steps: float, knots: Knots) -> None:
    """`steps` are shared out among the stages by their durations, and `edge_steps` among the edges by their heights."""
    for i in range(table.shape[1]):
        repeat, level = int(entry_of(table, REPEAT, i)), entry_of(table, START, i)
        period, height = _totals(table, holds, i, repeat)
        knots.values[i, 0], knots.clocks[i, 0] = level, 0.0
        n, end, climbed = 0, 0.0, 0.0
        given = given_to_edges = spread(0.0)
        for r in range(repeat):
            elapsed = 0.0
            for j in range(len(holds)):
                value, duration = _stage(table, j, i)
                if not duration > 0:
                    continue
                if item(holds, j) and value != level:
                    climbed += abs(value - level)
                    due = steps_until(edge_steps, spread(climbed / height), given_to_edges)
                    n = _add_knot(knots, i, n, value, end, 0.0, (due - given_to_edges)[0])
                    given_to_edges = due
                elapsed += duration
                end = (r + 1) * period if elapsed == period else r * period + elapsed
                due = steps_until(steps, spread(end / (repeat * period)), given)
                n = _add_knot(knots, i, n, value, end, duration, (due - given)[0])
                given, level = due, value
        while n < knots.rates.shape[1]:
            n = _add_knot(knots, i, n, level, end, 0.0, 0.0)


@inline
def _fill(row: Pointer, first: float, last: float, count: int) -> None:
    slope, whole = (last - first) / count, count & -WIDTH
    for n in range(0, whole, WIDTH):
        save(row, n, on_the_line(first, last, slope, places() + (n + 1), count))
    for n in range(whole, count):
        row[n] = on_the_line(first, last, slope, n + 1.0, count)


@jit
def fill_steps(knots: Knots, i: int, values: Pointer, rates: Pointer, steps: int) -> None:
    """Write out row i, as so many steps."""
    node, values[0] = 0, knots.values[i, 0]
    for n in range(knots.rates.shape[1]):
        count, rate = min(int(knots.counts[i, n]), steps - node), knots.rates[i, n]
        _fill(pointer(values, node + 1), knots.values[i, n], knots.values[i, n + 1], count)
        for step in range(node, node + count):
            rates[step] = rate
        node += count
    for step in range(node, steps):
        values[step + 1], rates[step] = values[node], math.inf


@jit
def write_out(knots: Knots, values: np.ndarray, rates: np.ndarray, clocks: np.ndarray) -> None:
    """`fill_steps` for every row, with the time at each node."""
    steps = rates.shape[1]
    for i in range(len(values)):
        fill_steps(knots, i, pointer(values, i * (steps + 1)), pointer(rates, i * steps), steps)
        node, clocks[i, 0] = 0, 0.0
        for n in range(knots.rates.shape[1]):
            begin, end, count = knots.clocks[i, n], knots.clocks[i, n + 1], int(knots.counts[i, n])
            for step in range(1, count + 1):
                clocks[i, node + step] = end if step == count else min(begin + (end - begin) * (step / count), end)
            node += count
        for step in range(node, steps):
            clocks[i, step + 1] = clocks[i, node]


@jit
def locate(clocks: np.ndarray, times: np.ndarray, roundings: np.ndarray, steps: np.ndarray, shares: np.ndarray) -> None:
    """Find the step of each row's `clocks` that holds each of its rising times, and how far into it that is.

    A time on a node, but for its rounding, belongs to the step before. So it comes before any instant change there.
    """
    for i in range(len(times)):
        row, step = min(i, len(clocks) - 1), 0
        for k in range(times.shape[1]):
            time, rounding = times[i, k], roundings[i, k]
            while step < clocks.shape[1] - 2 and time - clocks[row, step + 1] > rounding:
                step += 1
            begin, end = clocks[row, step], clocks[row, step + 1]
            steps[i, k] = step
            if not time - begin > rounding:
                shares[i, k] = 0.0
            else:
                shares[i, k] = 1.0 if end - time <= rounding else clamp((time - begin) / (end - begin), 0.0, 1.0)
