"""One point of a study over time."""

from typing import Any

import numpy as np
import xarray as xr

from rie_fast import checks
from rie_fast.engine.census import warn_of_failures
from rie_fast.errors import StudyError
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.population import MAX_TRACED
from rie_fast.model.study import Study
from rie_fast.storage.contents import TRAJECTORY, cube_attrs

_LONG_NAMES = {
    "S": "stimulus",
    "ell": "load",
    "q": "state",
    "force": "driving force",
    "energy": "stored energy",
}
_MOST_CHECKED = 8192  # nodes, at which the error of the steps is measured
_ACCOUNTS = ("work", "energy_change", "dissipation", "viscous_loss", "energy_defect", "n_jumps")


def simulate(study: Study, /, **point: Any) -> xr.Dataset:
    """The trajectory of one point: `S`, `ell`, `q`, `force`, `energy` and the running accounts, over `t`.

    `point` gives a value for each axis, on the grid or not, and may change any other parameter. With
    `steps = "exact"` the nodes are 4000 equal steps and the load's turning points. Observables of the state, the load
    or the clock come with it. A population gives the mean over its cells of each, and its deviation with `_sd`. If the
    point fails, `status` says why and the variables are NaN from there on.
    """
    study = one_point(study, point, "simulate")
    if study.population and study.population.cells > MAX_TRACED:
        raise StudyError(
            f"A trajectory keeps every node of every cell, and {study.population.cells:,} are past its limit of "
            f"{MAX_TRACED:,}. Use fewer cells, or give the study `times` and sweep it."
        )
    path, status = Model(study).trajectory()
    since = study.times.since(study.values(study.since_names)).item() if study.times else 0.0
    read = path["t"][:: len(path["t"]) // _MOST_CHECKED + 1] - since
    checks.warn([checks.Sample.of(study, read)], checks.OF_A_TRAJECTORY)
    warn_of_failures({Status(status): 1})
    return as_trajectory(study, path, status)


def as_trajectory(study: Study, path: dict[str, np.ndarray], status: int) -> xr.Dataset:
    words = _LONG_NAMES | {name: OUTPUTS[name].long_name for name in _ACCOUNTS} | {n: n for n in study.observables}
    words = {name: text for name, text in words.items() if name in path}
    if study.population:
        kinds = (("", "mean"), ("_sd", "standard deviation of"))
        words = {name + suffix: f"{kind} {text}" for name, text in words.items() for suffix, kind in kinds}
    else:
        path = path | {"n_jumps": np.nan_to_num(path["n_jumps"], nan=-1).astype(OUTPUTS["n_jumps"].dtype)}
    variables: dict[str, Any] = {
        name: (("t", "mark")[: path[name].ndim], path[name], {"long_name": text}) for name, text in words.items()
    }
    variables["status"] = ((), np.int8(status), OUTPUTS["status"].attrs)
    coords: dict[str, Any] = {"t": ("t", path["t"], {"long_name": "time"})}
    if study.marks:
        coords["mark"] = list(study.marks)
    return xr.Dataset(variables, coords, cube_attrs(study) | ({TRAJECTORY: 1} if study.times else {}))


def one_point(study: Study, point: dict[str, Any], caller: str) -> Study:
    if not isinstance(study, Study):
        raise StudyError(f"{caller} takes a Study. For a file, use Study.from_file(path).")
    study = study.at(**point)
    if loose := [dim for dim, axis in study.axes.items() if len(axis) > 1]:
        example = ", ".join(f"{dim}={study.axes[dim][0].item()!r}" for dim in loose)
        raise StudyError(f"{caller} runs one point, so it needs a value for {', '.join(loose)}, as in {example}.")
    return study.at(**{dim: axis[0] for dim, axis in study.axes.items()})
