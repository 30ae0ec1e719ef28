"""The built-in parameters: their defaults, their limits and how they are shown."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from rie_fast.formulas.parse import Formula

MAX_MARKS = 8
MAX_DIMENSIONS = 24
SAME_TIME = 1e-13  # relative. Sums of durations that differ by less are one moment


class Rule(NamedTuple):
    """A condition on the values of some parameters."""

    names: tuple[str, ...]
    holds: Callable[..., Any]
    demand: str
    key: str = "parameters"  # of the study, for a refusal
    advice: Callable[..., str] | None = None  # more words, from the values that break it


class Parameter(NamedTuple):
    default: float | str  # text is a formula of other parameters
    limit: str  # a key of LIMITS. It binds where a built-in uses the name, not in users' formulas
    long_name: str
    symbol: str  # Matplotlib mathtext


LIMITS: dict[str, Callable[[Any], Any]] = {
    "a finite number": np.isfinite,
    "a number": lambda x: ~np.isnan(x),
    "finite and zero or more": lambda x: np.isfinite(x) & (x >= 0),
    "finite and greater than zero": lambda x: np.isfinite(x) & (x > 0),
}
FINITE, ANY, NOT_NEGATIVE, POSITIVE = LIMITS

PARAMETERS = {
    "rho": Parameter(0.1, NOT_NEGATIVE, "threshold", r"\rho"),
    "rho_down": Parameter("rho", NOT_NEGATIVE, "erasing threshold", r"\rho_\downarrow"),
    "epsilon": Parameter(0.0, NOT_NEGATIVE, "viscosity", r"\varepsilon"),
    "q0": Parameter(0.0, FINITE, "initial state", "q_0"),
    "q_lower": Parameter(-math.inf, ANY, "lower bound", r"q_\mathrm{lower}"),
    "q_upper": Parameter(math.inf, ANY, "upper bound", r"q_\mathrm{upper}"),
    "k": Parameter(1.0, POSITIVE, "stiffness", "k"),
    "a": Parameter(0.15, NOT_NEGATIVE, "well position", "a"),
    "S_max": Parameter(5.0, FINITE, "peak stimulus", r"S_\mathrm{max}"),
    "T": Parameter(1.0, POSITIVE, "duration", "T"),
    "n_cycles": Parameter(1.0, POSITIVE, "number of cycles", r"n_\mathrm{cycles}"),
    "duty": Parameter(0.5, POSITIVE, "share of a period that a pulse lasts", r"\mathrm{duty}"),
    "rise": Parameter(0.05, NOT_NEGATIVE, "share of a period that an edge lasts", r"\mathrm{rise}"),
    "ell_0": Parameter(0.0, FINITE, "resting load", r"\ell_0"),
    "ell_inf": Parameter(0.5, FINITE, "saturation load", r"\ell_\infty"),
    "lam": Parameter(1.0, FINITE, "sensitivity", r"\lambda"),
    "S_half": Parameter(1.0, POSITIVE, "half-saturating stimulus", "S_{1/2}"),
    "n_hill": Parameter(2.0, POSITIVE, "Hill coefficient", r"n_\mathrm{Hill}"),
}

# These have defaults only in the built-in that owns them: a formula that names one must give it.
BUILT_IN_ONLY = frozenset({"duty", "rise", "S_half", "n_hill"})
NOT_IN_STAGES = {"T": "the durations", "S_max": "the values", "n_cycles": "`repeat`"}  # and what stands for each

# What every mark has. A coupled mark `m` has them as `rho_m`, `rho_down_m` and so on.
PER_MARK = ("rho", "rho_down", "q0", "q_lower", "q_upper")


def limit_rule(name: str, limit: str) -> Rule:
    return Rule((name,), LIMITS[limit], f"{name} must be {limit}")


def formula_rule(formula: Formula, limit: str, key: str, what: str) -> Rule:
    def holds(*values: Any) -> Any:
        return LIMITS[limit](formula(dict(zip(formula.names, values, strict=True))))

    return Rule(formula.names, holds, f"{what}, {formula}, must be {limit}", key)


def bounds_rule(suffix: str = "") -> Rule:
    lower, start, upper = (name + suffix for name in ("q_lower", "q0", "q_upper"))
    return Rule(
        (lower, start, upper),
        lambda low, q0, high: (low <= q0) & (q0 <= high),
        f"the initial state must lie within its bounds, {lower} <= {start} <= {upper}",
    )
