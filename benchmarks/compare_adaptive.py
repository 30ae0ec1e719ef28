"""One core: exact viscous cycles against diffrax, with the errors of both against SciPy."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks.grids import STUDIES, TINY, sweep
from benchmarks.peers import scipy_cycles
from benchmarks.timing import Row, best, rate

_SAMPLE = 1024  # cases, which are all that SciPy and diffrax solve
_ACCURATE = 1e-7  # of the widest range that a state covers


def _best_diffrax(problem: tuple, error: Callable[[np.ndarray], float]) -> tuple[str, Callable]:
    """The fastest solver, each at the loosest tolerance that is accurate."""
    from benchmarks.peers import diffrax_cycles

    choices = {}
    for solver in diffrax_cycles.SOLVERS[: 1 if TINY else None]:
        for tolerance in diffrax_cycles.TOLERANCES:
            run = partial(diffrax_cycles.final_states, solver, tolerance, *problem)
            if error(run()) <= _ACCURATE:
                choices[f"diffrax, {solver} at {tolerance:.0e}"] = run
                break
    return list(choices.items())[int(np.argmin(best(*choices.values(), rounds=5)))]


def _race(epsilon: float) -> Row:
    case = f"scattered viscous quartic, exact, ε = {epsilon}"
    study = STUDIES[case]()
    cube = sweep(study).isel(case=slice(_SAMPLE))
    problem = tuple(cube[name].values for name in ("S_max", "rho", "k")), float(study.parameters["a"]), epsilon
    true, extent = scipy_cycles.final_states(*problem)

    def error(q: np.ndarray) -> float:
        return np.abs(q - true).max() / extent

    name, run = _best_diffrax(problem, error)
    our_error, their_error = error(cube.q_res.values), error(run())
    assert our_error <= their_error, f"{case}: off by {our_error:.1e}, and {name} by only {their_error:.1e}"
    ours, theirs = best(partial(sweep, study), run, seconds=3)
    ours, theirs = study.size / ours, len(true) / theirs
    errors = f"at worst off by {our_error:.1e} against {their_error:.1e} of the range"
    return Row(case, name, ours / theirs, 5, detail=f"{rate(ours)} against {rate(theirs)} points/s, {errors}")


def adaptive() -> Iterator[Row]:
    if find_spec("diffrax"):
        yield from map(_race, (0.3, 0.01))


SECTIONS = (adaptive,)
