"""Plain Numba loops of semismooth Newton steps, written for F = (m² + h²)/2 + (m⁴ + h⁴)/4 + cmh.

Each takes (ell_m, ell_h, c, rho, v) to (m, h, dissipation). It skips the steps in which friction holds both marks, and
starts from the last move.
"""

import math

import numba
import numpy as np

jit = numba.njit(error_model="numpy", fastmath={"contract"})

BALANCED = 1e-13  # a force that is left over


@jit
def separate(ell_m, ell_h, c, rho, v):
    m = h = dm = dh = path = 0.0
    for n in range(1, len(ell_m)):
        for _ in range(50):
            x, y = m + dm, h + dh
            a, b = 1 + v + 3 * x * x, 1 + v + 3 * y * y
            f, g = ell_m[n] - (x + x**3 + c * y) - v * dm, ell_h[n] - (y + y**3 + c * x) - v * dh
            trial_m, trial_h = f + a * dm, g + b * dh
            flows_m, flows_h = abs(trial_m) > rho, abs(trial_h) > rho
            r = f - math.copysign(rho, trial_m) if flows_m else -a * dm
            s = g - math.copysign(rho, trial_h) if flows_h else -b * dh
            if abs(r) + abs(s) < BALANCED:
                break
            c_m, c_h = c * flows_m, c * flows_h
            inverse = 1 / (a * b - c_m * c_h)
            dm, dh = dm + (b * r - c_m * s) * inverse, dh + (a * s - c_h * r) * inverse
        m, h, path = m + dm, h + dh, path + abs(dm) + abs(dh)
    return m, h, rho * path


@jit
def euclidean(ell_m, ell_h, c, rho, v):
    m = h = dm = dh = path = 0.0
    for n in range(1, len(ell_m)):
        f, g = ell_m[n] - (m + m**3 + c * h), ell_h[n] - (h + h**3 + c * m)
        if f * f + g * g <= rho * rho:
            dm = dh = 0.0
            continue
        if dm * f + dh * g <= 0:
            excess = 1 - rho / math.sqrt(f * f + g * g)
            dm, dh = excess * f, excess * g
        for _ in range(50):
            x, y, length = m + dm, h + dh, math.sqrt(dm * dm + dh * dh)
            u, w = dm / length, dh / length
            r = ell_m[n] - (x + x**3 + c * y) - v * dm - rho * u
            s = ell_h[n] - (y + y**3 + c * x) - v * dh - rho * w
            if abs(r) + abs(s) < BALANCED:
                break
            kappa = rho / length
            a, b, k = 1 + v + 3 * x * x + kappa * w * w, 1 + v + 3 * y * y + kappa * u * u, c - kappa * u * w
            inverse = 1 / (a * b - k * k)
            dm, dh = dm + (b * r - k * s) * inverse, dh + (a * s - k * r) * inverse
        m, h, path = m + dm, h + dh, path + length
    return m, h, rho * path


@jit
def _over_points(point, ell, which, c, rho, v):
    out = np.empty((len(c), 3))
    for p in range(len(c)):
        out[p] = point(ell[0, which[p]], ell[1, which[p]], c[p], rho[p], v)
    return out


def over_points(point, loads, which, c, rho, v=0.0):
    """`loads()` gives the table by mark, loading and node, and `which` each point's loading."""
    out = _over_points(point, loads(), which, c, rho, v)
    return {"q_res": out[:, :2], "dissipation": out[:, 2]}
