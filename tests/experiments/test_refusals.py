"""Bad input is refused before any work, with its key and its fix."""

import numpy as np
import pytest

import rie_fast as rie
from tests.experiments.support import CONVEX_MARKS, holds, lognormal, normal, study

DAYS = holds((1, "days"), (0, 20))
STAGE = {"hold": 1, "duration": 1}


def varied(**vary):
    return {"population": {"vary": vary}}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"protocol": holds((1, 2), (0, -1))}, "protocol.stages: the duration of stage 2, -1, must be finite and zero"),
        ({"protocol": DAYS, "parameters": {"days": [2, -3]}}, "stages: days = -3, but the duration of stage 1, days,"),
        ({"protocol": holds(("log(d)", 1)), "parameters": {"d": [1, 0]}}, "d = 0, but the hold of stage 1"),
        ({"protocol": holds((1, 1e308), (0, 1e308))}, "durations must add up"),
        ({"protocol": holds((np.nan, 1))}, "stage 1, hold: nan is not a finite number"),
        ({"protocol": holds((True, 1))}, "True is not a finite number"),
        ({"protocol": holds((10**400, 1))}, "is not a finite number"),
        ({"protocol": holds(([1, 2], 1))}, "stage 1, hold: to sweep it, give it a name"),
        ({"protocol": holds(([1, [2]], 1))}, "to sweep it"),
        ({"protocol": holds(("t", 1))}, "protocol: it is set before the run, so it cannot depend on t"),
        ({"times": {"at": [1], "since": "q"}}, "times.since: .* cannot depend on q"),
        ({"observables": {"x": "2*q_sd"}}, "observables.x: .*for each cell"),
        ({"observables": {"response": "S"}}, "observables.response: 'response' is a key of the study. Move it above"),
        ({"observables": {"steps": "exact"}}, "Move it above"),
        ({"observables": {"times": [1]}}, "Move it above"),
        ({"protocol": holds((1, 1), times=[1])}, "Move it above"),
        ({"stages": [STAGE]}, "as protocol.stages"),
        ({"parameters": {"cells": 10}}, "as population.cells"),
        ({"parameters": {"rho": lognormal(1)}}, "belongs in `population.vary"),
        (varied(cells=10), "as population.cells"),
        (varied(q_upper=normal(1)), "its default is inf"),
        ({"response": "S + ell_0"} | varied(ell_0=lognormal(1)), 'its default is 0.*or use "normal"'),
        ({"protocol": holds((1, 1), repeat="n"), "parameters": {"n": 2}} | varied(n=normal(1)), "counts the repeats"),
        ({"times": np.arange(10**5) / 1e4, "observables": {f"x{i}": "q" for i in range(10)}} | varied(), "1,100,000"),
        ({"protocol": holds(("__import__('os')", 1))}, "unknown function"),
        ({"protocol": holds(("x > 1", 1))}, "no conditions"),
        ({"protocol": holds((1, "T"))}, "a formula uses 'T', which the study does not give"),
        ({"protocol": holds((1, 1), repeat=1.5)}, "protocol.repeat: .* whole number"),
        ({"protocol": holds((1, 1), (0, 1), repeat=10**6)}, "from 0 to 500,000"),
        ({"protocol": holds(*[(1, 1)] * 1001)}, "limit of 1,000. Use `repeat`"),
        ({"protocol": holds((1, 1), repeats=2)}, "Did you mean 'repeat'"),
        ({"protocol": {"stage": [STAGE]}}, "Did you mean 'stages'"),
        ({"protocol": {"stages": []}}, "one or more stages"),
        ({"protocol": {"stages": STAGE}}, "give a list"),
        ({"protocol": [STAGE]}, "goes under its key"),
        ({"protocol": {"stages": [3]}}, "stage 1: a stage is a table"),
        ({"protocol": {"stages": [{"hold": 1}]}}, "duration is missing"),
        ({"protocol": {"stages": [STAGE | {"ramp": 1}]}}, "either `hold`"),
        ({"protocol": {"stages": [STAGE | {"repeat": 2}]}}, "Move it beside `stages`"),
        ({"parameters": {"T": 3}}, "stages have no T: the durations"),
        ({"parameters": {"S_max": 3}}, "stages have no S_max"),
        ({"steps": "exact", **CONVEX_MARKS}, "whole path"),
        ({"times": [1, 24]}, "times: .* runs from 0 to 23, and one time is 24. Lengthen"),
        ({"times": [-1, 2]}, "one time is -1. Drop"),
        ({"protocol": "cycle", "times": [2], "parameters": {"T": [3, 1]}}, "times: T = 1, but every time"),
        ({"protocol": DAYS, "times": {"at": [21], "since": "days"}, "parameters": {"days": 2}}, "21 since 2"),
        ({"protocol": DAYS, "times": [21], "parameters": {"days": [2, 0]}}, "days = 0, but"),
        ({"times": [1, 1]}, "repeated"),
        ({"times": []}, "empty"),
        ({"times": [np.inf]}, "finite times"),
        ({"times": [[1], [2]]}, "flat list"),
        ({"times": "days"}, 'since = "days"'),
        ({"times": {"since": 1}}, "times.at is missing"),
        ({"times": {"at": [1], "sinse": 1}}, "Did you mean 'since'"),
        ({"times": {"start": 0, "stop": 1, "num": 3, "since": 1}}, "goes under `at`"),
        ({"times": {"start": 0, "stop": 1, "num": 10**6}}, "limit of 100,000"),
        ({"times": [1], "landscape": "t*q^2", "parameters": {"t": 1}}, "times: they add 't'"),
        ({"outputs": ["q"]}, "It needs times"),
        ({"outputs": ["fraction_switched"]}, "It needs a population"),
        *(
            ({"observables": {name: "q"}}, f"observables.{name}: that name is taken")
            for name in ("scar", "rho", "t", "q", "S", "status", "cell", "force", "fraction_jumped", "scar_sd")
        ),
        ({"observables": {"x": "q", "x_sd": "q"}}, "observables.x_sd: that name is taken"),
        ({"observables": {"m": "h"}, **CONVEX_MARKS}, "taken by a parameter, mark"),
        ({"observables": {"scar_m": "h"}, **CONVEX_MARKS}, "taken"),
        ({"observables": {"a/b": "q"}}, "cannot be a name"),
        ({"observables": {"x": 1}}, "give a formula as text"),
        ({"observables": ["q"]}, "must be a table"),
        ({"observables": {"x": "q == 0"}}, "compares with <"),
        ({"observables": {"x": "q > 0 and q < 1"}}, "For 'and' multiply"),
        ({"observables": {"x": "0 < q < 1"}}, "do not chain"),
        ({"observables": {"x": "q > q_off"}}, "observables.x: a formula uses 'q_off', which the study does not give"),
        ({"observables": {"x": "x + 1"}}, "observables.x: .*uses itself"),
        ({"observables": {"x": "q", "y": "2*x"}}, "another observable"),
        ({"observables": {"x": "q"}, **CONVEX_MARKS}, "Write m or h"),
        ({"observables": {"x": "scar"}, **CONVEX_MARKS}, "Write scar_m or scar_h"),
        ({"observables": {"x": "energy_defect"}, "steps": "exact"}, "there is no energy_defect"),
        ({"observables": {"x": "t"}, "landscape": "t*q^2", "parameters": {"t": 1}}, "meaning of its own"),
        (
            varied(rho=normal(0.1)),
            r"population.vary.rho: the spread takes some cells to rho = -0.2.* Make its sigma smaller, or .*lognormal",
        ),
        (
            {"parameters": {"s": [0.01, 0.03]}, "population": {"cells": 10**6, "vary": {"rho": normal("s")}}},
            "takes some cells",
        ),
        ({"parameters": {"x": 1, "k": "2 - x"}} | varied(x=lognormal(0.5)), r"vary.x: .* k = -.* \(from '2 - x'\)"),
        ({"parameters": {"q_upper": 0}} | varied(q0=normal(0.1), k=lognormal(0.1)), "vary.q0: .* within its bounds"),
        ({"protocol": DAYS, "parameters": {"days": 1}} | varied(days=normal(1)), "vary.days: .* duration of stage 1"),
        (
            {"protocol": DAYS, "parameters": {"days": 1}, "times": [21]} | varied(days=lognormal(1)),
            "vary.days: .* every time",
        ),
        (varied(rho=lognormal(1000)), "rho = inf"),
        (varied(rho=lognormal(-1)), "population.vary.rho: its sigma, -1, must be finite and zero or more"),
        (varied(rhoo=lognormal(1)), "Did you mean 'rho'"),
        ({"parameters": {"s": 1}} | varied(rho=lognormal("s"), s=lognormal(1)), "only sets a width"),
        (varied(rho=0.3), "give a distribution and its width"),
        (varied(rho={"distribution": "log-normal", "sigma": 1}), "Did you mean 'lognormal'"),
        (varied(rho={"distribution": "uniform", "sigma": 1}), "half_width"),
        (varied(rho={"distribution": "normal"}), "sigma is missing"),
        (varied(rho=normal(0.01) | {"mean": 1}), "own value is the centre"),
        (varied(rho=lognormal([0.1, 0.2])), "to sweep it"),
        ({"population": {"cells": 0}}, "population.cells is 0"),
        ({"population": {"cells": 10**9}}, "population.cells is 1000000000, but it must be less"),
        ({"population": {"rho": lognormal(1)}}, "Put it under .population.vary."),
        ({"population": 1000}, "must be a table"),
        ({"population": {}, "landscape": "cell*q^2", "parameters": {"cell": 1}}, "results use the name 'cell'"),
    ],
)
def test_a_refusal_names_the_key_and_the_fix(keys, words):
    with pytest.raises(rie.StudyError, match=words):
        study(**keys)


def test_a_trajectory_of_very_many_cells_points_to_times():
    with pytest.raises(rie.StudyError, match="give the study `times`"):
        rie.simulate(study(population={"cells": 10**6}))


def test_the_memory_guard_counts_the_times():
    grid = {name: {"start": 0.1, "stop": 1, "num": 3000} for name in ("rho", "k")}
    with pytest.raises(rie.StudyError, match=r"9,000,000 points, at 100,000 times, need 7,20\d.\d GB"):
        rie.sweep(study(times={"start": 0, "stop": 1, "num": 10**5}, parameters=grid))


def test_a_joint_rule_that_no_outlying_cell_breaks_fails_the_point_in_the_run():
    keys = {"parameters": {"x": 0, "k": "abs(x) - 1e-4"}, "steps": "exact"}
    with pytest.raises(rie.StudyError, match=r"k = -0\.0001"):
        study(population={"vary": {"x": normal(1)}}, **keys)
    made = study(
        population={"cells": 10**5, "vary": {"x": normal(1)}}, **keys | {"parameters": keys["parameters"] | {"x": 1}}
    )
    with pytest.warns(rie.FailedPointsWarning, match="invalid_parameters"):
        assert np.isnan(rie.sweep(made, progress=False).scar)
