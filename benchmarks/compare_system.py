"""Cores, clusters, storage and start-up."""

import math
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

import rie_fast as rie
from benchmarks.grids import TINY, grid, sweep
from benchmarks.processes import cluster, python, run_one_point, to_zarr
from benchmarks.timing import Row, best, rate


def cores() -> Iterator[Row]:
    study = grid("cosh", (200, 20, 50, 100))  # some seconds of work, so that this is about scaling, not starting
    with tempfile.TemporaryDirectory() as folder, cluster() as client:
        stored = partial(sweep, study, store=Path(folder, "cube.zarr"), overwrite=True)
        sweep(grid("cosh", (100, 10, 2, 100)), client=client)  # so that the workers have loaded their kernels
        one, two = best(partial(sweep, study, 1), partial(sweep, study, 2))
        yield Row("cosh, two cores", "one core", one / two, 1.8, detail=f"{two:.3g} s against {one:.3g} s")
        threads, spread = best(partial(stored, workers=2), partial(stored, client=client))
    detail = f"{spread:.3g} s against {threads:.3g} s"
    yield Row("cosh to Zarr, two worker processes", "two threads' time", spread / threads, at_most=1.2, detail=detail)


def _zarr_alone(source: Path, target: Path) -> float:
    """The time that Zarr takes, on two threads, to write the same chunks with the same codecs from memory."""
    seconds = 0.0
    for name in rie.open_cube(source).data_vars:
        old = zarr.open_array(source, path=name, mode="r")
        values = old[...]
        new = zarr.create_array(
            target, name=name, shape=old.shape, chunks=old.chunks, dtype=old.dtype, compressors=old.compressors,
            fill_value=old.fill_value, config={"write_empty_chunks": True},
        )  # fmt: skip
        corners = np.ndindex(*old.cdata_shape)
        boxes = [tuple(slice(i * n, (i + 1) * n) for i, n in zip(at, old.chunks, strict=True)) for at in corners]
        began = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda box, new=new, values=values: new.__setitem__(box, values[box]), boxes))
        seconds += time.perf_counter() - began
    shutil.rmtree(target)
    return seconds


class _Counting(zarr.storage.WrapperStore):
    read: list[int]

    async def get(self, key, prototype, byte_range=None):
        found = await super().get(key, prototype, byte_range)
        if found is not None and key.startswith("scar/c/"):
            self.read.append(len(found))
        return found


def worst_slice(store: Path) -> float:
    """The largest share of a variable's stored bytes that a 2-D slice through the middle of the cube reads."""
    counting = _Counting(zarr.storage.LocalStore(store, read_only=True))
    scar, shares = xr.open_zarr(counting).scar, []
    total = sum(path.stat().st_size for path in (store / "scar" / "c").rglob("*") if path.is_file())
    for free in combinations(scar.dims, 2):
        _Counting.read = []
        scar.isel({dim: size // 2 for dim, size in scar.sizes.items() if dim not in free}).load()
        shares.append(sum(_Counting.read) / total)
    return max(shares)


def storage() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "cube.zarr")
        small, large = (min(to_zarr(size, store) for _ in range(1 if TINY else 2)) for size in ("1e7", "1e8"))
        alone, share = _zarr_alone(store, Path(folder, "copy.zarr")), worst_slice(store)
    case, detail = "1e8 double-well points to Zarr, two cores", f"{large[1]:.3g} s against {alone:.3g} s"
    yield Row(case, "Zarr's time alone", large[1] / alone, at_most=2, detail=detail)
    rates = [points / seconds for points, seconds, _ in (large, small)]
    detail = f"{rate(rates[0])} against {rate(rates[1])} points/s"
    yield Row("its time for a point", "that at 1e7 points", rates[1] / rates[0], at_most=1.2, detail=detail)
    yield Row("its peak memory", "", large[2] / 1e9, at_most=1, unit=" GB")
    yield Row("its peak memory", "that at 1e7 points", large[2] / small[2], at_most=1.3)
    yield Row("its worst 2-D slice", "a whole variable's bytes", 100 * share, at_most=10, unit="%")


def start() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_one_point(folder)
        imports = partial(python, "-c", "import numba, xarray, zarr, dask")
        warm, floor = best(partial(run_one_point, folder), imports, rounds=7)
        detail = f"{warm:.2f} s against {floor:.2f} s"
        yield Row("warm `rie run --no-plot`", "importing four libraries", warm / floor, at_most=1.5, detail=detail)
        num = math.ceil(1e11**0.25)
        sides = [f"--set={name}={{start=0.1, stop=1, num={num}}}" for name in ("rho", "k", "a", "S_max")]
        (dry,) = best(
            partial(python, "-m", "rie_fast", "run", "point.toml", "-o", "x", "--dry-run", *sides, cwd=folder)
        )
        yield Row("dry run of 1e11 points", "", dry, unit=" s")
        for landscape in () if TINY else ("double_well", "cosh", "q^4/4 - q^2/2"):
            cold = partial(
                run_one_point, folder, landscape, env=os.environ | {"RIE_CACHE_DIR": tempfile.mkdtemp(dir=name)}
            )
            yield Row(f"first run, `{landscape}`", "", *best(cold, rounds=1), unit=" s", detail="with an empty cache")


SECTIONS = (cores, storage, start)
