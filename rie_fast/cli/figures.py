"""`rie plot` and `rie export`"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rie_fast import drafts
from rie_fast.cli.options import StorageOptions, Store, assignments
from rie_fast.errors import StudyError

if TYPE_CHECKING:
    import xarray as xr

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
_DPI = 300

At = Annotated[list[str] | None, typer.Option("--at", metavar="NAME=VALUE", help="Fix an axis at one of its values.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it is there.")]


def plot(
    store: Store,
    file: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .png, .pdf, .svg or other picture.")],
    x: Annotated[str | None, typer.Option("--x", metavar="NAME", help="The axis that runs across.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="NAME", help="The axis that runs up.")] = None,
    var: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to draw. Default: an observable, or the regime.")
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="NAME", help="Draw a curve for each value of this axis.")] = None,
    cells: Annotated[bool, typer.Option("--cells", help="Draw the distribution over one point's cells.")] = False,
    cmap: Annotated[str | None, typer.Option(metavar="NAME", help="A Matplotlib colour map.")] = None,
    at: At = None,
    overwrite: Overwrite = False,
    storage_options: StorageOptions = None,
) -> None:
    """Draw a phase diagram, a map or curves of one variable, or a population's cells.

    Axes that are neither drawn nor given with --at are fixed near their defaults, and the title says where.
    """
    if cells and (x or y or by or cmap):
        raise StudyError("--cells draws one point, so it takes no --x, --y, --by or --cmap. Fix the axes with --at.")
    if by and (y or cmap):
        raise StudyError("--by draws curves, and --y and --cmap are for a map. Drop one or the other.")
    with _writing(file, _PICTURES, overwrite) as draft:
        from matplotlib.figure import Figure

        from rie_fast.analysis.slices import free_dims
        from rie_fast.plots.overview import overview
        from rie_fast.plots.variables import main_outputs

        part, figure = _open(store, at, storage_options), Figure(layout="constrained")
        name = var or main_outputs(part, part.rie.study)[0]
        if cells:
            part.rie.plot_cells(var, ax=figure.subplots())
        elif by or (var and not (y or cmap) and part.rie.study.times and free_dims(part) == ["t"]):
            part.rie.plot_curves(name, x, by, ax=figure.subplots())
        elif free_dims(part[["status"]]) or x or y or var:
            part.rie.plot_map(name, x, y, ax=figure.subplots(), cmap=cmap)
        else:
            figure = overview(part)
        figure.savefig(draft, dpi=_DPI)


def export(
    store: Store,
    file: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv or .nc file.")],
    var: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="An output to write, beside status. Default: all.")
    ] = None,
    at: At = None,
    overwrite: Overwrite = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write a cube, or a slice of it, as CSV or NetCDF."""
    from rie_fast.analysis.export import WRITERS
    from rie_fast.analysis.slices import require

    with _writing(file, WRITERS, overwrite) as draft:
        part = _open(store, at, storage_options)
        if var:
            require(part, var)
            part = part[list(dict.fromkeys([*var, "status"]))]
        WRITERS[file.suffix.lower()](part, draft)


def _open(store: str, at: list[str] | None, storage_options: list[str] | None) -> "xr.Dataset":
    from rie_fast.analysis.slices import select
    from rie_fast.storage.read import open_cube

    cube = open_cube(store, storage_options=assignments(storage_options, "--storage-option"))
    return select(cube, cube.rie.study, assignments(at, "--at"))


@contextmanager
def _writing(file: Path, suffixes: Collection[str], overwrite: bool) -> Iterator[Path]:
    file = file.expanduser()
    drafts.check_target(file, overwrite, drafts.FLAG)
    if file.suffix.lower() not in suffixes:
        raise StudyError(f"{file}: its ending chooses the format. Use one of {', '.join(suffixes)}.")
    with drafts.writing(file, overwrite, drafts.FLAG) as draft:
        yield draft
    print(f"Wrote {file}")
