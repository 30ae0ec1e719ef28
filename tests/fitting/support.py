"""Small synthetic problems whose models have closed forms."""

import warnings

import numpy as np
import pandas as pd

import rie_fast as rie
from rie_fast.fitting import run

RAMP = rie.Study("quadratic", protocol="ramp", response="S", steps="exact")
PULSE = rie.Study(
    "quadratic",
    response="S",
    steps="exact",
    protocol={"stages": [{"hold": "dose", "duration": "days"}, {"hold": 0, "duration": 10}]},
    parameters={"dose": 1, "days": 2},
)


def bounds(lower, upper, scale="linear", **keys):
    return {"lower": lower, "upper": upper, "scale": scale, **keys}


FREE = {"rho": bounds(0, 1), "k": bounds(0.1, 10, "log")}
ARGUMENTS = {"measured": {"scar": "mark"}, "conditions": {"S_max": "dose"}, "free": FREE}


def scar(dose, rho, k):
    """After a ramp."""
    return np.maximum(dose - rho, 0) / k


def doses(noise=0.02, seed=0, rho=0.3, k=2.0, count=12):
    """All doses lie well above the threshold, so the model is a straight line there."""
    dose = np.linspace(1, 3, count)
    return pd.DataFrame({"dose": dose, "mark": np.random.default_rng(seed).normal(scar(dose, rho, k), noise)})


def relaxing(dose, days, after, epsilon, rho=0.1):
    """The viscous state of PULSE, some time after the release."""
    written = np.maximum(dose - rho, 0) * -np.expm1(-days / epsilon)
    return written - np.maximum(written - rho, 0) * -np.expm1(-after / epsilon)


def fit(study=RAMP, data=None, *, doubts=False, **keys):
    """A quick fit. Unless `doubts` are expected, they are errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore" if doubts else "error", rie.FitWarning)
        defaults = ARGUMENTS if study is RAMP else {}
        return rie.fit(study, data, **{**defaults, "searches": 1, "workers": 1, "progress": False, **keys})


def confine_searches(monkeypatch, *starts):
    """Each search in turn finds nothing but the floor below one of these values."""

    def find_optima(problem, objective, *_):
        places = objective.space.coordinates(np.array(starts, float))
        return [[objective.run(objective.descent.descend(start))] for start in places]

    monkeypatch.setattr(run, "find_optima", find_optima)
