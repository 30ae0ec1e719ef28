"""The yield rule of one mark, and its tie. Each function takes floats or packs.

Friction holds a mark for as long as the force ℓ - g lies between -ρ↓ and ρ, where ℓ is the load and g the slope of the
landscape. A mark that yields moves in the direction s = ±1, towards a state at which g = ℓ - sρ.

A force that passes a threshold by no more than the rounding of that difference is a *tie*, and moves nothing.
Otherwise a load of 0.3 would switch a mark with ρ = 0.1 and ka = 0.2 in some units and not in others.
"""

from typing import Any

from rie_fast.kernels.floats import NOISE, clamp
from rie_fast.kernels.lowlevel.options import inline
from rie_fast.kernels.lowlevel.packs import choose


@inline
def threshold(s: Any, rho: Any, rho_down: Any) -> Any:
    """The one that resists a move in the direction s."""
    return choose(s > 0, rho, rho_down)


@inline
def tie(ell: Any, rho: Any) -> Any:
    """The widest excess of force that counts as none."""
    return NOISE * (abs(ell) + rho)


@inline
def yields(s: Any, ell: Any, rho: Any, g: Any) -> Any:
    """Whether the load moves a mark in the direction s, against the threshold `rho` and the slope g."""
    return s * (ell - s * rho - g) > tie(ell, rho)


@inline
def yield_load(s: Any, rho: Any, g: Any) -> Any:
    """The load beyond which `yields` holds."""
    ell = g + s * rho
    return ell + s * tie(ell, rho)


@inline
def overstress(force: Any, rho: Any, rho_down: Any) -> Any:
    """The part of a force that friction does not bear. A viscous mark moves at this over ε. It knows no tie."""
    return force - clamp(force, -rho_down, rho)
