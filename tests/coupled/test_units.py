"""Results follow the marks' units, origins and order."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rie_fast as rie

HILL = "{x}^2/2 - 1.9*{K}*({x} - {K}*atan({x}/{K}))"
STATES, LOADS = ("q_res", "q_max", "q_min", "q_start", "q_before", "q_after"), ("ell_jump", "ell_return")


@pytest.mark.parametrize(("K_m", "K_h"), [(1, 1), (1000, 1000), (1e-6, 1e-6), (1e3, 1e-6), (1e-6, 1)])
@pytest.mark.parametrize(
    ("solution", "epsilon", "peak"), [("energetic", 0, 0.12), ("balanced_viscosity", 0, 0.2), ("energetic", 0.001, 0.2)]
)
def test_two_switches_of_any_size_are_each_like_one(K_m, K_h, solution, epsilon, peak):
    keys = {"protocol": "ramp", "solution": solution, "outputs": "all", "steps": 400}
    shared = {"q_lower": 0, "S_max": peak, "epsilon": epsilon}
    one = rie.Study(HILL.format(x="q", K=1), response="S", parameters=shared | {"rho": 0.005}, **keys)
    values = shared | {"K_m": K_m, "K_h": K_h, "rho_m": 0.005 * K_m, "rho_h": 0.005 * K_h}
    landscape = f"{HILL.format(x='m', K='K_m')} + {HILL.format(x='h', K='K_h')}"
    two = rie.Study(landscape, marks=["m", "h"], response=["K_m*S", "K_h*S"], parameters=values, **keys)
    one, two = rie.sweep(one, progress=False), rie.sweep(two, progress=False)
    assert two.switched
    assert peak != 0.12 or one.q_res.item() == pytest.approx(1.32649, abs=5e-6)
    for name in ("q_res", "q_before", "q_after", "ell_jump"):
        np.testing.assert_allclose(two[name] / [K_m, K_h], one[name].item(), rtol=0, atol=1e-9, err_msg=name)


# Each in marks x, y and z, which are replaced by their values in the user's units. All couplings push one way.
MODELS = {
    "quartic": ("(x^2 - 1)^2/4 + 1.3*(y^2 - 1)^2/4 + z^2 - 0.1*x*y - 0.2*y*z", [-1, -1, 0], None),
    "convex": ("cosh(x) + y^2 + y^4 + z^2/2 + 0.4*x*y - 0.3*y*z + 0.2*x*z", [0, 0.2, 0], (-0.2, 0.25)),
    "mixtures": (
        " + ".join(f"0.2*({m}*log({m}) + (1 - {m})*log(1 - {m})) + 0.6*{m}*(1 - {m})" for m in "xy")
        + " + z^2 - 0.1*x*y",
        [0, 0.05, 0],
        (0, 1),
    ),
    "corners": (
        "0.3*(abs(x) - 1)^2/2 + 0.25*min((y + 1)^2, (y - 1)^2)/2 + z^2 + 0.1*abs(z) - 0.03*x*y",
        [-1, -1, 0],
        None,
    ),
    "hollow": ("(x^2 + y^2 + z^2)/2 - 0.5*exp(-4*((x - 1)^2 + (y - 0.8)^2))", [0, 0, 0], None),
}
GAINS, RHOS = np.array([0.8, 0.7, 0.5]), np.array([0.05, 0.08, 0.1])


def in_units(model, unit, origin, order, energy, solution, ball=False, epsilon=0.0):
    """The outputs of a model whose marks are origin + unit*x, in the model's own units again."""
    landscape, start, bounds = MODELS[model]
    values, landscape = {"E": energy, "epsilon": epsilon * energy / unit[0] ** 2}, landscape.replace("exp", "EXP")
    for i, name in enumerate("xyz"):
        landscape = landscape.replace(name, f"((m{i} - o{i})/u{i})")
        values |= {f"o{i}": origin[i], f"u{i}": unit[i], f"q0_m{i}": origin[i] + unit[i] * start[i]}
        values |= {"rho": RHOS[0] * energy / unit[0]} if ball else {f"rho_m{i}": RHOS[i] * energy / unit[i]}
        if bounds:  # as the formula will read them
            values |= {f"q_lower_m{i}": f"o{i} + u{i}*{bounds[0]}", f"q_upper_m{i}": f"o{i} + u{i}*{bounds[1]}"}
    study = rie.Study(
        f"E*({landscape.replace('EXP', 'exp')})",
        marks=[f"m{i}" for i in order],
        response=[f"{GAINS[i]}*E/u{i}*S" for i in order],
        protocol="sin(2*pi*t)",
        parameters=values,
        dissipation="euclidean" if ball else "separate",
        solution=solution,
        steps=200,
        outputs="all",
    )
    cube = rie.sweep(study, progress=False).sortby("mark")
    assert cube.status == 1
    found = {name: (cube[name].values - origin) / unit for name in STATES}
    found |= {name: cube[name].values * unit / energy for name in LOADS}
    found |= {name: cube[name].values / energy for name in ("dissipation", "viscous_loss", "energy_defect")}
    return found | {name: cube[name].values * 1.0 for name in ("n_jumps", "switched", "regime", "S_jump")}


def assert_alike(found, expected, tolerance, origins=()):
    """A fold places the state only to the root of its rounding, which grows with the origin."""
    for name in expected:
        allowed = tolerance + 3e-7 * np.abs(origins).max(initial=0) ** 0.5 * (name == "q_before")
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=allowed, err_msg=name)


unshrunk = settings(phases=[Phase.generate])  # shrinking a slow failure takes minutes
powers, shifts = st.floats(-8, 8), st.sampled_from([0.0, 0.0, 50.0, -1000.0, 1e5])
solutions, orders = st.sampled_from(["energetic", "balanced_viscosity"]), st.permutations(range(3))


def exact(numbers):
    """Rounded to 20 bits, so that a bound at origin + unit is exactly 1 in the model's units."""
    mantissas, exponents = np.frexp(numbers)
    return np.ldexp(np.round(mantissas * 2**20), exponents - 20)


def units_of(model, numbers):
    return 2 ** np.round(np.log2(numbers)) if model == "mixtures" else exact(numbers)


@pytest.mark.parametrize("model", MODELS)
@unshrunk
@given(st.tuples(powers, powers, powers), st.tuples(shifts, shifts, shifts), orders, powers, solutions)
def test_each_mark_may_have_its_own_unit_and_origin(model, units, origins, order, energy, solution):
    unit = units_of(model, 10.0 ** np.array(units))
    if (
        model == "hollow" and solution == "balanced_viscosity"
    ):  # its jumps depend on the marks' paces, so on their units
        unit[:] = unit[0]
    expected = in_units(model, np.ones(3), np.zeros(3), range(3), 1.0, solution)
    assert_alike(
        in_units(model, unit, unit * origins, order, 10.0**energy, solution),
        expected,
        1e-6 if any(origins) else 2e-7,
        origins,
    )


@pytest.mark.parametrize("model", MODELS)
@unshrunk
@given(powers, st.tuples(shifts, shifts, shifts), orders, powers, solutions, st.booleans(), st.sampled_from([0, 0.003]))
def test_the_ball_and_viscosity_follow_a_common_unit(model, power, origins, order, energy, solution, ball, epsilon):
    unit, rest = units_of(model, np.full(3, 10.0**power)), (solution, ball, epsilon)
    expected = in_units(model, np.ones(3), np.zeros(3), range(3), 1.0, *rest)
    assert_alike(in_units(model, unit, unit * origins, order, 10.0**energy, *rest), expected, 5e-6, origins)


@pytest.mark.parametrize("solution", ["energetic", "balanced_viscosity"])
@pytest.mark.parametrize(
    "landscape",
    [
        "(m - 51)^2*(m - 49)^2/4 + (h - 1)^2*(h + 1)^2/4 + (m*h - 50*h)/10",
        "1e9 + ((m - 50)^2 - 1)^2/4 + (h^2 - 1)^2/4 + 0.1*(m - 50)*h",
        "(m^4 - 200*m^3 + 14998*m^2 - 499800*m)/4 + h^4/4 - h^2/2 + ((m - 50 + h)^2 - (m - 50 - h)^2)/40",
    ],
)
def test_the_spelling_does_not_matter(landscape, solution):
    keys = {"response": ["0.8*S", "0.6*S"], "protocol": "sin(2*pi*t)", "solution": solution, "outputs": "all"}
    found, expected = (
        rie.sweep(rie.Study(text, marks=["m", "h"], parameters={"q0_m": 49, "q0_h": -1}, **keys), progress=False)
        for text in (landscape, "((m - 50)^2 - 1)^2/4 + (h^2 - 1)^2/4 + 0.1*(m - 50)*h")
    )
    assert_alike(found, expected[[*STATES, *LOADS, "n_jumps", "dissipation"]], 1e-7)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e4, 0), (1, 100)])
def test_a_crease_is_rounded_in_the_marks_own_units(unit, origin):
    keys = {"response": ["u*S", "0*S"], "protocol": "ramp", "steps": 20}
    values = {"u": unit, "o": origin, "q0": origin, "rho": 0, "S_max": 0.3}
    study = rie.Study("((m - o)^2 + (h - o)^2)/2 + 0.2*u*abs(m - h)", marks=["m", "h"], parameters=values, **keys)
    np.testing.assert_allclose(rie.sweep(study, progress=False).scar / unit, 0.15, rtol=0, atol=1e-6)
