"""The variables of a cube, and the codes of `regime` and `status`."""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np


class Regime(IntEnum):
    undefined = 0
    unmarked = 1
    reversible = 2
    locked_in = 3


class Status(IntEnum):
    """Stored in cubes: append new causes, and never renumber."""

    pending = 0
    ok = 1
    invalid_parameters = 2
    load_not_finite = 3
    runaway = 4
    landscape_not_finite = 5
    not_converged = 6
    search_exhausted = 7
    load_unresolved = 8


ADVICE = {
    Status.invalid_parameters: "A parameter, a stage or a time is outside its limits there.",
    Status.load_not_finite: "The protocol or the response is undefined or overflows. Check their formulas.",
    Status.runaway: "Nothing holds the state. Bound it with q_lower and q_upper, or steepen the landscape.",
    Status.landscape_not_finite: (
        "The landscape is undefined or overflows where the state goes, or on the way to a well that it may jump to. "
        "Check that it is finite at q0, and leave such states out with q_lower and q_upper."
    ),
    Status.not_converged: "The solver did not converge. Round off any cusp of the landscape, or take more steps.",
    Status.search_exhausted: "The wells are too many, or lie beyond the search. Set `search`, or bound q.",
    Status.load_unresolved: 'The load turns too often for steps = "exact". Give a number of steps.',
}


class Output(NamedTuple):
    long_name: str
    symbol: str  # Matplotlib mathtext
    default: bool = False
    needs: str = ""  # "jumps", "steps" or "newton": without it the output says nothing
    dtype: str = "float64"
    fill: Any = np.nan  # what a pending or failed point holds
    per_mark: bool = False
    codes: type[IntEnum] | None = None
    only_at_jumps: bool = False  # it is NaN where there is no such jump

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"long_name": self.long_name}
        if self.codes:
            attrs["flag_values"] = [int(code) for code in self.codes]
            attrs["flag_meanings"] = " ".join(code.name for code in self.codes)
        return attrs


_AT_A_JUMP: dict[str, Any] = {"needs": "jumps", "per_mark": True, "only_at_jumps": True}

OUTPUTS = {
    "q_max": Output("largest state", r"q_\mathrm{max}", True, per_mark=True),
    "q_res": Output("final state", r"q_\mathrm{res}", True, per_mark=True),
    "scar": Output("scar", r"q_\mathrm{res} - q_\mathrm{start}", True, per_mark=True),
    "dissipation": Output("dissipation", "D", True),
    "energy_defect": Output("energy defect", r"\Sigma\, e_i", True, "steps"),
    "ell_jump": Output("load at the first jump", r"\ell_\mathrm{jump}", True, **_AT_A_JUMP),
    "switched": Output("ends in another well", "", True, "jumps", "bool", False),
    "regime": Output("regime", "", True, dtype="int8", fill=0, per_mark=True, codes=Regime),
    "S_jump": Output("stimulus at the first jump", r"S_\mathrm{jump}", **_AT_A_JUMP),
    "q_before": Output("state before the first jump", "q^-", **_AT_A_JUMP),
    "q_after": Output("state after the first jump", "q^+", **_AT_A_JUMP),
    "n_jumps": Output("number of jumps", r"n_\mathrm{jumps}", needs="jumps", dtype="int32", fill=-1),
    "ell_return": Output("load at the first jump back", r"\ell_\mathrm{return}", **_AT_A_JUMP),
    "q_start": Output("settled initial state", r"q_\mathrm{start}", per_mark=True),
    "q_min": Output("smallest state", r"q_\mathrm{min}", per_mark=True),
    "work": Output("work of the load", "W"),
    "energy_change": Output("change of stored energy", r"\Delta E"),
    "viscous_loss": Output("viscous loss", "V"),
    "newton_iterations": Output("mean Newton iterations per flowing step", "", needs="newton"),
    "newton_residual": Output("largest Newton residual", "", needs="newton"),
    "status": Output("status", "", True, dtype="int8", fill=0, codes=Status),
}
