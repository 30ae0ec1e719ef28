"""Landscapes whose wells have to be searched for."""

import numpy as np
import pytest
from scipy.optimize import brentq

import rie_fast as rie
from rie_fast.model.outputs import Status
from tests.landscapes import CORNERED, CORNERED_OFF, MIXING, RIPPLED, RIPPLED_OFF

SOLUTIONS = ["energetic", "balanced_viscosity"]
RAMP = {"protocol": "ramp", "response": "S"}


def run(landscape, parameters=None, **keys):
    return rie.sweep(rie.Study(landscape, parameters=parameters, **keys), progress=False)


def failing(*args, **keys):
    with pytest.warns(rie.FailedPointsWarning):
        return run(*args, **keys)


@pytest.mark.parametrize(
    ("name", "formula", "own"),
    [
        ("quadratic", RIPPLED, RIPPLED_OFF),
        ("double_well", "0.5*k*(abs(q) - a)^2", {"q0": "-a", "a": [0, 1e-4, 0.15, 0.4]}),
        ("cosh", "0.5*k*q^2 + cosh(q) - 1", {}),
        ("quartic", "k*(q^2 - a^2)^2/(8*a^2)", {"q0": "-a", "a": [1e-4, 0.15, 0.4, 30]}),
    ],
)
def test_built_ins_as_formulas(name, formula, own):
    grid = {"rho": [0, 0.05, 0.1, 0.3], "k": [0.5, 3], "S_max": [0, 0.1, 0.9], "q_upper": [0.35, np.inf]}
    grid |= {key: value for key, value in own.items() if key == "a"}
    names = [n for n in rie.Study("quartic", outputs="all").outputs if not n.startswith("newton")]
    keys = {"solution": SOLUTIONS, "protocol": "S_max*sin(3*pi*t)", "response": "S", "outputs": names, "steps": 1000}
    built_in, written = run(name, grid, **keys), run(formula, grid | own | {"k": grid["k"]}, **keys)
    assert (built_in.status == 1).all()
    for variable in names:
        np.testing.assert_allclose(written[variable], built_in[variable], rtol=0, atol=1e-10, err_msg=variable)


def test_balanced_viscosity_stops_in_every_well_that_holds_it():
    own = RIPPLED_OFF | {"k": 0.05, "A": 0.01, "w": 20, "phi": np.pi, "rho": 0, "S_max": 0.36}
    cube = run(RIPPLED, own, solution=SOLUTIONS, steps=1, outputs="all", **RAMP)
    q = np.linspace(0, 4, 400_001)
    g = 0.05 * q + 0.2 * np.sin(20 * q)
    folds = g[1:-1][(g[1:-1] > g[2:]) & (g[1:-1] > g[:-2])]
    assert cube.n_jumps[1] == np.count_nonzero(folds < 0.36) == 10
    assert cube.q_res[1] == pytest.approx(q[np.argmax(g >= 0.36)], abs=2e-5)


@pytest.mark.parametrize("search", [None, {"lower": -20, "upper": 20, "points": 20_000}, {"points": 50}])
@pytest.mark.parametrize("k", [0.05, 0.005])
def test_the_search_follows_the_state_along_endless_ripples(k, search):
    own = RIPPLED_OFF | {"k": k, "A": 0.01, "w": 20, "phi": np.pi, "rho": 0, "S_max": 0.36}
    point = run(RIPPLED, own, search=search, steps=10, **RAMP)
    q = 0.36 / k + np.linspace(-1, 1, 200_001)
    assert point.q_res == pytest.approx(q[np.argmin(k * q**2 / 2 - 0.01 * np.cos(20 * q) - 0.36 * q)], abs=2e-5)


@pytest.mark.parametrize("w", [37, 1000, 2222])
def test_no_ripple_is_skipped_however_far_the_state_gets(w):
    """g = q - 2 sin(wq)/w has a fold in every period. A point counts them all, or fails."""
    periods = np.unique(np.geomspace(1, 6000, 60).round())
    own = RIPPLED_OFF | {"A": 2 / w**2, "w": w, "q0": np.pi / w, "rho": 0, "S_max": 2 * np.pi * periods / w}
    keys = {"protocol": f"S_max*t + {np.pi / w}", "response": "S", "steps": 1, "outputs": ["n_jumps"]}
    cube = failing(RIPPLED, own, solution="balanced_viscosity", **keys)
    ok = cube.status.values == Status.ok
    assert ok[periods <= 200].all()
    np.testing.assert_array_equal(cube.n_jumps[ok], periods[ok])


def test_ripples_that_quicken_do_not_draw_the_search_away():
    def F(q):
        return q**2 / 2 + 0.3 * np.sin(abs(2.8 * q + 0.7) ** 2.5)

    loads, q = np.linspace(-2, 2, 21), np.linspace(-4, 4, 800_001)
    cube = run("q^2/2 + 0.3*sin(abs(2.8*q + 0.7)^2.5)", {"rho": 0, "S_max": loads}, steps="exact", **RAMP)
    np.testing.assert_allclose(cube.q_res, [q[np.argmin(F(q) - ell * q)] for ell in loads], rtol=0, atol=2e-5)


def test_a_curvature_that_overflows_beside_a_bound_is_no_barrier():
    point = run("q^q", {"q0": 0.5, "q_lower": 0})
    assert point.q_res == pytest.approx(brentq(lambda q: q**q * (np.log(q) + 1) - 0.1, 0.1, 1), abs=1e-11)


def test_beyond_the_search_a_point_fails_unless_the_study_looks_there():
    own = RIPPLED_OFF | {"k": 1e-3, "A": 0.01, "w": 20, "phi": np.pi, "rho": 0, "S_max": [0.01, 5]}
    keys = {"steps": 1, "solution": "balanced_viscosity", **RAMP}
    assert failing(RIPPLED, own, **keys).status.values.tolist() == [Status.ok, Status.search_exhausted]
    point = run(RIPPLED, own | {"S_max": 1.1}, search={"lower": -1, "upper": 950, "points": 50_000}, **keys)
    q = np.linspace(890, 910, 2_000_001)
    assert point.q_res == pytest.approx(q[np.argmax(1e-3 * q + 0.2 * np.sin(20 * q) >= 1.1)], abs=2e-5)


def test_a_distant_well_is_found_without_help():
    point = run(RIPPLED, RIPPLED_OFF | {"k": 1e-6, "B": -30, "c": 300, "d": 40, "rho": 0.01, "S_max": 0}, outputs="all")
    assert point.q_start == pytest.approx(300, abs=0.5)


@pytest.mark.parametrize("epsilon", [0, 1e-3])
def test_a_runaway_state_gets_a_status_and_spares_the_others(epsilon):
    own = RIPPLED_OFF | {"C": -1, "S_max": [0.15, 5], "epsilon": epsilon}
    cube = failing(RIPPLED, own, solution="balanced_viscosity", outputs="all", **RAMP)
    assert cube.status.values.tolist() == [Status.ok, Status.runaway]
    assert cube.q_res[0] == pytest.approx(brentq(lambda q: q - 4 * q**3 - 0.05, 0, 0.2), abs=1e-3)
    lost = cube.isel(S_max=1)
    assert all(np.isnan(values) for values in lost.values() if values.dtype.kind == "f")
    assert (lost.regime, lost.n_jumps) == (0, -1)


def test_an_energetic_state_needs_a_landscape_that_is_bounded_below():
    assert failing(RIPPLED, RIPPLED_OFF | {"C": -1, "S_max": 0}).status == Status.runaway
    assert run(RIPPLED, RIPPLED_OFF | {"C": -1, "q_lower": -0.1, "q_upper": 2}).q_res == 2


def test_a_failed_trajectory_is_nan_from_there_on():
    study = rie.Study(RIPPLED, parameters=RIPPLED_OFF | {"C": -1}, solution="balanced_viscosity", **RAMP)
    with pytest.warns(rie.FailedPointsWarning, match="runaway"):
        path = rie.simulate(study)
    np.testing.assert_array_equal(np.isnan(path.q), path.ell > 0.1 + 1 / 27**0.5)


def test_a_convex_corner_pins_the_state():
    own = CORNERED_OFF | {"a": 0, "kink": 0.2, "S_max": [0.25, 0.3, 0.5, 1]}
    cube = run(CORNERED, own, solution=SOLUTIONS, response="S", outputs="all")
    np.testing.assert_allclose(cube.q_max, [[0, 0, 0.2, 0.7]] * 2, rtol=0, atol=1e-14)
    assert (cube.q_res == 0).all()
    assert cube.regime.values.tolist() == [[1, 1, 2, 2]] * 2
    assert (cube.n_jumps == 0).all()


def test_a_flat_bottom_is_no_barrier():
    point = run(RIPPLED, RIPPLED_OFF | {"k": 0, "C": 1, "q0": -0.2, "rho": 0.1}, outputs="all")
    assert point.q_max == pytest.approx((0.396631026500457 / 4) ** (1 / 3), abs=1e-14)
    assert (point.n_jumps, point.switched) == (0, False)


@pytest.mark.parametrize("side", [1, -1])
def test_ground_that_bends_down_from_a_bound_at_zero_is_no_well(side):
    """F = q²/2 - 0.4q^1.5 has its well at 0.36, where it is lower than at the bound by more than friction costs."""
    bound = {"q_lower" if side > 0 else "q_upper": 0}
    cube = run(f"q^2/2 - 0.4*({side}*q)^1.5", bound | {"rho": 0.01, "S_max": 0}, outputs=["q_start"], **RAMP)
    assert side * cube.q_start.item() == pytest.approx(brentq(lambda q: q - 0.6 * q**0.5 + 0.01, 0.1, 1), abs=1e-11)


def test_entropy_between_bounds_where_it_is_undefined():
    chi, rho = 3.0, 0.1
    own = {"chi": chi, "rho": rho, "q_lower": 0, "q_upper": 1, "S_max": [1, 60]}
    cube = run(MIXING, own, solution=SOLUTIONS, outputs=["q_start", "q_res", "ell_jump", "switched"], **RAMP)

    def g(q):
        return np.log(q / (1 - q)) + chi * (1 - 2 * q)

    fold = 0.5 - 0.5 * (1 - 2 / chi) ** 0.5
    np.testing.assert_allclose(cube.q_start, brentq(lambda q: g(q) + rho, 1e-9, fold, xtol=1e-16), rtol=1e-13)
    np.testing.assert_allclose(cube.ell_jump.sel(S_max=1), [rho, rho + g(fold)], rtol=0, atol=1e-12)
    np.testing.assert_allclose(cube.q_res.sel(S_max=60), 1, rtol=0, atol=1e-14)
    assert cube.switched.all()


@pytest.mark.parametrize("q0", [0.01, 0.5, 0.99])
def test_a_barrier_is_found_between_the_start_and_a_singular_bound(q0):
    chi = np.linspace(2.05, 4, 14)
    own = {"chi": chi, "q0": q0, "q_lower": 0, "q_upper": 1, "ell_0": -1, "ell_inf": 2}
    cube = run(MIXING, own, solution="balanced_viscosity", steps="exact")
    fold = 0.5 - 0.5 * np.sqrt(1 - 2 / chi)
    barrier = np.log(fold / (1 - fold)) + chi * (1 - 2 * fold)
    np.testing.assert_allclose(cube.ell_jump[:10], 0.1 + barrier[:10], rtol=0, atol=1e-12)


def test_a_landscape_that_ends_without_a_bound_gives_a_status():
    cube = failing(MIXING, {"chi": 1, "q0": [0.5, 2], "S_max": [1, 60]}, **RAMP)
    assert cube.status.values.tolist() == [[Status.ok, Status.landscape_not_finite], [Status.landscape_not_finite] * 2]


@pytest.mark.parametrize("epsilon", [0, 1e-3])
@pytest.mark.parametrize("placing", [{"q_upper": 0}, {"q_lower": 0, "q0": 0.15}, {"q0": 0}, {"q0": 0, "q_lower": 0}])
def test_a_bound_or_start_on_a_corner_that_rounding_blurs(placing, epsilon):
    """Within 1e-17 of zero, the two branches of `min` are the same float."""
    shared = {"q0": -0.15, "rho": [0.1, 0.2], "epsilon": epsilon} | placing
    names = ["q_start", "q_res", "regime", "switched", "n_jumps", "ell_jump"]
    keys = {"solution": "balanced_viscosity" if shared["q0"] == 0 else SOLUTIONS, "outputs": names}
    keys |= {"protocol": "0.6*sin(2*pi*t)", "response": "S"}
    built_in, written = run("double_well", shared, **keys), run(CORNERED, CORNERED_OFF | shared, **keys)
    for name in names:
        np.testing.assert_allclose(written[name], built_in[name], rtol=0, atol=1e-10, err_msg=name)


CUSPED = "q^2/2 + B*abs(q - c)^n"


@pytest.mark.parametrize("c", [0, 0.2345])
@pytest.mark.parametrize("n", [0.5, 0.99, -2])
def test_the_energetic_state_passes_a_cusp_or_a_pole(c, n):
    B = -0.1 if n > 0 else 1e-5
    point = run(CUSPED, {"B": B, "c": c, "n": n, "q0": -0.14, "S_max": 0.6}, outputs="all", **RAMP)
    q = np.linspace(-1, 1, 2_000_000)
    assert point.q_res == pytest.approx(q[np.argmin(q**2 / 2 + B * abs(q - c) ** n - 0.5 * q)], abs=2e-6)
    assert point.switched


@pytest.mark.parametrize(
    ("landscape", "g"),
    [("tan(q)^2", lambda q: 2 * np.tan(q) / np.cos(q) ** 2), ("1/(q^2 - 2)^2", lambda q: 4 * q / (2 - q * q) ** 3)],
)
def test_a_pole_between_two_floats_holds_a_balanced_state(landscape, g):
    point = run(landscape, {"S_max": 500}, solution="balanced_viscosity", **RAMP)
    assert point.q_res == pytest.approx(brentq(lambda q: g(q) - 499.9, 0, 1.414), abs=1e-11)


def test_the_energetic_state_comes_back_over_a_cusp():
    own = {"B": -0.198955, "c": 0.099663, "n": 0.5, "q0": 0.04, "rho": 0.05, "q_lower": -0.39, "q_upper": 0.43}
    keys = {"protocol": {"t": [0, 1, 2], "S": [-0.04, 0.55, -0.04]}, "response": "S"}
    path, z, q = rie.simulate(rie.Study(CUSPED, parameters=own, **keys)), np.linspace(-0.39, 0.43, 1_000_001), 0.04
    for node, ell in enumerate(keys["protocol"]["S"]):
        q = z[np.argmin(z**2 / 2 + own["B"] * abs(z - own["c"]) ** 0.5 - ell * z + 0.05 * abs(z - q))]
        assert path.q[node] == pytest.approx(q, abs=2e-6)


@pytest.mark.parametrize("c", [0, 0.2345])
def test_a_cusp_holds_a_balanced_state_for_ever(c):
    own = {"B": 0.1, "c": c, "n": 0.5, "q0": c, "S_max": 100}
    point = run(CUSPED, own, solution="balanced_viscosity", **RAMP)
    assert point.q_res == pytest.approx(c, abs=1e-15)
    assert point.regime == 1
