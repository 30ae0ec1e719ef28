"""Noise for counts, a scale for each group, and a fit without intervals."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import optimize, stats

import rie_fast as rie
from rie_fast.fitting.profiles import Profiles
from tests.fitting.support import RAMP, bounds, doses, fit, scar

DOSE = np.repeat([0.1, 1, 2, 3], 4)
COUNTED = {
    "binomial": ({"trials": 40}, 5.0, lambda mean: stats.binom(40, mean)),
    "poisson": ({}, 0.2, stats.poisson),
}


@pytest.mark.parametrize("noise", COUNTED)
def test_counts_have_the_likelihood_and_the_interval_of_scipy_s(noise):
    keys, k, law = COUNTED[noise]
    counts = law(scar(DOSE, 0.1, k)).rvs(random_state=1)
    measured, free = {"scar": {"column": "mark", "noise": noise, **keys}}, {"k": bounds(k * 0.6, k * 9, "log")}
    found = fit(data=pd.DataFrame({"dose": DOSE, "mark": counts}), measured=measured, free=free)

    def fall(k):
        return found.log_likelihood - law(scar(DOSE, 0.1, k)).logpmf(counts).sum()

    assert optimize.minimize_scalar(fall, bounds=(k * 0.6, k * 2)).fun == pytest.approx(0, abs=1e-3)
    ends = [optimize.brentq(lambda k: fall(k) - 1.9207, found.best["k"], far) for far in (k * 0.6, k * 2)]
    assert found.summary().loc["k", ["lower", "upper"]].tolist() == pytest.approx(ends, rel=1e-3)
    assert (found.noise, "read as counts" in str(found)) == ({}, True)


@pytest.mark.parametrize("noise", COUNTED)
def test_counts_that_scatter_more_than_counting_explains_are_reported(noise):
    keys, k, law = COUNTED[noise]
    counts = law(scar(DOSE, 0.1, k) * np.tile([0.3, 1.7], 8)).rvs(random_state=1)
    measured = {"scar": {"column": "mark", "noise": noise, **keys}}
    with pytest.raises(rie.FitWarning, match="times the noise of counting"):
        fit(data=pd.DataFrame({"dose": DOSE, "mark": counts}), measured=measured, free={"k": bounds(k * 0.6, k * 9)})


def test_each_group_may_have_its_own_scale_of_noise(tmp_path):
    parts = {"good": doses(0.01, seed=1), "poor": doses(0.2, seed=2, rho=0.6, k=1)}
    data = pd.concat(part.assign(day=name) for name, part in parts.items()).sort_values("dose")
    free = {"rho": bounds(0, 1.5, by="day"), "k": bounds(0.1, 10, "log", by="day")}
    found = fit(data=data, measured={"scar": {"column": "mark", "by": "day"}}, free=free)
    for name, part in parts.items():
        line = stats.linregress(part.dose, part.mark)
        assert found.noise[f"scar[{name}]"] == pytest.approx(np.std(part.mark - line.slope * part.dose), rel=1e-4)
        ends = 1 / (line.slope + stats.t.ppf([0.975, 0.025], 10) * line.stderr)
        assert found.summary().loc[f"k[{name}]", ["lower", "upper"]].tolist() == pytest.approx(ends, rel=2e-3)
    assert found.rmse["scar"] == pytest.approx(np.sqrt(((found.predict().scar_fit - data.mark.values) ** 2).mean()))
    with pytest.warns(rie.FitWarning, match="not converged"):
        assert list(found.sample(max_steps=20, progress=False))[-2:] == ["noise[scar[good]]", "noise[scar[poor]]"]
    found.save(tmp_path / "f.nc")
    assert str(rie.open_fit(tmp_path / "f.nc")) == str(found)
    drawn = found.plot(held_out=data[:3], figure=Figure()).axes[0].lines
    assert sum(len(line.get_xdata()) for line in drawn if line.get_marker() == "o") == 27


def test_a_fit_may_stop_at_its_best_values(line, tmp_path):
    quick = fit(data=doses(), intervals=False)
    assert quick.best == pytest.approx(line.best)
    assert quick.summary().verdict.tolist() == ["", ""]
    assert quick.summary()[["lower", "upper"]].isna().all(axis=None)
    assert "No intervals were computed" in str(quick)
    quick.save(tmp_path / "f.nc")
    assert rie.open_fit(tmp_path / "f.nc").summary().equals(quick.summary())
    assert len(quick.plot(figure=Figure()).axes) == 2
    assert quick.predict(doses()).scar_fit.tolist() == pytest.approx(line.predict().scar_fit.tolist())


def test_ctrl_c_during_the_profiles_prints_the_best_fit(line, monkeypatch, capsys):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Profiles, "trace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(RAMP, doses())
    assert f"rho  {line.best['rho']:.4g}" in capsys.readouterr().out
