"""Single cells: their outputs, their state at some times, and their observables."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate.loads import Nodes
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.tiles import Shape, Tile, Values, contents, flat
from rie_fast.formulas.batched import evaluate
from rie_fast.loading import protocols
from rie_fast.loading.shapes import SINCE, shapes_at_times
from rie_fast.model.observables import Observable
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.study import Study
from rie_fast.model.system import System
from rie_fast.model.times import within


def engine_for(system: System, search: Mapping[str, float], plain: bool, nodes: Nodes) -> Any:
    if system.marks:
        from rie_fast.evaluate.coupled import CoupledEngine

        return CoupledEngine(system, search, plain, nodes)
    from rie_fast.evaluate.scalar import ScalarEngine

    return ScalarEngine(system, search, plain, nodes)


class Cells:
    """With `plain`, every cell takes every step."""

    def __init__(self, study: Study, plain: bool, nodes: Nodes) -> None:
        self.system, self._observables = study.system, study.observables
        self._since = study.times.since if study.times else None
        self._last_shapes: tuple[Any, Any] = None, None  # at the times: a fit asks for the same again and again
        self.engine = engine_for(self.system, study.search, plain, nodes)

    def __call__(
        self, values: Values, points: Shape, names: Collection[str], times: np.ndarray | None,
        into: Mapping[str, np.ndarray] | None = None,
    ) -> dict[str, np.ndarray]:  # fmt: skip
        """The named variables and the status. `times` rise."""
        sources = self._sources(names)
        read = times if "q" in (*names, *sources) else None
        wanted = {*names, *sources, *(["q_res"] if "q" in sources and read is None else [])}
        values = values if times is None else self.timed(values, times)
        with np.errstate(all="ignore"):
            results = self.run(values, points, wanted, read, into)
            return self.observe(values, points, names, times, results.arrays, results.failed)

    def run(
        self, values: Values, points: Shape, outputs: Collection[str], times: np.ndarray | None,
        into: Mapping[str, np.ndarray] | None = None,
    ) -> Results:  # fmt: skip
        """These outputs, and the state at any times, for which the values must be `timed`."""
        outputs = tuple(name for name in OUTPUTS if name in outputs)
        results = Results(outputs, points, len(self.system.marks), 0 if times is None else len(times), into)
        if all(points):
            self.engine.run(values, points, results, times)
            results.blank_failures()
        return results

    def _sources(self, names: Collection[str]) -> set[str]:
        named = (observable for name, observable in self._observables.items() if name in names)
        return {source.name for observable in named for _, source in observable.sources}

    def observe(
        self, values: Values, points: Shape, names: Collection[str], times: np.ndarray | None,
        found: dict[str, np.ndarray], failed: bool,
    ) -> dict[str, np.ndarray]:  # fmt: skip
        """Add the named observables to what was `found`. With times, the values must be `timed`."""
        if wanted := [name for name in self._observables if name in names]:
            drive = self.drive(values, points, times, self._sources(names)) if all(points) else None
            for name in wanted:
                found[name] = self._observe(self._observables[name], values, found, drive, points, times)
                if failed:
                    found[name][found["status"] != Status.ok] = np.nan
        return found

    def timed(self, values: Values, times: np.ndarray) -> dict[str, Any]:
        """With what is added to the times. A cell whose times lie outside its protocol is invalid."""
        since = self._since(values) if self._since else np.zeros(())
        inside = np.asarray(within(self.system, values, times[0], times[-1], since))
        valid = values["#valid"] if inside.all() else values["#valid"] & inside
        return {**values, SINCE: since if since.ndim else since.item(), "#valid": valid}

    def drive(self, values: Values, points: Shape, times: np.ndarray | None, wanted: set[str]) -> dict[str, Any]:
        """`t`, `S` and `ell` as far as they are wanted, with a last dimension for the times, or for the end."""
        system, found = self.system, {}
        if times is None and wanted & {"t", "S", "ell"}:
            values, times = {**values, SINCE: system.span(values)[1]}, np.zeros(1)
        if "t" in wanted:
            found["t"] = np.asarray(values[SINCE])[..., None] + times
        if wanted & {"S", "ell"}:
            assert times is not None
            names = (*system.protocol_names, SINCE)
            shape = Tile.whole(values, points).span(names)
            columns, (last_key, shapes) = flat(values, names, shape), self._last_shapes
            if (key := contents(columns, times)) != last_key:
                shapes = shapes_at_times(system, columns, math.prod(shape), times)
                self._last_shapes = key, shapes
            found["S"] = np.asarray(protocols.scale(system, values))[..., None] * shapes.reshape(*shape, -1)
        if "ell" in wanted:
            loading = {name: np.asarray(values[name])[..., None] for name in system.loading_names}
            found["ell"] = [evaluate(load, loading, {"S": found["S"]}) for load in system.loads]
        return found

    def _observe(
        self, observable: Observable, values: Values, found: Mapping[str, np.ndarray], drive: Mapping[str, Any] | None,
        points: Shape, times: np.ndarray | None,
    ) -> np.ndarray:  # fmt: skip
        """Everything gets a last dimension for the times, which is dropped if the observable has none."""
        over_time = times is not None and observable.timed
        shape = (*points, len(times) if times is not None and over_time else 1)
        if drive is None:
            return np.empty(shape if over_time else points)
        named = {name: np.asarray(values[name])[..., None] for name in observable.parameters}
        for name, (source, mark) in observable.sources:
            if source in drive:
                named[name] = drive[source][mark or 0] if source == "ell" else drive[source]
            else:
                array = found["q_res" if source == "q" and not over_time else source]
                named[name] = (array if mark is None else array[..., mark]).reshape(*points, -1)
        result = observable(named)
        if result.shape != shape or len(observable.program) == 1:  # a lone name must not share its source's memory
            result = np.broadcast_to(result, shape).copy()
        return result if over_time else result[..., 0]
