"""Kernels for coupled marks. They reach a landscape through a pointer, so they compile once for all formulas."""
