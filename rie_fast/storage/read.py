"""Open a stored cube."""

import os
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.errors import PartialCubeWarning, RunError
from rie_fast.model.outputs import Output
from rie_fast.storage.chunks import Chunks, Place, owner
from rie_fast.storage.dataset import as_dataset, by_block
from rie_fast.storage.frame import Frame
from rie_fast.storage.location import Location


def open_cube(store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a cube lazily. A partial one opens with a warning, and its missing points have `status` 0, pending.

    The points that are pending now stay so in the result, even if a run is still filling the store.
    """
    location = Location(store, storage_options)
    with location.explained():
        frame = Frame.open(location)
        study = frame.study()
        chunks = frame.chunks(study)
        whole = np.asarray(chunks.present().all(axis=0))
    if not whole.all():
        warnings.warn(
            f"{location} is partial: {whole.sum():,} of its {whole.size:,} blocks are done. The other points are "
            "pending (status 0). Run the study again to finish them.",
            PartialCubeWarning,
            stacklevel=2,
        )
    token, done = os.urandom(16).hex(), None if whole.all() else whole
    arrays = {
        name: by_block(
            partial(_read, chunks, done, name, variable.kind), study.shape, chunks.sizes, f"{name}-{token}",
            variable.kind.dtype, study.further_shape(name),
        )
        for name, variable in study.variables.items()
    }  # fmt: skip
    cube = as_dataset(study, arrays, frame.attrs)
    cube.encoding["share_done"] = float(whole.mean())  # for figures, which load too little to tell
    return cube


def _read(chunks: Chunks, done: np.ndarray | None, name: str, kind: Output, place: Place) -> np.ndarray:
    """Zarr's own reader would take a lost chunk for NaN, and an overwritten cube for the one that was opened."""
    if done is not None and not done[place]:
        return np.full(chunks.extent(name, place), kind.fill, kind.dtype)
    location = chunks.location
    with location.explained():
        sound, faults = chunks.read(place, [name])
        if owner(location) not in (None, chunks.fingerprint):
            raise RunError(f"{location} was overwritten by another study after it was opened. Open it again.")
    if faults:
        raise RunError(f"{location}/{chunks.key(name, place)} is {faults[name]}. Run the study again to repair it.")
    return sound[name]
