"""The study at a fit's values, with a dimension for each column whose groups differ in them."""

from itertools import count
from typing import Any

import numpy as np

from rie_fast.errors import StudyError
from rie_fast.fitting.problem import Problem
from rie_fast.fitting.studies import completed, condition_values, stand_ins
from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import Varying
from rie_fast.model.resolve import RESERVED
from rie_fast.model.study import Study

DRAW = "draw"


def fitted_study(problem: Problem, values: np.ndarray) -> Study:
    """A condition keeps the study's own value, unless its column is a `by` column or it brings in a free value.

    `values` may have a row for each of some draws, which then run along a dimension of their own.
    """
    study, space, settings, rows = problem.study, problem.space, problem.settings, problem.data.rows
    if values.ndim > 1 and DRAW in {*study.parameters, *study.dims, *settings.groupings}:
        raise StudyError(f"The draws run along a dimension '{DRAW}', so rename the parameter or column of that name.")
    parameters: dict[str, Any] = {}
    for name, free in settings.free.items():
        best = values[..., space.of(name)].T
        if values.ndim == 1:
            parameters[name] = float(best[0]) if free.by is None else _along(problem, free.by, best)
        elif free.by is None:
            parameters[name] = Varying((DRAW,), best[0].copy())
        else:
            groups = _along(problem, free.by, best[:, 0])
            parameters[name] = Varying((*groups.dims, DRAW), best.copy(), groups.labels)
    flags = (f"in_group_{n}" for n in count(1) if f"in_group_{n}" not in {*study.parameters, *settings.free})
    for name, condition in settings.conditions.items():
        column = rows[condition.column].tolist()
        meanings = dict(zip(column, condition_values(name, condition, problem.data), strict=True))
        each, own = [meanings[label] for label in sorted(meanings)], study.parameters.get(name)
        brings = any(isinstance(value, Formula) and settings.free.keys() & {*value.names} for value in each)
        grouped = condition.column in settings.groupings
        if isinstance(own, Varying) or not (grouped or (brings and not any(own == value for value in each))):
            continue
        if not any(isinstance(value, Formula) for value in each):
            parameters[name] = _along(problem, condition.column, np.array(each, float))
            continue
        # Each label's formula counts in its own group alone, and still follows its parameters.
        terms = {next(flags): value for value in dict.fromkeys(each)}
        parameters[name] = " + ".join(f"{flag}*({value})" for flag, value in terms.items())
        for flag, value in terms.items():
            parameters[flag] = _along(problem, condition.column, np.array([value == other for other in each], float))
    return completed(study.replace, parameters, stand_ins(settings, problem.data))


def _along(problem: Problem, column: str, values: np.ndarray) -> Varying:
    """`values` are in the order of the column's sorted labels."""
    study, labels = problem.study, np.array(sorted(set(problem.data.rows[column].tolist())))
    if labels.dtype.kind == "f" and (labels % 1 == 0).all() and np.abs(labels).max() < 2**31:
        labels = labels.astype(int)
    taken = {*study.parameters, *study.observables, *RESERVED, "t", "q", "S", "ell", "cell", "case"}
    taken |= {*problem.settings.free, *problem.settings.conditions}
    taken |= {dim for dim in study.dims if not np.array_equal(study.axes[dim], labels)}
    dim = column + "_group" * (column in taken)
    return Varying((dim,), values, {dim: labels})
