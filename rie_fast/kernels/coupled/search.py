"""Look for a better minimum of the problem than the one at hand. docs/coupled.md says what can be missed."""

import math

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.atlas import MOST_WELLS, chart, choice, choices
from rie_fast.kernels.coupled.explore import scatter_starts, zoom
from rie_fast.kernels.coupled.rivals import judge, new_contest, offer, remember
from rie_fast.kernels.coupled.sites import distinct
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.lowlevel.structs import Struct, copy
from rie_fast.kernels.results import OK, SEARCH_EXHAUSTED

_MOST_ROUNDS = 64
_STARTS_PER_MARK = 16  # in a later exploration, if the landscape is tame


@jit
def search(point: Struct, problem: Struct, atlas: Struct, z: Struct, best: Struct, exploring: bool) -> int:
    """Set `best` to the best minimum found, which is z on a tie, and the atlas's `margin`. Returns a status.

    Every well that the atlas knows is tried. With `exploring`, fresh starts are too.
    """
    contest = new_contest()
    copy(problem, contest.problem)
    copy(z, contest.best)
    contest.count = contest.primed = 0
    contest.status = OK
    for _ in range(_MOST_ROUNDS):
        copy(contest.best, contest.centre)
        contest.fresh = contest.n_seen = contest.recognised = 0
        atlas.margin = math.inf
        if exploring and not atlas.complete and not chart(point, contest.problem, atlas, contest.centre):
            return SEARCH_EXHAUSTED
        for k in range(choices(point, atlas)):
            offer(point, atlas, contest, choice(point, atlas, k))
        for k in range(min(atlas.n_wells, MOST_WELLS)):
            offer(point, atlas, contest, atlas.wells[k])
        judge(point, atlas, contest)
        if not contest.recognised:  # the state may leave this well, and want to come back
            remember(atlas, contest.centre.x)
        if exploring:
            contest.fresh = 1
            scatter_starts(
                point,
                atlas,
                contest,
                (_STARTS_PER_MARK * point.n if atlas.tame else LANES) if atlas.drawn else atlas.points,
            )
            if not atlas.separable:
                zoom(point, atlas, contest)
            judge(point, atlas, contest)
        copy(contest.best, best)
        if contest.status != OK or atlas.complete or not distinct(point, contest.centre, best):
            return contest.status
        exploring = True
    return SEARCH_EXHAUSTED
