"""Where results go, and their codes. All of it follows from the registry in `model/outputs.py`.

Kernels get `results`, an array with an address in each slot. They write straight into the arrays of a cube, and an
output that nobody asked for has the address 0. A point that fails gets its status alone, and Python fills the rest.
"""

from collections import namedtuple
from typing import Any

from rie_fast.kernels.lowlevel.memory import Pointer, floats_at, pointer
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.model.outputs import OUTPUTS, Regime, Status

# Besides the outputs: the two nodes about the first jump, its share of that way, and the state at chosen times.
# The last slot holds no address, but is not 0 if anything is wanted that is not a default output.
SLOTS = (*OUTPUTS, "jump_from", "jump_to", "jump_share", "q", "extras")
SLOT: Any = namedtuple("Slots", SLOTS)(*range(len(SLOTS)))  # type: ignore[misc]

PENDING = int(Status.pending)
OK = int(Status.ok)
INVALID_PARAMETERS = int(Status.invalid_parameters)
LOAD_NOT_FINITE = int(Status.load_not_finite)
RUNAWAY = int(Status.runaway)
LANDSCAPE_NOT_FINITE = int(Status.landscape_not_finite)
NOT_CONVERGED = int(Status.not_converged)
SEARCH_EXHAUSTED = int(Status.search_exhausted)
LOAD_UNRESOLVED = int(Status.load_unresolved)
UNMARKED, REVERSIBLE, LOCKED_IN = int(Regime.unmarked), int(Regime.reversible), int(Regime.locked_in)


@inline
def readings_of(results: Pointer, out: int, times: int) -> Pointer:
    """Where one mark's states at the chosen times go."""
    return pointer(floats_at(results[SLOT.q]), out * times)
