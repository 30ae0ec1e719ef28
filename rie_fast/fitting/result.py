"""`Fit`: the best values, what the data say about each, and what follows from them."""

import math
import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from rie_fast.engine.progress import progress_bar
from rie_fast.errors import FitWarning, StudyError, suggest
from rie_fast.fitting import posterior, prediction, report, saved
from rie_fast.fitting.findings import Findings
from rie_fast.fitting.fitted import fitted_study
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.space import listed
from rie_fast.fitting.verdicts import DETERMINED
from rie_fast.model.study import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEWEST_STEPS = 20


class Fit:
    """What `fit` and `open_fit` return. Print it for a report."""

    def __init__(self, problem: Problem, findings: Findings, draws: xr.Dataset | None = None) -> None:
        self._problem, self._findings, self._draws = problem, findings, draws

    @property
    def best(self) -> dict[str, float]:
        """The likeliest values. One that is not `determined` is just one of many that fit as well."""
        return dict(zip(self._problem.space.names, self._findings.best.tolist(), strict=True))

    def summary(self) -> pd.DataFrame:
        """For each free value: its `estimate`, the `lower` and `upper` ends of its 95% profile-likelihood interval,
        a `verdict`, and the list of those that it is `tied_to`.

        An end that the data do not set is infinite, and then the estimate is NaN. `lower_reached` and `upper_reached`
        are the farthest values that were found to fit within the bounds. `lower_cause` and `upper_cause` say what ends
        the profile there: "data", "own bound", "bound of NAME", "model fails" or "unresolved".

        With `intervals=False`, the ends are NaN and the verdicts are empty.
        """
        rows = [
            (best if i.verdict in (DETERMINED, "") else math.nan, i.lower, i.upper, i.verdict, list(i.tied_to))
            for best, i in zip(self.best.values(), self._findings.intervals.values(), strict=True)
        ]
        index = pd.Index(list(self.best), name="parameter")
        table = pd.DataFrame(rows, index, ["estimate", "lower", "upper", "verdict", "tied_to"])
        table[["lower_reached", "upper_reached"]] = np.array([self._findings.reached(name) for name in index])
        table[["lower_cause", "upper_cause"]] = [interval.causes for interval in self._findings.intervals.values()]
        return table

    @property
    def rmse(self) -> dict[str, float]:
        """The root mean square error of each measured name, in its own units."""
        likelihood = self._problem.likelihood
        errors = self._findings.predicted - np.concatenate([noise.readings for noise in likelihood.noises.values()])
        parts = np.split(errors, np.cumsum([len(rows) for rows in likelihood.rows.values()]))
        return {name: math.sqrt(np.mean(part**2)) for name, part in zip(likelihood.rows, parts, strict=False)}

    @property
    def noise(self) -> dict[str, float]:
        """The likeliest scale of the noise of each measured name that has no `sigma`, or of each label of its `by`."""
        return dict(self._findings.scales)

    @property
    def log_likelihood(self) -> float:
        return self._findings.log_likelihood

    @property
    def _count(self) -> int:
        return len(self._findings.best) + len(self._findings.scales)

    @property
    def aic(self) -> float:
        """Akaike's criterion. An estimated scale of noise counts as a parameter."""
        return 2 * self._count - 2 * self.log_likelihood

    @property
    def warnings(self) -> list[str]:
        """The reasons for doubt that were given when the fit was made."""
        return list(self._findings.doubts)

    @cached_property
    def study(self) -> Study:
        """The study at the best values. A `by` column is a dimension. It warns if a value is only one of many."""
        if arbitrary := self._findings.arbitrary:
            message = (
                f"The data do not pin down {listed(arbitrary)}, and fit.study holds just one of the values that fit. "
                "What you compute from it may change with that choice. Sweep over the interval in fit.summary() to see."
            )
            warnings.warn(message, FitWarning, stacklevel=3)
        return fitted_study(self._problem, self._findings.best)

    def ensemble(self, draws: xr.Dataset | None = None, size: int = 256) -> Study:
        """The fitted study with one more dimension, `draw`, for at most `size` of the draws: by default the last ones.

        Sweep it to see how uncertain a phase diagram or a boundary is.
        """
        if isinstance(size, bool) or not isinstance(size, Integral) or size < 1:
            raise StudyError(f"size is {size!r}. Give a whole number of 1 or more.")
        if (draws := self._draws if draws is None else draws) is None:
            raise StudyError("An ensemble needs draws. Pass those that fit.sample() returns.")
        return fitted_study(self._problem, prediction.with_draws(self._problem, self._findings, draws, int(size))[1:])

    @property
    def draws(self) -> xr.Dataset | None:
        """What `sample` last returned. It is saved with the fit."""
        return None if self._draws is None else self._draws.copy(deep=True)

    def profile(self, name: str) -> pd.DataFrame:
        """The points of one value's profile, in its order: the best `log_likelihood` there, and all the free values.

        The interval holds those whose log-likelihood is at least `attrs["threshold"]`.
        """
        if name not in self._findings.profiles:
            raise StudyError(f"'{name}' is not a free value of this fit. {suggest(name, self.best)}")
        table = pd.DataFrame(self._findings.profiles[name], columns=[*self.best, "log_likelihood"], copy=True)
        table = table[[name, "log_likelihood", *(other for other in self.best if other != name)]]
        table.attrs["threshold"] = self.log_likelihood - self._findings.allowances[name]
        return table

    def sample(
        self,
        *,
        max_steps: int = 10_000,
        by_group: bool = False,
        seed: int | None = None,
        workers: int | None = None,
        client: Any = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Draw from the posterior until the chains converge, or warn if they have not by `max_steps`.

        The prior is uniform within the bounds, on each parameter's scale. The variables have the names of `best`,
        and `noise[NAME]` for each estimated scale, over `chain` and `draw`. Each has `r_hat` and `ess` as attributes.

        by_group: give `rho` over a dimension `rho_group`, in place of `rho[A]` and `rho[B]`. NetCDF and ArviZ refuse
            some labels, such as `TET2-/-`, in a name.
        """
        seed = self._problem.settings.seed if seed is None else seed
        for name, value, least in (("max_steps", max_steps, _FEWEST_STEPS), ("seed", seed, 0)):
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise StudyError(f"{name} is {value!r}. Give a whole number of {least} or more.")
        with (
            self._problem.objective(workers, client) as objective,
            progress_bar(int(max_steps), progress, client is not None, "steps") as advance,
        ):
            self._draws = posterior.sample(objective, self._findings, int(seed), int(max_steps), advance)
        draws = self._draws.copy(deep=True)
        return posterior.by_group(draws, self._problem.space) if by_group else draws

    def predict(
        self,
        data: Any = None,
        *,
        draws: xr.Dataset | None = None,
        protocol: Any = None,
        steps: int | str | None = None,
        conditions: Mapping[str, Any] | None = None,
        time: str | int | list[str | int] | Mapping[str, Any] | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """The rows, with a column `NAME_fit` for each measured name. By default they are the fitted rows.

        data: files or a DataFrame with the columns of conditions, groups and time. The fit's `where` is not applied.
        draws: adds `NAME_lower` and `NAME_upper`, a 95% band for the model's value. Readings scatter beyond it.
        protocol, steps: in place of the study's.
        conditions, time, where: how to read `data`, as for `fit`. Conditions add to the fit's own.
        """

        def given(**keys: Any) -> dict[str, Any]:
            return {key: value for key, value in keys.items() if value is not None}

        keys, changes = given(conditions=conditions, time=time, where=where), given(protocol=protocol, steps=steps)
        return prediction.predict(self._problem, self._findings, data, draws, keys, changes)

    def plot(
        self,
        *,
        x: str | None = None,
        draws: xr.Dataset | None = None,
        held_out: Any = None,
        figure: "Figure | None" = None,
    ) -> "Figure":
        """The data with the fit and its band, the residuals and the profiles.

        x: the column that runs across.
        draws: the band then holds 95% of them. Without them, it spans the fits along the profiles that the data allow.
        held_out: files or a DataFrame with readings that were not fitted. They are drawn as open circles.
        """
        from rie_fast.plots.fit import plot_fit

        return plot_fit(self._problem, self._findings, x, draws, held_out, figure)

    def overlay(
        self, ax: "Axes", x: str | None = None, y: str | None = None, *, draws: xr.Dataset | None = None
    ) -> "Axes":
        """Show the fit, and any draws, on a phase diagram. `x` and `y` are read from its labels if not given."""
        from rie_fast.plots.fit_overlay import overlay

        return overlay(ax, self._problem, self._findings, x, y, draws)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write a .nc file with the study, the fitted rows, the settings, the results and any draws."""
        saved.save(Path(os.path.expanduser(path)), overwrite, self._problem, self._findings, self._draws)

    def __repr__(self) -> str:
        return self._report(doubts=True)

    def _report(self, doubts: bool) -> str:
        return report.report(self._problem, self._findings, self.rmse, self.aic, doubts)


def open_fit(path: str | os.PathLike[str]) -> Fit:
    """Open a saved fit. It needs none of the files from which it was made."""
    return Fit(*saved.load(Path(os.path.expanduser(path))))
