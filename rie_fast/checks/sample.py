"""The few points of a study that the checks run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rie_fast.evaluate.cells import engine_for
from rie_fast.evaluate.loads import Nodes
from rie_fast.evaluate.model import Model
from rie_fast.evaluate.results import Results
from rie_fast.formulas.parse import Formula, parse
from rie_fast.loading.shapes import node_count
from rie_fast.model.axes import Varying
from rie_fast.model.loading import DEFAULT_STEPS
from rie_fast.model.study import Study

Columns = Mapping[str, np.ndarray]
Found = dict[str, np.ndarray]  # some variables, each with a row for each point

MOST_POINTS = 64
FEW_CELLS = 8  # of a population: enough to see whether a point needs a closer look
_FEWEST_RUNS = 8  # they fill one pack, and so cost no more than one
_SHARE = 1 / 8  # of a study's own runs, which the checks may take besides MOST_POINTS
_KNOTS_A_RUN = 16  # an exact viscous run through so many costs about as much as a stepped one
_COUPLED_COST = 32  # in runs: coupled marks take their steps three times, and the points of a sample share no loads
_HELD = "the_held_stimulus"


class Sample:
    """`given` has a column for each value that the study varies, or that a fit sets. `times` are as in a `Model`.

    It keeps those of the points that are valid, and of those the first that the checks can afford. `total` is the
    number of points that they stand for.
    """

    def __init__(self, study: Study, given: Columns, times: np.ndarray | None, total: int) -> None:
        self.study, self.times, self.total = study, times, total
        self._model, self._runs = Model(study, ["q_res"], cells=0), dict[Any, Found]()
        values, shape = self._model.complete(given)
        kept = np.flatnonzero(np.broadcast_to(values["#valid"], shape or 1))[: self._affordable(values)]
        self.given, self.count = {name: column[kept] for name, column in given.items()}, len(kept)
        self.values = {name: value[kept] if np.ndim(value) else value for name, value in values.items()}

    @classmethod
    def of(cls, study: Study, times: np.ndarray | None = None, seed: int | None = 0) -> "Sample":
        index = dict(zip(study.dims, _spread(study, seed), strict=True))
        given = {dim: study.axes[dim][index[dim]] for dim in index if dim in ("solution", "steps")}
        for name, value in study.parameters.items():
            if isinstance(value, Varying):
                given[name] = value.values[tuple(index[dim] for dim in value.dims)]
        return cls(study, given, study.times.at if study.times and times is None else times, study.size)

    def _affordable(self, values: Mapping[str, Any]) -> int:
        """So that the checks never cost much beside the study itself."""
        system, steps = self.study.system, np.ravel(values["steps"])[0]
        cells = self.study.population.cells if self.study.population else 1
        free, cost = MOST_POINTS * min(DEFAULT_STEPS / steps if isinstance(steps, np.integer) else 1, 1), 1.0
        if system.marks:
            cost = _COUPLED_COST
        elif np.any(values["epsilon"]) and not isinstance(system.protocol, Formula):
            cost = max(node_count(system, "exact", values) / _KNOTS_A_RUN, 1)
        runs = max((free + _SHARE * self.total * cells) / cost, _FEWEST_RUNS)
        return min(int(runs / min(cells, FEW_CELLS)), MOST_POINTS)

    def column(self, name: str) -> np.ndarray:
        return np.broadcast_to(self.values[name], self.count)

    def where(self, row: int, lead: str) -> str:
        """The values that tell one point from the others, if there are any, after some leading words."""
        names = [name for name in self.given if name not in ("solution", "steps")]
        return lead * bool(names) + ", ".join(f"{name} = {self.given[name][row]:.6g}" for name in names)

    def run(self, cells: int, steps: Any = None, parts: int = 0, rows: Any = slice(None)) -> Found:
        """The states of some points and their losses, with a row for each. The arguments are as for a `Model`."""
        cells = cells if self.study.population else 0
        if (key := (cells, steps, parts, str(rows))) not in self._runs:
            outputs = [*_READ[self.times is None :], *(name for name in _IF_WANTED if name in self.study.outputs)]
            model = Model(self.study, outputs, cells=cells, parts=parts)
            given = {name: column[rows] for name, column in self.given.items()} | ({"steps": steps} if steps else {})
            given["solution"] = self.column("solution")[rows]  # so that the results have the points' dimension
            self._runs[key] = by_count(model, given, self.times)
        return self._runs[key]

    def settled(self, S: np.ndarray, starts: Columns | None = None) -> np.ndarray:
        """The state to which each point settles under a held stimulus, from q0 or from other `starts`."""
        values = {**self.values, _HELD: S, "T": self.values.get("T", 1.0), "steps": 1, **(starts or {})}
        values |= {"epsilon": 0.0, "#energetic": values["#energetic"] & (values["epsilon"] == 0)}  # as viscous ones do
        results = Results(["q_start"], (self.count,), len(self.study.marks))
        with np.errstate(all="ignore"):
            self._holding.run(values, (self.count,), results, None)
        results.blank_failures()
        return results.arrays["q_start"].reshape(self.count, -1)

    @cached_property
    def _holding(self) -> Any:
        return engine_for(replace(self.study.system, protocol=parse(_HELD)), self.study.search, False, Nodes())


_READ = ("q", "q_res", "q_max", "q_min", "dissipation")
_IF_WANTED = ("viscous_loss", "ell_jump")


def by_count(model: Model, given: Mapping[str, Any], times: np.ndarray | None) -> Found:
    """Points with the same count of steps share a call."""
    if np.ndim(given.get("steps", 0)) == 0:
        return model(given, times)
    groups = [np.flatnonzero(given["steps"] == count) for count in np.unique(given["steps"])]
    parts = [
        model({name: column[rows] for name, column in given.items()} | {"steps": given["steps"][rows[0]]}, times)
        for rows in groups
    ]
    order = np.argsort(np.concatenate(groups))
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def _spread(study: Study, seed: int | None) -> np.ndarray:
    """A row of positions for each dimension. Corners of the grid take turns with points that are spread over it."""
    if not study.dims:
        return np.empty((0, 1), int)
    rng = np.random.default_rng(seed)
    ends = {
        dim: {0, size - 1} if dim in ("solution", "steps") else set()
        for dim, size in zip(study.dims, study.shape, strict=True)
    }
    for value in (value for value in study.parameters.values() if isinstance(value, Varying)):
        for flat in (value.values.argmin(), value.values.argmax()):
            for dim, at in zip(value.dims, np.unravel_index(flat, value.values.shape), strict=True):
                ends[dim].add(int(at))
    counts = [len(own) for own in ends.values()]
    picks = np.unravel_index(rng.choice(math.prod(counts), min(math.prod(counts), MOST_POINTS), replace=False), counts)
    corners = np.array([np.array(sorted(own))[pick] for own, pick in zip(ends.values(), picks, strict=True)])
    spread = rng.choice(study.size, min(study.size, MOST_POINTS), replace=False)
    others = np.array(np.unravel_index(spread, study.shape))
    turns = np.argsort(np.r_[np.arange(corners.shape[1]), np.arange(others.shape[1])], kind="stable")
    return np.array([*dict.fromkeys(map(tuple, np.hstack([corners, others]).T[turns].tolist()))]).T
