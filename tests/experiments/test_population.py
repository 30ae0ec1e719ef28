"""Populations of cells."""

import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import rie_fast as rie
from rie_fast.evaluate import population
from tests.experiments.support import TWO_MARKS, holds, lognormal, normal, ramps, run, study
from tests.storage.support import assert_same, sweep

SEEDS = st.integers(0, 2**32 - 1)
MODELS = {
    "exact": {"steps": "exact", "solution": "balanced_viscosity"},
    "viscous": {"landscape": "quartic", "steps": "exact", "parameters": {"epsilon": 1}},
    "stepped": {"steps": 64, "parameters": {"epsilon": 1}},
    "cycle": {"landscape": "q^4 - q^2/4", "protocol": "0.4*sin(t)", "steps": 64, "parameters": {"T": 23, "q0": -0.3}},
    "marks": {"steps": 40, "parameters": {"q0": -0.2}, **TWO_MARKS},
}


def model_of(name, **parameters):
    keys = {"response": "S + ell_0", "times": [0, 2, 3, 9], "outputs": "all"} | MODELS[name]
    state = "m" if "marks" in keys else "q"
    keys["observables"] = {"on": f"{state} > 0", "lag": "ell_jump_m - rho" if "marks" in keys else "ell_jump - rho"}
    return study(**keys).replace(parameters=parameters)


@pytest.mark.parametrize("cells", [1000, 1024, 100_003])
def test_the_switched_share_is_the_lognormal_distribution(cells):
    cube = run(
        solution="balanced_viscosity",
        protocol=holds(("dose", 1), (0, 1)),
        parameters={"dose": [0.22, 0.3]},
        population={"cells": cells, "vary": {"rho": lognormal(0.3)}},
    )
    np.testing.assert_allclose(cube.fraction_switched, [0.117236, 0.911740], rtol=0, atol=1 / cells)
    assert cube.switched.values.tolist() == [False, True]
    np.testing.assert_array_equal(cube.fraction_jumped, cube.fraction_switched)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("varied", ["rho", "ell_0"])
@pytest.mark.parametrize("count", [5, 27])
def test_a_population_is_the_mean_of_its_cells_run_singly(name, varied, count):
    z = norm.ppf((np.arange(count) + 0.5) / count)
    own, spread = (0.25 * np.exp(0.7 * z), lognormal(0.7)) if varied == "rho" else (0.1 * z, normal(0.1))
    one = model_of(name, rho=0.25, rho_down="rho/2")
    cube = rie.sweep(one.replace(population={"cells": count, "vary": {varied: spread}}), progress=False)
    cells = rie.sweep(one.replace(parameters={varied: own}), progress=False)
    assert 0 < cube.fraction_jumped < 1 or count == 5
    for variable in set(cells.data_vars) - {"status", "regime", "switched", "newton_iterations", "newton_residual"}:
        known = cells[variable].notnull().sum(varied)
        mean = cells[variable].sum(varied) / known.where(known > 0)
        deviation = np.sqrt(((cells[variable] - mean) ** 2).sum(varied) / known.where(known > 0))
        np.testing.assert_allclose(cube[variable], mean, rtol=0, atol=1e-9, err_msg=variable)
        np.testing.assert_allclose(cube[f"{variable}_sd"], deviation, rtol=0, atol=1e-9, err_msg=variable)
    shares = {"switched": cells.switched, "jumped": cells.n_jumps > 0}
    shares |= {word: cells.regime == code for code, word in enumerate(("unmarked", "reversible", "locked_in"), 1)}
    for word, flags in shares.items():
        np.testing.assert_array_equal(cube[f"fraction_{word}"], flags.mean(varied), err_msg=word)
    assert cube.switched == (cells.switched.mean() > 0.5)
    counts = [(cells.regime == code).sum(varied) for code in (1, 2, 3)]
    np.testing.assert_array_equal(cube.regime, 1 + np.argmax(counts, axis=0))


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("vary", [{}, {"rho": lognormal(0), "ell_0": normal(0)}], ids=["none", "zero"])
def test_with_no_spread_it_is_one_cell(name, vary):
    one = model_of(name, rho=[0.05, 0.6])
    many = one.replace(population={"cells": 11, "vary": vary})
    for compute in (lambda s: rie.sweep(s, progress=False), lambda s: rie.simulate(s, rho=0.05)):
        cube, cell = compute(many), compute(one)
        assert cube[list(cell.data_vars)].equals(cell)
        assert all((cube[name].fillna(0) == 0).all() for name in cube.data_vars if name.endswith("_sd"))


@pytest.mark.parametrize("name", MODELS)
def test_a_trajectory_is_the_mean_and_the_deviation_over_time(name):
    made = model_of(name, rho=0.25).replace(population={"cells": 9, "vary": {"rho": lognormal(0.7)}})
    path = rie.simulate(made)
    some = path.isel(t=[0, path.sizes["t"] * 3 // 4, -1])
    cube = rie.sweep(made.replace(times=some.t.values), progress=False)
    for variable in ("q", "q_sd", "on", "on_sd"):
        np.testing.assert_allclose(some[variable], cube[variable], rtol=0, atol=1e-8, err_msg=variable)
    np.testing.assert_allclose([path.work[-1], path.work_sd[-1]], [cube.work, cube.work_sd], rtol=0, atol=1e-8)


def test_cells_whose_protocols_differ_in_length():
    keys = {"protocol": holds((0.4, "days"), (0, 2)), "parameters": {"days": 3}, "steps": "exact"}
    made = study(
        "quadratic", population={"cells": 4, "vary": {"days": {"distribution": "uniform", "half_width": 1}}}, **keys
    )
    np.testing.assert_allclose(rie.sweep(made.replace(times=[2.5, 3.5]), progress=False).q, [0.25, 0.15])
    cube = rie.sweep(made.replace(times={"at": [0, 1], "since": "days"}), progress=False)
    np.testing.assert_allclose([cube.q, cube.q_sd], [[0.3, 0.1], [0, 0]], rtol=0, atol=1e-15)
    path = rie.simulate(made)
    np.testing.assert_allclose([path.t[-1], *path.q.interp(t=[2.5, 3.5])], [4.25, 0.25, 0.15], atol=2e-3)


def hysteron_population(rng, landscape):
    vary = {"rho": lognormal(rng.uniform(0.2, 1)), "ell_0": normal(rng.uniform(0, 0.2))}
    keys = {"solution": rng.choice(["energetic", "balanced_viscosity"]), "response": "S + ell_0", "steps": "exact"}
    return lambda stages, times: (
        run(
            landscape,
            protocol=ramps(*((S, 1) for S in stages)),
            times=times,
            population={"cells": 200, "vary": vary},
            **keys,
        ).q.values
    )


@pytest.mark.parametrize("landscape", ["quadratic", "double_well", "quartic"])
@given(seed=SEEDS)
def test_a_larger_swing_wipes_out_the_inner_loops(landscape, seed):
    rng = np.random.default_rng(seed)
    states = hysteron_population(rng, landscape)
    top, bottom = rng.uniform(0.3, 0.8), rng.uniform(-0.6, 0)
    inner, after = rng.uniform(bottom, top, 5), [top, *rng.uniform(-0.8, 0.8, 2)]
    with_loops = states([-2, top, bottom, *inner, *after], [9, 10, 11])
    without = states([-2, top, bottom, *after], [4, 5, 6])
    np.testing.assert_allclose(with_loops, without, rtol=0, atol=1e-13)


@given(seed=SEEDS)
def test_minor_loops_between_the_same_loads_are_congruent(seed):
    """Play operators have that property, and so have relays, which the well of a cell is."""
    rng = np.random.default_rng(seed)
    low = rng.uniform(-0.4, 0)
    high, times = low + rng.uniform(0.3, 0.6), np.linspace(4, 6, 21)
    keys = {
        "times": times,
        "steps": "exact",
        "population": {"cells": 200, "vary": {"rho": lognormal(rng.uniform(0.5, 1))}},
    }
    for landscape, observable in (("quadratic", "q"), ("double_well", "q > 0")):
        loops = [
            run(
                landscape,
                protocol=ramps(*((S, 1) for S in (*past, high, low, high, low))),
                observables={"y": observable},
                **keys,
            ).y.values
            for past in ((-2, rng.uniform(-1, low)), (2, rng.uniform(high, 1)))
        ]
        assert abs(loops[0][0] - loops[1][0]) > 1e-4
        np.testing.assert_allclose(loops[0] - loops[0][0], loops[1] - loops[1][0], rtol=0, atol=1e-13)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "vary", [{"rho": lognormal("noise")}, {"rho": lognormal("noise"), "ell_0": normal(0.05)}], ids=["one", "two"]
)
@pytest.mark.filterwarnings("ignore::rie_fast.CoarseStepsWarning")
def test_results_are_the_same_to_the_bit_however_the_grid_and_the_cells_are_cut(name, vary, tmp_path):
    made = model_of(name).replace(
        parameters={"rho": [0.1, 0.2, 0.3], "noise": [0.1, 0.6]},
        solution=["energetic", "balanced_viscosity"],
        population={"cells": 147, "vary": vary},
    )
    whole = rie.sweep(made, workers=1, progress=False)
    assert_same(sweep(made, points=1), whole)
    with mock.patch.multiple(population, _MOST_CELLS=70, _DRAWN_VALUES=1):
        assert_same(sweep(made, tmp_path / "cube.zarr", points=10), whole)
    assert_same(rie.sweep(made, lazy=True), whole)
    assert_same(
        rie.sweep(made.replace(times=None, observables=None), progress=False),
        whole.drop_dims("t").drop_vars(["lag", "lag_sd"]),
    )


def test_formulas_follow_a_varied_parameter_cell_by_cell_and_a_width_does_not():
    vary = {"rho": normal("0.1*rho"), "k": lognormal(0.2), "extra": {"distribution": "uniform", "half_width": 0.5}}
    observables = {"r": "rho", "down": "rho_down", "lk": "log(k/(5*rho))", "x": "extra", "cross": "(rho - 0.2)*extra"}
    cube = run(
        "quadratic",
        parameters={"rho": 0.2, "k": "5*rho", "extra": 0},
        observables=observables,
        population={"cells": 4096, "vary": vary},
    )
    found = [cube[name + suffix] for name in ("r", "down", "lk", "x") for suffix in ("", "_sd")]
    np.testing.assert_allclose(found, [0.2, 0.02, 0.2, 0.02, 0, 0.2, 0, 0.5 / np.sqrt(3)], rtol=2e-3, atol=1e-4)
    assert abs(cube.cross) < 1e-5


def test_the_seed_chooses_the_sample_and_the_order_of_the_spreads_does_not():
    vary = {"rho": lognormal(0.3), "k": lognormal(0.3)}
    first, turned, other = (
        run(population={"cells": 100, "seed": seed, "vary": spreads})
        for seed, spreads in ((0, vary), (0, dict(reversed(vary.items()))), (1, vary))
    )
    assert_same(first, turned)
    assert first.attrs["fingerprint"] == turned.attrs["fingerprint"] != other.attrs["fingerprint"]
    assert 0 < abs(first.scar - other.scar) < 0.01


def test_one_failed_cell_fails_its_point():
    keys = {"response": "sqrt(c - S)", "parameters": {"c": [0.6, 2]}, "times": [1], "outputs": "all"}
    with pytest.warns(rie.FailedPointsWarning, match="1 with load_not_finite"):
        cube = run(population={"cells": 50, "vary": {"c": normal(0.1)}}, **keys)
    failed = cube.isel(c=0)
    assert (failed.status, failed.regime, failed.switched, cube.status[1]) == (3, 0, False, 1)
    assert all(np.isnan(values).all() for values in failed.values() if values.dtype.kind == "f")


def test_a_deviation_keeps_its_digits_far_from_the_origin():
    keys = {"parameters": {"c": [0, 1e6], "q0": "c"}, "population": {"vary": {"rho": lognormal(0.1)}}, "steps": "exact"}
    cube = run("(q - c)^2/2", **keys)
    assert cube.q_res_sd[1] == pytest.approx(cube.q_res_sd[0].item(), rel=1e-8)


@pytest.mark.parametrize("vary", [{"rho": lognormal(0.3)}, {"rho": lognormal(0.3), "k": lognormal(0.3)}])
def test_memory_does_not_grow_with_the_cells(vary):
    def peak(cells):
        tracemalloc.start()
        cube = run(steps="exact", population={"cells": cells, "vary": vary})
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found, cube.scar.item()

    peak(10)
    (small, near), (large, nearer) = peak(2_200_000), peak(6_000_000)
    assert large < 1.2 * small < 1e8
    assert near == pytest.approx(nearer, rel=1e-6)


def test_a_share_or_a_deviation_may_be_named_among_the_outputs():
    cube = run(outputs=["fraction_switched", "scar_sd"], population={"cells": 3})
    assert set(cube.data_vars) == {"scar", "scar_sd", "switched", "fraction_switched", "status"}


def test_a_population_may_ask_for_its_status_alone():
    assert run("quartic", outputs=["status"], population={"cells": 4, "vary": {"rho": lognormal(0.2)}}).status == 1
