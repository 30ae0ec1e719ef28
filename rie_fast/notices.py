"""What is said on stderr to a person who is waiting. It may be missing, closed or full, and the run goes on."""

import sys
from contextlib import suppress

COMPILING = "Compiling, which is cached for next time"


def in_notebook() -> bool:
    return "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython() is not None


def watched() -> bool:
    """Whether stderr is a terminal or a notebook, rather than a log."""
    try:
        return sys.stderr is not None and (in_notebook() or sys.stderr.isatty())
    except (AttributeError, ValueError):  # a program's own stand-in, or a closed file
        return False


def say(text: str) -> None:
    with suppress(AttributeError, ValueError, OSError):
        sys.stderr.write(text)
        sys.stderr.flush()


def say_compiling(busy: bool) -> None:
    """A line that stays for as long as it is true."""
    if watched():
        say(f"{COMPILING}..." if busy else f"\r{' ' * (len(COMPILING) + 3)}\r")
