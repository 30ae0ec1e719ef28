"""The driver for rate-independent points: one `advance` for each monotone run of the load."""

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
from rie_fast.kernels.machine import item, new_tally
from rie_fast.kernels.options import inline


@inline
def by_runs(
    blank: Landscape, grid: Grid, landscapes: Landscapes, tables: Tables, results: Results, scratch: Scratch
) -> int:
    """Returns the number of points that it leaves to `lanes.in_lanes`."""
    size, cursor = rewind(grid, scratch.counter)
    tally, stepped, left = new_tally(), tables.rate.shape[1] > 0, 0
    for _ in range(size):
        point, loading = point_at(grid, cursor), cursor[LOADING]
        status = status_at(grid, landscapes, tables, cursor)
        if status != OK:
            publish_failure(results, cursor[OUT], status)
        elif needs_lanes(point, tables, loading):
            left += 1
        else:
            model, pieces = landscape_at(blank, landscapes, cursor)
            ell, squares, turns = item(tables.ell, loading), item(tables.squares, loading), item(tables.turns, loading)
            begin(model, pieces, item(landscapes.terrains, cursor[LANDSCAPE]), point, tally, ell)
            r = item(tables.n_runs, loading)
            while r > 0 and tally.status == OK:
                run = Run(ell, squares, item(turns, r), item(turns, r - 1), stepped)
                if item(ell, run.last) > item(ell, run.first):  # two inlined copies, each with a constant direction
                    advance(model, pieces, point, tally, 1, run, scratch.numbers)
                elif item(ell, run.last) < item(ell, run.first):
                    advance(model, pieces, point, tally, -1, run, scratch.numbers)
                r -= 1
            publish(model, tally, ell, results, cursor[OUT])
        cursor = move_on(grid, cursor, scratch.counter)
    return left
