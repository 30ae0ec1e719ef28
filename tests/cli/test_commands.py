"""The commands: what they print and leave, and their exit codes."""

import json
import re
import time

import pytest

import rie_fast as rie
from tests.storage.support import SMALL, command, python, stamps, study_file

LOADED = """
import atexit, runpy, sys
heavy = {"numba", "xarray", "zarr", "dask", "dask.array", "pandas", "matplotlib", "distributed"}
atexit.register(lambda: print(*sorted(heavy & set(sys.modules)), file=sys.stderr))
runpy.run_module("rie_fast", run_name="__main__")
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study_file(tmp_path)
    return tmp_path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_new_run_info_and_verify(folder):
    assert command("new").code == 0
    run = command("run", "study.toml", points=None)
    assert run.code == 0
    assert "100%" in run.err
    assert re.search(r"study\.zarr: 36,000 points.*locked_in.*ok +36,000.*study\.png", run.out, re.DOTALL)
    assert re.search(r"reversible +11,940 .*Switched.*: all\n", run.out)
    assert (folder / "study.png").read_bytes().startswith(b"\x89PNG")
    assert "is complete" in command("info", "study.zarr").out
    facts = json.loads(command("info", "study.zarr", "--json").out)
    assert facts["axes"] == {"rho": 120, "S_max": 100, "k": 3}
    assert facts["regime"]["locked_in"] == (rie.open_cube("study.zarr").regime == 3).sum()
    assert "all agree" in command("verify", "study.zarr").out


def test_set_changes_parameters_and_keys(folder):
    changes = ["rho=.2", "S_max=5", "steps=exact", "solution=balanced_viscosity", "rho_down=2*rho"]
    assert command("run", "scan.toml", "-o", "out/rho_0.2", *(f"--set={change}" for change in changes)).code == 0
    assert float(rie.open_cube("out/rho_0.2").ell_jump) == pytest.approx(0.35)
    assert names(folder / "out") == ["rho_0.2", "rho_0.2.png"]


def test_failed_points_exit_with_1_and_the_others_finish():
    for _ in ("run", "resume"):
        run = command("run", "scan.toml", "--no-plot", "--set", "S_max=[1, -1000]")
        assert run.code == 1
        assert re.search(r"ok +7 .*load_not_finite +7 ", run.out, re.DOTALL)
        assert "7 points failed" in run.err
    assert command("verify", "scan.zarr").code == 0


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run absent.toml", "absent.toml"),
        ("run .", "folder"),
        ("run broken.toml", "line 7"),
        ("run scan.toml --set rho_dwn=1", "Did you mean 'rho_down'"),
        ("run scan.toml --set rho", "NAME=VALUE"),
        ("run scan.toml --set rho=nan", "NaN"),
        ("run scan.toml --set rho={start=0,stop=1,num=1e12}", "num"),
        ("run scan.toml --workers 0", "workers"),
        ("run scan.toml --workers two", "--workers"),
        ("run scan.toml -o scan.toml --overwrite", "not a rie-fast cube"),
        ("run scan.toml -o . --dry-run", "not a rie-fast cube"),
        ("run scan.toml --resume", "--resume"),
        ("new scan.toml", "exists already"),
        ("info absent.zarr", "nothing there"),
        ("info scan.toml", "no rie-fast cube"),
        ("verify .", "no rie-fast cube"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(folder, arguments, words):
    study_file(folder, SMALL + "k = = 1\n", "broken.toml")
    before = stamps(folder), names(folder)
    outcome = command(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert words in outcome.err
    assert (stamps(folder), names(folder)) == before


def test_a_store_that_cannot_be_made_exits_with_1():
    outcome = command("run", "scan.toml", "-o", "scan.toml/scan.zarr")
    assert outcome.code == 1
    assert outcome.err.startswith("error: Cannot use scan.toml/scan.zarr")


def test_a_picture_that_cannot_be_written_costs_no_cube(folder):
    (folder / "scan.png").mkdir()
    outcome = command("run", "scan.toml", "--set=rho=0.1", "--set=S_max=1")
    assert outcome.code == 1
    assert "The cube is complete, but scan.png cannot be written" in outcome.err


def test_a_dry_run_foretells_the_run_and_writes_nothing(folder):
    options = ("run", "scan.toml", "--set", "rho={start=0.001,stop=0.6,num=4000}", "--no-plot")
    dry = command(*options, "--dry-run", points=5000)
    assert names(folder) == ["scan.toml"]
    assert re.search(r"Points: +20,000\nBlocks: +(\d+) .* 0 done\n.*\nTime: +about [\d.]+ s", dry.out)
    blocks = re.search(r"Blocks: +(\d+)", dry.out)[1]
    assert f"({blocks} blocks computed" in command(*options, points=5000).out
    written = sum(path.stat().st_size for path in (folder / "scan.zarr").rglob("*") if path.is_file())
    assert 0.5 < float(re.search(r"about ([\d.]+) kB", dry.out)[1]) * 1e3 / written < 2
    assert f"{blocks} done" in command(*options, "--dry-run").out
    assert command(*options, "--dry-run", "--set", "k=2").code == 2


def test_a_dry_run_of_1e11_points_takes_seconds():
    command("run", "scan.toml", "--dry-run")  # loads the kernels
    axes = [f"--set={name}={{start=0.1,stop=2,num=1000}}" for name in ("rho", "k", "S_max")]
    began = time.process_time()
    dry = command("run", "scan.toml", *axes, "--set=a={start=0,stop=1,num=100}", "--dry-run", points=None)
    assert time.process_time() - began < 10
    assert "100,000,000,000" in dry.out
    assert "(5.1 TB before compression)" in dry.out


@pytest.mark.parametrize(
    ("arguments", "loaded"),
    [("--help", ""), ("run scan.toml --set rho=0.1 --set S_max=1 --no-plot", "dask numba")],
)
def test_a_command_imports_only_what_it_needs(folder, arguments, loaded):
    with python("-c", LOADED, *arguments.split(), cwd=folder) as process:
        err = process.communicate(timeout=120)[1]
    assert (process.returncode, err.split("\n")[-2]) == (0, loaded)
