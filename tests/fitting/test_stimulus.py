"""Tables that hold their own stimulus."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import rie_fast as rie
from tests.fitting.support import FREE, bounds, fit

STUDY = rie.Study("quadratic", response="S", protocol="ramp")
KEYS = {"measured": {"q": {"column": "y", "sigma": 0.01}}, "free": FREE}


def play(loads, rho=0.3, k=2.0):
    q, states = 0.0, []
    for load in loads:
        states.append(q := np.clip(q, (load - rho) / k, (load + rho) / k))
    return np.array(states)


def curves(*turns):
    """From a load of 3, down to each turn and up again."""
    parts = [np.append(np.linspace(1, turn, 6), np.linspace(turn, 1.5, 6)) for turn in turns]
    tables = [pd.DataFrame({"curve": n, "field": own, "y": play([3, *own])[1:]}) for n, own in enumerate(parts)]
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def reversals():
    return fit(STUDY, curves(-1, 0, -2), stimulus={"column": "field", "by": "curve", "start": 3}, **KEYS)


def test_each_sample_follows_its_own_rows_from_the_start(reversals):
    assert reversals.best == pytest.approx({"rho": 0.3, "k": 2}, rel=1e-6)
    assert rie.simulate(reversals.study).S.values[1:] == pytest.approx(curves(-1).field)


def test_new_rows_bring_their_own_stimulus_even_to_a_saved_fit(reversals, tmp_path):
    reversals.save(tmp_path / "f.nc")
    opened, other = rie.open_fit(tmp_path / "f.nc"), curves(0.5, -3).iloc[np.arange(24).reshape(2, 12).T.ravel()]
    assert opened.predict(other.drop(columns="y")).q_fit.tolist() == pytest.approx(other.y.tolist(), abs=1e-6)
    assert opened.predict().q_fit.tolist() == pytest.approx(curves(-1, 0, -2).y.tolist(), abs=1e-6)


def test_the_picture_follows_each_curve(reversals):
    ax = reversals.plot(held_out=curves(0.5), figure=Figure()).axes[0]
    paths = [line.get_xdata() for line in ax.lines if line.get_linestyle() == "-"]
    assert (ax.get_xlabel(), len(paths)) == ("field", 4)
    assert paths[2] == pytest.approx(curves(-2).field)


def test_a_row_with_no_reading_still_drives_and_each_file_is_a_sample(tmp_path):
    for name, loads in (("a", [0, 4, 1, 0.5, 2]), ("b", [1, -4, 0, 1])):
        pd.DataFrame({"S": loads, "y": np.where(np.abs(loads) > 3, np.nan, play(loads))}).to_csv(
            tmp_path / f"{name}.csv"
        )
    found = fit(STUDY, str(tmp_path / "*.csv"), stimulus={"column": "S", "start": 0}, **KEYS)
    assert found.best == pytest.approx({"rho": 0.3, "k": 2}, rel=1e-6)


def test_viscosity_needs_times_which_may_repeat_or_be_clock_times():
    t = np.array([0, 0, 1, 2, 2, 3, 5.0])
    y = -np.expm1(-np.minimum(t, 2) / 1.5) * np.exp(-(t - 2).clip(0) / 1.5)
    data = pd.DataFrame({"t": t, "clock": [f"{9 + hour:.0f}:00:00" for hour in t], "S": [0, 1, 1, 1, 0, 0, 0], "y": y})
    study = STUDY.replace(parameters={"rho": 0}, steps="exact")
    keys = KEYS | {"stimulus": "S", "free": {"epsilon": bounds(0.1, 10)}}
    for time in ({"time": "t"}, {"time": "clock", "time_unit": "h"}):
        assert fit(study, data, **keys, **time).best["epsilon"] == pytest.approx(1.5, rel=1e-5)
    with pytest.raises(rie.StudyError, match=r"Give fit\.time too"):
        fit(study, data, **keys)
    with pytest.raises(rie.StudyError, match="row 5: the time runs backwards"):
        fit(study, data.assign(t=[0, 0, 1, 2, 2, 1, 5]), **keys, time="t")


def test_a_rate_independent_state_is_read_after_an_instant_change():
    data = pd.DataFrame({"t": [5, 5, 6, 6, 6, 7], "S": (loads := [0, 2, 2, -1, 1, 3]), "y": play(loads)})
    assert fit(STUDY, data, stimulus="S", time="t", **KEYS).rmse["q"] < 1e-7
