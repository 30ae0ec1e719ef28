"""A shortcut for fits: the means alone, of a population on the quadratic or the double well. No cell's state is kept.

Which points take it never depends on their neighbours. One that it cannot vouch for is left to the general engine,
which alone says why a point fails.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from rie_fast.evaluate import readouts
from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.loads import Loader
from rie_fast.evaluate.tiles import Shape, Tile, Values, flat, numbers
from rie_fast.evaluate.values import Completion
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.parse import Formula, parse
from rie_fast.kernels.calls import WIDTH
from rie_fast.kernels.means.fields import FURTHER, Fields
from rie_fast.kernels.means.holds import through_holds
from rie_fast.kernels.means.plays import Ladder
from rie_fast.kernels.means.readout import OWN, Readout
from rie_fast.kernels.means.runs import along_runs
from rie_fast.kernels.scalar.holds import Schedule
from rie_fast.kernels.scalar.readings import Route
from rie_fast.kernels.scalar.table import Room
from rie_fast.loading.turning import monotone, monotone_above
from rie_fast.model.stages import Stages
from rie_fast.model.study import Study
from rie_fast.model.system import System
from rie_fast.model.variables import Variable

_CELLS_AT_ONCE = 4096  # of a point
_FIELD_VALUES = 2**16  # of a value that differs between cells: they stay in cache
_TILE_SUMS = 2**20
_UNBOUNDED = {"q_lower": -math.inf, "q_upper": math.inf}

Batches = Callable[[Values, int], Iterator[tuple[Values, int]]]
"""The values of the cells of some points, at most so many at a time, on a last dimension. With each, their number."""


def has_shortcut(study: Study, completion: Completion, variables: Mapping[str, Variable], timed: bool) -> bool:
    """It goes by what is fixed for every call."""
    assert study.population
    system, fixed, varying = study.system, completion.fixed, study.population.varying(completion.formulas)
    wanted = [variable for name, variable in variables.items() if name != "status"]
    own_loads = system.only_holds and not readouts.sources_of(wanted, study.observables) & {"S", "ell"}
    shared = {*system.timing_names, *study.since_names, *(() if own_loads else system.loading_names), *_UNBOUNDED}
    rigid = fixed.get("epsilon") == 0 and "epsilon" not in varying
    return (
        system.landscape in ("quadratic", "double_well")
        and all(fixed.get(name) == bound for name, bound in _UNBOUNDED.items())
        and "steps" in fixed
        and (rigid or (system.only_holds and fixed["steps"] == "exact"))
        and not varying & shared
        and bool(wanted)
        and all(readouts.can_read(variable, study.observables, timed) for variable in wanted)
    )


class Means:
    """Some variables of a study that `has_shortcut`."""

    def __init__(self, study: Study, cells: Cells, completion: Completion, variables: Mapping[str, Variable]) -> None:
        assert study.population
        system, varying = study.system, study.population.varying(completion.formulas)
        self._cells, self._count, self._two_wells = cells, study.population.cells, "jumps" in system.features
        self._names = [name for name in variables if name != "status"]
        self._holds = _Holds(system) if system.only_holds else None
        self._load = self._holds.timing if self._holds else Loader(system)
        self._plays = not (self._holds or self._two_wells) and all(
            variables[name].dims and (name == "q" or readouts.is_straight(study.observables[name], varying))
            for name in self._names
        )
        read = [study.possible_variables(True)["q"]] if self._plays else [variables[name] for name in self._names]
        self._readouts = readouts.compose(read, study.observables, varying, self._two_wells)
        self._quantities = len(read)
        # The cells of two points differ only if one of these does.
        followed = (name for own, formula in completion.formulas.items() if own in varying for name in formula.names)
        loading = system.loading_names if varying.intersection(system.loading_names) else ()
        self._drawn_from = (*varying, *study.population.names, *followed, *loading)
        self._own_loads = len(self._holds.levels) if self._holds and loading else 0

    def __call__(
        self, values: Values, points: Shape, times: np.ndarray | None, batches: Batches
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The variables, and a mask of the points at which they hold."""
        values = values if times is None else self._cells.timed(values, times)
        values = {**values, "#point": numbers(points), "steps": "exact" if self._holds else values["steps"]}
        readings, size = 1 if times is None else len(times), min(self._count, _CELLS_AT_ONCE)
        sums, sure = np.empty((*points, self._quantities, readings)), np.empty(points, bool)
        limits = [
            (self._drawn_from, _FIELD_VALUES // (size * (1 + self._own_loads // WIDTH))),
            (("#point",), _TILE_SUMS // (self._quantities * readings + WIDTH)),
            *self._load.limits(values, times),
        ]
        with np.errstate(all="ignore"):
            for tile in Tile.whole(values, points).cut(limits):
                sums[tile.box], sure[tile.box] = self._sums(tile, times, batches(tile.values, size))
            sums /= self._count
            if self._plays:
                return self._cells.observe(values, points, self._names, times, {"q": sums[..., 0, :]}, False), sure
        return {name: sums[..., n, 0 if times is None else slice(None)] for n, name in enumerate(self._names)}, sure

    def _sums(
        self, tile: Tile, times: np.ndarray | None, batches: Iterator[tuple[Values, int]]
    ) -> tuple[np.ndarray, np.ndarray]:
        function, varied, wanted = self._readouts
        loads, shape = self._load(tile, times, sparse=True), (self._quantities, 1 if times is None else len(times))
        (loadings,), loading = loads.of_marks, numbers((*loads.shape, 1))
        drive = self._cells.drive(tile.values, tile.shape, times, set(wanted)) if wanted else {}
        timed = [drive[name][0] if name == "ell" else drive[name] for name in wanted]
        sums, sure = np.zeros((*tile.shape, *shape)), np.ones(tile.shape, bool)
        readout = Readout(
            function.callee(tile.values, tile.shape),
            OWN + len(varied),
            np.zeros(WIDTH * math.prod(shape)),
            sums.reshape(-1, *shape),
            sure.reshape(-1),
        )
        for own, count in batches:
            cells = [own["q0"], own["k"], 1 / np.asarray(own["k"]), own["a"] if self._two_wells else 0.0]
            cells += [own["rho"], own["rho_down"], own["epsilon"], own["#energetic"], loading]
            assert len(cells) == FURTHER
            cells += [*(own[name] for name in varied), *timed]
            if self._holds:
                ell, steady = self._holds.loads(own)
                fields = Fields.of([*cells, *ell], tile.shape, count)
                schedule = Schedule.of(loadings.shapes.shape[1], loads.readings.nodes.shape[1])
                kernel(through_holds)(fields, readout, len(cells), loadings, loads.readings, schedule)
                sure &= _in_every_cell(steady)
            else:
                room = Room.of(loadings.shapes.shape[1], smooth=False)
                route, ladder = Route.of(loads.readings, room.row), Ladder.of(count * self._plays)
                kernel(along_runs)(Fields.of(cells, tile.shape, count), readout, ladder, loadings, room, route)
            sure &= _in_every_cell(own["#valid"])
        return sums, sure


def _in_every_cell(holds: Any) -> Any:
    return holds.all(axis=-1) if np.ndim(holds) else holds


class _Holds:
    """A protocol of holds, taken apart: the cells share its `timing`, in which the stimulus numbers the `levels`."""

    def __init__(self, system: System) -> None:
        protocol = system.protocol
        assert isinstance(protocol, Stages)
        self._system, self._monotone_above = system, monotone_above(system, 0)
        self.levels = list(dict.fromkeys((protocol.start, *(stage.value for stage in protocol.stages))))

        def number(level: Formula) -> Formula:
            return parse(str(self.levels.index(level)))

        stages = tuple(stage._replace(value=number(stage.value)) for stage in protocol.stages)
        numbered = Stages(stages, number(protocol.start), protocol.repeat)
        self.timing = Loader(replace(system, protocol=numbered, responses=(parse("S"),)))

    def loads(self, values: Values) -> tuple[list[np.ndarray], Any]:
        """The load at each level, and where the response is sure not to turn between them."""
        response, stimuli = self._system.loads[0], [level(values) for level in self.levels]
        ell = [response({**values, "S": stimulus}) for stimulus in stimuli]
        if self._monotone_above == -math.inf:
            return ell, True
        low, high = reduce(np.minimum, stimuli), reduce(np.maximum, stimuli)
        if self._monotone_above < math.inf:
            return ell, low >= self._monotone_above
        names = [name for name in response.names if name != "S"]
        if not any(np.shape(values[name])[-1:] > (1,) for name in names) and low.ndim:  # one search serves all cells
            low, high = low.min(axis=-1, keepdims=True), high.max(axis=-1, keepdims=True)
        shape = np.broadcast_shapes(low.shape, *(np.shape(values[name]) for name in names))
        low, high = (np.broadcast_to(end, shape).ravel() for end in (low, high))
        return ell, monotone(self._system, flat(values, names, shape), low, high).reshape(shape)
