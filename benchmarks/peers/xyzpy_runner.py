"""xyzpy, driving the Numba loop over a grid. Quadratic."""

import numpy as np
import xyzpy

from benchmarks.peers import numba_loop
from benchmarks.peers.common import outputs

_NAMES = ("q_max", "q_res", "dissipation", "energy_defect", "ell_jump")


def quadratic(table, rho, k, a):
    def point(load, rho, k):
        return numba_loop.quadratic(table[load], rho, k, 0.0, 0.0)

    combos = {"load": range(len(table)), "rho": np.unique(rho).tolist(), "k": np.unique(k).tolist()}
    found = xyzpy.Runner(point, var_names=_NAMES).run_combos(combos, verbosity=0)
    return outputs(0.0, *(found[name].values.reshape(len(table), -1) for name in _NAMES[:4]))
