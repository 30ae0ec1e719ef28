"""The values of the names in a design's formulas, at any free values, for every point of its grid."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from rie_fast.checks.sample import MOST_POINTS, Sample
from rie_fast.errors import StudyError, suggest
from rie_fast.evaluate.model import Model
from rie_fast.fitting import studies
from rie_fast.fitting.fitted import DRAW
from rie_fast.fitting.predictor import Piece
from rie_fast.model.axes import KEYS, Varying
from rie_fast.model.loading import Record
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.planning.settings import Reading, Settings

_RESULTS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class _Run:
    """Readings that one call of a model serves. Its arrays are over points, the values in `at`, and draws."""

    study: Study
    varied: dict[str, Varying]  # what it takes from the grid and the draws
    free: dict[str, int]  # the place of each free value that it uses
    at: dict[str, np.ndarray]
    times: np.ndarray | None
    readings: dict[str, tuple[str, int | None, int, int]]  # each one's variable, mark, place in `at` and in `times`
    parameters: list[str]  # those that a formula names


class Readings:
    """A row of `values` has the number of a point of the grid, and then the free values.

    The results are over those rows, the `names`, and the study's draws if any. They are NaN where the model fails.
    """

    def __init__(self, study: Study, settings: Settings, drawn: bool) -> None:
        self._free, self._models = list(settings.free), dict[int, Model]()
        self.draws = len(study.axes[DRAW]) if drawn else 1
        own = {*settings.free, *settings.readings, *settings.over}
        named = [name for name in settings.uses if name not in own]
        parameters = [name for name in named if name in study.parameters]
        readings = settings.readings | {name: Reading(of=name) for name in named if name not in parameters}
        keys = {name: f"design.readings.{name}" for name in settings.readings}
        keys = {name: keys.get(name) or settings.uses[name] for name in readings}

        alike: dict[Any, dict[str, Reading]] = defaultdict(dict)
        for name, reading in readings.items():
            numbers = _numbers_in(reading.at, study, keys[name])
            labels = tuple(item for item in sorted(reading.at.items()) if item[0] not in numbers)
            alike[labels, tuple(sorted(numbers)), reading.t is not None][name] = reading
        self._runs = [
            self._run(study, dict(labels), numbers, own, [], keys, settings)
            for (labels, numbers, _), own in alike.items()
        ]
        self._runs += [self._run(study, {}, (), {}, parameters, keys, settings)] if parameters else []
        self.names = [name for run in self._runs for name in (*run.readings, *run.parameters)]
        self.shown = list(readings)
        spanned = {dim for run in self._runs for value in run.varied.values() for dim in value.dims}
        self.axes = {dim: study.axes[dim] for dim in study.dims if dim in spanned and not (drawn and dim == DRAW)}
        self.axes |= {name: value.values for name, value in settings.over.items() if isinstance(value, Varying)}
        self.shape = tuple(len(axis) for axis in self.axes.values())
        self.used = {name for run in self._runs for name in run.free}

    def _run(
        self, study: Study, labels: dict[str, Any], numbers: tuple[str, ...], readings: dict[str, Reading],
        parameters: list[str], keys: Mapping[str, str], settings: Settings,
    ) -> _Run:  # fmt: skip
        key = keys[next(iter(readings))] if readings else "design"
        times = np.unique([reading.t for reading in readings.values() if reading.t is not None])
        try:
            study = _timed(study.at(**labels) if labels else study, bool(len(times))) if readings else study
        except StudyError as error:
            raise StudyError(f"{key}: {error}") from None
        rows = list(dict.fromkeys(tuple(own.at[name] for name in numbers) for own in readings.values())) or [()]
        found = {}
        for name, reading in readings.items():
            variable, mark = _variable(reading, study, keys[name], settings)
            time = 0 if reading.t is None else int(np.searchsorted(times, reading.t))
            found[name] = variable, mark, rows.index(tuple(reading.at[own] for own in numbers)), time
        at = {
            name: np.array(own, float)[None, :, None]
            for name, own in zip(numbers, zip(*rows, strict=True), strict=False)
        }
        felt = studies.felt_parameters(study, [own.of for own in readings.values()]) if readings else set()
        felt |= set(study.sources(parameters))
        varied = {name: Varying((name,), study.axes[name].copy()) for name in KEYS if name in study.dims}
        varied |= {name: own for name, own in study.parameters.items() if isinstance(own, Varying) and name not in at}
        # An axis that none of these readings feels must not make the grid larger.
        fixed = {name: np.asarray(own.values.flat[0]) for name, own in varied.items() if name not in (*felt, *KEYS)}
        at = {name: own for name, own in at.items() if name in study.parameters} | fixed
        free = {name: place for place, name in enumerate(self._free) if name in felt and name not in at}
        varied = {name: own for name, own in varied.items() if name not in (*fixed, *self._free)}
        return _Run(study, varied, free, at, times if len(times) else None, found, parameters)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_models": {}}

    def on_the_grid(self, value: Varying, points: np.ndarray) -> np.ndarray:
        """Its values at some points of the grid, over those, one place, and the draws."""
        draws, places = np.arange(self.draws)[None, None], self._places
        index = [places[dim][points][:, None, None] if dim in places else draws for dim in value.dims]
        return value.values[tuple(index)]

    @cached_property
    def _places(self) -> dict[str, np.ndarray]:
        """Of each point of the grid, along each axis."""
        return {dim: own.ravel() for dim, own in zip(self.axes, np.indices(self.shape), strict=True)}

    def _given(self, run: _Run, values: np.ndarray) -> dict[str, np.ndarray]:
        given = {name: self.on_the_grid(value, values[:, 0].astype(int)) for name, value in run.varied.items()}
        given |= {name: values[:, 1 + place, None, None].copy() for name, place in run.free.items()}
        return {"solution": np.full((1, 1, 1), np.ravel(run.study.solution)[0])} | given | run.at

    def _model(self, number: int) -> Model:
        if number not in self._models:
            run = self._runs[number]
            self._models[number] = Model(run.study, dict.fromkeys(own[0] for own in run.readings.values()))
        return self._models[number]

    def __call__(
        self, values: np.ndarray, share: Callable[[list[Piece]], list[np.ndarray]] | None = None
    ) -> np.ndarray:
        pieces = [Piece(number, values) for number in range(len(self._runs))]
        found = share(pieces) if share else [*map(self.compute, pieces)]
        return np.concatenate(found or [np.empty((len(values), 0, self.draws))], axis=1)

    def runs(self, piece: Piece) -> int:
        places = (own.size for own in self._runs[piece.block].at.values())
        return len(piece.values) * self.draws * max(places, default=1)

    def compute(self, piece: Piece) -> np.ndarray:
        run, model = self._runs[piece.block], self._model(piece.block)
        if len(piece.values) > 1 and self.runs(piece) * (1 if run.times is None else len(run.times)) > _RESULTS_AT_ONCE:
            return np.concatenate([self.compute(Piece(piece.block, half)) for half in np.array_split(piece.values, 2)])
        given, columns = self._given(run, piece.values), []
        found = model(given, times=run.times) if run.readings else {}
        for variable, mark, place, time in run.readings.values():
            array = found[variable] if mark is None else found[variable][..., mark]
            array, status = array if run.times is None else array[..., time], found["status"]
            place = min(place, status.shape[1] - 1)  # the values in `at` may make no difference
            columns.append(np.where(status[:, place] == Status.ok, array[:, place], np.nan))
        if run.parameters:
            completed, _ = model.complete(given)
            columns += [np.atleast_3d(completed[name])[:, 0] for name in run.parameters]
        return np.stack([np.broadcast_to(column, (len(piece.values), self.draws)) for column in columns], axis=1)

    def failures(self, values: np.ndarray) -> Iterator[tuple[str, Status, bool]]:
        """Where the model fails at these rows: a reading, the status, and whether it is only for the reading's time."""
        for number, run in enumerate(self._runs):
            given = self._given(run, values)
            for name, (*_, time) in run.readings.items():
                times = None if run.times is None else run.times[time : time + 1]
                status = self._model(number)(given, times=times)["status"]
                valid = np.broadcast_to(self._model(number).complete(given)[0]["#valid"], status.shape)
                for code, own in zip(status[status != Status.ok].tolist(), valid[status != Status.ok], strict=True):
                    yield name, Status(code), bool(own and times is not None and code == Status.invalid_parameters)

    def samples(self, values: np.ndarray) -> Iterator[Sample]:
        """For the checks: some of these rows, with the first draw."""
        values = values[np.random.default_rng(0).permutation(len(values))[:MOST_POINTS]]
        for run in (run for run in self._runs if run.readings):
            given = {name: own[..., :1] if own.ndim else own for name, own in self._given(run, values).items()}
            columns = dict(zip(given, (own.ravel() for own in np.broadcast_arrays(*given.values())), strict=True))
            yield Sample(run.study, columns, run.times, len(values))


def _numbers_in(at: Mapping[str, Any], study: Study, key: str) -> list[str]:
    """The parameters that `at` gives a value. The rest of it are labels of dimensions."""
    for name, value in at.items():
        if name not in (*study.parameters, *study.dims, "solution"):
            raise StudyError(
                f"{key}.at: '{name}' is not in this study. {suggest(name, [*study.parameters, *study.dims])}"
            )
        if name in study.parameters and isinstance(value, str):
            raise StudyError(f"{key}.at.{name}: give a number.")
    riding = {dim for name, own in study.parameters.items() for dim in getattr(own, "dims", ()) if dim != name}
    return [name for name in at if name in study.parameters and name not in riding]


def _timed(study: Study, timed: bool) -> Study:
    """With times or without. Each call brings its own, so any will do."""
    if timed == bool(study.times):
        return study
    start = study.system.protocol.t[0] if isinstance(study.system.protocol, Record) else 0.0
    return studies.completed(partial(study.replace, times=[start] if timed else None, outputs=None), {}, {})


def _variable(reading: Reading, study: Study, key: str, settings: Settings) -> tuple[str, int | None]:
    others = [*study.parameters, *settings.free, *settings.readings, *settings.over] * ("readings" not in key)
    variable, mark = studies.variable_of(reading.of, study, key, others)
    declared = study.possible_variables(True)[variable]
    if declared.statistic == "commonest":
        raise StudyError(f"{key}: in a population, {reading.of} is what most cells do. Use fraction_{reading.of}.")
    if reading.t is not None and "t" not in declared.dims:
        raise StudyError(f"{key}: {reading.of} describes the whole run, and does not change with time. Remove t.")
    return variable, mark
