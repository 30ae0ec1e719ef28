"""The study at a fit's values, with a dimension for each column whose groups differ in them."""

from itertools import count
from typing import Any

import numpy as np

from rie_fast.fitting.problem import Problem
from rie_fast.fitting.studies import completed, condition_values, stand_ins
from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import Varying
from rie_fast.model.resolve import RESERVED
from rie_fast.model.study import Study


def fitted_study(problem: Problem, values: np.ndarray) -> Study:
    """A condition keeps the study's own value, unless its column is a `by` column or it brings in a free value."""
    study, space, settings, rows = problem.study, problem.space, problem.settings, problem.data.rows
    parameters: dict[str, Any] = {}
    for name, free in settings.free.items():
        best = values[space.of(name)]
        parameters[name] = float(best[0]) if free.by is None else _along(problem, free.by, best)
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
