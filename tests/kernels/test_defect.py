"""The defect of a smooth flow, from its panels, against the sum over every node in extended precision."""

import numpy as np
import pytest

import rie_fast as rie
from tests.landscapes import MIXING

WIDE = np.longdouble
pytestmark = pytest.mark.skipif(np.finfo(WIDE).eps > 1e-18, reason="needs extended precision")


def summed(F, g, ell, low, high):
    """The defect of a state that follows g(q) = ell within a bracket, from the definition."""
    ell = ell.astype(WIDE)
    low, high = (np.full_like(ell, end) for end in (low, high))
    for _ in range(70):
        q = (low + high) / 2
        low, high = np.where(g(q) > ell, [low, q], [q, high])
    return float(np.sum(ell[1:] * np.diff(q) - np.diff(F(q))))


def soft(q):
    return np.sqrt((q - WIDE(0.3)) ** 2 + WIDE(1e-6))


# The formula, its parameters, F, g, the range of loads, and a bracket of the states.
CASES = {
    "cosh": ("cosh", {}, lambda q: q * q / 2 + np.cosh(q) - 1, lambda q: q + np.sinh(q), (0, 40), (-1, 5)),
    "up to a fold": (
        "quartic",
        {"a": 1},
        lambda q: (q * q - 1) ** 2 / 8,
        lambda q: q * (q * q - 1) / 2,
        (0, 27**-0.5 - 1e-9),
        (-2, -(3**-0.5)),
    ),
    "entropy": (
        MIXING,
        {"chi": 1.9, "q0": 0.5, "q_lower": 0, "q_upper": 1},
        lambda q: q * np.log(q) + (1 - q) * np.log(1 - q) + WIDE(1.9) * q * (1 - q),
        lambda q: np.log(q / (1 - q)) + WIDE(1.9) * (1 - 2 * q),
        (-5, 4),
        (1e-9, 1 - 1e-9),
    ),
    "a flat bottom": ("q^4", {}, lambda q: q**4, lambda q: 4 * q**3, (-1, 2), (-2, 2)),
    "nearly a corner": (
        "q^2/2 + sqrt((q - 0.3)^2 + 1e-6)/4",
        {},
        lambda q: q * q / 2 + soft(q) / 4,
        lambda q: q + (q - WIDE(0.3)) / soft(q) / 4,
        (-0.5, 1),
        (-2, 2),
    ),
}


@pytest.mark.parametrize("spacing", ["cosine", "random"])
@pytest.mark.parametrize("steps", [5, 77, 1000, 12_345])
@pytest.mark.parametrize("case", CASES)
def test_it_holds_to_1e_9_whatever_the_nodes(case, steps, spacing):
    landscape, own, F, g, (start, stop), bracket = CASES[case]
    u = (1 - np.cos(np.linspace(0, np.pi, steps + 1))) / 2
    if spacing == "random":
        u = np.cumsum([0, *np.random.default_rng(steps).exponential(size=steps) ** 2])
    ell = start + (stop - start) * u / u[-1]
    keys = {"protocol": {"t": np.arange(steps + 1), "S": ell}, "response": "S", "solution": "balanced_viscosity"}
    point = rie.sweep(rie.Study(landscape, parameters=own | {"rho": 0}, **keys), progress=False)
    assert point.energy_defect == pytest.approx(summed(F, g, ell, *bracket), rel=1e-9, abs=0)
