"""A record's time that repeats is an instant change: the limit of a fast ramp."""

import numpy as np
import pytest

import rie_fast as rie

ACCOUNTS = ("work", "energy_change", "dissipation", "viscous_loss", "energy_defect")
KEYS = {"response": "S", "outputs": "all"}
MODELS = [
    {"landscape": "double_well", "solution": "balanced_viscosity"},
    {"landscape": "quartic"},
    {"landscape": "q^2/2 + q^4"},
    {"landscape": "m^2/2 + m^4 + h^2", "marks": ["m", "h"]},
    {"landscape": "((m + 0.15)^2 - 0.0225)^2/0.18 + h^2", "marks": ["m", "h"], "solution": "balanced_viscosity"},
]


def test_a_dose_that_ends_at_once(tmp_path):
    (tmp_path / "dose.csv").write_text("t,S\n0,0\n0,1\n1,1\n1,0\n2,0\n")
    study = rie.Study("quadratic", protocol={"file": tmp_path / "dose.csv"}, **KEYS)
    path, cube = rie.simulate(study), rie.sweep(study, progress=False)
    np.testing.assert_allclose(path.q, [0, 0.9, 0.9, 0.1, 0.1], rtol=0, atol=1e-15)
    # The load does -∫q dℓ: -0.9²/2 on the way up, and 0.9·0.2 + (0.9² - 0.1²)/2 on the way down.
    for found in (path.isel(t=-1), cube):
        np.testing.assert_allclose(
            [found.work, found.dissipation, found.energy_defect], [0.175, 0.17, 0], rtol=0, atol=1e-15
        )
    exact = rie.simulate(study.replace(steps="exact", outputs=None))
    np.testing.assert_allclose([exact.q.max(), exact.q[-1], exact.work[-1]], [0.9, 0.1, 0.175], rtol=0, atol=1e-14)
    line = path.rie.plot_loop().lines[0]
    assert np.hypot(line.get_xdata() - 0.8, line.get_ydata() - 0.9).min() < 1e-3  # where it starts to fall back


@pytest.mark.parametrize("epsilon", [0, 0.3])
@pytest.mark.parametrize("model", MODELS, ids=lambda model: model["landscape"])
@pytest.mark.filterwarnings("ignore::rie_fast.StillMovingWarning")
def test_an_instant_change_is_the_limit_of_a_fast_ramp(model, epsilon):
    def study(width, count):
        edge, flat = np.linspace(0, 1, count), np.linspace(0, 1, 41)[1:]
        t = np.concatenate([width * edge, width + flat, 1 + width + width * edge[1:], 1 + 2 * width + flat])
        S = np.concatenate([0.6 * edge, 0.6 - 0.1 * flat, 0.5 - 0.8 * edge[1:], -0.3 + 0 * flat])
        return rie.Study(protocol={"t": t, "S": S}, parameters={"epsilon": epsilon, "rho": [0.05, 0.1]}, **KEYS | model)

    instant, fast = (rie.sweep(study(*edge), progress=False) for edge in ((0, 2), (1e-8, 20_001)))
    assert (instant.status == 1).all()
    for name in ("q_res", "q_max", "q_min", "n_jumps", *ACCOUNTS):
        np.testing.assert_allclose(
            instant[name], fast[name], rtol=0, atol=1e-4 if name in ACCOUNTS else 1e-6, err_msg=name
        )
    end = rie.simulate(study(0, 2), rho=0.1).isel(t=-1)
    np.testing.assert_allclose(
        [end[name] for name in ACCOUNTS], [instant[name][1] for name in ACCOUNTS], rtol=0, atol=1e-13
    )


def test_a_stored_cube_keeps_its_instants(tmp_path):
    study = rie.Study(
        "double_well", protocol={"t": [0, 0, 1, 1, 2], "S": [0, 5, 5, 0, 0]}, parameters={"rho": [0.1, 0.6]}
    )
    rie.sweep(study, tmp_path / "cube.zarr", progress=False)
    np.testing.assert_allclose(rie.open_cube(tmp_path / "cube.zarr").rie.trajectory(rho=0.1).q[-1], 0.25)


def test_a_clock_that_was_cut_short_warns_and_one_that_stands_still_is_refused(tmp_path):
    (tmp_path / "days.csv").write_text("t,S\n2024-01-01,0\n2024-01-01,1\n2024-01-01,2\n2024-01-02,1\n")
    with pytest.warns(rie.TableWarning, match="three or more rows .* line 2"):
        rie.Study("quadratic", protocol={"file": tmp_path / "days.csv"})
    with pytest.raises(rie.StudyError, match="every t is 1"):
        rie.Study("quadratic", protocol={"t": [1, 1], "S": [0, 1]})
