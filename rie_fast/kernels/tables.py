"""Index a table of loads by its monotone runs."""

import math

import numpy as np

from rie_fast.kernels.layout import LOAD_NOT_FINITE, OK, Tables
from rie_fast.kernels.options import jit


@jit
def index_loads(tables: Tables) -> None:
    """The sums run back from the end of each run: most flows last until there, and then lose no digits."""
    for i in range(len(tables.ell)):
        ell, squares, turns = tables.ell[i], tables.squares[i], tables.turns[i]
        node, count, check = len(ell) - 1, 0, 0.0
        while node > 0:
            turns[count], count, total = node, count + 1, 0.0
            check += 0.0 * ell[node]
            while node > 0 and ell[node] == ell[node - 1]:
                node -= 1
                squares[node] = 0.0
            if node == 0 or math.isnan(ell[node] - ell[node - 1]):
                check += 0.0 * ell[max(node - 1, 0)]
                break
            s = 1.0 if ell[node] > ell[node - 1] else -1.0
            while node > 0:
                before = np.uint64(node - 1)
                rise = ell[np.uint64(node)] - ell[before]
                if not s * rise >= 0:
                    break
                node, total = node - 1, total + 0.5 * rise * rise
                squares[before] = total
        turns[count], tables.n_runs[i] = 0, count
        if not math.isfinite(check + ell[0]) and tables.status[i] == OK:
            tables.status[i] = LOAD_NOT_FINITE
