"""Index a table of loads by its monotone runs."""

import math

from rie_fast.kernels.layout import LOAD_NOT_FINITE, OK, Tables
from rie_fast.kernels.machine import part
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
            while node >= 4:  # four at a time, which takes three of the additions off the chain
                four = part(ell, node - 4, node + 1)
                d, c, b, a = four[1] - four[0], four[2] - four[1], four[3] - four[2], four[4] - four[3]
                if not ((s * a >= 0) & (s * b >= 0) & (s * c >= 0) & (s * d >= 0)):
                    break
                node, sums = node - 4, part(squares, node - 4, node)
                a *= a
                b = a + b * b
                c = b + c * c
                d = c + d * d
                sums[3], sums[2], sums[1], sums[0] = total + a, total + b, total + c, total + d
                total += d
            while node > 0 and s * (ell[node] - ell[node - 1]) >= 0:
                total += (ell[node] - ell[node - 1]) ** 2
                node -= 1
                squares[node] = total
        turns[count], tables.n_runs[i] = 0, count
        if not math.isfinite(check + ell[0]) and tables.status[i] == OK:
            tables.status[i] = LOAD_NOT_FINITE
