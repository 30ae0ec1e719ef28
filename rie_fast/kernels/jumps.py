"""The stimulus at the first jump: the response inverted by bisection, for many points at once."""

import math

import numpy as np

from rie_fast.kernels.accounts import KNOWN_STIMULUS
from rie_fast.kernels.calls import LANES, VALUE, Callee, X, rows_of, run, set_lane
from rie_fast.kernels.grid import Cursor, entry_of, move_on, new_counter, rewind
from rie_fast.kernels.loads import SCALE, Loadings, shape_of
from rie_fast.kernels.lowlevel.memory import Pointer, item, put, stack
from rie_fast.kernels.lowlevel.options import inline, jit
from rie_fast.kernels.lowlevel.packs import WIDTH, choose, load, save, some
from rie_fast.kernels.results import OK

_MOST_HALVINGS = 128  # they end sooner unless the stimulus is 0 at the jump

# Rows of lanes: a bracket of S, the load to find, the direction in which the load crosses it, and the jump's share.
_BEFORE, _AFTER, _LOAD, _SIGN, _SHARE, _END = range(0, 6 * LANES, LANES)
_new_brackets, _new_places = stack(float, _END), stack(np.int64, LANES)


@inline
def _respond(response: Callee, brackets: Pointer, row: int, count: int) -> None:
    rows = rows_of(response)
    for i in range(0, count, WIDTH):
        save(rows, X + i, load(brackets, row + i))
    run(response, rows, count)


@jit
def _bisect(response: Callee, brackets: Pointer, count: int) -> None:
    """Leave the first S that reaches each load in the row _AFTER."""
    rows = rows_of(response)
    _respond(response, brackets, _BEFORE, count)
    for i in range(0, count, WIDTH):
        save(brackets, _SIGN + i, load(rows, VALUE + i))
    _respond(response, brackets, _AFTER, count)
    for i in range(0, count, WIDTH):
        before, after, ell = load(brackets, _BEFORE + i), load(brackets, _AFTER + i), load(brackets, _LOAD + i)
        start, stop = load(brackets, _SIGN + i), load(rows, VALUE + i)
        # A mark whose own load stands still jumps when the step says so.
        by_share = after - (1 - load(brackets, _SHARE + i)) * (after - before)
        known = choose(start == stop, by_share, choose(ell == stop, after, before))
        on_a_node = (ell == stop) | (ell == start)
        before, after = choose(on_a_node, known, before), choose(on_a_node, known, after)
        save(brackets, _BEFORE + i, before)
        save(brackets, _AFTER + i, after)
        save(brackets, _SIGN + i, choose(stop > start, 1.0, -1.0))
        save(rows, X + i, 0.5 * (before + after))
    for _ in range(_MOST_HALVINGS):
        run(response, rows, count)
        wide = False
        for i in range(0, count, WIDTH):
            middle, before, after = load(rows, X + i), load(brackets, _BEFORE + i), load(brackets, _AFTER + i)
            passed = load(brackets, _SIGN + i) * (load(rows, VALUE + i) - load(brackets, _LOAD + i)) >= 0
            inside = (middle != before) & (middle != after)
            before, after = choose(inside & ~passed, middle, before), choose(inside & passed, middle, after)
            save(brackets, _BEFORE + i, before)
            save(brackets, _AFTER + i, after)
            save(rows, X + i, 0.5 * (before + after))
            wide |= some(inside)
        if not wide:
            return


@jit
def locate_jumps(
    grid: np.ndarray, first: int, loadings: Loadings, status: np.ndarray, mark: int, ell: np.ndarray,
    start: np.ndarray, stop: np.ndarray, share: np.ndarray, S: np.ndarray,
) -> None:  # fmt: skip
    """Set S for one mark. The last five arrays have a row for each point and a column for each mark."""
    counter, brackets, places, response = new_counter(), _new_brackets(), _new_places(), loadings.response
    size, cursor, count, address = rewind(grid, counter), Cursor(first, 0, 0, 0), 0, np.intp(S.ctypes.data)
    for n in range(size):
        out = cursor.out * S.shape[1] + mark
        if item(status, cursor.out) != OK or math.isnan(item(ell, out)):
            put(address, out, math.nan)
        elif item(start, out) != KNOWN_STIMULUS:
            shape, scale = shape_of(loadings, cursor.loading), entry_of(loadings.table, SCALE, cursor.loading)
            brackets[_BEFORE + count] = scale * shape[item(start, out)]
            brackets[_AFTER + count] = scale * shape[item(stop, out)]
            brackets[_LOAD + count], places[count] = item(ell, out), out
            brackets[_SHARE + count] = item(share, out) if len(share) else 1.0
            set_lane(response, cursor.loading, rows_of(response), count)
            count += 1
        cursor = move_on(grid, cursor, counter)
        if count == LANES or (count and n == size - 1):
            for i in range(count, LANES):
                brackets[_BEFORE + i] = brackets[_AFTER + i] = brackets[_LOAD + i] = brackets[_SHARE + i] = 0.0
            _bisect(response, brackets, count)
            for i in range(count):
                put(address, places[i], brackets[_AFTER + i])
            count = 0
