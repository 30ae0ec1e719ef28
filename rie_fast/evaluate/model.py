"""`Model`: a study, prepared to be run at any values of its parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate.loads import check_times
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.tiles import Shape, Tile
from rie_fast.evaluate.values import Completion
from rie_fast.formulas import batched
from rie_fast.kernels.loads import SCALE
from rie_fast.loading.history import History, UnresolvedError
from rie_fast.loading.shapes import Shapes
from rie_fast.model import resolve
from rie_fast.model.loading import DEFAULT_STEPS, Record
from rie_fast.model.outputs import Status
from rie_fast.model.parameters import Rule
from rie_fast.model.study import Study


class Model:
    """Call it with arrays of parameters to get arrays of results. Threads may share one.

    outputs: the study's own by default.
    plain: take every step, with no shortcut.
    rules: what a point's values must satisfy, or else it fails. By default, all of the study's rules.
    """

    def __init__(
        self, study: Study, outputs: Iterable[str] | None = None, plain: bool = False, rules: list[Rule] | None = None
    ) -> None:
        self.system, self._rules = study.system, study.rules() if rules is None else rules
        exact = study.steps == "exact"
        self.outputs = study.outputs if outputs is None else resolve.resolve_outputs(list(outputs), self.system, exact)
        own = {name: study.parameters[name] for name in resolve.evaluation_order(study.parameters)}
        self._own: dict[str, Any] = own | {"solution": study.solution, "steps": study.steps}
        self._completions: dict[tuple[str, ...], Completion] = {}
        if study.marks:
            from rie_fast.evaluate.coupled import CoupledEngine as Engine
        else:
            from rie_fast.evaluate.scalar import ScalarEngine as Engine  # type: ignore[assignment]
        self._engine = Engine(self.system, study.search, plain)

    def __call__(
        self, given: Mapping[str, Any], times: Any = None, into: Mapping[str, np.ndarray] | None = None
    ) -> dict[str, np.ndarray]:
        """The outputs over the shape to which the `given` arrays broadcast, and then over any marks.

        given: parameters, `solution` or `steps`, in place of the study's. Formulas of them follow. All that the study
            varies must be given. Work is shared along the dimensions over which a value is broadcast, and best if
            those of the loading come first.
        times: adds the state `q` at these times, on a dimension before the marks.
        into: arrays that may be used for the results.

        A point's results do not depend on the other points.
        """
        values, shape = self._complete(given)
        points, order = shape or (1,), None
        if times is not None:
            times = np.asarray(times, float)
            check_times(self.system, values, times)
            order = np.argsort(times, kind="stable")
            times = times[order]
        results = Results(self.outputs, points, len(self.system.marks), 0 if times is None else len(times), into)
        with np.errstate(all="ignore"):
            if all(points) and self._engine.run(values, points, results, times):
                results.blank_failures()
        found = {name: results.arrays[name] for name in self.outputs}
        if order is not None:
            found["q"] = results.arrays["q"].take(np.argsort(order), len(points))
        return found if shape else {name: array[0, ...] for name, array in found.items()}

    def _complete(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], Shape]:
        names = tuple(given)
        if names not in self._completions:
            self._completions[names] = Completion(self._own, self._rules, names)
        return self._completions[names](given)

    def trajectory(self) -> tuple[dict[str, np.ndarray], int]:
        """The study's one point at every node: `t`, `S`, `ell`, `q`, its accounts so far, and the status.

        In the exact limit the nodes are equal steps and the turning points of the load.
        """
        values, _ = self._complete({})
        history, steps, shapes = History(self.system, values), values["steps"], None
        if isinstance(steps, int):
            t = history.time(np.arange(steps + 1) / steps)
        elif steps is None and isinstance(self.system.protocol, Record):
            t = self.system.protocol.t.copy()
        else:
            try:
                (u, S), status = history.outline(DEFAULT_STEPS), Status.ok
            except UnresolvedError:
                u, S, status = np.array([0.0, 1.0]), np.full(2, np.nan), Status.load_unresolved
            t, shapes = history.time(u), Shapes(S[None].copy(), np.full(1, status), np.empty(0))
        tile = Tile.whole(values, (1,))
        with np.errstate(all="ignore"):
            path, loads, status_code = self._engine.trace(tile, shapes)
        S = loads.of_marks[0].table[SCALE] * loads.of_marks[0].shapes  # the driver has made its one shape
        ell = np.stack([batched.values(load, "S")(values, 1, S)[0] for load in self.system.loads], axis=-1)
        return path | {"t": t, "S": S[0], "ell": ell if self.system.marks else ell[:, 0]}, status_code
