"""The expected information against closed forms. The draws are made here, and the one fitted row says nothing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import rie_fast as rie
from tests.fitting.support import RAMP, bounds, fit

SEEDS = pytest.mark.parametrize("seed", range(5))
SWITCH = rie.Study("double_well", solution="balanced_viscosity", protocol="ramp", response="S", steps="exact")
YES_OR_NO = {"switched": {"column": "y", "noise": "binomial", "trials": 1, "counts": True}}
SHARES = (np.arange(2000) + 0.5) / 2000


def unfitted(study, measured, lower=0, upper=1, reading=0.0):
    data = pd.DataFrame({"dose": [0.0], "y": [reading], "sd": 1.0})
    keys = {"conditions": {"S_max": "dose"}, "free": {"rho": bounds(lower, upper)}, "intervals": False}
    return fit(study, data, measured=measured, doubts=True, **keys)


def suggest(found, candidates, n=1, rho=SHARES, **keys):
    draws = xr.Dataset({"rho": ("draw", rho)})
    draws = dict.fromkeys(found, draws) if isinstance(found, dict) else draws
    return rie.suggest(found, candidates, n, **{"draws": draws, "progress": False} | keys)


@SEEDS
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_doses_that_are_chosen_together_part_a_switch_evenly(seed, n):
    table = suggest(unfitted(SWITCH, YES_OR_NO), {"dose": 0.15 + np.linspace(0, 1, 121)}, n, seed=seed)
    shares = (table.dose - 0.15).clip(0, 1)
    assert table.bits.values == pytest.approx(stats.entropy([shares, 1 - shares], base=2), abs=0.02)
    assert sorted(table.order[table.order > 0]) == list(range(1, n + 1))
    true = stats.entropy(np.diff([0, *shares[table.order > 0], 1]), base=2)
    assert (true, table.attrs["bits"]) == pytest.approx([np.log2(n + 1)] * 2, abs=0.05)


@SEEDS
@pytest.mark.parametrize("ratio", [0.5, 3, 30])
def test_a_noisy_reading_of_a_play(seed, ratio):
    """Each reading has a scale of s/(k·ratio), and the best two are the highest dose twice."""
    found = unfitted(RAMP.replace(parameters={"k": 2}), {"scar": {"column": "y", "sigma": "sd"}}, upper=2)
    candidates = pd.DataFrame({"dose": [0.1, 3], "sd": 0.05 / ratio})
    table = suggest(found, candidates, 2, stats.norm.ppf(SHARES, 1, 0.1), seed=seed)
    assert (table.dose.tolist(), table.order.tolist()) == ([0.1, 3, 3], [0, 1, 2])
    assert table.bits.values == pytest.approx(np.log2(1 + ratio**2 * np.array([0, 1, 1])) / 2, abs=0.05)
    assert table.attrs["bits"] == pytest.approx(np.log2(1 + 2 * ratio**2) / 2, abs=0.05)


@SEEDS
def test_which_doses_tell_the_two_solutions_apart(seed):
    fits = {name: unfitted(SWITCH.replace(solution=name), YES_OR_NO) for name in ("energetic", "balanced_viscosity")}
    table = suggest(fits, {"dose": [0.05, 0.12, 0.24, 0.3]}, 1, 0.1 + 1e-3 * SHARES, seed=seed)
    assert table.bits.values == pytest.approx([0, 1, 1, 0], abs=0.01)


LAWS = {
    "lognormal": ({"sigma": 0.3}, lambda mean: stats.lognorm(0.3, scale=mean), np.geomspace(1e-3, 1e3, 4001)),
    "student_t": ({"sigma": 0.1, "dof": 3}, lambda mean: stats.t(3, mean, 0.1), np.linspace(-30, 30, 20_001)),
    "poisson": ({}, stats.poisson, np.arange(30)),
    "binomial": ({"trials": 30, "counts": True}, lambda mean: stats.binom(30, mean), np.arange(31)),
    "beta_binomial": (
        {"trials": 30, "counts": True, "sigma": 0.2},
        lambda mean: stats.betabinom(30, 24 * mean, 24 * (1 - mean)),
        np.arange(31),
    ),
}


@pytest.mark.parametrize("noise", LAWS)
def test_each_noise_against_a_sum_over_its_readings(noise):
    keys, law, y = LAWS[noise]
    study = RAMP.replace(observables={"seen": "0.05 + scar"})
    found = unfitted(study, {"seen": {"column": "y", "noise": noise, **keys}}, reading=1.0)
    own = law(0.05 + (0.9 - SHARES[::10, None]).clip(0))
    chances = own.pmf(y) if y.dtype.kind == "i" else own.pdf(y) * np.gradient(y)
    bits = stats.entropy(chances.mean(0), base=2) - stats.entropy(chances, base=2, axis=1).mean()
    assert suggest(found, {"dose": [0.9]}).bits.item() == pytest.approx(bits, abs=0.05)


def test_readings_that_single_out_a_draw_get_a_warning():
    found = unfitted(RAMP, {"scar": {"column": "y", "sigma": 1e-6}})
    with pytest.warns(rie.DesignWarning, match=r"no estimate from those can pass 11\.0 bits"):
        assert suggest(found, {"dose": [2]}).bits.item() == pytest.approx(np.log2(2000))


def test_a_seed_gives_one_table_with_any_workers_and_a_failing_row_is_never_picked():
    study = RAMP.replace(observables={"seen": "scar + 0*sqrt(5 - S)"})
    found = unfitted(study, {"seen": {"column": "y", "sigma": 0.1}})
    with pytest.warns(rie.FailedPointsWarning, match="1 of 41 candidates"):
        one, other = (suggest(found, {"dose": [*np.linspace(0, 2, 40), 9]}, 3, workers=w) for w in (1, 3))
    assert one.equals(other)
    assert (np.isnan(one.bits.iloc[-1]), one.order.iloc[-1]) == (True, 0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"candidates": {"doses": [1]}}, "candidates: there is no column 'dose'"),
        ({"candidates": {"dose": [1]}}, "candidates: there is no column 'sd'"),
        ({"candidates": {"dose": [], "sd": 1}}, "give each column some values"),
        ({"candidates": {"dose": [1], "sd": 1, "order": 1}}, "adds a column 'order'"),
        ({"candidates": {"dose": [1], "sd": -1}}, "sigma must be above zero"),
        ({"n": 0}, "n is 0"),
        ({"rho": SHARES[:5]}, "5 are too few"),
        ({"found": {"only": None}}, "two or more by name"),
    ],
)
def test_bad_input_is_refused(keys, message):
    found = unfitted(RAMP, {"scar": {"column": "y", "sigma": "sd"}})
    with pytest.raises(rie.StudyError, match=message):
        suggest(**{"found": found, "candidates": {"dose": [1], "sd": 1}} | keys)
