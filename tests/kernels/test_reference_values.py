"""Closed forms, and values that were computed independently of this package."""

import mpmath
import numpy as np
import pytest

import rie_fast as rie
from tests.landscapes import RIPPLED, RIPPLED_OFF

SOLUTIONS = ["energetic", "balanced_viscosity"]


def run(landscape, parameters=None, **keys):
    return rie.sweep(rie.Study(landscape, parameters=parameters, **{"outputs": "all"} | keys), progress=False)


@pytest.mark.parametrize(
    ("landscape", "rho", "steps", "q_max", "q_res", "dissipation", "defect"),
    [
        ("quadratic", 0.1, 4000, 0.396631026500457, 0.1, 0.0693262053000915, 1.93932050749e-4),
        ("quadratic", 0.1, 50, 0.396631026500457, 0.1, 0.0693262053000915, 1.50847409304e-2),
        ("quadratic", 0.3, 4000, 0.196631026500457, 0.196631026500457, 0.0589893079501372, 3.43645607299e-5),
        ("double_well", 0.1, 4000, 0.546631026500457, 0.25, 0.0993262053000915, 3.84762791607e-4),
        ("cosh", 0.1, 4000, 0.1976706115733, 0.0499895885383, 0.03453516346083, 9.6647737541e-5),
    ],
)
def test_one_cycle(landscape, rho, steps, q_max, q_res, dissipation, defect):
    study = rie.Study(landscape, steps=steps, parameters={"rho": rho})
    point, path = rie.sweep(study, progress=False), rie.simulate(study)
    for found in ((point.q_max, point.q_res, point.dissipation), (path.q.max(), path.q[-1], path.dissipation[-1])):
        np.testing.assert_allclose(found, (q_max, q_res, dissipation), rtol=0, atol=1e-12)
    np.testing.assert_allclose([point.energy_defect, path.energy_defect[-1]], defect, rtol=1e-9)


@pytest.mark.parametrize("steps", ["exact", 52, 50, 4000])
@pytest.mark.parametrize("landscape", ["double_well", "quartic"])
@pytest.mark.parametrize(
    ("k", "a", "rho", "rho_down"), [(1, 0.15, 0.1, 0.1), (2.5, 0.07, 0.05, 0.2), (0.1, 0.1, 0.3, 0)]
)
def test_first_jump_and_return(landscape, steps, k, a, rho, rho_down):
    parameters = {"k": k, "a": a, "rho": rho, "rho_down": rho_down}
    cube = run(landscape, parameters, solution=SOLUTIONS, steps=steps, protocol="0.6*sin(2*pi*t)", response="S")
    barrier, before, after, loss = {
        "double_well": (k * a, 0, 2 * a, 2 * k * a**2),
        "quartic": (k * a / 27**0.5, -a / 3**0.5, 2 * a / 3**0.5, 3 * k * a**2 / 8),
    }[landscape]
    expected = {
        "ell_jump": [rho, rho + barrier],
        "S_jump": [rho, rho + barrier],
        "q_before": [-a, before],
        "q_after": [a, after],
        "viscous_loss": [0, 2 * loss],
        "ell_return": [-rho_down, -rho_down - barrier],
        "n_jumps": [2, 2],
        "switched": [0, 0],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(cube[name], values, rtol=0, atol=1e-12, err_msg=name)


def test_stimulus_at_the_jump_inverts_the_response():
    cube = run("double_well", {"rho": [0.1, 0.2, 0.6], "lam": [1, 3]}, steps=50)
    expected = -np.log1p(-cube.ell_jump / 0.5) / cube.lam
    np.testing.assert_allclose(cube.S_jump, expected, rtol=1e-13)
    assert np.isnan(cube.S_jump.sel(rho=0.6)).all()


@pytest.mark.parametrize(("steps", "t"), [(10, 0.1), (25, 0.08), (100, 0.07), (4000, 0.068)])
def test_first_node_past_the_jump(steps, t):
    path = rie.simulate(rie.Study("double_well", steps=steps))
    first = path.isel(t=int(np.argmax(path.n_jumps.values)))
    assert first.t == pytest.approx(t, abs=1e-15)
    if steps == 4000:
        assert (first.ell, first.q) == pytest.approx((0.1006361, 0.1506361), abs=5e-8)


def test_defect_of_the_double_well_is_not_smooth_in_the_step():
    cube = run("double_well", steps=[500, 4000])
    np.testing.assert_allclose(cube.energy_defect * cube.steps, [0.87, 1.54], atol=0.005)


def test_manufactured_cosh_cycle():
    t, rho = np.linspace(0, 1, 4001), 0.3
    rising, falling = (np.clip((t - start) / 0.3, 0, 1) for start in (0.15, 0.55))
    q = rising**2 * (3 - 2 * rising) - falling**2 * (3 - 2 * falling)
    ell = q + np.sinh(q) + np.interp(t, [0, 0.15, 0.45, 0.55, 0.85, 1], [0, rho, rho, -rho, -rho, 0])
    study = rie.Study("cosh", protocol={"t": t, "S": ell}, response="S", parameters={"rho": rho}, outputs="all")
    assert np.abs(rie.simulate(study).q - q).max() < 1e-13
    point = rie.sweep(study, progress=False)
    assert point.energy_defect * 4000 == pytest.approx(8.656, abs=5e-4)
    assert 1 <= point.newton_iterations <= 4
    assert point.newton_residual < 1e-14


def test_oscillating_load():
    keys = {"protocol": "0.3*t + 0.15*sin(2*pi*t/0.05)", "response": "S"}
    fine = run("quadratic", steps=[400, 1000, 4000, 20000], **keys)
    assert fine.energy_defect.sel(steps=4000) * 4000 == pytest.approx(25.31, abs=5e-3)
    speed = 0.3 + 0.15 * 2 * np.pi / 0.05
    assert (fine.energy_defect * fine.steps <= 0.145 * speed**2 / 2).all()
    assert run("quadratic", steps="exact", **keys).q_res == pytest.approx(0.246, abs=5e-4)
    with pytest.warns(rie.CoarseStepsWarning, match="steps = 40 is too coarse"):
        coarse = run("quadratic", steps=40, **keys)
    assert coarse.q_res == pytest.approx(0.2)
    assert coarse.energy_defect < fine.energy_defect.sel(steps=4000)


def test_viscous_ramp_converges_to_its_closed_form():
    k, rho, epsilon, alpha = 2.0, 0.1, 0.3, 0.8
    parameters = {"k": k, "rho": rho, "epsilon": epsilon, "S_max": alpha}
    cube = run("quadratic", parameters, protocol="ramp", response="S", steps=[1000, 10_000, 100_000])
    s = 1 - rho / alpha
    error = abs(cube.q_res - alpha / k * (s - epsilon / k * (1 - np.exp(-k * s / epsilon)))).values
    assert error[-1] < 1e-7
    np.testing.assert_allclose(error[:-1] / error[1:], 10, rtol=0.01)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("steps", [1, 7, 400])
def test_cosh_from_tiny_loads_to_huge(steps, sign):
    loads = sign * np.logspace(-12, 6, 10)
    cube = run("cosh", {"rho": 0, "S_max": loads}, protocol="ramp", response="S", steps=steps)
    with mpmath.workdps(60):
        for point in (cube.sel(S_max=load) for load in loads):
            ell = [mpmath.mpf(point.S_max.item()) * i / steps for i in range(steps + 1)]
            q = [mpmath.findroot(lambda z, y=y: z + mpmath.sinh(z) - y, mpmath.asinh(y)) for y in ell]
            work = -sum(q[:-1]) * ell[1]
            defect = work - (q[-1] ** 2 / 2 + mpmath.cosh(q[-1]) - 1 - q[-1] * ell[-1])
            assert point.q_res == pytest.approx(float(q[-1]), rel=1e-14, abs=0)
            assert point.energy_defect == pytest.approx(float(defect), rel=1e-10, abs=0)


def test_linear_formula_reproduces_the_reference_cycle():
    point = run(RIPPLED, RIPPLED_OFF)
    assert point.q_max == pytest.approx(0.396631026500457, abs=1e-12)
    assert point.energy_defect == pytest.approx(1.93932050749e-4, rel=1e-9)
