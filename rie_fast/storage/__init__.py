"""The Zarr cube: what it holds, and how it is created, written, resumed and read."""
