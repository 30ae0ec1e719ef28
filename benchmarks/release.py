"""The first release, in a process of its own, as a peer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import rie_fast
from benchmarks.grids import TINY
from benchmarks.processes import ROOT

RELEASE = "1083c0a"

_SERVER = """
import sys
from benchmarks.grids import STUDIES, THINNED, sweep

studies = {}
for line in sys.stdin:
    name = line.strip()
    sweep(studies.get(name) or studies.setdefault(name, (STUDIES | THINNED)[name]()))
    print(flush=True)
"""


@cache
def _folder() -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", RELEASE, "rie_fast"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def environment(released: bool, **more: str) -> dict[str, str]:
    """For a Python that imports the release, or the rie-fast of this process. A tiny run has only the latter."""
    package = Path(_folder().name) if released and not TINY else Path(rie_fast.__file__).parent.parent
    return os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}", "PYTHONSAFEPATH": "1"} | more


@contextmanager
def released() -> Iterator[Callable[[str], None]]:
    """A function that has the release sweep one of `grids.STUDIES` or `THINNED`, and waits for it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVER], env=environment(True), **pipes) as server:

        def sweep(name: str) -> None:
            print(name, file=server.stdin, flush=True)
            if not server.stdout.readline():
                raise RuntimeError(f"The release failed on {name}.")

        yield sweep
