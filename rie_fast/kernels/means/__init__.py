"""Means over a population on the quadratic or the double well, in closed form and with the cells in SIMD lanes."""
