"""A viscous mark under stages, by SciPy's ODE solver. It imports nothing from the product."""

import numpy as np
from scipy.integrate import solve_ivp

_BESIDE = 1e-13


def _hold(mark, epsilon, q, ell, duration, times):
    """The state at the times and at the end, and the viscous loss. Each corner and bound stops the solver."""
    now, loss, found = 0.0, 0.0, {}
    s = 1 if ell - mark.rho > mark.g(q + _BESIDE) else -1
    y = ell - mark.rho if s > 0 else ell + mark.rho_down
    bound = mark.q_upper if s > 0 else mark.q_lower
    while now < duration and q != bound and s * (y - mark.g(q + s * _BESIDE)) > 0:
        stop = s * min(s * x for x in (*mark.corners, bound) if s * (x - q) > 0)
        low, high = sorted((q + s * _BESIDE, stop - s * _BESIDE))

        def rates(_, state, low=low, high=high):
            speed = (y - float(mark.g(min(max(state[0], low), high)))) / epsilon
            return [speed, epsilon * speed**2]

        def arrives(_, state, stop=stop):
            return s * min(s * (state[0] - stop), 1.0) if np.isfinite(stop) else 1.0

        arrives.terminal = True
        options = {"rtol": 1e-13, "atol": 1e-14, "events": arrives, "dense_output": True}
        path = solve_ivp(rates, (now, duration), [q, 0.0], "DOP853", **options)
        found |= {t: path.sol(t)[0] for t in times if now <= t <= path.t[-1]}
        now, q, loss = path.t[-1], stop if path.status == 1 else path.y[0, -1], loss + path.y[1, -1]
    return [found.get(t, q) for t in times], q, loss


def through_holds(mark, epsilon, q, holds, times):
    """`holds` are pairs of a load and a duration, and q is at rest before them. `times` rise."""
    states, ends, loss, begin = [q] * sum(t <= 0 for t in times), [q], 0.0, 0.0
    for ell, duration in holds:
        own = [min(t - begin, duration) for t in times if begin < t <= begin + duration]
        read, q, lost = _hold(mark, epsilon, q, ell, duration, own)
        states, ends, loss, begin = states + read, [*ends, q], loss + lost, begin + duration
    spent = sum(map(mark.cost, ends[:-1], ends[1:]))
    return {"q": states, "q_res": q, "q_max": max(ends), "q_min": min(ends), "viscous_loss": loss, "dissipation": spent}
