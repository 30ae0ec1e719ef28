"""Results must not depend on the user's units or origin, and need no `search` key."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rie_fast as rie
from tests.landscapes import CORNERED, RIPPLED, random_landscape

SOLUTIONS = ["energetic", "balanced_viscosity"]
STATES, LOADS = ("q_res", "q_max", "q_min", "q_start", "q_before", "q_after"), ("ell_jump", "ell_return")
ENERGIES = ("dissipation", "viscous_loss", "energy_defect")


def test_a_double_well_at_fifty_switches():
    keys = {"solution": SOLUTIONS, "parameters": {"c": 50, "a": 1, "q0": "c - a", "ell_inf": [0.5, 0.12]}}
    cube = rie.sweep(rie.Study("((q-c)^2 - a^2)^2/(8*a^2)", **keys), progress=False)
    np.testing.assert_allclose(cube.ell_jump.sel(ell_inf=0.5), [0.1, 0.1 + 1 / 27**0.5], rtol=0, atol=1e-12)
    peak = 0.12 * (1 - np.exp(-5))
    rest = max(np.roots([0.5, 0, -0.5, -(peak - 0.1)]).real)  # of g = x(x² - 1)/2
    assert cube.scar.sel(solution="energetic", ell_inf=0.12) == pytest.approx(rest + 1, abs=1e-12)
    assert rest + 1 == pytest.approx(2.0187, abs=5e-5)


@pytest.mark.parametrize("kind", ["rippled", "cornered"])
@given(seed=st.integers(0, 2**32), length=st.floats(-6, 6), force=st.floats(-6, 6), origin=st.floats(-1, 1))
def test_shifted_and_rescaled_wells_give_shifted_and_rescaled_results(kind, seed, length, force, origin):
    """The state is `centre + unit*x`, where the centre is up to 10,000 units from zero, and the load is `push*ell`."""
    rng = np.random.default_rng(seed)
    unit, push = 10**length, 10**force
    centre = unit * np.sign(origin) * 10 ** (4 * abs(origin))
    landscape, own, _ = random_landscape(kind, rng)
    assert landscape in (RIPPLED, CORNERED)
    q0, rho, walls = rng.uniform(-0.6, 0.6), rng.uniform(0, 0.2), rng.uniform(0.1, 2, 2) * rng.choice([1, np.inf], 2)

    def run(centre, unit, push):
        parameters = own | {"centre": centre, "unit": unit, "push": push, "rho": push * rho, "S_max": push}
        parameters |= {"epsilon": [0, 0.02 * push / unit], "q0": centre + unit * q0}
        parameters |= {"q_lower": centre + unit * (q0 - walls[0]), "q_upper": centre + unit * (q0 + walls[1])}
        study = rie.Study(
            f"push*unit*({landscape.replace('q', '((q - centre)/unit)')})",
            solution=SOLUTIONS,
            protocol="S_max*sin(7*t)",
            response="S",
            steps=500,
            outputs=[*STATES, *LOADS, *ENERGIES, "n_jumps", "switched", "regime"],
            parameters=parameters,
        )
        return rie.sweep(study, progress=False).drop_vars("epsilon")

    plain, moved = run(0.0, 1.0, 1.0), run(centre, unit, push)
    assert (plain.status == 1).all()
    for name, values in moved.items():
        scale = unit if name in STATES else push if name in LOADS else unit * push if name in ENERGIES else 1
        found = (values - centre * (name in STATES)) / scale
        np.testing.assert_allclose(found, plain[name], rtol=0, atol=1e-8, err_msg=name)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
@pytest.mark.parametrize("origin", [0, 300])
def test_a_narrow_well_far_from_the_start_is_found(unit, origin):
    text = "((q - c)/u)^2/2 - 0.5*exp(-((q - c - 1.0009*u)/(2e-5*u))^2)"
    parameters = {"u": unit, "c": origin * unit, "q0": "c", "rho": 0.1 / unit, "ell_inf": 0.5 / unit}
    point = rie.sweep(rie.Study(text, parameters=parameters), progress=False)
    assert point.q_res / unit - origin == pytest.approx(1.0009, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_turning_points_are_found_in_any_unit_of_time_and_stimulus(unit):
    keys = {"protocol": "5*u*sin(9*t/u)^2", "response": "(S/u)*exp(-S/u)", "steps": "exact"}
    point = rie.sweep(rie.Study("quadratic", parameters={"u": unit, "T": unit}, **keys), progress=False)
    assert point.q_max == pytest.approx(np.exp(-1) - 0.1, abs=1e-14)
