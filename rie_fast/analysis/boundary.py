"""Where a discrete output changes along one axis, by bisection on the model."""

from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.analysis.slices import require
from rie_fast.engine.census import warn_of_failures
from rie_fast.engine.compute import compute_block
from rie_fast.errors import StudyError, suggest
from rie_fast.model.axes import Varying
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.study import Study

MAX_POINTS = 10**7
_DISCRETE = ("regime", "switched", "n_jumps")
_HALVINGS = 64
_BATCH = 2**16
_FAILED = -1
_BRACKET = np.dtype([("line", int), ("low", float), ("high", float), ("below", int), ("above", int)])


def boundary(data: xr.Dataset, study: Study, along: str, var: str) -> xr.DataArray:
    _check(data, study, along, var)
    data = data[[var, "status"]].compute().sortby(along)
    codes = data[var].astype("int32").where(data["status"] == Status.ok, _FAILED).transpose(..., along)
    lines = codes.isel({along: 0}, drop=True)
    grid, axis = codes.values.reshape(lines.size, -1), data[along].values

    known = (grid != _FAILED) & np.isfinite(axis)
    line, at = np.nonzero((grid[:, :-1] != grid[:, 1:]) & known[:, :-1] & known[:, 1:])
    coarse = np.rec.fromarrays([line, axis[at], axis[at + 1], grid[line, at], grid[line, at + 1]], _BRACKET)
    model = _Model(study, lines, along, var)
    brackets = _bisect(np.asarray(coarse), model)
    warn_of_failures(model.failures)

    found = _by_transition(brackets, lines.size, var)
    return xr.DataArray(
        np.reshape(list(found.values()), (len(found), *lines.shape)),
        dims=("transition", *lines.dims),
        coords={"transition": np.array(list(found), dtype=str), **lines.coords},
        name=along,
        attrs=data[along].attrs,
    )


def _check(data: xr.Dataset, study: Study, along: str, var: str) -> None:
    if var not in _DISCRETE:
        raise StudyError(f"A boundary needs an output with discrete values, not '{var}'. {suggest(var, _DISCRETE)}")
    require(data, [var])
    axes = [str(dim) for dim, size in data.sizes.items() if dim in study.parameters and size > 1]
    if along not in axes:
        raise StudyError(f"'{along}' is not a parameter's axis here, so it cannot be bisected. {suggest(along, axes)}")
    for name, value in study.parameters.items():
        if name != along and along in getattr(value, "dims", ()):
            raise StudyError(f"{name} has values only at the grid points of {along}. Give it as a formula of {along}.")
    if data[var].size > MAX_POINTS:
        raise StudyError(
            f"{data[var].size:,} points are past a boundary's limit of {MAX_POINTS:,}. Select a part, as with `.sel`."
        )


class _Model:
    """The output on any line of the cube, at any value of the parameter that runs along it."""

    def __init__(self, study: Study, lines: xr.DataArray, along: str, var: str) -> None:
        def on_lines(name: str) -> np.ndarray:
            if name not in lines.coords:
                raise StudyError(f"The selection has dropped the value of {name}. Select without drop=True.")
            return lines[name].broadcast_like(lines).transpose(*lines.dims).values.ravel()

        varying = [name for name, value in study.parameters.items() if isinstance(value, Varying) and name != along]
        self.parameters = {name: on_lines(name) for name in varying}
        self.keys = {key: on_lines(key) for key in ("solution", "steps") if key in study.dims}
        per_mark = study.marks and OUTPUTS[var].per_mark
        self.marks = np.array([study.marks.index(mark) for mark in on_lines("mark")]) if per_mark else None
        self.study, self.along, self.var = study, along, var
        self.failures: Counter = Counter()

    def __call__(self, line: np.ndarray, values: np.ndarray) -> np.ndarray:
        group = np.zeros(len(line), int)
        for labels in self.keys.values():
            group = group * len(line) + np.unique(labels[line], return_inverse=True)[1]
        codes = np.empty(len(line), int)
        for number in np.unique(group):
            members = np.flatnonzero(group == number)
            for start in range(0, len(members), _BATCH):
                part = members[start : start + _BATCH]
                codes[part] = self._compute(line[part], values[part])
        return codes

    def _compute(self, line: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Points that share their solution and steps, as the cases of one study."""
        columns = {name: column[line] for name, column in self.parameters.items()} | {self.along: values}
        keys: dict[str, Any] = {key: labels[line[0]].item() for key, labels in self.keys.items()}
        cases = {name: Varying(("case",), column) for name, column in columns.items()}
        results = compute_block(self.study.replace(parameters=cases, outputs=[self.var], **keys), (slice(None),))
        codes, ok = results[self.var].astype(int), results["status"] == Status.ok
        self.failures.update(map(Status, results["status"][~ok].tolist()))
        return np.where(ok, codes if self.marks is None else codes[np.arange(len(line)), self.marks[line]], _FAILED)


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


def _by_transition(brackets: np.ndarray, lines: int, var: str) -> dict[str, np.ndarray]:
    """A row for each kind of change. Its second occurrence on a line gets a row of its own, and so on."""
    output = OUTPUTS[var]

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
