"""Small fits whose likelihood has a closed form. Each kind is hard in one way, and a seed draws one problem of it.

The closed forms share no code with the product. They are NaN where the model fails.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

import rie_fast as rie


class Problem(NamedTuple):
    study: rie.Study
    arguments: dict[str, Any]  # of the fit
    cost: Callable[..., np.ndarray] | None  # minus the log-likelihood, of the free values in their order
    sampled: bool = False  # whether its posterior is checked too
    intervals: dict[str, tuple[float, float]] | None = None  # in place of a cost, where those have a closed form
    fails_below: dict[str, float] | None = None  # values below which the study fails, though the cost goes on


def linear(lower, upper):
    return {"lower": lower, "upper": upper, "scale": "linear"}


def log(lower, upper):
    return {"lower": lower, "upper": upper, "scale": "log"}


def ramp(landscape="quadratic", **keys):
    return rie.Study(landscape, **{"protocol": "ramp", "response": "S", "steps": "exact"} | keys)


def posed(rng, study, name, x, model, truth, sigma, free, sampled=False, **keys):
    """Readings of `name` with known normal noise. `x` is the dose, unless `keys` say what it is."""
    y = rng.normal(model(*truth), sigma)

    def cost(*values):
        with np.errstate(all="ignore"):
            total = (((model(*(value[..., None] for value in values)) - y) / sigma) ** 2).sum(-1) / 2
        return np.where(np.isnan(total), np.inf, total)

    arguments = {"data": pd.DataFrame({"x": x, "y": y}), "measured": {name: {"column": "y", "sigma": sigma}}}
    return Problem(study, arguments | {"free": free} | (keys or {"conditions": {"S_max": "x"}}), cost, sampled)


def plateau(rng):
    """Most doses, or all, lie below the threshold."""
    dose = np.linspace(0.25, 2, 8)

    def scar(rho, k):
        return np.where(rho >= 0, np.maximum(dose - rho, 0) / k, np.nan)

    truth, free = (rng.uniform(0.9, 2.2), rng.uniform(1, 3)), {"rho": linear(0, 5), "k": log(0.1, 10)}
    return posed(rng, ramp(), "scar", dose, scar, truth, 0.02, free)


def cliff(rng):
    """One cell switches or does not, so the threshold is known only to lie between two doses."""
    dose = np.sort(rng.uniform(0.2, 0.8, 10))

    def switched(rho):
        return 1.0 * (dose > rho + 0.15)

    study = ramp("double_well", solution="balanced_viscosity")
    return posed(rng, study, "switched", dose, switched, [rng.uniform(0.15, 0.55)], 0.1, {"rho": linear(0, 5)}, True)


def two_doses(rng):
    """A low dose leaves no scar and a high one does. Viscosity makes up for the threshold anywhere in between."""
    dose = np.repeat([rng.uniform(2, 4), 10], 2)

    def scar(rho, epsilon):
        return np.where(rho >= 0, np.maximum(dose - rho, 0) * -np.expm1(-1 / epsilon), np.nan)

    protocol = {"stages": [{"hold": "dose", "duration": 1}]}
    study = ramp(protocol=protocol, parameters={"dose": 1, "epsilon": 1})
    free = {"rho": linear(0, 20), "epsilon": log(rng.uniform(0.1, 0.6), 100)}
    return posed(rng, study, "scar", dose, scar, (6, rng.uniform(2, 4)), 0.05, free, conditions={"dose": "x"})


def ridge(rng):
    """Only the product of two values shows."""
    dose = np.linspace(0.1, 2, 10)
    study = ramp(parameters={"rho": 0, "load": 1, "gain": 1}, response="load*S", observables={"seen": "gain*q"})
    free = {"load": log(0.5, 30), "gain": linear(-10, 10)}
    return posed(rng, study, "seen", dose, lambda a, b: a * b * dose, (2, rng.uniform(3, 6)), 0.3, free, True)


def wide_mode(rng):
    """The readout rises and falls with the scar. The mode that fits worse may hold most of the mass."""
    dose = np.linspace(0.96, 1.04, 5)
    study = ramp(parameters={"rho": 0}, observables={"seen": "scar*exp(-scar)"})

    def seen(k):
        return dose / k * np.exp(-dose / k)

    return posed(rng, study, "seen", dose, seen, [rng.uniform(0.28, 0.4)], 0.01, {"k": linear(0.1, 10)}, True)


def narrow_mode(rng):
    """The best mode takes up about a thousandth of the range."""
    dose = np.array([1, 1, 1, 1.065])
    study = ramp(parameters={"rho": 0}, observables={"seen": "q*exp(1 - q/3)"})

    def seen(k):
        return dose / k * np.exp(1 - dose / k / 3)

    return posed(rng, study, "seen", dose, seen, [rng.uniform(0.12, 0.18)], 0.1, {"k": linear(0.01, 10)}, True)


def wall(rng):
    """With too short a lag, the protocol ends before the last reading. The truth lies on either side of that."""
    t, hold, lag = np.arange(13) / 2, 5.3, rng.uniform(0.5, 0.9)

    def state(epsilon, lag):
        return -np.expm1(-(t - lag).clip(0) / epsilon)

    stages = [{"hold": 0, "duration": "lag"}, {"hold": 1, "duration": hold}]
    study = ramp(protocol={"stages": stages}, parameters={"rho": 0, "lag": 1, "epsilon": 1})
    free = {"epsilon": log(0.01, 100), "lag": linear(0, 2)}
    # The reference is the model with a longer hold. A fit that cannot reach its optimum has to say so.
    return posed(rng, study, "q", t, state, (1, lag), 0.01, free, time="x")._replace(fails_below={"lag": t[-1] - hold})


def sparse_readout(rng, count=5):
    """Forty precise scars, and a few readings of a second quantity, on a straight line, with a noise of their own."""
    data = pd.DataFrame({"x": np.linspace(0.1, 4, 40)})
    data["scar"], rows = rng.normal(data.x / 2, 1e-4), np.linspace(0, 39, count).astype(int)
    data.loc[rows, "y"] = rng.normal(1 + 3 * data.x[rows] / 2, 0.2)
    line, t = stats.linregress(data.x[rows] / 2, data.y[rows]), stats.t.ppf(0.975, count - 2)
    (slope,), (squares,), *_ = np.linalg.lstsq(data[["x"]], data.scar)
    error = stats.t.ppf(0.975, 39) * np.sqrt(squares / 39 / (data.x @ data.x))
    intervals = {
        "k": (1 / (slope + error), 1 / (slope - error)),
        "bg": (line.intercept - t * line.intercept_stderr, line.intercept + t * line.intercept_stderr),
        "gain": (line.slope - t * line.stderr, line.slope + t * line.stderr),
    }
    study = ramp(parameters={"rho": 0, "bg": 0, "gain": 1}, observables={"seen": "bg + gain*scar"})
    free = {"k": log(0.1, 10), "bg": linear(-10, 10), "gain": linear(-10, 10)}
    arguments = {"data": data, "measured": {"scar": "scar", "seen": "y"}, "conditions": {"S_max": "x"}, "free": free}
    return Problem(study, arguments, None, intervals=intervals)


def _switches(vary, **keys):
    return ramp(
        "double_well", solution="balanced_viscosity", observables={"on": "q > 0"}, population={"vary": vary}, **keys
    )


def one_varied(rng):
    """A dose response of cells whose thresholds are log-normal."""
    dose = 0.15 + np.geomspace(0.04, 0.25, 12)

    def share(rho, width):
        return np.where(width > 0, ndtr(np.log((dose - 0.15) / rho) / width), np.nan)

    study = _switches({"rho": {"distribution": "lognormal", "sigma": "width"}}, parameters={"width": 0.3})
    truth, free = (rng.uniform(0.08, 0.12), rng.uniform(0.25, 0.5)), {"rho": log(0.01, 1), "width": linear(0.02, 2)}
    return posed(rng, study, "on", dose, share, truth, 0.02, free)


def two_varied(rng):
    """The same, where each cell also has its own offset in the load. The readings are precise beside one cell."""
    dose, (nodes, weights) = np.linspace(0.3, 2.5, 24), np.polynomial.hermite_e.hermegauss(20)

    def share(rho, spread):
        thresholds = (0.15 + rho * np.exp(0.3 * node) for node in nodes)
        total = sum(w * ndtr((dose - threshold) / spread) for w, threshold in zip(weights, thresholds, strict=True))
        return np.where(spread > 0, total / weights.sum(), np.nan)

    vary = {"rho": {"distribution": "lognormal", "sigma": 0.3}, "bias": {"distribution": "normal", "sigma": "spread"}}
    study = _switches(vary, response="S - bias", parameters={"bias": 0, "spread": 0.3})
    truth, free = (rng.uniform(0.8, 1.2), rng.uniform(0.25, 0.4)), {"rho": log(0.1, 10), "spread": linear(0.05, 2)}
    return posed(rng, study, "on", dose, share, truth, 0.005, free)


KINDS = {
    kind.__name__: kind
    for kind in (plateau, cliff, two_doses, ridge, wide_mode, narrow_mode, wall, sparse_readout, one_varied, two_varied)
}
