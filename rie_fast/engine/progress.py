"""The progress bar."""

import sys
from importlib.util import find_spec
from typing import Any


def progress_bar(points: int, shown: bool) -> Any:
    """A tqdm bar on stderr, or a widget in a notebook. In a log file it is redrawn only now and then."""
    from tqdm import tqdm

    notebook = "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython() is not None
    make = _widget_bar() if shown and notebook and find_spec("ipywidgets") else tqdm
    live = notebook or sys.stderr.isatty()
    return make(
        total=points, unit=" points", unit_scale=True, smoothing=0.1, mininterval=0.1 if live else 10,
        maxinterval=60, disable=not shown,
    )  # fmt: skip


def _widget_bar() -> Any:
    from tqdm.notebook import tqdm

    class Bar(tqdm):
        def display(self, *args: Any, **kwargs: Any) -> None:
            """A resumed run lowers `total`, which tqdm's own widget would not follow."""
            widget = self.container.children[1]
            widget.max = self.total or 1
            super().display(*args, **kwargs)
            if not self.total:
                widget.value = 1

    return Bar
