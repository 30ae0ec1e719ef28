"""Populations: the cells of some points, a batch at a time, reduced as they are computed."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from rie_fast.evaluate import tiles
from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.means import Means, has_shortcut
from rie_fast.evaluate.summary import Summary
from rie_fast.evaluate.tiles import Shape, Tile, Values
from rie_fast.evaluate.values import Completion, validity
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.calls import WIDTH
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.model.variables import Variable

_BATCH_VALUES = 2**21  # of all the variables of a batch of cells: enough to hide Python's share, and still in cache
_MOST_CELLS = 2**17
_FEWEST_CELLS = 8 * WIDTH  # of a point in a batch, if it has so many


class Populations:
    def __init__(self, study: Study, cells: Cells) -> None:
        assert study.population
        self._population, self._cells, self._rules = study.population, cells, study.cell_rules(timed=False)
        self._loading = {*study.system.loading_names, *study.since_names}
        self._study = study
        self._shortcuts: dict[tuple[Completion, tuple[str, ...], bool], Means | None] = {}

    def batches(
        self, values: Values, dims: int, formulas: Mapping[str, Formula], size: int, first: bool = False
    ) -> Iterator[tuple[Values, int]]:
        """The values of at most `size` cells of each point, and their number. Their dimension is the last, or first."""
        population, axis = self._population, 0 if first else dims
        wider, arrays = (slice(None),) * axis + (None,), tiles.spans(values)
        centre = {name: value[wider] if name in arrays else value for name, value in values.items()}
        varying = population.varying(formulas)
        rules = [rule for rule in self._rules if varying.intersection(rule.names)]
        for drawn in population.deviates():
            for start in range(0, drawn.shape[1], size):
                deviates = drawn[:, start : start + size]
                rows = [row.reshape((1,) * axis + (-1,) + (1,) * (dims - axis)) for row in deviates]
                own = centre | population.scatter(centre, formulas, rows)
                yield own | {"#valid": validity(own, rules, own["#valid"])}, deviates.shape[1]

    def __call__(
        self, values: Values, points: Shape, completion: Completion, variables: Mapping[str, Variable],
        times: np.ndarray | None,
    ) -> dict[str, np.ndarray]:  # fmt: skip
        """The variables of the points whose own values `completion` gave."""
        key, formulas = (completion, tuple(variables), times is not None), completion.formulas
        if key not in self._shortcuts:
            possible = has_shortcut(self._study, completion, variables, times is not None)
            self._shortcuts[key] = Means(self._study, self._cells, completion, variables) if possible else None
        if (means := self._shortcuts[key]) is None or not all(points):
            return self._cell_by_cell(values, points, formulas, variables, times)
        found, sure = means(values, points, times, lambda own, size: self.batches(own, len(points), formulas, size))
        found["status"] = np.full(points, np.where(values["#valid"], Status.ok, Status.invalid_parameters), np.int8)
        if not sure.all():
            for name in variables.keys() - {"status"}:
                found[name][~sure] = np.nan
            if count := int((left := ~sure & values["#valid"]).sum()):
                again = self._cell_by_cell(tiles.chosen(values, left), (count,), formulas, variables, times)
                for name, array in again.items():
                    found[name][left] = array
        return found

    def _cell_by_cell(
        self, values: Values, points: Shape, formulas: Mapping[str, Formula], variables: Mapping[str, Variable],
        times: np.ndarray | None,
    ) -> dict[str, np.ndarray]:  # fmt: skip
        lengths = {"t": 0 if times is None else len(times), "mark": len(self._study.marks)}
        further = {name: tuple(lengths[dim] for dim in variable.dims) for name, variable in variables.items()}
        found = {name: np.empty(points + further[name], variable.kind.dtype) for name, variable in variables.items()}
        if not all(points):
            return found
        held = sum(math.prod(further[name]) for name, variable in variables.items() if variable.statistic != "sd")
        budget = max(min(_BATCH_VALUES // held, _MOST_CELLS), WIDTH)
        # Work is shared best along the first dimension, and a loading is the dearest thing to share.
        first = bool(self._loading & self._population.varying(formulas))
        most = budget // min(self._population.cells, _FEWEST_CELLS if first else budget, budget)
        whole, room = Tile.whole(values, points), {}  # type: ignore[var-annotated]
        for box in tiles.boxes(points, tiles.fit(points, range(len(points)), most)):
            tile = whole.part(box)
            size = max(budget // math.prod(tile.shape) // WIDTH * WIDTH, WIDTH)
            size = self._population.cells if self._population.cells <= budget // math.prod(tile.shape) else size
            summary = Summary(variables, tile.shape, first)
            for own, count in self.batches(tile.values, len(points), formulas, size, first):
                shape = (count, *tile.shape) if first else (*tile.shape, count)
                room, failed = self._cells(own, shape, summary.sources, times, room)
                summary.add(room, count, failed)
            for name, array in summary.conclude(self._population.cells).items():
                found[name][box] = array.reshape(tile.shape + further[name])
        return found
