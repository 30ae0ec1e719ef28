"""Times and observables."""

import numpy as np
import pytest

import rie_fast as rie
from tests.experiments.support import CONVEX_MARKS, TWO_MARKS, holds, run, study
from tests.storage.support import assert_same

DOSE = {"t": [10, 10, 11, 11, 12], "S": [0, 1, 1, 0, 0]}


@pytest.mark.parametrize("model", [{"landscape": "double_well"}, {"landscape": "quartic"}, TWO_MARKS], ids=str)
@pytest.mark.parametrize("steps", [None, "exact", 50])
@pytest.mark.parametrize("response", ["S", "S*exp(-S)"])
@pytest.mark.parametrize(
    "protocol", ["cycle", "sin(7*t)", holds((2, 0.4), (0, 0.6)), {"t": [0, 0.5, 0.5, 1], "S": [0, 2, -0.3, 0]}], ids=str
)
@pytest.mark.filterwarnings("ignore::rie_fast.CoarseStepsWarning")
def test_times_change_no_other_output(protocol, response, steps, model):
    steps = 7 if steps == "exact" and "marks" in model else steps
    viscous = steps != "exact" or "stages" in protocol
    parameters = {"rho": [0.02, 0.2], "epsilon": [0, 0.05] if viscous else 0}
    plain = study(protocol=protocol, response=response, steps=steps, outputs="all", parameters=parameters, **model)
    timed = rie.sweep(plain.replace(times=[0.9, 0, 0.41, 1]), progress=False)
    assert_same(timed.drop_dims("t"), rie.sweep(plain, progress=False))
    assert timed.q.dims == (*plain.dims, "t", *["mark"] * bool(plain.marks))
    assert timed.t.values.tolist() == [0.9, 0, 0.41, 1]
    np.testing.assert_array_equal(timed.q.sel(t=0), timed.q_start)
    np.testing.assert_allclose(timed.q.sel(t=1), timed.q_res, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"protocol": holds((1, 0.1 + 0.2), (0, 1))}, [0, 0.3, 0.31]),
        ({"protocol": holds((1, 0.3), (0, 1))}, [0, 0.1 + 0.2, 0.31]),
        ({"protocol": DOSE}, [10, 11, 11.01]),
        ({"protocol": DOSE, "steps": "exact"}, [10, 11, 11.01]),
        ({"protocol": DOSE, "steps": 8}, [10, 11, 11.01]),
        (
            {"protocol": "pulses", "parameters": {"rise": 0, "duty": 0.3, "S_max": 1, "n_cycles": 10, "T": 10}},
            [0, 1.3, 1.31],
        ),
    ],
)
def test_a_reading_at_an_instant_change_is_taken_just_before_it(keys, times):
    cube = run("quadratic", times=times, observables={"dose": "S"}, **keys)
    np.testing.assert_allclose(cube.q, [0, 0.9, 0.1], rtol=0, atol=1e-14)
    assert cube.dose.values.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    "protocol", ["triangle", "2*t", {"t": [0, 1], "S": [0, 2]}, {"stages": [{"ramp": 2, "duration": 1}]}], ids=str
)
@pytest.mark.parametrize("steps", [None, "exact", 10])
def test_since_may_be_a_parameter_that_nothing_else_uses(protocol, steps):
    parameters = {"delay": [0, 0.123, 0.2], "k": [1, 2]} | ({"S_max": 1} if protocol == "triangle" else {})
    keys = {"times": {"at": {"start": 0.1, "stop": 0.3, "num": 3}, "since": "delay"}, "observables": {"clock": "t"}}
    cube = run("quadratic", protocol=protocol, steps=steps, parameters=parameters, **keys)
    assert abs(cube.clock - (cube.t + cube.delay)).max() == 0
    assert abs(cube.q - (2 * (cube.t + cube.delay) - 0.1) / cube.k).max() < 1e-14


def test_observables_read_the_state_the_load_the_clock_parameters_and_outputs():
    observables = {
        "stress": "E*(S - q)",
        "on": "(q > 0)*(t <= 3) + 2*(ell >= 0.8)",
        "left": "scar/q_max",
        "twice": "2*E",
        "same": "q",
    }
    keys = {"response": "2*S", "observables": observables, "parameters": {"E": [1, 10]}, "outputs": ["dissipation"]}
    cube = run("quadratic", times=[0, 3, 4], **keys)
    assert list(cube.data_vars) == ["dissipation", "q", *observables, "status"]
    np.testing.assert_allclose(cube.stress, [[0, -0.3, -0.1], [0, -3, -1]], rtol=0, atol=1e-14)
    np.testing.assert_array_equal(cube.on, [[0, 3, 0]] * 2)
    np.testing.assert_allclose([cube.left, cube.twice], [[1 / 7] * 2, [2, 20]])
    np.testing.assert_array_equal(cube.same, cube.q)
    at_the_end = run("quadratic", **keys)
    assert "t" not in at_the_end.dims
    np.testing.assert_allclose([at_the_end.stress, at_the_end.on], [[-0.1, -1], [0, 0]], rtol=0, atol=1e-14)
    path = rie.simulate(cube.rie.study, E=10)
    np.testing.assert_allclose(path.stress, 10 * (path.S - path.q))


def test_an_observable_of_the_state_may_be_called_the_response():
    assert run(observables={"response": "q > 0"}).response == 1


def test_observables_of_coupled_marks():
    observables = {"gap": "m - h", "pull": "ell_m + 10*ell_h", "scars": "scar_m + 10*scar_h"}
    cube = run(response=["S", "-2*S"], times=[1, 5], observables=observables, steps=50, **CONVEX_MARKS)
    m, h = cube.sel(mark="m"), cube.sel(mark="h")
    np.testing.assert_array_equal([cube.gap, cube.pull], [m.q - h.q, [0.4 - 8, 0]])
    assert cube.scars == m.scar + 10 * h.scar != 0


def test_a_point_that_fails_has_no_observables():
    with pytest.warns(rie.FailedPointsWarning):
        cube = run(
            response="log(c - S)", times=[1], observables={"on": "q > 0", "one": "1"}, parameters={"c": [0.2, 2]}
        )
    assert np.isnan([cube.on[:, 0], cube.one]).tolist() == [[True, False]] * 2


def test_new_keys_and_names_leave_older_studies_alone():
    parameters = {"step": [1, 2], "times": 2, "cell": [1, 3], "t": 1, "fraction_switched": 1, "scar_sd": 1, "hold": 1}
    cube = rie.sweep(
        rie.Study("step*times*cell*t*fraction_switched*scar_sd*hold*q^2", parameters=parameters), progress=False
    )
    assert abs(cube.scar * 4 * cube.step * cube.cell - 0.1).max() < 1e-14
