"""Say how to go on when a Python program's run is stopped."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def advising(advice: str) -> Iterator[None]:
    """Ctrl-C and SIGTERM act as they would have, and give `advice`. A handler of the program's own stays."""

    def terminate(number: int, _: Any) -> None:
        try:
            if sys.__stderr__ is not None:  # otherwise descriptor 2 may be any file that was opened since
                os.write(2, f"\nStopped. {advice}\n".encode(errors="replace"))
        finally:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    free = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if free:
        signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except KeyboardInterrupt as interrupt:
        interrupt.add_note(advice)
        raise
    finally:
        if free:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
