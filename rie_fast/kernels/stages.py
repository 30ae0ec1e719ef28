"""Lay out the nodes of a protocol in stages, for many sets of its values.

A hold whose value differs from the stimulus before it begins with an *edge*: steps of no duration, whose rate is
infinite. A row that is shorter than the others ends in such steps too, at its last value.
"""

import math
from typing import NamedTuple

import numpy as np

from rie_fast.kernels.floats import clamp
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.loads import Readings
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.model.parameters import SAME_TIME

# The rows of the table of stages. From FIRST on, each stage has its value and then its duration.
START, REPEAT, SINCE, FIRST = range(4)
_ROUND_UP = 0.5 + 1e-6  # a share of exactly half a step rounds the same way in any unit of time


class Layout(NamedTuple):
    holds: np.ndarray  # whether each stage is one
    steps: int  # shared out among the stages by their durations. Each that has a duration gets at least one
    edge_steps: int  # and among the edges by their heights
    shapes: np.ndarray  # these have a row for each set
    rates: np.ndarray
    clocks: np.ndarray  # the time at each node. It has no rows if that is not wanted


@inline
def _between(low: float, high: float, share: float) -> float:
    """It meets both ends exactly, and never turns back."""
    return high if share == 1 else clamp(low + (high - low) * share, min(low, high), max(low, high))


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
                height += abs(value - level) * item(holds, j) * (repeat - 1 if r else 1)
                level, period = value, period + duration * (r == 0)
    return period, height


@inline
def _share_out(steps: int, share: float, given: int) -> int:
    """The steps for a stretch that ends at this share of the whole, if so many have been given out before it."""
    return max(int(steps * share + _ROUND_UP) if 0 <= share <= 1 else steps, given) - given


@inline
def _fill(row: Pointer, low: float, high: float, count: int) -> None:
    for n in range(count):
        row[n] = high if low == high else _between(low, high, (n + 1) / count)


@jit
def lay_out(table: np.ndarray, layout: Layout, times: np.ndarray, readings: Readings) -> None:
    """`times` rise, and each set adds its own SINCE to them. A reading at an edge is taken before it."""
    steps, wanted, timed = layout.rates.shape[1], len(times), len(layout.clocks) > 0
    for i in range(table.shape[1]):
        shape, rates = pointer(layout.shapes, i * (steps + 1)), pointer(layout.rates, i * steps)
        clocks = pointer(layout.clocks, i * (steps + 1))
        nodes, shares = pointer(readings.nodes, i * wanted), pointer(readings.shares, i * wanted)
        read, repeat, since = (
            pointer(readings.shapes, i * wanted),
            entry_of(table, REPEAT, i),
            entry_of(table, SINCE, i),
        )
        period, height = _totals(table, layout.holds, i, int(repeat))
        level, end, climbed = entry_of(table, START, i), 0.0, 0.0
        node = given = given_to_edges = reading = 0
        shape[0] = level
        for k in range(wanted):
            nodes[k], shares[k], read[k] = 0, 0.0, level
            reading += item(times, k) + since <= SAME_TIME * (abs(item(times, k)) + abs(since))
        for r in range(int(repeat)):
            elapsed = 0.0
            for j in range(len(layout.holds)):
                value, duration = _stage(table, j, i)
                if not duration > 0:
                    continue
                begin, elapsed = end, elapsed + duration
                end = (r + 1) * period if elapsed == period else r * period + elapsed
                if item(layout.holds, j) and value != level:
                    climbed += abs(value - level)
                    due = _share_out(layout.edge_steps, climbed / height, given_to_edges)
                    _fill(pointer(shape, node + 1), level, value, max(due, 1))
                    _fill(pointer(rates, node), math.inf, math.inf, max(due, 1))
                    _fill(pointer(clocks, node + 1), begin, begin, max(due, 1) * timed)
                    node, given_to_edges, level = node + max(due, 1), given_to_edges + due, value
                due = _share_out(layout.steps, end / (repeat * period), given)
                count = max(due, 1)
                _fill(pointer(shape, node + 1), level, value, count)
                _fill(pointer(rates, node), count / duration, count / duration, count)
                _fill(pointer(clocks, node + 1), begin, end, count * timed)
                while reading < wanted:
                    at = item(times, reading)
                    late, rounding = at + since - end, SAME_TIME * (abs(at) + abs(since))
                    if late > rounding:
                        break
                    share = 1.0 if late >= -rounding else clamp((at + since - begin) / duration, 0.0, 1.0)
                    whole = max(math.ceil(share * count) - 1, 0)
                    nodes[reading], shares[reading] = node + whole, share * count - whole
                    read[reading], reading = _between(level, value, share), reading + 1
                node, given, level = node + count, given + due, value
        for k in range(reading, wanted):  # past the end, so the point is invalid, or else by rounding
            nodes[k], shares[k], read[k] = max(node - 1, 0), 1.0, level
        _fill(pointer(shape, node + 1), level, level, steps - node)
        _fill(pointer(rates, node), math.inf, math.inf, steps - node)
        if timed:
            clocks[0] = 0.0
            _fill(pointer(clocks, node + 1), end, end, steps - node)
