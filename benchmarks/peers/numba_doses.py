"""A plain Numba loop for a viscous double well under a dose and a wash-out, by backward Euler."""

import math

import numpy as np

from benchmarks.peers.numba_loop import jit


@jit
def _points(rho, k, a, load, days, wash_out, epsilon, steps):
    out = np.empty((3, len(rho)))
    for i in range(len(rho)):
        q = q_max = centre = -a[i]
        path, dosed = 0.0, round(steps * days[i] / (days[i] + wash_out))
        for ell, count, duration in ((load[i], dosed, days[i]), (0.0, steps - dosed, wash_out)):
            force, before = ell - k[i] * (q - centre), q
            if abs(force) <= rho[i]:
                continue  # the load is constant, so the state stays at rest
            gain = k[i] / (k[i] + epsilon * count / duration)
            rest = centre + (ell - math.copysign(rho[i], force)) / k[i]
            for _ in range(count):
                z = q + gain * (rest - q)
                if z * centre < 0:
                    rest, centre = rest - 2 * centre, -centre
                    z = q + gain * (rest - q)
                q = z
            path += abs(q - before)
            q_max = max(q_max, q)
        out[0, i], out[1, i], out[2, i] = q_max, q, rho[i] * path
    return out


def over_points(rho, k, a, dose, days, wash_out, epsilon, steps):
    found = _points(rho, k, a, 0.5 * (1 - np.exp(-dose)), days, float(wash_out), float(epsilon), steps)
    return dict(zip(("q_max", "q_res", "dissipation"), found, strict=True))
