"""Populations: the cells of some points, a batch at a time, reduced as they are computed."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate import tiles
from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.tiles import Shape, Tile, Values
from rie_fast.evaluate.values import validity
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.parse import Formula
from rie_fast.kernels import moments
from rie_fast.kernels.calls import WIDTH
from rie_fast.model.outputs import Regime, Status
from rie_fast.model.study import Study
from rie_fast.model.variables import Variable

_BATCH_VALUES = 2**21  # of all the variables of a batch of cells: enough to hide Python's share, and still in cache
_MOST_CELLS = 2**17
_FEWEST_CELLS = 8 * WIDTH  # of a point in a batch, if it has so many


class Populations:
    def __init__(self, study: Study, cells: Cells) -> None:
        assert study.population
        self._population, self._cells, self._rules = study.population, cells, study.cell_rules(timed=False)
        self._loading = {*study.system.loading_names, *(study.times.since.names if study.times else ())}
        self._marks = len(study.marks)

    def batches(
        self, values: Values, dims: int, formulas: Mapping[str, Formula], size: int, first: bool = False
    ) -> Iterator[tuple[Values, int]]:
        """The values of at most `size` cells of each point, and their number. Their dimension is the last, or first."""
        population, axis = self._population, 0 if first else dims
        centre = {name: np.expand_dims(value, axis) if np.ndim(value) else value for name, value in values.items()}
        varying = population.varying(formulas)
        rules = [rule for rule in self._rules if varying.intersection(rule.names)]
        for drawn in population.deviates():
            for start in range(0, drawn.shape[1], size):
                deviates = drawn[:, start : start + size]
                rows = [row.reshape((1,) * axis + (-1,) + (1,) * (dims - axis)) for row in deviates]
                own = centre | population.scatter(centre, formulas, rows)
                yield own | {"#valid": validity(own, rules, own["#valid"])}, deviates.shape[1]

    def __call__(
        self, values: Values, points: Shape, formulas: Mapping[str, Formula], variables: Mapping[str, Variable],
        times: np.ndarray | None,
    ) -> dict[str, np.ndarray]:  # fmt: skip
        """`formulas` are those that the values follow, each after the ones that it uses."""
        lengths = {"t": 0 if times is None else len(times), "mark": self._marks}
        further = {name: tuple(lengths[dim] for dim in variable.dims) for name, variable in variables.items()}
        found = {name: np.empty(points + further[name], variable.kind.dtype) for name, variable in variables.items()}
        if not all(points):
            return found
        held = sum(math.prod(further[name]) for name, variable in variables.items() if variable.statistic != "sd")
        budget = max(min(_BATCH_VALUES // held, _MOST_CELLS), _FEWEST_CELLS)
        # Work is shared best along the first dimension, and a loading is the dearest thing to share.
        first = bool(self._loading & self._population.varying(formulas))
        most = budget // min(self._population.cells, _FEWEST_CELLS if first else budget)
        whole, room = Tile.whole(values, points), {}  # type: ignore[var-annotated]
        for box in tiles.boxes(points, tiles.fit(points, range(len(points)), most)):
            tile = whole.part(box)
            size = max(budget // math.prod(tile.shape) // WIDTH * WIDTH, WIDTH)
            size = self._population.cells if self._population.cells <= budget // math.prod(tile.shape) else size
            summary = _Summary(variables, tile.shape, first)
            for own, count in self.batches(tile.values, len(points), formulas, size, first):
                shape = (count, *tile.shape) if first else (*tile.shape, count)
                room, failed = self._cells(own, shape, summary.sources, times, room)
                summary.add(room, count, failed)
            for name, array in summary.conclude(self._population.cells).items():
                found[name][box] = array.reshape(tile.shape + further[name])
        return found


class _Summary:
    """The running statistics of a box of points. The cells' dimension comes `first`, or else after the points'."""

    def __init__(self, variables: Mapping[str, Variable], points: Shape, first: bool) -> None:
        self._variables, self._axis = variables, 0 if first else len(points)
        self._outer = 1 if first else math.prod(points)
        self._averaged = {v.source: v.kind.only_at_jumps for v in variables.values() if v.statistic in ("mean", "sd")}
        self._counted = {(v.source, v.code) for v in variables.values() if v.statistic == "share"}
        self._counted |= {("switched", 1)} if "switched" in variables else set()
        self._counted |= {("regime", int(code)) for code in list(Regime)[1:] if "regime" in variables}
        # A first jump's load is at hand anyway, and says as well as their number whether a lone mark has jumped.
        self._jumped = "ell_jump" in self._averaged and not variables.get("ell_jump", variables["status"]).dims
        self._jumped &= "ell_jump" in variables
        self.sources = {*self._averaged, *(source for source, _ in self._counted), "status"}
        self.sources -= {"n_jumps"} if self._jumped and "n_jumps" not in self._averaged else set()
        self._sums: dict[str, np.ndarray] = {}
        self._counts: dict[tuple[str, int], Any] = dict.fromkeys(self._counted, 0)
        self._status = np.full(points, Status.ok, np.int8)

    def add(self, cells: Mapping[str, np.ndarray], count: int, failed: bool) -> None:
        for name in self._averaged:
            values = np.ascontiguousarray(cells[name], float).reshape(-1)
            if name not in self._sums:
                self._sums[name] = np.zeros((self._outer, moments.ROWS, WIDTH * values.size // (self._outer * count)))
            kernel(moments.accumulate)(values, count, self._sums[name])
        for source, code in self._counted:
            if source == "n_jumps":
                flags = cells["ell_jump"] == cells["ell_jump"] if self._jumped else cells[source] > 0
            else:
                flags = cells[source] if source == "switched" else cells[source] == code
            self._counts[source, code] += flags.view(np.uint8).sum(self._axis, np.uint32)
        if failed:
            self._status = np.maximum(self._status, cells["status"].max(self._axis))

    def conclude(self, cells: int) -> dict[str, np.ndarray]:
        averages, found = {}, {}
        for name, sums in self._sums.items():
            averages[name] = np.empty((2, sums.size // (moments.ROWS * WIDTH)))
            kernel(moments.conclude)(sums, 1 if self._averaged[name] else cells, *averages[name])
        for name, variable in self._variables.items():
            if variable.statistic in ("mean", "sd"):
                found[name] = averages[variable.source][int(variable.statistic == "sd")]
            elif variable.statistic == "share":
                found[name] = self._counts[variable.source, variable.code] / cells
            elif name == "switched":  # a tie goes to the lower code, here and below
                found[name] = 2 * self._counts[name, 1] > cells
            elif name == "regime":
                found[name] = 1 + np.argmax([self._counts[name, code] for code in list(Regime)[1:]], axis=0)
        failed = (self._status != Status.ok).ravel()
        for name in found if failed.any() else ():
            found[name] = found[name].reshape(len(failed), -1)
            found[name][failed] = self._variables[name].kind.fill
        return found | {"status": self._status}
