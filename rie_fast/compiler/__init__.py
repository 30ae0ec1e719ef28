"""From a landscape or a formula to compiled kernels: source text, derivatives, and the cache on disk."""
