"""One core: scans that grow from an old store, and the memory that a sensitivity takes."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np

import rie_fast as rie
from benchmarks.grids import TINY, dish, grid, marks, span, sweep
from benchmarks.processes import reduced
from benchmarks.timing import Row, best

# Each has the axis that gains a tenth, and the most that the run may take of a fresh one's time.
GROWING = {
    "two bistable marks": (lambda: marks(2, True).replace(parameters={"S_max": span(1, 5, 44)}), "S_max", 0.25),
    "a dish on the quartic": (
        lambda: dish().replace(landscape="quartic", parameters={"dose": span(0, 1, 330)}),
        "dose",
        0.25,
    ),
    "the quadratic, exact": (lambda: grid("quadratic", (110, 10, 10, 100), steps="exact"), "rho", 1.2),
}


def _grown(case: str, study: rie.Study, axis: str, kept: np.ndarray, at_most: float) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        old, numbers = Path(folder, "old.zarr"), count()

        def run(**how) -> None:
            sweep(study, store=Path(folder, f"{next(numbers)}.zarr"), **how)

        sweep(study.replace(parameters={axis: kept}), store=old)
        ours, fresh = best(partial(run, reuse=old), run, seconds=2)
    return Row(case, "a fresh run's time", ours / fresh, at_most=at_most, detail=f"{ours:.3g} s against {fresh:.3g} s")


def reuse() -> Iterator[Row]:
    with warnings.catch_warnings(action="error", category=rie.ReuseWarning):
        for case, (make, axis, at_most) in list(GROWING.items())[-1 if TINY else 0 :]:
            study = make()
            values = study.axes[axis]
            yield _grown(f"{case}, extended by a tenth", study, axis, values[: len(values) * 10 // 11], at_most)
            yield _grown(f"{case}, refined by a tenth", study, axis, np.delete(values, np.s_[5::11]), at_most)


def sensitivity() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        points, seconds, peak = reduced(Path(folder, "scan.zarr"))
    detail = f"{points:,.0f} stored points in {seconds:.0f} s"
    yield Row("a sensitivity: peak memory", "", peak / 1e9, at_most=1, detail=detail, unit=" GB")


SECTIONS = (reuse, sensitivity)
