"""The built-in landscapes. Their compiled forms are in `kernels/landscapes.py`, under the same names."""

from typing import NamedTuple

from rie_fast.model.parameters import Rule


class BuiltIn(NamedTuple):
    formula: str  # its parameters, in this order, are the arguments of the kernel's `at`
    two_wells: bool = False  # it can jump, and starts at -a
    newton: bool = False  # its return map iterates
    rules: tuple[Rule, ...] = ()


LANDSCAPES = {
    "quadratic": BuiltIn("k*q^2/2"),
    "double_well": BuiltIn("k*(abs(q) - a)^2/2", two_wells=True),
    "cosh": BuiltIn("k*q^2/2 + 2*sinh(q/2)^2", newton=True),  # cosh q - 1, without its cancellation
    "quartic": BuiltIn(
        "k*(q^2 - a^2)^2/(8*a^2)",
        two_wells=True,
        newton=True,
        rules=(Rule(("a",), lambda a: a != 0, "the quartic divides by a, so a must be greater than zero"),),
    ),
}

SOLUTIONS = ("energetic", "balanced_viscosity")
