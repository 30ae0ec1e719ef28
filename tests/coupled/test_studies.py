"""Coupled marks through the paths that users take."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rie_fast as rie
from rie_fast.engine.compute import compute_block
from rie_fast.evaluate.model import Model
from rie_fast.model.outputs import Status

ANTAGONISTS = Path(__file__).parents[2] / "studies" / "antagonistic_marks.toml"


def antagonists(**keys):
    grid = {"c": [0.0, 0.5, 1.25, 2.0], "S_max": [0.05, 1.0, 5.0]}
    return rie.Study.from_file(ANTAGONISTS, parameters=grid, **keys)


def test_the_stimulus_decides_which_antagonist_is_scarred():
    scar = rie.sweep(antagonists(), progress=False).scar
    np.testing.assert_allclose(scar.sel(c=0, S_max=5), [0.2, 0.2], rtol=0, atol=1e-12)
    np.testing.assert_allclose(scar.sel(c=1.25, S_max=0.05), [0, 0], rtol=0, atol=1e-12)
    np.testing.assert_allclose(scar.sel(c=1.25, S_max=1), [0, 0.2], rtol=0, atol=1e-12)
    np.testing.assert_allclose(scar.sel(c=1.25, S_max=5), [0.2, 0], rtol=0, atol=1e-12)


def test_results_do_not_depend_on_the_blocks(tmp_path):
    study = antagonists(solution=["energetic", "balanced_viscosity"], steps=200, outputs="all")
    whole = compute_block(study, (slice(None),) * 3)
    for at in np.ndindex(study.shape):
        for name, values in compute_block(study, tuple(slice(i, i + 1) for i in at)).items():
            np.testing.assert_array_equal(values[0, 0, 0], whole[name][at], err_msg=name)
    in_memory = rie.sweep(study, progress=False)
    xr.testing.assert_equal(rie.sweep(study, store=tmp_path / "marks.zarr", progress=False).load(), in_memory)
    xr.testing.assert_equal(rie.sweep(study, lazy=True).compute(), in_memory)
    np.testing.assert_array_equal(in_memory.scar, whole["scar"])


@pytest.mark.parametrize("dissipation", ["separate", "euclidean"])
def test_a_lane_does_not_depend_on_its_neighbours(dissipation):
    """Alone, a point's lanes leave out the bounds, the viscosity and the checks that only others need."""
    rng = np.random.default_rng(0)
    choices = {
        "epsilon": [0, 0.01],
        "q_upper": [0.2, np.inf],
        "rho": [0, 0.03, 0.3],
        "b": [-0.5, 1.0],
        "S_max": [1, 3, 5],
    }
    given = {name: rng.choice(values, 150) for name, values in choices.items()} | {"c": rng.uniform(-0.4, 0.4, 150)}
    given["solution"] = rng.choice(["energetic", "balanced_viscosity"], 150)
    landscape = "b*(m^2 + h^2)/2 + 5*(m^4 + h^4) + c*m*h"
    keys = {"response": ["0.3*sin(S)", "0.08*S"], "dissipation": dissipation, "steps": 300, "outputs": "all"}
    model = Model(rie.Study(landscape, marks=["m", "h"], parameters={"b": 1, "c": 0, "q0": -0.1}, **keys))
    together = model(given, times=[0, 0.333, 1])
    assert (together["status"] == 1).all()
    assert (together["n_jumps"] > 0).sum() > 20
    np.testing.assert_array_equal(together["q"][:, [0, -1]], np.stack([together["q_start"], together["q_res"]], axis=1))
    for i in range(0, 150, 3):
        for name, value in model({name: column[i] for name, column in given.items()}).items():
            np.testing.assert_array_equal(value, together[name][i], err_msg=name)


def test_the_stimulus_at_a_jump_gives_each_load():
    study = antagonists(outputs="all").at(c=1.25, S_max=5)
    cube = rie.sweep(study, progress=False)
    S_m, S_h = cube.S_jump.values
    np.testing.assert_allclose(
        cube.ell_jump, [S_m**2 / (S_m**2 + 4), 0.45 * (1 - np.exp(-3 * S_h))], rtol=0, atol=1e-12
    )


def test_exact_steps_are_refused():
    with pytest.raises(rie.StudyError, match="depend on the whole path"):
        antagonists(steps="exact")


@pytest.mark.filterwarnings("ignore:.*(failed|too coarse)")
@pytest.mark.parametrize("solution", ["energetic", "balanced_viscosity"])
@pytest.mark.parametrize(
    ("landscape", "response", "status"),
    [
        ("k*(m^2 + h^2)/2 + c*m*h", ["S", "-S"], Status.runaway),
        ("k*(m^2 + h^2)/2 + c*(1 - m)^1.5", ["S", "S"], Status.landscape_not_finite),
        ("k*(m^2 + h^2)/2 + c*m*h", ["S", "sqrt(1 - S)"], Status.load_not_finite),
    ],
)
def test_a_failure_gives_a_status_and_no_numbers(landscape, response, status, solution):
    keys = {"response": response, "solution": solution, "steps": 50, "outputs": "all"}
    study = rie.Study(landscape, marks=["m", "h"], parameters={"c": 1.5}, **keys)
    cube = rie.sweep(study, progress=False)
    assert cube.status == status
    assert all(cube[name].isnull().all() for name in cube if cube[name].dtype.kind == "f")
    assert (cube.regime == 0).all()
    assert rie.simulate(study).q[-1].isnull().all()
