"""Numba code: arrays in, arrays out. It knows nothing of studies, Dask or storage."""
