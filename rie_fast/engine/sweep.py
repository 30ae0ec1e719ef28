"""`sweep`: a study's cube, in memory, in a store, or lazy."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from rie_fast import checks
from rie_fast.engine import memory
from rie_fast.engine.census import Census, warn_of_failures
from rie_fast.engine.execute import thread_count
from rie_fast.engine.reuse import Reuse, Store, locate
from rie_fast.engine.signals import advising
from rie_fast.errors import StudyError
from rie_fast.model.study import Study
from rie_fast.notices import say
from rie_fast.storage.contents import cube_attrs
from rie_fast.storage.dataset import as_dataset


def sweep(
    study: Study,
    store: Store | None = None,
    *,
    lazy: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    reuse: Store | Sequence[Store] | None = None,
) -> xr.Dataset:
    """Compute every point of a study.

    store: a folder or URL for a Zarr cube. It is written block by block, resumed if it is there, and returned
        opened lazily. Without it the cube is held in memory.
    lazy: compute nothing yet, and return Dask arrays that can be reduced without ever being stored.
    workers: the number of threads. The default is one for each core.
    client: a `distributed.Client`, whose workers then compute the blocks in place of threads.
    progress: show a progress bar.
    overwrite: replace the cube in `store`. Anything else that is there is never removed.
    storage_options: passed to fsspec for a URL, and never stored.
    reuse: the store of an earlier sweep, or a list of them. Points that they already have are copied from them, and
        only the others are computed. They are never changed.

    A point that fails has NaNs and a `status` that says why, and one warning counts such points.
    """
    if not isinstance(study, Study):
        raise StudyError("sweep takes a Study. For a file, use Study.from_file(path).")
    if lazy and (store is not None or client is not None or workers is not None):
        raise StudyError("lazy=True computes nothing yet, so it takes no store, client or workers. Drop one.")
    if client is not None and (workers is not None or not hasattr(client, "submit")):
        raise StudyError("client must be a distributed.Client. Its cluster sets the workers, so drop workers=.")
    if store is None and reuse is None and storage_options:
        raise StudyError("storage_options are for a store, so give store= too.")
    how: dict[str, Any] = {"workers": thread_count(workers), "client": client, "progress": progress}
    if store is None and not lazy:
        memory.check_fit(study)
    old = Reuse(study, locate(reuse, store, storage_options))

    def conclude(census: Census) -> None:
        if reuse and (census.computed or store is None):
            old.warn_if_idle(census.reused)
            if progress:
                say(f"Reused {old.report(census.reused)}.\n")
        warn_of_failures(census.status, stacklevel=4)

    if store is not None:
        from rie_fast.engine.fill import fill_store
        from rie_fast.storage.location import Location
        from rie_fast.storage.read import open_cube

        location, again = Location(store, storage_options), "again, without overwrite," if overwrite else "again"
        with advising(f"Finished blocks are kept in {location}: call sweep {again} to resume."):
            census = fill_store(study, location, overwrite=overwrite, reuse=old, **how)
        conclude(census)
        return open_cube(store, storage_options=storage_options)
    checks.warn([checks.Sample.of(study)])
    attrs = cube_attrs(study)  # before the work, which an error here would waste
    if lazy:
        arrays = memory.lazily(study, old)
    else:
        arrays, census = memory.in_memory(study, old, **how)
        conclude(census)
    return as_dataset(study, arrays, attrs)
