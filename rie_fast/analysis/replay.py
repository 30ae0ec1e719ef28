"""Compute points of a cube again, and refuse to go on unless that gives the values in it."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.analysis.settings import KEYS, is_joined, missing, settings
from rie_fast.engine.verify import disagreements
from rie_fast.errors import StudyError
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import OUTPUTS, Output, Status
from rie_fast.model.study import Study
from rie_fast.storage.contents import stored_versions

# Each is a share of the value, and one of the point's largest output.
_ROUNDING = 1e-7, 1e-9  # between machines, versions and the solvers' own tolerances
_SINGLE = 1e-4, 1e-5  # a cube that was saved as float32, its coordinates too
_LANDING = 1e-2, 1e-2  # version 0.1.0 may end a coupled balanced-viscosity jump up to 6e-3 too far
_RULERS = ("q_max", "q_min")  # they give a point its size where its own outputs are all near zero
_SAMPLE = 32  # points along the dimensions that a caller leaves free
_BATCH = 2**16
_ADVICE = (
    "The data were joined, relabelled, reduced or edited, or another version computed them. Use the cube that "
    "first held this point, or `rie_fast.simulate` with its study."
)


class Replay:
    """Some outputs at scattered points, which need not share their `solution` or `steps`."""

    def __init__(self, study: Study, outputs: Iterable[str]) -> None:
        self._study, self._outputs = study, list(outputs)
        self._models: dict[tuple[Any, ...], Model] = {}

    def __call__(self, columns: Mapping[str, np.ndarray], count: int) -> dict[str, np.ndarray]:
        keys = [key for key in KEYS if key in columns]
        group = np.zeros(count, int)
        for key in keys:
            group = group * count + np.unique(columns[key], return_inverse=True)[1]
        found: dict[str, np.ndarray] = {}
        for number in np.unique(group):
            members = np.flatnonzero(group == number)
            model = self._model({key: columns[key][members[0]].item() for key in keys})
            for part in np.array_split(members, math.ceil(len(members) / _BATCH)):
                given = {name: column[part] for name, column in columns.items() if name not in keys}
                for name, values in model(given).items():
                    if name not in found:
                        found[name] = np.empty((count, *values.shape[bool(given) :]), values.dtype)
                    found[name][part] = values
        return found

    def _model(self, keys: dict[str, Any]) -> Model:
        if (key := tuple(keys.values())) not in self._models:
            self._models[key] = Model(self._study.replace(outputs=self._outputs, **keys), self._outputs)
        return self._models[key]


def mark_numbers(labels: np.ndarray, study: Study) -> np.ndarray:
    for label in set(labels.ravel().tolist()) - set(study.marks):
        raise StudyError(f"The study has no mark {label!r}. Give the marks their own names: {', '.join(study.marks)}.")
    return np.array([study.marks.index(label) for label in labels.ravel().tolist()], int)


def time_numbers(labels: np.ndarray, study: Study) -> np.ndarray:
    """Each label's place among the study's times, or -1."""
    assert study.times
    at = study.times.at.astype(labels.dtype if labels.dtype.kind == "f" else float)
    places = {time: place for place, time in enumerate(at.tolist())}
    return np.array([places.get(label, -1) for label in labels.ravel().tolist()], int)


def require_settings(known: Mapping[str, Any], study: Study) -> None:
    for name in missing(known, study):
        raise StudyError(
            f"The data do not give the value of {name}, so they cannot be computed again. Select without drop=True, "
            "and use the cube as it was before any reduction or renaming."
        )


def check_sample(data: xr.Dataset, study: Study) -> None:
    """Check every point of a small selection, or some spread over a large one."""
    sizes = {dim: size for dim, size in data.sizes.items() if dim != "mark" and dim in _outputs(data, study).dims}
    count = min(math.prod(sizes.values()), _SAMPLE)
    flat = np.linspace(0, math.prod(sizes.values()) - 1, count).round().astype(int)
    places = dict(zip(sizes, np.unravel_index(flat, tuple(sizes.values())), strict=True)) if sizes and count else {}
    if count and check_points(data, study, places):
        return
    if is_joined(data, study) or missing(settings(data, study), study):
        raise StudyError(f"There is no value here by which to tell that the study in the attributes applies. {_ADVICE}")


def _outputs(data: xr.Dataset, study: Study) -> xr.Dataset:
    """The variables that can be compared."""
    known = {"mark": "mark" in data.coords}
    if study.times:
        known["t"] = "t" in data.coords and -1 not in time_numbers(data["t"].values, study)
    unfit = ("newton", "steps") if study.steps == "exact" else ("newton",)
    possible = study.possible_variables(bool(study.times))
    names = [name for name, variable in possible.items() if name in data.data_vars and variable.kind.needs not in unfit]
    return data[[name for name in names if all(known[dim] for dim in possible[name].dims)]]


def check_points(data: xr.Dataset, study: Study, places: Mapping[Any, np.ndarray]) -> bool:
    """Refuse unless the study gives the values at these positions. False if they hold none."""
    count = max(map(len, places.values()), default=1)
    index = {dim: xr.Variable("#point", at) for dim, at in places.items()}

    def at_points(variable: xr.Variable) -> xr.Variable:
        variable = variable.isel({dim: index.get(dim, 0) for dim in variable.dims if dim != "mark"})
        return variable.set_dims({"#point": count, **variable.sizes}).transpose("#point", ...)

    outputs = _outputs(data, study).data_vars
    loaded = xr.Dataset({name: at_points(values.variable) for name, values in outputs.items()}).compute()
    stored = {str(name): loaded[name].values.astype(float).reshape(count, -1) for name in loaded}
    possible = study.possible_variables(bool(study.times))
    held = {name: _held(stored[name], possible[name].kind, stored.get("status")) for name in stored}
    if not any(where.any() for where in held.values()):
        return False
    known = settings(data, study)
    require_settings(known, study)
    columns = {name: at_points(variable).values for name, variable in known.items()}
    fresh = Replay(study, dict.fromkeys([*stored, *_RULERS]))(columns, count)
    for name in (name for name in fresh if "t" in possible[name].dims):
        fresh[name] = fresh[name][np.arange(count), time_numbers(at_points(data["t"].variable).values, study)]
    if study.marks and "mark" in data.coords:
        marks = mark_numbers(data["mark"].values, study)
        fresh = {name: values[:, marks] if values.ndim > 1 else values for name, values in fresh.items()}
    fresh = {name: values if name == "status" else values.reshape(count, -1) for name, values in fresh.items()}
    stored = {name: _aligned(values, held[name], fresh[name]) for name, values in stored.items()}

    viscous = study.steps == "exact" and Model(study).complete(columns)[0]["epsilon"] > 0

    def differ(tolerance: tuple[float, float], among: Any = True) -> str | None:
        for name, wrong in disagreements(study, fresh | stored, fresh, *tolerance, viscous).items():
            for at in map(tuple, np.argwhere((wrong.T & among).T)[:1]):
                where = ", ".join(f"{key}={column[at[0]]}" for key, column in columns.items())
                return (
                    f"{name}{where and f' at {where}'} is {stored[name][at]:.9g} here, but the study in the "
                    f"attributes gives {fresh[name][at]:.9g}."
                )
        return None

    landing = _may_overshoot(data, study, columns.get("solution", study.solution))
    _judge(differ(_tolerance(data), ~landing) or differ(_LANDING), differ(_tolerance(data)))
    return True


def _may_overshoot(data: xr.Dataset, study: Study, solution: Any) -> np.ndarray:
    """Where the data may hold the coupled jumps of version 0.1.0. A cube that was rebuilt names no version."""
    old = stored_versions(data.attrs)[0].get("rie-fast", "0.1.0") == "0.1.0"
    return np.asarray(solution == "balanced_viscosity") & (old and bool(study.marks))


def _held(values: np.ndarray, output: Output, status: np.ndarray | None) -> np.ndarray:
    """Where a variable has a value: not at a pending point, nor in a gap that `where` or a join has left."""
    if status is None:
        return ~np.isnan(values) & (values != output.fill)
    done = (status > Status.pending).any(axis=1, keepdims=True)
    if output.dtype != "float64":
        return done & ~np.isnan(values)
    return ~np.isnan(values) | (done & output.only_at_jumps)  # there NaN says that the point did not jump


def _aligned(stored: np.ndarray, held: np.ndarray, fresh: np.ndarray) -> np.ndarray:
    """Stored values in the shape of the fresh ones, which fill their gaps."""
    rows = fresh.reshape(len(fresh), -1)
    values = np.where(held, stored, rows)
    if values.size > fresh.size:  # `where` has spread the variable over the marks: the worst one stands for all
        values = np.take_along_axis(values, np.abs(values - rows).argmax(axis=1, keepdims=True), axis=1)
    return values.reshape(fresh.shape)


def _tolerance(data: xr.Dataset) -> tuple[float, float]:
    # `where` makes float32 of the small integers too, which loses nothing.
    exact = {name for name, output in OUTPUTS.items() if output.dtype != "float64"}
    single = any(variable.dtype == np.float32 for name, variable in data.variables.items() if name not in exact)
    return _SINGLE if single else _ROUNDING


def _judge(wrong: str | None, inexact: str | None) -> None:
    if wrong:
        raise StudyError(f"{wrong} {_ADVICE}")
    if inexact:
        warnings.warn(
            f"{inexact} An earlier version's coupled jumps differ by that much, and so does a study that is nearly "
            "the same. What follows is that of the study in the attributes: compute the cube again to be sure.",
            stacklevel=2,
        )


def check_path(path: xr.Dataset, study: Study) -> None:
    """Refuse a trajectory, or a part of one, that its study does not give."""
    names = [name for name in ("ell", "q") if name in path and "t" in path[name].dims]
    if not names or not path.sizes["t"] or (study.marks and "mark" not in path.coords):
        return  # no plot takes it
    for dim in {dim for name in names for dim in path[name].dims} - {"t", "mark"}:
        raise StudyError(f"These are several trajectories, along '{dim}'. Select one, as with `.isel({dim}=0)`.")
    fresh, _ = Model(study).trajectory()
    times = path["t"].values
    if times.dtype.kind not in "iuf":
        raise StudyError("The trajectory's t is no longer a number. Draw it with its own times.")
    nodes = np.searchsorted(fresh["t"][:-1] / 2 + fresh["t"][1:] / 2, times)
    if len(times) == len(fresh["t"]) and (np.diff(times) >= 0).all():  # a record's time may repeat
        nodes = np.arange(len(times))
    marks = mark_numbers(path["mark"].values, study) if study.marks else slice(None)

    def differ(tolerance: tuple[float, float]) -> str | None:
        for name in names:
            stored = path[name].transpose("t", ...).values.reshape(len(times), -1)
            whole = fresh[name].reshape(len(fresh["t"]), -1)[:, marks]
            floor = tolerance[1] * np.abs(np.nan_to_num(whole)).max()
            between = np.column_stack([np.interp(times, fresh["t"], column) for column in whole.T])  # as `interp` gives
            right = np.isclose(stored, whole[nodes], tolerance[0], floor) | np.isclose(
                stored, between, tolerance[0], floor
            )
            wrong = ~right & ~np.isnan(stored)
            for node, mark in np.argwhere(wrong)[:1]:
                return (
                    f"{name} at t={times[node]:g} is {stored[node, mark]:.9g} here, but the study in the attributes "
                    f"gives {whole[nodes[node], mark]:.9g}."
                )
        return None

    inexact = differ(_tolerance(path))
    _judge(differ(_LANDING) if _may_overshoot(path, study, study.solution) else inexact, inexact)
