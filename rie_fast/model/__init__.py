"""What a study means, declared as data. Nothing here imports Numba, Dask or Zarr."""
