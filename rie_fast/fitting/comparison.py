"""`compare`: which of several models the same readings prefer."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rie_fast.errors import StudyError
from rie_fast.fitting.result import Fit

_SAME = 1e-12  # relative. pandas may read a file's last digit differently


def compare(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Rank fits of the same readings by AIC, the best first.

    The columns are `parameters`, which counts estimated scales of noise too, `log_likelihood`, `aic`, `delta_aic` and
    Akaike's `weight`. A `delta_aic` below 2 is no reason to prefer a model, and one above 10 is a strong reason.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise StudyError('compare takes fits by name, as in compare({"viscous": fit, "rate-independent": other}).')
    (first, (readings, counted)), *others = ((name, _observed(fit)) for name, fit in fits.items())
    for name, (own, own_counted) in others:
        if not _same(own, readings):
            raise StudyError(
                f"compare: {first!r} and {name!r} were not fitted to the same readings ({len(readings):,} and "
                f"{len(own):,}), so their AICs say nothing. Give them the same data, `where` and measured columns."
            )
        if len(own_counted) != len(counted):
            raise StudyError(
                f"compare: only one of {first!r} and {name!r} has a noise for counts, whose likelihood is a "
                "probability and not a density. Use one in both, or in neither."
            )
        if not _same(own_counted, counted):
            raise StudyError(
                f"compare: {first!r} and {name!r} have the same shares out of different trials. Those are different "
                "counts, so their AICs say nothing. Give both the same trials."
            )
    rows = [(fit._count, fit.log_likelihood, fit.aic) for fit in fits.values()]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model"), ["parameters", "log_likelihood", "aic"])
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["weight"] = (odds := np.exp(-table["delta_aic"] / 2)) / odds.sum()
    return table.sort_values("aic", kind="stable")


def _observed(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    """All the readings in order of size; and the hits and trials of those that were counted, in order too."""
    noises = fit._problem.likelihood.noises.values()
    counted = sorted(pair for noise in noises for pair in noise.counts)
    return np.sort(np.concatenate([noise.readings for noise in noises])), np.array(counted)


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.allclose(one, other, rtol=_SAME, atol=0)
