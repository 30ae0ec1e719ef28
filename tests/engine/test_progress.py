"""The progress bar and the notice of compiling, on a terminal, in a log, and with nowhere to go."""

import errno
import io
import re
import sys
import time

import pytest

import rie_fast as rie
from rie_fast.engine.progress import progress_bar
from rie_fast.formulas import batched, cache
from rie_fast.kernels.lowlevel.compiling import compiling
from rie_fast.notices import COMPILING


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def now(monkeypatch):
    """The bar's clock, which stands still until a test moves it."""
    now = [0.0]
    for clock in ("tqdm.std.time", "rie_fast.engine.progress.time"):
        monkeypatch.setattr(clock, lambda: now[0])
    return now


@pytest.mark.parametrize(("stream", "said"), [(Terminal, True), (io.StringIO, False)])
def test_a_terminal_is_told_even_without_a_bar(monkeypatch, stream, said):
    rie.simulate(rie.Study("quadratic"))
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(batched, "digest", lambda *parts: cache.digest(parts, time.time_ns()))  # never seen before
    rie.simulate(rie.Study("quadratic", response=f"log2(1 + S)^{3 + said}"))
    assert (COMPILING in sys.stderr.getvalue()) == said
    assert sys.stderr.getvalue().endswith("\r") == said  # and the line is wiped


def test_the_time_left_is_not_estimated_from_compiling(monkeypatch, now):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with progress_bar(100, True) as advance:
        with compiling():
            assert COMPILING in sys.stderr.getvalue()
            now[0] += 600
        now[0] += 30
        advance(10)  # the first block loads the kernels
        now[0] += 1
        advance(10)
        last = sys.stderr.getvalue().split("\r")[-1]
    assert COMPILING not in last
    assert re.search(r"\[00:01<00:08", last), last


def test_a_log_gets_whole_lines_and_few_of_them(monkeypatch, now):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with progress_bar(100, True) as advance:
        for _ in range(100):
            with compiling():
                now[0] += 5
            now[0] += 1
            advance(1)
    log = sys.stderr.getvalue()
    assert "\r" not in log
    assert log.count(COMPILING) == 1
    assert 5 <= log.count("\n") <= 15
    assert log.splitlines()[-1].startswith("100% 100/100 [01:39<")


class Full(io.StringIO):
    def write(self, text):
        raise OSError(errno.ENOSPC, "No space left on device")


class Bare:
    """As programs put in to catch the output."""

    def write(self, text):
        pass


def closed():
    (stream := io.StringIO()).close()
    return stream


@pytest.mark.parametrize("stream", [lambda: None, closed, Full, Bare], ids=["none", "closed", "full", "bare"])
def test_a_sweep_needs_no_working_stderr(monkeypatch, tmp_path, stream):
    study = rie.Study("double_well", parameters={"rho": [0.1, 0.2]})
    monkeypatch.setattr(sys, "stderr", stream())
    with compiling():
        for store in (None, tmp_path / "scan.zarr"):
            assert rie.sweep(study, store).ell_jump.values == pytest.approx([0.1, 0.2])
