"""The shape of blocks."""

import math
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

import rie_fast as rie
from rie_fast.engine.plan import memory_blocks, store_blocks

NAMES = ("rho", "k", "a", "S_max", "lam", "ell_inf")


def grid(shape, **keys):
    axes = {name: {"start": 0.1, "stop": 1, "num": n} if n > 1 else [1] for name, n in zip(NAMES, shape, strict=False)}
    return rie.Study("double_well", parameters=axes).replace(**keys)


@pytest.mark.parametrize(
    "shape",
    [
        (100, 100, 100, 100),
        (1000, 10, 10, 1000),
        (2000, 9, 3, 2000),
        (4000, 5, 3, 1700),
        (3000, 4, 3, 3000),
        (5000, 2, 5, 2000),
        (100_000, 10, 10, 10),
        (40, 40, 40, 40, 40),
        (1000, 1000, 1000, 100),
    ],
)
def test_any_plane_of_a_large_cube_reads_at_most_a_tenth(shape):
    sizes = store_blocks(grid(shape))
    for across in combinations(range(len(shape)), len(shape) - 2):
        assert math.prod(sizes[d] / shape[d] for d in across) <= 0.1
    assert 2**15 <= math.prod(sizes) <= 2**18


@given(st.lists(st.sampled_from([1, 2, 3, 7, 30, 101]), max_size=6), st.sampled_from([0, 0.01]))
def test_blocks_fit_the_grid_and_the_memory(shape, epsilon):
    study = grid(shape, parameters={"epsilon": epsilon})
    for sizes in (store_blocks(study), memory_blocks(study, 1), memory_blocks(study, None)):
        assert all(1 <= size <= length for size, length in zip(sizes, shape, strict=True))
        assert math.prod(sizes) <= 2**21


def test_slow_points_make_small_blocks():
    """A block is what an interruption loses."""
    slow = grid((1000, 1000), steps=10**6, parameters={"epsilon": 0.01})
    assert math.prod(store_blocks(slow)) * 10**6 <= 1e10
