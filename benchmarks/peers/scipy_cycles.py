"""SciPy's LSODA at tight tolerances: the reference for a viscous quartic under a cycle. It is not timed."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def _velocity(t, state, S_max, rho, k, a, epsilon):
    q = float(state[0])
    force = 0.5 * (1 - math.exp(-S_max * math.sin(math.pi * t) ** 2)) - k / (2 * a * a) * q * (q * q - a * a)
    return [(force - min(max(force, -rho), rho)) / epsilon]


def final_states(columns, a, epsilon) -> tuple[np.ndarray, float]:
    """Each case's last state, and the widest range that a case covers. Short steps keep a brief flow in sight."""
    how = {"method": "LSODA", "rtol": 1e-13, "atol": 1e-14, "max_step": 0.002}
    cases = zip(*(column.tolist() for column in columns), strict=True)
    paths = [solve_ivp(_velocity, (0, 1), [-a], args=(*case, a, epsilon), **how).y[0] for case in cases]
    return np.array([path[-1] for path in paths]), max(map(np.ptp, paths))
