"""`rie run`"""

import math
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rie_fast.cli.cluster import check_threads, connected
from rie_fast.cli.options import Changes, NoPlot, Scheduler, StorageOptions, Workers, assignments, with_changes
from rie_fast.errors import RunError

if TYPE_CHECKING:
    from rie_fast.engine.reuse import Reuse
    from rie_fast.model.study import Study
    from rie_fast.storage.location import Location


def run(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    store: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="STORE", help="A folder or URL. Default: ./<stem>.zarr"),
    ] = None,
    changes: Changes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Estimate size and time, and write nothing.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the cube that is there.")] = False,
    no_plot: NoPlot = False,
    storage_options: StorageOptions = None,
    reuse: Annotated[
        list[str] | None, typer.Option(metavar="STORE", help="Copy the points that this old cube has. Repeatable.")
    ] = None,
) -> None:
    """Compute or resume a study's cube, print a summary, and draw the pictures that suit it."""
    from rie_fast.model.loading import Record
    from rie_fast.model.study import Study

    study = with_changes(file, changes, partial(Study.from_file, file))
    check_threads(workers, scheduler)

    if isinstance(record := study.system.protocol, Record) and not dry_run:  # a dry run prints the whole study
        print(f"Read {record.source or file}: {record}", flush=True)

    from rie_fast import checks
    from rie_fast.cli import report
    from rie_fast.engine.execute import thread_count
    from rie_fast.engine.fill import fill_store
    from rie_fast.engine.reuse import Reuse, locate
    from rie_fast.storage.location import Location

    threads, options = thread_count(workers), assignments(storage_options, "--storage-option")
    location = Location(f"{file.stem}.zarr" if store is None else store, options)
    old = Reuse(study, locate(reuse, location.name, options))
    with connected(scheduler) as client:
        if dry_run:
            _dry_run(
                study,
                location,
                sum(client.nthreads().values()) if client else threads,
                overwrite,
                old if reuse else None,
            )
            checks.warn([checks.Sample.of(study)])
            return
        began = time.perf_counter()
        how: dict[str, Any] = {"workers": threads, "client": client, "overwrite": overwrite, "reuse": old}
        census = fill_store(study, location, progress=True, **how)
    blocks = f"{report.count(census.computed, 'block')} {'written' if reuse else 'computed'}"
    blocks += f", {census.repaired:,} of them repaired" if census.repaired else ""
    blocks += f", {census.kept:,} already done" if census.kept else ""
    took = report.duration(time.perf_counter() - began)
    print(f"{location}: {report.count(study.size, 'point')} in {took} ({blocks})")
    if reuse and census.computed:
        old.warn_if_idle(census.reused)
        print(f"Reused {old.report(census.reused)}.")
    print(*report.census_lines(study, census), sep="\n", flush=True)
    if not no_plot:
        print(f"Picture: {_draw(location, options)}")
    if census.failed:
        raise RunError(f"{report.count(census.failed, 'point')} failed. Their status in the cube says why.")


def _draw(location: "Location", options: dict[str, Any]) -> Path:
    from rie_fast.plots.overview import overview
    from rie_fast.storage.read import open_cube

    store = location.address if location.name.startswith("file://") else location.name
    folder = Path(store.rstrip("/").rpartition("/")[2] if "://" in store else store).expanduser()
    folder = folder if folder.name not in ("", "..") else folder.resolve()
    picture = folder.with_name(f"{folder.name.removesuffix('.zarr')}.png")  # not the stem: rho_0.1 is not rho_0.2
    figure = overview(open_cube(store, storage_options=options))
    try:
        figure.savefig(picture, dpi=150)
    except OSError as error:
        raise RunError(
            f"The cube is complete, but {picture} cannot be written: {error.strerror}. Draw it with `rie plot`."
        ) from None
    return picture


def _dry_run(study: "Study", location: "Location", threads: int, overwrite: bool, old: "Reuse | None") -> None:
    import numpy as np

    from rie_fast.cli import report
    from rie_fast.engine.estimate import estimate, reusable
    from rie_fast.engine.plan import store_blocks
    from rie_fast.model.stages import Stages
    from rie_fast.storage.chunks import block_counts
    from rie_fast.storage.contents import bytes_per_point
    from rie_fast.storage.create import inspect

    sizes, whole = store_blocks(study), np.zeros((), bool)
    with location.explained():
        if (frame := inspect(location, study, overwrite)) and not overwrite:
            chunks = frame.chunks(frame.stored or study)
            sizes, whole = chunks.sizes, np.asarray(chunks.present().all(axis=0))
    blocks, done = math.prod(block_counts(study.shape, sizes)), int(whole.sum())
    print(study, flush=True)
    measured, threads = estimate(study, sizes), max(min(threads, blocks), 1)
    reused, rough = reusable(study, sizes, whole, old) if old else (0, False)
    seconds = measured.core_seconds * max(1 - done / blocks - reused / study.size, 0) / threads
    raw = report.size(study.size * bytes_per_point(study))
    print(f"Points:        {study.size:,}")
    if isinstance(stages := study.system.protocol, Stages):
        print(f"Stages:        {len(stages.stages):,}")
    if study.times:
        print(f"Times:         {len(study.times.at):,} at each point")
    if study.population:
        print(
            f"Cells:         {study.population.cells:,} at each point, {study.population.cells * study.size:,} in all"
        )
    print(f"Blocks:        {blocks:,} of {' × '.join(map(str, sizes)) or 1} points, {done:,} done")
    if old:
        print(f"Reused:        {'about ' if rough else ''}{old.report(reused)}")
    print(f"Size on disk:  about {report.size(measured.bytes)} ({raw} before compression)")
    print(f"Time:          about {report.duration(seconds)} on {report.count(threads, 'thread')}")
    print(f"Measured here on {report.count(measured.blocks_tried, 'block')}. Nothing was written to {location}.")
