"""Sweeps in memory and lazy ones, and the limits on size."""

import time
import tracemalloc

import numpy as np
import pytest

import rie_fast as rie
from rie_fast.engine import execute, memory
from tests.storage.support import assert_same, counting, small, sweep


def grid(*lengths, **keys):
    names = ("rho", "k", "a", "S_max")
    axes = {name: {"start": 0.1, "stop": 1, "num": n} for name, n in zip(names, lengths, strict=False)}
    return rie.Study("double_well", parameters=axes, **keys)


def test_a_lazy_cube_computes_only_the_blocks_that_are_asked_for():
    expected = sweep(small())
    with counting(memory) as computed:
        cube = sweep(small(), lazy=True)
        point, peak = cube.sel(rho=0.15, S_max=5), cube.scar.max()
        assert "dask.array" in repr(cube)
        assert computed.call_count == 0
        assert_same(point, expected.sel(rho=0.15, S_max=5))
        assert computed.call_count == 1
        assert float(peak) == expected.scar.max()
        assert computed.call_count == 1 + 4
        cube.load()
        assert computed.call_count == 1 + 4 + 4  # once for all the outputs


def test_a_point_of_a_vast_lazy_cube_costs_one_block():
    sweep(small())  # loads the kernels
    began = time.process_time()
    with counting(memory) as computed:
        point = rie.sweep(grid(1000, 1000, 1000, 100), lazy=True).sel(rho=0.1, k=1, a=0.1, S_max=1)
        assert float(point.q_max) == pytest.approx(0.5 * (1 - np.exp(-1)), abs=1e-12)
    assert computed.call_count == 1
    assert time.process_time() - began < 5


def test_two_lazy_cubes_do_not_share_results():
    stiff = small(parameters={"k": 2})
    assert_same(*(sweep(stiff, lazy=lazy)[["scar"]] - sweep(small(), lazy=lazy)[["scar"]] for lazy in (True, False)))


def test_lazy_cubes_with_different_blocks_do_not_share_them():
    coarse, fine = (sweep(small(), points=points, lazy=True).scar for points in (12, 6))
    assert (coarse == fine).all()


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda _: grid(1e12), "num"),
        (lambda _: grid(10**4, 10**4, 10**4, 10**4), "past the limit"),
        (lambda _: grid(2, steps=10**12), "steps"),
        (lambda _: rie.Study("quadratic", cases={"num": 1e12, "bounds": {"rho": [0, 1]}}), "num"),
        (lambda _: rie.Study("quadratic", parameters={"rho": range(10**12)}), "past the limit"),
        (lambda _: rie.sweep(grid(1000, 1000, 1000, 100)), "store="),
        (
            lambda store: rie.sweep(
                grid(1000, 1000, 1000, 1000, steps=10**7).replace(parameters={"epsilon": 1}), store
            ),
            "blocks are past the limit",
        ),
    ],
)
def test_past_a_limit_the_refusal_is_quick_and_allocates_nothing(tmp_path, attempt, words):
    sweep(small(), tmp_path / "warm.zarr")
    began = time.process_time()
    tracemalloc.start()
    try:
        with pytest.raises(rie.StudyError, match=words):
            attempt(tmp_path / "scan.zarr")
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert time.process_time() - began < 2
    assert not (tmp_path / "scan.zarr").exists()


def test_threads_draw_few_blocks_ahead_and_stop_at_an_error():
    blocks = iter(range(10**9))

    def job(item):
        if item == 7:
            raise rie.RunError("seven")

    with pytest.raises(rie.RunError, match="seven"):
        execute.execute(job, blocks, lambda *_: None, 2, None)
    assert next(blocks) <= 2000


@pytest.mark.parametrize(
    "options",
    [
        {"workers": 0},
        {"workers": 1.5},
        {"lazy": True, "store": "scan.zarr"},
        {"client": "a scheduler's address"},
        {"storage_options": {"anon": True}},
    ],
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(rie.StudyError, match=next(iter(options))):
        rie.sweep(small(), **options)
