"""How a grid is cut into blocks."""

import math

import numpy as np

from rie_fast.engine.compute import kernel_order
from rie_fast.evaluate import tiles
from rie_fast.formulas.parse import Formula
from rie_fast.loading.protocols import shaping_names
from rie_fast.loading.shapes import node_count
from rie_fast.model.outputs import OUTPUTS
from rie_fast.model.study import Study

_MOST_POINTS = 2**21
_MOST_STORED = 2**18  # a block on its way to a store is held several times over
_LONGEST = 1e9  # nanoseconds: what an interruption may have to wait for, or lose
_SHORTEST = 3e7  # below this a task's overhead shows
_ENOUGH_BLOCKS = 64
_USUAL_OUTPUTS = 8
_TURNS_OF_A_FORMULA = 8  # a guess, since finding them takes a search
_SLICE_SHARE, _SMALLEST_CHUNK = 1 / 10, 2**16


def point_cost(study: Study, plain: bool = False) -> float:
    """Rough nanoseconds for one point. It only sizes blocks, and is a formula so that it is the same everywhere.

    `plain` is as for a `Model`.
    """
    readings = len(study.times.at) * (len(study.marks) or 1) if study.times else 0
    each = 30 if "newton" in study.system.features else 3
    cost = _cell_cost(study, plain) + each * readings + 2 * len(study.observables) * (readings or 1)
    return cost * (study.population.cells if study.population else 1)


def _cell_cost(study: Study, plain: bool) -> float:
    system = study.system
    sample = tuple(np.unique(np.linspace(0, size - 1, 2).astype(int)) for size in study.shape)
    values = study.values(("epsilon", *system.protocol_names), sample)
    steps = max(study.steps) if isinstance(study.steps, tuple) else study.steps
    nodes, turns = node_count(system, steps, values), node_count(system, "exact", values)
    if study.marks:
        from rie_fast.evaluate.coupled import DEFAULT_POINTS, proved_convex

        n, searched = len(study.marks), "energetic" in study.solution and (values["epsilon"] == 0).any()
        cost = 1e3 * n + (n * (2 + n) / 2 + 5 * plain) * nodes
        if proved_convex(system, study.values(system.names, sample)).all():
            return cost
        starts = (
            (50 + min(turns, nodes)) * 2**n + study.search.get("points", DEFAULT_POINTS)
        ) * searched  # with two wells a mark
        return 2 * cost + n * (2e4 * min(turns, nodes) + 100.0 * starts)

    def shared(names: tuple[str, ...]) -> float:
        """How many distinct values of these there are for each cell."""
        share = math.prod(len(study.axes[dim]) for dim in study.dims_of(names)) / study.size
        if not study.population:
            return share
        own = dict(study.population.vary).keys() & study.sources(names).keys()
        return 1.0 if own else share / study.population.cells

    newton, stepped = "newton" in system.features, steps != "exact"
    viscous, counted = (values["epsilon"] != 0).any(), stepped and {"work", "energy_defect"} & {*study.outputs}
    cost = 30 + min(turns, nodes / 16 + 3) * (15 if not newton else 150 if counted else 50)
    if system.only_holds and not plain and not (newton and viscous):  # each hold is one step, or a closed form
        nodes, stepped, counted = turns, False, False
    elif viscous and not stepped:
        cost += 2000 * (_TURNS_OF_A_FORMULA if isinstance(system.protocol, Formula) else turns)
    elif plain:
        cost += nodes * (50 if newton else 15)
    elif viscous:
        cost += nodes * (3 if newton else 0.2)
    if newton and any(OUTPUTS[name].needs == "newton" for name in study.outputs):
        cost += 6 * nodes
    cost += (1.5 * nodes if viscous or counted else 100) * shared(system.loading_names)
    cost += (2 * nodes if stepped else 30 * turns) * shared(shaping_names(system))
    if isinstance(system.landscape, Formula):
        samples = 500 + study.search.get("points", 4097 if study.search else 0)
        cost += 20 * samples * shared(system.survey_names)
    return cost


def _width(study: Study) -> int:
    """About how many times as large a point's results are as those of one mark with no times."""
    over_time = sum(math.prod(study.further_shape(name)) for name, v in study.variables.items() if "t" in v.dims)
    return max(len(study.marks), 1) + over_time // _USUAL_OUTPUTS


def _block_points(study: Study, blocks: int, longest: float, most: float = math.inf) -> int:
    """The points in one of about so many blocks, within the limits on its time and size."""
    cost = point_cost(study)
    time = min(longest, max(_SHORTEST, cost * study.size / blocks))
    return int(max(min(time / cost, min(most, _MOST_POINTS) // _width(study)), 1))


def memory_blocks(study: Study, workers: int | None) -> tuple[int, ...]:
    """Blocks that are cut across the loadings first, so that each table of loads is made once.

    Several threads need several blocks each to end together. `workers` is None on a cluster.
    """
    blocks = _ENOUGH_BLOCKS if workers is None else 1 + 16 * (workers - 1)
    return tuple(tiles.fit(study.shape, kernel_order(study), _block_points(study, blocks, _LONGEST / 3)))


def store_blocks(study: Study) -> tuple[int, ...]:
    """Blocks that are chunks too. Each axis is cut about equally often, so that any 2-D slice meets few."""
    shape, most = study.shape, _block_points(study, _ENOUGH_BLOCKS, _LONGEST, _MOST_STORED)
    sizes = list(shape)
    while True:
        cuts = [math.ceil(length / size) for length, size in zip(shape, sizes, strict=True)]
        # Of the points, not of the blocks: a block at an edge may be a sliver.
        worst_share = math.prod(sorted(size / length for length, size in zip(shape, sizes, strict=True))[2:])
        sliceable = len(shape) < 3 or worst_share <= _SLICE_SHARE or math.prod(sizes) < 2 * _SMALLEST_CHUNK
        if math.prod(sizes) <= most and sliceable:
            return tuple(sizes)
        d = min((d for d in range(len(shape)) if sizes[d] > 1), key=lambda d: (cuts[d], -sizes[d]))
        sizes[d] = min(sizes[d] - 1, math.ceil(shape[d] / math.ceil(1.05 * cuts[d] + 0.01)))
