"""What the tests of experiments and populations share."""

import rie_fast as rie

TWO_MARKS = {"landscape": "(m^2 - 0.09)^2 + (h^2 - 0.04)^2*2 + 0.1*m*h + m^4", "marks": ["m", "h"]}
CONVEX_MARKS = {"landscape": "m^2/2 + h^2 + 0.6*m*h + m^4", "marks": ["m", "h"]}


def holds(*pairs, **keys):
    return {"stages": [{"hold": value, "duration": duration} for value, duration in pairs], **keys}


def ramps(*pairs, **keys):
    return {"stages": [{"ramp": value, "duration": duration} for value, duration in pairs], **keys}


def study(landscape="double_well", **keys):
    return rie.Study(landscape, **{"response": "S", "protocol": holds((0.4, 3), (0, 20))} | keys)


def run(landscape="double_well", **keys):
    return rie.sweep(study(landscape, **keys), progress=False)


def lognormal(sigma):
    return {"distribution": "lognormal", "sigma": sigma}


def normal(sigma):
    return {"distribution": "normal", "sigma": sigma}


WELLS_ABOUT_C = ["k*(abs(q - c) - a)^2/2", "k*((q - c)^2 - a^2)^2/(8*a^2)"]
UNITS = [(1e-6, 1e5, 1e7, 0), (1e4, 1e-8, 1e-5, 0), (1, 1, 1, 1e3)]  # length, force, time and origin


def in_units(length, force, origin):
    """The parameters of one and the same mark on WELLS_ABOUT_C, whatever the units."""
    return {"k": force / length, "a": 0.15 * length, "c": origin, "q0": "c - a", "rho": 0.05 * force}
