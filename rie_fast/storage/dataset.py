"""A cube as xarray and Dask hold it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.model.study import Study
from rie_fast.storage import contents

_LAST_BITS = 0b1111  # of a float32. In a fraction such as 3/1024 they are 0
_LOOKED_AT = 1000


def as_dataset(study: Study, arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> xr.Dataset:
    variables = {
        name: (contents.variable_dims(study, name), arrays[name], contents.variable_attrs(study, name))
        for name in study.variables
    }
    coords = contents.coordinates(study)
    for dim in study.dims + ("t",) * bool(study.times):
        coords[dim] = (coords[dim][0], _as_given(coords[dim][1]), coords[dim][2])
    return xr.Dataset(variables, coords, attrs)


def _as_given(axis: np.ndarray) -> np.ndarray:
    """An axis that was given as float32 is float32 again, so that `.sel(rho=0.1)` finds 0.10000000149.

    A study holds float64 alone. Such an axis shows in values that fit float32, and fill it with more than they mean.
    """
    if axis.dtype.kind != "f" or abs(axis[np.isfinite(axis)]).max(initial=0) > np.finfo("f4").max:
        return axis
    narrow = axis.astype("f4")
    if (narrow != axis).any():
        return axis
    full = narrow[narrow.view("u4") & _LAST_BITS != 0][:_LOOKED_AT]
    return narrow if (full.astype(str).astype(float) != full).any() else axis


def _on_block(function: Callable[..., Any], dims: int, block_id: tuple[int, ...] = ()) -> Any:
    return function(block_id[:dims])


def by_block(
    function: Callable[..., Any],
    shape: Sequence[int],
    sizes: Sequence[int],
    name: str,
    dtype: Any,
    further: Sequence[int] = (),
) -> Any:
    """A Dask array with `function(place)` for each block.

    It has no array as input: Dask would then make the task of every block, even to compute one.
    """
    import dask.array as da

    chunks = da.core.normalize_chunks((*sizes, *further), (*shape, *further))
    meta = np.empty((0,) * len(chunks), dtype)
    return da.map_blocks(partial(_on_block, function, len(shape)), chunks=chunks, name=name, meta=meta, dtype=dtype)
