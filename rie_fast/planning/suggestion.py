"""`suggest`: which of some candidate experiments would teach the most."""

import math
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rie_fast.engine.progress import progress_bar
from rie_fast.errors import DesignWarning, FailedPointsWarning, StudyError
from rie_fast.fitting.clock import timed
from rie_fast.fitting.data import Data
from rie_fast.fitting.intake import read_data
from rie_fast.fitting.likelihood import grouped_rows, noise_of
from rie_fast.fitting.objective import check_workers
from rie_fast.fitting.posterior import values_of
from rie_fast.fitting.prediction import at_rows, check_draws
from rie_fast.fitting.result import Fit
from rie_fast.planning.information import Information, Quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWS, _FEWEST_DRAWS = 2000, 40  # of all the models together; and of each
_MOST_PICKS = 96
_MOST_PREDICTIONS = 10**8
_ADDED = ("bits", "order")


def suggest(
    fit: Fit | Mapping[str, Fit],
    candidates: Any,
    n: int = 1,
    *,
    draws: Any = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    ax: "Axes | None" = None,
) -> pd.DataFrame:
    """Rank candidate experiments by their expected information, and choose the best batch. See docs/design.md.

    fit: a fit, to learn its free values; or several fits by name, to learn which of those models is right.
    candidates: a table with the columns of the fit's data, less the readings; or a dict of lists, for all their
        combinations.
    n: the number of rows in the batch.
    draws: from `fit.sample()`, or for several fits a dict of those. By default a fit's last draws, or else new ones.
    seed: the same seed gives the same table with any number of workers.
    workers, client, progress: as for `sweep`.
    ax: Matplotlib axes on which to draw the result.

    The result is the table with `bits`, the information from each row alone, and `order`, which is 1 to n for the batch
    and 0 elsewhere. A row that is picked twice stands twice. `attrs["bits"]` is the information of the whole batch.
    """
    threads, fits = check_workers(workers, client), _fits(fit)
    for name, value, least, most in (("n", n, 1, _MOST_PICKS), ("seed", seed, 0, math.inf)):
        if isinstance(value, bool) or not isinstance(value, Integral) or not least <= value <= most:
            raise StudyError(f"{name} is {value!r}. Give a whole number from {least}{f' to {most}' * (name == 'n')}.")
    read = [_read(own, _table(candidates)) for own in fits.values()]
    table = read[0][1]
    if len(table) * _MOST_DRAWS * len(next(iter(fits.values())).rmse) > _MOST_PREDICTIONS:
        raise StudyError(
            f"candidates: {len(table):,} are too many to compare. Use a coarser grid, and refine it after."
        )
    for column in set(_ADDED) & set(table.columns):
        raise StudyError(f"candidates: the result adds a column '{column}'. Rename or drop yours.")
    if draws is not None and isinstance(fit, Mapping) and not (type(draws) is dict and draws.keys() <= fits.keys()):
        raise StudyError("draws: for several fits, give a dict with their names, or leave it out.")
    given = draws if isinstance(fit, Mapping) else dict.fromkeys(fits, draws)
    how = {"workers": workers, "client": client}
    sampled = [_draws(own, (given or {}).get(name), progress, how) for name, own in fits.items()]
    each, rng = min(_MOST_DRAWS // len(fits), *map(len, sampled)), np.random.default_rng(seed)
    if each < _FEWEST_DRAWS:
        raise StudyError(f"draws: {each} are too few to show any information. Give {_FEWEST_DRAWS} or more.")

    with (
        ThreadPoolExecutor(threads, thread_name_prefix="rie-fast") as pool,
        progress_bar((len(fits) + 2) * len(table), progress, client is not None, "parts") as advance,
    ):
        models = []
        for own, (data, _), values in zip(fits.values(), read, sampled, strict=True):
            models.append(_quantities(own, data, values.iloc[rng.permutation(len(values))[:each]], how))
            advance(len(table))
        information = Information(models, rng, pool.map if threads > 1 else map)
        _check_usable(information, read[0][0])
        bits, limited = information.alone(lambda: advance(1))
        picks, together, crowded = information.batch(int(n), bits, lambda: advance(len(table) // int(n)))
        advance(len(table) % int(n) + len(table) - len(information.usable))
    if limited or crowded:
        message = (
            f"{'Some rows' if limited else 'The batch'} would single out a few of the {information.draws:,} draws, and "
            f"no estimate from those can pass {math.log2(information.draws):.1f} bits. So the figures are rough, and "
            "the choice may not be the best. Run a smaller batch first, fit again, and then choose the rest."
        )
        warnings.warn(message, DesignWarning, stacklevel=2)
    table = _ordered(table.assign(bits=bits), picks)
    table.attrs["bits"] = together
    if ax is not None:
        from rie_fast.plots.suggestion import plot_suggestion

        plot_suggestion(ax, table, list(fits))
    return table


def _fits(fit: Any) -> dict[str, Fit]:
    fits = dict(fit) if isinstance(fit, Mapping) else {"": fit}
    if not all(isinstance(own, Fit) for own in fits.values()) or (isinstance(fit, Mapping) and len(fits) < 2):
        raise StudyError('suggest takes a fit, or two or more by name, as in {"viscous": fit, "rigid": other}.')

    def measured(own: Fit) -> list[tuple[str, bool]]:
        likelihood = own._problem.likelihood
        noises = (likelihood.noises[keys[0]] for keys in likelihood.keys.values())
        return sorted((noise.source.entry["column"], bool(noise.counts)) for noise in noises)

    (first, one), *others = fits.items()
    for name in (name for name, other in others if measured(other) != measured(one)):
        raise StudyError(
            f"suggest: {first!r} and {name!r} do not measure the same columns, or only one has a noise for counts. "
            "Fit both to the same readings."
        )
    return fits


def _table(candidates: Any) -> Any:
    if not isinstance(candidates, Mapping):
        return candidates
    lists = [np.atleast_1d(np.array(values, object)).tolist() for values in candidates.values()]
    if not lists or not all(lists) or math.prod(map(len, lists)) * _MOST_DRAWS > _MOST_PREDICTIONS:
        most = _MOST_PREDICTIONS // _MOST_DRAWS
        raise StudyError(
            f'candidates: give each column some values, as in {{"dose": [1, 2]}}, for up to {most:,} rows.'
        )
    return pd.MultiIndex.from_product(lists, names=list(candidates)).to_frame(index=False).infer_objects()


def _read(fit: Fit, source: Any) -> tuple[Data, pd.DataFrame]:
    problem = fit._problem
    settings = replace(problem.settings, where={}, melt=None, sheet=None, decimal=None, encoding=None)
    try:
        data, table = read_data(source, settings, Path(), problem.data, with_noise=True)
    except StudyError as error:
        raise StudyError(f"candidates: {str(error).removeprefix('fit.').removeprefix('data: ')}") from None
    data = timed(data, settings, problem.study)[0]
    at_rows(problem.study, settings, problem, data, fit._findings.best[None], checked=True)  # to refuse a row early
    return data, table


def _draws(fit: Fit, draws: Any, progress: bool, how: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each draw, with the free values and then the scales of noise."""
    draws = fit.draws if draws is None else draws
    draws = fit.sample(progress=progress, **how) if draws is None else draws
    table = pd.DataFrame(values := values_of(draws, fit._problem.space), columns=list(fit.best))
    check_draws(fit._problem, fit._findings, values)
    for key, scale in fit.noise.items():
        name = f"noise[{key}]"
        table[name] = draws[name].values.ravel() if name in draws and draws[name].size == len(table) else scale
    return table


def _quantities(fit: Fit, data: Data, draws: pd.DataFrame, how: Mapping[str, Any]) -> list[Quantity]:
    problem, quantities = fit._problem, []
    predicted = at_rows(problem.study, problem.settings, problem, data, draws[list(fit.best)].to_numpy(), **how)
    for name, entry in sorted(problem.settings.measured.items(), key=lambda item: item[1].column):
        # A noise model is made from readings, and any that it allows will do.
        unread = replace(data, rows=data.rows.assign(**{entry.column: 1.0}), percent=())
        fitted = problem.likelihood.noises[problem.likelihood.keys[name][0]]
        entry = entry.model_copy(update={"counts": not entry.percent}) if fitted.counted else entry
        sigma, trials = np.empty(predicted[name].shape), np.ones(len(data.rows))
        for key, rows in grouped_rows(name, entry, unread).items():
            noise = noise_of(name, key, entry, unread.take(rows), problem.study)
            if key in fit.noise:
                sigma[:, rows] = draws[[f"noise[{key}]"]]
            elif key in problem.likelihood.noises:
                sigma[:, rows] = problem.likelihood.noises[key].sigma if noise.sigma is None else noise.sigma
            else:
                raise data.fault(rows[0], f"the noise of {key} was not fitted. Leave out the rows with that label.")
            trials[rows] = getattr(noise, "trials", 1)
        quantities.append(Quantity(noise.possible(predicted[name]), sigma, trials, noise))
    return quantities


def _check_usable(information: Information, data: Data) -> None:
    if len(failed := np.setdiff1d(np.arange(information.candidates), information.usable)):
        message = (
            f"{len(failed):,} of {information.candidates:,} candidates cannot be judged, since the model fails "
            f"there or has no such value in some draws. The first is {data.places[failed[0]]}."
        )
        if not len(information.usable):
            raise StudyError(f"{message} Check the candidates with fit.predict.")
        warnings.warn(message, FailedPointsWarning, stacklevel=3)


def _ordered(table: pd.DataFrame, picks: list[int]) -> pd.DataFrame:
    """A row that is picked again follows its first copy."""
    pairs = sorted(
        [
            *((pick, place + 1) for place, pick in enumerate(picks)),
            *((row, 0) for row in range(len(table)) if row not in picks),
        ]
    )
    return table.iloc[[row for row, _ in pairs]].assign(order=[order for _, order in pairs])
