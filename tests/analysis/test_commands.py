import csv
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

import rie_fast as rie
from rie_fast.analysis import export
from rie_fast.cli import app
from tests.analysis.pictures import cube_of, span


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    parameters = {"rho": [0.1, 0.3, 0.6], "k": span(0.25, 4, 9, spacing="log")}
    study = rie.Study("double_well", title="ρ", solution=["energetic", "balanced_viscosity"], parameters=parameters)
    return rie.sweep(study, store="a.zarr", progress=False)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_csv_has_names_and_every_digit(store, monkeypatch):
    monkeypatch.setattr(export, "_ROWS_AT_ONCE", 4)
    run("export a.zarr --at k=0.353553 -o a.csv")
    rows = rows_of("a.csv")
    assert [row["regime"] for row in rows] == ["reversible", "locked_in", "unmarked"] * 2
    assert (rows[2]["ell_jump"], rows[2]["switched"], rows[2]["status"]) == ("", "False", "ok")
    for row in rows:
        point = store.sel(solution=row["solution"], rho=float(row["rho"]), k=float(row["k"]))
        assert all(float(row[name]) == point[name] for name in ("q_max", "energy_defect"))


def test_csv_leaves_a_failed_point_empty(failing, tmp_path):
    export.write_csv(failing.sel(rho=0.1), tmp_path / "a.csv")
    cells = [[row[name] for name in ("switched", "n_jumps", "scar", "status")] for row in rows_of(tmp_path / "a.csv")]
    assert cells[0] == ["", "", "", "load_not_finite"]
    assert cells[1][:2] == ["True", "1"]


def test_csv_has_a_row_for_a_point_and_a_column_for_each_mark(marks, tmp_path):
    export.write_csv(marks.sel(c=0, S_max=0.5), tmp_path / "a.csv")
    (row,) = rows_of(tmp_path / "a.csv")
    assert (row["regime_m"], row["regime_h"]) == ("unmarked", "locked_in")


def test_csv_text_is_never_a_formula_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", " @a", "-b", "a;+c", "x,y"]
    cube = cube_of({"q0": xr.DataArray([-0.15] * 5, coords={"=line": names})})
    export.write_csv(cube, tmp_path / "a.csv")
    rows = rows_of(tmp_path / "a.csv")
    assert [row["'=line"] for row in rows] == ["'=1+1", "' @a", "'-b", "a;'+c", "x,y"]
    assert rows[0]["q0"] == "-0.15"


def test_netcdf_keeps_the_values_and_the_study(store):
    run("export a.zarr --at rho=0.1 -o a.nc")
    back = xr.load_dataset("a.nc", engine="scipy")
    xr.testing.assert_equal(back, store.sel(rho=0.1))
    assert (back.regime.dtype, back.switched.dtype, back.title) == (np.int8, bool, "ρ")
    assert back.rie.trajectory(k=1, solution="energetic").q[-1] == pytest.approx(0.25)
    run("export a.zarr --var scar -o b.nc")
    assert set(xr.load_dataset("b.nc", engine="scipy")) == {"scar", "status"}


@pytest.mark.parametrize(
    ("options", "start"),
    [
        ("-o a.png", b"\x89PNG"),
        ("--x k --y rho --var scar --at solution=balanced_viscosity -o a.PDF", b"%PDF"),
        ("--at solution=energetic --at k=1 --at rho=0.1 -o a.svg", b"<?xml"),
    ],
)
def test_plot_writes_the_format_that_the_name_asks_for(store, tmp_path, options, start):
    run(f"plot a.zarr {options}")
    assert (tmp_path / options.split()[-1]).read_bytes().startswith(start)


@pytest.mark.parametrize(("command", "name"), [("plot", "mine.png"), ("export", "mine.csv")])
def test_a_file_is_replaced_only_when_asked_and_only_by_a_whole_one(store, tmp_path, command, name):
    mine = tmp_path / name
    mine.write_text("mine")
    with pytest.raises(rie.StudyError, match="--overwrite"):
        run(f"{command} a.zarr -o {name}")
    (chunk,) = (path for path in (tmp_path / "a.zarr/regime/c").rglob("*") if path.is_file())
    sound = chunk.read_bytes()
    chunk.write_bytes(sound[:-1] + bytes([sound[-1] ^ 1]))
    with pytest.raises(rie.RunError, match="damaged"):
        run(f"{command} a.zarr -o {name} --overwrite")
    assert mine.read_text() == "mine"
    chunk.write_bytes(sound)
    run(f"{command} a.zarr -o {name} --overwrite")
    assert mine.read_bytes() != b"mine"
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr", name}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("export a.zarr -o a.xlsx", ".csv, .nc"),
        ("export a.zarr -o a.zarr --overwrite", "is a folder"),
        ("export a.zarr -o no/a.csv", "Cannot write"),
        ("export a.zarr --at rh=0.1 -o a.csv", "Did you mean 'rho'"),
        ("plot b.zarr -o a.png", "nothing there"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(store, tmp_path, line, message):
    with pytest.raises(rie.StudyError, match=message):
        run(line)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


@pytest.mark.parametrize("write", export.WRITERS.values())
def test_a_huge_export_is_refused_before_anything_is_loaded(write, tmp_path):
    study = rie.Study("quadratic", parameters={"rho": span(0, 1, 10**4), "k": span(1, 2, 10**4)})
    with pytest.raises(rie.StudyError, match="--at rho="):
        write(rie.sweep(study, lazy=True), tmp_path / "a")


def test_the_accessor_loads_neither_matplotlib_nor_numba():
    code = "import sys, rie_fast, xarray; xarray.Dataset().rie; print({'matplotlib', 'numba'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
