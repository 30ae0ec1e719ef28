"""Saved fits, and the command."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import rie_fast as rie
from rie_fast import cli
from rie_fast.fitting.run import pose
from tests.fitting.support import doses

ROOT = Path(__file__).parents[2]
STUDY = """
landscape = "quadratic"
protocol = "ramp"
response = "S"
steps = "exact"
parameters = { S_max = [1, 2] }

[fit]
data = "synthetic.csv"
searches = 1
conditions = { S_max = "dose" }
measured = { scar = "mark" }
free = { rho = { lower = 0, upper = 1 }, k = { lower = 0.1, upper = 10, scale = "log" } }
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "s.toml").write_text(STUDY)
    doses().to_csv(tmp_path / "lab" / "synthetic.csv", index=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    monkeypatch.setattr(cli.warnings, "showwarning", cli.warnings.showwarning)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["rie", "fit", "lab/s.toml", *words])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, *capsys.readouterr()

    return command


def test_a_saved_fit_is_the_same_fit(grouped, tmp_path):
    with pytest.warns(rie.FitWarning):
        draws = grouped.sample(max_steps=20, progress=False)
    grouped.save(tmp_path / "fit.nc")
    opened = rie.open_fit(tmp_path / "fit.nc")
    assert (str(opened), opened.best, opened.study) == (str(grouped), grouped.best, grouped.study)
    assert opened.summary().equals(grouped.summary())
    assert opened.profile("rho[β-TC]").equals(grouped.profile("rho[β-TC]"))
    assert opened.predict(draws=opened.draws).equals(grouped.predict(draws=draws))
    assert opened.draws.identical(draws)
    with pytest.warns(rie.FitWarning):
        assert opened.sample(max_steps=20, progress=False).identical(draws)


def test_format_1_still_opens():
    """It holds synthetic data: a ramp's scar for two lines, of which B never responds. Never write it again."""
    opened = rie.open_fit(ROOT / "tests" / "fixtures" / "fit_format_1.nc")
    rows, summary = opened.predict(), opened.summary()
    line = stats.linregress(*rows.query("line == 'A'")[["dose", "mark"]].to_numpy().T)
    assert summary.estimate[["rho[A]", "k"]].tolist() == pytest.approx([-line.intercept / line.slope, 1 / line.slope])
    assert summary.verdict.tolist() == ["determined", "lower bound only", "determined"]
    assert summary.upper_cause.tolist() == ["data", "own bound", "data"]
    assert opened.rmse["seen"] == pytest.approx(np.sqrt(((rows.mark - rows.seen_fit) ** 2).mean()))
    assert list(opened.draws) == ["rho[A]", "rho[B]", "k", "noise[seen]"]
    assert opened.study.axes["line"].tolist() == ["A", "B"]
    assert "1 missing reading" in str(opened)


def test_format_2_still_opens():
    """It holds synthetic data: two wide curves of a play, in per cent, with their stimulus. Never write it again."""
    opened = rie.open_fit(ROOT / "tests" / "fixtures" / "fit_format_2.nc")
    assert opened.best == pytest.approx({"rho[a]": 0.3, "rho[b]": 0.6, "k": 2}, rel=0.05)
    rows = opened.predict()
    assert opened.rmse["q"] == pytest.approx(np.sqrt(((rows.y / 100 - rows.q_fit) ** 2).mean()))
    assert (list(opened.noise), opened.summary().lower_cause.tolist()) == (["q[a]", "q[b]"], ["data"] * 3)
    assert "used 26 of 26 rows, after stacking 2 columns" in str(opened)


def test_new_writes_a_fit_that_runs_as_it_stands(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["rie", "new", "--fit", "lab/s.toml"])
    for code in (2, 0):  # at first the study exists, and then no table may be left behind
        assert not (tmp_path / "lab" / "s_synthetic.csv").exists()
        with pytest.raises(SystemExit, match=str(code)):
            cli.main()
        if code:
            (tmp_path / "lab" / "s.toml").unlink()
    assert (tmp_path / "lab" / "s_synthetic.csv").read_text().startswith("# Synthetic")
    assert "No intervals were computed" in command("--no-intervals", "-o", "quick.nc")[1]
    code, _, errors = command("--no-plot")
    summary, truth = rie.open_fit("s_fit.nc").summary(), np.array([1.2, 0.6, 4])
    assert (code, "warning" in errors, ((summary.lower < truth) & (truth < summary.upper)).all()) == (0, False, True)


def test_other_files_are_neither_opened_nor_replaced(line, tmp_path):
    line.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    with pytest.raises(rie.StudyError, match=r"exists already.*overwrite=True"):
        line.save(path)
    with pytest.raises(rie.StudyError, match=r"ends in \.nc"):
        line.save(tmp_path / "fit.csv")
    xr.load_dataset(path).assign_attrs(rie_fit_format=3).to_netcdf(path, engine="scipy")
    with pytest.raises(rie.StudyError, match=r"has format 3.*Upgrade"):
        rie.open_fit(path)
    for content, message in ((b"dose,mark\n", "not a saved fit"), (whole[:200], "damaged"), (whole[:-50], "damaged")):
        path.write_bytes(content)
        with pytest.raises(rie.StudyError, match=message):
            rie.open_fit(path)
    line.save(path, overwrite=True)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (whole, [path])


def test_the_command_prints_saves_and_draws(command, line, tmp_path):
    code, out, _ = command("--sample", "--workers", "1")
    assert code == 0
    assert str(line).replace("Read data", "Read synthetic.csv") in out
    assert "converged after" in out
    assert (tmp_path / "s_fit.png").read_bytes().startswith(b"\x89PNG")
    shutil.rmtree(tmp_path / "lab")
    opened = rie.open_fit("s_fit.nc")
    assert opened.draws.rho.median() == pytest.approx(line.best["rho"], abs=0.01)
    assert rie.sweep(opened.study, progress=False).sizes["S_max"] == 2


def test_the_command_holds_a_value_and_takes_other_data(command):
    doses(rho=0.6).to_csv("other.csv")
    assert command("--data", "other.csv", "--set", "k=2", "-o", "held.nc", "--no-plot")[0] == 0
    assert rie.open_fit("held.nc").best == pytest.approx({"rho": 0.6}, abs=0.03)
    assert not Path("held.png").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ((), "s_fit.png exists already. Choose another name, or add --overwrite."),
        (("-o", "nowhere/x.nc"), "Cannot write in nowhere"),
        (("-o", "lab/synthetic.csv", "--overwrite"), "ends in .nc"),
        (("--set", "S_max=3"), "each row sets it"),
        (("--data", "none.csv"), "none.csv does not exist"),
    ],
)
def test_the_command_refuses_before_any_work(command, words, message):
    Path("s_fit.png").write_text("mine")
    code, out, err = command(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert Path("s_fit.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "file", "table", "names"),
    [
        ("steel", "example_1.csv", "e_true,Sigma_true\n0,0\n0.01,300\n", "E k rho sigma"),
        (
            "toggle_switch",
            "DataREDtime10 copyA.csv",
            "ahl,iptg,previous_state,gateRED_percentageEvent\n0,0.5,red,1\n10,0.5,green,99\n",
            "rho[0.5] rho_down[0.5] ell_0 S_half n_hill sigma",
        ),
        (
            "chromatin",
            "fraction_off.csv",
            "regulator,days_dox,days_after,fraction_off\nHDAC4,0,0,0.1\nHDAC4,3,16,0.2\n",
            "epsilon dose sigma q_off b0 b1",
        ),
    ],
)
def test_the_studies_of_public_data_read_synthetic_tables_of_their_shape(name, file, table, names, tmp_path):
    study = Path(shutil.copy(ROOT / "studies" / "fits" / f"{name}.toml", tmp_path))
    (tmp_path / file).write_text(table)
    problem = pose(study, {})
    assert problem.space.names == names.split()
    assert np.isfinite(problem.predictor(problem.space.values(np.full((1, problem.space.size), 0.5)))).all()


def test_other_data_are_refused_where_the_record_is_the_data_s_own_file(tmp_path):
    record = 'protocol = { file = "synthetic.csv", stimulus = "dose", time = { every = 1 } }'
    study = STUDY.replace('protocol = "ramp"', record).replace("parameters =", "# ").replace("conditions =", "# ")
    (tmp_path / "s.toml").write_text(study)
    for name in ("synthetic.csv", "other.csv"):
        doses().to_csv(tmp_path / name)
    with pytest.raises(rie.StudyError, match="the protocol is still the record in synthetic"):
        pose(tmp_path / "s.toml", {"data": tmp_path / "other.csv"})
