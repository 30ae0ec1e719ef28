"""A viscous mark under any load, by SciPy's solvers of differential equations. It imports nothing from the product."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

_BESIDE = 1e-13


def _flow(mark, epsilon, q, s, load, now, duration, receding, method):
    """Until the state stops, or meets a corner or a bound. The second component is the viscous loss."""
    rho, bound = (mark.rho, mark.q_upper) if s > 0 else (mark.rho_down, mark.q_lower)
    stop = s * min(s * x for x in (*mark.corners, bound) if s * (x - q) > 0)
    low, high = sorted((q + s * _BESIDE, stop - s * _BESIDE))

    def excess(t, state):
        return load(now + t) - s * rho - float(mark.g(min(max(state[0], low), high)))

    def rates(t, state):
        speed = excess(t, state) / epsilon
        return [speed, epsilon * speed**2]

    def arrives(_, state):
        return min(s * (state[0] - stop), 1.0) if np.isfinite(stop) else 1.0

    def stops(t, state):
        return s * excess(t, state) if receding else 1.0

    arrives.terminal = stops.terminal = True
    options = {"rtol": 1e-13, "atol": 1e-14, "events": (arrives, stops), "dense_output": True}
    path = solve_ivp(rates, (0, duration - now), [q, 0.0], method, **options)
    assert path.success
    return path, stop if path.t_events[0].size else path.y[0, -1], bool(path.t_events[1].size)


def _segment(mark, epsilon, q, load, duration, times, method):
    """Under a monotone load: the states at the times, those at which flows end, and the viscous loss."""
    trend = np.sign(load(duration) - load(0))

    def excess(s, t):
        if q == (mark.q_upper if s > 0 else mark.q_lower):
            return -1.0
        return s * (load(t) - float(mark.g(q + s * _BESIDE))) - (mark.rho if s > 0 else mark.rho_down)

    now, loss, found, ends = 0.0, 0.0, {}, []
    s = next((s for s in (1, -1) if excess(s, 0) > 0), 0)
    while now < duration:
        if not s:
            starts = trend and excess(trend, duration) > 0
            if starts and excess(trend, now) < 0:
                now = brentq(lambda t: excess(trend, t), now, duration, xtol=1e-300, rtol=1e-15, maxiter=2000)
            found = {t: q for t in times if t <= now or not starts} | found
            if not starts:
                break
            s = trend
        path, q, stopped = _flow(mark, epsilon, q, s, load, now, duration, trend == -s, method)
        found = {t: path.sol(t - now)[0] for t in times if now <= t <= now + path.t[-1]} | found
        now, loss, ends = duration if path.status == 0 else now + path.t[-1], loss + path.y[1, -1], [*ends, q]
        s = 0 if stopped or excess(s, now) <= 0 else s
    return [found.get(t, q) for t in times], ends, loss


def through(mark, epsilon, q, segments, times, method="LSODA"):
    """Each of `segments` is a monotone load, as a function of the time since it began, and its duration.

    q is at rest before them, and `times` rise.
    """
    states, ends, loss, begin = [q] * sum(t <= 0 for t in times), [q], 0.0, 0.0
    for load, duration in segments:
        own = [min(t - begin, duration) for t in times if begin < t <= begin + duration]
        read, reached, lost = _segment(mark, epsilon, ends[-1], load, duration, own, method)
        states, ends, loss, begin = states + read, ends + reached, loss + lost, begin + duration
    spent = sum(map(mark.cost, ends[:-1], ends[1:]))
    found = {"q": states, "q_res": ends[-1], "q_max": max(ends), "q_min": min(ends)}
    return found | {"viscous_loss": loss, "dissipation": spent}


def through_holds(mark, epsilon, q, holds, times):
    """`holds` are pairs of a load and a duration."""
    return through(mark, epsilon, q, [(lambda _, ell=ell: ell, time) for ell, time in holds], times, "DOP853")
