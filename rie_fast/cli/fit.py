"""`rie fit`"""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from rie_fast import drafts
from rie_fast.cli.cluster import check_threads, connected
from rie_fast.cli.options import with_changes

_DPI = 150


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
    workers: Annotated[int | None, typer.Option(metavar="N", help="Threads. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the fit and the picture.")] = False,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no picture.")] = False,
) -> None:
    """Fit a study to measurements, print what they determine, save the fit and draw it."""
    from rie_fast.fitting import saved
    from rie_fast.fitting.run import pose, solve

    check_threads(workers, scheduler)
    output = (output or Path(f"{file.stem}_fit.nc")).expanduser()
    saved.check_name(output)
    picture = output.with_suffix(".png")
    given = {"data": data or None, "seed": seed, "intervals": False if no_intervals else None}
    problem = with_changes(file, changes, lambda **keys: pose(file, given, keys))
    for target in (output, *[picture] * (not no_plot)):
        drafts.check_target(target, overwrite, drafts.FLAG)

    with connected(scheduler) as client:
        with _interruptible():
            result = solve(problem, workers, client, progress=True)
        print(result._report(doubts=False), flush=True)  # those have just been given as warnings
        result.save(output, overwrite=overwrite)
        print(f"Wrote {output}", flush=True)
        if not no_plot:
            from matplotlib.figure import Figure

            with drafts.writing(picture, overwrite, drafts.FLAG) as draft:
                result.plot(figure=Figure()).savefig(draft, dpi=_DPI)
            print(f"Wrote {picture}", flush=True)
        if sample:  # last, so that stopping it loses nothing else
            from rie_fast.fitting.report import posterior_table

            print(posterior_table(result.sample(workers=workers, client=client)))
            result.save(output, overwrite=True)
            print(f"Added the draws to {output}")
