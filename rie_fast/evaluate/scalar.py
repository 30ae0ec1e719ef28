"""Run the kernels for one mark. docs/architecture.md has a table of which driver takes which points."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from rie_fast.evaluate.closed_form import ClosedForm
from rie_fast.evaluate.courses import course_of
from rie_fast.evaluate.loads import Loader, Loads, Nodes
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.surveys import Surveyor
from rie_fast.evaluate.tiles import Shape, Tile, Values, chosen
from rie_fast.formulas.batched import stack
from rie_fast.formulas.cache import kernel
from rie_fast.kernels.exact.driver import integrate
from rie_fast.kernels.grid import Cursor
from rie_fast.kernels.results import PENDING
from rie_fast.kernels.scalar.lanes import ENOUGH_TO_SHARE, in_lanes
from rie_fast.kernels.scalar.layout import FRICTION, Landscapes, Points
from rie_fast.kernels.scalar.pending import list_pending
from rie_fast.kernels.scalar.readings import Route
from rie_fast.kernels.scalar.runs import by_runs
from rie_fast.kernels.scalar.smooth import Smooth
from rie_fast.kernels.scalar.stepping import TRACED, step_by_step
from rie_fast.kernels.scalar.table import Room
from rie_fast.loading.shapes import NO_READINGS
from rie_fast.model.outputs import OUTPUTS, Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

_TILE_COLUMNS = 2**15  # of the tables of loadings and of frictions
_FEWEST_NODES_A_RUN = 16  # on average. A noisier load is quicker in lanes, unless it has no more runs than this
_DIAGNOSTICS = {name for name, output in OUTPUTS.items() if output.needs == "newton"}
_NO_TRACE = np.empty((0, 0, 0))

Surveys = Callable[[Surveyor], Landscapes]


class ScalarEngine:
    """With `plain`, every point takes every step by itself."""

    def __init__(self, system: System, search: Mapping[str, float], plain: bool, nodes: Nodes) -> None:
        self.system, self.load, self._plain = system, Loader(system, nodes), plain
        self._shortcuts = not plain and not nodes.parts
        self.closed_form = ClosedForm(system, self.load) if self._shortcuts and ClosedForm.serves(system) else None
        self._survey = Surveyor(system, search, smooth="newton" in system.features)
        self._smooth_survey = self._survey if self._survey.smooth else Surveyor(system, search, smooth=True)

    def run(self, values: Values, points: Shape, results: Results, times: np.ndarray | None, effort: int = 0) -> None:
        """Fill the results. Each driver in turn takes those of the points still pending that it can."""
        if self.closed_form and self.system.only_holds:
            self.closed_form.store(values, points, results, times)
            if not (results.status == PENDING).any():
                return
        else:
            results.status[:] = PENDING
        rigid = not (_DIAGNOSTICS & results.arrays.keys() or np.any(values["epsilon"]))
        if self.system.only_holds and self._shortcuts and rigid:
            values = {**values, "steps": "exact"}  # nothing moves within a hold, so its steps would change no bit
        names, whole = self._survey.names, Tile.whole(values, points)
        limits = (
            (names, self._survey.most(effort)),
            *self.load.limits(values, times),
            (self.load.names[times is not None], _TILE_COLUMNS),
            (FRICTION, _TILE_COLUMNS),
        )
        dims = whole.dims(names)
        for _, alike in groupby(whole.cut(limits), lambda tile: [tile.box[d] for d in dims]):
            surveys = None
            for tile in alike:
                surveys = surveys or cache(partial(_surveyed, tile, effort))
                self._run_tile(_Job(self.system, tile, surveys, self._loads(tile, results, times), results))
        if self._survey.searches and not effort:
            self._search_further(values, points, results, times)

    def _counted(self, results: Results) -> bool:
        """Whether a defect is wanted. Rate-independent holds have none."""
        return bool({"work", "energy_defect"} & results.arrays.keys()) and not self.system.only_holds

    def _loads(self, tile: Tile, results: Results, times: np.ndarray | None) -> Loads:
        viscous = np.asarray(tile.values["epsilon"]) > 0
        timed = viscous.any() if np.all(tile.values["steps"] == "exact") else viscous.all()
        return self.load(tile, times, sparse=not (self._plain or timed or self._counted(results)))

    def _run_tile(self, job: "_Job") -> None:
        results, survey = job.results, self._survey
        diagnosed = _DIAGNOSTICS & results.arrays.keys() if survey.smooth else set()
        everyone = job.pending(survey) if diagnosed else None
        if not (self._plain or np.all(job.tile.values["epsilon"])):
            job.by_runs(survey, results.status, results.addresses, self._counted(results), self._most_runs(job))
        if (results.arrays["status"][job.tile.box] == PENDING).any():
            left = results.status.copy() if job.times and not np.all(job.tile.values["epsilon"]) else None
            self._follow_the_clock(job, job.pending(survey), results.addresses, survey.kind)
            if left is not None:  # only the runs can read a rate-independent state between nodes
                job.by_runs(survey, left, results.only(["q"]), False, job.room.row)
        results.locate_jumps(job.grid(), job.tile.first, job.loadings)
        if everyone is not None:  # the other drivers solve many steps at once, so iterations get a pass of their own
            everyone = everyone[~job.viscous(everyone)] if job.loadings.exact else everyone
            job = job.unread()
            self._follow_the_clock(job, everyone, results.only(diagnosed), Smooth(confirming=True))

    def _most_runs(self, job: "_Job") -> int:
        """It does not go by the nodes of stages, as their number depends on the other points of the tile."""
        protocol, nodes = self.system.protocol, job.loadings.shapes.shape[1]
        if job.loadings.exact or self.system.only_holds:
            return nodes
        instants = protocol.holds if isinstance(protocol, Stages) else np.isinf(job.loadings.rates).any()
        if instants and self._counted(job.results):
            return -1  # the runs would give an instant change a defect
        nodes = int(np.max(job.tile.values["steps"])) if isinstance(protocol, Stages) else nodes
        return _FEWEST_NODES_A_RUN + nodes // _FEWEST_NODES_A_RUN

    def _follow_the_clock(
        self, job: "_Job", cursors: np.ndarray, addresses: np.ndarray, kind: Any, trace: np.ndarray = _NO_TRACE
    ) -> None:
        if job.loadings.exact and (viscous := job.viscous(cursors)).any():
            points, course = job.points(self._smooth_survey, addresses), course_of(self.system, job.tile, job.loads)
            kernel(integrate)(Smooth(), points, cursors[viscous], course, trace)
            cursors = cursors[~viscous]
        if len(cursors):
            arguments = kind, job.points(self._survey, addresses), cursors, job.loadings, job.loads.readings, job.room
            if self._plain or job.loadings.exact or trace.size:
                kernel(step_by_step)(*arguments, trace)
            else:
                kernel(in_lanes)(*arguments)

    def _search_further(self, values: Values, points: Shape, results: Results, times: np.ndarray | None) -> None:
        lost = results.arrays["status"] == Status.search_exhausted
        if count := int(lost.sum()):
            again = Results(results.arrays, (count,), 0, 0 if times is None else len(times))
            self.run(chosen(values, lost), (count,), again, times, effort=1)
            for name, array in again.arrays.items():
                results.arrays[name][lost] = array

    def trace(self, tile: Tile, effort: int = 0) -> tuple[dict[str, np.ndarray], Loads, np.ndarray]:
        """Some points at every node, their loads, and their statuses."""
        results, loads = Results((), tile.shape, 0), self.load(tile, None)
        results.status[:] = PENDING
        job = _Job(self.system, tile, cache(partial(_surveyed, tile, effort)), loads, results)
        trace = np.full((len(TRACED), len(results.status), job.loadings.shapes.shape[1]), np.nan)
        self._follow_the_clock(job, job.pending(self._survey), results.addresses, self._survey.kind, trace)
        if (results.status == Status.search_exhausted).any() and not effort:
            return self.trace(tile, effort=1)
        return dict(zip(TRACED, trace, strict=True)), loads, results.status


def _surveyed(tile: Tile, effort: int, surveyor: Surveyor) -> Landscapes:
    return surveyor(tile.values, tile.span(surveyor.names), effort)


class _Job:
    """A tile, with the tables that all drivers take."""

    def __init__(self, system: System, tile: Tile, surveys: Surveys, loads: Loads, results: Results) -> None:
        self.system, self.tile, self.surveys, self.loads, self.results = system, tile, surveys, loads, results
        (self.loadings,), self.times = loads.of_marks, loads.readings.nodes.shape[1]
        self.room = Room.of(self.loadings.shapes.shape[1], "newton" in system.features)
        self._shapes = loads.shape, tile.span(system.survey_names), tile.span(FRICTION)
        self._frictions = stack([tile.values[name] for name in FRICTION], self._shapes[-1])

    def unread(self) -> "_Job":
        return _Job(self.system, self.tile, self.surveys, self.loads._replace(readings=NO_READINGS), self.results)

    def grid(self) -> np.ndarray:
        return self.tile.grid(*self._shapes)

    def points(self, surveyor: Surveyor, addresses: np.ndarray) -> Points:
        return Points(self.surveys(surveyor), self._frictions, addresses)

    def viscous(self, cursors: np.ndarray) -> np.ndarray:
        return self._frictions[FRICTION.index("epsilon"), cursors[:, -1]] > 0

    def by_runs(
        self, surveyor: Surveyor, statuses: np.ndarray, addresses: np.ndarray, counted: bool, most: int
    ) -> None:
        points, route = self.points(surveyor, addresses), Route.of(self.loads.readings, self.room.row)
        rest = self.loadings, route, self.room, counted and not self.loadings.exact, most
        kernel(by_runs)(surveyor.kind, points, self.grid(), self.tile.first, statuses, *rest)

    def pending(self, surveyor: Surveyor) -> np.ndarray:
        """The cursors of the pending points that can be run. The others get their status.

        Those that will move at the same times come together: they share a loading, or else have like thresholds.
        """
        cursors, table = np.empty((math.prod(self.tile.shape), len(Cursor._fields)), np.int64), self.loadings.table
        points = self.points(surveyor, self.results.addresses)
        count = kernel(list_pending)(points, self.grid(), self.tile.first, self.results.status, table, cursors)
        _, loading, _, friction = cursors[:count].T
        shared = count >= ENOUGH_TO_SHARE * table.shape[1]
        keys = loading if shared else self._frictions[FRICTION.index("rho"), friction]
        return cursors.take(keys.argsort(kind="stable"), axis=0) if (keys[1:] < keys[:-1]).any() else cursors[:count]
