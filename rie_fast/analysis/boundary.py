"""Where a discrete output changes along one axis, by bisection on the model."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.analysis.replay import Replay, check_points, mark_numbers, require_settings, time_numbers
from rie_fast.analysis.settings import settings
from rie_fast.analysis.slices import require
from rie_fast.engine.census import warn_of_failures
from rie_fast.errors import StudyError, suggest
from rie_fast.model.outputs import Output, Status
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study

MAX_POINTS = 10**7
_HALVINGS = 64
_FAILED = -1
_BRACKET = np.dtype([("line", int), ("low", float), ("high", float), ("below", int), ("above", int)])


def boundary(data: xr.Dataset, study: Study, along: str, var: str) -> xr.DataArray:
    _check(data, study, along, var)
    given = settings(data, study)
    order = np.argsort(given[along].values, kind="stable")
    axis, part = given[along].values[order].astype(float), data[[var, "status"]].compute().isel({along: order})
    kind = _discrete(study)[var]
    codes = _codes(part[var], kind).astype("float32").where((part["status"] == Status.ok) & part[var].notnull())
    codes = codes.fillna(_FAILED).transpose(..., along)
    lines = codes.isel({along: 0}, drop=True)
    grid = codes.values.reshape(lines.size, -1)
    model = _Model(study, given, lines, along, var)

    known = (grid != _FAILED) & np.isfinite(axis)
    line, at = np.nonzero((grid[:, :-1] != grid[:, 1:]) & known[:, :-1] & known[:, 1:])
    if line.size:  # the model may narrow a bracket only if it gives the values at both its ends
        ends = np.unravel_index(np.r_[line, line] * len(axis) + order[np.r_[at, at + 1]], codes.shape)
        check_points(data, study, dict(zip(codes.dims, ends, strict=True)))
    coarse = np.rec.fromarrays([line, axis[at], axis[at + 1], grid[line, at], grid[line, at + 1]], _BRACKET)
    brackets = _bisect(np.asarray(coarse), model)
    warn_of_failures(model.failures)

    found = _by_transition(brackets, lines.size, kind)
    return xr.DataArray(
        np.reshape(list(found.values()), (len(found), *lines.shape)),
        dims=("transition", *lines.dims),
        coords={"transition": np.array(list(found), dtype=str), **lines.coords},
        name=along,
        attrs=data[along].attrs,
    )


def _discrete(study: Study) -> dict[str, Output]:
    """The variables that have a boundary. A comparison, or a share of cells, counts as true above a half."""
    found = {}
    for name, variable in study.possible_variables(bool(study.times)).items():
        compared = name in study.observables and study.observables[name].yes_or_no
        if compared or variable.statistic == "share":
            found[name] = variable.kind._replace(dtype="bool")
        elif variable.kind.dtype != "float64" and name != "status":
            found[name] = variable.kind
    return found


def _codes(values: Any, kind: Output) -> Any:
    return values > 0.5 if kind.dtype == "bool" else values


def _check(data: xr.Dataset, study: Study, along: str, var: str) -> None:
    if var not in (discrete := _discrete(study)):
        raise StudyError(f"A boundary needs an output with discrete values, not '{var}'. {suggest(var, discrete)}")
    require(data, [var])
    given = settings(data, study)
    axes = [str(dim) for dim, size in data[var].sizes.items() if dim in study.parameters and dim in given and size > 1]
    if along not in axes:
        raise StudyError(f"'{along}' is not a parameter's axis here, so it cannot be bisected. {suggest(along, axes)}")
    if isinstance(stages := study.system.protocol, Stages) and along in study.sources(stages.repeat.names):
        raise StudyError(f"{along} counts the repeats, and has no values in between. Bisect along another axis.")
    require_settings(given, study)
    for name, values in given.items():
        if name != along and along in values.dims and (values != values.isel({along: 0})).any():
            raise StudyError(f"{name} has values only at the grid points of {along}. Give it as a formula of {along}.")
    if data[var].size > MAX_POINTS:
        raise StudyError(
            f"{data[var].size:,} points are past a boundary's limit of {MAX_POINTS:,}. Select a part, as with `.sel`."
        )


class _Model:
    """The output on any line of the cube, at any value of the parameter that runs along it."""

    def __init__(self, study: Study, given: dict[str, xr.Variable], lines: xr.DataArray, along: str, var: str) -> None:
        def on_lines(variable: xr.Variable) -> np.ndarray:
            variable = variable.isel({dim: 0 for dim in variable.dims if dim not in lines.dims})
            return variable.set_dims(lines.sizes).values.ravel()

        self.columns = {name: on_lines(variable) for name, variable in given.items() if name != along}
        self.places = []  # of each line along the variable's further dimensions
        for dim in study.possible_variables(bool(study.times))[var].dims:
            if dim not in lines.coords:
                raise StudyError(f"The selection has dropped the value of {dim}. Select without drop=True.")
            self.places.append((time_numbers if dim == "t" else mark_numbers)(on_lines(lines[dim].variable), study))
            if (self.places[-1] < 0).any():
                raise StudyError("These times are not the study's own. Find the boundary before you change them.")
        self.replay, self.along, self.var, self.kind = Replay(study, [var]), along, var, _discrete(study)[var]
        self.failures: Counter = Counter()

    def __call__(self, line: np.ndarray, values: np.ndarray) -> np.ndarray:
        columns = {name: column[line] for name, column in self.columns.items()} | {self.along: values}
        results = self.replay(columns, len(line))
        found = results[self.var][(np.arange(len(line)), *(places[line] for places in self.places))]
        ok = results["status"] == Status.ok
        self.failures.update(map(Status, results["status"][~ok].tolist()))
        return np.where(ok, _codes(found, self.kind).astype(int), _FAILED)


def _bisect(brackets: np.ndarray, model: _Model) -> np.ndarray:
    """Halve each bracket, and keep every half whose ends differ: so a third regime inside one is found too."""
    for _ in range(_HALVINGS):
        middle = brackets["low"] / 2 + brackets["high"] / 2
        wide = (brackets["low"] < middle) & (middle < brackets["high"])
        if not wide.any():
            break
        lower, upper = brackets[wide], brackets[wide]
        lower["high"] = upper["low"] = middle[wide]
        lower["above"] = upper["below"] = model(lower["line"], middle[wide])
        brackets = np.concatenate([brackets[~wide], lower, upper])
        below, above = brackets["below"], brackets["above"]
        brackets = brackets[(below != above) & (below != _FAILED) & (above != _FAILED)]
    return np.sort(brackets, order=["line", "low"])


def _by_transition(brackets: np.ndarray, lines: int, output: Output) -> dict[str, np.ndarray]:
    """A row for each kind of change. Its second occurrence on a line gets a row of its own, and so on."""

    def name(code: int) -> str:
        return output.codes(code).name if output.codes else str(np.dtype(output.dtype).type(code))

    rows: dict[str, np.ndarray] = {}
    seen: Counter = Counter()
    for line, low, high, below, above in brackets.tolist():
        seen[line, below, above] += 1
        count = seen[line, below, above]
        label = f"{name(below)}->{name(above)}" + (f" ({count})" if count > 1 else "")
        if label not in rows:
            rows[label] = np.full(lines, np.nan)
        rows[label][line] = low / 2 + high / 2
    return dict(sorted(rows.items()))
