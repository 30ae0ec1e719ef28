"""Loadings, as the kernels of both engines take them."""

from typing import NamedTuple

import numpy as np

from rie_fast.kernels.calls import Callee
from rie_fast.kernels.grid import entry_of
from rie_fast.kernels.lowlevel.memory import Pointer, item, pointer
from rie_fast.kernels.lowlevel.options import inline

# The rows of the table of loadings. The stimulus at the nodes is SCALE times the row SHAPE of the shapes. MONOTONE is
# 1 if the response is known not to turn over it. One over the length of step n is PACE times `rates[n]`.
SHAPE, SCALE, PACE, STATUS, MONOTONE = range(5)


class Loadings(NamedTuple):
    table: np.ndarray  # a column for each loading
    shapes: np.ndarray
    rates: np.ndarray  # one for each step, or just a 1 if they are equal, or none in the exact limit
    response: Callee  # with a set of constants for each loading


class Readings(NamedTuple):
    """The times at which the state is wanted, in their order. Each array has a row for each shape."""

    nodes: np.ndarray  # the node at which the step that holds the time begins
    shares: np.ndarray  # how far into that step it is
    shapes: np.ndarray  # the shape at that time


@inline
def shape_number(loadings: Loadings, loading: int) -> int:
    return int(entry_of(loadings.table, SHAPE, loading))


@inline
def shape_of(loadings: Loadings, loading: int) -> Pointer:
    return pointer(loadings.shapes, shape_number(loadings, loading) * loadings.shapes.shape[1])


@inline
def rate_of(loadings: Loadings, step: int) -> float:
    return item(loadings.rates, min(step, len(loadings.rates) - 1))
