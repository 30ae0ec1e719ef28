"""Run the closed forms of the quadratic and the double well.

Whether a cell takes them never depends on its neighbours. One that they cannot vouch for is left to the other drivers.
"""

import math
from collections.abc import Collection, Iterable
from functools import cache, reduce
from typing import Any

import numpy as np

from rie_fast.evaluate import tiles
from rie_fast.evaluate.loads import Loader
from rie_fast.evaluate.results import Results
from rie_fast.evaluate.summary import NO_SUMS, Summary
from rie_fast.evaluate.tiles import Shape, Tile, Values, flat, numbers
from rie_fast.formulas.batched import Batched
from rie_fast.formulas.cache import kernel
from rie_fast.formulas.graph import Graph, larger
from rie_fast.kernels.closed_form.cells import CELL, INPUTS, MODERATE, NEEDS, PATH
from rie_fast.kernels.closed_form.driver import STATES, Target, by_holds, by_shared_runs, room_for
from rie_fast.kernels.closed_form.holds import Holds
from rie_fast.kernels.closed_form.plays import Ladder
from rie_fast.kernels.closed_form.viscous import Elementary
from rie_fast.kernels.fields import Fields
from rie_fast.kernels.scalar.readings import Route
from rie_fast.kernels.scalar.table import Room
from rie_fast.loading.shapes import SINCE
from rie_fast.loading.stages import repeats
from rie_fast.loading.turning import monotone_above, turn_counts
from rie_fast.model.outputs import Status
from rie_fast.model.stages import Stages
from rie_fast.model.system import System

_TILE_VALUES = 2**21  # of all the fields of some points
_FEWEST_IN_A_ROW = 1024  # points that are taken as the cells of one, so that the lanes are full
_NO_TIMES, _NO_RESULTS = np.empty(0), np.empty(0, np.int64)
_ROWS = {name: CELL.names.index(name) for name in CELL.names} | {"q": STATES}


@cache
def _elementary() -> Elementary:
    x = Graph().leaf("variable", 0)
    decay = Batched([x], [-(-larger(x, 0.0)).apply("expm1"), (-larger(x, 0.0)).apply("exp")])
    return Elementary(decay.address, Batched([x], [x.apply("log1p")]).address)


def _moderate(sure: Any, values: Iterable[Any]) -> Any:
    """Where it is `sure`, and these are all moderate. It spans no dimension that it need not."""
    for value in values:
        if not (abs(value) < MODERATE if isinstance(value, float) else np.abs(value).max() < MODERATE):
            sure = sure & (np.abs(value) < MODERATE)
    return sure


class ClosedForm:
    def __init__(self, system: System, load: Loader) -> None:
        self._system, self._load, self._monotone_above = system, load, monotone_above(system, 0)

    @staticmethod
    def serves(system: System) -> bool:
        return "newton" not in system.features

    def sums_cells(self, values: Values, sources: Collection[str], own_loads: bool) -> bool:
        """Whether to try a population, for these outputs. Only under holds may steps or viscosity matter.

        Cells with their `own_loads` go stage by stage. Without viscosity, a ramp ends where an instant change would.
        """
        if self._system.only_holds:
            return True
        if own_loads and ("q" in sources or not isinstance(self._system.protocol, Stages)):
            return False
        stepped = bool({"work", "energy_defect"} & set(sources)) and np.all(values["steps"] != "exact")
        return not (stepped or "S_jump" in sources or np.all(values["epsilon"]))

    def limits(self, values: Values, times: np.ndarray | None, own_loads: bool) -> list[tuple[tuple[str, ...], int]]:
        """On a tile of a population, as `Loader.limits`."""
        if not (isinstance(self._system.protocol, Stages) and (self._system.only_holds or own_loads)):
            return self._load.limits(values, times)
        return [(self._load.names[True], _TILE_VALUES // (3 * len(self._system.protocol.stages)))]

    def _inputs(self, values: Values, repeat: Any = 1.0) -> tuple[list[Any], Any]:
        """The first fields, and where the closed forms hold. They have no jumps against a bound but viscous ones."""
        rigid, steps, two_wells = np.equal(values["epsilon"], 0), values["steps"], "jumps" in self._system.features
        own = {
            "a": values["a"] if two_wells else 0.0,
            "energetic": values["#energetic"] & rigid if rigid.any() else False,
            "steps": 0.0 if steps is None or isinstance(steps, str) else steps,
            "since": values.get(SINCE, 0.0),
            "repeat": repeat,
        }
        sizes = (own["a"], 1 / np.asarray(values["k"]), *(values[name] for name in ("k", "q0", "rho", "rho_down")))
        sure = _moderate(values["#valid"], sizes)
        if two_wells and (bounded := np.isfinite(values["q_lower"]) | np.isfinite(values["q_upper"])).any():
            sure = sure & ~(bounded & rigid)
        return [own[name] if name in own else values[name] for name in INPUTS], sure

    def _holds(
        self, values: Values, times: np.ndarray | None, outputs: Collection[str]
    ) -> tuple[list[Any], Holds, Any]:
        """The fields, as `holds.py` lists them, and where the closed forms hold."""
        protocol, response = self._system.protocol, self._system.loads[0]
        assert isinstance(protocol, Stages)
        levels = {level: level(values) for level in (protocol.start, *(stage.value for stage in protocol.stages))}
        loads = {level: response({**values, "S": S}) for level, S in levels.items()}
        fields, sure = self._inputs(values, repeats(protocol, values))
        fields.append(loads[protocol.start])
        for _, level, duration in protocol.stages:
            fields += [loads[level], levels[level] if "S_jump" in outputs else 0.0, duration(values)]
        # A viscous cell does not feel the load within an edge, and jumps at the stimulus of its hold.
        turns, viscous = self._turns(values, list(levels.values())), np.greater(values["epsilon"], 0)
        if turns is not None and turns.any():
            sure = sure & ((turns == 0) | ((turns > 0) & viscous))
        sure = _moderate(sure & viscous if "S_jump" in outputs else sure, loads.values())
        stepped = not isinstance(values["steps"], str)
        return fields, Holds(len(protocol.stages), stepped, _NO_TIMES if times is None else times, _elementary()), sure

    def _turns(self, values: Values, stimuli: list[np.ndarray]) -> np.ndarray | None:
        """As `turning.turn_counts`, between the levels. It is None if the response never turns."""
        if self._monotone_above == -math.inf:
            return None
        low, high = reduce(np.minimum, stimuli), reduce(np.maximum, stimuli)
        names = [name for name in self._system.loads[0].names if name != "S" and self._monotone_above == math.inf]
        shape = np.broadcast_shapes(low.shape, *(np.shape(values[name]) for name in names))
        low, high = (np.broadcast_to(end, shape).ravel() for end in (low, high))
        return turn_counts(self._system, 0, flat(values, names, shape), low, high).reshape(shape)

    def store(self, values: Values, points: Shape, results: Results, times: np.ndarray | None) -> None:
        """Run some points under holds. Those that are left get the status `pending`."""
        assert isinstance(self._system.protocol, Stages)
        whole, needs = Tile.whole(values, points), max(NEEDS.get(name, PATH) for name in results.arrays)
        most = _TILE_VALUES // (len(INPUTS) + 3 * len(self._system.protocol.stages))
        for box in tiles.boxes(points, tiles.fit(points, range(len(points)), most)):  # each is contiguous
            tile = whole.part(box)
            fields, holds, sure = self._holds(tile.values, times, results.arrays)
            split = next((d for d in reversed(range(len(points))) if math.prod(tile.shape[d:]) >= _FEWEST_IN_A_ROW), 0)
            fields = [_in_a_row(np.asarray(field), split, tile.shape) for field in fields]
            if np.any(sure):
                packed = Fields.of(fields, tile.shape[:split], math.prod(tile.shape[split:]))
                target = Target(results.addresses, tile.first, (NO_SUMS, NO_SUMS), needs)
                kernel(by_holds)(packed, target, room_for(len(holds.times), holds.stages), holds)
            results.arrays["status"][box] = np.where(sure, Status.ok, Status.pending)

    def add(
        self, tile: Tile, cells: Values, count: int, times: np.ndarray | None, summary: Summary, own_loads: bool
    ) -> Any:
        """Add so many `cells` of each point to its sums. Returns where those hold."""
        readings, needs = 0 if times is None else len(times), max((NEEDS[name] for name in summary.sources), default=0)

        def run(driver: Any, fields: list[Any], stages: int, *arguments: Any) -> None:
            target = Target(_NO_RESULTS, 0, summary.sums(fields, cells, count, _ROWS), needs)
            kernel(driver)(Fields.of(fields, tile.shape, count), target, room_for(readings, stages), *arguments)

        if self._system.only_holds or own_loads:
            fields, holds, sure = self._holds(cells, times, summary.sources)
            run(by_holds, fields, holds.stages, holds)
        else:
            (fields, sure), loads = self._inputs(cells), self._load(tile, times, sparse=True)
            (loadings,), usable = loads.of_marks, np.empty((*loads.shape, 1), bool)
            room = Room.of(loadings.shapes.shape[1], smooth=False)
            ladder = Ladder.of(count if summary.only_the_mean_state and "jumps" not in self._system.features else 0)
            rest = loadings, Route.of(loads.readings, room.row), room, ladder, usable.reshape(-1)
            run(by_shared_runs, [*fields, numbers(usable.shape)], 0, *rest)
            sure = sure & usable
        sure = sure if self._system.only_holds else sure & np.equal(cells["epsilon"], 0)
        return np.all(sure, axis=-1) if np.ndim(sure) else sure


def _in_a_row(field: np.ndarray, split: int, shape: Shape) -> np.ndarray:
    """With its dimensions from `split` on as one."""
    if field.ndim == 0:
        return field
    if math.prod(field.shape[split:]) > 1:
        field = np.broadcast_to(field, field.shape[:split] + shape[split:])
    return field.reshape(*field.shape[:split], -1)
