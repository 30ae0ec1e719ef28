"""The least dose that switches a viscous double well, by SciPy's differential evolution over a Numba loop."""

import math

import numba
import numpy as np
from scipy.optimize import differential_evolution


@numba.njit
def _costs(doses, rho, k, a, epsilon, days):
    """A hold has a closed form, so the loop is over the trial doses alone. One that does not switch has a penalty."""
    costs = np.empty(doses.shape[1])
    for member, dose in enumerate(doses[0]):
        q = -a + max(dose - rho, 0.0) / k * -math.expm1(-k * days / epsilon)
        costs[member] = dose if q > 0 else 1e3 - dose
    return costs


def least_doses(rhos, ks, a, epsilon, days, upper):
    """Each search has its whole population in one call, and stops at the 1e-4 that a design promises."""
    how = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-4, "rng": 0}
    return np.array(
        [
            [differential_evolution(_costs, [(0, upper)], (rho, k, a, epsilon, days), **how).fun for k in ks]
            for rho in rhos
        ]
    )
