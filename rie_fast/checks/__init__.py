"""Warn of studies that are valid and computed as written, but whose results are not what their author needs.

Each check is a function of one `Sample` of the points, and returns its warning or nothing.
"""

import warnings
from collections.abc import Callable, Iterable
from itertools import islice

from rie_fast.checks.rest import still_moving
from rie_fast.checks.sample import Sample
from rie_fast.checks.steps import step_error
from rie_fast.checks.stimulus import dosed_at_the_start, negative_stimulus

Check = Callable[[Sample], Warning | None]

OF_A_TRAJECTORY: tuple[Check, ...] = (step_error, negative_stimulus, dosed_at_the_start)
OF_A_SWEEP = (*OF_A_TRAJECTORY, still_moving)
_MOST_SAMPLES = 32


def findings(samples: Iterable[Sample], checks: Iterable[Check]) -> list[Warning]:
    """For each check, the warning of the first sample that has one."""
    samples = [sample for sample in islice(samples, _MOST_SAMPLES) if sample.count]
    return [warning for check in checks for warning in islice(filter(None, map(check, samples)), 1)]


def warn(samples: Iterable[Sample], checks: Iterable[Check] = OF_A_SWEEP, stacklevel: int = 3) -> None:
    for warning in findings(samples, checks):
        warnings.warn(warning, stacklevel=stacklevel)
