"""Exact viscous solutions under holds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import rie_fast as rie
from tests.experiments.support import UNITS, WELLS_ABOUT_C, holds, in_units, run, study
from tests.landscapes import KINDS, MIXING, random_landscape
from tests.references.scalar import Mark
from tests.references.viscous import through_holds

SEEDS = st.integers(0, 2**32 - 1)
CROSSING = 1.119231575870845


@pytest.mark.parametrize("landscape", ["double_well", "k*(abs(q) - a)^2/2", "min((q + a)^2, (q - a)^2)/2"])
def test_a_dose_and_a_wash_out_in_closed_form(landscape):
    parameters = {"epsilon": 2, "rho": 0.05, "q0": "-a"}
    cube = run(landscape, steps="exact", times=[0, 1, CROSSING, 3, 8], parameters=parameters, outputs="all")
    expected = [-0.15, -0.012285730899422, 0, 0.304761109870124, 0.208599315559527]
    np.testing.assert_allclose(cube.q, expected, rtol=0, atol=1e-12 if landscape == "double_well" else 2e-10)
    np.testing.assert_allclose(
        [cube.ell_jump, cube.S_jump, cube.q_before, cube.q_after], [0.4, 0.4, 0, 0], rtol=0, atol=1e-12
    )
    assert (cube.n_jumps, cube.switched, cube.regime) == (1, True, 2)
    path = rie.simulate(cube.rie.study)
    np.testing.assert_allclose(path.q.sel(t=[0, 3, 23]), [-0.15, expected[3], cube.q_res], rtol=0, atol=1e-12)
    for name in ("work", "dissipation", "viscous_loss", "energy_change"):
        assert path[name][-1] == pytest.approx(cube[name].item(), abs=1e-12)
    assert cube.work == pytest.approx(0.4 * (expected[3] + 0.15), abs=1e-12)  # -q·Δℓ at the two edges


def random_case(kind, seed):
    rng = np.random.default_rng(seed)
    landscape, own, reference = random_landscape(kind, rng)
    friction = {"rho": rng.choice([0, rng.uniform(0, 0.2)]), "rho_down": rng.uniform(0, 0.2)}
    bounds = {"q_lower": rng.uniform(-0.8, -0.2), "q_upper": rng.uniform(0.2, 0.8)} if rng.random() < 0.3 else {}
    epsilon = 10 ** rng.uniform(-1.5, 0.5)
    stages = [(rng.uniform(-1, 1), epsilon * 10 ** rng.uniform(-2, 1.3)) for _ in range(rng.integers(1, 6))]
    times = np.sort(rng.uniform(0, sum(duration for _, duration in stages), 11))
    parameters = own | friction | bounds | {"epsilon": epsilon, "q0": rng.uniform(-0.2, 0.2)}
    made = study(landscape, protocol=holds(*stages), steps="exact", times=times, parameters=parameters, outputs="all")
    return made, Mark(**reference, **friction, **bounds), stages


@pytest.mark.parametrize("kind", KINDS)
@given(seed=SEEDS)
def test_they_match_an_ode_solver(kind, seed):
    made, mark, stages = random_case(kind, seed)
    cube, values = rie.sweep(made, progress=False), made.parameters
    expected = through_holds(mark, values["epsilon"], cube.q_start.item(), stages, list(made.times.at))
    assert cube.q_start == pytest.approx(mark.step(values["q0"], 0.0, False), abs=1e-9)
    for name, wanted in expected.items():
        np.testing.assert_allclose(cube[name], wanted, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore::rie_fast.CoarseStepsWarning")
def test_steps_converge_to_them_at_first_order(kind, seed):
    made, _, _ = random_case(kind, seed)
    exact = rie.sweep(made, progress=False)
    stepped = rie.sweep(made.replace(steps=[40_000, 320_000], outputs=made.outputs[:-3]), progress=False)
    coarse, fine = abs(stepped.q - exact.q).max("t").values
    assert fine < 1e-12 or np.log(coarse / fine) / np.log(8) == pytest.approx(1, abs=0.1)
    for name in set(stepped.data_vars) - {"q"}:
        np.testing.assert_allclose(stepped[name][1], exact[name], rtol=0, atol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    ("landscape", "q0", "load", "closed_form"),
    [
        ("q^4/4", 1, 0, lambda t: (1 + 2 * t) ** -0.5),  # no curvature where it comes to rest
        ("-q^2/2", 1, 0.5, lambda t: 1.5 * np.exp(t) - 0.5),  # nothing holds it, but it does not get far
        ("0.25*q", 0, 1, lambda t: 0.75 * t),
        ("exp(q) - q", 0, 1e-7, lambda t: np.log1p(1e-7) - np.log1p(1e-7 * np.exp(-(1 + 1e-7) * t))),  # g is noisy
    ],
)
def test_awkward_landscapes_in_closed_form(landscape, q0, load, closed_form):
    """The start is held by friction, which then only shifts the load."""
    times, rho = np.array([1e-9, 0.3, 2, 11]), 2.0 * (q0 != 0) + 0.5 * (landscape == "0.25*q")
    s = -1 if landscape == "q^4/4" else 1
    parameters = {"epsilon": 1, "rho": rho, "q0": q0}
    cube = run(landscape, protocol=holds((load + s * rho, 11)), steps="exact", times=times, parameters=parameters)
    np.testing.assert_allclose(cube.q, closed_form(times), rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(
    ("landscape", "g", "load", "duration"),
    [
        ("log(cosh(q))", np.tanh, 2, 150),  # h overflows on the way
        ("log(cosh(3*q))/3 + q^2/200", lambda q: np.tanh(3 * q) + q / 100, 3, 30),
        ("exp(q) - q", np.expm1, -2, 1e15),
        ("q^2/2 + 5e-7*tanh((q - 0.5)/0.001)", lambda q: q + 5e-4 * (1 - np.tanh((q - 0.5) / 0.001) ** 2), 2, 5),
    ],
)
def test_the_time_to_a_state_is_the_integral_of_its_slowness(landscape, g, load, duration):
    keys = {"steps": "exact", "times": [0.3, 1, 5], "parameters": {"epsilon": 1, "rho": 0}}
    cube = run(landscape, protocol=holds((load, duration)), **keys)
    for t, q in zip(cube.t.values, cube.q.values, strict=True):
        cuts = [0.49, 0.5, 0.51] if q > 0.51 else None
        assert quad(lambda x: 1 / (load - g(x)), 0, q, points=cuts, epsrel=1e-12)[0] == pytest.approx(t, rel=1e-10)


@pytest.mark.parametrize("steps", ["exact", 1000, 100_000])
def test_coming_to_rest_on_a_corner_between_two_gaps_is_no_jump(steps):
    """The state passes the barriers at π/10, 3π/10 and π/2, and falls back to the corner at 3π/5."""
    keys = {
        "parameters": {"epsilon": 0.4493, "rho": 0.05, "rho_down": 0.2},
        "outputs": ["n_jumps", "ell_return", "q_res"],
    }
    cube = run("0.1*abs(sin(5*q))", protocol=holds((0.8722, 1.5), (0, 1.5)), steps=steps, **keys)
    assert (cube.n_jumps, np.isnan(cube.ell_return)) == (3, True)
    assert cube.q_res == pytest.approx(0.6 * np.pi, abs=1e-14)


def test_a_state_that_lingers_at_a_fold_leaves_on_time():
    """q' = δ + q², so q = √δ·tan(√δ·t - atan(1/√δ)) from q = -1."""
    delta, times = 2.0**-20, np.array([10, 1600, 3200, 3214])
    parameters = {"epsilon": 1, "rho": 2, "q0": -1, "q_upper": 10}
    cube = run("-q^3/3", protocol=holds((2 + delta, 3214)), steps="exact", times=times, parameters=parameters)
    root = np.sqrt(delta)
    np.testing.assert_allclose(cube.q, root * np.tan(root * times - np.arctan(1 / root)), rtol=1e-8, atol=1e-10)


def test_a_state_that_runs_away_in_a_finite_time_fails():
    parameters = {"epsilon": 1, "rho": 0, "d": [0.1, 100]}
    with pytest.warns(rie.FailedPointsWarning, match="runaway"):
        cube = run("q^2/2 - q^4", protocol=holds((1, "d")), steps="exact", times=[0.05], parameters=parameters)
    assert cube.status.values.tolist() == [1, 4]
    assert np.isnan(cube.q.values[:, 0]).tolist() == [False, True]


def test_a_state_comes_to_rest_beside_a_logarithmic_wall():
    parameters = {"epsilon": 0.01, "rho": 0.05, "q0": 0, "q_lower": 0, "q_upper": 1, "chi": 3, "D": [-30, 0.6, 20]}
    keys = {"protocol": holds((2, 1), ("D", 100)), "steps": "exact", "parameters": parameters}
    viscous = run(MIXING, **keys)
    slow = rie.sweep(
        viscous.rie.study.replace(solution="balanced_viscosity", parameters={"epsilon": 0}), progress=False
    )
    np.testing.assert_allclose(viscous.q_res, slow.q_res, rtol=1e-9)


@pytest.mark.parametrize("landscape", WELLS_ABOUT_C)
@pytest.mark.parametrize(("length", "force", "time", "origin"), UNITS)
def test_they_do_not_depend_on_units_or_origin(landscape, length, force, time, origin):
    def found(length, force, time, origin):
        parameters = in_units(length, force, origin)
        cube = run(
            landscape,
            protocol=holds((0.4 * force, 3 * time), (-0.3 * force, 4 * time)),
            steps="exact",
            times=np.array([0.5, 2, 3.5, 7]) * time,
            parameters=parameters | {"epsilon": 2 * force * time / length},
            outputs=["viscous_loss", "n_jumps"],
        )
        return [*(cube.q.values - origin) / length, cube.viscous_loss / (force * length), cube.n_jumps]

    np.testing.assert_allclose(found(length, force, time, origin), found(1, 1, 1, 0), rtol=0, atol=1e-9)


@pytest.mark.parametrize("landscape", ["double_well", "quartic"])
def test_viscous_and_rate_independent_points_share_a_grid(landscape):
    keys = {"steps": "exact", "solution": "balanced_viscosity", "times": [1, 4], "outputs": "all"}
    cube = run(landscape, parameters={"epsilon": [0, 1e-300, 1e-6, 1e300], "rho": [0.05, 0.3]}, **keys)
    assert (cube.status == 1).all()
    for name in ("q", "q_res", "q_max", "dissipation", "switched", "n_jumps"):
        np.testing.assert_allclose(cube[name][1:3], cube[name][[0, 0]], rtol=0, atol=1e-12, err_msg=name)
    assert (cube.q[3] == -0.15).all()
