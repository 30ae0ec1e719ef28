"""A plain Numba loop for each point: (ell, rho, k, a, v) -> (q_max, q_res, dissipation, defect, ell_jump)."""

import math

import numba
import numpy as np

from benchmarks.peers.common import outputs

jit = numba.njit(error_model="numpy", fastmath={"contract"})


@jit
def quadratic(ell, rho, k, a, v):
    q = q_max = path = squares = 0.0
    compliance = 1 / k
    for load in ell[1:]:
        z = min(max(q, (load - rho) * compliance), (load + rho) * compliance)
        path += abs(z - q)
        squares += (z - q) ** 2
        q, q_max = z, max(q_max, z)
    return q_max, q, rho * path, 0.5 * k * squares, math.nan


@jit
def _double_well(ell, rho, k, a, barrier):
    """The state changes wells once the net load passes `barrier`."""
    q = q_max = centre = -a
    path = defect = 0.0
    compliance, ell_jump = 1 / k, math.nan
    for load in ell[1:]:
        side = 1.0 if centre < 0 else -1.0
        net = load - side * rho
        if side * net > barrier + 1e-15:
            z, centre = -centre + net * compliance, -centre
            defect += 0.5 * k * ((q + centre) ** 2 - (z - centre) ** 2) + net * (z - q) - 2 * a * barrier
            ell_jump = side * (rho + barrier) if math.isnan(ell_jump) else ell_jump
        else:
            z = min(max(q, centre + (load - rho) * compliance), centre + (load + rho) * compliance)
            defect += 0.5 * k * (z - q) ** 2
        path += abs(z - q)
        q, q_max = z, max(q_max, z)
    return q_max, q, rho * path, defect, ell_jump


@jit
def double_well(ell, rho, k, a, v):
    return _double_well(ell, rho, k, a, 0.0)


@jit
def balanced_double_well(ell, rho, k, a, v):
    return _double_well(ell, rho, k, a, k * a)


@jit
def viscous(ell, rho, k, a, v):
    """The double well, which for a = 0 is the quadratic."""
    q = q_max = centre = -a
    path = defect = 0.0
    compliance, ell_jump = 1 / (k + v), math.nan
    for load in ell[1:]:
        force = load - k * (q - centre)
        if abs(force) > rho:
            dq = (force - math.copysign(rho, force)) * compliance
            if (q + dq) * centre < 0:
                dq -= 2 * k * centre * compliance
                defect -= 2 * k * centre * q
                centre, ell_jump = -centre, load if math.isnan(ell_jump) else ell_jump
            defect += 0.5 * k * dq * dq
            path += abs(dq)
            q += dq
            q_max = max(q_max, q)
    return q_max, q, rho * path, defect, ell_jump


def _newton(energy, slope, two_wells):
    """Newton's method from the last state. Symmetric wells trade places where the net load changes sign."""

    @jit
    def point(ell, rho, k, a, v):
        q = q_max = q_start = -a
        g = path = work = 0.0
        ell_jump = math.nan
        for n in range(1, len(ell)):
            work -= q * (ell[n] - ell[n - 1])
            if abs(ell[n] - g) > rho + 1e-15:
                g, z = ell[n] - math.copysign(rho, ell[n] - g), q
                if two_wells and g * q < 0:
                    z, ell_jump = math.copysign(a, g), math.copysign(rho, g) if math.isnan(ell_jump) else ell_jump
                for _ in range(50):
                    value, stiffness = slope(z, k, a)
                    correction = (value - g) / stiffness
                    z -= correction
                    if abs(correction) < 1e-12:
                        break
                path += abs(z - q)
                q, q_max = z, max(q_max, z)
        change = energy(q, k, a) - q * ell[-1] - energy(q_start, k, a) + q_start * ell[0]
        return q_max, q, rho * path, work - change - rho * path, ell_jump

    return point


@jit
def _cosh_slope(q, k, a):
    grown = math.exp(q)
    shrunk = 1 / grown
    return k * q + 0.5 * (grown - shrunk), k + 0.5 * (grown + shrunk)


@jit
def _quartic_slope(q, k, a):
    scale = k / (2 * a * a)
    return scale * q * (q * q - a * a), scale * (3 * q * q - a * a)


cosh = _newton(jit(lambda q, k, a: 0.5 * k * q * q + math.cosh(q) - 1), _cosh_slope, False)
quartic = _newton(jit(lambda q, k, a: k * (q * q - a * a) ** 2 / (8 * a * a)), _quartic_slope, True)


@jit
def _over_grid(point, table, rho, k, a, v):
    out = np.empty((5, len(table), len(rho)))
    for i in range(len(table)):
        for j in range(len(rho)):
            for row, value in enumerate(point(table[i], rho[j], k[j], a[j], v)):
                out[row, i, j] = value
    return out


def over_grid(point, table, rho, k, a, v=0.0):
    out = _over_grid(point, table, rho, k, a, v)
    return outputs(-a, *out[: 5 if a.any() else 4])
