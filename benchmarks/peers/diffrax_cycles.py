"""diffrax: a viscous quartic under a cycle, jitted in float64, with the cases under `vmap`."""

from functools import partial

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)

SOLVERS = ("Tsit5", "Dopri5", "Dopri8")
TOLERANCES = np.logspace(-7, -13, 13)
_LONGEST = 0.02  # Without a limit, a step from rest can pass over a whole flow, at any tolerance.


def _velocity(t, q, args):
    S_max, rho, k, a, epsilon = args
    force = 0.5 * (1 - jnp.exp(-S_max * jnp.sin(jnp.pi * t) ** 2)) - k / (2 * a * a) * q * (q * q - a * a)
    return (force - jnp.clip(force, -rho, rho)) / epsilon


@partial(jax.jit, static_argnums=0)
def _cases(solver, tolerance, columns, a, epsilon):
    control = diffrax.PIDController(rtol=0, atol=tolerance, dtmax=_LONGEST)
    how = {"stepsize_controller": control, "adjoint": diffrax.ForwardMode(), "max_steps": 100_000, "throw": False}
    solve = partial(diffrax.diffeqsolve, diffrax.ODETerm(_velocity), getattr(diffrax, solver)(), 0.0, 1.0, 0.01, **how)
    return jax.vmap(lambda case: solve(-a, (*case, a, epsilon)).ys[0])(columns)


def final_states(solver, tolerance, columns, a, epsilon) -> np.ndarray:
    """`columns` are those of S_max, rho and k."""
    return np.asarray(_cases(solver, tolerance, columns, a, epsilon))
