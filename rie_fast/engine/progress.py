"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from typing import Any

from rie_fast.kernels.lowlevel.compiling import watching
from rie_fast.notices import COMPILING, in_notebook, watched

_STARTING = "Starting the workers, which may have to compile"


@contextmanager
def progress_bar(points: int, shown: bool, remote: bool = False) -> Iterator[Callable[..., None]]:
    """A tqdm bar on stderr, or a widget in a notebook. In a log file it is redrawn only now and then.

    It gives a function that takes the points just computed, and those that were found to be done already. Time spent
    compiling does not count towards the time left, and nor does the first block, which loads the kernels.
    """
    from tqdm import tqdm

    shown = shown and sys.stderr is not None
    make = _widget_bar() if shown and in_notebook() and find_spec("ipywidgets") else tqdm
    options = {"unit": " points", "unit_scale": True, "smoothing": 0.1, "maxinterval": 60, "disable": not shown}
    with make(total=points, desc=_STARTING if remote else "", mininterval=0.1 if watched() else 10, **options) as bar:

        def pause(waiting: bool) -> None:
            if not waiting:
                bar.unpause()
            bar.set_description_str(COMPILING if waiting else "", refresh=waiting or watched())

        def advance(computed: int, kept: int = 0) -> None:
            bar.total -= kept  # work that is not done again must not flatter the rate
            if shown and computed and not bar.n:
                bar.n = bar.last_print_n = computed
                pause(False)
            else:
                bar.update(computed)

        with watching(pause) if shown else nullcontext():
            yield advance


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
