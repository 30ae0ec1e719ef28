"""Check the rules of a study at its points, and in their cells, before any work."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.formulas.parse import Formula
from rie_fast.model import resolve
from rie_fast.model.axes import Varying
from rie_fast.model.parameters import Rule
from rie_fast.model.population import MAX_READINGS, WIDTHS, Population
from rie_fast.model.stages import Stages

if TYPE_CHECKING:
    from rie_fast.model.study import Study

_CHECKED_AT_ONCE = 10**7  # a rule over more combinations than this is checked point by point, in the run
_WITH_ALL_CELLS = 2**16  # combinations. With more, only the outlying cells are checked in advance


def check_rules(study: "Study") -> list[int]:
    """Returns the numbers of the rules that span too many points, and are left to the run."""
    late = []
    for number, rule in enumerate(study.rules()):
        if _points(study, rule.names) > _CHECKED_AT_ONCE:
            late.append(number)
        elif found := _breach(study, rule, study.values(rule.names)):
            raise StudyError(f"{rule.key}: {found}")
    if study.population:
        _check_population(study, study.population)
        for rule in study.cell_rules():
            _check_cells(study, study.population, rule)
    return late


def _check_population(study: "Study", population: Population) -> None:
    over_time = (v for v in study.variables.values() if "t" in v.dims and v.statistic == "mean")
    readings = sum(
        len(study.times.at) * (len(study.marks) if "mark" in v.dims else 1) for v in over_time if study.times
    )
    if readings > MAX_READINGS:
        raise StudyError(
            f"times: a population may have {MAX_READINGS:,} readings a point, over all its marks and observables, and "
            f"this has {readings:,}. Use fewer times or observables."
        )
    stages = study.system.protocol
    for name, spread in population.vary:
        key, value = f"population.vary.{name}", study.sources([name]).values()
        if isinstance(stages, Stages) and name in study.sources(stages.repeat.names):
            raise StudyError(f"{key}: it counts the repeats, which must be whole. Vary a duration instead.")
        if name in study.defaulted and not any(isinstance(source, Varying) for source in value):
            centre = study.values([name])[name].item()
            if math.isinf(centre) or (centre == 0 and spread.distribution == "lognormal"):
                other = ', or use "normal"' * (centre == 0)
                raise StudyError(
                    f"{key}: its default is {centre:g}, so every cell would have that. Give it a value{other}."
                )


def _points(study: "Study", names: tuple[str, ...]) -> int:
    return math.prod(len(study.axes[dim]) for dim in study.dims_of(names))


def _breach(study: "Study", rule: Rule, values: Mapping[str, Any]) -> str:
    """The first values that break a rule, and what it demands."""
    arrays = np.broadcast_arrays(*(values[name] for name in rule.names))
    if not (bad := np.flatnonzero(~np.asarray(rule.holds(*arrays)))).size:
        return ""
    wrong = [array.flat[bad[0]] for array in arrays]
    found = ", ".join(
        f"{name} = {value:g}" + (f" (from {source!r})" if isinstance(source := study.parameters[name], Formula) else "")
        for name, value in zip(rule.names, wrong, strict=True)
    )
    return f"{found and f'{found}, but '}{rule.demand}." + (f" {rule.advice(*wrong)}" if rule.advice else "")


def _check_cells(study: "Study", population: Population, rule: Rule) -> None:
    sources = study.sources(rule.names)
    rows = [row for row, (name, _) in enumerate(population.vary) if name in sources]
    if not rows:
        return
    part = Population(population.cells, population.seed, tuple(population.vary[row] for row in rows))
    names = (*sources, *part.names)
    points = _points(study, names)
    deviates = next(population.deviates()) if points * population.cells <= _WITH_ALL_CELLS else population.outliers()
    if points * deviates.shape[1] > _CHECKED_AT_ONCE:
        return
    centre = {name: values[..., None] for name, values in study.values(names).items()}
    formulas = resolve.formulas_of(sources)
    if found := _breach(study, rule, centre | part.scatter(centre, formulas, deviates[rows])):
        name, spread = part.vary[0]
        signed = spread.distribution != "lognormal" and centre[name].all()
        other = ', or use "lognormal", which keeps the sign' * bool(signed)
        raise StudyError(
            f"population.vary.{name}: the spread takes some cells to {found} "
            f"Make its {WIDTHS[spread.distribution]} smaller{other}."
        )
