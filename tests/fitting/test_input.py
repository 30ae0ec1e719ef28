"""Tables as people save them, and input that is refused before any work."""

import numpy as np
import pandas as pd
import pytest

import rie_fast as rie
from rie_fast.fitting import run
from tests.fitting.support import ARGUMENTS, FREE, PULSE, RAMP, bounds, doses, fit

TABLE = """line,dose,day,began,mark,n
A,1,0,on,0.3,10
A,2,1,off,0.8,10
B,1.5,2,on,0.5,10
B,3,0,off,1.4,10
B,2,1,on,0,10
"""


@pytest.fixture
def pose(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def pose(text=TABLE, study=RAMP, **keys):
        (tmp_path / "plate.csv").write_text(text, encoding="utf-8")
        return run.pose(study, ARGUMENTS | {"data": "plate.csv"} | keys)

    return pose


def scar(**entry):
    return {"measured": {"scar": {"column": "mark", **entry}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"conditions": {"S_max": "doses"}}, r"plate.csv, line 1: there is no column 'doses'.*Did you mean 'dose'"),
        ({"data": "plates_*.csv"}, "no file matches plates_"),
        ({"data": ["plate.csv", "p*.csv"]}, "named twice"),
        ({"data": 3}, "fit.data: give a file"),
        ({"where": {"line": "C"}}, "fit.where.line: no row has 'C' there. Choose from: A, B"),
        ({"where": {"line": "A", "dose": 3}}, "fit.where.dose: no row of those that the other keys leave"),
        ({"where": {"line": []}}, "fit.where.line: give the value"),
        (
            {"conditions": {"q0": {"column": "began", "values": {"on": 1}}}},
            "line 3: 'off' in column 'began' has no value",
        ),
        ({"conditions": {"q0": {"column": "began", "values": {"on": "1 +"}}}}, "fit.conditions.q0.values.on: "),
        ({"conditions": {"q0": "began"}}, "line 2: 'on' in column 'began' is not a finite number.*values"),
        ({"conditions": {"S_maxx": "dose"}}, "fit.conditions.S_maxx: nothing.*Did you mean 'S_max'"),
        ({"conditions": {"T": "day"}}, "line 2: the row sets T = 0, but T must be finite and greater than zero"),
        ({"conditions": {"k": "dose"}}, "fit.free.k: fit.conditions sets it too"),
        ({"free": {"k": bounds(0, 1)}}, "fit.free.k: lower is 0, but k must be finite and greater than zero"),
        ({"free": {"rho": bounds(0, 1, "log")}}, "fit.free.rho: a log scale cannot reach 0"),
        ({"free": {"rho": bounds(1, 1)}}, "lower must be below upper"),
        ({"free": {"rho": {"lower": 0}}}, "fit.free.rho.upper is missing"),
        ({"free": {"rho": [0, 1]}}, "fit.free.rho: must be a table with the keys lower, upper"),
        ({"free": {"a": bounds(0, 1)}}, "fit.free.a: nothing that is measured depends on 'a'"),
        ({"free": {}}, "fit.free is missing or empty"),
        ({"measured": {"scars": "mark"}}, "fit.measured.scars: .*Did you mean 'scar'"),
        ({"measured": {"energy_defect": "mark"}}, 'with steps = "exact" there is none'),
        (scar(noise="gamma"), "fit.measured.scar.noise is 'gamma'"),
        (scar(noise="poisson"), "line 2: column 'mark' has 0.3, but poisson noise needs whole counts"),
        (scar(noise="binomial", trials=9, sigma=1), 'sigma belongs to noise = "normal" or'),
        (scar(sigma=1, by="line"), "but sigma gives one"),
        (scar(noise="lognormal"), "line 6: column 'mark' has 0, but lognormal noise needs readings above zero"),
        (scar(noise="beta_binomial"), "needs trials"),
        (
            scar(noise="beta_binomial", trials="n"),
            "line 5: column 'mark' has 1.4, but beta_binomial noise needs shares",
        ),
        (scar(noise="beta_binomial", trials="dose"), "line 4: column 'dose' has 1.5, but trials must be a whole"),
        (scar(sigma="day"), "line 2: column 'day' has 0, but sigma must be above zero"),
        (scar(sigma=-1), "fit.measured.scar.sigma is -1, but it must be a number above zero"),
        (scar(trials=3), 'trials belongs to noise = "beta_binomial"'),
        ({"time": "day"}, "line 4: the time 2 lies outside the protocol, which runs from 0 to 1"),
        ({"time": {"every": 0.1}}, "scar describes the whole run"),
        ({"time": {"column": "day", "every": 1}}, "either column, or every"),
        ({"study": RAMP.replace(parameters={"q0": [0, 1]})}, "parameters.q0: it is an axis"),
        ({"study": RAMP.replace(solution=["energetic", "balanced_viscosity"])}, "solution: a fit takes one"),
        (
            {"study": RAMP.replace(observables={"o": "g*q"}, parameters={"g": 1}), "free": {"g": bounds(0, 1)}},
            "'g'. Remove",
        ),
        ({"text": TABLE.replace("B,3", "B,")}, "line 5: the value in column 'dose' is missing"),
        ({"text": TABLE.replace("0.8", "about 1")}, "line 3: 'about 1' in column 'mark' is not a finite number"),
        (
            {"text": TABLE.replace("A,2", ",2"), "free": {"rho": bounds(0, 1, by="line")}},
            "line 3: the value in column 'line'",
        ),
        ({"data": doses().assign(dose=lambda d: d.dose.mask(d.index == 4))}, "data, row 4: the value in column 'dose'"),
        ({"seed": -1}, "fit.seed is -1"),
    ],
)
def test_bad_input_is_refused_before_any_work(pose, keys, message):
    with pytest.raises(rie.StudyError, match=message):
        pose(**keys)


def test_counts_of_none_or_one_are_not_guessed(pose):
    text = "dose,mark\n1,0\n2,1\n3,1\n"
    with pytest.raises(rie.StudyError, match="counts = true or false"):
        pose(text, **scar(noise="beta_binomial", trials=4))
    for counts, share in ((True, 0.25), (False, 1)):
        noises = pose(text, **scar(noise="beta_binomial", trials=4, counts=counts)).likelihood.noises
        assert noises["scar"].readings.tolist() == [0, share, share]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"data": doses(count=2)}, "2 readings cannot show the size of their noise"),
        ({"measured": {"ell_jump": "mark"}}, "data, row 0: .*ell_jump has no value"),
        ({"free": {"q_lower": bounds(1, 2)}}, "data, row 0: the model fails at each of"),
        ({"workers": 0}, "workers is 0"),
    ],
)
def test_a_hopeless_fit_is_refused(keys, message):
    with pytest.raises(rie.StudyError, match=message):
        fit(**{"data": doses()} | keys)


def test_files_of_several_kinds_join_and_where_picks_rows(pose, tmp_path):
    (tmp_path / "run 1.csv").write_text("Plate 7\n\nline;Dose;mark\n;nM;AU\n1,5;1;0,25\n2;1;lost\n", encoding="utf-16")
    pd.DataFrame({"mark": [0.5, None], "dose": [2, None], "line": [1.5, 1.5]}).to_excel(tmp_path / "run 2.xlsx")
    with pytest.warns(rie.TableWarning) as caught:
        problem = pose(data="run *", where={"line": [1.5, 7]}, free={"rho": bounds(0, 1, by="line")})
    assert problem.data.rows.to_dict("list") == {
        "mark": [0.25, 0.5],
        "dose": [1, 2],
        "line": [1.5, 1.5],
    }
    assert problem.space.names == ["rho[1.5]"]
    said = " ".join(str(warning.message) for warning in caught)
    assert "no row has '7'" in said
    assert "skipped 1 of the rows" in said


def test_none_is_a_label_and_equal_numbers_are_one(pose):
    text = "drug,level,dose,mark\nnone,10,1,1\nNA,10.0,2,2\nnone,2,3,3\n"
    free = {"rho": bounds(0, 1, by="drug"), "k": bounds(1, 2, by="level")}
    assert pose(text, free=free).space.names == ["rho[NA]", "rho[none]", "k[2]", "k[10]"]


def test_rows_keep_their_turn_in_time_when_others_are_left_out(pose):
    with pytest.warns(rie.TableWarning):
        problem = pose(TABLE.replace("0.5", "NaN"), measured={"q": "mark"}, time={"every": 0.1}, where={"began": "on"})
    assert problem.data.times.tolist() == [0, 0.4]


def test_rows_with_the_same_conditions_share_a_run(pose):
    data = pd.DataFrame({"dose": [1, 1, 2, 2, 1], "day": [0, 1, 0, 1, 1], "mark": 0.0})
    predictor = pose(data=data, study=PULSE, conditions={"dose": "dose"}, measured={"q": "mark"}, time="day").predictor
    pieces = []
    predictor(np.array([[0.1, 1]]), lambda asked: pieces.extend(asked) or [*map(predictor.compute, asked)])
    assert [predictor.runs(piece) for piece in pieces] == [2]


def test_groups_with_the_same_conditions_share_a_call(pose):
    data = pd.DataFrame({"line": list("ABABBAC"), "dose": [1, 2, 2, 1, 2, 1, 3], "mark": 0.0})
    predictor = pose(data=data, free={"rho": bounds(0, 1, by="line"), "k": bounds(1, 2)}).predictor
    pieces, values = [], np.array([[0.1, 0.2, 0.3, 2], [0.1, 0.5, 0.3, 2]])
    found = predictor(values, lambda asked: pieces.extend(asked) or [*map(predictor.compute, asked)])
    assert [predictor.runs(piece) for piece in pieces] == [6, 1]
    np.testing.assert_allclose(found, (data.dose.to_numpy() - values[:, [0, 1, 0, 1, 1, 0, 2]]) / 2)


def test_times_that_count_from_another_moment_than_the_study_s_are_questioned(pose):
    study = PULSE.replace(times={"at": [0, 1], "since": "days"})
    with pytest.warns(rie.FitWarning, match='add since = "days"'):
        pose(study=study, conditions={"dose": "dose"}, measured={"q": "mark"}, time="day")
    with pytest.warns(rie.FitWarning, match="reads q at the protocol's end"):
        pose(study=study, conditions={"dose": "dose"}, measured={"q": "mark"})


def test_a_parameter_may_be_given_by_the_fit_alone(tmp_path):
    """`gain` is in no [parameters], and `high` and `lag` are used by nothing but the fit."""
    t, began = np.tile([1.0, 2, 3], 2), np.repeat(["on", "off"], 3)
    pd.DataFrame({"t": t, "began": began, "y": 3 * np.maximum((t + 0.5) / 4 - 0.1, 0.6 * (began == "on"))}).to_csv(
        tmp_path / "y.csv"
    )
    (tmp_path / "s.toml").write_text(
        """landscape = "quadratic"
        protocol = { stages = [{ ramp = 1, duration = 4 }] }
        response = "S"
        steps = "exact"
        observables = { y = "gain*q" }
        parameters = { rho_down = 5 }
        [fit]
        data = "y.csv"
        time = { column = "t", since = "lag" }
        conditions = { q0 = { column = "began", values = { on = "high", off = 0 } } }
        measured = { y = { column = "y", sigma = 0.01 } }
        free = { gain = { lower = 1, upper = 9 }, high = { lower = 0, upper = 1 }, lag = { lower = 0, upper = 1 } }"""
    )
    found = fit(tmp_path / "s.toml")
    assert found.best == pytest.approx({"gain": 3, "high": 0.6, "lag": 0.5}, rel=1e-6)
    assert found.study.parameters["gain"] == found.best["gain"]
    assert "high" not in found.study.parameters


def test_a_group_may_have_the_name_of_a_parameter():
    found = fit(data=doses().assign(k=[1, 2] * 6), free=FREE | {"rho": bounds(0, 1, by="k")})
    assert found.study.axes["k_group"].tolist() == [1, 2]


@pytest.mark.parametrize(("cell", "where"), [("", {"line": "A"}), ("#N/A", {"line": "A"}), ("A", {"line": 7})])
def test_where_says_when_it_cannot_tell_a_row(pose, cell, where):
    with pytest.warns(rie.TableWarning, match=f"line 2: column 'line' has '{cell}', so `where` leaves out"):
        pose(f"dose,line,mark\n1,{cell},1\n2,A,2\n3,7,3\n", where=where)
