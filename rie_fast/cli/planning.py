"""`rie design` and `rie suggest`"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rie_fast import drafts
from rie_fast.cli.cluster import check_threads, connected
from rie_fast.cli.options import Changes, NoPlot, Scheduler, Workers, with_changes
from rie_fast.cli.outputs import check_targets, picture
from rie_fast.errors import StudyError

if TYPE_CHECKING:
    import xarray as xr

_MOST_ROWS = 40  # that are printed

_Seed = Annotated[int | None, typer.Option(metavar="N", help="The same seed gives the same result.")]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the result and the picture.")]


def design(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file with a [design] table.")],
    fit: Annotated[
        Path | None,
        typer.Option("--fit", metavar="FILE", help="A saved fit, whose values take the place of the study's."),
    ] = None,
    changes: Changes = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="A .nc file. The picture goes beside it. Default: ./<stem>_design.nc"
        ),
    ] = None,
    seed: _Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: _Overwrite = False,
    no_plot: NoPlot = False,
) -> None:
    """Find the stimulus that best meets a goal, print it, save it and draw it."""
    from rie_fast.analysis.export import write_netcdf
    from rie_fast.fitting.result import open_fit
    from rie_fast.planning.problem import pose, pose_with_fit
    from rie_fast.planning.run import solve

    output = _checked(output or Path(f"{file.stem}_design.nc"), ".nc", workers, scheduler, overwrite, no_plot)
    fitted, keys = fit and open_fit(fit), {"seed": seed}
    problem = with_changes(
        file, changes, lambda **own: pose_with_fit(file, fitted, keys, own) if fitted else pose(file, keys, own)
    )
    with connected(scheduler) as client:
        result = solve(problem, workers, client, progress=True)
    print(_report(result), flush=True)
    with drafts.writing(output, overwrite, drafts.FLAG) as draft:
        write_netcdf(result, draft)
    print(f"Wrote {output}", flush=True)
    if not no_plot:
        from rie_fast.plots.design import draw

        with picture(output, overwrite, layout="constrained") as figure:
            draw(figure, result)
    raise typer.Exit(0 if result.feasible.all() else 1)


def suggest(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FIT... CANDIDATES", help="One or more saved fits, and a table of candidates."),
    ],
    count: Annotated[int, typer.Option("-n", metavar="N", help="The number of rows in the batch.")] = 1,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .csv file. The picture goes beside it. Default: ./<stem>_suggested.csv",
        ),
    ] = None,
    seed: _Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: _Overwrite = False,
    no_plot: NoPlot = False,
) -> None:
    """Choose the experiments that would teach the most about a fit, or best tell several fits apart."""
    from rie_fast.fitting.result import open_fit
    from rie_fast.planning import suggestion

    *saved, candidates = files
    if not saved or len(set(saved)) < len(saved):
        raise StudyError("Give each saved fit once, and then the candidates, as in: rie suggest fit.nc doses.csv")
    output = _checked(
        output or Path(f"{candidates.stem}_suggested.csv"), ".csv", workers, scheduler, overwrite, no_plot
    )
    names = [path.stem for path in saved] if len({path.stem for path in saved}) == len(saved) else list(map(str, saved))
    fits = dict(zip(names, map(open_fit, saved), strict=True))
    with connected(scheduler) as client:
        table = suggestion.suggest(
            fits if len(fits) > 1 else fits[names[0]], candidates, count, seed=seed or 0, workers=workers, client=client
        )
    print(f"The best batch is expected to give {table.attrs['bits']:.2f} bits. Each of its rows alone gives these:\n")
    print(table[table.order > 0].sort_values("order").round({"bits": 2}).to_string(index=False), flush=True)
    with drafts.writing(output, overwrite, drafts.FLAG) as draft:
        table.to_csv(draft, index=False)
    print(f"\nWrote {output}", flush=True)
    if not no_plot:
        from rie_fast.plots.suggestion import plot_suggestion

        with picture(output, overwrite, figsize=(7.5, 4.5), layout="constrained") as figure:
            plot_suggestion(figure.add_subplot(), table, names)


def _checked(
    output: Path, suffix: str, workers: int | None, scheduler: str | None, overwrite: bool, no_plot: bool
) -> Path:
    """Refuse, before any work, what would stop the command after it."""
    check_threads(workers, scheduler)
    if (output := output.expanduser()).suffix.lower() != suffix:
        raise StudyError(f"{output}: give a name that ends in {suffix}.")
    check_targets(output, overwrite, no_plot)
    return output


def _report(result: "xr.Dataset") -> str:
    """The free values have all their digits, since the requirements may hold only just."""
    table, count = json.loads(result.attrs["design"]), result.feasible.size
    sense = "minimize" if "minimize" in table else "maximize"
    lines = [f"Design: {sense} {table[sense]}" + f", so that {' and '.join(table['require'])}" * bool(table["require"])]
    lines[0] += f" in {table['confidence']:.0%} of the draws" if table["confidence"] else ""
    flat = result.drop_dims("requirement")
    rows = (flat if flat.dims else flat.expand_dims("design")).to_dataframe().reset_index(drop=not flat.dims)
    formats: dict[Any, Any] = {name: lambda value: repr(float(value)) for name in table["free"]}
    formats["feasible"] = lambda value: "yes" if value else "NO"
    lines += [
        "",
        rows.to_string(index=False, max_rows=_MOST_ROWS, formatters=formats, float_format="{:.5g}".format),
        "",
    ]
    if missed := count - int(result.feasible.sum()):
        which = "It does" if count == 1 else f"{missed:,} of the {count:,} do"
        lines.append(f"{which} not meet the requirements. The values are then the nearest miss.")
    return "\n".join([*lines, "A design is the model's prediction. Test it at the bench."])
