"""A prepared model: arrays of parameters in, arrays of results out."""

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import OUTPUTS, Status

TWO_MARKS = {"landscape": "k*(m^2 + h^2)/2", "marks": ["m", "h"], "response": ["S", "-2*S"]}


def play(ell, rho):
    """The last state of the quadratic landscape with k = 1."""
    q = 0.0
    for load in ell:
        q = min(max(q, load - rho), load + rho)
    return q


def test_arrays_broadcast_and_formulas_follow():
    model = Model(rie.Study("quadratic", response="S", steps="exact", parameters={"rho_down": "rho/2"}))
    rho, k, S_max = np.array([0.1, 0.2, 0.3])[:, None, None], np.array([[1.0], [4.0]]), np.array([1.0, 2.0])
    found = model({"rho": rho, "k": k, "S_max": S_max})
    np.testing.assert_allclose(found["q_max"], (S_max - rho) / k, rtol=1e-15)
    np.testing.assert_allclose(found["q_res"], np.broadcast_to(rho / 2 / k, (3, 2, 2)), rtol=1e-15)
    assert model({"rho": 0.4})["q_res"] == pytest.approx(0.2)
    assert model({"rho": []})["q_res"].shape == (0,)


def test_a_value_past_its_limits_fails_its_point_alone():
    found = Model(rie.Study("double_well", protocol="pulses"))(
        {"rho": [0.1, -1, np.nan, 0.1, 0.1], "duty": [0.5, 0.5, 0.5, 2, 0.5], "n_cycles": [1, 1, 1, 1, 1e30]}
    )
    assert found["status"].tolist() == [Status.ok] + [Status.invalid_parameters] * 4
    assert np.isnan(found["scar"]).tolist() == [False] + [True] * 4


@pytest.mark.parametrize(
    ("given", "times", "words"),
    [
        ({"rho": 1, "kk": 1}, None, "Did you mean 'k'"),
        ({}, None, "varies rho"),
        ({"rho": 1}, [np.nan], "within the protocol"),
    ],
)
def test_bad_calls_are_refused(given, times, words):
    with pytest.raises(rie.StudyError, match=words):
        Model(rie.Study("quadratic", parameters={"rho": [0.1, 0.2]}))(given, times)


@pytest.mark.parametrize("keys", [{"landscape": "quartic"}, {**TWO_MARKS, "steps": 20}], ids=["one", "two"])
def test_the_kernels_write_every_output_in_the_registry(keys):
    study = rie.Study(**keys, outputs=list(OUTPUTS))
    model = Model(study)
    into = {
        name: np.full_like(array, 1 if name == "switched" else 99) for name, array in model({"S_max": [0, 0]}).items()
    }
    found = model({"S_max": [0, 0]}, into=into)
    assert found.keys() == OUTPUTS.keys()
    for name, array in found.items():
        assert array is into[name]
        assert not (array == (1 if name == "switched" else 99)).any(), name


@pytest.mark.parametrize("response", ["saturating", "hill", "0.5*S/(1 + S)", "S*exp(-S)"])
@pytest.mark.parametrize("landscape", ["double_well", "quartic"])
def test_an_output_is_the_same_whatever_else_is_asked_for(landscape, response):
    rng = np.random.default_rng(0)
    study = rie.Study(landscape, response=response, solution="balanced_viscosity", steps=301)
    given = {"rho": rng.uniform(0, 0.3, 50), "S_max": rng.uniform(0, 5, 50), "n_cycles": rng.uniform(0.5, 3, 50)}
    given["epsilon"] = rng.choice([0, 0.01], 50)
    names = [name for name in OUTPUTS if not name.startswith("newton")]
    together = Model(study, names)(given)
    assert (together["n_jumps"] > 0).any()
    for name in names:
        np.testing.assert_allclose(Model(study, [name])(given)[name], together[name], rtol=1e-13, err_msg=name)


@pytest.mark.parametrize("steps", ["exact", 4000, 7])
@pytest.mark.parametrize("response", ["S", "S*exp(-S)"])
def test_a_rate_independent_state_is_exact_for_the_load_at_each_time(response, steps):
    times, T, S_max = np.array([0.9, 0, 0.3337, 1, 0.61]), np.array([1.0, 1.7]), np.array([[0.5], [3.0]])
    study = rie.Study("quadratic", response=response, steps=steps, parameters={"n_cycles": 1.5, "rho": 0.05})
    model = Model(study)
    found = model({"T": T, "S_max": S_max}, times)
    for i, j, n in np.ndindex(found["q"].shape):
        nodes = np.linspace(0, T[j], 30_001 if steps == "exact" else steps + 1)
        S = S_max[i] * np.sin(1.5 * np.pi * np.append(nodes[nodes <= times[n]], times[n]) / T[j]) ** 2
        expected = play(S if response == "S" else S * np.exp(-S), 0.05)
        assert found["q"][i, j, n] == pytest.approx(expected, abs=1e-7 if steps == "exact" else 1e-14)
    for name, values in model({"T": T, "S_max": S_max}).items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


@pytest.mark.parametrize(
    "keys",
    [
        {"landscape": "double_well", "steps": 203},
        {"landscape": "quartic", "steps": 203},
        {
            "landscape": "quartic",
            "protocol": {"t": np.linspace(0, 1, 70) ** 2, "S": 3 * np.sin(np.arange(70) / 20) ** 2},
        },
        {**TWO_MARKS, "steps": 50},
    ],
    ids=["parabolas", "smooth", "record", "marks"],
)
def test_a_viscous_or_coupled_state_is_read_between_its_nodes(keys):
    times, given = np.array([0, 0.2501, 0.2502, 0.77, 1]), {"epsilon": np.array([0.01, 0.2]), "k": np.array([[1], [2]])}
    study = rie.Study(**keys)
    found = Model(study)(given, times)
    for i, j in np.ndindex(2, 2):
        path = rie.simulate(study, k=given["k"][i, 0], epsilon=given["epsilon"][j])
        np.testing.assert_allclose(found["q"][i, j], path.q.interp(t=times), rtol=0, atol=1e-12)
    for name, values in Model(study)(given).items():
        np.testing.assert_array_equal(found[name], values, err_msg=name)


@pytest.mark.parametrize("landscape", ["double_well", "quartic"])
@pytest.mark.parametrize("epsilon", [0, 0.02])
def test_points_with_loads_of_their_own_equal_those_alone_to_the_bit(landscape, epsilon):
    rng, count = np.random.default_rng(1), 150
    bounds = {"rho": (0, 0.3), "k": (0.5, 3), "S_max": (0, 5), "duty": (0.2, 1), "n_hill": (1, 4), "T": (0.5, 2)}
    given = {name: rng.uniform(*ends, count) for name, ends in bounds.items()}
    given["duty"][::2] = 0.5
    keys = {"protocol": "pulses", "response": "hill", "steps": 403, "parameters": {"epsilon": epsilon}}
    model = Model(rie.Study(landscape, **keys), ["q_res", "energy_defect", "S_jump", "viscous_loss", "work"])
    together = model(given)
    for i in range(0, count, 7):
        for name, alone in model({name: column[i] for name, column in given.items()}).items():
            np.testing.assert_array_equal(together[name][i], alone, err_msg=name)


def test_an_undefined_load_fails_its_own_lane_alone():
    study = rie.Study("quadratic", response="sqrt(c - S)", parameters={"c": 9, "epsilon": 0.01})
    found = Model(study)({"c": [9, 4, -1, 9]})
    assert found["status"].tolist() == [Status.ok, Status.load_not_finite, Status.load_not_finite, Status.ok]
    assert found["q_res"][0] == found["q_res"][3] == Model(study)({})["q_res"]


def test_a_time_outside_its_protocol_fails_its_point_alone():
    found = Model(rie.Study("quadratic"))({"T": [1, 3]}, [0, 2])
    assert found["status"].tolist() == [Status.invalid_parameters, Status.ok]
    assert np.isnan(found["q"]).tolist() == [[True, True], [False, False]]


def test_a_masked_value_is_refused():
    with pytest.raises(rie.StudyError, match="rho has a masked entry"):
        Model(rie.Study("quadratic"))({"rho": np.ma.array([0.1, 9999], mask=[False, True])})
