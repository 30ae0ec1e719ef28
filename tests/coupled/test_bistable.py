"""Coupled marks with several wells."""

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.engine.compute import compute_block
from tests.references import coupled as reference

A, RHO = 0.15, 0.08
QUARTIC = "k_m*(m^2 - a_m^2)^2/(8*a_m^2) + k_h*(h^2 - a_h^2)^2/(8*a_h^2) + c*m*h"
CORNERED = "k_m*(abs(m) - a_m)^2/2 + k_h*(abs(h) - a_h)^2/2 + c*m*h"
both_dissipations = pytest.mark.parametrize(("dissipation", "down"), [("separate", RHO), ("euclidean", None)])


def bistable(c, landscape=QUARTIC, epsilon=0, **keys):
    values = {"k_m": 1, "k_h": 1.5, "a_m": A, "a_h": A, "c": c, "rho": RHO, "q0": -A, "epsilon": epsilon}
    keys = {"response": ["0.4*sin(S)", "0.3*sin(2*S)"], "protocol": "2*pi*t", "outputs": "all"} | keys
    return rie.Study(landscape, marks=["m", "h"], parameters=values, **keys)


@both_dissipations
@pytest.mark.parametrize(
    ("landscape", "c"), [(QUARTIC, -0.5), (QUARTIC, 0.6), (CORNERED, 0.5)], ids=["allies", "rivals", "cornered"]
)
def test_energetic_steps_match_a_dense_search(landscape, c, dissipation, down):
    def energy(m, h):
        wells = [(x**2 - A**2) ** 2 / (8 * A**2) if landscape == QUARTIC else (abs(x) - A) ** 2 / 2 for x in (m, h)]
        return wells[0] + 1.5 * wells[1] + c * m * h

    start = np.array([-0.17, -0.11])  # off the diagonal, where two wells would tie
    path = rie.simulate(bistable(c, landscape, dissipation=dissipation, steps=32), q0=start[0], q0_h=start[1])
    q, ell = path.q.values, path.ell.values
    assert path.n_jumps[-1] >= 2
    for before, after, load in zip([start, *q], q, ell, strict=False):
        least, where = reference.dense_step(energy, before, load, RHO, down)
        assert energy(*after) - load @ after + reference.cost(after - before, RHO, down) <= least + 1e-13
        np.testing.assert_allclose(after, where, rtol=0, atol=1e-5)


@both_dissipations
@pytest.mark.parametrize("c", [-0.5, 0.3])
def test_balanced_viscosity_is_the_limit_of_the_viscous_flow(c, dissipation, down):
    def gradient(q):
        return np.array([1, 1.5]) * q * (q**2 - A**2) / (2 * A**2) + c * q[::-1]

    def load(t):
        return np.array([0.4 * np.sin(2 * np.pi * t), 0.3 * np.sin(4 * np.pi * t)])

    path = rie.simulate(bistable(c, dissipation=dissipation, solution="balanced_viscosity", steps=200_000))
    epsilon = 1e-6 if down else 1e-7  # LSODA crawls along the corners of the box at a smaller one
    nodes, jumps = path.isel(t=slice(None, None, 2000)), path.t.values[1:][np.diff(path.n_jumps) > 0]
    q, spent = reference.viscous_path(gradient, load, path.q[0].values, nodes.t.values, epsilon, RHO, down)
    calm = np.abs(nodes.t.values[:, None] - jumps).min(axis=1) > 2e-3  # viscosity delays a jump
    assert len(jumps) >= 2
    np.testing.assert_allclose(nodes.q[calm], q[calm], rtol=0, atol=1e-3)  # friction on a hill amplifies both errors
    assert np.median(np.abs(nodes.q - q)) < 1e-5
    np.testing.assert_allclose(nodes.dissipation[calm], spent[calm], rtol=0, atol=1e-4)


@both_dissipations
def test_a_jump_lands_where_the_flow_does(dissipation, down):
    """Under a frozen load from a state that is not stable, the landing depends on the whole curved path."""
    keys = {"response": ["0.3 + 0*S", "0.12 + 0*S"], "solution": "balanced_viscosity", "steps": 2}
    landing = rie.simulate(bistable(0.9, dissipation=dissipation, **keys)).q[0]

    def gradient(q):
        return np.array([1, 1.5]) * q * (q**2 - A**2) / (2 * A**2) + 0.9 * q[::-1]

    q, _ = reference.viscous_path(gradient, lambda t: np.array([0.3, 0.12]), [-A, -A], [0, 1], 2e-3, RHO, down)
    np.testing.assert_allclose(landing, q[-1], rtol=0, atol=1e-5)


@both_dissipations
@pytest.mark.parametrize(("solution", "epsilon"), [("energetic", 0), ("balanced_viscosity", 0), ("energetic", 0.02)])
def test_the_balance_holds_with_a_first_order_defect(solution, epsilon, dissipation, down):
    counts = np.geomspace(400, 12800, 16).astype(int) // 8 * 8
    study = bistable(0.3, epsilon=epsilon, dissipation=dissipation, solution=solution, steps=counts.tolist())
    cube = rie.sweep(study, progress=False)
    assert (cube.status == 1).all()
    assert np.polyfit(np.log(counts), np.log(cube.energy_defect), 1)[0] == pytest.approx(-1, abs=0.1)

    # Each account from its own definition, on the states and the loads at the nodes.
    path = rie.simulate(study, steps=400)
    q, ell, moves = path.q.values, path.ell.values, np.diff(path.q, axis=0)
    stored = ((q**2 - A**2) ** 2 / (8 * A**2)) @ [1, 1.5] + 0.3 * q.prod(axis=1)
    costs, drags = reference.cost(moves, RHO, down), 400 * epsilon * (moves**2).sum(axis=1)
    defects = (ell[1:] * moves).sum(axis=1) - np.diff(stored) - costs - drags
    expected = {
        "work": -(q[:-1] * np.diff(ell, axis=0)).sum(),
        "energy_change": np.diff((stored - (q * ell).sum(axis=1))[[0, -1]]),
    }
    smooth = (np.diff(path.n_jumps) == 0) | (solution == "energetic")  # a jump's path is in test_jumps.py
    if smooth.all():
        expected |= {"dissipation": costs.sum(), "viscous_loss": drags.sum(), "energy_defect": defects.sum()}
    for name, value in expected.items():
        np.testing.assert_allclose(cube[name][0], value, rtol=0, atol=1e-12, err_msg=name)
    for name, steps in {"dissipation": costs, "viscous_loss": drags, "energy_defect": defects}.items():
        np.testing.assert_allclose(np.diff(path[name])[smooth], steps[smooth], rtol=0, atol=1e-13, err_msg=name)
        assert path[name][-1].item() == cube[name][0].item()
    assert smooth.sum() > 390
    assert (np.diff(path.energy_defect) >= 0).all() or epsilon


@both_dissipations
def test_searching_at_every_step_changes_nothing(dissipation, down):
    study = bistable(np.linspace(-0.9, 0.9, 7), dissipation=dissipation, steps=400)
    fast, plain = (compute_block(study, (slice(None),), plain) for plain in (False, True))
    assert (fast["status"] == 1).all()
    assert (fast["n_jumps"] >= 1).all()
    for name in (name for name in fast if not name.startswith("newton")):
        np.testing.assert_allclose(1.0 * fast[name], 1.0 * plain[name], rtol=0, atol=1e-12, err_msg=name)


def test_eight_marks_jump_together_when_none_would_alone():
    marks = [f"x{i}" for i in range(8)]
    ring = zip(marks, np.roll(marks, 1), strict=True)
    landscape = " + ".join(f"({x}^2 - a^2)^2/(8*a^2) + ({x} - {y})^2" for x, y in ring)
    response = ["S/2"] + ["0*S"] * 7
    keys = {"response": response, "protocol": "t", "steps": 20, "outputs": "all"}
    cube = rie.sweep(rie.Study(landscape, marks=marks, parameters={"q0": -A, "rho": 0.01}, **keys), progress=False)
    # All at +a has the energy of all at -a, so a load of 8ρ on one mark about pays for the whole jump.
    assert cube.n_jumps == 1
    assert (cube.q_before < -0.1).all()
    assert (cube.q_after > 0.1).all()
    assert cube.ell_jump[0].item() == pytest.approx(0.08, abs=0.005)
