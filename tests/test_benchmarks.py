"""Each benchmark runs once at a tiny size, and each peer that is installed agrees with us. Nothing is timed."""

import itertools
import math
import os

import numpy as np
import pytest

os.environ["RIE_BENCH_TINY"] = "1"

from benchmarks import compare, compare_adaptive, timing
from benchmarks import suite as asv_suite

PREFIXES = ("time_", "peakmem_", "track_")


def asv_cases():
    for suite in (value for value in vars(asv_suite).values() if isinstance(value, type)):
        if names := [name for name in dir(suite) if name.startswith(PREFIXES)]:
            params = getattr(suite, "params", ())
            axes = params if not params or isinstance(params[0], list | tuple) else [params]
            for values in itertools.product(*axes):
                yield pytest.param(suite, names, values, id="-".join(map(str, (suite.__name__, *values))))


@pytest.mark.parametrize(("suite", "names", "values"), list(asv_cases()))
def test_asv_benchmarks_run(suite, names, values):
    benchmark = suite()
    getattr(benchmark, "setup", lambda *_: None)(*values)
    try:
        for name in names:
            result = getattr(benchmark, name)(*values)
            assert result > 0 if name.startswith("track_") else result is None
    finally:
        getattr(benchmark, "teardown", lambda *_: None)(*values)


@pytest.mark.parametrize("section", compare.SECTIONS, ids=lambda s: s.__name__)
def test_comparisons_run_and_their_peers_agree(section):
    if section in compare_adaptive.SECTIONS:
        pytest.importorskip("diffrax")
    rows = list(section())
    assert rows
    assert all(0 < row.value < math.inf and str(row).count("|") == 6 for row in rows)


def test_a_peer_that_disagrees_is_not_timed():
    with pytest.raises(AssertionError, match="scar"):
        timing.check_equal({"scar": np.ones(2)}, {"scar": np.array([1, 1 + 1e-8])}, "a peer")
