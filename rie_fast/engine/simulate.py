"""One point of a study over time."""

from typing import Any

import numpy as np
import xarray as xr

from rie_fast.engine.census import warn_of_failures
from rie_fast.engine.coarse import warn_if_coarse
from rie_fast.engine.traps import warn_of_the_stimulus
from rie_fast.errors import StudyError
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.study import Study
from rie_fast.storage.contents import cube_attrs

_LONG_NAMES = {
    "S": "stimulus",
    "ell": "load",
    "q": "state",
    "force": "driving force",
    "energy": "stored energy",
}
_ACCOUNTS = ("work", "energy_change", "dissipation", "viscous_loss", "energy_defect", "n_jumps")


def simulate(study: Study, /, **point: Any) -> xr.Dataset:
    """The trajectory of one point: `S`, `ell`, `q`, `force`, `energy` and the running accounts, over `t`.

    `point` gives a value for each axis, on the grid or not, and may change any other parameter. With
    `steps = "exact"` the nodes are 4000 equal steps and the load's turning points. If the point fails, `status`
    says why and the variables are NaN from there on.
    """
    study = _one_point(study, point)
    warn_if_coarse(study)
    warn_of_the_stimulus(study)
    path, status = Model(study).trajectory()
    t = path["t"]
    path["energy_change"] = path["energy"] - path["energy"][0]
    if study.steps == "exact":
        path["work"] = path["energy_change"] + path["dissipation"] + path["viscous_loss"]
        del path["energy_defect"]
    else:
        power = (path["q"][:-1] * np.diff(path["ell"], axis=0)).reshape(len(t) - 1, -1).sum(axis=1)
        # Through an instant change the state is not frozen, and the balance holds with no defect.
        balance = np.diff(path["energy_change"] + path["dissipation"] + path["viscous_loss"])
        path["work"] = np.concatenate([[0.0], np.cumsum(np.where(np.diff(t) > 0, -power, balance))])
    path["n_jumps"] = np.nan_to_num(path["n_jumps"], nan=-1).astype(OUTPUTS["n_jumps"].dtype)

    attrs = {name: {"long_name": text} for name, text in _LONG_NAMES.items()}
    attrs |= {name: OUTPUTS[name].attrs for name in _ACCOUNTS if name in path}
    variables: dict[str, Any] = {name: (("t", "mark")[: path[name].ndim], path[name], attrs[name]) for name in attrs}
    variables["status"] = ((), np.int8(status), OUTPUTS["status"].attrs)
    coords: dict[str, Any] = {"t": ("t", t, {"long_name": "time"})}
    if study.marks:
        coords["mark"] = list(study.marks)
    warn_of_failures({Status(status): 1})
    return xr.Dataset(variables, coords, cube_attrs(study))


def _one_point(study: Study, point: dict[str, Any]) -> Study:
    if not isinstance(study, Study):
        raise StudyError("simulate takes a Study. For a file, use Study.from_file(path).")
    study = study.at(**point)
    if loose := [dim for dim, axis in study.axes.items() if len(axis) > 1]:
        example = ", ".join(f"{dim}={study.axes[dim][0].item()!r}" for dim in loose)
        raise StudyError(f"simulate runs one point, so it needs a value for {', '.join(loose)}, as in {example}.")
    return study.at(**{dim: axis[0] for dim, axis in study.axes.items()})
