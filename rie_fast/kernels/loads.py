"""Loadings, as the kernels of both engines take them."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import Callee, apply
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, pointer
from rie_fast.kernels.lowlevel.options import inline

# The rows of the table of loadings. The stimulus at the nodes is SCALE times the shape number SHAPE. MONOTONE is
# 1 if the response is known not to turn over it. One over the length of a step is PACE times its rate.
SHAPE, SCALE, PACE, STATUS, MONOTONE = range(5)


class Protocol(NamedTuple):
    """Shapes that kernels make when they come to them, so that each stays in the nearest cache."""

    function: Callee  # of a node's number, with a set of constants for each shape
    numbers: np.ndarray  # of the nodes
    made: np.ndarray  # the shape that is in each row of `Loadings.shapes`, or nothing if all are there


class Loadings(NamedTuple):
    table: np.ndarray  # a column for each loading
    shapes: np.ndarray  # a row for each shape, or if there is a protocol, room for those in use: see `shape_of`
    rates: np.ndarray  # see `rates_of`: a row for each shape, or one for all
    exact: bool  # no step has an error. Only stages then have rates
    response: Callee  # with a set of constants for each loading
    protocol: Protocol


class Readings(NamedTuple):
    """The times at which the state is wanted, in their order. Each array has a row for each shape."""

    nodes: np.ndarray  # where the step that holds the time begins. A time on a node belongs to the step before
    shares: np.ndarray  # how far into that step it is
    shapes: np.ndarray  # the shape at that time


@inline
def shape_number(loadings: Loadings, loading: int) -> int:
    return int(entry_of(loadings.table, SHAPE, loading))


@inline
def shape_of(loadings: Loadings, loading: int, row: int) -> Pointer:
    """A loading's shape at the nodes. If it has to be made, it replaces the one in this row."""
    number, nodes, protocol = shape_number(loadings, loading), loadings.shapes.shape[1], loadings.protocol
    if len(protocol.made) == 0:
        return pointer(loadings.shapes, number * nodes)
    shape, made = pointer(loadings.shapes, row * nodes), pointer(protocol.made, row)
    if made[0] != number:
        made[0] = number
        apply(protocol.function, number, pointer(protocol.numbers, 0), 1.0, shape, nodes)
    return shape


@inline
def rates_of(loadings: Loadings, loading: int) -> Pointer:
    """A rate for each step, which is infinite for an instant change. Equal steps have just one, which is 1."""
    return pointer(
        loadings.rates, shape_number(loadings, loading) * loadings.rates.shape[1] * (len(loadings.rates) > 1)
    )


@inline
def equal_steps(loadings: Loadings) -> bool:
    return loadings.rates.shape[1] < loadings.shapes.shape[1] - 1
