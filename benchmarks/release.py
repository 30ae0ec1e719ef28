"""A release, in a process of its own, as a peer."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import rie_fast
from benchmarks.grids import STUDIES, TINY, sweep
from benchmarks.processes import ROOT

FIRST, SECOND = "1083c0a", "c1034b8"

_SERVER = """
import sys, warnings
from benchmarks.grids import STUDIES, THINNED, sweep

warnings.simplefilter("ignore")
studies = {}
for line in sys.stdin:
    name = line.strip()
    sweep(studies.get(name) or studies.setdefault(name, (STUDIES | THINNED)[name]()))
    print(flush=True)
"""


@cache
def _folder(commit: str) -> tempfile.TemporaryDirectory:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.run(["git", "archive", commit, "rie_fast"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def environment(commit: str | None, **more: str) -> dict[str, str]:
    """For a Python that imports that release, or else the rie-fast of this process. A tiny run has only the latter."""
    package = Path(_folder(commit).name) if commit and not TINY else Path(rie_fast.__file__).parent.parent
    return os.environ | {"PYTHONPATH": f"{package}{os.pathsep}{ROOT}", "PYTHONSAFEPATH": "1"} | more


@contextmanager
def released(commit: str) -> Iterator[Callable[[str], None]]:
    """A function that has the release sweep one of `grids.STUDIES` or `THINNED`, and waits for it."""
    if TINY and commit != FIRST:  # The first shows that the server works, and a process costs seconds.
        yield lambda name: sweep(STUDIES[name]())
        return
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVER], env=environment(commit), **pipes) as server:

        def there(name: str) -> None:
            print(name, file=server.stdin, flush=True)
            if not server.stdout.readline():
                raise RuntimeError(f"Release {commit} failed on {name}.")

        yield there
