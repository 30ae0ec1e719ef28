"""The local minimum of the problem: Newton's method with an active set, in steps that cannot hide a barrier."""

import math

from rie_fast.kernels.coupled.corners import build_wall, close_in, falling, pass_wall
from rie_fast.kernels.coupled.layout import CAREFUL, FREE, HOMING, LOST
from rie_fast.kernels.coupled.matrices import bent
from rie_fast.kernels.coupled.newton import direction, radius, residual
from rie_fast.kernels.coupled.sites import FAR, copy, extent, has, probe, rise
from rie_fast.kernels.floats import NOISE
from rie_fast.kernels.lowlevel.memory import Record
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import larger
from rie_fast.kernels.results import LANDSCAPE_NOT_FINITE, NOT_CONVERGED, OK, RUNAWAY

_MOST_ITERATIONS = 5000
_MOST_CROSSINGS = 40
_GOOD, _TOO_LONG = 0, 1


@inline
def _judge(w: Record, z: Record, trial: Record, t: float, mode: int) -> int:
    """Whether to take the share t of `step`, which leads to `trial`. LOST if it ends where nothing can rest."""
    change = rise(w, z, trial, w.v, mode >= FREE)
    if math.isnan(change):
        return _TOO_LONG
    rho = radius(w)
    allowed = bend = before = after = growth = squares = along = 0.0
    for i in range(w.n):
        e, exact, d = trial.x[i] - z.x[i], t * w.step[i], w.d[i]
        change -= (w.load[i] - w.v * (d + 0.5 * e)) * e
        if rho > 0:
            change += (z.g[i] - w.load[i] + w.v * d) * (exact - e)
            before, after, growth = before + d * d, after + (d + exact) ** 2, growth + exact * (2 * d + exact)
            squares, along = squares + exact * exact, along + exact * (d + exact)
        else:
            change += w.grip * e * (w.up[i] if d + 0.5 * e > 0 else -w.down[i])
            if mode < FREE and e != 0 and trial.h[i, i] + w.v <= 0:
                return LOST
        allowed += (w.noise[i] + w.floor) * abs(exact) - 1e-4 * w.r[i] * e
        bend += w.v * exact * exact
        for j in range(w.n):
            bend += exact * trial.h[i, j] * t * w.step[j]
    if rho > 0 and after + before > 0:
        change += rho * growth / (math.sqrt(after) + math.sqrt(before))
        bend += rho * larger(squares - along * along / after, 0.0) / math.sqrt(after) if after > 0 else math.inf
    if mode < FREE and bend < 0:
        return LOST
    return _GOOD if change <= allowed else _TOO_LONG


@jit
def descend(w: Record, z: Record, mode: int) -> int:
    """Move the site z downhill until it rests. Returns a status, or LOST."""
    trial, far = w.trial, w.far
    for i in range(w.n):
        w.low[i], w.high[i] = (z.x[i], z.x[i]) if has(w.frozen, i) else (w.lower[i], w.upper[i])
        w.d[i], w.beyond_low[i], w.beyond_high[i] = z.x[i] - w.base[i], math.nan, math.nan
    trust, last, touched = 1.0, math.inf, math.nan
    stalls = crossings = 0
    walled = False
    for _ in range(_MOST_ITERATIONS):
        size = residual(w, z)
        stalls = stalls + 1 if size > 0.9 * last else stalls
        # Rounding inside the formula may keep the residual above that of its result.
        if size == 0 or (size > 0.9 * last and size <= w.floor * (1 if stalls < 8 else 1e3)):
            if not (walled and pass_wall(w, z)):
                return OK
            last = math.inf
            continue
        last = size
        if not direction(w, z, mode >= FREE):
            return NOT_CONVERGED if mode >= FREE else LOST
        w.iterations += 1
        t = trust = min(1.0, 4 * trust)
        longest = 0.0
        for i in range(w.n):
            longest = larger(abs(w.step[i]), longest)
            if w.step[i] != 0 and not (radius(w) > 0 and t == 1 and w.step[i] == -w.d[i] and w.stop[i] == w.base[i]):
                t = min(t, (w.stop[i] - z.x[i]) / w.step[i])
        if not longest < math.inf:
            return NOT_CONVERGED if mode >= FREE else LOST
        if mode != FREE and not w.convex:  # the ends of a stride over many small wells may look smooth
            t = min(t, larger(0.25 * w.spacing, 0.02 * extent(w, z)) / longest)

        cornered, defined = False, True
        while True:
            same = True
            for i in range(w.n):
                x, e = z.x[i], t * w.step[i]
                trial.x[i] = w.stop[i] if e != 0 and abs(e) >= abs(w.stop[i] - x) * (1 - NOISE) else x + e
                same &= trial.x[i] == x
            if same and not defined:
                return LANDSCAPE_NOT_FINITE
            defined = probe(w, trial)
            cornered = defined and trial.code != z.code
            share = 1.0
            if cornered:
                copy(w, trial, far)
                copy(w, z, trial)
                share = close_in(w, trial, far)
                if share * t * longest <= 1e-14 * extent(w, z):
                    copy(w, z, trial)
                    touched, t = far.code, 0.0
                    break
            t *= share
            verdict = _judge(w, z, trial, t, mode) if defined else _TOO_LONG
            if verdict == LOST:
                return LOST
            if verdict == _GOOD:
                break
            t = trust = 0.5 * t
            if t * longest < 1e-300:
                return NOT_CONVERGED if defined else LANDSCAPE_NOT_FINITE
        copy(w, trial, z)
        for i in range(w.n):
            w.d[i] += t * w.step[i]
        if longest > 1 and extent(w, z) > FAR:
            return RUNAWAY
        if mode == HOMING:
            sliding = bent(w, z, ~w.frozen & ((1 << w.n) - 1), False)
            for i in range(w.n):
                if not has(sliding, i):
                    w.low[i] = w.high[i] = z.x[i]

        # A step that ends on a corner stops short of it. Only if the next one insists is the corner dealt with.
        if cornered and touched == far.code:
            touched, last = math.nan, math.inf
            if build_wall(w, z, far):
                walled = True
                continue
            crossings += 1
            if math.isnan(far.code):
                return LANDSCAPE_NOT_FINITE
            if mode == CAREFUL and falling(w, z, far):
                return LOST
            if crossings > _MOST_CROSSINGS:
                return NOT_CONVERGED
            copy(w, far, z)
        else:
            touched = far.code if cornered else math.nan
    return NOT_CONVERGED
