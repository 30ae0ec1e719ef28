"""What a picture must know of a variable: its kind, whether it is a share, and how telling it is."""

from collections.abc import Iterable

import xarray as xr

from rie_fast.errors import suggest
from rie_fast.model.study import Study
from rie_fast.model.variables import Variable, of_a_population

_FIRST = ("regime", "switched", "scar", "ell_jump", "n_jumps", "energy_defect", "dissipation", "q_max")


def variable(study: Study, name: str) -> Variable | None:
    """None for one that a user has added to a cube."""
    return study.possible_variables(bool(study.times)).get(name)


def is_over_time(study: Study, name: str) -> bool:
    return (known := variable(study, name)) is not None and "t" in known.dims


def is_share(study: Study, name: str) -> bool:
    """Whether its values lie from 0 to 1 by their meaning."""
    if name in study.observables:
        return study.observables[name].yes_or_no
    return name == "switched" or ((known := variable(study, name)) is not None and known.statistic == "share")


def differing(study: Study, names: Iterable[str]) -> list[str]:
    """The spreads that make any of these parameters differ between cells."""
    sources = study.sources(names)
    return [name for name, _ in study.population.vary if name in sources] if study.population else []


def how_to_get(data: xr.Dataset, study: Study, name: str) -> str:
    """Advice on a variable that the data lack."""
    if name == "q" and not study.times:
        return "The state over time needs `times` in the study. The final state is q_res."
    if name in study.possible_variables(True).keys() - study.variables.keys():
        return "Add it to the study's `outputs`."
    if not study.population and name in of_a_population(study.possible_variables(True)).keys() - study.variables.keys():
        return "It needs a `population` in the study."
    return suggest(name, map(str, data.data_vars))


def without_idle_time(data: xr.Dataset, study: Study, names: Iterable[str]) -> xr.Dataset:
    """Drop the times if these variables are all of the whole run, so that no axis or title gives them one."""
    known = study.possible_variables(True)
    timed = any("t" in data[name].dims or name not in study.variables or "t" in known[name].dims for name in names)
    if timed or not study.times or "t" not in data.coords:
        return data
    return data.drop_dims("t") if "t" in data.dims else data.drop_vars("t")


def main_outputs(cube: xr.Dataset, study: Study) -> list[str]:
    """The cube's variables, the most telling first."""
    ranked = (*study.observables, "fraction_switched", "q", *_FIRST, *study.possible_variables(True))
    return [name for name in dict.fromkeys(ranked) if name in cube.data_vars and name != "status"] or ["status"]
