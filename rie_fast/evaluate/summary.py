"""The variables of a population, from sums over its cells: see `kernels/moments.py`."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from rie_fast.evaluate.tiles import Shape, Tile, Values
from rie_fast.formulas.batched import Batched
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.graph import Graph, Line, equal, less
from rie_fast.kernels.calls import Callee
from rie_fast.kernels.fields import Fields
from rie_fast.kernels.moments import MOMENTS, Sums, add_fields
from rie_fast.model.observables import Observable, Source
from rie_fast.model.outputs import Regime
from rie_fast.model.variables import Variable

DRIVE = {"t", "S", "ell"}
_REGIMES = (Regime.unmarked, Regime.reversible, Regime.locked_in)
_NO_FUNCTION, _NO_SOURCES = Callee.of(np.empty((0, 0))), np.empty(0, np.int64)
NO_SUMS = Sums(_NO_SOURCES, _NO_FUNCTION, _NO_SOURCES, np.empty(0, bool), np.empty((0, 0, 0), MOMENTS), 0)

Drive = Callable[[Values, Shape, set[str]], Mapping[str, Any]]  # see `Cells.drive`


class Quantity(NamedTuple):
    """What is summed: a variable of a single cell, or with a `code`, whether it has that value."""

    name: str
    mark: int | None
    code: int = 0


def _quantities(variable: Variable, marks: int) -> list[Quantity]:
    """For each mark in turn."""
    codes = _REGIMES if variable.source == "regime" and not variable.code else [variable.code]
    codes = [0] if variable.source == "switched" else codes  # it is its own share
    each = range(marks) if "mark" in variable.dims else [None]
    return [Quantity(variable.source, mark, code) for mark in each for code in codes]


class Group:
    """The quantities of the variables that are over time, or of those that are not. `varying` differ between cells."""

    def __init__(
        self, variables: Collection[Variable], observables: Mapping[str, Observable], varying: Collection[str],
        marks: int, timed: bool,
    ) -> None:  # fmt: skip
        graph, self._timed = Graph(), timed
        partial = {own: v.kind.only_at_jumps for v in variables for own in _quantities(v, marks)}
        self.direct = [own for own in partial if not own.code and own.name not in observables]
        self.quantities = [*self.direct, *(own for own in partial if own not in self.direct)]
        self.partial, self._leaves = np.array([partial[own] for own in self.quantities], bool), dict[Source, Line]()

        def leaf(name: str, mark: int | None = None) -> Line:
            source = Source("q_res" if name == "q" and not timed else name, mark)
            return self._leaves.setdefault(source, graph.leaf("variable", source))

        def result(name: str, mark: int | None, code: int) -> Line:
            if name == "n_jumps":
                return less(0.0, leaf(name), 1.0, 0.0)
            if code:
                return equal(leaf(name, mark), float(code), 1.0, 0.0)
            named = {used: leaf(*source) for used, source in observables[name].sources}
            named |= {used: leaf(f"#{used}") for used in observables[name].parameters if used in varying}
            return graph.read(observables[name], named, reciprocals=False)

        results = [result(*own) for own in self.quantities[len(self.direct) :]]
        self.function = Batched(list(self._leaves.values()), results) if results else None
        # The name of a parameter begins with #, since it may be that of a source too.
        self.sources = [*(Source(name, mark) for name, mark, _ in self.direct), *self._leaves]


def statistic(moments: np.ndarray, kind: str) -> np.ndarray:
    """The `mean`, the `sd`, or else the share, which is a mean that is rounded only once."""
    count, origin, total = moments["count"], moments["origin"], moments["total"]
    if kind == "sd":
        return np.sqrt(np.maximum(moments["squares"] / count - (total / count) ** 2, 0))
    return origin + total / count if kind == "mean" else (origin * count + total) / count


class Summary:
    """The sums of the points of a tile. `sources` are what it needs of an engine."""

    def __init__(
        self, variables: Mapping[str, Variable], groups: list[Group], tile: Tile, marks: int, times: int, drive: Drive
    ) -> None:
        self._variables, self._groups, self._tile, self._marks, self._drive = variables, groups, tile, marks, drive
        names = {source.name for group in groups for source in group.sources}
        self.sources, self._driven = {name for name in names - DRIVE if name[0] != "#"}, names & DRIVE
        self.only_the_mean_state = [(v.source, v.statistic) for v in variables.values()] == [("q", "mean")]
        sizes = zip(groups, (1, times), strict=True)
        self._moments = [np.zeros((math.prod(tile.shape), len(group.quantities), n), MOMENTS) for group, n in sizes]
        self._functions = [g.function.callee(tile.values, tile.shape) if g.function else _NO_FUNCTION for g in groups]

    def sums(self, fields: list[Any], cells: Values, count: int, engine: Mapping[str, Any]) -> tuple[Sums, Sums]:
        """Append what the sums need to the `fields`. For each source, the `engine` has its results or its row."""
        drive = self._drive(cells, (*self._tile.shape, count), self._driven) if self._driven else {}

        def place(name: str, mark: int | None) -> int:
            if name in drive:
                fields.append(drive[name][mark or 0] if name == "ell" else drive[name])
                fields[-1] = np.swapaxes(fields[-1][(None,) * (len(self._tile.shape) + 2 - fields[-1].ndim)], -1, -2)
            elif name[0] == "#":
                fields.append(cells[name[1:]])
            elif isinstance(engine[name], int):
                return ~engine[name]
            else:
                array = engine[name] if mark is None else engine[name][..., mark]
                fields.append(array.swapaxes(-1, -2) if name == "q" else array)
            return len(fields) - 1

        places = {source: place(*source) for source in dict.fromkeys(s for g in self._groups for s in g.sources)}
        found, states = [], engine["q"] if isinstance(engine.get("q"), int) else 0
        for group, function, moments in zip(self._groups, self._functions, self._moments, strict=True):
            sources, direct = np.array([places[s] for s in group.sources], np.int64), len(group.direct)
            found.append(Sums(sources[:direct], function, sources[direct:], group.partial, moments, states))
        return found[0], found[1]

    def add(self, cells: Values, count: int, results: Mapping[str, np.ndarray]) -> None:
        """Of cells that have been run."""
        fields: list[Any] = []
        sums = self.sums(fields, cells, count, results)
        if fields:  # there are none if only the status is wanted
            kernel(add_fields)(Fields.of(fields, self._tile.shape, count), sums)

    def conclude(self) -> dict[str, np.ndarray]:
        found = {}
        for name, variable in self._variables.items():
            timed = "t" in variable.dims
            own = [self._groups[timed].quantities.index(own) for own in _quantities(variable, self._marks)]
            moments = self._moments[timed][:, own[0] : own[0] + 1] if len(own) == 1 else self._moments[timed][:, own]
            values = statistic(moments, variable.statistic).swapaxes(1, 2)
            if variable.statistic == "commonest":  # a tie goes to the lower code
                shares = values.reshape(len(values), -1, len(_REGIMES) if name == "regime" else 1)
                values = np.array(_REGIMES)[shares.argmax(axis=-1)] if name == "regime" else shares > 0.5
            further = {"t": self._moments[1].shape[2], "mark": self._marks}
            found[name] = values.reshape(self._tile.shape + tuple(further[dim] for dim in variable.dims))
        return found
