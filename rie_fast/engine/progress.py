"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from time import time
from typing import Any

from rie_fast.kernels.lowlevel.compiling import watching
from rie_fast.notices import COMPILING, in_notebook, say, watched

_STARTING = "Starting the workers, which may have to compile"
_REDRAW_SECONDS, _LOG_SECONDS = 0.1, 10  # the least time between two states of the bar: on a screen, and in a log


@contextmanager
def progress_bar(points: int, shown: bool, remote: bool = False, unit: str = "points") -> Iterator[Callable[..., None]]:
    """A tqdm bar on stderr, or a widget in a notebook. A log file gets a plain line now and then.

    It gives a function that takes the points just computed, and those that were found to be done already. Time spent
    compiling does not count towards the time left, and nor does the first block, which loads the kernels.
    """
    from tqdm import tqdm

    live = watched()
    make = _widget_bar() if shown and in_notebook() and find_spec("ipywidgets") else tqdm
    options = {"unit": f" {unit.strip()}", "unit_scale": unit == "points", "smoothing": 0.1, "maxinterval": 60}
    options["disable"] = not shown
    options |= {"mininterval": _REDRAW_SECONDS} if live else {"mininterval": _LOG_SECONDS, "ncols": 0, "file": _Log()}
    with make(total=points, desc=_STARTING if remote else "", **options) as bar:
        paused: float | None = None  # when compiling last began

        def pause(waiting: bool) -> None:
            nonlocal paused
            news = waiting and paused is None
            if waiting:
                paused = time()
            elif paused is not None:  # `unpause` would drop all the time since the bar was last drawn
                lost = time() - paused
                bar.start_t, bar.last_print_t = bar.start_t + lost, bar.last_print_t + lost
            bar.set_description_str(COMPILING if waiting else "", refresh=live or news)

        def advance(computed: int, kept: int = 0) -> None:
            bar.total -= kept  # work that is not done again must not flatter the rate
            if shown and computed and not bar.n:
                bar.n = bar.last_print_n = bar.initial = computed
                bar.start_t = bar.last_print_t = time()
                bar.set_description_str("", refresh=live)
            else:
                bar.update(computed)

        with watching(pause) if shown else nullcontext():
            yield advance


class _Log:
    """Takes what tqdm would draw over and over on one line, and gives each new state a line of its own."""

    _last = ""

    def write(self, text: str) -> None:
        if (line := text.strip()) and line != self._last:
            self._last = line
            say(f"{line}\n")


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
