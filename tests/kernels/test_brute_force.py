"""Every landscape, solution and driver against brute force, on random signed loads."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import rie_fast as rie
from rie_fast.engine.compute import compute_block
from rie_fast.engine.verify import disagreements
from tests.landscapes import KINDS, random_landscape
from tests.references.scalar import Mark, evolve

SOLUTIONS = ["energetic", "balanced_viscosity"]
seeds = st.integers(0, 2**32)
TOLERANCES = {"q_before": 2e-3}  # brute force finds a fold only to its grid
OF_JUMPS = {"ell_jump", "ell_return", "q_before", "q_after", "n_jumps"}
ONE_WELL = ("quadratic", "cosh")  # built-ins that cannot jump, and so have none of those outputs


def random_case(kind, rng, ell, **extra):
    landscape, own, reference = random_landscape(kind, rng)
    resisting = {"rho": rng.uniform(0, 0.3), "rho_down": rng.uniform(0, 0.3)}
    q0 = rng.uniform(-0.6, 0.6)
    if rng.random() < 0.5:
        resisting |= {"q_lower": q0 - rng.uniform(0, 0.8), "q_upper": q0 + rng.uniform(0, 0.8)}
    t = np.cumsum(rng.uniform(0.2, 1, len(ell)))
    parameters = own | resisting | extra | {"q0": q0}
    study = rie.Study(landscape, protocol={"t": t, "S": ell}, response="S", parameters=parameters, outputs="all")
    return study, Mark(**reference, **resisting), q0, t


def wandering(rng, legs, nodes):
    """A signed load with plateaus, sampled at random so that flows span anything from no node to many."""
    turns = rng.uniform(-1, 1, legs + 1)
    turns[rng.integers(1, legs)] = turns[0]
    ell = np.interp(np.sort(rng.uniform(0, legs, nodes)), np.arange(legs + 1), turns)
    return np.repeat(ell, rng.choice([1, 1, 1, 1, 2], nodes))


def assert_matches(kind, point, expected):
    assert point.status == 1
    names = expected.keys() - {"q"} - (OF_JUMPS if kind in ONE_WELL else set())
    assert names <= point.keys(), f"missing outputs: {names - point.keys()}"
    for name in names:
        atol = TOLERANCES.get(name, 1e-9)
        if name in ("ell_jump", "ell_return", "q_after", "viscous_loss", "energy_defect") and expected.get("n_jumps"):
            atol = 1e-4 if point.attrs["folds"] else atol  # and so a fold's load only to the grid's square
        np.testing.assert_allclose(point[name], expected[name], rtol=0, atol=atol, err_msg=name)


@pytest.mark.parametrize("name", ["scar", "ell_return"])
def test_a_missing_output_is_noticed(name):
    rng = np.random.default_rng(0)
    ell = wandering(rng, 5, 25)
    study, mark, q0, _ = random_case("double_well", rng, ell)
    point = rie.sweep(study, progress=False).drop_vars(name)
    with pytest.raises(AssertionError, match=f"missing outputs.*{name}"):
        assert_matches("double_well", point, evolve(mark, q0, ell))


@pytest.mark.parametrize("solution", SOLUTIONS)
@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
def test_rate_independent_solutions(kind, solution, seed):
    rng = np.random.default_rng(seed)
    ell = wandering(rng, 5, 25)
    study, mark, q0, _ = random_case(kind, rng, ell)
    expected = evolve(mark, q0, ell, solution)
    study = study.replace(solution=solution)
    point = rie.sweep(study, progress=False)
    assert_matches(kind, point.assign_attrs(folds=solution != "energetic" and kind in ("quartic", "rippled")), expected)
    assert point.energy_defect >= 0
    np.testing.assert_allclose(rie.simulate(study).q, expected["q"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds)
def test_viscous_solution(kind, seed):
    rng = np.random.default_rng(seed)
    ell, epsilon = wandering(rng, 4, 60), 10 ** rng.uniform(-3, 1.5)
    study, mark, q0, t = random_case(kind, rng, ell, epsilon=epsilon)
    expected = evolve(mark, q0, ell, epsilon=epsilon, t=t)
    assert_matches(kind, rie.sweep(study, progress=False), expected)
    np.testing.assert_allclose(rie.simulate(study).q, expected["q"], rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
@given(seed=seeds, noise=st.sampled_from([0, 0, 1e-4, 1e-2]), epsilon=st.sampled_from([0, 0, 0.3, 30]))
@example(seed=648045332, noise=1e-2, epsilon=0)  # a long step across which g happens to look like a parabola
@example(seed=166, noise=0, epsilon=0)  # a window over which the curvature changes much
@example(seed=19948, noise=0, epsilon=0)  # the panels of its defect are off by 2e-10
def test_shortcuts_equal_plain_stepping(kind, seed, noise, epsilon):
    """Monotone runs, windows and lanes against one scalar step after another, on finely sampled loads."""
    rng = np.random.default_rng(seed)
    ell = wandering(rng, 6, 3000)
    ell += noise * rng.normal(size=len(ell))
    study = random_case(kind, rng, ell, epsilon=epsilon)[0].replace(solution=SOLUTIONS)
    fast, lanes = (compute_block(study, (slice(None),), plain) for plain in (False, True))
    assert not disagreements(study, fast, lanes)
    for i, solution in enumerate(SOLUTIONS):
        path = rie.simulate(study, solution=solution)
        ends = {name: path[name][-1] for name in ("work", "dissipation", "viscous_loss", "energy_defect")}
        for name, value in (ends | {"q_res": path.q[-1], "q_max": path.q.max(), "q_min": path.q.min()}).items():
            relative = 1e-9 if name == "energy_defect" else 1e-10
            np.testing.assert_allclose(fast[name][i], value, rtol=relative, atol=1e-13, err_msg=name)
        if kind not in ONE_WELL:
            assert fast["n_jumps"][i] == path.n_jumps[-1]
