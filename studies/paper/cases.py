"""The paper's four cases, each with its exact solution, and their errors under refinement."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

import rie_fast as rie

RHO, A = 0.1, 0.15
ALPHA, BETA, TAU = 0.3, 0.15, 0.05  # the oscillating load's drift, amplitude and period
T_JUMP = np.arccos(1 + 0.4 * np.log1p(-2 * RHO)) / (2 * np.pi)  # when the cycle's load reaches rho
# The constant of the paper's bound on the oscillating case's defect. The state is as fast as the load at most.
BOUND = (ALPHA + 2 * np.pi * BETA / TAU) ** 2 / 2

_SAMPLES = (np.arange(200_003) + 0.5) / 200_003  # the same times for every step size, and none on a node
# The state is exact at the nodes only if the load turns on a node, and a multiple of 20 steps sees to that.
_COUNTS = tuple(20 * round(n) for n in np.geomspace(3, 320, 15))


@dataclass(frozen=True)
class Case:
    name: str
    study: rie.Study
    exact: Callable[[np.ndarray], np.ndarray]
    counts: tuple[int, ...] = _COUNTS
    t_jump: float = np.inf

    @cached_property
    def refined(self) -> xr.Dataset:
        """A cube over `steps`, with the errors of the state at the nodes, and when it is held between them."""
        cube = rie.sweep(self.study.replace(steps=self.counts), progress=False)
        exact, errors = self.exact(_SAMPLES), []
        for steps in self.counts:
            path = cube.rie.trajectory(steps=steps)
            held = np.abs(path.q.values[(_SAMPLES * steps).astype(int)] - exact)
            away = np.abs(_SAMPLES - self.t_jump) > 1 / steps
            errors.append((self.nodal_error(path), held.mean(), held[away].max()))
        columns = zip(("nodal_error", "mean_error", "largest_error"), np.transpose(errors), strict=True)
        return cube.assign({name: ("steps", column) for name, column in columns})

    def nodal_error(self, path: xr.Dataset) -> float:
        return float(np.abs(path.q.values - self.exact(path.t.values)).max())


def cycle_load(t: np.ndarray) -> np.ndarray:
    return -0.5 * np.expm1(-5 * np.sin(np.pi * t) ** 2)


def play(t: np.ndarray, rho: float = RHO) -> np.ndarray:
    """The linear play operator under one cycle."""
    peak = np.maximum(cycle_load(np.minimum(t, 0.5)) - rho, 0)
    return np.minimum(peak, cycle_load(t) + rho)


def _switching(t: np.ndarray) -> np.ndarray:
    return np.where(t <= T_JUMP, -A, play(t) + A)


def _chattering(t: np.ndarray) -> np.ndarray:
    """The play operator, carried from one turning point of the load to the next."""

    def follow(q: np.ndarray | float, t: np.ndarray) -> np.ndarray:
        ell = ALPHA * t + BETA * np.sin(2 * np.pi * t / TAU)
        return np.clip(q, ell - RHO, ell + RHO)

    crest = np.arccos(-ALPHA * TAU / (2 * np.pi * BETA)) / (2 * np.pi)
    turns = np.r_[0, (TAU * (np.arange(round(1 / TAU))[:, None] + [crest, 1 - crest])).ravel()]
    states = np.zeros(len(turns))
    for i in range(1, len(turns)):
        states[i] = follow(states[i - 1], turns[i])
    return follow(states[np.searchsorted(turns, t, side="right") - 1], t)


def _manufactured(t: np.ndarray) -> np.ndarray:
    up, down = (np.clip((t - start) / 0.3, 0, 1) for start in (0.15, 0.55))
    return up**2 * (3 - 2 * up) - down**2 * (3 - 2 * down)


def _manufactured_load() -> str:
    """g(q) ± rho while the state flows, and linear in time between those values while it is locked."""

    def ramp(start: float, length: float) -> str:
        return f"min(max((t - {start})/{length}, 0), 1)"

    up, down = ramp(0.15, 0.3), ramp(0.55, 0.3)
    q = f"({up}^2*(3 - 2*{up}) - {down}^2*(3 - 2*{down}))"
    return f"{q} + sinh({q}) + rho*({ramp(0, 0.15)} - 2*{ramp(0.45, 0.1)} + {ramp(0.85, 0.15)})"


# The paper's values are the defaults, except where they are given here.
LINEAR = Case("linear", rie.Study("quadratic"), play)
OSCILLATING = Case(
    "oscillating",
    rie.Study("quadratic", protocol=f"{ALPHA}*t + {BETA}*sin(2*pi*t/{TAU})", response="S"),
    _chattering,
    (5, 10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5120, 10240),
)
DOUBLE_WELL = Case("double_well", rie.Study("double_well"), _switching, t_jump=T_JUMP)
MANUFACTURED = Case(
    "manufactured",
    rie.Study("cosh", protocol=_manufactured_load(), response="S", parameters={"rho": 0.3}),
    _manufactured,
)
