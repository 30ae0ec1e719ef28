"""Loadings, as the kernels of both engines take them."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import Callee, apply
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.stages import Knots, fill_steps

# The rows of the table of loadings. The stimulus at the nodes is SCALE times the shape number SHAPE. MONOTONE is
# 1 if the response is known not to turn over it. One over the length of a step is RATE times its own rate.
SHAPE, SCALE, RATE, STATUS, MONOTONE = range(5)


class Source(NamedTuple):
    """What kernels make a shape from when they come to it, so that it stays in the nearest cache."""

    function: Callee  # of a node's number, with a set of constants for each shape. Its address is 0 if there is none
    numbers: np.ndarray  # of the nodes
    knots: Knots  # in place of a function
    made: np.ndarray  # the one shape that `Loadings.shapes` holds, or nothing if it has them all


class Loadings(NamedTuple):
    table: np.ndarray  # a column for each loading
    shapes: np.ndarray  # a row for each shape, or room for one: see `shape_of`
    rates: np.ndarray  # see `rates_of`: a row for each shape, or one for all
    exact: bool  # the nodes are the turning points of the load, and no step has an error
    response: Callee  # with a set of constants for each loading
    source: Source


class Readings(NamedTuple):
    """The times at which the state is wanted, in their order. Each array has a row for each shape."""

    nodes: np.ndarray  # where the step that holds the time begins. A time on a node belongs to the step before
    shares: np.ndarray  # how far into that step it is
    shapes: np.ndarray  # the shape at that time


@inline
def shape_number(loadings: Loadings, loading: int) -> int:
    return int(entry_of(loadings.table, SHAPE, loading))


@jit
def _make_shape(loadings: Loadings, number: int) -> None:
    source, shape, nodes = loadings.source, pointer(loadings.shapes, 0), loadings.shapes.shape[1]
    source.made[0] = number
    if source.function.address:
        apply(source.function, number, pointer(source.numbers, 0), 1.0, shape, nodes)
    else:
        fill_steps(source.knots, number, shape, pointer(loadings.rates, 0), nodes - 1)


@inline
def shape_of(loadings: Loadings, loading: int) -> Pointer:
    """A loading's shape at the nodes. If it has to be made, it replaces the last one."""
    number, made = shape_number(loadings, loading), loadings.source.made
    if len(made) == 0:
        return pointer(loadings.shapes, number * loadings.shapes.shape[1])
    if made[0] != number:
        _make_shape(loadings, number)
    return pointer(loadings.shapes, 0)


@inline
def rates_of(loadings: Loadings, loading: int) -> Pointer:
    """After `shape_of`: a rate for each step, infinite for an instant change. Equal steps have one, which is 1."""
    row = shape_number(loadings, loading) if len(loadings.rates) > 1 else 0
    return pointer(loadings.rates, row * loadings.rates.shape[1])


@inline
def equal_steps(loadings: Loadings) -> bool:
    return loadings.rates.shape[1] < loadings.shapes.shape[1] - 1
