"""What the tests of stores, clusters and commands share."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import rie_fast as rie
from rie_fast.cli import main
from rie_fast.engine import fill, plan

REPOSITORY = Path(__file__).parents[2]

SMALL = """
landscape = "double_well"
steps = 200
[parameters]
rho = { start = 0.05, stop = 0.65, num = 7 }
S_max = [0.5, 1, 2, 3, 5]
"""
# Viscous points take every step, so these few make a dozen blocks in any process.
SLOW = """
landscape = "double_well"
steps = 240000
[parameters]
rho = { start = 0.01, stop = 0.6, num = 119 }
k = { start = 0.5, stop = 2, num = 41 }
epsilon = 0.01
"""


def study_file(folder, text=SMALL, name="scan.toml"):
    (folder / name).write_text(text)
    return folder / name


def small(**changes):
    parameters = {"rho": {"start": 0.05, "stop": 0.65, "num": 7}, "S_max": [0.5, 1, 2, 3, 5]}
    return rie.Study("double_well", steps=200, parameters=parameters).replace(**changes)


def blocks_of(points):
    """Cut grids this finely, in this process. At 12, `small` has 2 × 2 blocks, with ragged edges."""
    return mock.patch.object(plan, "_MOST_POINTS", points)


def sweep(study, store=None, points=12, **options):
    with blocks_of(points):
        return rie.sweep(study, store, progress=False, **options)


def counting(module=fill):
    return mock.patch.object(module, "compute_block", wraps=module.compute_block)


def files(store):
    return {path.relative_to(store).as_posix(): path.read_bytes() for path in store.rglob("*") if path.is_file()}


def stamps(store):
    """What changes when a file is written again, even with the same bytes."""
    return {key: ((store / key).stat().st_ino, (store / key).stat().st_mtime_ns) for key in files(store)}


def done_blocks(store):
    keys = (path.relative_to(store / "status") for path in (store / "status" / "c").rglob("*") if path.is_file())
    return {key.as_posix() for key in keys if not key.suffix}


def flip(path, at=None):
    data = bytearray(path.read_bytes())
    data[len(data) // 2 if at is None else at] ^= 1
    path.write_bytes(data)


def assert_same(cube, other):
    """Bit for bit."""
    cube, other = cube.compute(), other.compute()
    assert cube.equals(other)
    for name in cube.data_vars:
        assert cube[name].dtype == other[name].dtype
        assert cube[name].values.tobytes() == other[name].values.tobytes(), name


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def command(*arguments, points=12):
    """Run `rie` in this process. An error that would show a traceback fails the test."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        mock.patch.object(sys, "argv", ["rie", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        warnings.catch_warnings(),
        blocks_of(points or plan._MOST_POINTS),
    ):
        try:
            main()
        except SystemExit as end:
            return Outcome(end.code or 0, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    raise AssertionError("the command did not exit")


@contextlib.contextmanager
def python(*arguments, cwd, output=subprocess.PIPE):
    """A real process, which does not outlive the test."""
    environment = os.environ | {"PYTHONPATH": str(REPOSITORY)}
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], cwd=cwd, env=environment, stdout=output, stderr=output, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
