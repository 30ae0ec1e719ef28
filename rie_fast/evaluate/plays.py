"""A shortcut for fits of a Prandtl-Ishlinskii model: means over time alone, of rate-independent cells on the quadratic.

An observable that is a straight line in q has the mean that it takes at the mean of q. So no cell's state is kept.
"""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from rie_fast.evaluate.cells import Cells
from rie_fast.evaluate.loads import Loader
from rie_fast.evaluate.tiles import Shape, Tile, Values, numbers
from rie_fast.formulas.cache import kernel
from rie_fast.kernels.calls import WIDTH
from rie_fast.kernels.scalar import plays
from rie_fast.kernels.scalar.readings import Route
from rie_fast.kernels.scalar.table import Room
from rie_fast.model.observables import Observable
from rie_fast.model.outputs import Status
from rie_fast.model.study import Study
from rie_fast.model.variables import Variable

_CELLS_AT_ONCE = 1024  # of a point: their rows stay in the nearest cache
_POINTS_AT_ONCE = 64
_PLAIN = {"epsilon": 0.0, "q_lower": -math.inf, "q_upper": math.inf}


def _is_straight(observable: Observable, varying: Collection[str]) -> bool:
    """Whether it is a + b·q, where a and b are the same in every cell."""
    degrees: list[float] = []
    for op, value, args in observable.program:
        own = [degrees[i] for i in args]
        if op == "name":
            degrees.append(math.inf if value in varying else float(value == "q"))
        elif op in ("+", "-", "neg") or (op == "/" and not own[1]):
            degrees.append(max(own))
        else:
            degrees.append(sum(own) if op == "*" or not any(own) else math.inf)
    return degrees[-1] <= 1 and not observable.outputs


def are_plays(study: Study, fixed: Mapping[str, Any], varying: set[str], variables: Mapping[str, Variable]) -> bool:
    """It goes by the values that are `fixed` for every call, so that no point's way depends on its neighbours."""
    shared = {*_PLAIN, *study.system.loading_names, *(study.times.since.names if study.times else ())}
    wanted = {name: variable for name, variable in variables.items() if name != "status"}
    return (
        study.system.landscape == "quadratic"
        and all(fixed.get(name) == value for name, value in _PLAIN.items())
        and not varying & shared
        and all(variable.statistic == "mean" and variable.dims == ("t",) for variable in wanted.values())
        and all(name == "q" or _is_straight(study.observables[name], varying) for name in wanted)
        and bool(wanted)
    )


class Plays:
    def __init__(self, cells: Cells, count: int) -> None:
        self._cells, self._count, self._load = cells, count, Loader(cells.system)

    def __call__(
        self, values: Values, points: Shape, names: Collection[str], times: np.ndarray,
        batches: Callable[[Values, int], Iterator[tuple[Values, int]]],
    ) -> dict[str, np.ndarray]:  # fmt: skip
        """`batches` gives the values of the cells of some points, at most so many at a time, on a last dimension."""
        values, q, status = self._cells.timed(values, times), np.zeros((*points, len(times))), np.empty(points, np.int8)
        whole = Tile.whole(values | {"#point": numbers(points)}, points)
        with np.errstate(all="ignore"):
            for tile in whole.cut([(("#point",), _POINTS_AT_ONCE), *self._load.limits(values, times)]):
                status[tile.box] = self._add(tile, times, batches(tile.values, _CELLS_AT_ONCE), q[tile.box])
            q /= self._count
            q[status != Status.ok] = np.nan
            return self._cells.observe(values, points, names, times, {"q": q, "status": status}, True)

    def _add(self, tile: Tile, times: np.ndarray, batches: Iterator[tuple[Values, int]], q: np.ndarray) -> np.ndarray:
        """Add the cells' states to q. Returns each point's status."""
        loads = self._load(tile, times, sparse=True)
        (loadings,), which = loads.of_marks, np.broadcast_to(numbers(loads.shape), tile.shape).flatten()
        room = Room.of(loadings.shapes.shape[1], smooth=False)
        route, sums = Route.of(loads.readings, room.row), np.zeros((len(which), len(times)))
        status, valid = np.empty(tile.shape, np.int8), np.ones(tile.shape, bool)
        for own, count in batches:
            cells = np.empty((*tile.shape, plays.ROWS, count + -count % WIDTH))
            cells[..., count:], compliance = 0.0, 1 / np.asarray(own["k"])
            cells[..., plays.Q, :count], cells[..., plays.COMPLIANCE, :count] = own["q0"], compliance
            np.multiply(own["rho"], compliance, out=cells[..., plays.UP, :count])
            np.multiply(own["rho_down"], compliance, out=cells[..., plays.DOWN, :count])
            cells = cells.reshape(len(which), plays.ROWS, -1)
            kernel(plays.sum_plays)(loadings, which, cells, room, route, sums, status.reshape(-1))
            q += sums.reshape(q.shape)
            valid &= np.all(own["#valid"], axis=-1) if np.ndim(own["#valid"]) else own["#valid"]
        status[np.isinf(q).any(axis=-1) & (status == Status.ok)] = Status.landscape_not_finite
        return np.where(valid, status, Status.invalid_parameters)
