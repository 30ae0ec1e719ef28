"""Clocks and checks that the comparisons share."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from benchmarks.grids import TINY


class Row(NamedTuple):
    """A measured `value`, the bound that it should meet, and the figures behind it."""

    case: str
    against: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    unit: str = "×"

    def __str__(self) -> str:
        bound = self.at_least or self.at_most
        met = self.value >= self.at_least if self.at_least else self.value <= (self.at_most or np.inf)
        target = f"{'≥' if self.at_least else '≤'} {bound:.3g}{self.unit}" if bound else ""
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        cells = (self.case, self.against, value + self.unit, target + ("" if met else " **missed**"), self.detail)
        return f"| {' | '.join(cells)} |"


def best(*functions: Callable[[], object], rounds: int = 2, seconds: float = 0.0) -> list[float]:
    """The shortest time of each function. They take turns, so that a slow spell of the machine hits all alike."""
    times, began, done = [np.inf] * len(functions), time.perf_counter(), 0
    while done < (1 if TINY else rounds) or (not TINY and time.perf_counter() - began < seconds):
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[i] = min(times[i], time.perf_counter() - start)
        done += 1
    return times


@contextmanager
def one_core() -> Iterator[None]:
    """Confine this thread, and any that it starts, to one core, where the system allows it."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def check_equal(ours, theirs: dict[str, np.ndarray], peer: str) -> None:
    for name in ours.keys() & theirs.keys():
        found = np.asarray(ours[name], float).ravel()
        np.testing.assert_allclose(np.ravel(theirs[name]), found, rtol=1e-9, atol=1e-12, err_msg=f"{peer}: {name}")


def rate(per_second: float) -> str:
    return f"{per_second / 1e6:.3g} M" if per_second >= 1e6 else f"{per_second / 1e3:.3g} k"
