"""The driver for rate-independent points: one `advance` for each monotone run of the load."""

import numpy as np

from rie_fast.kernels.accounts import publish, publish_failure
from rie_fast.kernels.events import advance, begin
from rie_fast.kernels.grid import landscape_at, move_on, needs_lanes, point_at, rewind, status_at
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import (
    LANDSCAPE,
    LOADING,
    OK,
    OUT,
    Grid,
    Landscapes,
    Results,
    Run,
    Scratch,
    Tables,
)
from rie_fast.kernels.options import inline


@inline
def by_runs(
    blank: Landscape, grid: Grid, landscapes: Landscapes, tables: Tables, results: Results, scratch: Scratch
) -> int:
    """Returns the number of points that it leaves to `lanes.in_lanes`."""
    cursor, tally, stepped = scratch.cursors[0], scratch.tallies[0], tables.rate.shape[1] > 0
    left = 0
    for _ in range(rewind(grid, cursor, scratch.counter)):
        point, loading = point_at(grid, cursor), np.uint64(cursor[LOADING])
        status = status_at(grid, landscapes, tables, cursor)
        if status != OK:
            publish_failure(results, cursor[OUT], status)
        elif needs_lanes(point, tables, loading):
            left += 1
        else:
            model, pieces = landscape_at(blank, landscapes, cursor)
            terrain = landscapes.terrains[np.uint64(cursor[LANDSCAPE])]
            ell, squares, turns = tables.ell[loading], tables.squares[loading], tables.turns[loading]
            begin(model, pieces, terrain, point, tally, Run(ell, squares, 0, 0, False), scratch.numbers)
            for r in range(tables.n_runs[loading], 0, -1):
                if tally.status != OK:
                    break
                run = Run(ell, squares, turns[r], turns[r - 1], stepped)
                if ell[run.last] > ell[run.first]:  # two inlined copies, each with a constant direction
                    advance(model, pieces, point, tally, 1, run, scratch.numbers)
                elif ell[run.last] < ell[run.first]:
                    advance(model, pieces, point, tally, -1, run, scratch.numbers)
            publish(model, tally, ell, results, cursor[OUT])
        move_on(grid, cursor, scratch.counter)
    return left
