"""Tell a person who is waiting that the time goes into compiling."""

import sys

COMPILING = "Compiling, which is cached for next time"


def in_notebook() -> bool:
    return "ipykernel" in sys.modules and sys.modules["IPython"].get_ipython() is not None


def watched() -> bool:
    """Whether stderr is a terminal or a notebook, rather than a log."""
    return sys.stderr is not None and (in_notebook() or sys.stderr.isatty())


def say_compiling(busy: bool) -> None:
    """A line that stays for as long as it is true."""
    if watched():
        print(f"{COMPILING}..." if busy else f"\r{' ' * (len(COMPILING) + 3)}\r", end="", file=sys.stderr, flush=True)
