"""The driver for rate-independent points: one `advance` for each monotone run of the load."""

from rie_fast.kernels.accounts import publish, publish_failure
from rie_fast.kernels.events import advance, begin
from rie_fast.kernels.grid import landscape_at, move_on, needs_lanes, point_at, rewind, status_at
from rie_fast.kernels.landscape import Landscape
from rie_fast.kernels.layout import LANDSCAPE, LOADING, OK, OUT, Grid, Landscapes, Loadings, Results, Run, Scratch
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.machine import item, new_tally
from rie_fast.kernels.tables import make_table


@inline
def by_runs(
    blank: Landscape,
    grid: Grid,
    landscapes: Landscapes,
    loadings: Loadings,
    results: Results,
    scratch: Scratch,
    row: int,
) -> int:
    """Returns the number of points that it leaves to `lanes.in_lanes`.

    Each point of the grid stands for `row` points in a row, which differ only in their landscapes.
    """
    size, cursor = rewind(grid, scratch.counter)
    tally, stepped, hints, left = new_tally(), loadings.rate.shape[1] > 0, scratch.hints, 0
    ell, squares, turns = scratch.table
    loading, n_runs, load_status = -1, 0, OK
    for _ in range(size):
        if cursor[LOADING] != loading:
            loading = cursor[LOADING]
            n_runs, load_status = make_table(loadings, loading, scratch.table)
        point, status = point_at(grid, cursor), status_at(grid, cursor, load_status)
        mine = 0 if status == OK and needs_lanes(point, loadings, n_runs) else row
        left += row - mine
        for j in range(mine):
            terrain = item(landscapes.terrains, cursor[LANDSCAPE] + j)
            if status != OK or terrain.status != OK:
                publish_failure(results, cursor[OUT] + j, terrain.status if status == OK else status)
                continue
            model, pieces = landscape_at(blank, landscapes, cursor[LANDSCAPE] + j)
            begin(model, pieces, terrain, point, tally, Run(ell, squares, hints, 0, 0, False))
            r, last = n_runs, 0
            while r > 0 and tally.status == OK:
                r, first, last = r - 1, last, item(turns, r - 1)
                run = Run(ell, squares, hints, first, last, stepped)
                if item(ell, last) > item(ell, first):  # two inlined copies, each with a constant direction
                    advance(model, pieces, point, tally, 1, run, scratch.numbers)
                elif item(ell, last) < item(ell, first):
                    advance(model, pieces, point, tally, -1, run, scratch.numbers)
            publish(model, tally, ell, results, cursor[OUT] + j)
        cursor = move_on(grid, cursor, scratch.counter)
    return left
