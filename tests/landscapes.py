"""The formulas that the tests share. Each one compiles for seconds, so they are few and general."""

import numpy as np

from tests.references import scalar

# Smooth, with a row of wells that goes on for ever where A w² > k.
RIPPLED = "k*q^2/2 + A*cos(w*q + phi) + B*exp(-((q - c)/d)^2) + C*q^4"
RIPPLED_OFF = {"k": 1, "A": 0, "w": 1, "phi": 0, "B": 0, "c": 0, "d": 1, "C": 0}

# Three parabolic wells with concave corners between them, and a corner of either kind at c.
CORNERED = "min(k*(q + a)^2/2, k*(q - a)^2/2 + tilt, k2*(q - b)^2/2 + lift) + kink*abs(q - c)"
CORNERED_OFF = {"k": 1, "a": 0.15, "tilt": 0, "k2": 1, "b": 0, "lift": 1e30, "kink": 0, "c": 0}

# Mixing entropy with an attraction: undefined outside [0, 1], and with two wells where chi > 2.
MIXING = "q*log(q) + (1 - q)*log(1 - q) + chi*q*(1 - q)"


def rippled(k, A, w, phi, B, c, d, C):
    def bump(q):
        return B * np.exp(-(((q - c) / d) ** 2))

    return {
        "F": lambda q: k * q**2 / 2 + A * np.cos(w * q + phi) + bump(q) + C * q**4,
        "g": lambda q: k * q - A * w * np.sin(w * q + phi) - 2 * (q - c) / d**2 * bump(q) + 4 * C * q**3,
    }


def cornered(k, a, tilt, k2, b, lift, kink, c):
    wells = [np.poly1d([s / 2, -s * x, s * x * x / 2 + up]) for s, x, up in ((k, -a, 0), (k, a, tilt), (k2, b, lift))]
    slopes = [well.deriv() for well in wells]
    crossings = [root for i in range(3) for root in (wells[i] - wells[i - 1]).roots if np.isreal(root)]

    def g(q):
        lowest = np.argmin([well(q) for well in wells], axis=0)
        return np.choose(lowest, [slope(q) for slope in slopes]) + kink * np.where(q > c, 1, -1)

    return {
        "F": lambda q: np.min([well(q) for well in wells], axis=0) + kink * abs(q - c),
        "g": g,
        "corners": (c, *np.real(crossings)),
    }


def random_landscape(name, rng):
    """(landscape key, its parameters, the reference's description of it)"""
    u = rng.uniform
    if name == "rippled":
        own = {"k": u(0.7, 2), "A": u(0.01, 0.05), "w": u(6, 14), "phi": u(0, 6), "B": u(-0.1, 0.1)}
        own |= {"c": u(-0.5, 0.5), "d": u(0.1, 0.3), "C": u(0, 0.3)}
        return RIPPLED, own, rippled(**own)
    if name == "cornered":
        own = {"k": u(0.7, 3), "a": u(0.3, 0.6), "tilt": u(-0.05, 0.05), "k2": u(3.5, 6), "b": u(-0.1, 0.1)}
        own |= {"lift": u(-0.03, 0.05), "kink": u(-0.1, 0.2), "c": u(-0.7, 0.7)}
        return CORNERED, own, cornered(**own)
    own = {"k": u(0.5, 3)} | ({"a": u(0.05, 0.6)} if name in ("double_well", "quartic") else {})
    return name, own, getattr(scalar, name)(**own)


KINDS = ("quadratic", "double_well", "cosh", "quartic", "rippled", "cornered")
