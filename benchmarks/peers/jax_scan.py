"""JAX: a jitted `scan` over time in float64, vectorised over the points of one load."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.peers.common import outputs

jax.config.update("jax_enable_x64", True)

UNROLLINGS = (1, 2, 4, 8, 16, 32)


def _quadratic(ell, rho, k, a, unroll):
    def step(carry, load):
        g, g_max, path, squares = carry
        new = jnp.clip(g, load - rho, load + rho)
        return (new, jnp.maximum(g_max, new), path + jnp.abs(new - g), squares + (new - g) ** 2), None

    (g, g_max, path, squares), _ = jax.lax.scan(step, (jnp.zeros_like(rho),) * 4, ell[1:], unroll=unroll)
    return g_max / k, g / k, rho * path / k, 0.5 * squares / k


def _cosh(ell, rho, k, a, unroll):
    def solve(q, g):
        for _ in range(2):
            grown = jnp.exp(q)
            shrunk = 1 / grown
            q -= (k * q + 0.5 * (grown - shrunk) - g) / (k + 0.5 * (grown + shrunk))
        return q

    return _newton(ell, rho, a, unroll, solve, lambda q: 0.5 * k * q * q + jnp.cosh(q) - 1)


def _quartic(ell, rho, k, a, unroll):
    scale = k / (2 * a * a)

    def solve(q, g):
        q = jnp.where(g * q < -1e-16, jnp.sign(g) * a, q)
        for _ in range(3):  # a fixed count is much faster than a `while_loop`
            q -= (scale * q * (q * q - a * a) - g) / (scale * (3 * q * q - a * a))
        return q

    found = _newton(ell, rho, a, unroll, solve, lambda q: scale * (q * q - a * a) ** 2 / 4)
    return (*found, jnp.where(found[0] > 0, rho, jnp.nan))


def _newton(ell, rho, a, unroll, solve, energy):
    def step(carry, loads):
        q, g, q_max, path, work = carry
        g = jnp.clip(g, loads[1] - rho, loads[1] + rho)
        z = solve(q, g)
        return (z, g, jnp.maximum(q_max, z), path + jnp.abs(z - q), work - q * (loads[1] - loads[0])), None

    zero = jnp.zeros_like(rho)
    (q, _, q_max, path, work), _ = jax.lax.scan(step, (-a, zero, -a, zero, zero), (ell[:-1], ell[1:]), unroll=unroll)
    return q_max, q, rho * path, work - energy(q) + energy(-a) - rho * path


_KERNELS = {"quadratic": _quadratic, "cosh": _cosh, "quartic": _quartic}


@partial(jax.jit, static_argnums=(0, 1))
def _one_load(landscape, unroll, ell, rho, k, a):
    return _KERNELS[landscape](ell, rho, k, a, unroll)


def over_grid(landscape, unroll, table, rho, k, a):
    rows = [_one_load(landscape, unroll, ell, rho, k, a) for ell in table]
    return outputs(-a, *np.array(rows).swapaxes(0, 1))
