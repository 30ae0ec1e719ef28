"""Protocols, responses and records, and the exact limit that their turning points give."""

import warnings

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.model import checks
from rie_fast.model.outputs import Status


def run(parameters=None, landscape="quadratic", **keys):
    return rie.sweep(rie.Study(landscape, parameters=parameters, **keys), progress=False)


def path(parameters=None, **keys):
    return rie.simulate(rie.Study("quadratic", parameters=parameters, **keys))


def play(ell, rho):
    """The states of the quadratic landscape with k = 1."""
    q = [0.0]
    for load in ell:
        q.append(min(max(q[-1], load - rho), load + rho))
    return np.array(q[1:])


@pytest.mark.parametrize(
    ("protocol", "own", "expected"),
    [
        ("cycle", {"n_cycles": 2.5}, lambda u: 1.5 * (1 - np.cos(5 * np.pi * u))),
        ("ramp", {}, lambda u: 3 * u),
        ("triangle", {"n_cycles": 2}, lambda u: np.interp(u, [0, 0.25, 0.5, 0.75, 1], [0, 3, 0, 3, 0])),
        (
            "pulses",
            {"n_cycles": 2, "duty": 0.6, "rise": 0.1},
            lambda u: np.interp(2 * u % 1, [0, 0.1, 0.5, 0.6, 1], [0, 3, 3, 0, 0]),
        ),
        ("pulses", {"duty": 0.3125, "rise": 0}, lambda u: 3.0 * ((u > 0) & (u <= 0.3125))),
        ("S_max*exp(-t/tau)*t/T", {"tau": 2}, lambda u: 3 * np.exp(-4 * u) * u),
    ],
)
def test_protocols(protocol, own, expected):
    found = path({"S_max": 3, "T": 8} | own, protocol=protocol, steps=800)
    np.testing.assert_allclose(found.t, np.linspace(0, 8, 801), rtol=0, atol=1e-14)
    np.testing.assert_allclose(found.S, expected(found.t.values / 8), rtol=0, atol=1e-13)
    np.testing.assert_allclose(found.q, play(0.5 * (1 - np.exp(-found.S.values)), 0.1), rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("response", "own", "expected"),
    [
        ("saturating", {"ell_0": -0.1, "ell_inf": 2, "lam": 0.3}, lambda S: -0.1 + 2 * (1 - np.exp(-0.3 * S))),
        ("hill", {"S_half": 2, "n_hill": 3.5, "ell_0": 0.2}, lambda S: 0.2 + 0.5 * S**3.5 / (2**3.5 + S**3.5)),
        ("hill", {"S_half": 2.001, "n_hill": 1e5}, lambda S: 0.5 * (S > 2.001)),
        ("E*S*exp(-S/lambda)", {"E": 2, "lambda": 0.7}, lambda S: 2 * S * np.exp(-S / 0.7)),
    ],
)
def test_responses(response, own, expected):
    found = path(own, response=response, protocol="ramp", steps=1000)
    np.testing.assert_allclose(found.ell, expected(found.S.values), rtol=0, atol=1e-14)


def test_exact_limit_with_a_response_that_turns():
    """ℓ = E S exp(-S/λ) peaks at S = λ, which a cycle passes on its way up and again on its way down."""
    cube = run({"E": 2, "lambda": [0.7, 1.3], "S_max": [0.5, 5]}, response="E*S*exp(-S/lambda)", steps="exact")
    assert "energy_defect" not in cube
    for lam in (0.7, 1.3):
        for S_max in (0.5, 5):
            S = np.array([0, min(lam, S_max), S_max, min(lam, S_max), 0])
            q, point = play(2 * S * np.exp(-S / lam), 0.1), cube.sel({"lambda": lam, "S_max": S_max})
            assert point.q_max == pytest.approx(q.max(), abs=1e-14)
            assert point.dissipation == pytest.approx(0.1 * np.abs(np.diff(q)).sum(), abs=1e-14)


def test_exact_limit_of_a_hill_response_to_a_signed_stimulus():
    point = run(protocol={"t": [0, 1], "S": [-1, 1]}, response="hill", steps="exact", outputs="all")
    assert (point.q_start, point.q_min, point.q_res) == pytest.approx((0.15, 0.1, 0.15), abs=1e-14)


@pytest.mark.parametrize("cycles", [1, 4096, 30_000])
def test_exact_limit_finds_every_turn_of_a_formula(cycles):
    point = run({"n": cycles}, protocol="sin(2*pi*n*t)", response="S", steps="exact")
    assert point.q_max == pytest.approx(0.9, abs=1e-13)
    assert point.dissipation == pytest.approx(0.1 * (0.9 + 1.8 * (2 * cycles - 1) + 0.8), rel=1e-9)


@pytest.mark.parametrize(
    ("protocol", "path_length"),
    [
        ("tanh(500*sin(30*t))", 0.9 + 1.8 * 9),  # plateaus, on which the slope rounds to 0
        ("abs(sin(128*pi*t))", 0.9 + 0.8 * 255),  # many corners
        ("exp(-((t - 0.3)/1e-7)^2)", 0.9 + 0.8),  # a spike that no even sampling would meet
        ("abs(t - 0.3)/(t - 0.3)", 1.8),  # a leap
    ],
)
def test_exact_limit_of_awkward_formulas(protocol, path_length):
    point = run(protocol=protocol, response="S", steps="exact")
    assert (point.q_max, point.dissipation) == pytest.approx((0.9, 0.1 * path_length), abs=1e-12)


def test_exact_limit_finds_a_corner():
    point = run(protocol="1 - 3*abs(t - 1/3)", response="S", steps="exact")
    assert point.q_max == pytest.approx(0.9, abs=1e-14)


@pytest.mark.parametrize("protocol", ["cycle", "triangle", "pulses"])
def test_exact_limit_of_part_of_a_cycle(protocol):
    grid = {"n_cycles": [0.02, 0.3, 0.5, 1.48, 2.75], "S_max": [-0.5, 2]}
    exact, fine = (run(grid, protocol=protocol, steps=steps) for steps in ("exact", 1_000_000))
    for name in ("q_res", "q_max", "dissipation"):
        np.testing.assert_allclose(exact[name], fine[name], atol=1e-5)


def test_an_exact_trajectory_passes_through_the_turning_points():
    keys = {"protocol": "0.3*t + 0.15*sin(2*pi*t/0.05)", "response": "S", "steps": "exact"}
    found, point = path(**keys), run(outputs="all", **keys)
    assert (np.diff(found.t) > 0).all()
    assert "energy_defect" not in found
    for name in ("work", "dissipation"):
        assert found[name][-1] == pytest.approx(point[name].item(), abs=1e-13)
    assert point.work == pytest.approx(run(outputs="all", **keys | {"steps": 10**6}).work.item(), abs=1e-4)


def test_a_record_runs_on_its_own_nodes_unless_steps_are_given(tmp_path):
    t, S = np.array([5, 5.5, 8, 9]), np.array([0, 3, 1, 0.5])
    (tmp_path / "o2.csv").write_text("Oxygen\n\nTime;O2\n" + "".join(f"{a};{b}\n" for a, b in zip(t, S, strict=True)))
    (tmp_path / "s.toml").write_text('landscape = "quadratic"\nprotocol = {file="o2.csv", time="time", stimulus="o2"}')
    study = rie.Study.from_file(tmp_path / "s.toml")
    own, resampled = rie.simulate(study), rie.simulate(study, steps=8)
    np.testing.assert_array_equal([own.t, own.S], [t, S])
    np.testing.assert_allclose(resampled.S, np.interp(np.linspace(5, 9, 9), t, S))
    assert own.q[-1] == pytest.approx(rie.sweep(study.replace(steps="exact"), progress=False).q_res.item())


@pytest.mark.parametrize("steps", [100, "exact"])
@pytest.mark.parametrize(
    "keys", [{"protocol": "sqrt(c - t)"}, {"response": "sqrt(5*c - S)"}, {"protocol": "1/(c - t)"}]
)
def test_an_undefined_load_fails_its_points_alone(keys, steps):
    with pytest.warns(rie.FailedPointsWarning, match="1 with load_not_finite"):
        cube = run({"c": [0.5, 2]}, steps=steps, **{"response": "S"} | keys)
    assert cube.status.values.tolist() == [Status.load_not_finite, Status.ok]
    assert np.isnan(cube.scar).values.tolist() == [True, False]


def test_rules_too_large_to_check_in_advance_fail_point_by_point(monkeypatch):
    monkeypatch.setattr(checks, "_CHECKED_AT_ONCE", 3)
    with pytest.warns(rie.FailedPointsWarning, match="invalid_parameters"):
        cube = run({"x": [0, 1], "y": [0.5, 2], "k": "y - x", "n_cycles": "y + x - 1"}, steps="exact")
    assert cube.status.values.tolist() == [[2, 1], [2, 1]]


@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": "0.3*t + 0.15*sin(2*pi*t/0.05)", "response": "S", "steps": 40},
        {"parameters": {"n_cycles": [1, 50, 2]}, "steps": 50},
        {"response": "S", "parameters": {"S_max": 0.21, "n_cycles": [1, 100, 800, 1000]}},
        {"response": "S", "parameters": {"S_max": 0.21, "n_cycles": range(5, 1001, 5)}},
        {
            "protocol": {"t": [0, 1, 2], "S": [0, 8, 0]},
            "response": "E*S*exp(-S/lambda)",
            "parameters": {"E": 1, "lambda": 1},
        },
        {"protocol": "pulses", "parameters": {"duty": 0.001, "rise": 0}, "steps": 100},
        {"response": "E*S*exp(-S/lambda)", "parameters": {"E": 100, "lambda": 0.01}, "steps": 10},
        {"protocol": {"t": [0, 0.301, 0.302, 0.303, 1], "S": [0, 0, 1, 0, 0]}, "steps": 100},
    ],
)
def test_steps_that_miss_a_peak_warn_and_the_advice_works(keys):
    study = rie.Study("quadratic", **keys)
    with pytest.warns(rie.CoarseStepsWarning, match='too coarse.*Use steps = "exact"'):
        rie.sweep(study, progress=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fine, exact = (rie.sweep(study.replace(steps=steps), progress=False) for steps in (400_000, "exact"))
    np.testing.assert_allclose(fine.q_max, exact.q_max, atol=0.01)


@pytest.mark.parametrize(
    "keys",
    [{"response": "hill", "parameters": {"S_max": -2.1, "n_hill": 1}}, {"protocol": "tan(3*t)", "response": "S"}],
)
def test_a_pole_between_two_nodes_warns(keys):
    with pytest.warns(rie.CoarseStepsWarning, match="infinite or undefined between two nodes"):
        run(**keys)


def test_simulate_names_the_axes_that_it_lacks():
    study = rie.Study("quadratic", parameters={"rho": [0.1, 0.2], "k": [2.0]})
    with pytest.raises(rie.StudyError, match=r"needs a value for rho, as in rho=0\.1"):
        rie.simulate(study)
    with pytest.raises(rie.StudyError, match="Did you mean 'rho'"):
        rie.simulate(study, roh=0.1)
    assert rie.simulate(study, rho=0.15).q[-1] == pytest.approx(0.075)


def test_a_trajectory_keeps_the_energy_balance_at_every_node():
    for keys in ({"solution": "energetic"}, {"solution": "balanced_viscosity"}, {"parameters": {"epsilon": 0.01}}):
        found = rie.simulate(rie.Study("quartic", steps=300, **keys))
        spent = found.energy_change + found.dissipation + found.viscous_loss + found.energy_defect
        np.testing.assert_allclose(found.work, spent, rtol=0, atol=1e-14)
        np.testing.assert_allclose(found.force, found.ell - found.q * (found.q**2 - 0.0225) / 0.045, rtol=0, atol=1e-14)
