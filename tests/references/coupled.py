"""Independent solutions for coupled marks, from NumPy, SciPy and Numba alone."""

from itertools import product

import numba
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize, minimize_scalar


def cost(d, up, down=None):
    """D of the moves d, with the marks last. Without `down` it is the ball of radius `up`."""
    return up * np.linalg.norm(d, axis=-1) if down is None else np.maximum(up * d, -down * d).sum(axis=-1)


def excess(force, up, down=None):
    """The part of a force that friction does not bear."""
    if down is None:
        return force * max(1 - up / max(np.linalg.norm(force), 1e-300), 0)
    return force - np.clip(force, -down, up)


def quadratic_box_step(K, q, ell, up, down, lower, upper):
    """The step for F = q·Kq/2, by trying every way in which the marks can rest, flow or meet a bound."""
    best, least = q, q @ K @ q / 2 - ell @ q
    for ways in map(np.array, product(range(5), repeat=len(q))):
        z, free = np.choose(ways, [q, q, q, lower, upper]), (ways == 1) | (ways == 2)
        force = ell - np.where(ways == 1, up, -down) - K[:, ~free] @ z[~free]
        z[free] = np.linalg.solve(K[np.ix_(free, free)], force[free])
        value = z @ K @ z / 2 - ell @ z + cost(z - q, up, down)
        if (lower <= z).all() and (z <= upper).all() and value < least:
            best, least = z, value
    return best


def quadratic_ball_step(K, q, ell, rho):
    """The step for F = q·Kq/2: (K + μ)d is the force, with μ|d| = ρ."""
    force = ell - K @ q
    if np.linalg.norm(force) <= rho:
        return q

    def move(log_mu):
        return np.linalg.solve(K + np.exp(log_mu) * np.eye(len(q)), force)

    return q + move(brentq(lambda x: np.exp(x) * np.linalg.norm(move(x)) - rho, -40, 40, xtol=1e-15))


def force_residual(force, q, z, up, down, lower, upper):
    """How far the force at z is from one that friction and the bounds can bear after the move from q."""
    d = z - q
    if down is None and d.any():
        rest = force - up * d / np.linalg.norm(d)
    elif down is None:
        rest = excess(np.where(((z == upper) & (force > 0)) | ((z == lower) & (force < 0)), 0, force), up)
    else:
        rest = force - np.where(d > 0, up, np.where(d < 0, -down, np.clip(force, -down, up)))
    return np.abs(np.where(((z == upper) & (rest > 0)) | ((z == lower) & (rest < 0)), 0, rest)).max()


def dense_step(energy, q, ell, up, down=None, radius=1.0, points=201):
    """The least value of E + D for two marks, and where: a grid, then a simplex search from its lowest dips."""

    def total(z):
        return energy(z[..., 0], z[..., 1]) - z @ ell + cost(z - q, up, down)

    axes = [np.union1d(np.linspace(-radius, radius, points), [x]) for x in q]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    values = total(grid)
    padded, dips = np.pad(values, 1, constant_values=np.inf), values < values.min() + 2e-3
    for i, j in product(range(3), repeat=2):
        dips &= values <= padded[i : i + values.shape[0], j : j + values.shape[1]]
    options = {"xatol": 1e-8, "fatol": 1e-14}
    found = [minimize(total, start, method="Nelder-Mead", options=options) for start in grid[dips]]
    best = min(found, key=lambda result: result.fun).x
    for axis in np.eye(2):  # a simplex can stall on a ridge of D
        line = minimize_scalar(lambda t, z=best, e=axis: total(z + t * e), (0, 1e-3), tol=1e-10)
        best = best + line.x * axis
    return total(best), best


def viscous_path(gradient, load, q0, times, epsilon, up, down=None):
    """ε dq/dt = the excess of ℓ - ∇F, integrated with error control. Returns q and the running D at `times`."""

    def rate(t, state):
        velocity = excess(load(t) - gradient(state[:-1]), up, down) / epsilon
        return [*velocity, cost(velocity, up, down)]

    span = (times[0], times[-1])
    result = solve_ivp(rate, span, [*q0, 0.0], "LSODA", times, rtol=1e-9, atol=1e-11, max_step=np.ptp(span) / 200)
    assert result.success
    return result.y[:-1].T, result.y[-1]


def first_rest(slope, start, target, stop):
    """The first state from `start` towards `stop` at which a slope reaches `target`, from a fine grid."""
    q = np.linspace(start, stop, 200_001)[1:]
    i = np.argmax(np.sign(stop - start) * (slope(q) - target) >= 0)
    return brentq(lambda x: slope(x) - target, q[i - 1], q[i], xtol=1e-15)


def landing(gradient, load, q0, up, down=None, time=1e4):
    """Where the viscous flow under a fixed load comes to rest, and D along its path."""

    def rate(t, state):
        velocity = excess(load - gradient(state[:-1]), up, down)
        return [*velocity, cost(velocity, up, down)]

    result = solve_ivp(rate, (0, time), [*q0, 0.0], "LSODA", rtol=1e-12, atol=1e-13)
    assert result.success
    return result.y[:-1, -1], result.y[-1, -1]


@numba.njit(error_model="numpy")
def best_of_all_wells(k, J, q, ell, rho):
    """The least E + D for F = Σ k(x² - 1)²/4 + x·Jx/2 among the 2ⁿ wells, each found one mark at a time."""
    n, fold, least = len(q), 3**-0.5, np.inf
    for signs in range(2**n):
        z = np.array([1.0 if signs >> i & 1 else -1.0 for i in range(n)])
        for _ in range(200):
            change = 0.0
            for i in range(n):
                side, force = np.sign(z[i]), ell[i] - (J[i] * z).sum()
                ends = np.empty(2)
                for way in range(2):  # where the mark rests if it comes from below, and from above
                    target, x = side * (force + (2 * way - 1) * rho[i]) / k[i], 2.0
                    for _ in range(40):
                        step = (x**3 - x - target) / (3 * x * x - 1)
                        x = max(x - step, fold + 1e-9)
                        if abs(step) < 1e-14 or x < fold + 2e-9:
                            break
                    ends[way] = side * x
                x = min(max(q[i], ends[0]), ends[1])
                change, z[i] = max(change, abs(x - z[i])), x
            if change < 1e-9:
                break
        value = (k * (z * z - 1) ** 2 / 4 - ell * z + rho * np.abs(z - q)).sum() + 0.5 * (J * np.outer(z, z)).sum()
        least = min(least, value)
    return least
