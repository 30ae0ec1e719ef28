"""The closed forms of the quadratic and the double well, against brute force and against the general engine."""

import math
from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from rie_fast.evaluate import closed_form
from rie_fast.evaluate.model import Model
from rie_fast.evaluate.population import Populations
from rie_fast.evaluate.scalar import ScalarEngine
from rie_fast.model.outputs import OUTPUTS, Status
from tests.experiments.support import holds, lognormal, normal, ramps, study
from tests.references import scalar, viscous

SEEDS = st.integers(0, 2**32 - 1)
SOLUTIONS = np.array(["energetic", "balanced_viscosity"])
OVER_TIME = {"on": "q > edge", "line": "E*(S - q)/2 - exp(t)", "own": "gain*tanh(q - q_start)", "near": "q <= ell"}
AT_THE_END = {"kept": "(scar >= 0.01)*E + switched", "square": "q_res*q + t"}
ROUNDING = 1e-12
INTEGRATED = 1e-8  # the general engine integrates an exact viscous cell numerically, to about 1e-10


@dataclass
class Work:
    """Who did it."""

    rooms: list[np.ndarray] = field(default_factory=list)  # the lanes of each call of a closed form, at first all NaN
    unsummed: int = 0  # points of a population whose cells passed through arrays
    left: int = 0  # cells that reached the general drivers

    @property
    def way(self):
        """The plays alone sum cells without taking them into the lanes."""
        return "general" if not self.rooms else "plays" if all(np.isnan(r).all() for r in self.rooms) else "lanes"


@contextmanager
def watched():
    work, room_for, summed, run_tile = Work(), closed_form.room_for, Populations._summed, ScalarEngine._run_tile

    def blank_room(*sizes):
        work.rooms.append(np.full_like(room_for(*sizes), np.nan))
        return work.rooms[-1]

    def count_points(self, values, points, plan, times, closed):
        work.unsummed += 0 if closed else math.prod(points)
        return summed(self, values, points, plan, times, closed)

    def count_cells(self, job):
        work.left += int((job.results.arrays["status"][job.tile.box] == Status.pending).sum())
        run_tile(self, job)

    with (
        mock.patch.object(closed_form, "room_for", blank_room),
        mock.patch.object(Populations, "_summed", count_points),
        mock.patch.object(ScalarEngine, "_run_tile", count_cells),
    ):
        yield work


def in_closed_form(made, names, values, times=None, *, left=0, unsummed=0, ways=("lanes",)):
    with watched() as work:
        found = Model(made, names)(values, times)
    assert work.way in ways
    assert (work.left, work.unsummed) == (left, unsummed)
    return found


def assert_as_plain(made, names, values, times=None, tolerance=ROUNDING, **expected):
    found = in_closed_form(made, names, values, times, **expected)
    with watched() as work:
        plain = Model(made, names, plain=True)(values, times)
    assert work.way == "general"
    assert found.keys() == plain.keys()
    for name in found:
        np.testing.assert_allclose(found[name], plain[name], rtol=tolerance, atol=tolerance, err_msg=name)
    if not expected.get("left"):
        assert (found["status"] == Status.ok).all()
    return found


def outputs_of(made):
    """All that mean something, but the stimulus at a jump, which the closed forms know only of viscous cells."""
    has = {"", *made.system.features, *(["steps"] if made.steps != "exact" else [])}
    return [name for name, output in OUTPUTS.items() if output.needs in has and name != "S_jump"]


def with_deviations(names):
    return [*names, *(f"{name}_sd" for name in names)]


def random_study(rng, protocol, varied=None, **keys):
    """With `varied`, it has a population, in which those may vary too."""
    landscape = str(rng.choice(["quadratic", "double_well"], p=[0.3, 0.7]))
    parameters = {"E": 3, "gain": 1, "edge": rng.choice([0, 0.1]), "k": rng.uniform(0.5, 2)}
    parameters |= {"q0": rng.uniform(-0.3, 0.3)} if rng.random() < 0.5 else {}
    parameters |= {"rho_down": rng.uniform(0, 0.3)} if rng.random() < 0.5 else {}
    if varied is not None:
        spreads = {"rho": lognormal(0.8), "rho_down": lognormal(0.5), "k": lognormal(0.3), "q0": normal(0.3)}
        spreads |= {"gain": normal(0.1)} | ({"a": lognormal(0.4)} if landscape == "double_well" else {}) | varied
        vary = {name: spread for name, spread in spreads.items() if rng.random() < 0.4}
        keys["population"] = {"cells": int(rng.choice([1, 5, 64, 139])), "vary": vary}
    parameters |= keys.pop("parameters", {})
    return study(landscape, protocol=protocol, observables=OVER_TIME | AT_THE_END, parameters=parameters, **keys)


def random_holds(rng, steps, varied=None):
    """A study whose times count from the middle of its first hold, and some points of it."""
    levels = ["dose", 0, "-dose/3", 1.5, "dose"][: rng.integers(1, 6)]
    stages = zip(levels, ["days", *rng.choice([0, 0.5, 2.0], 4)], strict=False)
    made = random_study(
        rng,
        holds(*stages, start=rng.choice(["0", "dose"]), repeat="turns"),
        varied,
        response=str(rng.choice(["ell_0 + S", "ell_0 + tanh(S)", "ell_0 + S/(1 + abs(S))"])),
        steps=steps,
        times={"at": [0], "since": "days/2"},
        parameters={"dose": 1, "days": 1, "turns": 1, "epsilon": 1, "ell_0": rng.uniform(-0.5, 0)},
    )
    values = {"dose": rng.uniform(0, 3, (3, 1, 1)), "days": rng.uniform(1, 3, (3, 1, 1))}
    values |= {"turns": rng.permutation([1, 2, 3])[:, None, None], "epsilon": np.array([0, 1e-3, 0.7, 40])[:, None]}
    values |= {"solution": SOLUTIONS, "rho": rng.uniform(0, 0.2, 2)}
    return made, values, np.array([0.5, -0.5, 0, *rng.uniform(-0.5, 0.5, 9)])


@pytest.mark.parametrize(("steps", "tolerance"), [("exact", INTEGRATED), (37, ROUNDING)])
@given(seed=SEEDS)
def test_single_cells_under_holds(steps, tolerance, seed):
    made, values, times = random_holds(np.random.default_rng(seed), steps)
    assert_as_plain(made, ["q", *OVER_TIME], values, times, tolerance)
    names = [*outputs_of(made), *OVER_TIME, *AT_THE_END]
    assert_as_plain(made.replace(times=None), names, values, None, tolerance)


@pytest.mark.parametrize(("steps", "tolerance"), [("exact", INTEGRATED), (37, ROUNDING)])
@given(seed=SEEDS)
def test_populations_under_holds(steps, tolerance, seed):
    varied = {"dose": lognormal(0.7), "epsilon": lognormal(1), "ell_0": normal(0.2)}
    made, values, times = random_holds(np.random.default_rng(seed), steps, varied)
    names = ["on", "own", "line", "near"]
    assert_as_plain(made, with_deviations(["q", *names]), values, times, tolerance)
    names = [*names, "kept", "scar", "q_max", "dissipation", "viscous_loss", "work"]
    names = [*with_deviations(names), "regime", "fraction_locked_in"]
    assert_as_plain(made.replace(times=None), names, values, None, tolerance)


@given(SEEDS)
def test_populations_whose_cells_have_their_own_ramps(seed):
    rng = np.random.default_rng(seed)
    stages = [{"ramp": "dose", "duration": 1}, {"hold": 0.1, "duration": 1}, {"ramp": "-dose/2", "duration": "days"}]
    keys = {"response": "ell_0 + tanh(S)", "steps": ["exact", 9][rng.integers(2)]}
    made = random_study(rng, {"stages": stages, "repeat": 2}, {}, parameters={"dose": 1, "days": 1}, **keys)
    vary = made.population.table()["vary"] | {"ell_0": normal(0.2), "dose": lognormal(0.5)}
    made = made.replace(population={"cells": made.population.cells, "vary": vary})
    values = {"days": np.array([0, 2])[:, None, None], "rho": rng.uniform(0, 0.5, (3, 1)), "solution": SOLUTIONS}
    names = with_deviations([*OVER_TIME, *AT_THE_END, "q_res", "q_min", "dissipation", "energy_change"])
    assert_as_plain(made, [*names, "regime", "fraction_locked_in"], values)


@given(SEEDS)
def test_populations_under_any_other_protocol(seed):
    rng = np.random.default_rng(seed)
    noisy = {"t": np.linspace(0, 1, 60), "S": np.sin(np.linspace(0, 14, 60)) + rng.normal(0, 0.1, 60)}
    choices = [("cycle", 7), ("sin(9*t)", "exact"), ("sin(9*t)", 9), (noisy, None)]
    choices += [(ramps((2, 0.5), (-1, 0.5)), "exact")]
    protocol, steps = choices[rng.integers(len(choices))]
    made = random_study(rng, protocol, {}, response=str(rng.choice(["ell_0 + S", "ell_0 + S*exp(-S^2)"])), steps=steps)
    values = {"ell_0": rng.uniform(-0.3, 0.3, (2, 1, 1)), "rho": rng.uniform(0, 0.5, (3, 1)), "solution": SOLUTIONS}
    times = np.linspace(1, 0, 23)
    assert_as_plain(made, ["q", "line"], values, times, ways=("lanes", "plays"))
    assert_as_plain(made, with_deviations(["q", *OVER_TIME]), values, times)
    names = with_deviations([*OVER_TIME, *AT_THE_END, "q_res", "q_start", "q_min", "dissipation", "energy_change"])
    assert_as_plain(made, [*names, "regime", "fraction_locked_in"], values)


@pytest.mark.parametrize(("steps", "tolerance"), [("exact", INTEGRATED), (50, ROUNDING)])
@pytest.mark.parametrize("cells", [0, 70])
def test_times_in_later_turns_of_cells_that_each_keep_their_own_time(steps, tolerance, cells):
    vary = {"days": {"distribution": "uniform", "half_width": 0.2}, "epsilon": lognormal(0.5), "rho": lognormal(0.3)}
    made = study(
        protocol=holds((0.8, "days"), (0, 0), (-0.6, 1), repeat="turns"),
        steps=steps,
        parameters={"days": 1, "turns": 3, "epsilon": 1, "rho_down": 0.03},
        population={"cells": cells, "vary": vary} if cells else None,
    )
    values = {"days": np.array([1, 1.5])[:, None, None], "turns": np.array([3, 4])[:, None], "epsilon": [0, 0.2, 3]}
    names = ["q", "scar", "n_jumps", "ell_return"]
    found = assert_as_plain(made, with_deviations(names) if cells else names, values, np.arange(22) / 4, tolerance)
    assert (found["n_jumps"][..., 0] == [6, 8]).all()


@pytest.mark.parametrize(("steps", "tolerance"), [("exact", INTEGRATED), (40, ROUNDING)])
@pytest.mark.parametrize("landscape", ["quadratic", "double_well"])
@pytest.mark.parametrize("cells", [0, 5])
def test_bounds_hold_the_cells(landscape, steps, tolerance, cells):
    """They cut each well, or leave only one. Rate-independent cells in two bounded wells are left."""
    made = study(
        landscape,
        protocol=holds((1, 2), (-1, 2), (0.1, 1)),
        steps=steps,
        parameters={"rho_down": 0.04, "q0": "max(min(0.02, q_upper), q_lower)"},
        population={"cells": cells, "vary": {"rho": lognormal(0.3)}} if cells else None,
    )
    lower, upper = np.array([[-0.3, -0.1, 0.05, -0.4, 0, -0.2], [0.4, 0.1, 0.5, -0.05, 0.3, 0]])
    values = {"q_lower": lower, "q_upper": upper, "epsilon": np.array([0, 0.3])[:, None]}
    points = len(lower) * (landscape == "double_well")
    names = ["q", "q_max", "q_min", "dissipation", "viscous_loss", "work"]
    expected = {"left": points * max(cells, 1), "unsummed": points * bool(cells)}
    found = assert_as_plain(made, names, values, np.linspace(0, 5, 14), tolerance, **expected)
    np.testing.assert_allclose([found["q_min"], found["q_max"]], [[lower] * 2, [upper] * 2], rtol=0, atol=1e-14)


@pytest.mark.parametrize("steps", ["exact", 40])
def test_the_stimulus_at_a_jump_is_known_only_of_viscous_cells(steps):
    made = study(protocol=holds((0.05, 1), (0.5, 3), (0, 1)), response="2*S", steps=steps)
    found = assert_as_plain(made, ["S_jump"], {"epsilon": np.array([0, 0.3, 1e3])}, left=1)
    np.testing.assert_allclose(found["S_jump"], [0.05, 0.5, np.nan], rtol=0.01)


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
    np.testing.assert_allclose(in_closed_form(made, ["q"], {}, t, ways=["plays"])["q"], expected, rtol=0, atol=1e-13)


def plays(cells=9, vary=None, parameters=None, **keys):
    return study(
        "quadratic",
        observables={"stress": "E*(S - q)/2 - exp(t)", "bent": "E/(9 + q)", "own": "rho*q", "square": "q*q"},
        parameters={"E": 3, "rho_down": "rho/2"} | (parameters or {}),
        population={"cells": cells, "vary": {"rho": lognormal(0.8)} | (vary or {})},
        **{"protocol": "sin(9*t)", "steps": "exact"} | keys,
    )


@pytest.mark.parametrize("protocol", ["cycle", "sin(9*t)", ramps((2, 0.5), (-1, 0.5))], ids=str)
@pytest.mark.parametrize(("cells", "response"), [(3, "S"), (150, "S*exp(-S)"), (5000, "log(9 - S)")])
def test_plays_give_the_mean_state_and_what_is_straight_in_it(protocol, cells, response):
    """The most cells are more than are summed at once."""
    made = plays(cells, protocol=protocol, response=response)
    values = {"rho": np.array([0.01, 0.3])[:, None], "E": np.array([1.0, 2])}
    assert_as_plain(made, ["q", "stress"], values, np.linspace(1, 0, 23), ways=["plays"])


@pytest.mark.parametrize(
    ("names", "keys"),
    [
        *(([name], {}) for name in ("bent", "own", "square", "q_sd", "stress_sd")),
        (["q"], {"vary": {"q0": normal(0.3)}}),
        (["q"], {"vary": {"k": lognormal(0.2)}, "parameters": {"q0": 0.3}}),
        (["q"], {"parameters": {"rho_down": "0.01/rho"}}),
        (["q"], {"parameters": {"q_upper": 0.3}}),
        (["q"], {"parameters": {"q_lower": "-3*rho"}}),
        (["q"], {"steps": 7}),
    ],
    ids=str,
)
def test_cells_that_plays_cannot_sum_are_taken_one_by_one(names, keys):
    """More than the mean is wanted, or they are out of order, or bounded, or read between the nodes."""
    assert_as_plain(plays(**keys), names, {"rho": np.array([0.01, 0.3])}, np.linspace(1, 0, 23))


@pytest.mark.parametrize("landscape", ["quadratic", "double_well"])
@pytest.mark.parametrize(("kind", "cells"), [(holds, 0), (holds, 2), (ramps, 2)])
def test_ties_are_settled_as_the_general_engine_does(landscape, kind, cells):
    """On a lattice, loads meet thresholds and folds but for rounding."""
    made = study(
        landscape,
        protocol=kind(("dose", 1), ("-dose/2", 1), (0, 1)),
        steps="exact",
        observables={"on": "q > 0", "moved": "abs(q - q_start) > 1e-12"},
        parameters={"dose": 1, "epsilon": 0} | ({"a": 0.2} if landscape == "double_well" else {}),
        population={"cells": cells} if cells else None,
    )
    tenths = np.arange(9) / 10
    values = {"dose": tenths[:, None, None, None] * 3 / 3, "rho": tenths[:, None, None] + 0.1, "solution": SOLUTIONS}
    starts = {"q0": np.array([-0.2, 0, 0.2])[:, None]}
    names = ["q", "moved", "regime"] + ["on", "n_jumps"] * (landscape == "double_well")
    assert_as_plain(made, names, values | starts, np.arange(4.0))


def test_a_hold_that_ends_one_step_before_the_barrier():
    """One step from q = -a, over a duration of 1, loses ε·Δq²."""
    epsilon, scar = np.linspace(0.4, 0.9, 50)[:, None], np.linspace(0.12, 0.149, 10)
    made = study(protocol=holds(("dose", 1)), steps=1, parameters={"dose": 1})
    values = {"epsilon": epsilon, "dose": 0.1 + (1 + epsilon) * scar}
    found = assert_as_plain(made, ["viscous_loss", "energy_defect"], values)
    np.testing.assert_allclose(found["viscous_loss"], epsilon * scar**2, rtol=1e-12)


def test_a_viscous_step_that_lands_on_the_barrier_stays_there():
    """The first step of each goes from q = -a to 0, but for rounding."""
    epsilon = np.arange(1, 41) / 4
    made = study(protocol=holds(("dose", 1)), steps=1, parameters={"dose": 1})
    found = assert_as_plain(made, ["q_res", "n_jumps"], {"epsilon": epsilon, "dose": 0.25 + 0.15 * epsilon})
    np.testing.assert_allclose(found["q_res"], 0, rtol=0, atol=1e-14)


@pytest.mark.parametrize("population", [None, {"cells": 1}])
def test_a_start_that_gains_equally_both_ways_rises_in_any_units(population):
    """From q0 = -0.1, the states 0.25 and -0.15 both cost 0.0375."""
    unit = np.geomspace(1e-9, 1e9, 40)
    made = study(steps="exact", parameters={"rho": 0.1, "rho_down": 0.3}, population=population)
    found = assert_as_plain(made, ["q_start"], {"k": 2 / unit, "a": 0.3 * unit, "q0": -0.1 * unit})
    np.testing.assert_allclose(found["q_start"], 0.25 * unit, rtol=1e-13)


@pytest.mark.parametrize("kind", [holds, ramps])
@pytest.mark.parametrize("solution", SOLUTIONS)
def test_the_mean_and_the_deviation_are_those_of_brute_force_minimisation(solution, kind):
    loads, rhos = np.array([0, 0.31, -0.12, 0.2, -0.4, 0.05]), 0.1 * np.exp(0.9 * norm.ppf((np.arange(6) + 0.5) / 6))
    marks = (scalar.Mark(**scalar.double_well(1.3, 0.15), rho=rho, rho_down=rho / 2) for rho in rhos)
    paths = np.array([scalar.evolve(mark, -0.05, loads, solution)["q"] for mark in marks])
    made = study(
        protocol=kind(*((load, 1) for load in loads[1:])),
        solution=str(solution),
        steps="exact",
        parameters={"k": 1.3, "q0": -0.05, "rho_down": "rho/2"},
        population={"cells": 6, "vary": {"rho": lognormal(0.9)}},
    )
    found = in_closed_form(made, ["q", "q_sd"], {}, np.arange(6.0))
    np.testing.assert_allclose([found["q"], found["q_sd"]], [paths.mean(0), paths.std(0)], rtol=0, atol=1e-7)


def test_the_viscous_mean_is_that_of_an_ode_solver_in_any_units():
    doses, times = 0.4 * np.exp(0.5 * norm.ppf((np.arange(4) + 0.5) / 4)), np.array([0.5, 1.5, 3, 4, 8])
    mark, unit = scalar.Mark(**scalar.double_well(1, 0.15), rho=0.05, rho_down=0.05), np.array([1e-20, 1, 1e20])
    paths = [viscous.through_holds(mark, 2, -0.15, [(dose, 3), (0, 5)], times)["q"] for dose in doses]
    made = study(
        protocol=holds(("dose", 3), (0, 5)),
        steps="exact",
        parameters={"dose": 0.4, "rho": 0.05},
        population={"cells": 4, "vary": {"dose": lognormal(0.5)}},
    )
    found = in_closed_form(made, ["q"], {"epsilon": 2 / unit, "k": 1 / unit, "a": 0.15 * unit}, times)
    np.testing.assert_allclose(found["q"] / unit[:, None], [np.mean(paths, axis=0)] * 3, rtol=0, atol=1e-9)


@pytest.mark.parametrize("population", [None, {"cells": 1}])
def test_a_short_hard_pulse_keeps_its_digits(population):
    made = study(protocol=holds((1e9, 1e-9), (0, 1)), steps="exact", parameters={"epsilon": 1}, population=population)
    found = assert_as_plain(made, ["q"], {}, np.array([1e-10, 5e-10, 1e-9, 1]))
    np.testing.assert_allclose(found["q"], [-0.05, 0.35, 0.85, 0.25 + 0.6 * np.exp(-1)], rtol=0, atol=1e-8)


@pytest.mark.parametrize(("kind", "cells"), [(holds, 0), (holds, 9), (ramps, 9)])
def test_what_might_fail_is_left_to_the_general_engine(kind, cells):
    """A threshold of 0.01 is negative in some cells of the population."""
    keys = {"protocol": kind(("dose", 1), (0, 1)), "steps": "exact", "parameters": {"dose": 1}}
    population = {"cells": cells, "vary": {"rho": normal(0.02)}} if cells else None
    made = study(response="log(2.5 - S)", population=population, **keys)
    values = {"dose": np.array([1, 3, 1, 1, 1]), "rho": np.array([0.1, 0.1, 0.01, -1, 1e100])}
    expected = {"left": 3} if not cells else {"unsummed": 3, "left": 27 if kind is ramps else 9 + 3 + 9}
    found = assert_as_plain(made, ["q"], values, np.array([1.0, 2]), **expected)
    failures = [Status.load_not_finite, Status.invalid_parameters if cells else Status.ok, Status.invalid_parameters]
    assert found["status"].tolist() == [Status.ok, *failures, Status.ok]


@pytest.mark.parametrize("cells", [0, 3])
def test_a_response_that_turns_on_an_edge_still_marks_the_cells(cells):
    keys = {"protocol": holds(("dose", 1), (0, 1)), "steps": "exact", "parameters": {"dose": 1, "rho": 0.2}}
    made = study("quadratic", response="S*exp(-S)", population={"cells": cells} if cells else None, **keys)
    found = assert_as_plain(made, ["scar"], {"dose": np.array([0.4, 9])}, left=max(cells, 1), unsummed=bool(cells))
    np.testing.assert_allclose(found["scar"], [0.4 * np.exp(-0.4) - 0.2, np.exp(-1) - 0.2], rtol=1e-12)


@pytest.mark.parametrize("kind", [holds, ramps])
def test_cells_of_which_only_some_are_viscous(kind):
    """They share lanes under holds. Under any other load, one viscous cell leaves its point to the general engine."""
    population = {"cells": 100, "vary": {"x": normal(1)}}
    made = study(
        protocol=kind((0.4, 3), (0, 2)), steps=20, parameters={"x": 0, "epsilon": "max(x, 0)"}, population=population
    )
    expected = {"left": 300, "unsummed": 3} if kind is ramps else {}
    assert_as_plain(made, ["q", "q_sd"], {"x": np.array([-9, -2, 2, 9])}, np.array([1.0, 4]), **expected)


@pytest.mark.parametrize(
    ("keys", "cells", "way"),
    [
        ({"landscape": "quadratic", "protocol": "cycle"}, 5000, "plays"),
        ({"protocol": "cycle"}, 5000, "lanes"),
        ({"parameters": {"epsilon": 1}}, 5000, "lanes"),
        ({"parameters": {"epsilon": "max(rho - 0.1, 0)"}}, 0, "lanes"),
    ],
)
def test_a_point_does_not_depend_on_its_neighbours(keys, cells, way):
    population = {"cells": cells, "vary": {"rho": lognormal(0.5)}} if cells else None
    made, rho, times = study(steps="exact", population=population, **keys), np.linspace(0.05, 0.3, 40), np.arange(7) / 6
    together = in_closed_form(made, ["q"], {"rho": rho}, times, ways=[way])["q"]
    for place in (0, 17, 39):
        alone = in_closed_form(made, ["q"], {"rho": rho[place]}, times, ways=[way])["q"]
        np.testing.assert_array_equal(alone, together[place])
