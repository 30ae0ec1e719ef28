"""Labels, and the study that a fit of groups gives."""

import numpy as np
import pandas as pd
import pytest

import rie_fast as rie

RAMP = rie.Study("quadratic", protocol="ramp", response="S", steps="exact")
RHO, K = {"lower": 0, "upper": 1}, {"lower": 0.5, "upper": 20, "scale": "log"}
QUIET = {"searches": 1, "workers": 1, "progress": False}


def scars(labels, rho=(0.2, 0.4), k=(2, 2)):
    dose = np.tile(np.linspace(1, 3, 8), 2)
    mark = (dose - np.repeat(rho, 8)) / np.repeat(k, 8) + np.random.default_rng(0).normal(0, 1e-4, 16)
    return pd.DataFrame({"g": np.repeat(labels, 8), "dose": dose, "mark": mark})


def fit(data, free, conditions=None, **keys):
    conditions = {"S_max": "dose"} | (conditions or {})
    return rie.fit(RAMP, data, measured={"scar": "mark"}, conditions=conditions, free=free, **QUIET, **keys)


@pytest.mark.parametrize("labels", [("1.1", "1.10"), ("01", "1"), ("12345678901234567", "12345678901234568")])
def test_labels_that_differ_only_as_text_are_two_groups(labels, tmp_path):
    (data := scars(labels)).to_csv(tmp_path / "clones.csv", index=False)
    for source in (data, tmp_path / "clones.csv"):
        with pytest.warns(rie.TableWarning, match="two labels"):
            found = fit(source, {"rho": RHO | {"by": "g"}, "k": K})
        np.testing.assert_allclose([found.best[f"rho[{label}]"] for label in labels], [0.2, 0.4], atol=2e-3)
        np.testing.assert_allclose(found.predict(data[8:]).scar_fit, data.mark[8:], atol=1e-3)
        assert fit(source, {"rho": RHO, "k": K}, where={"g": labels[1]}).best["rho"] == pytest.approx(0.4, abs=2e-3)


def test_the_fitted_study_keeps_values_that_act_through_a_label():
    conditions = {"rho": {"column": "g", "values": {"a": "r", "b": "r*w"}}}
    found = fit(scars(["a", "b"]), {"r": RHO, "w": {"lower": 1, "upper": 4}, "k": K}, conditions)
    assert found.study.parameters["w"] == found.best["w"]
    np.testing.assert_allclose(rie.sweep(found.study, progress=False).scar.sel(g=["a", "b"]), [2.4, 2.3], atol=2e-3)


def test_a_condition_on_a_by_column_goes_with_its_group():
    found = fit(scars([2, 10], k=(2, 10)), {"rho": RHO | {"by": "g"}}, {"k": "g"})
    np.testing.assert_allclose(rie.sweep(found.study, progress=False).scar.sel(g=[2, 10]), [2.4, 0.46], atol=2e-3)


def test_a_part_of_evenly_spaced_rows_warns_that_its_clock_restarts():
    data = pd.DataFrame({"S": np.linspace(0, 2, 12)})
    data["y"] = (data.S - 0.3).clip(0) + np.random.default_rng(0).normal(0, 0.01, 12)
    study = rie.Study("quadratic", protocol={"t": np.arange(12), "S": data.S.values}, response="S")
    found = rie.fit(study, data, measured={"q": "y"}, time={"every": 1}, free={"rho": RHO}, **QUIET)
    with np.testing.assert_no_warnings():
        found.predict(data)
    with pytest.warns(rie.FitWarning, match="counts from their first"):
        found.predict(data[5:])


def switching_loads(free, seed=0):
    study = rie.Study("double_well", solution="balanced_viscosity", protocol="ramp", response="S", steps="exact")
    data = pd.DataFrame({"load": [0.24, 0.25, 0.26, 0.245, 0.255, 0.25]})
    return rie.fit(study, data, measured={"ell_jump": "load"}, free=free, seed=seed, **QUIET).summary()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore::rie_fast.FitWarning")
def test_a_switching_load_bounds_the_threshold_from_above_with_any_seed(seed):
    bounds = {"rho": (0.001, 1), "k": (0.1, 10), "a": (0.01, 1)}
    found = switching_loads({name: {"lower": a, "upper": b, "scale": "log"} for name, (a, b) in bounds.items()}, seed)
    assert found.verdict.tolist() == ["upper bound only", "undetermined", "undetermined"]
    assert found.upper["rho"] == pytest.approx(0.261, abs=0.004)


@pytest.mark.filterwarnings("ignore::rie_fast.FitWarning")
def test_values_whose_narrow_bounds_end_a_profile_are_tied_to_it():
    found = switching_loads({"rho": RHO, "k": {"lower": 0.97, "upper": 1.03}, "a": {"lower": 0.1455, "upper": 0.1545}})
    assert set(found.verdict) == {"undetermined"}
    assert found.tied_to["rho"] == ["k", "a"]


@pytest.mark.parametrize("scale", ["linear", "log"])
@pytest.mark.filterwarnings("ignore::rie_fast.FitWarning")
def test_a_population_that_never_responds_has_a_lower_bound_whatever_its_spread(scale):
    """Below 0.33 - ka, half of the cells would switch at the top dose."""
    study = rie.Study(
        "double_well",
        solution="balanced_viscosity",
        response="S",
        steps="exact",
        protocol={"stages": [{"hold": "dose", "duration": 1}]},
        parameters={"dose": 0.2, "width": 0.3},
        population={"cells": 128, "vary": {"rho": {"distribution": "lognormal", "sigma": "width"}}},
    )
    data = pd.DataFrame({"dose": np.repeat([0.2, 0.25, 0.33], 4), "share": 0.0})
    free = {"rho": {"lower": 0.01, "upper": 1, "scale": "log"}, "width": {"lower": 0.05, "upper": 2, "scale": scale}}
    measured = {"fraction_switched": {"column": "share", "sigma": 0.01}}
    found = rie.fit(study, data, measured=measured, conditions={"dose": "dose"}, free=free, **QUIET)
    assert found.summary().verdict["rho"] == "lower bound only"
    # With the least width, the third lowest of the cells lies 2.06 widths below their median.
    assert found.summary().lower["rho"] == pytest.approx(0.18 * np.exp(2.06 * 0.05), abs=0.004)
    assert any("The bounds of width narrow" in doubt and "rho would reach 0.18" in doubt for doubt in found.warnings)
