"""Draws from the posterior, in the user's units, from chains that step until they have converged."""

import math
import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.errors import FitWarning, StudyError
from rie_fast.fitting import sampler
from rie_fast.fitting.convergence import diagnose
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.likelihood import Scales
from rie_fast.fitting.objective import Objective
from rie_fast.fitting.space import Space

_MOST_R_HAT, _LEAST_EFFECTIVE = 1.03, 400
_CHAINS = 4, 48  # for each sampled value, and at least
_FIRST_CHECK, _NEXT_CHECK = 400, 1.4  # in steps, and as a factor
_KEPT = 250  # draws of a chain, at most
_KNOWN = 512  # points from the profiles that the chains begin with, as many as from the tempering
_JITTER = 1e-3  # of the spread of the starts. Chains that begin on one line would never leave it
_NOISE_RANGE = 1e3  # a scale of noise has a flat prior in its logarithm, within this factor of its estimate


def sample(
    objective: Objective, findings: Findings, seed: int, max_steps: int, advance: Callable[..., None]
) -> xr.Dataset:
    """Step until the second half of the chains passes the check."""
    space, likelihood, rng = objective.space, objective.likelihood, np.random.default_rng(seed)
    estimates = np.array(list(findings.scales.values()))
    limits = np.reshape([likelihood.noises[name].limits for name in findings.scales], (-1, 2))
    least, most = np.maximum(estimates / _NOISE_RANGE, limits[:, 0]), estimates * _NOISE_RANGE
    most = np.where(np.isfinite(limits[:, 1]), limits[:, 1], most)

    def scales_at(u: np.ndarray) -> np.ndarray:
        return least * (most / least) ** u[..., space.size :]

    def log_likelihood(u: np.ndarray) -> np.ndarray:
        drawn = dict(zip(findings.scales, scales_at(u).T[:, :, None], strict=True))
        scales: Scales = [drawn.get(name, noise.sigma) for name, noise in likelihood.noises.items()]  # type: ignore[misc]
        return -likelihood.cost(objective.predict(u[:, : space.size]), scales)

    # The profiles' points span every ridge and every optimum that fits well. The tempered points add any mode that
    # fits worse, but is wide enough to hold mass. Chains begin in both, so if they do not mix, R̂ shows it.
    known = space.coordinates(np.concatenate([findings.allowed(name) for name in space.names]))
    known = np.hstack([known, np.tile(np.log(estimates / least) / np.log(most / least), (len(known), 1))])
    size = known.shape[1]
    jitter = _JITTER * np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1)
    known = known[rng.integers(len(known), size=_KNOWN)] + jitter * rng.standard_normal((_KNOWN, size))
    first = np.concatenate([1 - np.abs(1 - np.abs(known)), sampler.tempered(log_likelihood, size, rng)])  # reflected
    starts = first[np.linspace(0, len(first) - 1, max(_CHAINS[0] * size, _CHAINS[1])).astype(int)]

    names, check = [*space.names, *(f"noise[{name}]" for name in findings.scales)], _FIRST_CHECK
    steps: list[np.ndarray] = []
    for points in islice(sampler.chains(log_likelihood, starts, first, rng), max_steps):
        steps.append(points)
        advance(1)
        if len(steps) in (check, max_steps):
            half = len(steps) // 2
            chains = np.stack(steps[: -half - 1 : -math.ceil(half / _KEPT)][::-1], axis=1)
            r_hats, sizes = np.array([diagnose(chains[..., axis]) for axis in range(size)]).T
            if (passed := (r_hats <= _MOST_R_HAT) & (sizes >= _LEAST_EFFECTIVE)).all():
                break
            check = round(check * _NEXT_CHECK)
    advance(0, max_steps - len(steps))

    values = np.concatenate([space.values(chains[..., : space.size]), scales_at(chains)], axis=-1)
    draws = as_draws(dict(zip(names, np.moveaxis(values, -1, 0), strict=True)))
    for name, r_hat, effective in zip(names, r_hats, sizes, strict=True):
        draws[name].attrs = {"r_hat": float(r_hat), "ess": float(effective)}
    draws.attrs = {"converged": int(passed.all()), "steps": len(steps), "seed": seed}
    if not passed.all():
        message = (
            f"The draws have not converged after {len(steps):,} steps, for {', '.join(np.array(names)[~passed])}. "
            f"R-hat is up to {r_hats.max():.2f} and the effective sample size down to {sizes.min():.0f}, where at most "
            f"{_MOST_R_HAT} and at least {_LEAST_EFFECTIVE} are needed. Raise max_steps, hold a tied parameter, "
            "or narrow the bounds to one optimum."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return draws


def as_draws(values: dict[str, np.ndarray]) -> xr.Dataset:
    chains, draws = next(iter(values.values())).shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return xr.Dataset({name: (("chain", "draw"), array) for name, array in values.items()}, coords)


def by_group(draws: xr.Dataset, space: Space) -> xr.Dataset:
    """With one variable for each parameter. The labels are then coordinates, which may be any text."""
    variables = {}
    for parameter in dict.fromkeys(unknown.parameter for unknown in space.unknowns if unknown.by):
        own = [space.unknowns[axis] for axis in space.of(parameter)]
        parts, labels = [draws[unknown.name] for unknown in own], [unknown.label for unknown in own]
        joined = xr.concat(parts, xr.DataArray(labels, dims=f"{parameter}_group")).transpose("chain", "draw", ...)
        variables[parameter] = joined.assign_attrs({key: [part.attrs[key] for part in parts] for key in parts[0].attrs})
    return draws.drop_vars([unknown.name for unknown in space.unknowns if unknown.by]).assign(variables)


def values_of(draws: Any, space: Space) -> np.ndarray:
    """A row of free values for each draw, whether or not they are `by_group`."""
    try:
        columns = [
            draws[own.name] if own.name in draws else draws[own.parameter].sel({f"{own.parameter}_group": own.label})
            for own in space.unknowns
        ]
        return np.stack([array.values.ravel() for array in xr.broadcast(*columns)], axis=1)
    except (LookupError, TypeError, AttributeError, ValueError):
        names = ", ".join(space.names)
        message = f"draws must be what this fit's sample() returned: a Dataset with {names}, none of them left out."
        raise StudyError(message) from None
