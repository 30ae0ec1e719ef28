"""Readings that do not scatter as their noise model says get a warning that names the row or the column."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rie_fast as rie
from rie_fast.fitting.residuals import _outliers
from tests.fitting.support import FREE, bounds, doses, fit, scar


def doubts(data, free=FREE, **entry):
    return fit(data=data, measured={"scar": {"column": "mark", **entry}}, free=free, doubts=True).warnings


@pytest.mark.parametrize("entry", [{}, {"sigma": 0.02}, {"noise": "lognormal"}], ids=str)
@pytest.mark.parametrize("rows", [[6], [2, 9]], ids=str)
def test_gross_outliers_are_named_even_when_one_could_hide_another(rows, entry):
    data = doses(count=20)
    data.loc[rows, "mark"] = 1e9 if entry.get("noise") else -999
    (named,) = (doubt for doubt in doubts(data, **entry) if "far further from the fit" in doubt)
    assert [row for row in data.index if f"row {row})" in named] == rows


def test_student_s_t_takes_an_outlier_quietly():
    data = doses()
    data.loc[6, "mark"] = -999
    assert doubts(data, noise="student_t") == []


@pytest.mark.parametrize("count", [6, 30, 300])
def test_normal_noise_is_seldom_taken_for_an_outlier(count):
    sets = np.random.default_rng(0).standard_normal((1000, count))
    assert sum(bool(len(_outliers(each - each.mean(), 1, False))) for each in sets) <= 4


@pytest.mark.parametrize("noise", ["normal", "student_t"])
@pytest.mark.parametrize("zeros", [10, 20])
def test_exact_zeros_are_uneven_noise(zeros, noise):
    dose = np.r_[np.linspace(0, 0.9, zeros), np.linspace(1.5, 3, 6)]
    data = pd.DataFrame({"dose": dose, "mark": np.r_[np.zeros(zeros), 0.27, 0.35, 0.59, 0.66, 0.89, 0.97]})
    found = " ".join(doubts(data, FREE | {"rho": bounds(0, 2)}, noise=noise))
    assert "The noise in column 'mark' is uneven" in found
    assert "meets every reading" not in found


def test_noise_in_proportion_to_the_value_is_uneven_until_it_is_modelled():
    dose = 0.3 + np.geomspace(0.05, 10, 40)
    data = pd.DataFrame({"dose": dose, "mark": np.random.default_rng(0).lognormal(np.log(scar(dose, 0.3, 2)), 0.1)})
    data = data[data.dose < 5]
    assert any("far further" in doubt or "the higher half" in doubt for doubt in doubts(data))
    assert doubts(data, noise="lognormal") == []


def test_two_levels_of_noise_are_uneven():
    data = doses(noise=np.repeat([0.01, 0.06], 30), count=60)
    assert ["the higher half of the readings scatter" in doubt for doubt in doubts(data)] == [True]


@pytest.mark.parametrize("tiny", [1e-17, 1e-5])
def test_a_sigma_near_zero_is_named_but_a_wide_range_of_them_is_not(tiny):
    data = doses().assign(sd=0.02)
    data.loc[1, "sd"] = tiny
    assert any("column 'sd'" in doubt and "row 1)" in doubt for doubt in doubts(data, sigma="sd"))
    spread = np.geomspace(1e-6, 0.1, 12)
    assert doubts(doses(noise=spread).assign(sd=spread), sigma="sd") == []


@pytest.mark.parametrize(
    ("trials", "counts", "warns"), [(200, None, True), (200, True, False), (100, None, False), (60, None, False)]
)
def test_whole_numbers_that_could_be_percentages(trials, counts, warns):
    """Of 60 cells, no count gives 11%."""
    data = pd.DataFrame({"dose": [0.1, 0.2, 0.4, 0.6], "mark": [5, 11, 19, 31]})
    entry = {"column": "mark", "noise": "beta_binomial", "trials": trials, "counts": counts}
    found = fit(data=data, measured={"scar": entry}, free={"k": bounds(0.5, 20, "log")}, doubts=True)
    assert any("could be percentages" in doubt for doubt in found.warnings) == warns
    assert "read as counts" in str(found)


def test_the_same_shares_out_of_other_trials_are_other_data():
    data = pd.DataFrame({"dose": [0.2, 0.4, 0.6, 0.8], "mark": stats.norm.cdf([-1.28, -0.77, -0.58, -0.2]).round(2)})

    def counted(trials):
        entry = {"column": "mark", "noise": "beta_binomial", "trials": trials}
        return fit(data=data, measured={"scar": entry}, free={"k": bounds(1, 10)}, doubts=True)

    few, many = counted(50), counted(500)
    assert rie.compare({"one": few, "again": few}).weight.tolist() == [0.5, 0.5]
    with pytest.raises(rie.StudyError, match="out of different trials"):
        rie.compare({"few": few, "many": many})
