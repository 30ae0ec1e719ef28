"""Measurements that need processes of their own."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.grids import TINY

ROOT = Path(__file__).parent.parent
SIDES = {"1e7": (3, 3, 3, 3) if TINY else (56, 56, 57, 56), "1e8": (3, 3, 3, 3) if TINY else (100, 100, 100, 100)}

_MEASURED = """
import resource, sys, time
from benchmarks.grids import dosed, grid, population, sweep, ten_times

how = dict(store=sys.argv[1], workers=2, overwrite=True)
sweep({first}, **how)
study = {study}
{before}
began = time.perf_counter()
{timed}
seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
try:  # Linux carries the parent's peak over into ru_maxrss
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
except OSError:
    pass
print(study.size, seconds, peak)
"""


def python(*args: str, **how) -> str:
    return subprocess.run([sys.executable, *args], check=True, capture_output=True, text=True, **how).stdout


def _measured(first: str, study: str, store: Path, then: str = "") -> tuple[float, ...]:
    """(points, seconds, peak bytes of memory) of a sweep to Zarr on two threads, in a new process.

    With code to run `then`, the seconds are those of that code.
    """
    run = "cube = sweep(study, **how)"
    script = _MEASURED.format(first=first, study=study, before=run if then else "", timed=then or run)
    return tuple(map(float, python("-c", script, str(store), cwd=ROOT).split()))


def reduced(store: Path) -> tuple[float, ...]:
    study = f'grid("double_well", {SIDES["1e8"]}, steps="exact", outputs=["scar"])'
    return _measured('grid("double_well", (2, 2, 2, 2))', study, store, 'cube.rie.sensitivity("scar")')


def to_zarr(size: str, store: Path) -> tuple[float, ...]:
    return _measured('grid("double_well", (2, 2, 2, 2))', f'grid("double_well", {SIDES[size]})', store)


def many_cells(cells: int, store: Path) -> tuple[float, ...]:
    """A thousand points, each with ten times and so many cells that differ in two parameters."""
    study = 'population(ten_times(dosed()), {}, ("rho", "k"))'
    return _measured(study.format(8), study.format(cells), store)


def run_one_point(folder: Path, landscape: str = "double_well", **how) -> None:
    (folder / "point.toml").write_text(f'landscape = "{landscape}"')
    python("-m", "rie_fast", "run", "point.toml", "--no-plot", "--overwrite", cwd=folder, **how)


@contextmanager
def cluster() -> Iterator:
    """A client of two worker processes on loopback."""
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "protocol": "tcp", "processes": not TINY}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**options) as local, Client(local, set_as_default=False) as client:
        yield client
