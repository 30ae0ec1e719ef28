"""The shortcut that fits take for the means of a population, against brute force and against the general engine."""

from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from rie_fast.evaluate.model import Model
from rie_fast.evaluate.population import Populations
from rie_fast.model.outputs import Status
from tests.experiments.support import holds, lognormal, normal, ramps, study
from tests.references import scalar, viscous

SEEDS = st.integers(0, 2**32 - 1)
SOLUTIONS = np.array(["energetic", "balanced_viscosity"])
OVER_TIME = {"on": "q > edge", "line": "E*(S - q)/2 - exp(t)", "own": "gain*tanh(q - q_start)", "near": "q <= ell"}
AT_THE_END = {"kept": "(scar >= 0.01)*E + switched", "square": "q_res*q + t"}


@contextmanager
def general_engine():
    """It counts the points that are left to the general engine."""
    with mock.patch.object(Populations, "_cell_by_cell", autospec=True, side_effect=Populations._cell_by_cell) as spy:
        yield lambda: sum(np.prod(call.args[2], dtype=int) for call in spy.call_args_list)


def assert_as_cell_by_cell(made, names, values, times=None, left=0, tolerance=1e-12):
    slow = Model(made, [*names, "scar_sd"])(values, times)
    with general_engine() as points:
        fast = Model(made, names)(values, times)
    assert left is None or points() == left
    for name in fast:
        np.testing.assert_allclose(fast[name], slow[name], rtol=tolerance, atol=tolerance, err_msg=name)
    return fast


def random_study(rng, protocol, varied, **keys):
    spreads = {"rho": lognormal(0.8), "rho_down": lognormal(0.5), "k": lognormal(0.3), "q0": normal(0.3)}
    spreads |= {"gain": normal(0.1), "a": lognormal(0.4)} | varied
    landscape = rng.choice(["quadratic", "double_well"], p=[0.3, 0.7])
    vary = {n: s for n, s in spreads.items() if rng.random() < 0.4 and (n != "a" or landscape == "double_well")}
    parameters = {"E": 3, "gain": 1, "edge": rng.choice([0, 0.1]), "k": rng.uniform(0.5, 2)}
    parameters |= {"q0": rng.uniform(-0.3, 0.3)} if rng.random() < 0.5 else {}
    return study(
        str(landscape),
        protocol=protocol,
        observables=OVER_TIME | AT_THE_END,
        parameters=parameters | keys.pop("parameters", {}),
        population={"cells": int(rng.choice([1, 5, 64, 139])), "vary": vary},
        **keys,
    )


@settings(max_examples=2 * settings.default.max_examples)
@given(SEEDS)
def test_under_holds_it_gives_the_mean_of_the_cells(seed):
    rng = np.random.default_rng(seed)
    levels = ["dose", 0, "dose/3", 1.5, "dose"][: rng.integers(1, 6)]
    stages = zip(levels, ["days", *rng.choice([0, 0.5, 2.0], 4)], strict=False)
    made = random_study(
        rng,
        holds(*stages, start=rng.choice(["0", "dose"]), repeat=int(rng.integers(1, 4))),
        {"dose": lognormal(0.7), "epsilon": lognormal(1), "ell_0": normal(0.2)},
        response=str(rng.choice(["hill", "ell_0 + S", "ell_0 + S/(1 + S)"])),
        steps="exact",
        times={"at": [0], "since": "days/2"},
        parameters={"dose": 1, "days": 1, "epsilon": 1, "ell_0": rng.uniform(-0.5, 0)},
    )
    values = {"dose": rng.uniform(0, 3, (3, 1, 1)), "days": rng.uniform(1, 3, (3, 1, 1))}
    values |= {"epsilon": np.array([0, 1e-3, 0.7, 40])[:, None], "solution": SOLUTIONS, "rho": rng.uniform(0, 0.2, 2)}
    own_loads = {"dose", "ell_0"} & dict(made.population.vary).keys()
    names = ["q", "on", "own"] + ["line", "near"] * (not own_loads)
    assert_as_cell_by_cell(made, names, values, np.array([0.5, -0.5, 0, *rng.uniform(-0.5, 0.5, 9)]))
    assert_as_cell_by_cell(made.replace(times=None), [*names[1:], *AT_THE_END, "scar", "fraction_switched"], values)


@settings(max_examples=2 * settings.default.max_examples)
@given(SEEDS)
def test_under_any_other_protocol_it_gives_the_mean_of_the_cells(seed):
    rng = np.random.default_rng(seed)
    noisy = {"t": np.linspace(0, 1, 60), "S": np.sin(np.linspace(0, 14, 60)) + rng.normal(0, 0.1, 60)}
    choices = [("cycle", 7), ("sin(9*t)", "exact"), ("sin(9*t)", 9), (noisy, None)]
    choices += [(ramps((2, 0.5), (-1, 0.5)), "exact")]
    protocol, steps = choices[rng.integers(len(choices))]
    made = random_study(rng, protocol, {}, response=str(rng.choice(["ell_0 + S", "ell_0 + S*exp(-S^2)"])), steps=steps)
    values = {"ell_0": rng.uniform(-0.3, 0.3, (2, 1, 1)), "rho": rng.uniform(0, 0.5, (3, 1)), "solution": SOLUTIONS}
    for names in (["q", "line"], list(OVER_TIME)):
        assert_as_cell_by_cell(made, names, values, np.linspace(1, 0, 23))
    assert_as_cell_by_cell(made, [*OVER_TIME, *AT_THE_END, "q_res", "q_start", "fraction_switched"], values)


@given(SEEDS)
def test_plays_in_order_are_summed_as_if_one_by_one(seed):
    """A noisy oscillation that dies away builds a deep stack of bands, and its last swing wipes many out."""
    rng, t = np.random.default_rng(seed), np.arange(300.0)
    loads = np.append(np.sin(t[:-1] / 3) * np.exp(-t[:-1] / 150) + rng.normal(0, 0.05, 299), 0.9).round(2)
    cells, sigma, q0 = rng.choice([1, 2, 7, 300]), rng.choice([0, 0.3, 2]), rng.choice([0, 0.4])
    rho = 0.1 * np.exp(sigma * norm.ppf((np.arange(cells) + 0.5) / cells))
    k, q, expected = 2 + (q0 == 0) * rho, np.full(cells, q0), []
    for load in loads:
        expected.append((q := np.clip(q, (load - rho) / k, (load + rho / 3) / k)).mean())
    parameters = {"k": "2 + rho" if q0 == 0 else 2, "rho_down": "rho/3", "q0": q0}
    population = {"cells": int(cells), "vary": {"rho": lognormal(sigma)}}
    made = study("quadratic", protocol={"t": t, "S": loads}, parameters=parameters, population=population)
    np.testing.assert_allclose(Model(made, ["q"])({}, t)["q"], expected, atol=1e-14)


@pytest.mark.parametrize("response", ["S", "S*exp(-S)", "log(c - S)"])
@pytest.mark.parametrize(
    "keys",
    [
        {"protocol": "cycle", "steps": 7},
        {"protocol": "sin(9*t)", "steps": "exact"},
        {"protocol": holds((2, 0.5), (-1, 0.5))},
    ],
    ids=str,
)
@pytest.mark.parametrize("cells", [3, 1500])
def test_the_shortcut_for_plays_gives_the_mean_of_the_cells(response, keys, cells):
    vary = {"rho": lognormal(0.8), "k": lognormal(0.2), "q0": normal(0.3), "gain": normal(0.1)}
    observables = {"stress": "E*(S - q)/2 - exp(t)", "bent": "E/(9 + q)", "own": "gain*q", "square": "q*q"}
    parameters = {"E": 3, "gain": 1, "rho_down": "rho/2"} | ({"c": "20*rho"} if "c" in response else {})
    vary.pop("rho" if "c" in response else "", None)
    made = study(
        "quadratic",
        response=response,
        observables=observables,
        parameters=parameters,
        population={"cells": cells, "vary": vary},
        **keys,
    )
    given, times = {"rho": np.array([0.01, -1, 0.3])[:, None], "E": np.array([1.0, 2])}, np.linspace(1, 0, 23)
    slow = Model(made, ["q", "q_sd", *observables])(given, times)
    for names in (["q", "stress"], ["bent"], ["own"], ["square"]):
        fast = Model(made, names)(given, times)
        for name in fast:
            np.testing.assert_allclose(fast[name], slow[name], rtol=1e-13, atol=1e-13, err_msg=name)
    np.testing.assert_array_equal(
        Model(made, ["q"])({"rho": 0.3}, times)["q"], Model(made, ["q"])(given, times)["q"][2, 0]
    )


@pytest.mark.parametrize("landscape", ["quadratic", "double_well"])
@pytest.mark.parametrize("kind", [holds, ramps])
def test_it_settles_ties_as_the_general_engine_does(landscape, kind):
    """On a lattice, loads meet thresholds and folds but for rounding."""
    made = study(
        landscape,
        protocol=kind(("dose", 1), ("-dose/2", 1), (0, 1)),
        steps="exact",
        observables={"on": "q > 0", "moved": "abs(q - q_start) > 1e-12"},
        parameters={"dose": 1, "epsilon": 0} | ({"a": 0.2} if landscape == "double_well" else {}),
        population={"cells": 2},
    )
    tenths = np.arange(9) / 10
    values = {"dose": tenths[:, None, None, None] * 3 / 3, "rho": tenths[:, None, None] + 0.1, "solution": SOLUTIONS}
    starts = {"q0": np.array([-0.2, 0, 0.2])[:, None]}
    names = ["q", "moved"] + ["on"] * (landscape == "double_well")
    assert_as_cell_by_cell(made, names, values | starts, np.arange(4.0))


def test_a_start_that_gains_equally_both_ways_rises_in_any_units():
    """From q0 = -0.1, the states 0.25 and -0.15 both cost 0.0375."""
    unit = np.geomspace(1e-9, 1e9, 40)
    made = study(steps="exact", parameters={"rho": 0.1, "rho_down": 0.3}, population={"cells": 1})
    values = {"k": 2 / unit, "a": 0.3 * unit, "q0": -0.1 * unit}
    for outputs in (["q_start"], ["q_start", "q_start_sd"]):
        np.testing.assert_allclose(Model(made, outputs)(values)["q_start"], 0.25 * unit)


@pytest.mark.parametrize("solution", SOLUTIONS)
def test_the_mean_is_that_of_brute_force_minimisation(solution):
    loads, rhos = np.array([0, 0.31, -0.12, 0.2, -0.4, 0.05]), 0.1 * np.exp(0.9 * norm.ppf((np.arange(6) + 0.5) / 6))
    marks = (scalar.Mark(**scalar.double_well(1.3, 0.15), rho=rho, rho_down=rho / 2) for rho in rhos)
    expected = np.mean([scalar.evolve(mark, -0.05, loads, solution)["q"] for mark in marks], axis=0)
    for kind in (holds, ramps):
        made = study(
            protocol=kind(*((load, 1) for load in loads[1:])),
            solution=str(solution),
            steps="exact",
            parameters={"k": 1.3, "q0": -0.05, "rho_down": "rho/2"},
            population={"cells": 6, "vary": {"rho": lognormal(0.9)}},
        )
        with general_engine() as points:
            np.testing.assert_allclose(Model(made, ["q"])({}, np.arange(6.0))["q"], expected, atol=1e-7)
        assert points() == 0


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_the_viscous_mean_is_that_of_an_ode_solver_in_any_units(unit):
    doses, times = 0.4 * np.exp(0.5 * norm.ppf((np.arange(4) + 0.5) / 4)), np.array([0.5, 1.5, 3, 4, 8])
    mark = scalar.Mark(**scalar.double_well(1, 0.15), rho=0.05, rho_down=0.05)
    paths = [viscous.through_holds(mark, 2, -0.15, [(dose, 3), (0, 5)], times)["q"] for dose in doses]
    made = study(
        protocol=holds(("dose", 3), (0, 5)),
        steps="exact",
        parameters={"dose": 0.4, "epsilon": 2 / unit, "rho": 0.05, "k": 1 / unit, "a": 0.15 * unit},
        population={"cells": 4, "vary": {"dose": lognormal(0.5)}},
    )
    with general_engine() as points:
        np.testing.assert_allclose(Model(made, ["q"])({}, times)["q"] / unit, np.mean(paths, axis=0), atol=1e-9)
    assert points() == 0


def test_a_short_hard_pulse_keeps_its_digits():
    made = study(protocol=holds((1e9, 1e-9), (0, 1)), steps="exact", parameters={"epsilon": 1}, population={"cells": 1})
    found = assert_as_cell_by_cell(made, ["q"], {}, np.array([1e-10, 5e-10, 1e-9, 1]), tolerance=1e-13)
    np.testing.assert_allclose(found["q"], [-0.05, 0.35, 0.85, 0.25 + 0.6 * np.exp(-1)], atol=1e-9)


@pytest.mark.parametrize("kind", [holds, ramps])
def test_what_it_cannot_vouch_for_is_left_to_the_general_engine(kind):
    keys = {"protocol": kind(("dose", 1), (0, 1)), "steps": "exact", "parameters": {"dose": 1}}
    made = study(response="log(2.5 - S)", population={"cells": 9, "vary": {"rho": normal(0.02)}}, **keys)
    values = {"dose": np.array([1, 3, 1, 1, 1]), "rho": np.array([0.1, 0.1, 0.01, -1, 1e100])}
    found = assert_as_cell_by_cell(made, ["q"], values, np.array([1.0, 2]), left=3)
    failures = [Status.load_not_finite, Status.invalid_parameters, Status.invalid_parameters]
    assert found["status"].tolist() == [Status.ok, *failures, Status.ok]


def test_a_response_that_turns_on_an_edge_still_marks_the_cells():
    keys = {"protocol": holds(("dose", 1), (0, 1)), "steps": "exact", "parameters": {"dose": 1, "rho": 0.2}}
    made = study("quadratic", response="S*exp(-S)", population={"cells": 3}, **keys)
    found = assert_as_cell_by_cell(made, ["scar"], {"dose": np.array([0.4, 9])}, left=1)
    np.testing.assert_allclose(found["scar"], [0.4 * np.exp(-0.4) - 0.2, np.exp(-1) - 0.2])


def test_cells_of_which_only_some_are_viscous_are_left_to_it_too():
    parameters = {"x": 0, "epsilon": "max(x, 0)"}
    made = study(steps="exact", parameters=parameters, population={"cells": 200, "vary": {"x": normal(1)}})
    assert_as_cell_by_cell(made, ["q"], {"x": np.array([-9, -2, 2, 9])}, np.array([1.0, 4]), left=2)


@pytest.mark.parametrize("keys", [{"landscape": "quadratic", "protocol": "cycle"}, {"parameters": {"epsilon": 1}}])
def test_a_point_does_not_depend_on_its_neighbours(keys):
    made = study(steps="exact", population={"cells": 5000, "vary": {"rho": lognormal(0.5)}}, **keys)
    rho, times, model = np.linspace(0.05, 0.3, 40), np.linspace(0, 1, 7), Model(made, ["q"])
    together = assert_as_cell_by_cell(made, ["q"], {"rho": rho}, times)["q"]
    for place in (0, 17, 39):
        np.testing.assert_array_equal(model({"rho": rho[place]}, times)["q"], together[place])
