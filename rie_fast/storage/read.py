"""Open a stored cube."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rie_fast.errors import PartialCubeWarning
from rie_fast.storage import contents
from rie_fast.storage.frame import Frame
from rie_fast.storage.location import Location


def open_cube(store: str | os.PathLike[str], *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a cube lazily. A partial one opens with a warning, and its missing points have `status` 0, pending."""
    location = Location(store, storage_options)
    with location.explained():
        frame = Frame.open(location)
        study = frame.study()
        chunks = frame.chunks(study)
        present = chunks.present()
        # The study has the coordinates, also where a run was killed before it wrote them.
        coordinates = contents.coordinates(study)
        cube = xr.open_zarr(location.store(read_only=True), consolidated=True, drop_variables=list(coordinates))
    cube = cube[list(study.outputs)].assign_coords(coordinates)
    whole = np.asarray(present.all(axis=0))
    cube.encoding["share_done"] = float(whole.mean())  # for figures, which load too little to tell
    if not whole.all():
        warnings.warn(
            f"{location} is partial: {whole.sum():,} of its {whole.size:,} blocks are done. The other points are "
            "pending (status 0). Run the study again to finish them.",
            PartialCubeWarning,
            stacklevel=2,
        )
        if (present[-1] & ~whole).any():  # a chunk was lost, though its block's status still says ok

            def unless_lost(status: Any, block_id: Any = None) -> Any:
                return status * whole[block_id].astype(status.dtype)

            cube["status"] = cube["status"].copy(data=cube["status"].data.map_blocks(unless_lost, dtype="int8"))
    return cube
