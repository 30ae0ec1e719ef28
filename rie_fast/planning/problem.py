"""What to design: a study or a fit, and the settings, checked against each other."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.fitting import studies
from rie_fast.fitting.fitted import fitted_study
from rie_fast.fitting.prediction import with_draws
from rie_fast.fitting.result import Fit
from rie_fast.model.study import Study
from rie_fast.model.toml import read_toml
from rie_fast.planning.settings import DEFAULT_CONFIDENCE, RESULTS, Settings, read_settings

SEARCHED_DRAWS, _CHECKED_DRAWS = 512, 2048  # a share of 0.9 then has an error of 0.013 in the search, and 0.007 after
_FEWEST_DRAWS = 40


@dataclass(frozen=True, eq=False)
class Problem:
    """What to design. `study` has a stand-in for each free value, and a fit's best values."""

    study: Study
    settings: Settings
    fit: Fit | None
    changes: Mapping[str, Any]  # to the fit's study
    draws: np.ndarray | None  # a row of the fit's free values for each

    def with_values(self, values: np.ndarray) -> Study:
        """Of the fit's free values, along a dimension of draws."""
        assert self.fit
        return _changed(fitted_study(self.fit._problem, values), self.changes, self.settings)


def pose(source: Any, keys: Mapping[str, Any], changes: Mapping[str, Any], draws: Any = None) -> Problem:
    """Read and check a design's input."""
    if not isinstance(source, Study | Fit | str | os.PathLike):
        raise StudyError("design takes a Study, a fit or the name of a study file first.")
    given, fit = (
        {key: value for key, value in keys.items() if value is not None},
        source if isinstance(source, Fit) else None,
    )
    if not isinstance(changes.get("parameters", {}), Mapping):
        raise StudyError("parameters: must be a table of names and values, such as rho = 0.1.")
    if isinstance(source, str | os.PathLike):
        written = read_toml(path := Path(os.path.expanduser(source))).get("design", {})
        if isinstance(written, Mapping):  # an objective that is passed takes the place of either kind
            others = {"minimize", "maximize"} if given.keys() & {"minimize", "maximize"} else set()
            written = {key: value for key, value in written.items() if key not in others} | given
        settings = read_settings(written)
        build = partial(Study.from_file, path, **{key: value for key, value in changes.items() if key != "parameters"})
        study = studies.completed(build, changes.get("parameters", {}), _stand_ins(settings), "protocol" in changes)
    else:
        settings = read_settings(given)
        study = _changed(
            source if isinstance(source, Study) else fitted_study(source._problem, source._findings.best),
            changes,
            settings,
        )
    for name in settings.over.keys() & {*study.parameters, *study.dims}:
        raise StudyError(f"design.over.{name}: the study has that name. Give its values under [parameters] instead.")
    for name in {*settings.readings, *RESULTS} & {*study.dims} | settings.readings.keys() & study.parameters.keys():
        raise StudyError(f"design: '{name}' would mean two things, since the study has such a parameter. Rename one.")
    draws = fit.draws if fit and draws is None and settings.confidence else draws
    if draws is None and settings.confidence is None:
        return Problem(study, settings, fit, changes, None)
    if fit is None or draws is None:
        raise StudyError(
            "design: confidence and draws need a fit and its draws, as in design(fit, draws=fit.sample())."
        )
    values = with_draws(fit._problem, fit._findings, draws, SEARCHED_DRAWS + _CHECKED_DRAWS)[1:]
    if len(values) < _FEWEST_DRAWS:
        raise StudyError(f"draws: {len(values)} are too few to show a probability. Give {_FEWEST_DRAWS} or more.")
    return Problem(study, replace(settings, confidence=settings.confidence or DEFAULT_CONFIDENCE), fit, changes, values)


def pose_with_fit(file: Path, fit: Fit, keys: Mapping[str, Any], changes: Mapping[str, Any]) -> Problem:
    """The file's keys take the place of those of the fit's study, but for the values that were fitted."""
    written = read_toml(file := file.expanduser())
    table = written.pop("design", {})
    written.pop("fit", None)
    if not isinstance(own := written.get("parameters", {}), Mapping):
        raise StudyError(f"{file}: parameters must be a table of names and values, such as rho = 0.1.")
    kept = {name: value for name, value in own.items() if name not in fit._problem.settings.free}
    for key in ("protocol", "cases"):
        if isinstance(written.get(key), Mapping) and isinstance(written[key].get("file"), str):
            written[key] = written[key] | {"file": str(file.parent / os.path.expanduser(written[key]["file"]))}
    table = (
        {**table, **{key: value for key, value in keys.items() if value is not None}}
        if isinstance(table, Mapping)
        else {}
    )
    return pose(fit, table, written | dict(changes) | {"parameters": kept | changes.get("parameters", {})}, fit.draws)


def _stand_ins(settings: Settings) -> dict[str, float]:
    """Valid values for the parameters that only the design gives. The upper bound makes a protocol longest."""
    return {name: free.upper for name, free in settings.free.items()}


def _changed(study: Study, changes: Mapping[str, Any], settings: Settings) -> Study:
    keys, parameters = {"times": study.times, **changes}, dict(changes.get("parameters", {}))
    keys.pop("parameters", None)
    if "protocol" in changes and "times" not in changes:
        # The study's own times may not suit the new protocol, but they still say where t counts from.
        keys["times"] = (
            {"at": [0], "since": study.times.since} if study.times and str(study.times.since) != "0" else None
        )
    changed = studies.under(study, _stand_ins(settings), parameters, **keys) if changes else study
    for name in parameters.keys() - changed.parameters.keys():
        raise StudyError(f"parameters.{name}: nothing in the study uses '{name}'. {suggest(name, changed.parameters)}")
    return changed
