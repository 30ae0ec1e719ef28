"""How rows become calls of the model. Those with the same conditions share one run."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting import studies
from rie_fast.fitting.data import Data
from rie_fast.fitting.settings import Settings
from rie_fast.fitting.space import Space
from rie_fast.formulas.parse import Formula
from rie_fast.model.study import Study
from rie_fast.tables.cells import quote
from rie_fast.tables.labels import matches, spelt

_MOST_UNREAD = 2**14  # results that no row reads. Past this, it is cheaper to run conditions with other times apart


class Reading(NamedTuple):
    """Where one measured quantity's distinct readings lie among a block's results."""

    variable: str
    mark: int | None
    conditions: np.ndarray
    times: np.ndarray
    needs_a_jump: bool  # then it has no value without one, which is no failure


class Group(NamedTuple):
    """Rows of a block that have the same free values."""

    free: list[int]  # the place of each of the block's parameters among all free values
    sources: np.ndarray | slice  # of its readings among the block's
    places: np.ndarray | slice  # and among all


@dataclass(frozen=True, eq=False)
class Block:
    """Rows that one call of a model serves: their groups have the same formulas, conditions and times."""

    study: int
    free: tuple[str, ...]
    conditions: dict[str, np.ndarray]
    count: int  # of distinct conditions
    times: np.ndarray | None
    readings: list[Reading]
    groups: list[Group] = field(default_factory=list)


class Blocks:
    """`wanted` has the rows for each measured name. There is one study for each set of formulas that labels give,
    and for each sample of a table that holds its own stimulus.
    """

    def __init__(
        self, study: Study, settings: Settings, space: Space, data: Data, wanted: Mapping[str, np.ndarray]
    ) -> None:
        self.studies: list[Study] = []
        self.blocks: dict[Any, Block] = {}  # by all that their groups share
        self._measured = list(wanted)
        self._places = np.full((len(wanted), len(data.rows)), -1)
        self.size = 0
        for places, read in zip(self._places, wanted.values(), strict=True):
            places[read], self.size = self.size + np.arange(len(read)), self.size + len(read)
        self._set = {name: studies.condition_values(name, entry, data) for name, entry in settings.conditions.items()}
        owners = {name: _owners(name, space, data) for name in settings.free}

        def formulas(row: int) -> tuple[tuple[str, Any], ...]:
            return tuple((name, values[row]) for name, values in self._set.items() if isinstance(values[row], Formula))

        samples = np.zeros(len(data.rows), int) if data.samples is None else data.samples
        variants = _grouped(np.flatnonzero((self._places >= 0).any(0)), lambda row: (formulas(row), samples[row]))
        for (key, sample), rows in variants.items():
            self.studies.append(variant := studies.running(study, settings, data, dict(key), sample))
            numeric = [name for name in self._set if name in variant.parameters and name not in dict(key)]
            free = [name for name in owners if name in variant.parameters]
            _check_axes(variant, {*numeric, *free})
            for own, group in _grouped(rows, lambda row, free=free: tuple(owners[n][row] for n in free)).items():
                for part in self._sharing_times(variant, group, numeric, data):
                    self._add_group(dict(zip(free, own, strict=True)), numeric, part, data)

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

    def _add_group(self, free: dict[str, int], numeric: list[str], rows: list[int], data: Data) -> None:
        table = np.array([*map(self._key(numeric), rows)], float).reshape(len(rows), len(numeric))
        distinct, condition = np.unique(table, axis=0, return_inverse=True)
        times, time = (None, 0 * condition) if data.times is None else np.unique(data.times[rows], return_inverse=True)
        places, study, number = self._places[:, rows], self.studies[-1], len(self.studies) - 1
        readings, sources = list[Reading](), []
        for name, own in zip(self._measured, places, strict=True):
            pairs = np.array([condition.ravel()[own >= 0], time.ravel()[own >= 0]])
            pairs, source = np.unique(pairs, axis=1, return_inverse=True)
            sources.append(sum(len(reading.times) for reading in readings) + source.ravel())
            variable, mark = studies.variable_of(name, study)
            needs_a_jump = study.possible_variables(True)[variable].kind.only_at_jumps
            readings.append(Reading(variable, mark, pairs[0], pairs[1], needs_a_jump))
        shared = [distinct, times, *(array for reading in readings for array in (reading.conditions, reading.times))]
        key = number, *(None if array is None else array.tobytes() for array in shared)
        conditions = {name: values[:, None].copy() for name, values in zip(numeric, distinct.T, strict=True)}
        block = self.blocks.setdefault(key, Block(number, tuple(free), conditions, len(distinct), times, readings))
        group = Group(list(free.values()), _compact(np.concatenate(sources)), _compact(places[places >= 0]))
        block.groups.append(group)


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
