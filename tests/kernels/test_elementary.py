import numba
import numpy as np
import pytest

from rie_fast.kernels import elementary


@numba.njit(error_model="numpy")
def evaluate(x):
    m = elementary
    out = np.empty((5, len(x)))
    for i in range(len(x)):
        out[0, i], out[1, i], out[2, i] = m.exp(x[i]), m.expm1(x[i]), m.sinh(x[i])
        out[3, i], out[4, i] = m.cosh(x[i]), m.tanh(x[i])
    return out


@pytest.mark.parametrize(("row", "name"), list(enumerate(["exp", "expm1", "sinh", "cosh", "tanh"])))
def test_within_a_few_units_in_the_last_place(row, name):
    rng = np.random.default_rng(0)
    size = np.concatenate([np.logspace(-300, 2.84, 5000), rng.uniform(0, 3, 50_000), [0, 720, 1e300, np.inf, np.nan]])
    x = np.concatenate([size, -size])
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(evaluate(x)[row], getattr(np, name)(x), rtol=1e-15, atol=1e-307)
