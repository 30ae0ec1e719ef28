"""The energetic search. With RIE_PATHS=500 in the environment, the tests of random paths take that many."""

import os
from itertools import combinations

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.model.outputs import Status
from tests.references import coupled as reference


def random_path(seed):
    """Three to eight double wells, coupled at random or in modules, under loads of mixed sign."""
    rng, n = np.random.default_rng(seed), 3 + seed % 6
    J, modules = rng.normal(0, rng.uniform(0.1, 0.5) / n**0.5, (n, n)), rng.integers(3, size=n)
    if rng.random() < 0.5:
        J = np.where(modules == modules[:, None], -2 * abs(J), 0.3 * J)
    J = np.triu(J, 1) + np.triu(J, 1).T
    own = {"k": rng.uniform(0.5, 2, n), "rho": rng.uniform(0.01, 0.15, n), "q0": rng.choice([-1.0, 1.0], n)}
    own |= {"A": rng.uniform(-0.9, 0.9, n), "B": rng.uniform(-0.4, 0.4, n)}
    marks, pairs = [f"x{i}" for i in range(n)], list(combinations(range(n), 2))
    values = {f"{name}_x{i}": own[name][i] for name in own for i in range(n)} | {f"J{i}{j}": J[i, j] for i, j in pairs}
    landscape = " + ".join([*(f"k_{x}*({x}^2 - 1)^2/4" for x in marks), *(f"J{i}{j}*x{i}*x{j}" for i, j in pairs)])
    keys = {"response": [f"A_{x}*sin(S) + B_{x}*sin(2*S)" for x in marks], "protocol": "2*pi*t"}
    steps = int(rng.choice([24, 100, 240]))
    return rie.simulate(rie.Study(landscape, marks=marks, parameters=values, steps=steps, **keys)), own, J


@pytest.mark.filterwarnings("ignore:.*too coarse")
@pytest.mark.parametrize("seed", range(int(os.environ.get("RIE_PATHS", "18"))))
def test_no_node_has_a_better_state_among_all_wells(seed):
    path, own, J = random_path(seed)
    assert path.status == Status.ok
    q, k, rho = path.q.values, own["k"], own["rho"]
    for before, z, ell in zip([own["q0"], *q], q, path.ell.values, strict=False):
        found = (k * (z * z - 1) ** 2 / 4 - ell * z + rho * abs(z - before)).sum() + z @ J @ z / 2
        least = reference.best_of_all_wells(k, J, before, ell, rho)
        assert found <= least + 1e-10
        assert found >= least - 1e-7 or (abs(z) < 3**-0.5 + 1e-6).any()  # or else the reference is too weak to judge


def settled(landscape, **keys):
    return rie.sweep(
        rie.Study(landscape, **{"marks": ["m", "h"], "steps": 10, "outputs": "all"} | keys), progress=False
    )


@pytest.mark.parametrize(
    ("m", "h", "width"), [(20, -9, 0.1), (30, 0, 1), (-3e4, 1e3, 1), (2, 1, 1e-4), (0, -500, 1e-3)]
)
def test_a_distant_narrow_well_is_found_unasked(m, h, width):
    values = {"M": m, "H": h, "w": width, "depth": m * m + h * h}
    cube = settled("(m^2 + h^2)/2 - depth*exp(-((m - M)^2 + (h - H)^2)/w^2)", parameters=values)
    np.testing.assert_allclose(cube.q_res, [m, h], rtol=0, atol=0.02 * width)


def test_a_wider_search_finds_a_well_that_only_corners_make():
    landscape = "(m^2 + h^2)/2 - 4000*max(0, 0.2 - abs(m - 20) - abs(h + 9))"
    cube = settled(landscape, search={"lower": -25, "upper": 25, "points": 100_000})
    np.testing.assert_allclose(cube.q_res, [20, -9], rtol=0, atol=1e-6)


def test_ripples_are_followed_as_one_mark_follows_them():
    keys = {"response": "S/5", "steps": 100, "outputs": "all"}
    one = rie.sweep(rie.Study("q^2/20 - cos(4*q)/10", **keys), progress=False)
    two = settled("(m^2 + h^2)/20 - (cos(4*m) + cos(4*h))/10", **keys)
    assert one.n_jumps > 6
    for name in ("q_max", "q_res", "ell_jump", "n_jumps"):
        np.testing.assert_allclose(two[name], one[name].item(), rtol=0, atol=1e-10, err_msg=name)


def test_more_wells_than_can_be_tried_give_a_status():
    marks = [f"x{i}" for i in range(8)]
    with pytest.warns(rie.FailedPointsWarning, match="search_exhausted"):
        cube = settled(" + ".join(f"{x}^2/20 - cos(4*{x})/10" for x in marks), marks=marks)
    assert cube.q_res.isnull().all()


@pytest.mark.parametrize("seed", range(6))
def test_steps_among_scattered_hollows_match_a_dense_search(seed):
    """These wells lie off the axes, and some exist only under load."""
    rng = np.random.default_rng(seed)
    hollows = rng.uniform([-0.7, -0.7, 0.005, 0.05], [0.7, 0.7, 0.08, 0.2], (4, 4))
    values = {f"{name}{i}": hollow[j] for i, hollow in enumerate(hollows) for j, name in enumerate("xydw")}
    landscape = "(m^2 + h^2)/2" + "".join(f" - d{i}*exp(-((m - x{i})^2 + (h - y{i})^2)/w{i}^2)" for i in range(4))
    keys = {"response": ["0.7*sin(S)", "0.7*sin(2*S)"], "protocol": "2*pi*t", "steps": 64}
    path = rie.simulate(rie.Study(landscape, marks=["m", "h"], parameters=values | {"rho": 0.03}, **keys))

    def energy(m, h):
        return (m * m + h * h) / 2 - sum(d * np.exp(-((m - x) ** 2 + (h - y) ** 2) / w**2) for x, y, d, w in hollows)

    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 301)] * 2), axis=-1)
    levels, q = energy(grid[..., 0], grid[..., 1]), path.q.values
    for before, z, ell in zip([np.zeros(2), *q], q, path.ell.values, strict=False):
        least = (levels - grid @ ell + 0.03 * abs(grid - before).sum(-1)).min()
        assert energy(*z) - ell @ z + 0.03 * abs(z - before).sum() <= least + 1e-13


@pytest.mark.parametrize("seed", range(int(os.environ.get("RIE_PATHS", "12"))))
def test_wells_that_only_couplings_make_match_enumeration(seed):
    """Each mark is convex by itself, and the wells lie on the faces of the box."""
    rng, marks = np.random.default_rng(seed), "wxyz"
    J = np.triu(rng.uniform(-1, 2.5, (4, 4)), 1)
    K, gains, rho = np.eye(4) + J + J.T, rng.uniform(0, 1.5, 4), np.full(4, 0.05)
    values = {f"J{i}{j}": J[i, j] for i, j in combinations(range(4), 2)}
    landscape = " + ".join(
        [*(f"{x}^2/2" for x in marks), *(f"{c}*{marks[int(c[1])]}*{marks[int(c[2])]}" for c in values)]
    )
    values |= {"rho": 0.05, "q_lower": 0, "q_upper": 1} | {f"G{i}": gain for i, gain in enumerate(gains)}
    keys = {"response": [f"G{i}*sin(S + {i})^2" for i in range(4)], "protocol": "pi*t", "steps": 30}
    path = rie.simulate(rie.Study(landscape, marks=list(marks), parameters=values, **keys))
    q = path.q.values
    for before, z, ell in zip([np.zeros(4), *q], q, path.ell.values, strict=False):
        best = reference.quadratic_box_step(K, before, ell, rho, rho, np.zeros(4), np.ones(4))
        np.testing.assert_allclose(z, best, rtol=0, atol=1e-9)


@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
@pytest.mark.parametrize("seed", range(134, 134 + int(os.environ.get("RIE_PATHS", "6"))))
def test_a_bound_on_a_barrier_is_a_rival(seed, dissipation):
    """It may win for only a few steps, about a peak of the load."""
    rng = np.random.default_rng(seed)
    c, top, rho, gain = rng.uniform([-0.3, -0.55, 0.02, 0.3], [0.3, -0.2, 0.1, 0.55])
    values = {"c": c, "q_upper": top, "q0": -1, "rho": rho, "G": gain}
    keys = {"response": ["G*S", "0.9*G*S"], "protocol": "sin(9*t)*exp(-t)", "steps": 1000, "dissipation": dissipation}
    study = rie.Study("(m^2 - 1)^2/4 + (h^2 - 1)^2/4 + c*m*h", marks=["m", "h"], parameters=values, **keys)
    path = rie.simulate(study)
    q, ell, line = path.q.values, path.ell.values, np.linspace(-1.5, top, 400)
    faces = np.concatenate([np.column_stack([line, np.full(400, top)])[:, ::way] for way in (1, -1)])

    def level(z, before, load):
        cost = reference.cost(z - before, rho, rho if dissipation == "separate" else None)
        return ((z**2 - 1) ** 2 / 4 - load * z).sum(axis=-1) + c * z.prod(axis=-1) + cost

    for before, z, load in zip(q, q[1:], ell[1:], strict=False):
        assert (
            level(z, before, load)
            <= level(np.vstack([faces, np.minimum(z + np.eye(2), top)]), before, load).min() + 1e-12
        )
