"""The built-in protocols S(t) and responses ℓ(S), and measured records."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.model.parameters import Rule

DEFAULT_STEPS = 4000
MAX_STEPS = 10**7
MAX_CYCLES = 10**6


class Protocol(NamedTuple):
    """S(t) = S_max * shape(phase). The phase counts periods, so it ends at `n_cycles`, or at 1 without it."""

    parameters: tuple[str, ...]  # besides S_max, T and n_cycles
    shape: str  # a formula of those, of the `phase` within its period, in (0, 1], and of the `rest`, 1 - phase
    knots: tuple[str, ...]  # the phases between which the shape is monotone
    periodic: bool = True
    rules: tuple[Rule, ...] = ()


# Unlike (1 - cos)/2, this is exactly 0 at a period's end and keeps its digits near it.
_CYCLE = "sin(pi*min(phase, rest))^2"
# With rise = 0, the tiny numbers make edges of no width, and a pulse that is still on at phase = duty.
_PULSE = "min(1, max(0, min(phase, duty - phase + max(0, 1e-300 - rise))/max(rise, 1e-300)))"

_PULSE_FITS = Rule(
    ("rise", "duty"),
    lambda rise, duty: (2 * rise <= duty) & (duty <= 1),
    "a pulse must hold both its edges and fit its period, 2*rise <= duty <= 1",
)
CYCLES_RULE = Rule(("n_cycles",), lambda n: n <= MAX_CYCLES, f"n_cycles must be at most {MAX_CYCLES:,}")

PROTOCOLS = {
    "cycle": Protocol((), _CYCLE, ("0.5", "1")),
    "ramp": Protocol((), "phase", ("1",), periodic=False),
    "triangle": Protocol((), "2*min(phase, rest)", ("0.5", "1")),
    "pulses": Protocol(("duty", "rise"), _PULSE, ("duty/2", "1"), rules=(_PULSE_FITS,)),
}


class Response(NamedTuple):
    formula: str
    monotone_above: float  # ℓ has no turning point at a larger S


RESPONSES = {
    "saturating": Response("ell_0 - ell_inf*expm1(-lam*S)", -np.inf),
    # Divided through by S^n, which overflows for a steep response long before ℓ does.
    "hill": Response("ell_0 + ell_inf/(1 + (S_half/S)^n_hill)", 0.0),
}


@dataclass(frozen=True, eq=False)
class Record:
    """A measured stimulus, linear between its nodes."""

    t: np.ndarray
    S: np.ndarray

    @classmethod
    def of(cls, t: Any, S: Any) -> "Record":
        """Check and copy a user's arrays. Dates and durations become seconds since the first."""
        try:
            t = np.asarray(t)
            if t.dtype.kind in "Mm" and t.size:
                t = (t - t.flat[0]) / np.timedelta64(1, "s")
            t, S = np.array(t, dtype=float), np.array(S, dtype=float)
        except (TypeError, ValueError) as error:
            raise StudyError(f"protocol: a record's t and S must be arrays of numbers ({error}).") from None
        if t.ndim != 1 or t.shape != S.shape or not 2 <= t.size <= MAX_STEPS:
            raise StudyError(
                f"protocol: a record needs t and S of one length, from 2 to {MAX_STEPS:,}. "
                f"Their shapes are {t.shape} and {S.shape}."
            )
        for name, values in (("t", t), ("S", S)):
            if (bad := np.flatnonzero(~np.isfinite(values))).size:
                raise StudyError(f"protocol: {name}[{bad[0]}] is {values[bad[0]]}. Fill or drop that entry.")
            values.flags.writeable = False
        if (bad := np.flatnonzero(np.diff(t) <= 0) + 1).size:
            raise StudyError(f"protocol: time must increase, but t[{bad[0]}] does not. Sort the record.")
        return cls(t, S)

    def __repr__(self) -> str:
        return f"a record of {self.t.size:,} nodes, t = {self.t[0]:g} to {self.t[-1]:g}"
