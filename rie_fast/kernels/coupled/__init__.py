"""Kernels for coupled marks. They call a landscape by address, so they compile once for all formulas.

Outside the lanes, a pack has a place for each mark and a mask is a set of marks, so `z.x + move` is a vector. The
places beyond the last mark hold marks that are pinned at 0.
"""
