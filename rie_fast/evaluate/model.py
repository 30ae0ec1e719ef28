"""`Model`: a study, prepared to be run at any values of its parameters."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.evaluate import paths
from rie_fast.evaluate.cells import Cells, engine_for
from rie_fast.evaluate.loads import Nodes
from rie_fast.evaluate.population import Populations
from rie_fast.evaluate.tiles import Values
from rie_fast.evaluate.values import Completion
from rie_fast.model import resolve, variables
from rie_fast.model.parameters import Rule
from rie_fast.model.schema import MAX_CELLS
from rie_fast.model.study import Study
from rie_fast.model.variables import Variable

_CELLS_AT_ONCE = 2**16
_TRACED_NODES = 2**18  # of all the cells whose trajectories are held at once


class Model:
    """Call it with arrays of parameters to get arrays of results. Threads may share one.

    outputs: any of the variables that the study can give. By default, those of its cube.
    plain: take every step, with no shortcut.
    rules: what a point's values must satisfy, or else it fails. By default, all of the study's rules.
    cells: at most so many, in place of those of the study's population. With 0, a point is the one cell that has its
        own values.
    parts: if not 0, refine the steps as `loads.Nodes` says.
    """

    def __init__(
        self, study: Study, outputs: Iterable[str] | None = None, plain: bool = False, rules: list[Rule] | None = None,
        cells: int = MAX_CELLS, parts: int = 0,
    ) -> None:  # fmt: skip
        self.system, self._rules = study.system, study.rules(timed=False) if rules is None else rules
        self._observables, self._times = study.observables, study.times.at if study.times else None
        self._cells, self._search, self._populations = Cells(study, plain, Nodes(parts)), study.search, None
        if study.population and cells:
            population = replace(study.population, cells=min(cells, study.population.cells))
            self._populations = Populations(study, population, self._cells)
        possible = [variables.of_one_cell(bool(study.marks), study.observables, timed) for timed in (False, True)]
        self._possible = [variables.of_a_population(single) for single in possible] if self._populations else possible
        if outputs is None:
            outputs = variables.in_a_cube(self._possible[bool(study.times)], study.outputs)
        names = [*outputs, "status"]
        resolve.resolve_outputs(names, self.system, study.steps == "exact", self._possible[True])
        self.outputs = tuple(name for name in self._possible[True] if name in names)
        self._variables: dict[tuple[bool, bool], dict[str, Variable]] = {}
        own = {name: study.parameters[name] for name in resolve.evaluation_order(study.parameters)}
        self._own: dict[str, Any] = own | {"solution": study.solution, "steps": study.steps}
        self._completions: dict[tuple[str, ...], Completion] = {}

    def __call__(
        self, given: Mapping[str, Any], times: Any = None, into: Mapping[str, np.ndarray] | None = None
    ) -> dict[str, np.ndarray]:
        """The outputs over the shape to which the `given` arrays broadcast, then over any times, and any marks.

        given: parameters, `solution` or `steps`, in place of the study's. Formulas of them follow. All that the study
            varies must be given. Work is shared along the dimensions over which a value is broadcast, and best if
            those of the loading come first.
        times: in place of the study's, and since the same moment. If no output is over time, they add the state `q`.
        into: arrays that may be used for the results.

        A point's results do not depend on the other points. One whose times lie outside its protocol fails.
        """
        completion = self._completion(tuple(given))
        values, shape = completion(given)
        points, wanted = shape or (1,), self._wanted(times is not None)
        rising, places = self._rising(times, wanted)
        if self._populations:
            found = self._populations(values, points, completion, wanted, rising)
        else:
            found = self._cells(values, points, wanted, rising, into if places is None else None)
        found = {name: found[name] for name in wanted}
        for name in (name for name in wanted if "t" in wanted[name].dims and places is not None):
            found[name] = found[name].take(places, len(points))
        return found if shape else {name: array[0, ...] for name, array in found.items()}

    def complete(self, given: Mapping[str, Any]) -> tuple[Values, tuple[int, ...]]:
        """All the values of the points, as the engines take them, and their shape."""
        return self._completion(tuple(given))(given)

    def _completion(self, names: tuple[str, ...]) -> Completion:
        if names not in self._completions:
            self._completions[names] = Completion(self._own, self._rules, names)
        return self._completions[names]

    def _wanted(self, times_given: bool) -> dict[str, Variable]:
        key = times_given, times_given or self._times is not None
        if key not in self._variables:
            possible = self._possible[key[1]]
            for name in set(self.outputs) - possible.keys():
                raise StudyError(f"'{name}' is the state over time, so give times.")
            added = times_given and not any("t" in possible[name].dims for name in self.outputs)
            self._variables[key] = {n: v for n, v in possible.items() if n in self.outputs or (added and n == "q")}
        return self._variables[key]

    def _rising(self, times: Any, wanted: Mapping[str, Variable]) -> tuple[Any, Any]:
        """The times in their order, if any are needed, and where each went, if any has moved."""
        if times is None and not (self._times is not None and any("t" in v.dims for v in wanted.values())):
            return None, None
        times = np.array(self._times if times is None else times, float)
        if times.ndim != 1 or not times.size or not np.isfinite(times).all():
            raise StudyError("times: give a flat list of finite times within the protocol.")
        if (times[1:] >= times[:-1]).all():
            return times, None
        order = np.argsort(times, kind="stable")
        return times[order], np.argsort(order)

    def each_cell(self, size: int = _CELLS_AT_ONCE) -> Iterator[tuple[Values, int]]:
        """The values of the cells of the study's one point, so many at a time, and their number."""
        assert self._populations
        completion = self._completion(())
        return self._populations.batches(completion({})[0], 0, completion.formulas, size)

    def trajectory(self, edge_steps: int = 0) -> tuple[dict[str, np.ndarray], int]:
        """The study's one point at every node, and its status: see `paths`. Observables over time come with it.

        In the exact limit the nodes are equal steps and the turning points of the load. A population has those of the
        cell with the point's own values. `edge_steps` are shared out among the instant changes of one mark's stages.
        """
        values, _ = self.complete({})
        nodes = Nodes(int(values["steps"] == "exact"), edge_steps, whole=True)
        engine = engine_for(self.system, self._search, False, nodes)
        timed = {name: observable for name, observable in self._observables.items() if observable.timed}
        with np.errstate(all="ignore"):
            own = paths.trace(self._cells, engine, values, 1, timed)
            if not self._populations:
                return own.of(0), own.status
            batches = self.each_cell(max(_TRACED_NODES // own.kept.size, 1))
            traced = ((paths.trace(self._cells, engine, cells, count, timed), count) for cells, count in batches)
            partial = [name for name in timed if self._possible[True][name].kind.only_at_jumps]
            return paths.average(own.of(0)["t"], traced, partial)
