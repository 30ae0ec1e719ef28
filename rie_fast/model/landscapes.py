"""The built-in landscapes."""

import math
from typing import NamedTuple

from rie_fast.model.parameters import Rule


class BuiltIn(NamedTuple):
    """It is convex with its minimum at 0, or has two wells at ±a that mirror each other."""

    formula: str
    fold: float = math.nan  # with two wells, the share of a at which their convex ground ends. It then starts at -a
    newton: bool = False  # its return map iterates. Otherwise it is k(|q| - a)²/2, where one well has a = 0
    rules: tuple[Rule, ...] = ()

    @property
    def two_wells(self) -> bool:
        return not math.isnan(self.fold)


LANDSCAPES = {
    "quadratic": BuiltIn("k*q^2/2"),
    "double_well": BuiltIn("k*(abs(q) - a)^2/2", fold=0.0),
    "cosh": BuiltIn("k*q^2/2 + 2*sinh(q/2)^2", newton=True),  # cosh q - 1, without its cancellation
    "quartic": BuiltIn(
        "k*(q^2 - a^2)^2/(8*a^2)",
        fold=1 / math.sqrt(3),
        newton=True,
        rules=(Rule(("a",), lambda a: a != 0, "the quartic divides by a, so a must be greater than zero"),),
    ),
}

SOLUTIONS = ("energetic", "balanced_viscosity")
