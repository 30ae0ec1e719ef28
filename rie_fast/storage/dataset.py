"""A cube as xarray and Dask hold it."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.model.study import Study
from rie_fast.storage import contents


def as_dataset(study: Study, arrays: Mapping[str, Any], attrs: Mapping[str, Any]) -> xr.Dataset:
    variables = {
        name: (contents.variable_dims(study, name), arrays[name], contents.variable_attrs(study, name))
        for name in study.outputs
    }
    return xr.Dataset(variables, contents.coordinates(study), attrs)


def _on_block(function: Callable[..., Any], dims: int, block_id: tuple[int, ...] = ()) -> Any:
    return function(block_id[:dims])


def by_block(
    function: Callable[..., Any],
    shape: Sequence[int],
    sizes: Sequence[int],
    name: str,
    dtype: Any,
    marks: Sequence[int] = (),
) -> Any:
    """A Dask array with `function(place)` for each block.

    It has no array as input: Dask would then make the task of every block, even to compute one.
    """
    import dask.array as da

    chunks = da.core.normalize_chunks((*sizes, *marks), (*shape, *marks))
    meta = np.empty((0,) * len(chunks), dtype)
    return da.map_blocks(partial(_on_block, function, len(shape)), chunks=chunks, name=name, meta=meta, dtype=dtype)
