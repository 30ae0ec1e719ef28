"""NumPy, vectorised over points, in place and in batches that fit the cache. Quadratic."""

import numpy as np

from benchmarks.peers.common import outputs


def quadratic(table, rho, k, a):
    out = np.zeros((4, len(table), len(rho)))
    for i, ell in enumerate(table):
        g_max, g, path, squares = out[:, i]
        new, spare = np.empty_like(rho), np.empty_like(rho)
        for load in ell[1:]:  # in forces, g = kq, so that k is needed only at the end
            np.maximum(g, np.subtract(load, rho, out=spare), out=new)
            np.minimum(new, np.add(load, rho, out=spare), out=new)
            np.subtract(new, g, out=spare)
            g[:] = new
            np.maximum(g_max, g, out=g_max)
            path += np.abs(spare, out=spare)
            squares += np.square(spare, out=spare)
    return outputs(0.0, out[0] / k, out[1] / k, rho * out[2] / k, 0.5 * out[3] / k)
