"""Protocols in stages."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rie_fast as rie
from rie_fast.evaluate.model import Model
from tests.experiments.support import CONVEX_MARKS, TWO_MARKS, holds, ramps, run, study
from tests.landscapes import KINDS, random_landscape
from tests.references.scalar import Mark, evolve
from tests.storage.support import assert_same

SEEDS = st.integers(0, 2**32 - 1)
ACCOUNTS = ("work", "energy_change", "dissipation", "viscous_loss", "energy_defect")
MIXED = {
    "stages": [
        {"hold": "dose", "duration": "days"},
        {"ramp": -0.3, "duration": 1.5},
        {"hold": 0.1, "duration": 0.5},
        {"ramp": "dose/2", "duration": "days/3"},
    ],
    "start": 0.05,
    "repeat": "n",
}


def random_stages(rng):
    kinds = rng.choice(["hold", "ramp"], rng.integers(1, 6))
    stages = [{kind: rng.uniform(-0.8, 0.8), "duration": rng.choice([0, 1, rng.uniform(0.2, 2)])} for kind in kinds]
    return {"stages": stages, "start": rng.uniform(-0.2, 0.2), "repeat": int(rng.integers(1, 3))}


def corners(protocol):
    """(t, S) with a repeated time at each edge, from the definition of stages."""
    t, S = [0.0], [protocol["start"]]
    for stage in protocol["stages"] * protocol["repeat"]:
        if stage["duration"]:
            value = stage.get("hold", stage.get("ramp"))
            t += [t[-1]] * ("hold" in stage) + [t[-1] + stage["duration"]]
            S += [value] * (1 + ("hold" in stage))
    return np.array(t), np.array(S)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=SEEDS)
def test_a_rate_independent_state_matches_brute_force(kind, seed):
    rng = np.random.default_rng(seed)
    (landscape, own, reference), protocol = random_landscape(kind, rng), random_stages(rng)
    friction = {"rho": rng.uniform(0, 0.2), "rho_down": rng.uniform(0, 0.2)}
    solution, steps = rng.choice(["energetic", "balanced_viscosity"]), ["exact", 1, 37, 4000][rng.integers(4)]
    (t, S), mark = corners(protocol), Mark(**reference, **friction)
    times = np.unique([0, *rng.choice(t, 2), *rng.uniform(0, t[-1], 2)])
    keys = {"solution": solution, "steps": steps, "times": times, "outputs": "all"}
    cube = run(landscape, protocol=protocol, parameters=own | friction | {"q0": 0.01}, **keys)
    expected = evolve(mark, 0.01, S, solution)
    for name in ("q_start", "q_res", "q_max", "q_min", "dissipation", "viscous_loss", "energy_change"):
        tolerance = 1e-5 if name == "viscous_loss" else 1e-9  # the reference finds a fold on its grid
        assert cube[name].item() == pytest.approx(expected[name], abs=tolerance), name
    for time, q in zip(times, cube.q.values, strict=True):
        last = max(np.searchsorted(t, time) - 1, 0)
        load = np.interp(time, t[last : last + 2], S[last : last + 2]) if time else S[0]
        assert q == pytest.approx(mark.step(expected["q"][last], load, solution == "energetic"), abs=1e-9)


@pytest.mark.parametrize("epsilon", [0, 0.3])
@pytest.mark.parametrize(
    "model", [{"landscape": "double_well"}, {"landscape": "quartic"}, CONVEX_MARKS, TWO_MARKS], ids=str
)
def test_stages_are_the_record_of_their_own_nodes(model, epsilon):
    """Each edge is a node, the steps go by duration, and the accounts are those of a record's instant changes."""
    parameters = {"epsilon": epsilon, "rho": 0.05}
    staged = study(
        protocol=MIXED, steps=240, outputs="all", parameters=parameters | {"dose": 0.5, "days": 3, "n": 2}, **model
    )
    path, cube = rie.simulate(staged), rie.sweep(staged, progress=False)
    t = path.t.values.round(9)
    assert {0, 3, 4.5, 5, 6, 9, 10.5, 11, 12} <= set(t)
    np.testing.assert_allclose(np.diff(np.unique(t)), 12 / 240, rtol=1e-7)
    assert path.t.to_index().is_unique
    assert path.S.sel(t=[0, 3, 4.5, 5]).values.tolist() == [0.05, 0.5, -0.3, 0.1]
    record = run(protocol={"t": t, "S": path.S.values}, outputs="all", parameters=parameters, **model)
    for name in ("q_res", "q_max", "q_min", "n_jumps", "ell_jump", "S_jump", *ACCOUNTS):
        np.testing.assert_allclose(cube[name], record[name], rtol=0, atol=1e-8, err_msg=name)
    np.testing.assert_allclose(
        [path[name][-1] for name in ACCOUNTS], [cube[name] for name in ACCOUNTS], rtol=0, atol=1e-10
    )


@pytest.mark.parametrize("solution", ["energetic", "balanced_viscosity"])
@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
@pytest.mark.parametrize("model", [CONVEX_MARKS, TWO_MARKS], ids=["convex", "bistable"])
def test_coupled_marks_follow_the_whole_of_an_edge(model, dissipation, solution):
    keys = {
        "response": ["S", "S^2 - 0.4*S"],
        "solution": solution,
        "dissipation": dissipation,
        "outputs": "all",
        **model,
    }
    instant = run(protocol=holds((0.9, 1), (-0.3, 2)), parameters={"rho": [0.03, 0.1]}, steps=2100, **keys)
    slow = run(protocol=ramps((0.9, 0.9), (-0.3, 1.2)), parameters={"rho": [0.03, 0.1]}, steps=2100, **keys)
    for name in ("q_res", "q_max", "q_min", "dissipation", "n_jumps", "ell_jump"):
        np.testing.assert_allclose(instant[name], slow[name], rtol=0, atol=1e-7, err_msg=name)
    assert (abs(instant.energy_defect) < 1e-9).all()
    np.testing.assert_allclose(instant.work, slow.work - slow.energy_defect, rtol=0, atol=1e-7)


@pytest.mark.parametrize("steps", ["exact", 3, 4000])
@pytest.mark.parametrize("epsilon", [0, 1])
def test_only_a_rate_independent_state_feels_a_peak_of_the_response_within_an_edge(steps, epsilon):
    keys = {"response": "S*(2 - S)", "parameters": {"epsilon": epsilon}, "outputs": "all", "times": [0, 1, 2]}
    cube = run("quadratic", protocol=holds((2, 1), (0, 1)), steps=steps, **keys)
    np.testing.assert_allclose(
        [cube.q_max, *cube.q], [0, 0, 0, 0] if epsilon else [0.9, 0, 0.1, 0.1], rtol=0, atol=1e-14
    )
    np.testing.assert_allclose(cube.dissipation, 0 if epsilon else 0.1 * (0.9 + 3 * 0.8), rtol=0, atol=1e-14)
    assert cube.get("energy_defect", 0) == 0
    assert rie.simulate(cube.rie.study).q.max() == pytest.approx(cube.q_max.item(), abs=1e-14)


@pytest.mark.parametrize("model", [{"landscape": "quartic"}, TWO_MARKS], ids=["one", "two"])
@pytest.mark.parametrize("epsilon", [0, 0.2])
def test_a_stage_of_no_duration_is_skipped_whole(model, epsilon):
    keys = {"steps": 100, "outputs": "all", "times": [0, 1, 2], "parameters": {"epsilon": epsilon}, **model}
    padded = holds((9, 0), (0.5, 1), (-9, 0), (0, 1), (9, 0))
    padded["stages"].insert(2, {"ramp": 7, "duration": 0})
    assert_same(run(protocol=padded, **keys), run(protocol=holds((0.5, 1), (0, 1)), **keys))


@pytest.mark.parametrize("keys", [{"steps": "exact"}, {}, CONVEX_MARKS], ids=["exact", "stepped", "marks"])
@pytest.mark.parametrize("protocol", [holds((5, 0), start=0.2), holds((5, 1), start=0.2, repeat=0)])
def test_a_protocol_of_no_duration_leaves_the_settled_state(keys, protocol):
    cube = run(protocol=protocol, times=[0], parameters={"epsilon": [0, 1]}, outputs=["q_start", "regime"], **keys)
    assert (cube.regime == 1).all()
    assert (cube.q == cube.q_start).all()
    assert (rie.simulate(cube.rie.study, epsilon=1).q == cube.q_start[1]).all()


def test_a_repeat_may_be_whole_but_for_rounding():
    cube = run(protocol=holds((0.4, 1), repeat="total/0.1"), parameters={"total": 0.3}, observables={"end": "t"})
    assert cube.end == 3


def test_a_repeat_is_the_stages_written_out_and_the_start_settles_the_state():
    keys = {"steps": "exact", "outputs": "all", "times": [0, 2.5, 6]}
    cube = run(
        protocol=holds((0.4, 1), (0, 1), repeat="n", start="s"),
        parameters={"epsilon": 2, "n": [3, 5], "s": [0, 0.2]},
        **keys,
    )
    np.testing.assert_allclose(cube.q_start, [[-0.15, -0.05]] * 2, rtol=0, atol=1e-15)
    written = run(protocol=holds(*[(0.4, 1), (0, 1)] * 5, start=0.2), parameters={"epsilon": 2}, **keys)
    assert_same(cube.sel(n=5, s=0.2, drop=True), written)


@pytest.mark.parametrize("epsilon", [0, 0.2])
@pytest.mark.parametrize("response", ["S", "S*(1.2 - S)"])
@pytest.mark.parametrize("model", [{"landscape": "double_well"}, {"landscape": "quartic"}, TWO_MARKS], ids=str)
@pytest.mark.parametrize(
    "protocol",
    [MIXED, holds(("dose", "days"), (0, 2), repeat="n"), ramps(("dose", "days"), (0, 2), repeat="n")],
    ids=["mixed", "holds", "ramps"],
)
def test_points_with_stages_of_their_own_equal_those_alone_to_the_bit(protocol, model, response, epsilon):
    rng, count = np.random.default_rng(2), 70
    given = {"dose": rng.uniform(0, 1, count), "days": rng.uniform(0, 3, count), "n": rng.integers(1, 4, count)}
    given |= {"rho": rng.uniform(0, 0.3, count), "epsilon": rng.choice([0, epsilon], count)}
    given["days"][::5] = 0
    keys = {"response": response, "steps": 160, "outputs": "all", "times": {"at": [0, 0.3, 2], "since": "days"}}
    model = Model(study(protocol=protocol, parameters={"dose": 1, "days": 1, "n": 1}, **keys, **model))
    together = model(given)
    assert (together["status"] == 1).all()
    for i in range(0, count, 3):
        for name, alone in model({name: column[i] for name, column in given.items()}).items():
            np.testing.assert_array_equal(together[name][i], alone, err_msg=name)


@pytest.mark.parametrize("unit", [1e-7, 0.1, 3, 86400])
def test_steps_and_readings_do_not_depend_on_the_unit_of_time(unit):
    def found(unit):
        protocol = holds((0.4, 0.1 * unit), (0.1, 0.2 * unit), (0.6, 0.5 * unit))
        keys = {"times": np.array([0.1, 0.3, 0.8]) * unit, "observables": {"dose": "S"}, "steps": 20}
        cube = run(protocol=protocol, parameters={"epsilon": [0, 0.1 * unit]}, **keys)
        assert cube.dose[0].values.tolist() == [0.4, 0.1, 0.6]
        return cube.q.values

    np.testing.assert_allclose(found(unit), found(1), rtol=1e-12)


def test_a_stage_that_is_shorter_than_a_step_warns_if_that_matters():
    keys = {"protocol": holds((5, 0.001), (0, 20))}
    with pytest.warns(rie.CoarseStepsWarning, match='q_max is off by 21% .* where epsilon = 0.001. .*"exact"'):
        run(parameters={"epsilon": [0, 0.001]}, **keys)
    with pytest.warns(rie.CoarseStepsWarning, match="steps = 4000 is too coarse"):
        run(protocol=holds((0.3, 0.05), (0, 100)), parameters={"epsilon": 0.01})
    with np.testing.assert_no_warnings():
        assert run(**keys).switched
