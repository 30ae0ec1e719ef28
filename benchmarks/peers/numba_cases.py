"""A plain Numba loop for each point of the studies that are not grids of built-ins: see `numba_loop`."""

import math

import numpy as np

from benchmarks.peers.common import cycle_shape, outputs
from benchmarks.peers.numba_loop import jit


@jit
def saturating(ell, shape, S_max, extra):
    for n in range(len(ell)):
        ell[n] = 0.5 * (1 - math.exp(-S_max * shape[n]))


@jit
def rational(ell, shape, S_max, extra):
    for n in range(len(ell)):
        S = S_max * shape[n]
        ell[n] = 0.5 * S / (1 + S)


@jit
def hill(ell, shape, S_max, n_hill):
    for n in range(len(ell)):
        power = (S_max * shape[n]) ** n_hill
        ell[n] = 0.5 * power / (1 + power)


@jit
def pulse(ell, shape, S_max, duty):
    per_step = 1 / (len(ell) - 1)
    for n in range(len(ell)):
        height = min(max(min(n * per_step, duty - n * per_step) * 20, 0.0), 1.0)
        ell[n] = 0.5 * (1 - math.exp(-S_max * height))


@jit
def double_well_state(ell, rho, k, a, v):
    """The energetic double well's last state, with no accounts."""
    q = centre = -a
    compliance = 1 / k
    for load in ell[1:]:
        side = 1.0 if centre < 0 else -1.0
        if side * load - rho > 1e-15:
            q, centre = -centre + (load - side * rho) * compliance, -centre
        else:
            q = min(max(q, centre + (load - rho) * compliance), centre + (load + rho) * compliance)
    return math.nan, q, math.nan, math.nan, math.nan


@jit
def viscous_quartic(ell, rho, k, a, v):
    """Backward Euler by Newton's method from the last state. It is convex for v > k/2."""
    q = q_max = -a
    g = path = work = squares = 0.0
    scale, ell_jump = k / (2 * a * a), math.nan
    for n in range(1, len(ell)):
        work -= q * (ell[n] - ell[n - 1])
        if abs(ell[n] - g) > rho:
            y, z = ell[n] - math.copysign(rho, ell[n] - g), q
            for _ in range(50):
                correction = (scale * z * (z * z - a * a) + v * (z - q) - y) / (scale * (3 * z * z - a * a) + v)
                z -= correction
                if abs(correction) < 1e-9:
                    break
            ell_jump = ell[n] if z * q < 0 and math.isnan(ell_jump) else ell_jump
            path, squares, g = path + abs(z - q), squares + (z - q) ** 2, y - v * (z - q)
            q, q_max = z, max(q_max, z)
    change = 0.25 * scale * (q * q - a * a) ** 2 - q * ell[-1] - a * ell[0]
    return q_max, q, rho * path, work - change - rho * path - v * squares, ell_jump


@jit
def _over_cases(point, load, shape, S_max, rho, k, a, extra, v):
    out, ell = np.empty((5, len(rho))), np.empty(len(shape))
    for j in range(len(rho)):
        load(ell, shape, S_max[j], extra[j])
        for row, value in enumerate(point(ell, rho[j], k[j], a[j], v)):
            out[row, j] = value
    return out


def over_cases(point, load, steps, S_max, rho, k, a, extra, v=0.0):
    """Each case has its own load. A cycle's cosine is shared, so only the response is evaluated."""
    return outputs(-a, *_over_cases(point, load, cycle_shape(steps), S_max, rho, k, a, extra, v))


@jit
def _mixing_root(q, chi, y):
    for _ in range(50):
        correction = (math.log(q / (1 - q)) + chi * (1 - 2 * q) - y) / (1 / (q * (1 - q)) - 2 * chi)
        q = min(max(q - correction, 0.5 * q), 0.5 * (1 + q))
        if abs(correction) < 1e-9:
            break
    return q


@jit
def _mixing_energy(q, chi):
    return q * math.log(q) + (1 - q) * math.log(1 - q) + chi * q * (1 - q)


@jit
def mixing(table, rho, chi, q0):
    """The energetic Flory-Huggins state from a q0 below its lower well. The wells trade places at g = 0."""
    out = np.empty((6, len(table), len(rho)))
    for i, ell in enumerate(table):
        for j in range(len(rho)):
            g, path, work, ell_jump = -rho[j], 0.0, 0.0, math.nan
            q = q_max = q_start = _mixing_root(q0, chi[j], g)
            for n in range(1, len(ell)):
                work -= q * (ell[n] - ell[n - 1])
                if abs(ell[n] - g) > rho[j] + 1e-15:
                    g, z = ell[n] - math.copysign(rho[j], ell[n] - g), q
                    if chi[j] > 2 and g * (q - 0.5) < 0:
                        z, ell_jump = 1 - q, math.copysign(rho[j], g) if math.isnan(ell_jump) else ell_jump
                    z = _mixing_root(z, chi[j], g)
                    path += abs(z - q)
                    q, q_max = z, max(q_max, z)
            change = _mixing_energy(q, chi[j]) - _mixing_energy(q_start, chi[j]) - q * ell[-1] + q_start * ell[0]
            for row, value in enumerate((q_start, q_max, q, rho[j] * path, work - change - rho[j] * path, ell_jump)):
                out[row, i, j] = value
    return out


def over_mixing(table, rho, chi, q0):
    found = outputs(*mixing(table, rho, chi, q0))
    del found["switched"]
    return found
