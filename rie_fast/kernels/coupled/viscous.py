"""One viscous step: backward Euler. Where that has several solutions, the flow picks the first."""

from rie_fast.kernels.coupled.accounts import note_jump
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.flow import flow
from rie_fast.kernels.coupled.layout import CROSSING, FREE, new_site
from rie_fast.kernels.coupled.wells import changed_wells, find_home
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.packs import some, total
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import OK


@jit
def viscous_step(point: Struct, tally: Struct, step: Struct, z: Struct) -> int:
    """Take z, the state at the start of the step, to its end. A step in which the well changes is a jump."""
    status, home = descend(point, step.problem, z, FREE if point.convex else CROSSING), new_site()
    if status != OK and not point.convex:
        copy(tally.now, z)
        status = flow(point, step.problem, z)[0]
        status = descend(point, step.problem, z, FREE) if status == OK else status
    move = z.x - tally.now.x
    step.released = step.problem.v * total(move * move)
    if status == OK and some(move != 0) and not point.convex:
        find_home(point, z, home)
        marks = changed_wells(point, tally.home, home, 1.0)
        if some(marks):
            note_jump(point, tally, step, tally.now.x, z.x, 1.0, marks)
        copy(home, tally.home)
    return status
