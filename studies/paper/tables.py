"""The paper's three tables and the values that its text states, beside ours."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

import rie_fast as rie
from studies.paper.cases import BOUND, DOUBLE_WELL, LINEAR, MANUFACTURED, OSCILLATING, TAU

_ROUNDING = 1e-13


class Row(NamedTuple):
    quantity: str
    paper: str  # as the paper prints it
    ours: str
    agrees: bool | None  # None for what depends on the solver


def _digits(quantity: str, printed: str, ours: float) -> Row:
    """Equal to within one unit of the last printed digit, as the paper rounds some values and cuts others."""
    places = len(printed.partition(".")[2])
    return Row(quantity, printed, f"{ours:.{places + 2}f}", bool(abs(ours - float(printed)) < 10.0**-places))


def _at_most(quantity: str, printed: str, ours: float, limit: float) -> Row:
    return Row(quantity, printed, f"{ours:.3g}", bool(ours <= limit))


def _first_order(quantity: str, errors: xr.DataArray) -> Row:
    order = -np.polyfit(np.log(errors.steps), np.log(errors), 1)[0]
    return Row(f"{quantity}, order", "1", f"{order:.3f}", bool(abs(order - 1) < 0.1))


def _past_jump(steps: int) -> xr.Dataset:
    path = rie.simulate(DOUBLE_WELL.study, steps=steps)
    return path.isel(t=int(np.argmax(path.n_jumps.values > 0)))


def linear() -> Iterator[Row]:
    cube = rie.sweep(LINEAR.study.replace(parameters={"rho": [0.1, 0.3]}), progress=False)
    for rho, q_max, q_res in ((0.1, "0.39663", "0.10000"), (0.3, "0.19663", "0.19663")):
        yield _digits(f"q_max, rho = {rho}", q_max, cube.q_max.sel(rho=rho).item())
        yield _digits(f"q_res, rho = {rho}", q_res, cube.q_res.sel(rho=rho).item())


def double_well() -> Iterator[Row]:
    point, node = rie.sweep(DOUBLE_WELL.study.replace(outputs="all"), progress=False), _past_jump(4000)
    yield _digits("load at the jump, exact", "0.10000", point.ell_jump.item())
    yield _digits("load at the first node past it", "0.10063", node.ell.item())
    yield _digits("state after the jump, exact", "0.15000", point.q_after.item())
    yield _digits("state at the first node past it", "0.15064", node.q.item())
    yield _digits("q_max", "0.54663", point.q_max.item())
    yield _digits("q_res", "0.25000", point.q_res.item())


def manufactured() -> Iterator[Row]:
    study = MANUFACTURED.study
    point = rie.sweep(study.replace(outputs=["newton_iterations", "newton_residual"]), progress=False)
    yield _at_most("largest error at a node", "4.8e-14", MANUFACTURED.nodal_error(rie.simulate(study)), _ROUNDING)
    yield Row("Newton iterations per flowing step", "3.0", f"{point.newton_iterations.item():.1f}", None)
    yield Row("largest Newton residual", "9.7e-14", f"{point.newton_residual.item():.2g}", None)


def _orders(name: str, cube: xr.Dataset) -> Iterator[Row]:
    yield _first_order(f"{name}: energy defect", cube.energy_defect)
    yield _first_order(f"{name}: L1 state error", cube.mean_error)
    yield _first_order(f"{name}: largest state error", cube.largest_error)


def convergence() -> Iterator[Row]:
    for case in (LINEAR, DOUBLE_WELL, MANUFACTURED):
        name, worst = case.name.replace("_", " "), float(case.refined.nodal_error.max(skipna=False))
        yield _at_most(f"{name}: error at the nodes", "rounding", worst, _ROUNDING)
        yield from _orders(name, case.refined)

    stimulus = rie.sweep(DOUBLE_WELL.study.replace(outputs=["S_jump"]), progress=False).S_jump.item()
    yield _digits("double well: time of the jump", "0.0678", np.arccos(1 - 2 * stimulus / 5) / (2 * np.pi))
    for steps, time in ((10, "0.100"), (25, "0.080"), (100, "0.070")):
        yield _digits(f"double well: first node past it, h = {1 / steps}", time, _past_jump(steps).t.item())

    cube = OSCILLATING.refined
    share = float((cube.energy_defect * cube.steps / BOUND).max(skipna=False))
    yield _at_most("oscillating: largest defect / (C h)", "<= 0.14", share, 0.14)
    plateau = float(cube.largest_error.sel(steps=slice(None, 1 / TAU)).min(skipna=False))
    yield Row("oscillating: least state error for h >= tau", "a plateau", f"{plateau:.3g}", plateau > 0.01)
    yield from _orders("oscillating, resolved", cube.sel(steps=slice(10 / TAU, None)))


TABLES = {
    "Table 1. The linear play operator, 4000 steps": linear,
    "Table 2. The double well, 4000 steps": double_well,
    "Table 3. The manufactured solution, 4000 steps": manufactured,
    "From the text and the figures": convergence,
}
