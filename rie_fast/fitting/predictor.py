"""From free values to a prediction of each reading. Rows with the same conditions share one run of the model."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.evaluate.model import Model
from rie_fast.fitting import studies
from rie_fast.fitting.data import Data, matches, spelt
from rie_fast.fitting.settings import Settings
from rie_fast.fitting.space import Space
from rie_fast.formulas.parse import Formula
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.tables.cells import quote

_RESULTS_AT_ONCE = 2**22
_MOST_UNREAD = 2**14  # results that no row reads. Past this, it is cheaper to run conditions with other times apart


class Reading(NamedTuple):
    """Where one measured quantity's readings lie among a block's results."""

    variable: str
    mark: int | None
    conditions: np.ndarray
    times: np.ndarray


@dataclass(frozen=True, eq=False)
class Block:
    """Rows that one call of a model serves: they have the same free values and formulas, and share their times."""

    study: int
    free: dict[str, int]  # each parameter's place among the free values
    conditions: dict[str, np.ndarray]
    count: int  # of distinct conditions
    times: np.ndarray | None
    readings: list[Reading]
    places: np.ndarray  # of its readings among all


class Piece(NamedTuple):
    block: int
    values: np.ndarray  # a row for each point, of the block's own free values


class Predictor:
    """`wanted` has the rows for each measured name. Their predictions follow each other along the last axis.

    A prediction is NaN where the model fails, and infinite where it has no value, as for a jump that does not happen.
    """

    def __init__(
        self, study: Study, settings: Settings, space: Space, data: Data, wanted: Mapping[str, np.ndarray]
    ) -> None:
        self.studies: list[Study] = []
        self._models: dict[int, Model] = {}
        self._blocks: list[Block] = []
        self._measured, self.size = list(wanted), sum(map(len, wanted.values()))
        self._places = np.full((len(wanted), len(data.rows)), -1)
        self._places[
            np.repeat(range(len(wanted)), [*map(len, wanted.values())]), np.concatenate([*wanted.values()])
        ] = np.arange(self.size)
        self._set = {name: studies.condition_values(name, entry, data) for name, entry in settings.conditions.items()}
        owners = {name: _owners(name, space, data) for name in settings.free}

        def formulas(row: int) -> tuple[tuple[str, Any], ...]:
            return tuple((name, values[row]) for name, values in self._set.items() if isinstance(values[row], Formula))

        for key, rows in _grouped(np.flatnonzero((self._places >= 0).any(0)), formulas).items():
            self.studies.append(variant := studies.running(study, settings, data, dict(key)))
            numeric = [name for name in self._set if name in variant.parameters and name not in dict(key)]
            free = [name for name in owners if name in variant.parameters]
            _check_axes(variant, {*numeric, *free})
            for own, group in _grouped(rows, lambda row, free=free: tuple(owners[n][row] for n in free)).items():
                for part in self._sharing_times(variant, group, numeric, data):
                    self._add_block(dict(zip(free, own, strict=True)), numeric, part, data)
        self._repeats = len({tuple(block.free.values()) for block in self._blocks}) > 1
        del self._set, self._places

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_models": {}}

    def _key(self, names: Iterable[str]) -> Callable[[int], tuple[Any, ...]]:
        columns = [self._set[name] for name in names]
        return lambda row: tuple(column[row] for column in columns)

    def _sharing_times(self, study: Study, rows: list[int], numeric: list[str], data: Data) -> list[list[int]]:
        """Rows may share their times if their protocols are equally long, or else if their times span the same."""
        if (times := data.times) is None or study.times is None:
            return [rows]
        timing = study.sources((*study.system.timing_names, *study.times.since.names))
        spans: dict[Any, list[int]] = defaultdict(list)
        for alike in _grouped(rows, self._key(name for name in numeric if name in timing)).values():
            spans[times[alike].min(), times[alike].max()] += alike
        parts = []
        for part in spans.values():
            runs = _grouped(part, self._key(numeric)).values()
            if len(runs) * len(set(times[part])) - len(part) <= max(_MOST_UNREAD, len(runs) ** 1.5):
                parts.append(part)
            else:
                apart = _grouped(runs, lambda run: np.unique(times[run]).tobytes())
                parts += [[row for run in alike for row in run] for alike in apart.values()]
        return parts

    def _add_block(self, free: dict[str, int], numeric: list[str], rows: list[int], data: Data) -> None:
        table = np.array([*map(self._key(numeric), rows)], float).reshape(len(rows), len(numeric))
        distinct, condition = np.unique(table, axis=0, return_inverse=True)
        times, time = (None, 0 * condition) if data.times is None else np.unique(data.times[rows], return_inverse=True)
        places, study = self._places[:, rows], self.studies[-1]
        readings = [
            Reading(*studies.variable_of(name, study), condition.ravel()[own >= 0], time.ravel()[own >= 0])
            for name, own in zip(self._measured, places, strict=True)
        ]
        conditions = {name: values[:, None].copy() for name, values in zip(numeric, distinct.T, strict=True)}
        number = len(self.studies) - 1
        self._blocks.append(Block(number, free, conditions, len(distinct), times, readings, places[places >= 0]))

    def __call__(
        self, values: np.ndarray, share: Callable[[list[Piece]], list[np.ndarray]] | None = None
    ) -> np.ndarray:
        """`values` has a row for each point. `share` computes the pieces elsewhere."""
        pieces, copies = [], []
        for number, block in enumerate(self._blocks):
            own, copy = values[:, list(block.free.values())], slice(None)
            if self._repeats:  # points that differ only in other groups' values are the same to this one
                firsts: dict[bytes, int] = {}
                first = [firsts.setdefault(point.tobytes(), index) for index, point in enumerate(own)]
                own, copy = own[list(firsts.values())], np.searchsorted(list(firsts.values()), first)  # type: ignore[assignment]
            pieces.append(Piece(number, own))
            copies.append(copy)
        predicted = np.empty((len(values), self.size))
        found = share(pieces) if share else map(self.compute, pieces)
        for block, copy, part in zip(self._blocks, copies, found, strict=True):
            predicted[:, _compact(block.places)] = part[copy]
        return predicted

    def runs(self, piece: Piece) -> int:
        return len(piece.values) * self._blocks[piece.block].count

    def compute(self, piece: Piece) -> np.ndarray:
        block = self._blocks[piece.block]
        most = max(_RESULTS_AT_ONCE // (block.count * (1 if block.times is None else len(block.times))), 1)
        if len(piece.values) > most:
            parts = (piece.values[start : start + most] for start in range(0, len(piece.values), most))
            return np.concatenate([self.compute(Piece(piece.block, part)) for part in parts])
        found, shape, columns = self._run(block, piece.values), (block.count, len(piece.values)), []
        failed = found["status"] != Status.ok
        for variable, mark, conditions, times in block.readings:
            array = found[variable] if mark is None else found[variable][..., mark]
            array = np.broadcast_to(array, (*shape, *array.shape[2:]))
            column = np.asarray(array[conditions] if array.ndim == 2 else array[conditions, :, times], float)
            if failed.any() or np.isnan(column.sum()):
                column = np.where(np.isnan(column), np.inf, column)
                column[np.broadcast_to(failed, shape)[conditions]] = np.nan
            columns.append(column)
        return (np.concatenate(columns) if len(columns) > 1 else columns[0]).T

    def _run(self, block: Block, values: np.ndarray) -> dict[str, np.ndarray]:
        if block.study not in self._models:
            outputs = dict.fromkeys(reading.variable for reading in block.readings)
            self._models[block.study] = Model(self.studies[block.study], outputs)
        given = block.conditions | {name: own[None].copy() for name, own in zip(block.free, values.T, strict=True)}
        given = given or {"solution": np.full((1, 1), self.studies[block.study].solution)}
        return self._models[block.study](given, times=block.times)

    def failures(self, values: np.ndarray) -> list[Status]:
        """Why the model fails at these points."""
        found = (self._run(block, values[:, list(block.free.values())])["status"] for block in self._blocks)
        return [Status(code) for status in found for code in status.ravel().tolist() if code != Status.ok]


def _compact(places: np.ndarray) -> np.ndarray | slice:
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places


def _grouped(items: Iterable[Any], key: Callable[..., Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def _owners(parameter: str, space: Space, data: Data) -> list[int]:
    """Which of the free values each row takes for a parameter."""
    own = space.of(parameter)
    if (column := space.unknowns[own[0]].by) is None:
        return own * len(data.rows)
    cells, found = data.rows[column].tolist(), {}
    labels: dict[Any, int] = {space.unknowns[index].label: index for index in own}
    for cell in dict.fromkeys(cells):
        hits = [labels[cell]] if cell in labels else [index for label, index in labels.items() if matches(cell, label)]
        if len(hits) != 1:
            raise data.fault(
                cells.index(cell),
                f"{parameter} was not fitted for {quote(spelt(cell))} in column {quote(column)}. Leave those rows out, "
                f"or correct the label. {suggest(spelt(cell), map(spelt, labels))}",
            )
        found[cell] = hits[0]
    return [found[cell] for cell in cells]


def _check_axes(study: Study, replaced: set[str]) -> None:
    for key in ("solution", "steps"):
        if isinstance(getattr(study, key), tuple):
            raise StudyError(f"{key}: a fit takes one, not an axis. Fit each in turn, and use rie.compare.")
    for name, value in study.parameters.items():
        if hasattr(value, "dims") and name not in replaced:
            raise StudyError(
                f"parameters.{name}: it is an axis, and the fit does not say which value a row has. "
                "Give it one value, or name it under [fit.conditions] or [fit.free]."
            )
