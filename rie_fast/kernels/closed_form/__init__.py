"""The quadratic and the double well in closed form, with points or the cells of a population in SIMD lanes."""
