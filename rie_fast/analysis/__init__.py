"""The `.rie` accessor, and what it works out from a cube: slices, boundaries and exports."""
