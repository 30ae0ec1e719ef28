"""Real processes that are killed, stopped, or started twice."""

import signal
import time

import psutil
import pytest

import rie_fast as rie
from tests.storage.support import SLOW, command, done_blocks, files, python, stamps, study_file, wait_for

# `rie run`, unchanged, but for a signal to itself just before the nth such event on a path with this text.
SIGNALLED = """
import itertools, os, runpy, sys
number, kind, text, nth = sys.argv[1:5]
del sys.argv[1:5]
seen = itertools.count(1)
def hook(event, arguments):
    if event == kind and any(text in str(part) for part in arguments[:2]) and next(seen) == int(nth):
        os.kill(os.getpid(), int(number))
sys.addaudithook(hook)
runpy.run_module("rie_fast", run_name="__main__")
"""
RUN = ("run", "scan.toml", "--no-plot")
LONG = SLOW.replace("num = 119", "num = 119000").replace("40000", "4000")


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    rie.sweep(rie.Study.from_file(study_file(folder, SLOW)), folder / "scan.zarr", progress=False)
    assert len(done_blocks(folder / "scan.zarr")) >= 8
    return folder / "scan.zarr"


def resume(folder, undisturbed, *options):
    """Finish the cube, and return how many blocks were done before."""
    store = folder / "scan.zarr"
    done, total = done_blocks(store), len(done_blocks(undisturbed))
    before = {key: stamp for key, stamp in stamps(store).items() if key.partition("/")[2] in done}
    outcome = command("run", folder / "scan.toml", "-o", store, "--no-plot", "--workers", 3, *options, points=None)
    assert outcome.code == 0, outcome.err
    assert files(store) == files(undisturbed)
    assert f"({total - len(done)} block" in outcome.out
    assert before.items() <= stamps(store).items()
    return len(done)


@pytest.mark.parametrize(
    ("event", "text", "nth", "done"),
    [
        pytest.param("open", ".partial", 1, 0, id="an empty folder"),
        pytest.param("os.link", "zarr.json", 1, 0, id="a draft of the root file"),
        pytest.param("os.rename", "status/zarr.json", 1, 0, id="some of the metadata"),
        pytest.param("os.rename", "scar/c/", 3, 2, id="in a block"),
        pytest.param("os.rename", "status/c/", 7, 6, id="all of a block but its status"),
    ],
)
def test_a_killed_run_resumes_to_the_same_bytes(tmp_path, undisturbed, event, text, nth, done):
    study_file(tmp_path, SLOW)
    with python("-c", SIGNALLED, int(signal.SIGKILL), event, text, nth, *RUN, "--workers", 1, cwd=tmp_path) as run:
        assert run.wait(120) == -signal.SIGKILL
    assert resume(tmp_path, undisturbed) == done


def test_a_run_that_is_killed_as_it_overwrites_leaves_no_mixture(tmp_path, undisturbed):
    other = rie.Study.from_file(study_file(tmp_path, SLOW), parameters={"epsilon": 0.02})
    rie.sweep(other, tmp_path / "scan.zarr", progress=False)
    with python("-c", SIGNALLED, 9, "shutil.rmtree", "q_res", 1, *RUN, "--overwrite", cwd=tmp_path) as run:
        assert run.wait(120) == -signal.SIGKILL
    with pytest.warns(rie.PartialCubeWarning):
        assert not rie.open_cube(tmp_path / "scan.zarr").status.any()
    assert resume(tmp_path, undisturbed, "--overwrite") == 0


def test_a_second_run_is_refused_until_the_first_is_killed(tmp_path, undisturbed):
    file, store = study_file(tmp_path, SLOW), tmp_path / "scan.zarr"
    with python("-c", SIGNALLED, int(signal.SIGSTOP), "os.rename", "scar/c/", 5, *RUN, cwd=tmp_path) as first:
        wait_for(lambda: psutil.Process(first.pid).status() == psutil.STATUS_STOPPED)
        before = stamps(store)
        for options in ([], ["--overwrite"]):
            second = command("run", file, "-o", store, "--no-plot", *options)
            assert (second.code, "Another run is writing" in second.err) == (1, True)
        assert stamps(store) == before
    assert resume(tmp_path, undisturbed) > 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("caller", ["command", "python"])
def test_a_signal_stops_a_run_and_says_how_to_go_on(tmp_path, undisturbed, number, caller):
    study_file(tmp_path, LONG)
    script = (
        "import signal, rie_fast as rie; signal.signal(2, signal.default_int_handler); "
        "rie.sweep(rie.Study.from_file('scan.toml'), 'scan.zarr')"
    )
    with python(*(("-m", "rie_fast", *RUN) if caller == "command" else ("-c", script)), cwd=tmp_path) as run:
        wait_for(lambda: done_blocks(tmp_path / "scan.zarr"))
        began = time.monotonic()
        run.send_signal(number)
        err = run.communicate(timeout=60)[1]
    assert time.monotonic() - began < 10
    assert run.returncode == (128 + number if caller == "command" else -number)
    assert "Finished blocks are kept" in err
    assert "to resume" in err
    assert caller == "python" or "Traceback" not in err
    with pytest.warns(rie.PartialCubeWarning):
        assert 0 < rie.open_cube(tmp_path / "scan.zarr").status.mean() < 1


def test_a_sweep_leaves_the_signal_handlers_as_they_were(tmp_path):
    for handler in (lambda *_: None, signal.SIG_DFL):
        original = signal.signal(signal.SIGTERM, handler)
        rie.sweep(rie.Study("double_well"), tmp_path / "one.zarr", progress=False)
        assert signal.signal(signal.SIGTERM, original) is handler
