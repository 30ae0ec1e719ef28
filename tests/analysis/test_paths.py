import numpy as np
import pytest

import rie_fast as rie
from tests.analysis.pictures import ELL_MAX, assert_unclipped, cube_of, legend_of, new_axes, span


def drawn(ax, gid):
    return [line.get_xydata() for line in ax.lines if line.get_gid() == gid]


def test_a_trajectory_takes_its_point_from_the_selection_and_the_keywords(cube):
    path = cube.sel(k=2).isel(S_max=[-1]).rie.trajectory(rho=0.123)
    assert path.q.max() == pytest.approx(0.15 + (ELL_MAX - 0.123) / 2, abs=1e-14)
    with pytest.raises(rie.StudyError, match="needs a value for k"):
        cube.sel(k=2, drop=True).rie.trajectory(rho=0.1, S_max=5)


def test_a_trajectory_of_a_case_ends_where_the_cube_does():
    cube = cube_of(cases={"method": "uniform", "num": 5, "seed": 0, "bounds": {"rho": [0, 0.2], "k": [1, 2]}})
    point = cube.isel(case=3)
    assert point.rie.trajectory().q[-1] == pytest.approx(0.15 + point.rho.item() / point.k.item(), abs=1e-14)


def test_the_first_jump_is_drawn_at_its_exact_load_even_with_coarse_steps():
    path = rie.simulate(rie.Study("double_well", solution="balanced_viscosity", steps=20))
    ax = path.rie.plot_loop(ax=new_axes())
    assert np.allclose(drawn(ax, "jump")[0][:2], [[0.25, 0], [0.25, 0.3]])
    assert "jump" in legend_of(ax)
    assert_unclipped(ax.figure)


def test_every_jump_is_marked_also_in_a_part_of_the_trajectory():
    path = rie.simulate(rie.Study("double_well", parameters={"ell_0": -0.25, "n_cycles": 2}))
    loads = drawn(path.rie.plot_loop(ax=new_axes()), "jump")[0][::3, 0]
    assert loads == pytest.approx([0.1, -0.1, 0.1, -0.1], abs=1e-10)
    loads = drawn(path.sel(t=slice(0.25, 0.75)).rie.plot_loop(ax=new_axes()), "jump")[0][::3, 0]
    assert loads == pytest.approx([-0.1, 0.1], abs=1e-10)


def test_curves_on_one_axes_are_named_by_what_differs(cube):
    ax = new_axes()
    for rho in (0.1, 0.3):
        cube.rie.plot_time("S", rho=rho, k=1, S_max=5, ax=ax)
    assert legend_of(ax) == [r"$\rho$ = 0.1", r"$\rho$ = 0.3", "stimulus $S$"]
    assert "rho" not in ax.get_title()
    assert [curve[-1, 1] for curve in drawn(ax, "state")] == pytest.approx([0.25, ELL_MAX - 0.15])
    (_, twin) = ax.figure.axes
    assert twin.lines[0].get_ydata().max() == 5


def test_the_state_sits_on_the_tilted_landscape():
    ax = rie.simulate(rie.Study("double_well")).rie.plot_landscape(t=0.5, ax=new_axes())
    for q, energy in (line.get_xydata().T for line in ax.lines):
        assert energy == pytest.approx((abs(q) - 0.15) ** 2 / 2 - q * ELL_MAX)
    assert ax.lines[1].get_xdata() == pytest.approx([ELL_MAX + 0.05])
    with pytest.raises(rie.StudyError, match="from 0 to 1"):
        rie.simulate(rie.Study("double_well")).rie.plot_landscape(t=2)


def test_coupled_marks_get_a_curve_each(marks):
    point = marks.sel(c=0, S_max=0.5)
    ax = point.rie.plot_loop(ax=new_axes())
    assert legend_of(ax)[:2] == ["mark m", "mark h"]
    peak = 0.45 * (1 - np.exp(-1.5)) - 0.2
    assert [curve[-1, 1] for curve in drawn(ax, "state")] == pytest.approx([0, peak])
    assert drawn(point.rie.plot_time(mark="h", ax=new_axes()), "state")[0][-1, 1] == pytest.approx(peak)
    assert np.allclose(point.rie.plot_landscape(ax=new_axes()).lines[1].get_xydata(), [[0, peak]])


@pytest.mark.parametrize("plot", ["plot_time", "plot_loop", "plot_landscape"])
def test_a_failed_trajectory_says_so(failing, plot):
    with pytest.warns(rie.FailedPointsWarning):
        ax = getattr(failing.rie, plot)(rho=0.1, c=-1, ax=new_axes())
    assert "failed: load not finite" in ax.get_title()
    assert_unclipped(ax.figure)


def test_convergence_fits_the_order_of_the_defect():
    cube = cube_of({"T": 2}, "quadratic", steps=[4000, 50, 400])
    ax = cube.rie.plot_convergence(ax=new_axes())
    assert drawn(ax, "error")[0][[0, -1]].ravel() == pytest.approx([0.04, 1.50847409304e-2, 5e-4, 1.93932050749e-4])
    assert "fitted order 0.99" in legend_of(ax)
    assert legend_of(cube.rie.plot_convergence("q_res", ax=new_axes())) == ["computed", "exact to rounding"]


def test_a_viscous_state_converges_to_its_closed_form():
    parameters = {"epsilon": 0.2, "S_max": 1, "rho": 0}
    cube = cube_of(parameters, "quadratic", protocol="ramp", response="S", steps=span(100, 800, 4, spacing="log"))
    errors = abs(cube.q_res - (1 - 0.2 * (1 - np.exp(-5))))
    ax = cube.rie.plot_convergence("q_res", ax=new_axes())
    assert drawn(ax, "error")[0][:, 1] == pytest.approx(errors.values, rel=0.04)


def test_convergence_needs_a_steps_axis(cube):
    with pytest.raises(rie.StudyError, match="`steps` axis"):
        cube.rie.plot_convergence()
