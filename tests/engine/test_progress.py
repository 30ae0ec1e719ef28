"""Saying that the time goes into compiling."""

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


@pytest.mark.parametrize(("stream", "said"), [(Terminal, True), (io.StringIO, False)])
def test_a_terminal_is_told_even_without_a_bar(monkeypatch, stream, said):
    rie.simulate(rie.Study("quadratic"))
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(batched, "digest", lambda *parts: cache.digest(parts, time.time_ns()))  # never seen before
    rie.simulate(rie.Study("quadratic", response=f"log2(1 + S)^{3 + said}"))
    assert (COMPILING in sys.stderr.getvalue()) == said
    assert sys.stderr.getvalue().endswith("\r") == said  # and the line is wiped


def test_the_time_left_is_not_estimated_from_compiling(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    now = [0.0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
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
