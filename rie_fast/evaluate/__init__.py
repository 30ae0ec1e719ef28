"""A prepared model: arrays of parameters in, arrays of results out. It knows nothing of Dask or xarray."""
