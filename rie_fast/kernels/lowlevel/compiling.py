"""Know when this process is compiling, whether through Numba or `native`."""

import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from rie_fast.notices import say_compiling

_LOCK = threading.RLock()
_watchers: list[Callable[[bool], None]] = [say_compiling]
_depth = 0
_collecting = False


def _change(by: int) -> None:
    global _depth, _collecting
    with _LOCK:
        _depth += by
        if _depth == max(by, 0):
            # The compiler makes millions of objects that live on, and looking for garbage takes a tenth of its time.
            if by > 0:
                _collecting = gc.isenabled()
                gc.disable()
            elif _collecting:
                gc.enable()
            _watchers[-1](by > 0)


@contextmanager
def compiling() -> Iterator[None]:
    _change(1)
    try:
        yield
    finally:
        _change(-1)


@contextmanager
def watching(watcher: Callable[[bool], None]) -> Iterator[None]:
    """Call `watcher(True)` when compiling begins, on any thread, and `watcher(False)` when it ends.

    That takes the place of the plain notice.
    """
    with _LOCK:
        _watchers.append(watcher)
    try:
        yield
    finally:
        with _LOCK:
            _watchers.remove(watcher)


class _Listener(event.Listener):
    """Numba sends this event only if its cache has nothing. Other people's functions do not count."""

    def on_start(self, happening: Any) -> None:
        if self._ours(happening):
            _change(1)

    def on_end(self, happening: Any) -> None:
        if self._ours(happening):
            _change(-1)

    @staticmethod
    def _ours(happening: Any) -> bool:
        return str(happening.data["dispatcher"].py_func.__module__).startswith("rie_fast")


event.register("numba:compile", _Listener())
