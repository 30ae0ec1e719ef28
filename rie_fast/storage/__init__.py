"""The Zarr cube: what it holds, and how it is created, written, resumed and read."""

from rie_fast.storage import forks as forks  # for lazy cubes too, and those that xarray opens
