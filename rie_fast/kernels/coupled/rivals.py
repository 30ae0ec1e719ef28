"""Descend from many starts at once, in lanes, and keep the best minimum and the margin of the others."""

import math

import numpy as np

from rie_fast.kernels.calls import LANES
from rie_fast.kernels.coupled.atlas import MOST_CHOICES, MOST_WELLS, take_turn
from rie_fast.kernels.coupled.descent import descend
from rie_fast.kernels.coupled.gains import gain
from rie_fast.kernels.coupled.layout import FREE, PROBLEM, SITE, new_site
from rie_fast.kernels.coupled.newton import cost
from rie_fast.kernels.coupled.rows import BUSY, DONE, GAVE_UP, MARK, PER_MARK, ROW, SHARED, SLID, iterate, own, set_own
from rie_fast.kernels.coupled.sites import apart, bounded, distinct, lengths, probe
from rie_fast.kernels.lowlevel.memory import floats_at, pointer
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, Pack, load, save, total
from rie_fast.kernels.lowlevel.structs import Struct, copy, on_the_stack, struct_type
from rie_fast.kernels.results import OK

_MOST_SEEN = MOST_CHOICES + 2 * MOST_WELLS
_FIRST_DAMPING, _MOST_ROUNDS = 0.25, 48
_SAME_MINIMUM = 1e-5  # of the length: the lanes place a minimum better than this
_CLOSE_CALL = 1e-9  # of the energy that a move's forces are worth: the lanes know a rival's level better than this
_MOST_POLISHED = 8  # of the fresh starts in the lanes that have not come to rest, as on a corner
_OUT_OF_REACH = 4.0  # a well with a wider margin is not kept
_KEY = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0])  # unrelated weights, whose sum tells minima apart

# A contest about the state `centre`. `count` starts are in the lanes, and are `fresh` unless the atlas gave them.
# So many lanes are `primed` with the problem. `seen` has the keys of the minima so far. `recognised` says that one of
# them was the centre.
new_contest = on_the_stack(
    struct_type(
        integers="count primed fresh n_seen recognised status",
        centre=SITE,
        best=SITE,
        problem=PROBLEM,
        seen=("f8", (_MOST_SEEN,)),
    )
)


@jit
def remember(atlas: Struct, x: Pack) -> None:
    atlas.wells[atlas.n_wells % MOST_WELLS] = x
    atlas.n_wells += 1


@inline
def _prime(point: Struct, problem: Struct, atlas: Struct, first: int) -> None:
    """Pose the problem in the pack of lanes from `first`."""
    take_turn(atlas.descent, first)
    for i in range(point.n):
        rows = pointer(floats_at(atlas.descent.rows), SHARED + i * PER_MARK + first)
        save(rows, MARK.x, problem.base[i])
        save(rows, MARK.load, problem.load[i])
        save(rows, MARK.guess, 0.0)
        save(rows, MARK.up, point.up[i])
        save(rows, MARK.down, point.down[i])
        save(rows, MARK.floor, point.floor[i])
        save(rows, MARK.unit, point.unit[i])
        save(rows, MARK.stiffness, point.force[i] / point.unit[i])
        save(rows, MARK.lower, point.lower[i])
        save(rows, MARK.upper, point.upper[i])
        save(rows, MARK.inner_lower, point.inner_lower[i])
        save(rows, MARK.inner_upper, point.inner_upper[i])


@jit
def _is_new(point: Struct, contest: Struct, x: Pack) -> bool:
    """Note a minimum. One that the atlas gave counts as new, since it must be judged."""
    key = total(load(_KEY, 0) * (x - contest.centre.x) / lengths(point, contest.centre.x))
    for k in range(contest.n_seen if contest.fresh else 0):
        if abs(contest.seen[k] - key) <= _SAME_MINIMUM:
            return False
    contest.seen[min(contest.n_seen, _MOST_SEEN - 1)], contest.n_seen = key, min(contest.n_seen + 1, _MOST_SEEN)
    return True


@inline
def _challenge(point: Struct, contest: Struct, rival: Struct, status: int) -> None:
    """Keep a minimum that is the best so far, or as good and nearer. A failed descent counts only if it is kept."""
    better, rounding = gain(point, contest.problem, contest.best, rival)
    nearer = total(point.force * (abs(rival.x - contest.centre.x) - abs(contest.best.x - contest.centre.x))) < 0
    if distinct(point, contest.best, rival) and (better > rounding or (nearer and better >= -rounding)):
        copy(rival, contest.best)
        contest.status = status


@jit
def judge(point: Struct, atlas: Struct, contest: Struct) -> None:
    """Let the starts in the lanes descend. The lanes decide only which minima are clearly worse than the centre."""
    rows, problem, centre, rival = floats_at(atlas.descent.rows), contest.problem, contest.centre, new_site()
    count, polished, contest.count = contest.count, 0, 0
    level = centre.f - total(problem.load * (centre.x - problem.base)) + cost(point, problem, centre.x)
    packs = 0
    for lane in range(0, count, WIDTH):
        packs |= 1 << lane
    iterate(atlas.descent.address, rows, floats_at(atlas.descent.constants), packs, _MOST_ROUNDS)
    for lane in range(count):
        x, state = bounded(point, problem.base + own(pointer(rows, lane), MARK.guess, point.n)), rows[ROW.state + lane]
        above, rested = rows[ROW.level + lane] - level, state == DONE
        if rested and not apart(point, centre.x, x, _SAME_MINIMUM):
            contest.recognised = 1
            continue
        if state == GAVE_UP or (rested and not _is_new(point, contest, x)):
            continue
        doubt = rows[ROW.level_noise + lane] + 2 * centre.f_noise + _CLOSE_CALL * total(point.force * abs(x - centre.x))
        if state == SLID and above > doubt:
            continue
        if not (rested and above > doubt):
            polished += not rested
            if (contest.fresh and polished > _MOST_POLISHED and above > doubt) or not probe(point, rival, x):
                continue
            problem.refusals, status = 0, descend(point, problem, rival, FREE)
            x = rival.x
            contest.recognised |= not distinct(point, centre, rival)
            if not distinct(point, centre, rival):
                continue
            _challenge(point, contest, rival, status)
            if status != OK or not (rested or _is_new(point, contest, x)):
                continue
            above = -gain(point, problem, centre, rival)[0]
        # A change Δℓ of the load gains the rival at most Δℓ·(x - centre), whatever the centre does meanwhile.
        reach = total(point.loading.span * abs(x - centre.x))
        margin = above / reach if reach > 0 else math.inf
        atlas.margin = min(atlas.margin, margin)
        if contest.fresh and (margin < _OUT_OF_REACH or above <= doubt):
            remember(atlas, x)


@jit
def offer(point: Struct, atlas: Struct, contest: Struct, x: Pack) -> None:
    """Add a start."""
    rows, lane = floats_at(atlas.descent.rows), contest.count
    if lane % WIDTH == 0:
        save(rows, ROW.state + lane, DONE)
        save(rows, ROW.home + lane, float(atlas.complete))  # wherever a lane then slides to, another one starts
        if lane == contest.primed:
            _prime(point, contest.problem, atlas, lane)
            contest.primed += WIDTH
    rows[ROW.state + lane], rows[ROW.drag + lane] = BUSY, _FIRST_DAMPING
    set_own(pointer(rows, lane), MARK.guess, point.n, bounded(point, x) - contest.problem.base)
    contest.count += 1
    if contest.count == LANES:
        judge(point, atlas, contest)
