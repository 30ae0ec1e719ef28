"""The scalar model by brute force, step by step from its definitions. It imports nothing from the product."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq


@dataclass
class Mark:
    """F and g take arrays. `corners` lists where g jumps, and all states lie within `reach` of zero."""

    F: object
    g: object
    rho: float
    rho_down: float
    q_lower: float = -np.inf
    q_upper: float = np.inf
    corners: tuple = ()
    reach: float = 6.0

    def __post_init__(self):
        low, high = max(self.q_lower, -self.reach), min(self.q_upper, self.reach)
        beside = [corner + offset for corner in self.corners for offset in (-1e-14, 1e-14)]
        self.grid = np.unique(np.clip([*np.linspace(low, high, 12001), *beside], low, high))
        self.slopes = self.g(self.grid)
        falling = np.diff(self.slopes) < 0
        self.barriers = (0.5 * (self.grid[1:] + self.grid[:-1]))[falling]

    def cost(self, q, z):
        return self.rho * max(z - q, 0) + self.rho_down * max(q - z, 0)

    def rests(self, q, ell, s, v=0.0):
        """Every state in the direction s at which the force falls to the threshold, nearest first."""
        threshold = self.rho if s > 0 else self.rho_down
        ahead = s * (self.grid - q) > 0
        z = np.concatenate([[q], self.grid[ahead][::s]])
        excess = s * (ell - np.concatenate([[self.g(q)], self.slopes[ahead][::s]]) - v * (z - q)) - threshold

        def left(x):
            return s * (ell - self.g(x) - v * (x - q)) - threshold

        if excess[0] <= 0:
            yield q
        for i in np.flatnonzero((excess[:-1] > 0) & (excess[1:] <= 0)):
            yield brentq(left, z[i], z[i + 1], xtol=1e-16, rtol=1e-15)
        if excess[-1] > 0:
            assert z[-1] in (self.q_lower, self.q_upper), "the state left the reference's grid"
            yield z[-1]

    def step(self, q, ell, energetic, v=0.0):
        if not energetic:
            return next(self.rests(q, ell, 1 if ell > self.g(q) else -1, v))
        rests = [*self.rests(q, ell, 1), *self.rests(q, ell, -1)]
        if any(z != q and not self.crosses(q, z) for z in rests):
            rests = [z for z in rests if z != q]  # however small the step, the force says that q is no minimum
        return min(rests, key=lambda z: (self.F(z) - ell * z + self.cost(q, z), abs(z - q)))

    def crosses(self, q, z):
        """Whether g falls anywhere between two states, by more than the grid can misplace a fold."""
        low, high = min(q, z), max(q, z)
        inside = self.barriers[(self.barriers > low) & (self.barriers < high)]
        return len(inside) > 2 or any(abs(x - corner) < 1e-13 for x in inside for corner in self.corners)

    def jumps(self, q, before, after, energetic):
        """(load, state before, state after) for each jump as the load goes from `before` to `after`."""
        while self.crosses(q, self.step(q, after, energetic)):
            low, high = before, after
            for _ in range(52):
                middle = 0.5 * (low + high)
                low, high = (low, middle) if self.crosses(q, self.step(q, middle, energetic)) else (middle, high)
            departs, q, before = self.step(q, low, energetic), self.step(q, high, energetic), high
            yield high, departs, q


def evolve(mark, q0, ell, solution="energetic", epsilon=0.0, t=None):
    """The outputs under the loads `ell`, and the state `q` at every node."""
    energetic = solution == "energetic" and epsilon == 0
    v = epsilon / np.diff(t) if epsilon else np.zeros(len(ell) - 1)
    q, jumps = [mark.step(q0, ell[0], energetic)], []
    for i in range(1, len(ell)):
        if not epsilon:
            jumps += mark.jumps(q[-1], ell[i - 1], ell[i], energetic)
        q.append(mark.step(q[-1], ell[i], energetic, v[i - 1]))
    q = np.array(q)
    loss = np.sum(v * np.diff(q) ** 2)
    if not energetic:
        loss += sum(mark.F(a) - mark.F(b) + load * (b - a) - mark.cost(a, b) for load, a, b in jumps)
    out = {
        "q": q,
        "q_start": q[0],
        "q_res": q[-1],
        "q_max": q.max(),
        "q_min": q.min(),
        "scar": q[-1] - q[0],
        "work": -np.sum(q[:-1] * np.diff(ell)),
        "energy_change": mark.F(q[-1]) - q[-1] * ell[-1] - mark.F(q[0]) + q[0] * ell[0],
        "dissipation": sum(map(mark.cost, q[:-1], q[1:])),
        "viscous_loss": loss,
    }
    out["energy_defect"] = out["work"] - out["energy_change"] - out["dissipation"] - loss
    if not epsilon:
        back = [load for load, a, b in jumps if (b > a) != (jumps[0][2] > jumps[0][1])]
        out["ell_jump"], out["q_before"], out["q_after"] = jumps[0] if jumps else (np.nan,) * 3
        out["n_jumps"], out["ell_return"] = len(jumps), back[0] if back else np.nan
    return out


def quadratic(k):
    return {"F": lambda q: k * q**2 / 2, "g": lambda q: k * q}


def double_well(k, a):
    return {"F": lambda q: k * (abs(q) - a) ** 2 / 2, "g": lambda q: k * (q - np.where(q > 0, a, -a)), "corners": (0,)}


def cosh(k):
    return {"F": lambda q: k * q**2 / 2 + np.cosh(q) - 1, "g": lambda q: k * q + np.sinh(q)}


def quartic(k, a):
    return {"F": lambda q: k * (q**2 - a**2) ** 2 / (8 * a**2), "g": lambda q: k * q * (q**2 - a**2) / (2 * a**2)}
