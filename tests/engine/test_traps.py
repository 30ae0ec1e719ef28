"""Studies that are valid, but seldom mean what their author does."""

import warnings

import numpy as np
import pytest

import rie_fast as rie

COLD = {"landscape": "quadratic", "response": "15 - S", "parameters": {"q_lower": 0, "rho": 1}}
DOSE = "2*max(0, min(1, (3-t)/0.01))"
TWO = {"landscape": "(m^2 + h^2)/2 + 0.2*m*h", "marks": ["m", "h"]}


def warned(landscape="double_well", **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cube = rie.sweep(rie.Study(landscape, **keys), progress=False)
    assert all(warning.filename == __file__ for warning in caught)
    return cube, {warning.category: str(warning.message) for warning in caught}


def test_a_dose_at_the_start_keeps_its_values_and_warns_and_the_advice_works():
    cube, found = warned(protocol=DOSE, parameters={"T": 10})
    assert cube.scar.item() == pytest.approx(-0.232, abs=5e-4)
    assert "min(1, t/0.001)" in found[rie.StimulusWarning]
    cube, found = warned(protocol=f"{DOSE}*min(1, t/0.001)", parameters={"T": 10})
    assert (cube.scar.item(), found) == (pytest.approx(0.4), {})
    with pytest.warns(rie.StimulusWarning):
        rie.simulate(rie.Study("double_well", protocol=DOSE))


@pytest.mark.parametrize(
    ("keys", "moves"),
    [
        ({"protocol": "D*exp(-t)", "parameters": {"D": [0, 0.01, 3]}}, True),
        ({"protocol": "D*exp(-t)", "parameters": {"D": [0, 0.01]}}, False),
        ({"protocol": {"t": [0, 1, 2], "S": [2, 3, 0]}}, True),
        ({"protocol": {"t": [0, 1, 2], "S": [2, 3, 0]}, "parameters": {"rho": 0.6}}, False),
        (
            {"protocol": "0.01 + t", "parameters": {"q0": -3, "ell_inf": 1e-12}},
            False,
        ),  # it settles, but not for the dose
        ({"protocol": "1 - t", "solution": ["energetic", "balanced_viscosity"], **TWO}, True),
        ({"parameters": {"ell_0": 0.4}}, False),
        # A temperature: 0 would move the state, and the first row does not, unless it is cold.
        ({**COLD, "protocol": {"t": [0, 1, 2], "S": [28, 5, 28]}}, False),
        ({**COLD, "protocol": {"t": [0, 1, 2], "S": [5, 5, 28]}}, True),
    ],
)
def test_only_a_stimulus_that_moves_the_start_warns(keys, moves):
    assert (rie.StimulusWarning in warned(**keys)[1]) == moves


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"response": "hill", "parameters": {"S_max": -5}}, "hill"),
        ({"parameters": {"S_max": [-2, 1]}}, "saturating"),
        ({"protocol": "2*sin(2*pi*t)"}, "saturating"),
        ({"protocol": {"t": [0, 1, 2], "S": [0, -1, 0]}, "response": ["S", "hill"], **TWO}, "hill"),
        ({"protocol": {"t": [0, 1, 2, 3], "S": [0, -0.001, 2, 0]}}, None),
        ({"response": "tanh(S)", "parameters": {"S_max": -5}}, None),
        ({"parameters": {"ell_inf": -0.5}}, None),
    ],
)
def test_a_negative_stimulus_warns_under_the_built_in_responses(keys, named):
    text = warned(**keys)[1].get(rie.StimulusWarning)
    assert f'"{named}"' in text if named else text is None


@pytest.mark.parametrize("keys", [{"landscape": "quadratic"}, {"landscape": "q^2/2 + q^4"}, TWO])
def test_a_viscous_state_that_still_relaxes_warns_until_it_has_time_to_rest(keys):
    def run(end, epsilon):
        protocol = {"t": [0, 0.1, 1, 1.1, end], "S": [0, 5, 5, 0, 0]}
        return warned(protocol=protocol, steps=2000, parameters={"epsilon": epsilon}, **keys)

    (early, found), (late, quiet) = run(1.2, [0, 0.5]), run(12, [0, 0.5])
    assert "1 of the 2 points" in found[rie.StillMovingWarning]
    assert quiet == {}
    assert np.all(abs(early.scar - late.scar).sel(epsilon=0.5) > 0.05)
