"""The built-in protocols S(t) and responses ℓ(S), and measured records."""

from dataclasses import dataclass
from typing import NamedTuple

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
    # The phases between which the shape is straight, or for a curved one monotone. With each comes a phase at which
    # the shape has the same value, and which is clear of any instant change.
    knots: tuple[tuple[str, str], ...]
    curved: bool = False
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

_HALFWAY, _END = ("0.5", "0.5"), ("1", "1")
_PULSE_KNOTS = ("rise", "duty/2"), ("duty - rise", "duty/2"), ("duty", "1"), _END

PROTOCOLS = {
    "cycle": Protocol((), _CYCLE, (_HALFWAY, _END), curved=True),
    "ramp": Protocol((), "phase", (_END,), periodic=False),
    "triangle": Protocol((), "2*min(phase, rest)", (_HALFWAY, _END)),
    "pulses": Protocol(("duty", "rise"), _PULSE, _PULSE_KNOTS, rules=(_PULSE_FITS,)),
}


class Response(NamedTuple):
    formula: str
    monotone_above: float  # ℓ has no turning point at a larger S


RESPONSES = {
    "saturating": Response("ell_0 - ell_inf*expm1(-lam*S)", -np.inf),
    "hill": Response("ell_0 + ell_inf/(1 + (S_half/S)^n_hill)", 0.0),
}


@dataclass(frozen=True, eq=False)
class Record:
    """A measured stimulus, linear between its nodes."""

    t: np.ndarray
    S: np.ndarray
    unit: str = ""  # of time, if that came from dates. It and the rest decide no result
    source: str = ""
    start: str = ""  # the date or the clock time of t = 0, in ISO form, if that is known

    def __post_init__(self) -> None:
        t, S = self.t, self.S
        if t.ndim != 1 or t.shape != S.shape or not 2 <= t.size <= MAX_STEPS:
            raise StudyError(
                f"protocol: a record needs t and S of one length, from 2 to {MAX_STEPS:,}. "
                f"Their shapes are {t.shape} and {S.shape}."
            )
        if t[0] == t[-1]:
            raise StudyError(f"protocol: time must increase, but every t is {t[0]:g}. Give the record a duration.")
        t.flags.writeable = S.flags.writeable = False

    def __repr__(self) -> str:
        t, S = self.t, self.S
        span = f"t = {t[0]:.10g} to {t[-1]:.10g} {self.unit}".rstrip()
        return f"a record of {t.size:,} rows, {span}, S = {S.min():g} to {S.max():g}"
