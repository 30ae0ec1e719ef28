"""More problems for `make truth`, in the shape of common experiments. The search was not tuned on them."""

import numpy as np
from scipy.special import ndtr

from benchmarks.truth_problems import linear, log, posed, ramp

HOLD = {"stages": [{"hold": "dose", "duration": "days"}]}


def saturation(rng):
    """The mark meets a ceiling at the highest doses, or perhaps at none."""
    dose = np.linspace(0.2, 3, 10)

    def scar(rho, q_upper):
        return np.where((rho >= 0) & (q_upper > 0), np.minimum((dose - rho).clip(0), q_upper), np.nan)

    truth, free = (rng.uniform(0.3, 0.8), rng.uniform(1.2, 2.6)), {"rho": linear(0, 3), "q_upper": log(0.1, 20)}
    return posed(rng, ramp(parameters={"q_upper": 1}), "scar", dose, scar, truth, 0.05, free)


def hill(rng):
    """A sigmoid response to the dose."""
    dose = np.geomspace(0.01, 10, 9)

    def scar(half, n):
        return 1 / (1 + (half / dose) ** n)

    study = ramp(response="S^n/(half^n + S^n)", parameters={"rho": 0, "half": 1, "n": 1})
    truth, free = (rng.uniform(0.1, 1), rng.uniform(1, 4)), {"half": log(1e-3, 100), "n": log(0.3, 8)}
    return posed(rng, study, "scar", dose, scar, truth, 0.04, free)


def washout(rng):
    """A viscous mark is written for two days, and fades to its threshold."""
    t = np.arange(1, 13.0)

    def state(rho, epsilon):
        written = (1 - rho).clip(0) * -np.expm1(-np.minimum(t, 2) / epsilon)
        return np.where(rho >= 0, written + (written - rho).clip(0) * np.expm1(-(t - 2).clip(0) / epsilon), np.nan)

    study = ramp(protocol={"stages": [{"hold": 1, "duration": 2}, {"hold": 0, "duration": 10}]})
    truth = np.array([rng.uniform(0.1, 0.3), rng.uniform(1, 3)])
    return posed(
        rng, study, "q", t, state, truth, 0.02, {"rho": linear(0, 2), "epsilon": log(0.01, 100)}, True, time="x"
    )


def erasing(rng):
    """Up and down a ramp. The second threshold shows only if the mark is erased at all."""
    t = np.arange(1, 17) / 8

    def state(rho, rho_down):
        rising, falling = (np.minimum(t, 1) - rho).clip(0), np.where(t > 1, 2 - t + rho_down, np.inf)
        return np.where((rho >= 0) & (rho_down >= 0), np.minimum(rising, falling), np.nan)

    study = ramp(protocol={"stages": [{"ramp": 1, "duration": 1}, {"ramp": 0, "duration": 1}]})
    truth, free = (rng.uniform(0.2, 0.4), rng.uniform(0.3, 0.8)), {"rho": linear(0, 2), "rho_down": linear(0, 2)}
    return posed(rng, study, "q", t, state, truth, 0.03, free, time="x")


def switching_time(rng):
    """One viscous cell has switched after some holds, and not after shorter ones. Only a bent slab fits."""
    days = np.geomspace(0.05, 5, 12)

    def switched(rho, epsilon):
        return np.where(rho >= 0, (0.5 - rho) * -np.expm1(-days / epsilon) > 0.15, np.nan)

    study = ramp("double_well", protocol=HOLD, parameters={"dose": 0.5, "days": 1, "epsilon": 1})
    truth, free = (0.1, rng.uniform(0.5, 3)), {"rho": linear(0, 0.3), "epsilon": log(0.01, 100)}
    return posed(rng, study, "switched", days, switched, truth, 0.1, free, conditions={"days": "x"})


def oscillating(rng):
    """The readout is periodic in the scar, so the cost has many valleys."""
    dose = np.sort(rng.uniform(0.5, 3, 10))
    study = ramp(parameters={"rho": 0}, observables={"seen": "sin(scar)"})
    truth = [rng.uniform(0.05, 0.2)]
    return posed(rng, study, "seen", dose, lambda k: np.sin(dose / k), truth, 0.2, {"k": log(0.02, 10)}, True)


def jump_size(rng):
    """The scar rises, and then jumps between two doses. The data hold the best fit on the brink of that cliff."""
    dose = np.linspace(0.05, 0.6, 12)

    def scar(rho, a):
        return np.where(rho >= 0, (dose - rho).clip(0) + 2 * a * (dose > rho + a), np.nan)

    study = ramp("double_well", solution="balanced_viscosity")
    truth, free = (rng.uniform(0.08, 0.16), rng.uniform(0.1, 0.2)), {"rho": linear(0, 1), "a": log(0.01, 1)}
    return posed(rng, study, "scar", dose, scar, truth, 0.04, free)


def linear_range(rng):
    """A saturating readout, of which the doses show little more than the first slope."""
    dose = np.linspace(0.1, 1, 10)
    study = ramp(parameters={"rho": 0, "top": 1, "half": 1}, observables={"seen": "top*q/(half + q)"})
    truth, free = (5, rng.uniform(2, 8)), {"top": log(0.1, 100), "half": log(0.01, 1000)}
    return posed(rng, study, "seen", dose, lambda top, half: top * dose / (half + dose), truth, 0.02, free)


def uniform_cells(rng):
    """The mean scar of cells whose thresholds are spread evenly."""
    dose = np.linspace(0.3, 2, 12)

    def scar(rho, share):
        low, high = (dose - rho * (1 - share)).clip(0), (dose - rho * (1 + share)).clip(0)
        return np.where(share <= 1, (low**2 - high**2) / (4 * rho * share), np.nan)

    vary = {"rho": {"distribution": "uniform", "half_width": "share*rho"}}
    study = ramp(parameters={"share": 0.5}, population={"vary": vary})
    truth, free = (rng.uniform(0.8, 1.2), rng.uniform(0.3, 0.7)), {"rho": log(0.1, 10), "share": log(0.01, 1)}
    return posed(rng, study, "scar", dose, scar, truth, 0.01, free)


def few_cells(rng):
    """A dose response of only 64 cells, whose thresholds and sensitivities are both log-normal."""
    dose = np.geomspace(0.3, 3, 14)

    def share(rho, width):
        return np.where(width > 0, ndtr(np.log(dose / rho) / np.hypot(width, 0.2)), np.nan)

    vary = {"rho": {"distribution": "lognormal", "sigma": "width"}, "gain": {"distribution": "lognormal", "sigma": 0.2}}
    keys = {"protocol": HOLD, "response": "gain*S", "observables": {"on": "q > 0"}}
    study = ramp(
        **keys, parameters={"gain": 1, "width": 1, "dose": 1, "days": 1}, population={"cells": 64, "vary": vary}
    )
    truth, free = (rng.uniform(0.8, 1.2), rng.uniform(0.3, 0.5)), {"rho": log(0.1, 10), "width": log(0.02, 2)}
    return posed(rng, study, "on", dose, share, truth, 0.02, free, conditions={"dose": "x"})


_KINDS = (
    saturation,
    hill,
    washout,
    erasing,
    switching_time,
    oscillating,
    jump_size,
    linear_range,
    uniform_cells,
    few_cells,
)
KINDS = {kind.__name__: kind for kind in _KINDS}
