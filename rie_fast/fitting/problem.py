"""A study, its data and its settings, checked against each other before any search."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from rie_fast.errors import FitWarning, StudyError, suggest
from rie_fast.fitting import studies
from rie_fast.fitting.data import Data
from rie_fast.fitting.likelihood import Likelihood
from rie_fast.fitting.objective import Objective, sharing
from rie_fast.fitting.predictor import Predictor
from rie_fast.fitting.settings import Settings
from rie_fast.fitting.space import Space
from rie_fast.model.outputs import ADVICE
from rie_fast.model.schema import MAX_CELLS
from rie_fast.model.study import Study
from rie_fast.model.times import within
from rie_fast.optimize.tuning import GROWTH, ORDER

_PROBES = 5, 11  # powers of two: trial points at first, and if none of those has a likelihood


class Problem:
    def __init__(self, study: Study, settings: Settings, data: Data) -> None:
        self.study, self.settings, self.data = study, settings, data
        self.space = Space(settings.free, data.rows)
        self.likelihood = Likelihood(settings.measured, data, study)

    @property
    def cells(self) -> int:
        return self.study.population.cells if self.study.population else 1

    def with_cells(self, cells: int) -> "Problem":
        return Problem(studies.with_cells(self.study, cells), self.settings, self.data)

    @cached_property
    def predictor(self) -> Predictor:
        return Predictor(self.study, self.settings, self.space, self.data, self.likelihood.rows)

    @contextmanager
    def objective(self, workers: int | None, client: Any, cells: int = MAX_CELLS) -> Iterator[Objective]:
        """With at most so many `cells` of a population."""
        with sharing((self.with_cells(cells) if self.cells > cells else self).predictor, workers, client) as predict:
            yield Objective(self.space, self.likelihood, predict)

    def roughness(self, u: np.ndarray) -> float:
        """The error of the cells at one point, over all the readings, in standard errors. It compares with fewer."""
        if self.cells < GROWTH:
            return 0.0
        own, fewer = (p.predictor(self.space.values(u[None]))[0] for p in (self, self.with_cells(self.cells // GROWTH)))
        with np.errstate(all="ignore"):
            size = GROWTH**-ORDER * math.sqrt(self.likelihood.slopes(own)[1] @ (own - fewer) ** 2)
        return size if math.isfinite(size) else 0.0

    def check(self) -> None:
        """Refuse what can be seen without running the model."""
        settings, variants = self.settings, self.predictor.studies
        felt = set().union(*(studies.felt_parameters(study, list(settings.measured)) for study in variants))
        for key, names in (("free", settings.free), ("conditions", settings.conditions)):
            for name in (name for name in names if name not in felt):
                hint = "Remove it." if name in self.study.parameters else suggest(name, sorted(felt))
                raise StudyError(f"fit.{key}.{name}: nothing that is measured depends on '{name}'. {hint}")
        for study in variants:
            self._check_bounds(study)
        check_rows(variants, settings, self.data)
        self._check_time(variants[0])

    def _check_time(self, study: Study) -> None:
        time, own, measured = self.settings.time, self.study.times, self.settings.measured
        variables = study.possible_variables(True)
        timed = [name for name in measured if name == "q" or "t" in variables[studies.variable_of(name, study)[0]].dims]
        if self.data.times is not None and not timed:
            key = "fit.stimulus" if self.settings.stimulus else "fit.time"
            raise StudyError(
                f"{key}: {', '.join(measured)} describes the whole run, and does not change with time. "
                f"Measure q or an observable of it, or remove {key}."
            )
        if self.settings.stimulus and not time and _is_viscous(study, self.settings):
            raise StudyError("fit.stimulus: with viscosity, the rate of the stimulus matters. Give fit.time too.")
        doubt = ""
        if own and timed and not time:
            doubt = (
                f"The study has times, but the fit reads {timed[0]} at the protocol's end. If the rows were read "
                "earlier, name their column in fit.time."
            )
        elif own and time and time.since is None and str(own.since) != "0":
            doubt = (
                f"fit.time counts from the protocol's start, but the study's times count from {own.since}. "
                f'If the data do so too, add since = "{own.since}" to fit.time. If not, add since = 0.'
            )
        if doubt:
            warnings.warn(doubt, FitWarning, stacklevel=5)

    def _check_bounds(self, study: Study) -> None:
        for rule in study.rules(timed=False):
            if len(rule.names) == 1 and (free := self.settings.free.get(name := rule.names[0])):
                studies.check_limits(rule, free.lower, free.upper, f"fit.free.{name}")
                if rule.key == "protocol.repeat":
                    raise StudyError(f"fit.free.{name}: {rule.demand}, so it cannot be free. Fit each count in turn.")

    def probe(self, objective: Objective) -> np.ndarray:
        """A point that has a likelihood. On the way, the noise learns the units of the predictions."""
        for power in _PROBES:
            u = qmc.Sobol(self.space.size, rng=np.random.default_rng(0)).random_base2(power)
            predicted = objective.predict(u)
            for noise, part in self.likelihood.each(predicted):
                noise.set_range(part)
            if np.isfinite(costs := self.likelihood.cost(predicted)).any():
                return u[costs.argmin()]
        tried = f"at each of {len(u):,} trial points within the bounds"
        failures = Counter(self.predictor.failures(self.space.values(u[: 2 ** _PROBES[0]])))
        if failures and np.isnan(predicted).any(1).all():
            status = failures.most_common(1)[0][0]
            row = np.concatenate(list(self.likelihood.rows.values()))[np.isnan(predicted).sum(0).argmax()]
            raise self.data.fault(
                row, f"the model fails {tried}. {ADVICE[status]} Check the bounds and the conditions."
            )
        key = max(self.likelihood.noises, key=lambda key: self._impossible(key, predicted).mean(0).max())
        source = self.likelihood.noises[key].source
        raise source.data.fault(
            int(self._impossible(key, predicted).mean(0).argmax()),
            f"{tried}, {key} has no value, or none that {source.entry['noise']} noise allows. A jump's outputs need a "
            "jump, lognormal and poisson noise a value above 0, and the binomial kinds a share from 0 to 1. "
            "Change the bounds, the observable or the noise.",
        )

    def _impossible(self, name: str, predicted: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return ~np.isfinite(self.likelihood.noises[name].residuals(predicted[:, self.likelihood.parts[name]], 0.5))


def _is_viscous(study: Study, settings: Settings) -> bool:
    viscosities = [name for name in study.system.names if name == "epsilon" or name.startswith("epsilon_")]
    sources = study.sources(viscosities)
    if any(name in settings.free or name in settings.conditions for name in sources):
        return True
    return any(value != 0 for name in sources if not callable(value := study.parameters[name]))


def check_rows(variants: list[Study], settings: Settings, data: Data) -> None:
    """Refuse the first row whose conditions or time break a rule that no free value can mend."""
    plain = {name: data.rows[c.column].to_numpy(float) for name, c in settings.conditions.items() if not c.values}
    unknown = {*settings.free, *settings.conditions} - plain.keys()
    for study in variants:
        values: dict[str, Any] = {}

        def known(names: tuple[str, ...], study: Study = study, values: dict[str, Any] = values) -> bool:
            """Whether these follow from the rows alone. Then they are in `values`."""
            for name in (name for name in names if name not in values):
                own = plain.get(name, study.parameters[name])
                if name in unknown or not known(getattr(own, "names", ())):
                    return False
                values[name] = np.broadcast_to(own(values) if callable(own) else own, len(data.rows))
            return True

        for rule in study.rules(timed=False):
            if rule.names and known(rule.names) and not (holds := rule.holds(*map(values.get, rule.names))).all():
                row = int(holds.argmin())
                found = ", ".join(f"{name} = {values[name][row]:g}" for name in rule.names)
                raise data.fault(row, f"the row sets {found}, but {rule.demand}. Correct it, or leave the row out.")
        if (
            study.times
            and data.times is not None
            and not data.records
            and known((*study.system.timing_names, *study.times.since.names))
        ):
            since = np.broadcast_to(study.times.since(values), len(data.rows))
            if not (holds := within(study.system, values, data.times, data.times, since)).all():  # type: ignore[arg-type]
                row = int(holds.argmin())
                start, stop = (np.broadcast_to(end, len(data.rows))[row] for end in study.system.span(values))
                raise data.fault(
                    row,
                    f"the time {data.times[row]:.10g}{f' since {since[row]:.10g}' * bool(since[row])} lies outside the "
                    f"protocol, which runs from {start:.10g} to {stop:.10g}. Lengthen the protocol, or check fit.time.",
                )
