"""`rie fit`"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from rie_fast.cli.cluster import check_threads, connected
from rie_fast.cli.options import NoPlot, Scheduler, Workers, with_changes
from rie_fast.cli.outputs import check_targets, picture


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C raise its exception, so that the fit can print what it has. Then stop as the command does."""
    stop = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        if callable(stop):
            stop(signal.SIGINT, None)
        raise
    finally:
        signal.signal(signal.SIGINT, stop)


def fit(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file with a [fit] table.")],
    data: Annotated[
        list[str] | None, typer.Option("--data", metavar="FILE", help="A table or a pattern, in place of fit.data.")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a key. A free one is then held."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .nc file. The picture goes beside it. Default: ./<stem>_fit.nc"
        ),
    ] = None,
    sample: Annotated[bool, typer.Option("--sample", help="Draw from the posterior too.")] = False,
    no_intervals: Annotated[
        bool, typer.Option("--no-intervals", help="Stop at the best fit, for a quick look.")
    ] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="In place of fit.seed.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the fit and the picture.")] = False,
    no_plot: NoPlot = False,
) -> None:
    """Fit a study to measurements, print what they determine, save the fit and draw it."""
    from rie_fast.fitting import saved
    from rie_fast.fitting.run import pose, solve

    check_threads(workers, scheduler)
    output = (output or Path(f"{file.stem}_fit.nc")).expanduser()
    saved.check_name(output)
    given = {"data": data or None, "seed": seed, "intervals": False if no_intervals else None}
    problem = with_changes(file, changes, lambda **keys: pose(file, given, keys))
    check_targets(output, overwrite, no_plot)

    with connected(scheduler) as client:
        with _interruptible():
            result = solve(problem, workers, client, progress=True)
        print(result._report(doubts=False), flush=True)  # those have just been given as warnings
        result.save(output, overwrite=overwrite)
        print(f"Wrote {output}", flush=True)
        if not no_plot:
            with picture(output, overwrite) as figure:
                result.plot(figure=figure)
        if sample:  # last, so that stopping it loses nothing else
            from rie_fast.fitting.report import posterior_table

            print(posterior_table(result.sample(workers=workers, client=client)))
            result.save(output, overwrite=True)
            print(f"Added the draws to {output}")
