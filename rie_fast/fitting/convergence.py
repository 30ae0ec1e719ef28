"""R̂ and the bulk effective sample size, as Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) define them."""

import math

import numpy as np
from scipy import fft
from scipy.special import ndtri
from scipy.stats import rankdata


def diagnose(chains: np.ndarray) -> tuple[float, float]:
    """R̂ and the effective sample size of one value's draws, by chain. Both are of ranks, and so hold on any scale.

    R̂² is the variance of all draws over that within half a chain. Chains that agree in their middles may still differ
    in their spread, so it is the larger of that for the draws and that for their distances from the median.
    """
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    if not np.ptp(bulk, axis=1).any():
        return math.inf, 0.0
    ratios = [pooled / within for within, pooled in map(_variances, (bulk, tails)) if within > 0]
    return math.sqrt(max(ratios)), _effective_size(bulk)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """With Blom's offset."""
    return ndtri((rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))


def _variances(chains: np.ndarray) -> tuple[float, float]:
    """Within a chain, and with the differences between the chains too."""
    return chains.var(1, ddof=1).mean(), chains.var(1).mean() + chains.mean(1).var(ddof=1)


def _effective_size(chains: np.ndarray) -> float:
    """The correlations are taken against the pooled variance, so chains that disagree count for little."""
    length, (within, pooled) = chains.shape[1], _variances(chains)
    spectra = fft.rfft(chains - chains.mean(1, keepdims=True), 2 * length)
    covariances = fft.irfft(np.abs(spectra) ** 2)[:, :length].mean(0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / pooled)
    # Geyer's initial monotone sequence: sums of pairs are positive and fall, so what does neither is noise.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(1)
    last = int(np.flatnonzero(pairs <= 0).min(initial=(length - 3) // 2))
    time = 2 * np.minimum.accumulate(pairs[:last]).sum() - 1 + max(correlations[2 * last], 0)
    return float(chains.size / max(time, 1 / math.log10(chains.size)))
