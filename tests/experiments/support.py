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
