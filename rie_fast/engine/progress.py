"""The progress bar."""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def progress_bar(points: int, shown: bool) -> Any:
    """A tqdm bar on stderr, or a widget in a notebook. In a log file it is redrawn only now and then."""
    from tqdm import tqdm

    notebook = "ipykernel" in sys.modules
    make: Any = tqdm
    if shown and notebook and find_spec("ipywidgets"):
        make = import_module("tqdm.auto").tqdm
    live = notebook or sys.stderr.isatty()
    return make(
        total=points, unit=" points", unit_scale=True, smoothing=0.1, mininterval=0.1 if live else 10,
        maxinterval=60, disable=not shown,
    )  # fmt: skip
