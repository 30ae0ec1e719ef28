"""A forked child takes neither a store's lock nor Dask's dead threads with it."""

import os

import pytest

from tests.storage.support import python, small, sweep

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

LOCK = """
import os, sys
from rie_fast import RunError
from rie_fast.storage.location import Location

def free():
    try:
        with Location("scan.zarr").lock() as alone:
            return alone
    except RunError:
        return False

(ready, tell), (wait, end) = os.pipe(), os.pipe()
if (run := os.fork()) == 0:
    with Location("scan.zarr").lock():
        if (brief := os.fork()) == 0:
            sys.exit()
        os.waitpid(brief, 0)
        print(free(), flush=True)
        if os.fork() == 0:
            os.close(end)
            os.write(tell, b".")
            os.read(wait, 1)
            os._exit(0)
        os.read(ready, 1)
        if sys.argv[1] == "killed":
            os._exit(1)
    os._exit(0)
os.waitpid(run, 0)
print(free())
"""
POOL = """
import multiprocessing, dask, xarray, rie_fast

def total(_):
    with dask.config.set(num_workers={workers}):
        return float({opener}("scan.zarr").scar.sum())

first = total(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(total, range(2)).get(30) == [first] * 2)
"""


def output_of(*arguments, cwd):
    with python("-c", *arguments, cwd=cwd) as process:
        out, err = process.communicate(timeout=100)
    assert process.returncode == 0, err
    return out.split()


@pytest.mark.parametrize("run", ["ends", "killed"])
def test_the_lock_lasts_as_long_as_the_run_whatever_its_children_do(tmp_path, run):
    assert output_of(LOCK, run, cwd=tmp_path) == ["False", "True"]


@pytest.mark.parametrize(("opener", "workers"), [("rie_fast.open_cube", None), ("xarray.open_zarr", 2)])
def test_a_forked_pool_reads_a_cube_that_its_parent_has_read(tmp_path, opener, workers):
    sweep(small(), tmp_path / "scan.zarr")
    assert output_of(POOL.format(opener=opener, workers=workers), cwd=tmp_path) == ["True"]
