"""Regimes, ties and the predictions of rate independence."""

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.engine.compute import compute_block

BUILT_IN = ["quadratic", "double_well", "cosh", "quartic"]
SOLUTIONS = ["energetic", "balanced_viscosity"]
UNMARKED, REVERSIBLE, LOCKED_IN = 1, 2, 3
TENTHS = {"start": 0, "stop": 1.2, "num": 13}


def run(landscape, parameters=None, **keys):
    return rie.sweep(rie.Study(landscape, parameters=parameters, **keys), progress=False)


def whole(study, plain):
    return compute_block(study, (slice(None),) * len(study.dims), plain)


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("n_cycles", [1, 2])
@pytest.mark.parametrize("landscape", ["quadratic", "cosh"])
def test_regimes_on_their_boundaries(landscape, n_cycles, plain):
    """Tenths do not add up in binary: 0.1 + 0.2 > 0.3. The expected regimes are worked out in integers."""
    parameters = {"rho": TENTHS, "rho_down": TENTHS, "S_max": TENTHS, "k": [0.3, 7], "n_cycles": n_cycles}
    regime = whole(rie.Study(landscape, response="S", steps=400, parameters=parameters), plain)["regime"]
    rho, rho_down, peak, _ = np.indices(regime.shape)
    expected = np.select([peak <= rho, peak <= rho + rho_down], [UNMARKED, LOCKED_IN], REVERSIBLE)
    np.testing.assert_array_equal(regime, expected)


@pytest.mark.parametrize("plain", [False, True])
def test_a_load_that_only_ties_with_the_threshold_does_not_switch(plain):
    parameters = {"rho": TENTHS, "a": {"start": 0.1, "stop": 0.7, "num": 7}, "S_max": TENTHS}
    study = rie.Study("double_well", solution=SOLUTIONS, response="S", steps=40, parameters=parameters)
    results = whole(study, plain)
    balanced, rho, a, peak = np.indices(study.shape)
    np.testing.assert_array_equal(results["switched"], peak > rho + balanced * (a + 1))
    np.testing.assert_array_equal(np.isnan(results["ell_jump"]), ~results["switched"])


def test_zero_is_an_ordinary_value():
    cube = run("double_well", {"rho": [0, 0.1], "a": [0, 0.15], "S_max": [0, 5]}, outputs="all")
    assert (cube.status == 1).all()
    assert (cube.regime.sel(S_max=0) == UNMARKED).all()
    single, plain = cube.sel(a=0), run("quadratic", {"rho": [0, 0.1], "S_max": [0, 5]})
    np.testing.assert_allclose(single.energy_defect, plain.energy_defect, rtol=1e-12)
    assert (single.n_jumps == 0).all()
    assert not single.switched.any()
    free = cube.sel(rho=0, a=0.15, S_max=5)
    assert (free.ell_jump, free.q_res, free.n_jumps, free.dissipation) == (0, 0.15, 1, 0)


@pytest.mark.parametrize("landscape", BUILT_IN)
def test_pace_shape_and_repetition_leave_the_scar_unchanged(landscape):
    grid = {"rho": {"start": 0, "stop": 0.6, "num": 13}, "S_max": [0.3, 1, 5]}
    base = run(landscape, grid, solution=SOLUTIONS, steps="exact")
    for protocol in ("cycle", "triangle", "pulses"):
        for steps in ("exact", 2400):
            more = {"T": [1e-3, 50], "n_cycles": [1, 2, 3, 5]}
            cube = run(landscape, grid | more, solution=SOLUTIONS, protocol=protocol, steps=steps)
            assert abs(cube.scar - base.scar).max() < 1e-13
            assert (cube.regime == base.regime).all()


def test_viscosity_makes_the_scar_depend_on_frequency():
    cube = run("double_well", {"epsilon": 0.3, "T": [0.01, 0.1, 100]})
    assert cube.switched.values.tolist() == [False, False, True]
    assert 0 < 5 * cube.scar[0] < cube.scar[1] < cube.scar[2] / 2


@pytest.mark.parametrize("landscape", ["double_well", "quartic"])
def test_vanishing_viscosity_selects_the_balanced_solution(landscape):
    names = ["q_res", "ell_jump", "viscous_loss", "dissipation"]
    limit = run(landscape, solution="balanced_viscosity", steps="exact", outputs=names)
    errors = []
    for epsilon, steps in ((1e-2, 4000), (1e-3, 100_000), (1e-4, 2_000_000)):
        point = run(landscape, {"epsilon": epsilon}, steps=steps, outputs=names)
        errors.append([abs(point[name] / limit[name] - 1).item() for name in names])
    # Past a smooth fold the delay shrinks only as epsilon^(2/3), which is 4.6 times a decade.
    assert (np.array(errors[1:]) < np.array(errors[:-1]) / 3).all()
    assert (np.array(errors[-1]) < [1e-5, 0.05, 0.2, 1e-5]).all()


def test_zero_on_a_viscosity_axis_is_the_rate_independent_model():
    mixed = run("double_well", {"epsilon": [0.1, 0], "rho": [0.1, 0.2]}, solution=SOLUTIONS)
    plain = run("double_well", {"rho": [0.1, 0.2]}, solution=SOLUTIONS)
    for name in plain:
        np.testing.assert_array_equal(mixed[name].sel(epsilon=0), plain[name])
        np.testing.assert_array_equal(*mixed[name].sel(epsilon=0.1))  # `solution` has no effect


def test_an_unstable_start_settles_first():
    cube = run("double_well", {"ell_0": 0.2, "S_max": 0}, solution=SOLUTIONS, outputs="all")
    np.testing.assert_allclose(cube.q_start, [0.25, -0.05], rtol=0, atol=1e-15)
    assert (cube.regime == UNMARKED).all()
    assert not cube.switched.any()
    assert (cube.dissipation == 0).all()


def test_bounds_hold_the_state():
    cube = run("double_well", {"q_upper": [-0.15, -0.05, 0, 0.2], "q_lower": -0.15}, solution="balanced_viscosity")
    np.testing.assert_array_equal(cube.q_max, cube.q_upper)
    assert cube.switched.values.tolist() == [False, False, False, True]
    assert cube.regime.values.tolist() == [UNMARKED, LOCKED_IN, REVERSIBLE, LOCKED_IN]


def test_a_bound_on_the_barrier_leaves_one_well():
    point = run("double_well", {"q_lower": 0, "q0": 0, "rho": 0.2}, solution="balanced_viscosity", outputs="all")
    assert point.q_start == 0
    assert point.n_jumps == 0
    assert point.q_max == pytest.approx(0.446631026500457, abs=1e-12)
