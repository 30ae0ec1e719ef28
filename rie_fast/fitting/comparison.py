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
    (first, (shares, readings)), *others = ((name, _readings(fit)) for name, fit in fits.items())
    for name, (own_shares, own) in others:
        if own.shape != readings.shape or not np.allclose(own, readings, rtol=_SAME, atol=0):
            raise StudyError(
                f"compare: {first!r} and {name!r} were not fitted to the same readings ({len(readings):,} and "
                f"{len(own):,}), so their AICs say nothing. Give them the same data, `where` and measured columns."
            )
        if own_shares != shares:
            raise StudyError(
                f"compare: only one of {first!r} and {name!r} has beta_binomial noise, whose likelihood is a "
                "probability and not a density. Use it in both, or in neither."
            )
    rows = [(fit._count, fit.log_likelihood, fit.aic) for fit in fits.values()]
    table = pd.DataFrame(rows, pd.Index(list(fits), name="model"), ["parameters", "log_likelihood", "aic"])
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["weight"] = (odds := np.exp(-table["delta_aic"] / 2)) / odds.sum()
    return table.sort_values("aic", kind="stable")


def _readings(fit: Fit) -> tuple[int, np.ndarray]:
    """How many readings are counts, and all of them in order of size."""
    noises = fit._problem.likelihood.noises.values()
    counted = sum(len(noise.readings) for noise in noises if hasattr(noise, "trials"))
    return counted, np.sort(np.concatenate([noise.readings for noise in noises]))
