"""One core: this checkout against the second release."""

from collections.abc import Iterator

from benchmarks.compare_kernels import slowdown
from benchmarks.compare_release import KEPT, against
from benchmarks.grids import LABORATORY, STUDIES, TINY
from benchmarks.release import SECOND, released
from benchmarks.timing import Row

TARGETS = {"the dish": 5, "quartic, exact viscous holds": 3}
# The release takes "exact" with viscosity only under holds.
REFUSED = {
    "scattered viscous quartic, exact, ε = 0.3",
    "scattered viscous quartic, exact, ε = 0.01",
    "an exact viscous population under ramps, five times",
    "exact viscous pulses, daily for 30 days",
    "an exact viscous record of 2000 rows",
}
SLOW = {case for case in STUDIES if "40,000" in case or "bistable" in case} - {"two bistable marks, energetic"}


def gained() -> Iterator[Row]:
    with released(SECOND) as old:
        for case, target in TARGETS.items():
            yield against(SECOND, old, case, target)


def kept() -> Iterator[Row]:
    cases = [case for case in STUDIES if case not in {*TARGETS, *LABORATORY, *REFUSED, *SLOW}]
    with released(SECOND) as old:
        for case in cases[: 1 if TINY else None]:
            yield against(SECOND, old, case, KEPT, seconds=1)


def laboratory() -> Iterator[Row]:
    with released(SECOND) as old:
        for case, make in LABORATORY.items():
            if case in REFUSED:
                yield slowdown(case, "its time with default steps", make(), make().replace(steps=None), None)
            else:
                yield against(SECOND, old, case, None)


SECTIONS = (gained, kept, laboratory)
