"""The built-in landscapes."""

from typing import NamedTuple

from rie_fast.model.parameters import Rule


class BuiltIn(NamedTuple):
    """It is convex with its minimum at 0, or has two wells at ±a that mirror each other."""

    formula: str
    fold: str = ""  # with two wells, where the right one's convex ground begins. It can then jump, and starts at -a
    newton: bool = False  # its return map iterates. Otherwise it is k(|q| - a)²/2, where one well has a = 0
    rules: tuple[Rule, ...] = ()

    @property
    def two_wells(self) -> bool:
        return bool(self.fold)


LANDSCAPES = {
    "quadratic": BuiltIn("k*q^2/2"),
    "double_well": BuiltIn("k*(abs(q) - a)^2/2", fold="0"),
    "cosh": BuiltIn("k*q^2/2 + 2*sinh(q/2)^2", newton=True),  # cosh q - 1, without its cancellation
    "quartic": BuiltIn(
        "k*(q^2 - a^2)^2/(8*a^2)",
        fold="a/sqrt(3)",
        newton=True,
        rules=(Rule(("a",), lambda a: a != 0, "the quartic divides by a, so a must be greater than zero"),),
    ),
}

SOLUTIONS = ("energetic", "balanced_viscosity")
