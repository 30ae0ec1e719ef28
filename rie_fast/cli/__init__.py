"""The `rie` command. Each command imports what it needs when it runs, so that `rie --help` is quick."""

import atexit
import gc
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

import rie_fast
from rie_fast.cli import check, figures, fit, new, planning, run
from rie_fast.errors import RunError, StudyError

app = typer.Typer(
    name="rie",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    new.new,
    run.run,
    fit.fit,
    planning.design,
    planning.suggest,
    check.info,
    check.verify,
    figures.plot,
    figures.export,
):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rie-fast {rie_fast.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Parameter studies of rate-independent epigenetics. Start with `rie new`, then `rie run study.toml`."""


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _stop(number: int, _: Any) -> None:
    """Leave at once, even in the middle of a block: a store's files appear whole or not at all."""
    advice = " Finished blocks are kept: run the same command again to resume." if "run" in sys.argv[1:2] else ""
    if advice and "--overwrite" in sys.argv:
        advice += " Leave out --overwrite, or it starts afresh."
    os.write(2, f"\nStopped.{advice}\n".encode())
    os._exit(128 + number)


def main() -> None:
    atexit.register(gc.freeze)  # collecting all of Numba's objects on the way out is a tenth of a short run
    warnings.showwarning = _show_warning
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    sys.stdout, sys.stderr = (s or open(os.devnull, "w") for s in (sys.stdout, sys.stderr))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app(prog_name="rie", windows_expand_args=False)  # a pattern such as "plate_*.csv" is ours to expand
    except (StudyError, RunError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory. Use fewer workers or steps.'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, StudyError) else 1)
