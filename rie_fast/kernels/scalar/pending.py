"""List the points of a grid that no driver has taken yet."""

import numpy as np

from rie_fast.kernels.grid import Cursor, entry_of, move_on, new_counter, rewind
from rie_fast.kernels.loads import STATUS
from rie_fast.kernels.lowlevel.memory import pointer
from rie_fast.kernels.lowlevel.options import jit
from rie_fast.kernels.results import OK, PENDING
from rie_fast.kernels.scalar.layout import Points, first_status


@jit
def list_pending(
    points: Points, grid: np.ndarray, first: int, statuses: np.ndarray, loadings: np.ndarray, cursors: np.ndarray
) -> int:
    """Fill in the `cursors` of those that can be run, and return their number. The others get their status."""
    counter, cursor, count, status = new_counter(), Cursor(first, 0, 0, 0), 0, pointer(statuses, 0)
    for _ in range(rewind(grid, counter)):
        if status[cursor.out] == PENDING:
            found = first_status(int(entry_of(loadings, STATUS, cursor.loading)), points, cursor)
            if found == OK:
                row = pointer(cursors, count * len(cursor))
                row[0], row[1], row[2], row[3] = cursor
                count += 1
            else:
                status[cursor.out] = found
        cursor = move_on(grid, cursor, counter)
    return count
