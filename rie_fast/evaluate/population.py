"""Populations: the cells of some points, a batch at a time, summed as they are computed."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate import tiles
from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.summary import DRIVE, Group, Summary
from rie_fast.evaluate.tiles import Shape, Tile, Values, numbers
from rie_fast.evaluate.values import Completion, validity
from rie_fast.formulas.parse import Formula
from rie_fast.kernels.calls import LANES
from rie_fast.loading.shapes import SINCE
from rie_fast.model.observables import Observable
from rie_fast.model.outputs import Status
from rie_fast.model.population import Population
from rie_fast.model.study import Study
from rie_fast.model.variables import Variable

_BATCH_VALUES = 2**21  # of the results or the sums of a batch: enough to hide Python's share
_MOST_CELLS = 2**17  # in a batch whose results are held
_CELLS_AT_ONCE, _DRAWN_VALUES = 4096, 2**17  # in closed form: of one point, and of all that differ. These stay in cache


class _Plan(NamedTuple):
    """How some variables are found. It goes by what is fixed for every call."""

    formulas: Mapping[str, Formula]
    varying: set[str]  # the parameters that differ between cells
    own_loads: bool  # whether their loads do
    drawn_from: tuple[str, ...]  # the cells of two points differ only if one of these does
    loaded_by: tuple[str, ...]  # those, and what sets the loads if each cell has its own
    summed: dict[str, Variable]
    groups: list[Group]
    straight: list[str]  # observables that follow from the mean state


class Populations:
    def __init__(self, study: Study, population: Population, cells: Cells) -> None:
        self._study, self._population, self._cells = study, population, cells
        self._rules, self._loading = study.cell_rules(timed=False), {*study.system.loading_names, *study.since_names}
        self._plans: dict[tuple[Completion, tuple[str, ...], bool], _Plan] = {}

    def batches(
        self, values: Values, dims: int, formulas: Mapping[str, Formula], size: int
    ) -> Iterator[tuple[Values, int]]:
        """The values of at most `size` cells of each point, along a last dimension, and their number."""
        population, arrays = self._population, tiles.spans(values)
        centre = {name: value[..., None] if name in arrays else value for name, value in values.items()}
        varying = population.varying(formulas)
        rules = [rule for rule in self._rules if varying.intersection(rule.names)]
        for drawn in population.deviates():
            for start in range(0, drawn.shape[1], size):
                deviates = drawn[:, start : start + size]
                own = centre | population.scatter(centre, formulas, [row[(None,) * dims] for row in deviates])
                yield own | {"#valid": validity(own, rules, own["#valid"])}, deviates.shape[1]

    def _plan(self, formulas: Mapping[str, Formula], variables: Mapping[str, Variable]) -> _Plan:
        study, varying = self._study, self._population.varying(formulas)
        followed = (name for own, formula in formulas.items() if own in varying for name in formula.names)
        loading = self._loading if varying & self._loading else ()
        deviating = {variable.source for variable in variables.values() if variable.statistic == "sd"}
        straight = [
            name
            for name in variables.keys() & study.observables.keys() - deviating
            if variables[name].dims
            and not study.marks
            and _is_straight(study.observables[name], varying | {*(loading and DRIVE)})
        ]
        summed = {name: variable for name, variable in variables.items() if name not in (*straight, "status")}
        summed |= {"q": study.possible_variables(True)["q"]} if straight else {}
        groups = []
        for timed in (False, True):
            members = [variable for variable in summed.values() if ("t" in variable.dims) == timed]
            groups.append(Group(members, study.observables, varying, len(study.marks), timed))
        drawn_from = (*varying, *self._population.names, *followed)
        return _Plan(formulas, varying, bool(loading), drawn_from, (*drawn_from, *loading), summed, groups, straight)

    def __call__(
        self, values: Values, points: Shape, completion: Completion, variables: Mapping[str, Variable],
        times: np.ndarray | None,
    ) -> dict[str, np.ndarray]:  # fmt: skip
        """The variables of the points whose own values `completion` gave."""
        key = completion, tuple(variables), times is not None
        plan = self._plans.get(key) or self._plans.setdefault(key, self._plan(completion.formulas, variables))
        with np.errstate(all="ignore"):
            found = self._summed(values, points, plan, times, self._in_closed_form(values, plan))
            if (failed := found["status"] != Status.ok).any():
                found["status"][failed & ~np.asarray(values["#valid"])] = Status.invalid_parameters
                if count := int((left := found["status"] == Status.pending).sum()):
                    for name, array in self._summed(tiles.chosen(values, left), (count,), plan, times, False).items():
                        found[name][left] = array
                failed = found["status"] != Status.ok
                for name, variable in plan.summed.items():
                    found[name][failed] = variable.kind.fill
            if plan.straight:
                assert times is not None
                self._cells.observe(self._cells.timed(values, times), points, plan.straight, times, found, failed.any())
        return found

    def _in_closed_form(self, values: Values, plan: _Plan) -> bool:
        """The cells are then summed where they are computed. Otherwise their results pass through arrays."""
        sources, closed_form = {s.name for group in plan.groups for s in group.sources}, self._cells.engine.closed_form
        return closed_form is not None and closed_form.sums_cells(values, sources, plan.own_loads)

    def _summed(
        self, values: Values, points: Shape, plan: _Plan, times: np.ndarray | None, closed: bool
    ) -> dict[str, np.ndarray]:
        """A point that the closed forms leave has the status `pending`."""
        engine, marks, readings = self._cells.engine, len(self._study.marks), 0 if times is None else len(times)
        lengths, cells = {"t": readings, "mark": marks}, self._population.cells
        found = {n: np.empty(points + tuple(lengths[d] for d in v.dims), v.kind.dtype) for n, v in plan.summed.items()}
        found["status"] = np.full(points, Status.ok, np.int8)
        if not all(points):
            return found
        ends, over_time = (max(len(group.sources), len(group.quantities)) for group in plan.groups)
        budget = _BATCH_VALUES // (1 + ends + over_time * readings)
        # An engine shares work best along the first dimension, and a loading is the dearest thing to share.
        cells_first = plan.own_loads and not (engine.closed_form and self._study.system.only_holds)
        if closed:
            size = min(cells, _CELLS_AT_ONCE)
            whole, most = Tile.whole(values, points), _DRAWN_VALUES // size
            sharing = math.prod(whole.span(plan.loaded_by)) // math.prod(whole.span(plan.drawn_from))  # one draw
            limits = [(plan.drawn_from, most // sharing), (plan.loaded_by, most), (("#point",), max(budget // 4, 1))]
            limits += engine.closed_form.limits(values, times, plan.own_loads)
            if plan.own_loads:  # an observable may use each cell's own load, at every time
                limits.append((plan.loaded_by, _BATCH_VALUES // (size * max(readings, 1))))
        else:
            budget = min(max(budget, 1), _MOST_CELLS)
            limits = [(("#point",), budget // min(cells, LANES if cells_first else budget, budget))]

        def drive(own: Values, shape: Shape, wanted: set[str]) -> Mapping[str, Any]:
            return self._cells.drive(own, shape, times, wanted)

        if closed and times is not None and not plan.own_loads:
            values = self._cells.timed(values, times)
        for tile in Tile.whole({**values, "#point": numbers(points)}, points).cut(limits):
            summary, status = Summary(plan.summed, plan.groups, tile, marks, readings, drive), found["status"][tile.box]
            if not closed:  # the sums are the same to the bit for any whole number of LANES
                size = budget // math.prod(tile.shape)
                size = cells if cells <= size else size // LANES * LANES or size
            for own, count in self.batches(tile.values, len(points), plan.formulas, size):
                own = own if times is None or SINCE in own else self._cells.timed(own, times)
                read = times if "q" in summary.sources else None
                if closed:
                    sure = engine.closed_form.add(tile, own, count, read, summary, plan.own_loads)
                    np.copyto(status, np.int8(Status.pending), where=np.logical_not(sure))
                else:
                    results = self._run(own, (*tile.shape, count), summary.sources, read, cells_first)
                    summary.add(own, count, results)
                    np.maximum(status, results["status"].max(axis=-1), out=status)
            for name, array in summary.conclude().items():
                found[name][tile.box] = array
        return found

    def _run(
        self, cells: Values, shape: Shape, outputs: Collection[str], times: np.ndarray | None, cells_first: bool
    ) -> dict[str, np.ndarray]:
        if not cells_first:
            return self._cells.run(cells, shape, outputs, times).arrays
        turned = {**cells, **{name: np.moveaxis(cells[name], -1, 0) for name in tiles.spans(cells)}}
        results = self._cells.run(turned, (shape[-1], *shape[:-1]), outputs, times)
        return {name: np.moveaxis(array, 0, len(shape) - 1) for name, array in results.arrays.items()}


def _is_straight(observable: Observable, varying: Collection[str]) -> bool:
    """Whether it is a + b·q, where a and b are the same in every cell. Then its mean is its value at the mean of q."""
    degrees: list[float] = []
    for op, value, args in observable.program:
        own = [degrees[i] for i in args]
        if op == "name":
            degrees.append(math.inf if value in varying else float(value == "q"))
        elif op in ("+", "-", "neg") or (op == "/" and not own[1]):
            degrees.append(max(own))
        else:
            degrees.append(sum(own) if op == "*" or not any(own) else math.inf)
    return degrees[-1] <= 1 and not observable.outputs
