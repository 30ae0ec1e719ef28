"""Landscapes and loads whose parts overflow, underflow or have cusps, though the whole is finite.

With RIE_LANDSCAPES=1000 in the environment, the seeded test takes that many.
"""

import os
import warnings

import numpy as np
import pytest
from scipy.special import expit

import rie_fast as rie
from rie_fast.loading import turning
from rie_fast.model.outputs import Regime, Status
from tests.references.scalar import Mark
from tests.references.written import random_written

SOLUTIONS = ["energetic", "balanced_viscosity"]
REACH = 40.0


def _least(mark, x, ell):
    rests = [*mark.rests(x, ell, 1), *mark.rests(x, ell, -1)]
    return min(rests, key=lambda z: mark.F(z) - ell * z + mark.cost(x, z))


def _trial(seed):
    """The statuses of both solutions, and their worst errors in the reduced state, under a load that turns twice."""
    rng = np.random.default_rng(seed)
    own = random_written(rng)
    bounds = {"q_lower": 0.0} if own.positive else {}
    if rng.random() < 0.5:
        bounds = {"q_lower": -1.0, "q_upper": 4.0} | bounds
    x0, rho = rng.choice(own.wells) + rng.choice([0, 0.1]), rng.uniform(0.01, 0.3)
    loads = rng.uniform(0.2, 3, 3) * [1, -1, 1]
    force = own.energy / own.length
    values = {name: own.origin + own.length * x for name, x in (bounds | {"q0": x0}).items()} | {"rho": force * rho}
    study = rie.Study(
        own.formula, solution=SOLUTIONS, response="S", steps="exact", times=[0, 1, 2, 3], outputs=["q_res"],
        protocol={"t": [0, 1, 2, 3], "S": force * np.r_[0, loads]}, parameters=own.parameters | values,
    )  # fmt: skip
    cube, errors = rie.sweep(study, progress=False), []
    mark = Mark(own.F, own.g, rho, rho, **bounds, corners=(0.0,), reach=REACH)
    mark.grid = np.union1d(mark.grid, np.clip(np.linspace(-1, 4, 50_001), *mark.grid[[0, -1]]))
    mark.slopes = own.g(mark.grid)
    for solution in SOLUTIONS:
        x, right = x0, []
        for ell in (0, *loads):
            x = _least(mark, x, ell) if solution == "energetic" else mark.step(x, ell, False)
            right.append(x)
        errors.append(np.abs((cube.q.sel(solution=solution).values - own.origin) / own.length - right).max())
    return cube.status.values, np.array(errors), own.formula


@pytest.mark.filterwarnings("ignore::rie_fast.FailedPointsWarning")
def test_random_landscapes_agree_with_a_stable_brute_force_or_have_a_status():
    count, failed, wrong = int(os.environ.get("RIE_LANDSCAPES", "24")), [], []
    for seed in range(count):
        statuses, errors, formula = _trial(seed)
        failed += [(seed, statuses, formula)] * bool((statuses != Status.ok).any())
        wrong += [(seed, errors, formula)] * bool((~(errors < 1e-7) & (statuses == Status.ok)).any())
    assert not wrong
    assert len(failed) <= count // 100, failed


def ramp(landscape, load, parameters=None, **keys):
    keys = {"protocol": "ramp", "response": "S", "steps": "exact", "outputs": "all"} | keys
    with warnings.catch_warnings(action="ignore", category=rie.FailedPointsWarning):
        return rie.sweep(rie.Study(landscape, parameters={"S_max": load} | (parameters or {}), **keys), progress=False)


def as_two_marks(landscape, load, parameters, **keys):
    """The same landscape for the first of two marks. The second feels no load."""
    own = {f"{name}_q" if name.startswith("q") else name: value for name, value in parameters.items()}
    keys = {"marks": ["q", "h"], "response": ["S", "0*S"], "steps": 100} | keys
    return ramp(f"{landscape} + h^2/2", load, own, **keys).sel(mark="q")


def least_on_a_grid(energy, load, q0, low, high):
    def cost(q):
        return energy(q) - load * q + 0.1 * abs(q - q0)

    q = np.linspace(low, high, 200_001)
    q = np.linspace(*q[np.clip(cost(q).argmin() + np.array([-1, 1]), 0, len(q) - 1)], 2001)
    return q[cost(q).argmin()]


def wells(q):
    return ((q - 50) ** 2 - 1600) ** 2 / 12800


WELLS, MIXTURE = "((q-50)^2-1600)^2/12800", "-log(exp(-(q-10)^2/2) + exp(-(q-90)^2/2))"
# Each has its energy, the load, the start and the bounds.
CASES = {
    "sqrt(q) + q^2/2": (lambda q: q**0.5 + q**2 / 2, 3, 0, 0, 9),
    "q^(2/3) + q^2/2": (lambda q: q ** (2 / 3) + q**2 / 2, 3, 0, 0, 9),
    "q^0.5/(1 + q^0.5) + q^2/2": (lambda q: q**0.5 / (1 + q**0.5) + q**2 / 2, 3, 0, 0, 9),
    "sqrt(q*(1 - q))": (lambda q: (q * (1 - q)) ** 0.5, 3, 0, 0, 1),
    "sqrt(-q) + q^2/2": (lambda q: (-q) ** 0.5 + q**2 / 2, -3, 0, -9, 0),
    "(1 - exp(-q))^0.4 + q^2/2": (lambda q: (1 - np.exp(-q)) ** 0.4 + q**2 / 2, 3, 0, 0, 9),
    "1/(1 + (1/q)^2) + q^2/2": (lambda q: q**2 / (1 + q**2) + q**2 / 2, 3, 0, 0, 9),
    MIXTURE: (lambda q: -np.logaddexp(-((q - 10) ** 2) / 2, -((q - 90) ** 2) / 2), 0.5, 10, 0, 100),
    f"{WELLS} + 1/(1 + exp(-(q-85)/0.05))": (lambda q: wells(q) + expit((q - 85) / 0.05), -0.5, 90, 0, 100),
    f"{WELLS} + 1/(1 + 10^(9*(85 - q)))": (lambda q: wells(q) + expit(9 * np.log(10) * (q - 85)), -0.5, 90, 0, 100),
    f"{WELLS} + exp(-exp(-(q-85)/0.05))": (lambda q: wells(q) + (q > 85), -0.5, 90, 0, 100),
}


@pytest.mark.parametrize("run", [ramp, as_two_marks])
@pytest.mark.parametrize("landscape", CASES)
def test_an_energetic_state_leaves_a_cusp_and_finds_a_well_beyond_an_overflow(landscape, run):
    energy, load, q0, low, high = CASES[landscape]
    cube = run(landscape, load, {"q0": q0, "q_lower": low, "q_upper": high})
    assert cube.q_res.item() == pytest.approx(least_on_a_grid(energy, load, q0, low, high), abs=2e-6)


@pytest.mark.parametrize("landscape", ["sqrt(q) + q^2/2", "sqrt(abs(q)) + q^2/2"])
def test_the_jump_from_a_cusp_comes_where_the_other_well_is_as_good(landscape):
    """The tangent from the cusp touches at q = 1, with the slope 3/2. No load frees a state that must creep."""
    cube = ramp(landscape, 3, {} if "abs" in landscape else {"q_lower": 0}, solution=SOLUTIONS)
    assert cube.ell_jump.sel(solution="energetic").item() == pytest.approx(1.6, rel=1e-12)
    assert cube.regime.sel(solution="balanced_viscosity") == Regime.unmarked


@pytest.mark.parametrize("steps", ["exact", 4000])
def test_a_viscous_state_crosses_from_one_peak_of_a_mixture_to_the_other(steps):
    """In the far well it lags a load that rises at 50 by that rate times epsilon."""
    cube = ramp(MIXTURE, 50, {"q0": 10, "epsilon": 0.01}, steps=steps, outputs=["q_res"])
    assert cube.q_res.item() == pytest.approx(90 + 50 - 0.1 - 0.5, abs=1e-4)


def test_a_peak_with_no_weight_is_no_well():
    landscape = "-log(w*exp(-(q-10)^2/2) + (1-w)*exp(-(q-90)^2/2))"
    cube = ramp(landscape, 0.5, {"w": [0, 1e-300, 1], "q0": 10}, solution="balanced_viscosity")
    np.testing.assert_allclose(cube.q_res, [90.4, 10.4, 10.4], rtol=1e-12)


@pytest.mark.parametrize("bounds", [{"q_lower": 0, "q_upper": 100}, {}])
@pytest.mark.parametrize("width", [1.2, 2])
def test_two_marks_jump_between_the_peaks_of_a_mixture(width, bounds):
    landscape = "-log(exp(-((m-10)^2 + (h-90)^2)/(2*w^2)) + exp(-((m-90)^2 + (h-10)^2)/(2*w^2)))"
    values = {"w": width, "rho": 0.01, "q0_m": 10, "q0_h": 90} | bounds
    cube = ramp(landscape, 0.05, values, marks=["m", "h"], response=["S", "0*S"], steps=400)
    np.testing.assert_allclose(cube.q_res, [90 + 0.04 * width**2, 10 + 0.01 * width**2], rtol=1e-10)
    assert (cube.switched.item(), cube.n_jumps.item()) == (True, 1)
    assert cube.ell_jump.sel(mark="m").item() == pytest.approx(0.02 - (0.01 * width) ** 2 / 160, abs=1e-7)


@pytest.mark.parametrize("run", [ramp, as_two_marks])
def test_a_hole_that_may_hide_a_well_fails_the_energetic_state_until_a_bound_leaves_it_out(run):
    """This gentle slope overflows below q = 49.5, where the other well lies."""
    landscape = f"{WELLS} + 1e-4*asinh(exp(-(q-85)/0.05))"
    cube = run(landscape, -0.5, {"q0": 90, "q_lower": [0, 60]} if run is ramp else {"q0": 90}, solution=SOLUTIONS)
    energetic, balanced = cube.status.values.reshape(2, -1).tolist()
    assert (energetic, {*balanced}) == ([Status.landscape_not_finite, Status.ok][: len(balanced)], {Status.ok})


def test_a_well_beyond_a_gap_in_the_domain_counts_only_when_the_state_prefers_it():
    cube = ramp("(q^2 - 4)^2 - log(q^2 - 1)", [0.5, -0.5], {"q0": 2})
    assert cube.status.values.tolist() == [Status.ok, Status.landscape_not_finite]


@pytest.mark.parametrize(
    "landscape",
    [
        "q*log(q) + (1-q)*log(1-q)",
        "q^2 - sqrt(q)",
        "cosh(q)",
        "exp(q) - exp(q/2) + q^2",
        "-log(2*exp(-q^2) - exp(-(q - 80)^2))",
    ],
)
def test_the_end_of_a_formulas_domain_is_no_hole(landscape):
    assert ramp(landscape, 1, {"q0": 0.4}).status == Status.ok


@pytest.mark.parametrize(
    ("protocol", "peak"),
    [
        ("1/cosh((t-5)/d)^2", 1),
        ("exp((t-5)/d)/(1 + exp((t-5)/d))^2", 0.25),
        ("exp(-exp((5-t)/d) - (t-5)/d)", np.exp(-1)),
    ],
)
def test_a_narrow_pulse_needs_no_larger_search_than_a_wide_one(protocol, peak, monkeypatch):
    monkeypatch.setattr(turning, "_BUDGETS", turning._BUDGETS[:1])
    study = rie.Study(
        "quadratic", protocol=protocol, response="S", steps="exact", parameters={"T": 30, "d": [0.5, 1 / 24, 1e-4]}
    )
    np.testing.assert_allclose(rie.sweep(study, progress=False).q_max, peak - 0.1, rtol=1e-12)
