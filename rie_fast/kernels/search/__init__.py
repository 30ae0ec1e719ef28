"""Find where a function g turns, at any place and scale: the folds of a landscape, or the peaks of a load."""
