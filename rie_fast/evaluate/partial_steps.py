"""Take single steps of a trajectory again, but only part of the way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study


class PartialSteps:
    """The study's one point, with each step as a study of its own: a ramp of the load from the state at its node.

    `nodes` has `t`, and `ell`, `q` and `force` with a column for each mark.
    """

    def __init__(self, study: Study, nodes: Mapping[str, np.ndarray]) -> None:
        system, self._nodes = study.system, nodes
        kept = (*system.landscape_names, *system.state_names)
        values = {"T": 1.0} | {name: value.item() for name, value in study.values(kept).items()}
        self.viscous = values["epsilon"] > 0
        self._drag = values["epsilon"] * values["T"]
        unused = "x" * max(map(len, (*kept, *study.marks)))  # longer than any of the user's names
        self._starts = [f"q0_{mark}" for mark in study.marks] or ["q0"]
        self._ends = [(f"{unused}_from{i}", f"{unused}_to{i}") for i in range(len(self._starts))]
        ramps = [f"{first}*(1 - S) + {last}*S" for first, last in self._ends]
        values |= {name: 0.0 for pair in self._ends for name in pair}
        coupling: dict[str, Any] = {"marks": study.marks, "dissipation": system.dissipation} if study.marks else {}
        step = Study(
            study.landscape,
            solution=study.solution,
            search=dict(study.search) or None,
            protocol="t/T",
            response=ramps if study.marks else ramps[0],
            steps=1,
            parameters=values,
            **coupling,
        )
        self._jumps = "jumps" in system.features
        self._model = Model(step, ["q_res", "status", *["n_jumps"] * self._jumps])

    def __call__(self, steps: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state, and the jumps since the node, at a row of `shares` for each step. A failure is NaN."""
        ell, q, force, t = (self._nodes[name] for name in ("ell", "q", "force", "t"))
        # A viscous state lags, and a first load would settle it. Only a step's last load moves it, so any that holds
        # it will do for the first.
        first = ell[steps] - force[steps] if self.viscous else ell[steps]
        given = {}
        for mark, (start, (low, high)) in enumerate(zip(self._starts, self._ends, strict=True)):
            given[start], given[low] = q[steps, mark, None], first[:, mark, None]
            given[high] = ell[steps, mark, None] * (1 - shares) + ell[steps + 1, mark, None] * shares
        if self.viscous:
            given["epsilon"] = self._drag / (shares * (t[steps + 1] - t[steps])[:, None])
        found = self._model(given)
        states = np.where((found["status"] == Status.ok)[..., None], found["q_res"].reshape(*shares.shape, -1), np.nan)
        return states, found["n_jumps"] if self._jumps else np.zeros(shares.shape, int)
