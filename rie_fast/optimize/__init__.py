"""Minimisation of any batched cost on the unit cube. It knows nothing of studies or data."""
