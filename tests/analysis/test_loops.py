"""A loop is the true path, whatever the nodes. Each is checked against a closed form."""

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.plots import outline
from tests.analysis.pictures import ELL_MAX as L
from tests.analysis.pictures import new_axes

SQUARE = {"protocol": "pulses", "steps": 40}


def loop(path, **point):
    ax = path.rie.plot_loop(ax=new_axes(), **point)
    states, jumps = ([line.get_xydata() for line in ax.lines if line.get_gid() == gid] for gid in ("state", "jump"))
    return states, [gaps.reshape(-1, 3, 2)[:, :2] for gaps in jumps], ax.get_title()


def distance(points, line):
    """How far the farthest of the points is from a broken line."""
    start, along = line[:-1], np.diff(line, axis=0)
    offset = points[:, None] - start
    share = np.clip((offset * along).sum(axis=2) / np.maximum((along**2).sum(axis=1), 1e-300), 0, 1)
    return np.nanmin(np.linalg.norm(offset - share[..., None] * along, axis=2), axis=1).max()


def assert_follows(drawn, corners):
    drawn, corners = drawn[np.isfinite(drawn).all(axis=1)], np.array(corners, float)
    assert distance(corners, drawn) < 3e-5
    assert distance((drawn[1:] + drawn[:-1]) / 2, corners) < 3e-5


@pytest.mark.parametrize("steps", [4000, 4, "exact"])
def test_a_square_pulse_keeps_its_stuck_stretches(steps):
    path = rie.simulate(rie.Study("quadratic", protocol="pulses", steps=steps, parameters={"rise": 0}))
    assert_follows(loop(path)[0][0], [(0, 0), (0.1, 0), (L, L - 0.1), (L - 0.2, L - 0.1), (0, 0.1)])


def test_a_step_that_is_symmetric_about_its_chord_keeps_both_corners():
    study = rie.Study("quadratic", protocol="ramp", response="S/5", steps=1, parameters={"q_upper": 0.8})
    assert_follows(loop(rie.simulate(study))[0][0], [(0, 0), (0.1, 0), (0.9, 0.8), (1, 0.8)])


def test_every_jump_of_every_pulse_is_at_its_own_load():
    parameters = {"rise": 0, "ell_0": -0.3, "ell_inf": 0.7, "n_cycles": 2}
    path = rie.simulate(rie.Study("double_well", solution="balanced_viscosity", parameters=parameters, **SQUARE))
    up = np.array([(0.25, 0), (0.25, 0.3)])
    assert loop(path)[1][0] == pytest.approx(np.array([up, -up, up, -up]), abs=1e-10)


@pytest.mark.parametrize("solution", ["energetic", "balanced_viscosity"])
def test_two_jumps_in_one_step_are_both_drawn(solution):
    """The user's own T and S_max are no business of the steps that are taken again."""
    landscape = "min((q + 1)^2, q^2 + T, (q - 1)^2 + 3*T + S_max/50)/2 + q^2/2"
    keys = {"protocol": "ramp", "response": "S", "steps": 1, "solution": solution}
    study = rie.Study(landscape, parameters={"q0": -0.5, "T": 0.7}, outputs="all", **keys)
    point, (_, (jumps,), _) = rie.sweep(study, progress=False), loop(rie.simulate(study))
    assert len(jumps) == point.n_jumps == 2
    assert jumps[0].ravel() == pytest.approx(
        [point[name].item() for name in ("ell_jump", "q_before", "ell_jump", "q_after")]
    )
    assert jumps[1, :, 1] == pytest.approx((jumps[1, 0, 0] - 0.1 + np.array([0, 1])) / 2)


def test_a_curved_flow_is_drawn_curved():
    study = rie.Study("q^2/20 + q^4/4", protocol="ramp", response="S/5", steps=1)
    q = np.linspace(0, rie.simulate(study).q[-1].item(), 500)
    assert_follows(loop(rie.simulate(study))[0][0], [(0, 0), *zip(0.1 + q / 10 + q**3, q, strict=True)])


def test_a_viscous_state_waits_out_an_instant_edge():
    path = rie.simulate(rie.Study("quadratic", parameters={"rise": 0, "epsilon": 0.001}, **SQUARE))
    assert_follows(loop(path)[0][0], [(0, 0), (L, 0), (L, L - 0.1), (0, L - 0.1), (0, 0.1)])


def test_a_viscous_state_sticks_inside_a_long_step():
    study = rie.Study("quadratic", protocol="triangle", response="S/10", steps=2, parameters={"epsilon": 1e-7, "T": 9})
    assert_follows(loop(rie.simulate(study))[0][0], [(0, 0), (0.1, 0), (0.5, 0.4), (0.3, 0.4), (0, 0.1)])


def test_coupled_marks_have_their_corners_and_jumps_also_when_one_is_chosen():
    parameters = {"rise": 0, "q0_h": -0.15}
    keys = {"marks": ["m", "h"], "response": ["saturating", "S/10"], "solution": "balanced_viscosity"}
    path = rie.simulate(rie.Study("m^2/2 + (abs(h) - 0.15)^2/2", parameters=parameters, **keys, **SQUARE))
    (m, h), (_, jumps), title = loop(path)
    assert_follows(m, [(0, 0), (0.1, 0), (L, L - 0.1), (L - 0.2, L - 0.1), (0, 0.1)])
    assert jumps == pytest.approx(np.array([[(0.25, 0), (0.25, 0.3)]]), abs=1e-6)
    assert np.array_equal(loop(path, mark="h")[0][0], h, equal_nan=True)
    assert "straight" not in title


def test_steps_that_cannot_be_taken_again_are_counted_in_the_title(monkeypatch):
    path = rie.simulate(rie.Study("quadratic"))
    assert "straight lines across 1 of" in loop(path.isel(t=[0, -1]))[2]
    monkeypatch.setattr(outline, "_MAX_PARTS", 1)
    _, (jumps,), title = loop(rie.simulate(rie.Study("double_well", steps=8)))
    assert "straight lines" in title
    assert jumps[0, :, 0] == pytest.approx([0.1, 0.1])
