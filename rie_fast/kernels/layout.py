"""The arrays and records that pass between Python and the scalar kernels."""

from typing import Any, NamedTuple

import numpy as np

from rie_fast.model.outputs import Regime, Status

Record = Any  # one element of a structured array: kernels pass it by reference, and may change it

OK = int(Status.ok)
INVALID_PARAMETERS = int(Status.invalid_parameters)
LOAD_NOT_FINITE = int(Status.load_not_finite)
RUNAWAY = int(Status.runaway)
LANDSCAPE_NOT_FINITE = int(Status.landscape_not_finite)
NOT_CONVERGED = int(Status.not_converged)
SEARCH_EXHAUSTED = int(Status.search_exhausted)
UNMARKED, REVERSIBLE, LOCKED_IN = int(Regime.unmarked), int(Regime.reversible), int(Regime.locked_in)


def _record(floats: str, integers: str) -> np.dtype:
    fields = [(name, "f8") for name in floats.split()] + [(name, "i8") for name in integers.split()]
    return np.dtype(fields, align=True)


# A stretch of states on which g = F' rises smoothly, from g_lo at q_lo to g_hi at q_hi: the only places where
# a flowing state can rest. A convex corner or a bound is a piece of no width. Between pieces g does not rise.
#   q_rest  a first guess for Newton's method
#   chain   equal for pieces that join without a jump
#   well    equal for pieces with no barrier between them
#   status  what a state that arrives here gets: not OK at the end of the landscape as far as it is known
#   up_*, down_*  the energetic event that ends a flow along the piece, kept once it has been worked out
PIECE = _record("q_lo q_hi g_lo g_hi q_rest up_y up_noise down_y down_noise", "chain well status up_to down_to")
NOWHERE, UNKNOWN = -1, -2  # in place of the piece on which an event lands

# One landscape's pieces are pieces[first:stop]. Its initial state is q0, on piece `start`, where g = g0.
TERRAIN = _record("q0 g0", "first stop start status")

# One point's state and its running accounts. `y` is g(q) as the load set it, free of any solver's rounding.
TALLY = _record(
    "q y q_start q_max q_min dissipation defect viscous_loss ell_jump q_before q_after ell_return residual",
    "piece well well_start status n_jumps jump_node iterations flowing searches",
)

MAX_PIECES = 2048

# The columns of a row of landscape values. The landscape's own parameters follow.
Q0, LOWER, UPPER, OWN = range(4)

# The cursors of a grid: three indices, then offsets into its values.
OUT, LOADING, LANDSCAPE, RHO, RHO_DOWN, EPSILON, ENERGETIC, VALID = range(8)
CURSORS = 8

# What a point's results are called, in the order in which `accounts.publish` lists them: float64, then int8.
FLOATS = (
    *("q_max", "q_res", "scar", "dissipation", "energy_defect", "ell_jump", "q_before", "q_after"),
    *("ell_return", "q_start", "q_min", "work", "energy_change", "viscous_loss"),
    *("newton_iterations", "newton_residual", "n_jumps", "jump_node"),
)
USUAL = 6  # so many of them are default outputs
CODES = ("status", "regime", "switched")
TRACED = ("q", "force", "energy", "dissipation", "viscous_loss", "energy_defect", "n_jumps")

# Which points a driver takes: those that it is fastest for, all in lanes, or all one by one.
FASTEST, STEPPED, SCALAR = range(3)

LANES = 64
WINDOW = 256
HINTS = 64


class Grid(NamedTuple):
    """A box of points. Going one point along dimension d adds `strides[d]` to the cursors."""

    shape: np.ndarray
    strides: np.ndarray
    origin: np.ndarray
    values: np.ndarray


class Landscapes(NamedTuple):
    rows: np.ndarray  # the values that the study gives
    constants: np.ndarray  # what `Landscape.at` makes of them
    terrains: np.ndarray
    pieces: np.ndarray


class Loadings(NamedTuple):
    """Loading i has the stimulus scales[i] * shapes[which[i]] at its nodes."""

    shapes: np.ndarray
    which: np.ndarray
    scales: np.ndarray
    rate: np.ndarray  # 1/h: a column for each step, or one if they are equal, or none if exact. A record has one row
    status: np.ndarray
    rows: np.ndarray  # the parameters of the response
    response: int  # the address of its compiled form
    mirrored: bool  # whether every shape reads the same backwards


class Table(NamedTuple):
    """The load of one loading. The drivers make each when they come to it, so that it stays in the nearest cache."""

    ell: np.ndarray  # at the nodes
    squares: np.ndarray  # the sum of Δℓ² from each node to the end of its monotone run
    turns: np.ndarray  # the nodes at which the runs end, the last run first


class Results(NamedTuple):
    # Addresses let the kernels write straight into the arrays of a cube, and leave out what nobody asked for.
    floats: np.ndarray  # for each of FLOATS, the address of a flat array, or 0
    codes: np.ndarray  # the same for CODES, but never 0
    extras: bool  # whether any float after the USUAL ones is wanted
    trace: np.ndarray  # a row for each of TRACED and a column for each node, or no column


class Scratch(NamedTuple):
    """Working memory, since the kernels allocate none."""

    tallies: np.ndarray
    cursors: np.ndarray
    counter: np.ndarray
    numbers: np.ndarray
    hints: np.ndarray
    table: Table

    @classmethod
    def of(cls, dimensions: int, constants: int, nodes: int) -> "Scratch":
        numbers = np.zeros(4 * WINDOW + 64 + LANES * (24 + constants))
        aligned = numbers[-numbers.ctypes.data % 64 // 8 :]
        cursors = np.zeros((LANES, CURSORS), np.int64)
        counter, hints = np.zeros(dimensions, np.int64), np.zeros(HINTS, np.int64)
        table = Table(np.empty(nodes), np.empty(nodes), np.empty(nodes, np.int64))
        return cls(np.zeros(LANES, TALLY), cursors, counter, aligned, hints, table)


class Point(NamedTuple):
    """How one point resists the load."""

    rho: float
    rho_down: float
    epsilon: float
    energetic: bool


class Run(NamedTuple):
    """Nodes `first` to `last` of a load, over which it is monotone. No defect is due if `stepped` is false."""

    ell: np.ndarray
    squares: np.ndarray
    hints: np.ndarray  # where the point before found its events
    first: int
    last: int
    stepped: bool
