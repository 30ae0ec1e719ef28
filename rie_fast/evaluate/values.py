"""From the parameters that a caller gives to all the values that the engines need."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from rie_fast.errors import StudyError, suggest
from rie_fast.evaluate.tiles import Shape
from rie_fast.formulas.parse import Formula
from rie_fast.model.axes import KEYS, Varying
from rie_fast.model.landscapes import SOLUTIONS
from rie_fast.model.parameters import Rule


class Completion:
    """For one set of given names. What does not depend on them is worked out once.

    `own` has the study's values, each after those that its formula uses, and has been checked against the rules.
    """

    def __init__(self, own: Mapping[str, Any], rules: list[Rule], given: Collection[str]) -> None:
        for name in set(given) - own.keys():
            raise StudyError(f"'{name}' is not in this study. {suggest(name, own)}")
        self.fixed: dict[str, Any] = {}
        self._following: dict[str, Formula] = {}
        self.formulas = {name: value for name, value in own.items() if isinstance(value, Formula) and name not in given}
        for name, value in own.items():
            if name in given:
                continue
            if isinstance(value, Varying | tuple):
                raise StudyError(f"The study varies {name}, so give its values.")
            if not isinstance(value, Formula):
                self.fixed[name] = value
            elif self.fixed.keys() >= set(value.names):
                self.fixed[name] = value(self.fixed).item()
            else:
                self._following[name] = value
        self._rules = [rule for rule in rules if not self.fixed.keys() >= set(rule.names)]

    def __call__(self, given: Mapping[str, Any]) -> tuple[dict[str, Any], Shape]:
        """Each value as a number, or as an array with all the dimensions of the points, and their shape."""
        for name in (name for name, value in given.items() if type(value) is not np.ndarray and np.ma.is_masked(value)):
            raise StudyError(f"{name} has a masked entry, which is no value. Fill or drop it.")
        arrays = {name: np.asarray(value, None if name in KEYS else float) for name, value in given.items()}
        shapes = {array.shape for array in arrays.values()}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        values = self.fixed.copy()
        for name, array in arrays.items():
            values[name] = array.item() if array.size == 1 else array[(None,) * (len(shape) - array.ndim)]
        for name, formula in self._following.items():
            array = formula(values)
            values[name] = array.item() if array.size == 1 else array
        energetic = values["solution"] == SOLUTIONS[0]
        valid = energetic | (values["solution"] == SOLUTIONS[1])
        values["#energetic"], values["#valid"] = energetic, validity(values, self._rules, valid)
        return values, shape


def validity(values: Mapping[str, Any], rules: list[Rule], valid: Any) -> Any:
    """Where the points that were `valid` also keep these rules. It spans no dimension that it need not."""
    for rule in rules:
        holds = np.asarray(rule.holds(*[values[name] for name in rule.names]))
        if np.count_nonzero(holds) < holds.size:
            valid = valid & holds
    return valid
