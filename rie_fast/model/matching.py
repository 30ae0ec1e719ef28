"""Which points of one study have the results of points of another.

Two points have the same results if the model is the same, and so is every value that it feels. It does not matter
whether a value is fixed, lies on an axis, belongs to a scattered case or follows from a formula.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from rie_fast.formulas.parse import Formula
from rie_fast.model import identity
from rie_fast.model.axes import KEYS, describe
from rie_fast.model.study import Study

Index = tuple[Any, ...]  # a slice or an array of positions for each dimension

_MOST_COMPARED = 2 * 10**7  # combinations of values in one group


def _dims(study: Study, name: str) -> tuple[str, ...]:
    return tuple(dim for dim in study.dims if dim == name) if name in KEYS else study.dims_of([name])


def _values(study: Study, name: str, index: Index | None = None) -> np.ndarray:
    """As `Study.values`, and for `solution` and `steps` too."""
    if name not in KEYS:
        return study.values([name], index)[name]
    labels = np.atleast_1d(getattr(study, name)).astype(str)
    if name in study.dims and index:
        labels = labels[index[study.dims.index(name)]]
    return labels.reshape([-1 if dim == name else 1 for dim in study.dims])


def _found(known: np.ndarray, wanted: Any) -> tuple[np.ndarray, np.ndarray]:
    """The place of each wanted value among some that rise, and whether it is there."""
    places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
    return places, known[places] == wanted


class _Group:
    """Some values that vary together in the old study, over these of its dimensions. So they must match together."""

    def __init__(self, old: Study, names: list[str], dims: set[str]) -> None:
        self.old, self.names, self.dims = old, names, dims
        self.shape = tuple(len(old.axes[dim]) if dim in dims else 1 for dim in old.dims)

    @cached_property
    def _tables(self) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """For each name, its distinct values and the numbers of the combinations so far. Then a place for each."""
        tables, number = [], np.zeros(math.prod(self.shape), np.int64)
        for name in self.names:
            column = np.broadcast_to(_values(self.old, name), self.shape).ravel()
            values, own = np.unique(column, return_inverse=True)
            numbers, places, number = np.unique(number * len(values) + own, return_index=True, return_inverse=True)
            tables.append((values, numbers))
        return tables, places

    def find(self, new: Study, index: Index | None) -> tuple[np.ndarray, np.ndarray]:
        """Whether the old study has these values of some new points, and their flat place in `shape`."""
        (tables, places), number, there = self._tables, np.zeros((), np.int64), np.ones((), bool)
        for name, (values, numbers) in zip(self.names, tables, strict=True):
            own, has_value = _found(values, _values(new, name, index))
            number, has_combination = _found(numbers, number * len(values) + own)
            there = there & has_value & has_combination
        return there, places[number]


class Match:
    """From the points of a new study to those of an old one. It may be used only if there is no `obstacle`."""

    def __init__(self, old: Study, new: Study) -> None:
        self._old, self._new = old, new
        self._groups: list[_Group] = []
        self.obstacle = next(self._obstacles(), None)

    def _obstacles(self) -> Iterator[str]:
        old, new = self._old, self._new
        yield from identity.differences(old, new, self._model_keys())
        for name, variable in new.variables.items():
            if name not in old.variables or old.variables[name].dims != variable.dims:
                yield f"it has no variable {name}" + " of the whole run" * (
                    name in old.variables and "t" not in variable.dims
                )
        if new.times and old.times:
            if old.times.since != new.times.since:
                yield f"its times count from {old.times.since}, and those of this study from {new.times.since}"
            if {*old.times.at} != {*new.times.at}:  # each reading starts from the last, which shows in its last digits
                yield f"it has the times {describe(old.times.at)}, and this study has {describe(new.times.at)}"
        varied = {name for name, _ in new.population.vary} if new.population else set()
        for name in self._compared():
            if name not in KEYS and varied & ({*old.sources([name]), *new.sources([name])} - {name}):
                yield f"{name} follows another formula there, and so differs from cell to cell"
            self._add(name)
        for group in (group for group in self._groups if math.prod(group.shape) > _MOST_COMPARED):
            yield f"{', '.join(group.names)} is written in another way there, with too many values to compare"

    def _model_keys(self) -> set[str]:
        observables = (f"observable {name}" for name in self._new.observables if name in self._old.observables)
        return {"landscape", "marks", "dissipation", "protocol", "response", "search", "population", *observables}

    def _compared(self) -> Iterator[str]:
        """All that the model feels. In place of a formula that both studies have come the values that it uses."""
        old, new = self._old, self._new
        names = [*new.system.names, *new.reading_names, *(new.population.names if new.population else ())]
        yield from KEYS
        for name in names:
            if isinstance(formula := new.parameters[name], Formula) and formula == old.parameters[name]:
                names += (used for used in formula.names if used not in names)
            else:
                yield name

    def _add(self, name: str) -> None:
        dims = set(_dims(self._old, name))
        joined = [group for group in self._groups if group.dims & dims]
        names = [*(other for group in joined for other in group.names), name]
        group = _Group(self._old, names, dims.union(*(group.dims for group in joined)))
        self._groups = [*(other for other in self._groups if other not in joined), group]

    @property
    def values_to_sort(self) -> int:
        """Before the first point can be found."""
        return sum(math.prod(group.shape) * len(group.names) for group in self._groups)

    def no_overlap(self) -> str | None:
        """In words, some values of which the two studies have none in common. None if there may be some of each."""
        for group in self._groups:
            dims = {dim for name in group.names for dim in _dims(self._new, name)}
            if math.prod(len(self._new.axes[dim]) for dim in dims) > _MOST_COMPARED:
                continue
            if not group.find(self._new, None)[0].any():
                there, here = (
                    ", ".join(f"{name} = {describe(_values(study, name))}" for name in group.names)
                    for study in (self._old, self._new)
                )
                if there == here:
                    return f"its values of {', '.join(group.names)} differ from this study's in their last digits"
                return f"it has {there}, and this study has {here}"
        return None

    def find(self, index: Index) -> tuple[np.ndarray, list[np.ndarray]]:
        """Whether the old study has some new points, and their place along each of its dimensions. These broadcast."""
        there, places = np.ones((), bool), [np.zeros((), np.int64)] * len(self._old.dims)
        for group in self._groups:
            own, flat = group.find(self._new, index)
            there = there & own
            for d, place in enumerate(np.unravel_index(flat, group.shape) if group.dims else ()):
                places[d] = place if self._old.dims[d] in group.dims else places[d]
        return there, places

    @property
    def times(self) -> np.ndarray:
        """The place of each new time among the old ones."""
        old, new = (study.times.at if study.times else np.empty(0) for study in (self._old, self._new))
        order = np.argsort(old)
        return order[_found(old[order], new)[0]]
