"""Draws from the posterior, by emcee's ensemble sampler, and the check that they have converged."""

import math
import warnings
from collections.abc import Callable

import emcee
import numpy as np
import xarray as xr
from scipy.special import ndtri
from scipy.stats import rankdata

from rie_fast.errors import FitWarning
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.likelihood import Scales
from rie_fast.fitting.objective import Objective

_MOST_R_HAT, _LEAST_EFFECTIVE = 1.03, 400
_WALKERS = 4, 48  # for each sampled value, and at least
_FIRST_CHECK, _NEXT_CHECK = 400, 1.4  # in steps, and as a factor
_KEPT = 250  # draws of a chain, at most
_JITTER = 1e-3  # of the spread of the starts. Walkers that begin on one line would never leave it
_NOISE_RANGE = 1e3  # a scale of noise has a flat prior in its logarithm, within this factor of its estimate


def sample(
    objective: Objective, findings: Findings, seed: int, max_steps: int, advance: Callable[..., None]
) -> xr.Dataset:
    """Step until the second half of the chains passes the check. A walker is a chain."""
    space, likelihood, rng = objective.space, objective.likelihood, np.random.default_rng(seed)
    estimates = np.array(list(findings.scales.values()))
    limits = np.reshape([likelihood.noises[name].limits for name in findings.scales], (-1, 2))
    least, most = np.maximum(estimates / _NOISE_RANGE, limits[:, 0]), estimates * _NOISE_RANGE
    most = np.where(np.isfinite(limits[:, 1]), limits[:, 1], most)

    def scales_at(u: np.ndarray) -> np.ndarray:
        return least * (most / least) ** u[..., space.size :]

    def log_density(u: np.ndarray) -> np.ndarray:
        found, inside = np.full(len(u), -np.inf), ((u >= 0) & (u <= 1)).all(1)
        if inside.any():
            drawn = dict(zip(findings.scales, scales_at(u[inside]).T[:, :, None], strict=True))
            scales: Scales = [drawn.get(name, noise.sigma) for name, noise in likelihood.noises.items()]  # type: ignore[misc]
            found[inside] = -likelihood.cost(objective.predict(u[inside, : space.size]), scales)
        return found

    # The profiles' points span every ridge and every rival optimum, so chains that do not mix will show it.
    points = np.concatenate(list(findings.profiles.values()))
    known = space.coordinates(points[points[:, -1] >= findings.log_likelihood - findings.allowance, :-1])
    known = np.hstack([known, np.tile(np.log(estimates / least) / np.log(most / least), (len(known), 1))])
    size = known.shape[1]
    walkers = max(_WALKERS[0] * size, _WALKERS[1])
    jitter = _JITTER * np.where(np.ptp(known, axis=0) > 0, np.ptp(known, axis=0), 1)
    starts = known[rng.integers(len(known), size=walkers)] + jitter * rng.standard_normal((walkers, size))
    starts = 1 - np.abs(1 - np.abs(starts))  # reflected at the bounds

    moves = [(emcee.moves.DEMove(), 0.6), (emcee.moves.DEMove(gamma0=1.0), 0.1), (emcee.moves.StretchMove(), 0.3)]
    sampler = emcee.EnsembleSampler(walkers, size, log_density, moves=moves, vectorize=True)
    stream = np.random.RandomState(rng.integers(2**32)).get_state()
    names, check = [*space.names, *(f"noise[{name}]" for name in findings.scales)], _FIRST_CHECK
    steps: list[np.ndarray] = []
    with np.errstate(invalid="ignore"):  # emcee subtracts the densities of two impossible points
        for state in sampler.sample(
            emcee.State(starts, random_state=stream), iterations=max_steps, store=False, skip_initial_state_check=True
        ):
            steps.append(state.coords.copy())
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
            f"{_MOST_R_HAT} and at least {_LEAST_EFFECTIVE} are needed. Raise max_steps, or hold a tied parameter."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return draws


def as_draws(values: dict[str, np.ndarray]) -> xr.Dataset:
    chains, draws = next(iter(values.values())).shape
    coords = {"chain": np.arange(chains), "draw": np.arange(draws)}
    return xr.Dataset({name: (("chain", "draw"), array) for name, array in values.items()}, coords)


def diagnose(chains: np.ndarray) -> tuple[float, float]:
    """R̂ and the effective sample size of one value's draws, by chain. Both are of ranks, and so hold on any scale.

    R̂² is the variance of all draws over that within half a chain. Chains that agree in their middles may still differ
    in their spread, so it is the larger of that for the draws and that for their distances from the median.
    """
    half = chains.shape[1] // 2

    def normal_scores(values: np.ndarray) -> np.ndarray:
        return ndtri((rankdata(values).reshape(values.shape) - 0.5) / values.size)

    def r_hat(scores: np.ndarray) -> float:
        halves = np.concatenate([scores[:, :half], scores[:, -half:]])
        within = halves.var(1, ddof=1).mean()
        return math.sqrt((half - 1) / half + halves.mean(1).var(ddof=1) / within) if within > 0 else math.inf

    scores = normal_scores(chains)
    with np.errstate(all="ignore"):  # a chain that never moved has no correlation time
        time = emcee.autocorr.integrated_time(scores.T, tol=0)[0]
    effective = chains.size / max(time, 1) if np.isfinite(time) else 0.0
    return max(r_hat(scores), r_hat(normal_scores(np.abs(chains - np.median(chains))))), effective
