"""Plain Numba loops for a viscous double well under stages: by backward Euler, or in closed form."""

import math

import numpy as np

from benchmarks.peers.numba_loop import jit

OUTPUTS = ("q_max", "q_res", "dissipation")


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
    return dict(zip(OUTPUTS, found, strict=True))


@jit
def _ramped(rho, dose, up, k, a, epsilon, days, wash_out, steps):
    out = np.empty((3, len(rho)))
    for i in range(len(rho)):
        q = q_max = centre = -a
        path, elapsed, given = 0.0, 0.0, 0
        for first, last, duration in ((0.0, dose[i], up[i]), (dose[i], dose[i], days), (0.0, 0.0, wash_out)):
            elapsed += duration
            count = int(steps * elapsed / (up[i] + days + wash_out) + 0.5) - given
            given += count
            slope, compliance = (last - first) / count, 1 / (k + epsilon * count / duration)
            gain, n = k * compliance, 1
            while n <= count:
                force = first + slope * n - k * (q - centre)
                if abs(force) <= rho[i]:
                    n = n + 1 if slope else count + 1  # under a hold, the state stays at rest
                    continue
                # No stage here turns against a flow, so it lasts to the barrier or the end.
                before, pull = q, (first + k * centre - math.copysign(rho[i], force)) * compliance
                while n <= count:
                    q = (1 - gain) * q + (pull + slope * compliance * n)
                    n += 1
                    if q * centre < 0:
                        q, centre = q - 2 * gain * centre, -centre
                        break
                path, q_max = path + abs(q - before), max(q_max, q)
        out[0, i], out[1, i], out[2, i] = q_max, q, rho[i] * path
    return out


def ramped(*arguments):
    """A ramp to each case's dose, a hold and a wash-out. The steps are shared out by duration."""
    return dict(zip(OUTPUTS, _ramped(*arguments), strict=True))


@jit
def _repeated(repeats, doses, rho, k, a, epsilon, on, off):
    out = np.empty((3, len(repeats), len(doses)))
    decay_on, decay_off, reach = math.exp(-k * on / epsilon), math.exp(-k * off / epsilon), rho / k
    for i in range(len(repeats)):
        for j in range(len(doses)):
            q = q_max = centre = -a
            path, holds = 0.0, ((doses[j] / k, decay_on), (0.0, decay_off))
            for _ in range(repeats[i]):
                for shift, decay in holds:
                    if q < centre + shift - reach:
                        rest = centre + shift - reach
                    elif q > centre + shift + reach:
                        rest = centre + shift + reach
                    else:
                        continue
                    z = decay * q + (1 - decay) * rest
                    if z * centre < 0:  # the decay that is left at the barrier is decay*(rest - q)/rest
                        z, centre = (rest - 2 * centre) * (1 - decay * (rest - q) / rest), -centre
                    path += abs(z - q)
                    q, q_max = z, max(q_max, z)
            out[0, i, j], out[1, i, j], out[2, i, j] = q_max, q, rho * path
    return out


def repeated(*arguments):
    """A dose and a rest, so many times, for each count and dose. The two factors of decay are shared."""
    return dict(zip(OUTPUTS, _repeated(*arguments), strict=True))
