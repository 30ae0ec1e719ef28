"""The examples in studies/designs, the commands, the pictures and the saved format."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtr

import rie_fast as rie
from rie_fast import cli
from tests.fitting.support import doses, fit
from tests.planning.support import LEAST_DOSE, PULSE, design, swept

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "studies" / "designs"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    monkeypatch.setattr(cli.warnings, "showwarning", cli.warnings.showwarning)

    def command(*words):
        monkeypatch.setattr(sys, "argv", ["rie", *map(str, words)])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, *capsys.readouterr()

    return command


def test_erasing_a_scar():
    best = design(EXAMPLES / "erase_a_scar.toml", doubts=True)
    assert best.feasible.all()
    assert (swept(best).left <= best.level).all()
    assert (best.objective.diff("level") < 0).all()
    # One pulse x leaves |rho - x| in a cell that it reaches. At this x, the mean of that over the thresholds is 0.3.
    pulses = best.sel(level=0.3)[["first", "second", "third"]].to_array().values
    assert sorted(pulses) == pytest.approx([0, 0, 0.6 - 0.08**0.5], abs=2e-3)


def test_switching_one_line_as_a_command(command):
    code, out, _ = command("design", EXAMPLES / "switch_one_line.toml", "--workers", 1)
    rows = np.array([line.split()[:3] for line in out.splitlines() if line.endswith("yes")], float)
    level, dose, days = rows.T
    threshold = dose - 0.15 / -np.expm1(-days / 4)  # of the last cell that crosses the barrier in time
    assert (code, level.tolist(), (days % 0.5).tolist()) == (0, [0.3, 0.5, 0.7, 0.9], [0] * 4)
    assert ndtr(np.log(threshold / 0.1) / 0.25) == pytest.approx(level, abs=1 / 1024)
    opened = rie.open_design("switch_one_line_design.nc")
    assert (opened.dose.values.tolist(), (swept(opened).silenced >= level).all()) == (dose.tolist(), True)
    assert Path("switch_one_line_design.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in command("design", EXAMPLES / "switch_one_line.toml")[2]


def test_a_goal_that_cannot_be_met_ends_the_command_with_1(command):
    code, out, _ = command("design", EXAMPLES / "switch_one_line.toml", "--set", "a=9", "--set", "population.cells=16")
    assert (code, "4 of the 4 do not meet the requirements" in out) == (1, True)


def test_short_pulses_test_for_viscosity(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = runpy.run_path(str(EXAMPLES / "is_it_viscous.py"))["table"]
    assert table.query("order == 1")[["dose", "days"]].values.tolist() == [[2, 0.1]]
    assert (table.query("days == 7").bits.max() < 0.05, table.attrs["bits"] > 0.8) == (True, True)


def test_the_commands_take_a_saved_fit(command):
    found = fit(data=doses())
    found.sample(progress=False)
    found.save("f.nc")
    Path("d.toml").write_text(
        '[design]\nminimize = "S_max"\nrequire = ["scar >= 1"]\nfree.S_max = { lower = 0, upper = 9 }'
    )
    code, out, _ = command("design", "d.toml", "--fit", "f.nc")
    dose = float(re.search(r"probability\n *(\S+)", out)[1])
    assert (code, (found.draws.rho + found.draws.k <= dose).mean()) == (0, pytest.approx(0.9, abs=0.05))
    Path("c.csv").write_text("dose\n0\n2\n9\n")
    assert command("suggest", "f.nc", "c.csv", "-n", 2)[0] == 0
    assert pd.read_csv("c_suggested.csv").query("order == 1").dose.item() == 9
    assert Path("c_suggested.png").exists()
    assert "Give each saved fit once" in command("suggest", "c.csv")[2]


def test_a_map_and_a_time_course_of_designs():
    best = design(PULSE.replace(parameters={"rho": [0.1, 1, 9], "k": [1, 2]}), **LEAST_DOSE, doubts=True)
    ax = best.rie.plot_map("dose", ax=Figure().add_subplot())
    drawn = ax.collections[0].get_array()
    assert (drawn.compressed().tolist(), "dose =" in ax.get_title()) == (best.dose[:2].values.ravel().tolist(), False)
    with pytest.raises(rie.StudyError, match=r"rie\.sweep\(design\.rie\.study\)"):
        best.rie.boundary("rho")
    course = best.sel(k=2).rie.plot_time(rho=1, ax=Figure().add_subplot())
    assert course.lines[0].get_ydata()[-1] == pytest.approx(0.15 + (1.3 - 1) / 2, rel=1e-5)


def test_format_1_still_opens(tmp_path):
    """It holds the least dose that switches a double well, over rho and a level. Never write it again."""
    opened = rie.open_design(ROOT / "tests" / "fixtures" / "design_format_1.nc")
    assert opened.dose.values == pytest.approx(np.maximum(opened.rho + 0.15, opened.level), rel=1e-5)
    assert (opened.feasible.dtype, opened.requirement.values.tolist()) == (bool, ["switched >= 1", "dose >= level"])
    assert swept(opened).switched.all()
    for attrs, message in (({"rie_design_format": 2}, "Upgrade"), ({}, "not a saved design")):
        xr.Dataset(attrs=attrs).to_netcdf(tmp_path / "d.nc", engine="scipy")
        with pytest.raises(rie.StudyError, match=message):
            rie.open_design(tmp_path / "d.nc")
