"""From a study to results: the grid is cut into blocks, and Dask runs the kernels on them."""
