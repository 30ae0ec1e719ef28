"""The energy defect of a flow, summed from terms that are not negative.

The states at the nodes are exact, so the defect is what freezing the state over each step takes from the work:
each increment dq, made at the load ℓ, adds dq times the distance from ℓ to the load at the next node.
"""

import numpy as np

from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import HINTS, Record, Run
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.machine import item, larger


@inline
def node_beyond(run: Run, node: int, s: int, load: float, tally: Record) -> int:
    """The first node from `node` on that is beyond `load`, or else the run's last."""
    ell, load = run.ell, s * load
    size = run.last - node + 1
    if size <= 1 or s * item(ell, node) > load:
        return node
    # Neighbouring points often differ only in their landscape, and then start to flow at the same node.
    slot = np.uint64(tally.searches & (HINTS - 1))
    hint, tally.searches = run.hints[slot], tally.searches + 1
    if node < hint <= run.last and s * item(ell, hint - 1) <= load < s * item(ell, hint):
        return hint
    while size > 1:
        half = size >> 1
        node += half * (s * item(ell, node + half - 1) <= load)
        size -= half
    run.hints[slot] = node
    return node


@inline
def flow_defect(
    model: Landscape, piece: Record, run: Run, node: int, s: int, rho: float,
    tally: Record, q_end: float, y_end: float, to_the_end: bool, work: np.ndarray,
) -> tuple[float, int]:  # fmt: skip
    """The defect of a flow along one piece, and the first node that it does not pass."""
    q, y, shift = tally.q, tally.y, s * rho
    first = node_beyond(run, node, s, y + shift, tally)
    stop = run.last if to_the_end else node_beyond(run, first, s, y_end + shift, tally)
    defect = 0.0
    if stop > first:
        defect, q = model.across_nodes(piece, run, first, stop, shift, q, y, work, tally)
        y = item(run.ell, stop - 1) - shift
    overshoot = larger(s * (item(run.ell, stop) - shift - y_end), 0.0)
    return defect + model.step_defect(q, y, q_end, y_end) + abs(q_end - q) * overshoot, stop
