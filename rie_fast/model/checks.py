"""Check the rules of a study at its points, and in their cells, before any work."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.formulas.parse import Formula
from rie_fast.model import resolve
from rie_fast.model.parameters import Rule
from rie_fast.model.population import WIDTHS, Population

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
    if study.population and study.population.vary:
        for rule in study.cell_rules():
            _check_cells(study, study.population, rule)
    return late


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
        other = ', or use "lognormal", which keeps the sign' * (spread.distribution != "lognormal")
        raise StudyError(
            f"population.vary.{name}: the spread takes some cells to {found} "
            f"Make its {WIDTHS[spread.distribution]} smaller{other}."
        )
